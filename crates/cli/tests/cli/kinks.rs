//! Minima on the kinks of `abs`, `min`, `max` and `interp`, and the search from several starts.

use serde_json::{Value, json};

use crate::hard::{converges_to, model};
use crate::support::{Folder, bits, close, has, number};

/// Homes with a change point each. The parameter `common` joins them into one part.
const HOMES: &str = r#"
    [parameters]
    base = { shape = [60], start = 1 }
    heat = { shape = [60], start = 0.3, lower = 0 }
    balance = { shape = [60], start = 12, lower = 5, upper = 20 }
    common = { start = 0 }
    [functions]
    "degrees(t)" = "(7 * t) % 25"
    [[residuals]]
    for = "m in 0..60, t in 0..3000"
    observed = "2 + max(10 + m % 7 - degrees(t), 0) / 2 + sin(m + t * t) + cos(t) - where(degrees(t) == 10 + m % 7, 1, 0)"
    predicted = "base[m] + heat[m] * max(balance[m] - degrees(t), 0) + common * cos(t)"
"#;

/// Each part has minima at whole turns of its phase, of which the one at 4 turns is the lowest.
const TURNS: &str = r#"
    parameters.x = { shape = [3], start = 0.1, lower = 0, upper = 30 }
    [[residuals]]
    for = "k in 0..3"
    expr = "sin(x[k] / 2)"
    [[residuals]]
    for = "k in 0..3"
    expr = "1 + ((x[k] - 2 * pi * (4 - k)) / 50)^2"
"#;

fn states(summary: &Value) -> &Value {
    &summary["parameter_state"]["x"]
}

#[test]
fn a_kink_holds_its_parameter_and_the_others_keep_their_errors() {
    for kink in [
        "abs(x[0] - 2)",
        "max(x[0] - 2, 4 - 2 * x[0])",
        "-min(x[0] - 2, 2 - x[0])",
        "interp(x[0], knots, heights)",
    ] {
        let bent = format!("1 + {kink}");
        let rows = [&bent, "0.3 * (x[0] - 3)", "x[1] - 1", "x[1] - 3"];
        let folder = model("shape = [2]", &rows, &[]);
        let table = b"[data]\nknots = [-5, 1, 2, 7]\nheights = [9, 1, 0, 4]\n";
        folder.write(
            "model.toml",
            [&folder.read("model.toml")[..], table].concat(),
        );
        let summary = converges_to(&folder, &[2.0, 2.0], 1e-14);
        assert_eq!(states(&summary), &json!([5, 0]), "{kink}");
        // Four rows and one free parameter leave three degrees of freedom.
        let errors = &summary["standard_errors"]["x"];
        assert!(errors[0].is_null());
        close(number(&errors[1]), (3.09f64 / 3.0 / 2.0).sqrt(), 1e-9);
    }
}

#[test]
fn a_kink_that_is_too_weak_or_concave_is_crossed() {
    let weak = ["1 + 0.1 * abs(x[0] - 2)", "x[0] - 3"];
    converges_to(
        &model("shape = [1], start = 2", &weak, &[]),
        &[2.92 / 1.01],
        1e-9,
    );
    // The start is stationary on the side whose derivatives it has, and f falls on the other.
    let concave = [
        "2 + min(x[0] - 2, 0) + max(x[0] - 2, 0) - max(x[0] - 2, 0)",
        "x[0] - 2",
    ];
    converges_to(
        &model("shape = [1], start = 2", &concave, &[]),
        &[1.0],
        1e-9,
    );
}

#[test]
fn a_kink_on_a_bound_is_judged_from_inside() {
    let rows = ["2 + x[0] - 2 * max(x[0], 0)", "x[0]"];
    converges_to(&model("shape = [1], upper = 0", &rows, &[]), &[-1.0], 1e-9);
}

#[test]
fn a_kink_in_several_parameters_is_followed_to_its_lowest_point() {
    let straight = ["2 + abs(x[0] - x[1])", "x[0] - 1", "x[1] - 2"];
    converges_to(
        &model("shape = [2], start = [5, 0]", &straight, &[]),
        &[1.5, 1.5],
        1e-9,
    );
    let curved = ["2 + abs(x[0]^2 + x[1]^2 - 1)", "x[0] - 1.2", "x[1] - 1.6"];
    converges_to(
        &model("shape = [2], start = [2, 0]", &curved, &[]),
        &[0.6, 0.8],
        1e-5,
    );
}

#[test]
fn kinks_of_constraints_hold_parameters_too() {
    let rows = ["x[0] - 3", "x[1] + 2", "x[2] - 0.5", "x[2] - 0.3"];
    let ball = ["abs(x[0]) + abs(x[1]) + abs(x[2]) <= 2"];
    let summary = converges_to(
        &model("shape = [3], start = 0.2", &rows, &ball),
        &[1.5, -0.5],
        1e-9,
    );
    assert_eq!(number(&summary["parameters"]["x"][2]), 0.0);
    assert_eq!(states(&summary), &json!([0, 0, 5]));
    let cap = ["max(x[0], x[1]) <= 1"];
    converges_to(
        &model("shape = [2]", &["x[0] - 3", "x[1] - 2"], &cap),
        &[1.0, 1.0],
        1e-9,
    );
}

#[test]
fn joined_homes_rest_on_their_kinks_with_the_same_bits_on_threads_and_ranks() {
    let folder = Folder::with_model(HOMES);
    let alone = folder
        .run("solve model.toml --json --threads 1")
        .exits(0)
        .json();
    for m in 0..60 {
        assert_eq!(
            number(&alone["parameters"]["balance"][m]),
            (10 + m % 7) as f64
        );
        assert_eq!(alone["parameter_state"]["balance"][m], 5);
    }
    let shared = folder.run_on(3, "solve model.toml --json --threads 2");
    assert_eq!(bits(&shared.exits(0).json()), bits(&alone));
    has(
        &folder
            .run("solve model.toml --output fit.h5")
            .exits(0)
            .stdout,
        &["60 on a kink"],
    );
    assert_eq!(folder.result("fit.h5").parameters[2].states[0] as u8, 5);
}

#[test]
fn each_part_keeps_the_best_of_its_starts() {
    let folder = Folder::with_model(TURNS);
    let turns =
        |summary: &Value, k: usize| number(&summary["parameters"]["x"][k]) / std::f64::consts::TAU;
    let one = folder.run("solve model.toml --json").exits(0).json();
    let many = folder
        .run("solve model.toml --json --starts 12")
        .exits(0)
        .json();
    for k in 0..3 {
        assert!(turns(&one, k) < 1.0);
        close(turns(&many, k), (4 - k) as f64, 1e-6);
    }
    let shared = folder.run_on(2, "solve model.toml --json --starts 12");
    assert_eq!(bits(&shared.exits(0).json()), bits(&many));
    folder
        .run("solve model.toml --starts 0")
        .fails(2, &["--starts"]);
    folder
        .run("solve model.toml --starts 2 --method classic")
        .fails(2, &["--starts"]);
}
