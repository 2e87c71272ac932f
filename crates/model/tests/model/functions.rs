//! The values of the built-in functions, `interp`, the statistics, and weights without a value.

use crate::memory::Memory;
use crate::support::{assert_close, assert_refused, load, residual};

const TABLES: &str =
    "[data]\nk = [0, 1, 3, 4, 8]\nv = [5, 7, 1, 1, 9]\nw = [[1, 2, 3, 4, 5], [0, 0, 4, 0, 0]]\n";

fn values(rows: &str, formula: &str, x: &[f64]) -> Vec<f64> {
    let text = residual(x.len(), &format!("for = '{rows}'\nexpr = '{formula}'"));
    let loaded = load(&format!("{TABLES}{text}"), &Memory::default());
    loaded.residuals(x, x).values
}

#[test]
fn functions_have_the_values_and_derivatives_of_mpmath() {
    for (name, x, expected) in [
        (
            "erfc",
            9.5,
            [
                3.7692144856548797e-41,
                -7.2007555455399766e-40,
                1.3681435536525955e-38,
            ],
        ),
        (
            "erfcx",
            -10.1,
            [
                4.012454259228462e+44,
                -8.105157603641493e+45,
                1.6452667444540384e+47,
            ],
        ),
        (
            "erfcx",
            0.7,
            [0.525930337349441, -0.39207669480629526, 0.5029533019700686],
        ),
        (
            "erfcx",
            3.0,
            [
                0.17900115118138996,
                -0.05437226000717287,
                0.03176874231974267,
            ],
        ),
        (
            "erfcx",
            1000000.0,
            [
                5.641895835474742e-07,
                -5.6418958354691e-13,
                1.1283791670921275e-18,
            ],
        ),
        (
            "log10",
            30.0,
            [
                1.4771212547196624,
                0.014476482730108394,
                -0.00048254942433694647,
            ],
        ),
        (
            "log2",
            0.3,
            [-1.7369655941662063, 4.8089834696298785, -16.02994489876626],
        ),
        (
            "gamma",
            4.3,
            [8.855343360454034, 11.847145839698408, 18.16695182837266],
        ),
        (
            "gamma",
            -2.7,
            [-0.931082784838964, 1.0384805110624569, -14.90977784890119],
        ),
        (
            "lgamma",
            0.001,
            [6.907178885383853, -1000.5755719318103, 1000001.6425331958],
        ),
        (
            "lgamma",
            12.0,
            [17.502307845873887, 2.442661679975812, 0.08690187287176838],
        ),
        (
            "lgamma",
            100000.0,
            [
                1051287.7089736569,
                11.512920464961896,
                1.0000050000166667e-05,
            ],
        ),
        (
            "asinh",
            -7.0,
            [-2.644120761058629, 0.1414213562373095, 0.01979898987322333],
        ),
        (
            "acosh",
            1.0001,
            [0.014142017775251545, 70.70891041799418, -353562.22843379714],
        ),
        (
            "atanh",
            0.999,
            [3.8002011672501994, 500.2501250625308, 499999.8748749053],
        ),
    ] {
        let text = residual(1, &format!("expr = '{name}(x[0])'"));
        let found = load(&text, &Memory::default()).residuals(&[x], &[1.0]);
        let found = [
            found.values[0],
            found.slopes[0],
            found.bend / found.values[0],
        ];
        let ratios: [f64; 3] = std::array::from_fn(|at| found[at] / expected[at]);
        assert_close(&ratios, &[1.0; 3], 1e-13, &format!("{name}({x})"));
    }
}

#[test]
fn stepped_functions_follow_numpy() {
    let x = [-2.5, -0.3, 0.0, 0.5, 1.5, 3.0];
    for (name, expected) in [
        ("sign", [-1.0, -1.0, 0.0, 1.0, 1.0, 1.0]),
        ("floor", [-3.0, -1.0, 0.0, 0.0, 1.0, 3.0]),
        ("ceil", [-2.0, 0.0, 0.0, 1.0, 2.0, 3.0]),
        ("round", [-2.0, 0.0, 0.0, 0.0, 2.0, 3.0]),
    ] {
        assert_eq!(values("i in 0..6", &format!("{name}(x[i])"), &x), expected);
        assert!(values("i in 0..1", &format!("{name}(log(x[i]))"), &x)[0].is_nan());
    }
}

