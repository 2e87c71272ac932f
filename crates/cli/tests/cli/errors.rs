//! The kinds of standard errors, covariances, and the warnings about them. The expected values are
//! worked out by hand, or are those of the same problem in a form that is easy.

use serde_json::{Value, json};

use crate::support::{Folder, bits, close, has, number};

/// Two means, 3 and 12, with the residuals −2, −1, 0, 3 and −2, 0, 0, 2. They are independent parts
/// only if a model makes them nonlinear.
const MEANS: &str = r#"
data = { y = [[1, 2, 3, 6], [10, 12, 12, 14]] }
parameters = { mean = { shape = [2], start = 1 } }
outputs = [{ name = "gap", predicted = "mean[1] - mean[0]" }]
[[residuals]]
for = "k in 0..2, i in 0..4"
observed = "y[k, i]"
predicted = "mean[k]"
"#;

fn solve(model: &str, flags: &str) -> Value {
    Folder::with_model(model)
        .run(&format!("solve model.toml --json {flags}"))
        .exits(0)
        .json()
}

fn warnings(summary: &Value) -> String {
    summary["warnings"].to_string()
}

#[test]
fn each_kind_follows_its_formula_in_one_part_and_in_two() {
    // With clusters of two steps the scores are ∓3 and ∓2.
    let clustered = 2.0 * 7.0 / 6.0 / 16.0;
    for (key, flags, expected) in [
        ("", "", [22.0 / 6.0 / 4.0, 0.0, 22.0 / 6.0 / 4.0]),
        ("", "--errors absolute", [0.25, 0.0, 0.25]),
        (
            "",
            "--errors robust",
            [14.0, 0.0, 8.0].map(|it| it / 16.0 * 8.0 / 6.0),
        ),
        (
            "cluster = 'i // 2'",
            "",
            [18.0, 12.0, 8.0].map(|it| it * clustered),
        ),
    ] {
        let in_parts = MEANS.replace("\"mean[k]\"", "\"exp(log(mean[k]))\"");
        for (model, is_in_parts) in [(MEANS, false), (&in_parts, true)] {
            let summary = solve(
                &format!("{model}{key}"),
                &format!("{flags} --covariance mean"),
            );
            assert_eq!(summary["parts"].is_object(), is_in_parts);
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                assert!(
                    (number(&summary["covariance"][i][j]) - expected[i + j]).abs() < 1e-7,
                    "{summary}"
                );
            }
            close(
                number(&summary["standard_errors"]["mean"][1]),
                expected[2].sqrt(),
                1e-7,
            );
            let gap = (expected[0] - 2.0 * expected[1] + expected[2]).sqrt();
            close(
                number(&summary["outputs"]["gap"]["standard_errors"]),
                gap,
                1e-6,
            );
        }
    }
}

#[test]
fn the_result_file_holds_the_kind_the_covariance_and_the_errors_of_outputs() {
    let folder = Folder::with_model(&format!("{MEANS}cluster = 'i // 2'"));
    let run = folder
        .run("solve model.toml --covariance mean --output fit.h5")
        .exits(0);
    has(
        &run.stdout,
        &[
            "clustered, 2 clusters, 6 degrees of freedom",
            "mean[0], mean[1]",
            "+1.0000",
        ],
    );
    let record = folder.result("fit.h5");
    assert_eq!(
        (record.errors, record.clusters),
        (Some(enlsip::Errors::Clustered), Some(2))
    );
    let covariance = record.covariance.unwrap();
    assert_eq!(covariance.parameters, ["mean"]);
    close(covariance.values[1], 1.75, 1e-9);
    folder.run("export fit.h5 gap --output gap.csv").exits(0);
    has(
        &String::from_utf8(folder.read("gap.csv")).unwrap(),
        &["predicted,standard_error\n", ",0.54006"],
    );
}

#[test]
fn a_parameter_within_one_cluster_has_no_error() {
    let summary = solve(&format!("{MEANS}cluster = 'where(k == 0, 7, i)'"), "");
    assert!(
        summary["standard_errors"]["mean"][0].is_null()
            && summary["standard_errors"]["mean"][1].is_f64()
    );
    assert!(summary["outputs"]["gap"]["standard_errors"].is_null());
    has(&warnings(&summary), &["within one cluster", "mean[0]"]);
}

