//! Large problems with few rows for each parameter, which are solved on the augmented matrix.

use serde_json::Value;

use crate::support::{Folder, bits, close, number};

const PATH: &str = include_str!("../gate/models/remedies/path.toml");
const TOTALS: &str = include_str!("../gate/models/totals.toml");
const DIFFUSION: &str = include_str!("../gate/models/diffusion.toml");
const DENSE: &str = include_str!("../gate/models/dense.toml");

fn solve(model: &str, flags: &str) -> Value {
    let line = format!("solve model.toml --json {flags}");
    Folder::with_model(model).run(line.trim()).exits(0).json()
}

/// All numbers of nested lists, with NaN for null.
fn flat(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(flat).collect(),
        _ => vec![value.as_f64().unwrap_or(f64::NAN)],
    }
}

#[track_caller]
fn agree(first: &Value, second: &Value, parameter: &str) {
    close(
        number(&first["sum_of_squares"]),
        number(&second["sum_of_squares"]),
        1e-6,
    );
    assert_eq!(first["degrees_of_freedom"], second["degrees_of_freedom"]);
    for (key, floor) in [("parameters", 1.0), ("standard_errors", 1e-3)] {
        let [first, second] = [first, second].map(|it| flat(&it[key][parameter]));
        assert_eq!(first.len(), second.len());
        for (a, b) in first.into_iter().zip(second) {
            assert!(
                (a - b).abs() <= 1e-5 * (floor + b.abs()) || (a.is_nan() && b.is_nan()),
                "{key}: {a}, {b}"
            );
        }
    }
}

#[test]
fn wide_rows_give_the_fit_and_the_errors_of_qr_in_a_small_factor() {
    let summary = solve(TOTALS, "");
    assert_eq!(summary["qr_passes"], 0);
    agree(&summary, &solve(TOTALS, "--factorisation qr"), "base");
    // As cliques, the totals would need 3 × 250²/2 entries.
    let check = Folder::with_model(TOTALS)
        .run("check model.toml --json")
        .json();
    assert!(number(&check["factor_nonzeros"]) < 12_000.0, "{check}");
}

#[test]
fn equalities_and_a_robust_loss_give_the_fit_and_the_errors_of_qr() {
    let model = DIFFUSION.replace("N = 60", "N = 24");
    let summary = solve(&model, "--errors classic");
    // The corners are small independent parts, which take QR from the start.
    assert!(summary["remedies"].get("switch_to_qr").is_none());
    assert!(number(&summary["qr_passes"]) < number(&summary["evaluations"]["passes"]));
    assert!(number(&summary["iterations"]) <= 20.0);
    agree(
        &summary,
        &solve(&model, "--errors classic --factorisation qr"),
        "u",
    );
}

#[test]
fn linked_inequalities_take_the_barrier_method_and_end_exactly_active() {
    let summary = solve(PATH, "");
    assert_eq!(summary["remedies"]["barrier"]["successes"], 1);
    assert!(
        number(&summary["refactorisations"]) < 150.0,
        "{}",
        summary["refactorisations"]
    );
    assert!(number(&summary["max_violation"]) < 1e-9);
    // The problem is convex, and this is the optimum that IPOPT finds.
    close(number(&summary["sum_of_squares"]), 38_344.718, 1e-7);
    assert!(number(&summary["certificate"]["stationarity"]) < 1e-10);
}

#[test]
fn a_checkpoint_within_the_barrier_method_resumes_to_the_same_bits() {
    let folder = Folder::with_model(PATH);
    let undisturbed = folder.run("solve model.toml --json --trace trace").json();
    let is_barrier = |line: &Value| line["step"] == "barrier";
    let within = 3 + folder.trace("trace").iter().position(is_barrier).unwrap();
    let line = "solve model.toml --json --checkpoint state";
    folder
        .run(&format!("{line} --max-iterations {within}"))
        .exits(1);
    let resumed = folder.run_on(2, line).exits(0).json();
    assert_eq!(resumed["resumed_from_iteration"], within);
    assert_eq!(bits(&resumed), bits(&undisturbed));
}

#[test]
fn a_linear_problem_takes_a_whole_step_however_far_its_solution_is() {
    for size in [3, 2000] {
        let model = format!(
            "parameters.x = {{ shape = [{size}], lower = 0 }}
             [[residuals]]
             for = 'i in 1..{size}'
             expr = '1000 * (x[i] - x[i - 1] - 1)'
             [[residuals]]
             for = 'i in 0..2'
             expr = 'x[0] - 1e6 - 2 * i'"
        );
        let folder = Folder::with_model(&model);
        let summary = folder
            .run("solve model.toml --json --trace trace")
            .exits(0)
            .json();
        // Later steps only remove what the regularisation has left.
        let first = &folder.trace("trace")[1];
        assert!(
            number(&first["damping"]) == 0.0 && number(&first["sum_of_squares"]) < 100.0,
            "{first}"
        );
        close(
            flat(&summary["parameters"]["x"])[size - 1],
            1e6 + size as f64,
            1e-9,
        );
    }
}

#[test]
fn a_large_fit_that_is_singular_by_construction_converges_and_says_so() {
    let model =
        "parameters = { a = { shape = [400], start = 1 }, b = { shape = [400], start = 1 } }
        [[residuals]]
        for = 'i in 0..400, k in 0..4'
        observed = '(2 + sin(i)) * (2 + cos((i + 7 * k^2) % 400)) + 0.1 * sin(1.7 * i^2 + k)'
        predicted = 'a[i] * b[(i + 7 * k^2) % 400]'";
    let summary = solve(model, "");
    assert!(number(&summary["iterations"]) <= 15.0);
    assert_eq!(summary["degrees_of_freedom"], 1600 - 799);
    assert!(
        flat(&summary["standard_errors"]["a"])
            .iter()
            .all(|it| it.is_nan())
    );
}

#[test]
fn constraints_too_ill_conditioned_for_ldl_are_left_to_qr() {
    // The second differences of 20,000 values have a condition number of 10⁸.
    let model = "parameters = { u = { shape = [20000] }, k = {} }
        [[residuals]]
        for = 'i in 0..20000'
        expr = 'u[i] - sin(3 * i / 20000)'
        [[constraints]]
        for = 'i in 1..19999'
        expr = 'u[i - 1] - 2 * u[i] + u[i + 1] == k / 20000^2'";
    let summary = solve(model, "");
    assert!(number(&summary["iterations"]) <= 5.0);
    agree(&summary, &solve(model, "--factorisation qr"), "k");
}

#[test]
fn a_dense_fit_finds_the_effects_that_made_its_data() {
    let summary = solve(DENSE, "");
    assert_eq!(summary["qr_passes"], 0);
    for (j, effect) in flat(&summary["parameters"]["effect"])
        .into_iter()
        .enumerate()
    {
        assert!(
            (effect - (j as f64).cos() / 3.0).abs() < 1e-9,
            "{j}: {effect}"
        );
    }
}
