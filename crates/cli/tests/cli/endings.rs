//! The status must say what was reached: no stall at a solution, and no comfort without one.

use serde_json::Value;

use crate::hard::{converges_to, model};
use crate::support::{Folder, close, has, number};

const CIRCLE: &str = r#"
    data = { u = [0, 1, 2, 3, 4, 5], v = [0, 1.1, 1.9, 3.1, 3.9, 5] }
    parameters = { across = { start = 20 }, up = { start = -15 }, radius = { start = 25 } }
    residuals = [{ for = "i in 0..6", expr = "sqrt((u[i] - across)^2 + (v[i] - up)^2) - radius" }]
"#;

fn solved(folder: &Folder, flags: &str) -> Value {
    folder
        .run(&format!("solve model.toml --json {flags}"))
        .json()
}

#[test]
fn zero_residuals_beside_a_fixed_parameter_or_a_constant_term_are_a_solution() {
    let differences = r#"
        parameters.x = { shape = [4], start = [0, 1, 2, 5], lower = [0, -9, -9, -9], upper = [0, 9, 9, 9] }
        residuals = [{ for = "i in 0..4, j in 0..4", expr = "x[i] - x[j]" }]
    "#;
    assert!(
        number(&converges_to(&Folder::with_model(differences), &[], 0.0)["sum_of_squares"]) < 1e-25
    );
    let rows = [
        "16.5 * exp(-8 * x[0]) - 16.5 + 1e-12 * x[1]",
        "1000 * (x[1] - 140)",
    ];
    assert!(
        number(&converges_to(&model("shape = [2]", &rows, &[]), &[], 0.0)["sum_of_squares"])
            < 1e-25
    );
}

#[test]
fn a_curved_valley_to_a_singular_root_is_crossed() {
    let rows = ["x[0]^2", "7 * x[0] / (x[0] + 0.2) + 3 * x[1]^2"];
    let summary = converges_to(&model("shape = [2], start = [2, 1]", &rows, &[]), &[], 0.0);
    assert!(number(&summary["sum_of_squares"]) < 1e-24 && number(&summary["iterations"]) < 200.0);
}

#[test]
fn a_long_chain_gets_the_steps_that_it_needs() {
    let chain = r#"
        parameters.x = { shape = [1200] }
        [[residuals]]
        for = "i in 0..1199"
        expr = "10 * (x[i + 1] - x[i]^2)"
        [[residuals]]
        for = "i in 0..1199"
        expr = "1 - x[i]"
    "#;
    let summary = converges_to(&Folder::with_model(chain), &[1.0; 1200], 1e-9);
    assert!(number(&summary["iterations"]) > 1000.0);
}

#[test]
fn a_tiny_conflict_is_infeasible_and_a_tiny_interval_is_not() {
    let folder = |constraints: &[&str]| model("shape = [1], start = 1", &["x[0] - 1"], constraints);
    assert_eq!(
        solved(&folder(&["x[0] >= 3e-9", "x[0] <= 1e-9"]), "")["status"],
        "infeasible"
    );
    let summary = converges_to(&folder(&["x[0] >= 1e-9", "x[0] <= 3e-9"]), &[], 0.0);
    close(number(&summary["parameters"]["x"][0]) / 3e-9, 1.0, 1e-4);
}

#[test]
fn a_failure_reports_no_point_worse_than_a_feasible_start() {
    let rows = ["sqrt(x[0]^2 + x[1]^2) - 1", "1e7 * (x[0] - x[1])"];
    let folder = model("shape = [2]", &rows, &[]);
    for limit in 1..6 {
        let cut = solved(&folder, &format!("--max-iterations {limit}"));
        assert!(number(&cut["sum_of_squares"]) <= 1.0, "{cut}");
    }
    assert!(number(&converges_to(&folder, &[], 0.0)["sum_of_squares"]) < 1e-16);
}