#[test]
fn what_cannot_be_done_is_refused_before_the_solve() {
    let many = MEANS.replace("start = 1 }", "start = 1 }, many = { shape = [2001] }");
    for (model, key, flags, words) in [
        (
            MEANS,
            "cluster = 'i'",
            "--errors robust",
            "cannot be robust",
        ),
        (MEANS, "", "--errors clustered", "need a `cluster`"),
        (
            MEANS,
            "cluster = 'mean[k]'",
            "",
            "may not depend on parameters",
        ),
        (
            MEANS,
            "cluster = 'y[k, i + 1]'",
            "",
            "no value in `residuals_0[k=0, i=3]`",
        ),
        (MEANS, "", "--covariance meen", "did you mean `mean`"),
        (&many, "", "--covariance many", "limit of 2000"),
    ] {
        let run =
            Folder::with_model(&format!("{model}{key}")).run(&format!("solve model.toml {flags}"));
        assert_eq!(run.fails(2, &[words]).stdout, "");
    }
}

#[test]
fn rows_of_weight_zero_do_not_count() {
    // The longer weight has too many values to be searched whole.
    for rows in [8, 300_000] {
        let model = format!(
            "parameters = {{ a = {{}} }}\n[[residuals]]\nfor = 'i in 0..{rows}'\nexpr = 'a - i'\nweight = 'where(i < 4, 1, 0)'"
        );
        let summary = solve(&model, "");
        assert_eq!(
            (&summary["rows"], &summary["degrees_of_freedom"]),
            (&json!(rows), &json!(3))
        );
        close(
            number(&summary["standard_errors"]["a"]),
            (5.0f64 / 3.0 / 4.0).sqrt(),
            1e-9,
        );
    }
}

#[test]
fn a_far_origin_changes_no_error_but_that_of_the_intercept() {
    let model = |origin: f64| {
        format!(
            "parameters = {{ c = {{}}, a = {{}}, b = {{}} }}
             outputs = [{{ name = 'now', predicted = 'a + b * ({origin} + 1)' }}]
             [[residuals]]
             for = 'i in 0..64'
             observed = 'sin(i * i)'
             predicted = 'a + b * ({origin} + i / 32) + c * (i / 32)^2'"
        )
    };
    for flags in ["", "--errors robust"] {
        let near = solve(&model(0.0), flags);
        let far = solve(&model(1.7e9), flags);
        for path in [
            "/standard_errors/b",
            "/standard_errors/c",
            "/outputs/now/standard_errors",
        ] {
            close(
                number(far.pointer(path).unwrap()),
                number(near.pointer(path).unwrap()),
                1e-4,
            );
        }
    }
}

#[test]
fn states_that_span_many_orders_have_the_errors_of_the_closed_form() {
    // The larger grid takes the augmented route. Only one state in ten is read.
    for steps in [100, 2000] {
        let noise = format!("exp(20 * (i / {steps} - 1)) + 0.01 * sin(i * i)");
        let rows = format!("for = 'i in 0..{steps} + 1'\nif = 'i % 10 == 0'\nobserved = '{noise}'");
        let closed = format!(
            "parameters = {{ rate = {{ start = 20 }}, last = {{ start = 1 }} }}
             outputs = [{{ name = 'first', predicted = 'last * exp(-rate)' }}]
             [[residuals]]\n{rows}\npredicted = 'last * exp(rate * (i / {steps} - 1))'"
        );
        let stepped = format!(
            "constraints = [{{ for = 'i in 0..{steps}', expr = 'x[i + 1] == x[i] * exp(rate / {steps})' }}]
             [parameters]
             rate = {{ start = 20 }}
             x = {{ shape = ['{steps} + 1'], index = 'i', start = 'exp(20 * (i / {steps} - 1))' }}
             [[residuals]]\n{rows}\npredicted = 'x[i]'"
        );
        for flags in ["", "--errors robust"] {
            let (ours, easy) = (solve(&stepped, flags), solve(&closed, flags));
            assert_eq!(ours["degrees_of_freedom"], easy["degrees_of_freedom"]);
            let errors = &ours["standard_errors"];
            close(
                number(&errors["rate"]),
                number(&easy["standard_errors"]["rate"]),
                1e-3,
            );
            close(
                number(&errors["x"][steps]),
                number(&easy["standard_errors"]["last"]),
                1e-3,
            );
            close(
                number(&errors["x"][0]),
                number(&easy["outputs"]["first"]["standard_errors"]),
                1e-3,
            );
        }
    }
}

#[test]
fn a_product_of_undetermined_factors_has_an_error() {
    let model = "parameters = { a = { start = 1 }, b = { start = 2 } }
        residuals = [{ for = 'i in 0..4', expr = 'a * b - i' }]
        outputs = [{ name = 'product', predicted = 'a * b' }, { name = 'sum', predicted = 'a + 3 * b' }]";
    let outputs = &solve(model, "")["outputs"];
    close(
        number(&outputs["product"]["standard_errors"]),
        (5.0f64 / 3.0 / 4.0).sqrt(),
        1e-6,
    );
    assert!(outputs["sum"]["standard_errors"].is_null());
}