#[test]
fn interp_is_the_broken_line_whether_or_not_x_has_parameters() {
    let expected = [5.0, 5.0, 7.0, 4.0, 1.0, 1.0, 3.0, 5.0, 7.0, 9.0, 9.0];
    let x = [5.0, 7.0, 1.0, 1.0, 9.0];
    for formula in [
        "interp(i, k, v) * x[2]",
        "interp(i, k, x)",
        "interp(i * x[2], k, v)",
        "interp(i * x[2], k, x)",
    ] {
        assert_close(
            &values("i in -1..10", formula, &x),
            &expected,
            1e-15,
            formula,
        );
    }
    assert_eq!(
        values("m in 0..2", "interp(2, k, w[m]) * x[2]", &x),
        [2.5, 2.0]
    );

    let model = |formula: &str| {
        let text = residual(5, &format!("for = 'i in -1..10'\nexpr = '{formula}'"));
        load(&format!("{TABLES}{text}"), &Memory::default())
    };
    assert!(
        model("interp(i, k, x)")
            .model
            .groups()
            .widths
            .iter()
            .all(|&width| width == 2)
    );
    let bent = model("interp((i + 0.1) * x[0]^2, k, x)");
    bent.assert_derivatives(&[0.95, 7.0, 1.0, 2.0, 9.0], "interp");
}

#[test]
fn interp_refuses_what_is_no_broken_line() {
    for (formula, words) in [
        ("interp(2, v, x)", "the knots `v` must increase"),
        ("interp(x[0], v, k)", "the knots `v` must increase"),
        ("interp(2, x, v)", "may not depend on parameters"),
        ("interp(2, k, w)", "needs a vector"),
        ("interp(2, k, 2 * v)", "needs a vector"),
        ("interp(2, short, x)", "2 knots and 5 values"),
    ] {
        let text = residual(5, &format!("expr = '{formula}'"));
        assert_refused(
            &format!("{TABLES}short = [1, 2]\n{text}"),
            &Memory::default(),
            &[words],
        );
    }
}

#[test]
fn statistics_cover_all_their_ranges_together() {
    for (formula, expected) in [
        ("mean(v[j] for j in 0..5) * x[0]", 4.6),
        ("mean(x[j] for j in 0..3 if j != 1)", 3.5),
        ("mean(j for a in 0..3, j in 0..a + 1) * x[0]", 4.0 / 6.0),
        ("std(v[j] + 1e9 for j in 0..4) * x[0]", 6.75_f64.sqrt()),
        ("std(x[j] for j in 0..3)", (14.0_f64 / 3.0).sqrt()),
        (
            "std(w[a, j] for a in 0..2, j in 0..5) * x[0]",
            3.49_f64.sqrt(),
        ),
    ] {
        assert_close(
            &values("i in 0..1", formula, &[1.0, 2.0, 6.0]),
            &[expected],
            1e-15,
            formula,
        );
    }
}

#[test]
fn a_model_may_use_the_name_of_a_function_as_its_own() {
    let text = "[data]\nmean = [3]\n[parameters]\ngamma = { start = 2 }\n[functions]\n'interp(std)' = '10 * std'\n\
        [[residuals]]\nfor = 'round in 0..1'\nexpr = 'interp(gamma) + mean[round]'";
    assert_eq!(
        load(text, &Memory::default())
            .residuals(&[2.0], &[1.0])
            .values,
        [23.0]
    );
}

#[test]
fn a_weight_without_a_value_is_blamed_on_the_data() {
    let model = |readings: &str| {
        let block = "name = 'fit'\nfor = 'i in 0..3'\nobserved = 'y[i]'\npredicted = 'x[0]'\nweight = '1 / sigma[i]'";
        format!(
            "[data]\ny = {readings}\nsigma = [1, 0, 2]\n{}",
            residual(1, block)
        )
    };
    let words = ["weight `1 / sigma[i]` inf", "fit[i=1]", "`sigma[1]` is 0"];
    assert_refused(&model("[1, 2, 3]"), &Memory::default(), &words);
    assert_eq!(
        load(&model("[1, nan, 3]"), &Memory::default()).rows_skipped(),
        1
    );
}
