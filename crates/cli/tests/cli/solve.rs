//! `enlsip solve` in one process: its summaries, files and endings.

use enlsip::ParameterState;
use enlsip_io::result::{Entries, Indices};
use serde_json::json;

use crate::support::{Folder, bits, close, has, number};

/// Each x[i] wants to be i, and is held within [0.5, 2.5] where i is not 1. The optimum is
/// (0.5, 1, 2, 2.5), and y rests on its upper bound.
const CLAMPED: &str = r#"
title = "Clamped \u001b[31m"
[data]
top = 2.5
[sizes]
N = 4
[parameters]
x = { shape = ["N"], start = 1.0 }
y = { upper = 1.0 }
grid = { shape = [2, 3], start = 7.0, lower = 7.0, upper = 7.0 }
[[residuals]]
for = "i in 0..N"
expr = "x[i] - i"
[[residuals]]
expr = "y - 3 + 0 * grid[0, 0]"
[[constraints]]
name = "band"
for = "i in 0..N"
if = "i != 1"
expr = "0.5 <= x[i] <= top"
"#;

/// Ordinary least squares gives offset 0.7 and slope 2.2, with a sum of squares of 1.8.
pub const LINE: &str = r#"
[data]
t = [0.0, 1.0, 2.0, 3.0, 4.0]
y = [1.0, 3.0, 4.0, 8.0, nan]
[parameters]
offset = { start = 0.0 }
slope = { start = 0.0 }
[[residuals]]
name = "fit"
for = "i in 0..5"
observed = "y[i]"
predicted = "offset + slope * t[i]"
"#;

#[test]
fn the_json_summary_has_the_answer_and_its_certificate() {
    let summary = Folder::with_model(LINE)
        .run("solve model.toml --json")
        .exits(0)
        .json();
    assert_eq!(
        (&summary["status"], &summary["converged"]),
        (&json!("converged"), &json!(true))
    );
    assert_eq!(
        (&summary["rows"], &summary["rows_skipped"]),
        (&json!(4), &json!(1))
    );
    close(number(&summary["sum_of_squares"]), 1.8, 1e-12);
    close(number(&summary["parameters"]["slope"]), 2.2, 1e-7);
    // σ² = 1.8 / 2, and the times have a sum of squares of 5 about their mean.
    close(
        number(&summary["standard_errors"]["slope"]),
        0.18_f64.sqrt(),
        1e-9,
    );
    assert!(number(&summary["certificate"]["stationarity"]) < 1e-6);
    assert!(summary["timings"]["passes"].is_number() && summary["seconds"]["solve"].is_number());
    assert!(summary["per_rank"][0]["peak_memory_bytes"].is_u64());
}

#[test]
fn the_result_file_names_constraints_and_holds_their_multipliers() {
    let folder = Folder::with_model(CLAMPED);
    let summary = folder
        .run("solve model.toml --json --output fit.h5")
        .exits(0)
        .json();
    assert_eq!(
        summary["parameters"]["grid"],
        json!([[7.0, 7.0, 7.0], [7.0, 7.0, 7.0]])
    );
    assert_eq!(
        summary["active_inequalities"],
        json!(["band[i=0] (lower)", "band[i=3] (upper)"])
    );
    let record = folder.result("fit.h5");
    assert_eq!(
        (record.model.as_str(), record.sum_of_squares),
        (CLAMPED, number(&summary["sum_of_squares"]))
    );
    let (band, y) = (&record.constraints[0], &record.parameters[1]);
    assert_eq!(
        (&band.shape, &band.indices),
        (&vec![3, 2], &Indices::Listed(vec![0, 2, 3]))
    );
    for (found, expected) in band.multipliers.iter().zip([0.5, 0.0, 0.0, 0.0, 0.0, 0.5]) {
        close(*found, expected, 1e-6);
    }
    close(y.bound_multipliers[0], -2.0, 1e-9);
    assert_eq!(
        (y.states[0], y.standard_errors[0].is_nan()),
        (ParameterState::AtUpper, true)
    );
    let iterations = Entries::Counts((0..=record.iterations as i64).collect());
    assert_eq!(record.history[0].entries, iterations);
}

#[test]
fn the_result_file_summarises_the_fit() {
    let folder = Folder::with_model(LINE);
    folder.run("solve model.toml --output fit.h5").exits(0);
    let fit = &folder.result("fit.h5").fits[0];
    // The errors are 0.3, 0.1, -1.1 and 0.7.
    close(fit.rmse, 0.45_f64.sqrt(), 1e-6);
    close(fit.mae, 0.55, 1e-6);
    assert_eq!((fit.rows, &fit.observed), (4, &vec![1.0, 3.0, 4.0, 8.0]));
    close(fit.predicted[3], 7.3, 1e-6);
    assert_eq!(fit.histogram_counts.iter().sum::<u64>(), 4);
}

#[test]
fn the_summary_is_plain_and_stays_short() {
    let folder = Folder::with_model(CLAMPED);
    let small = folder.run("solve model.toml --timings").exits(0);
    has(
        &small.stdout,
        &[
            "converged after",
            "x[2]",
            "at upper bound",
            "band: 2 of 6, at [i=0] (lower), [i=3] (upper)",
            "data passes",
        ],
    );
    has(&small.stderr, &["sum of squares", "start"]);
    assert!(!(small.stdout + &small.stderr).contains(['\x1b', '\r']));

    let large = folder
        .run("solve model.toml --set N=40000 --set top=39000 --quiet")
        .exits(0);
    has(&large.stdout, &["x (40,000)", "more"]);
    assert!(large.stdout.len() < 3000, "{}", large.stdout);
    assert!(!large.stderr.contains("sum of squares"));
}