#[test]
fn the_summary_warns_of_residuals_that_belie_the_errors() {
    let warned = |noise: &str, key: &str, flags: &str| {
        let block = format!(
            "for = 'm in 0..4, t in 0..300'\nobserved = '5 + {noise}'\npredicted = 'a'\n{key}"
        );
        warnings(&solve(
            &format!("parameters = {{ a = {{}} }}\n[[residuals]]\n{block}"),
            flags,
        ))
    };
    let (white, lasting) = ("sin((t + 300 * m)^2)", "sin(t / 5 + m * m)");
    assert_eq!(warned(white, "", ""), "null");
    has(
        &warned(lasting, "", "--errors robust"),
        &["autocorrelated along `t`", "cluster = "],
    );
    assert_eq!(warned(lasting, "cluster = 't // 50'", ""), "null");
    let unequal = format!("2^m * {white}");
    has(
        &warned(&unequal, "", ""),
        &["unequal in size", "along `m`", "--errors robust"],
    );
    assert_eq!(warned(&unequal, "", "--errors robust"), "null");
    assert_eq!(warned(&unequal, "weight = '2^-m'", ""), "null");
}

#[test]
fn threads_and_ranks_change_no_bit() {
    let folder = Folder::with_meters("small");
    let model = String::from_utf8(folder.read("model.toml")).unwrap();
    let output = "[[outputs]]\nname = 'total'\npredicted = 'sum(heat[m] for m in 0..M)'\n";
    // Without the shared profile, each meter is a part.
    let separate = model[..model.find("[[constraints]]").unwrap()]
        .replace(" * profile[class[m], slot[t]]", "");
    for model in [&model, &separate] {
        for (key, flags) in [
            ("", "--errors robust"),
            ("cluster = 't // 48'", ""),
            ("loss = 'cauchy'", ""),
        ] {
            folder.write(
                "model.toml",
                model.replace("[[residuals]]", &format!("{output}[[residuals]]\n{key}")),
            );
            let run = |ranks, threads| {
                let line = format!(
                    "solve model.toml --data data.h5 --json --covariance heat --threads {threads} {flags}"
                );
                let summary = folder.run_on(ranks, &line).exits(0).json();
                assert!(number(&summary["outputs"]["total"]["standard_errors"]) > 0.0);
                bits(&summary)
                    + &["covariance", "outputs", "warnings"]
                        .map(|it| summary[it].to_string())
                        .concat()
            };
            let alone = run(1, 1);
            assert!(run(1, 2) == alone && run(3, 1) == alone, "{key} {flags}");
        }
    }
}

#[test]
fn predictions_get_errors_from_the_rows_of_the_fit_and_no_others() {
    let model = r#"
        tables = { readings = { file = "readings.csv", keys = { time = "Time" } } }
        dimensions = { Time = { from = "readings.time", step = "1h", zone = "UTC" } }
        data = { y = { column = "readings.y" } }
        parameters = { a = {}, b = {} }
        residuals = [{ name = "fit", for = "t in Time", observed = "y[t]", predicted = "a + b * t" }]
        outputs = [{ name = "odd", for = "t in Time", if = "t % 2 == 1", predicted = "b * t" }]"#;
    let folder = Folder::with_model(model);
    let write = |values: &[f64]| {
        let rows = values
            .iter()
            .enumerate()
            .map(|(t, y)| format!("2025-01-01T0{t}:00Z,{y}\n"));
        folder.write(
            "readings.csv",
            format!("time,y\n{}", rows.collect::<String>()),
        );
    };
    write(&[1.0, 3.0, 2.0, 5.0]);
    folder.run("solve model.toml --output fit.h5").exits(0);
    // σ² is 2.7 / 2, and the times have the mean 1.5 and the sum of squares 5.
    let expected = |t: f64| (1.35 * (0.25 + (t - 1.5).powi(2) / 5.0)).sqrt();
    let predict = "predict model.toml --from fit.h5 --output forecast.h5 --standard-errors";
    let errors = |block| {
        folder
            .dataset(
                "forecast.h5",
                &format!("/predicted_standard_errors/{block}"),
            )
            .1
    };
    folder.run(&format!("{predict} --horizon 2h")).exits(0);
    close(errors("fit")[1], expected(5.0), 1e-9);
    close(errors("odd")[0], 5.0 * (1.35f64 / 5.0).sqrt(), 1e-9);

    write(&[1.0, 3.0, 2.0, 5.0, 9.0, 4.0]);
    folder.run_on(2, predict).exits(0);
    (0..6).for_each(|t| close(errors("fit")[t], expected(t as f64), 1e-9));
    write(&[1.0, 3.0, 2.5, 5.0]);
    folder
        .run(predict)
        .fails(2, &["its own rows", "sum of squares"]);
    write(&[1.0, 3.0, 2.0]);
    folder
        .run(predict)
        .fails(2, &["its own rows", "lack some of its times"]);
}