#[test]
fn a_converged_fit_is_a_start_that_stays() {
    let undetermined = model(
        "shape = [3], start = 1",
        &["x[0] * x[1] - 3", "x[0] * x[1] - 4", "exp(x[2]) - 2"],
        &[],
    );
    for folder in [
        undetermined,
        Folder::with_problem("mgh/mgh17"),
        Folder::with_problem("hs/hs065"),
    ] {
        let first = solved(&folder, "--output fit.h5");
        let again = solved(&folder, "--start-from fit.h5");
        for key in ["status", "parameters", "sum_of_squares"] {
            assert_eq!(again[key], first[key]);
        }
    }
}

#[test]
fn parameters_that_run_off_are_never_plainly_converged() {
    let saturation = [
        "x[0] / (x[1] + 1) - 1",
        "2 * x[0] / (x[1] + 2) - 2",
        "3 * x[0] / (x[1] + 3) - 3.5",
    ];
    for (folder, name) in [
        (Folder::with_model(CIRCLE), "radius"),
        (
            model("shape = [2], start = 1, lower = 0", &saturation, &[]),
            "x[1]",
        ),
        (model("shape = [1]", &["exp(-x[0])"], &[]), "x[0]"),
    ] {
        for flags in ["", "--no-standard-errors"] {
            let summary = solved(&folder, flags);
            let is_finite =
                number(summary["parameters"].get("radius").unwrap_or(&1e9.into())).abs() < 1e4;
            if summary["converged"] == true && !is_finite {
                has(&summary["warnings"].to_string(), &[name, "without bound"]);
            }
        }
    }
    let sound = solved(
        &model(
            "shape = [1], start = 1",
            &["log(x[0]) - 20", "log(x[0]) - 21"],
            &[],
        ),
        "",
    );
    assert!(!sound.to_string().contains("without bound"));
}

#[test]
fn a_huge_reading_is_pointed_out() {
    for (reading, is_huge) in [(1e12, true), (30.0, false)] {
        let folder = Folder::with_model(&format!(
            r#"
            data.y = [1.1, 0.9, 1.2, {reading:e}, 1.4, 1.3, 1.6, 1.5]
            parameters.x = {{ shape = [2] }}
            residuals = [{{ for = "i in 0..8", observed = "y[i]", predicted = "x[0] + x[1] * i" }}]
            "#
        ));
        assert_eq!(
            solved(&folder, "")["warnings"]
                .to_string()
                .contains("dwarf"),
            is_huge
        );
        assert_eq!(
            folder.run("solve model.toml").stdout.contains("dwarf"),
            is_huge
        );
    }
}

#[test]
fn the_number_of_rows_does_not_decide_whether_a_trap_is_looked_for() {
    let folder = Folder::with_model(
        r#"
        sizes.K = 1
        parameters.x = { shape = [5], start = 2 }
        [[residuals]]
        for = "k in 0..K, i in 1..12"
        observed = "exp(-i / 10) - 5 * exp(-i) + 3 * exp(-0.4 * i)"
        predicted = "x[2] * exp(-x[0] * i / 10) - x[3] * exp(-x[1] * i / 10) + 3 * exp(-x[4] * i / 10)"
        "#,
    );
    for flags in ["qr --set K=1", "cholesky --set K=1", "qr --set K=40000"] {
        let summary = solved(&folder, &format!("--factorisation {flags}"));
        assert!(
            number(&summary["sum_of_squares"]) < 1e-18,
            "{flags}: {summary}"
        );
    }
}

#[test]
fn a_classic_method_that_stops_high_in_a_valley_has_stalled() {
    let folder = Folder::with_model(
        r#"
        parameters.x = { shape = [2], start = [1, 1] }
        [[residuals]]
        for = "i in 0..5"
        observed = "i + (i - 2)^2"
        predicted = "x[0] + x[1] * (1 + 1e-9 * i)"
        "#,
    );
    let least = number(&solved(&folder, "")["sum_of_squares"]);
    close(least, 14.0, 1e-5);
    for method in ["--solver dense", "--method classic"] {
        let summary = solved(&folder, method);
        assert!(
            number(&summary["sum_of_squares"]) > 1.1 * least && number(&summary["exit_code"]) > 0.0
        );
        assert_eq!(summary["status"], "stalled");
        has(summary["message"].as_str().unwrap(), &["modern method"]);
    }
}