#[test]
fn a_run_starts_from_what_fits_of_an_earlier_result() {
    let folder = Folder::with_model(CLAMPED);
    let first = folder
        .run("solve model.toml --json --output fit.h5")
        .exits(0)
        .json();
    let again = "solve model.toml --start-from fit.h5 --trace trace.jsonl";
    folder.run(again).exits(0);
    assert_eq!(
        folder.trace("trace.jsonl")[0]["sum_of_squares"],
        first["sum_of_squares"]
    );

    let longer = folder.run(&format!("{again} --set N=5")).exits(0);
    has(&longer.stderr, &["warning", "same name and shape as `x`;"]);
    let start = &folder.trace("trace.jsonl")[0]["x"];
    assert_eq!((number(&start[3]), number(&start[5])), (1.0, 1.0));

    folder.write_data("nan.h5", &[("/parameters/y", &[], &[f64::NAN])]);
    folder
        .run("solve model.toml --start-from nan.h5")
        .fails(2, &["nan.h5", "`y`", "finite"]);
}

#[test]
fn each_ending_says_what_to_try() {
    for (problem, flags, status, words) in [
        (
            "hs/hs065",
            "--max-iterations 1",
            "iteration_limit",
            &["--max-iterations"][..],
        ),
        (
            "hs/hs065",
            "--time-limit 0",
            "time_limit",
            &["--start-from"],
        ),
        (
            "awkward/not-computable-at-start",
            "",
            "not_computable",
            &["fit[i=0]", "bounds"],
        ),
        (
            "awkward/infeasible-linear",
            "",
            "infeasible",
            &["whole", "upper bound of b", "local"],
        ),
    ] {
        let (folder, line) = (
            Folder::with_problem(problem),
            format!("solve model.toml {flags}"),
        );
        let text = folder.run(&line).exits(1).stdout;
        has(&text, &[status]);
        has(&text, words);
        let summary = folder
            .run(&format!("{line} --json --output fit.h5"))
            .exits(1)
            .json();
        assert_eq!(
            (&summary["status"], &summary["converged"]),
            (&json!(status), &json!(false))
        );
        assert!(summary["parameters"].is_object());
        assert_eq!(folder.result("fit.h5").status, status);
    }
}

#[test]
fn a_constraint_without_a_value_is_named() {
    let constraint =
        "[[constraints]]\nname = 'root'\nfor = 'k in 0..3'\nexpr = 'sqrt(slope + 1.5 - k) >= 1'";
    let folder = Folder::with_model(&format!("{LINE}{constraint}"));
    has(
        &folder.run("solve model.toml").exits(1).stdout,
        &["not_computable", "root[k=2]"],
    );
}

#[test]
fn a_robust_loss_reports_both_sums() {
    // Huber's optimum is 1/3, where three inliers pull by 1/3 each and the outlier by 1.
    let model = "[data]\ny = [0, 0, 0, 10]\n[parameters]\nlevel = {}\n[[residuals]]\n\
        for = 'i in 0..4'\nobserved = 'y[i]'\npredicted = 'level'\nloss = 'huber'";
    let folder = Folder::with_model(model);
    let summary = folder.run("solve model.toml --json").exits(0).json();
    let outlier: f64 = 10.0 - 1.0 / 3.0;
    close(
        number(&summary["objective"]),
        1.0 / 3.0 + 2.0 * outlier - 1.0,
        1e-9,
    );
    close(
        number(&summary["sum_of_squares"]),
        1.0 / 3.0 + outlier * outlier,
        1e-5,
    );
    folder
        .run("solve model.toml --solver dense")
        .fails(2, &["loss", "modern method"]);
}

#[test]
fn both_factorisations_find_the_optimum_and_errors_can_be_left_out() {
    let folder = Folder::with_meters("tiny");
    let solve = |flags: &str| {
        folder
            .run(&format!("solve model.toml --data data.h5 --json {flags}"))
            .exits(0)
            .json()
    };
    let (qr, cholesky) = (
        solve("--factorisation qr"),
        solve("--factorisation cholesky --no-standard-errors"),
    );
    close(
        number(&qr["sum_of_squares"]),
        number(&cholesky["sum_of_squares"]),
        1e-9,
    );
    assert!(number(&qr["qr_passes"]) > 0.0 && cholesky["qr_passes"] == 0);
    assert!(qr["standard_errors"].is_object() && cholesky.get("standard_errors").is_none());
    assert_eq!(bits(&qr), bits(&solve("--factorisation qr --threads 3")));
}

#[test]
fn check_counts_without_solving() {
    let folder = Folder::with_problem("awkward/missing-readings");
    has(
        &folder.run("check model.toml").exits(0).stdout,
        &["4 (2 more skipped", "memory"],
    );
    let counts = folder.run("check model.toml --json").exits(0).json();
    let found = ["parameters", "rows", "rows_skipped", "jacobian_nonzeros"]
        .map(|name| number(&counts[name]));
    assert_eq!(found, [2.0, 4.0, 2.0, 8.0]);
    let unused = Folder::with_problem("awkward/unused-parameter").run("check model.toml");
    has(&unused.exits(0).stderr, &["warning", "spare"]);
}
