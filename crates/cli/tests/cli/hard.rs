//! Kinds of problem on which a least-squares solver is apt to claim too much, or to give up.

use serde_json::Value;

use crate::support::{Folder, bits, close, number};

/// A model in the array `x`, with one row for each formula.
pub fn model(x: &str, residuals: &[&str], constraints: &[&str]) -> Folder {
    let blocks = |kind: &str, formulas: &[&str]| -> String {
        formulas
            .iter()
            .map(|formula| format!("[[{kind}]]\nexpr = \"{formula}\"\n"))
            .collect()
    };
    let (residuals, constraints) = (
        blocks("residuals", residuals),
        blocks("constraints", constraints),
    );
    Folder::with_model(&format!(
        "[parameters]\nx = {{ {x} }}\n{residuals}{constraints}"
    ))
}

#[track_caller]
pub fn converges_to(folder: &Folder, expected: &[f64], tolerance: f64) -> Value {
    let summary = folder.run("solve model.toml --json").exits(0).json();
    for (found, &expected) in summary["parameters"]["x"]
        .as_array()
        .unwrap()
        .iter()
        .zip(expected)
    {
        close(number(found), expected, tolerance);
    }
    summary
}

#[test]
fn a_line_through_timestamps_has_its_slope() {
    let rows =
        [(0, 1), (1, 2), (2, 2), (3, 3)].map(|(t, y)| format!("x[1] + x[0] * (1.7e9 + {t}) - {y}"));
    let folder = model("shape = [2]", &rows.each_ref().map(String::as_str), &[]);
    close(
        number(&converges_to(&folder, &[0.6], 1e-5)["sum_of_squares"]),
        0.2,
        1e-5,
    );
}

#[test]
fn a_heavy_or_huge_row_hides_no_other() {
    converges_to(
        &model(
            "shape = [2]",
            &["1e10 * (x[0] + x[1] - 2)", "x[0] - x[1] - 1"],
            &[],
        ),
        &[1.5, 0.5],
        1e-7,
    );
    converges_to(
        &model(
            "shape = [2], start = [1e14, 0]",
            &["x[0] - 1e14", "x[1] - 1"],
            &[],
        ),
        &[1e14, 1.0],
        1e-12,
    );
    let valley = ["10 * (x[1] - x[0]^2)", "1 - x[0]", "1e4"];
    converges_to(
        &model("shape = [2], start = [-1.2, 1]", &valley, &[]),
        &[1.0, 1.0],
        1e-3,
    );
}

#[test]
fn rounding_in_one_row_certifies_no_other_parameter() {
    for row in ["atan(x[1])", "tanh(x[1])", "x[1] / sqrt(1 + x[1]^2)"] {
        let rows = ["1e6 * (x[0] - 1e9)", row];
        let folder = model("shape = [2], start = [1e9, 3]", &rows, &[]);
        let summary = converges_to(&folder, &[1e9], 0.0);
        assert!(number(&summary["sum_of_squares"]) < 1e-12, "{summary}");
    }
    let overflowing = model("shape = [1], start = 352", &["exp(x[0]) - 2"], &[]);
    overflowing
        .run("solve model.toml --max-iterations 5")
        .exits(1);
}

#[test]
fn a_parameter_that_cannot_move_does_not_weaken_its_constraint() {
    for (upper, constraint) in [
        ("0", "x[0] + 1e10 * x[1] == 3"),
        ("inf", "x[0] - 1e10 * x[1] == 3"),
    ] {
        let x = format!("shape = [2], lower = [-inf, 0], upper = [inf, {upper}]");
        let summary = converges_to(
            &model(&x, &["x[0] - 1", "x[0] - 2", "x[0]"], &[constraint]),
            &[3.0],
            1e-8,
        );
        assert!(
            number(&summary["standard_errors"]["x"][0]) < 1e-5,
            "{summary}"
        );
    }
}

#[test]
fn a_chain_on_its_bounds_is_freed_at_once() {
    let text = r#"
        parameters.x = { shape = [2000], lower = 0 }
        residuals = [{ expr = "x[0] - 1" }, { for = "i in 0..1999", expr = "x[i + 1] - x[i]" }]
    "#;
    let summary = converges_to(&Folder::with_model(text), &[1.0; 2000], 1e-8);
    assert!(number(&summary["refactorisations"]) < 100.0);
}

#[test]
fn a_start_far_above_the_data_sets_no_tolerance() {
    for size in [3e-10, 3e-12, 3e-15] {
        let rows = [1, 2, 3].map(|t| format!("x[0] * exp(-{t} * x[1]) - {size:e} * exp(-{t} / 2)"));
        let folder = model(
            "shape = [2], start = 1",
            &rows.each_ref().map(String::as_str),
            &[],
        );
        converges_to(&folder, &[size, 0.5], 1e-9);
    }
    let (rows, disc) = (["x[0] - 2e-5", "x[1] - 2e-5"], ["x[0]^2 + x[1]^2 <= 2e-10"]);
    converges_to(
        &model("shape = [2], start = 1", &rows, &disc),
        &[1e-5, 1e-5],
        1e-8,
    );
}

#[test]
fn ill_conditioned_equalities_are_never_called_infeasible() {
    let folder = Folder::with_model(
        r#"
        sizes.N = 100
        parameters.x = { shape = ["N"] }
        residuals = [{ for = "i in 0..N", expr = "x[i]" }]
        constraints = [
            { for = "i in 0..4", expr = "x[i] == 0" },
            { for = "i in 4..N", expr = "(x[i] - 4 * x[i - 1] + 6 * x[i - 2] - 4 * x[i - 3] + x[i - 4]) * N^4 == 1" },
        ]
        "#,
    );
    let last = number(&converges_to(&folder, &[], 0.0)["parameters"]["x"][99]);
    close(last, 99.0 * 98.0 * 97.0 * 96.0 / 24e8, 1e-6);
    let finer = folder.run("solve model.toml --json --set N=1000").json();
    assert_ne!(finer["status"], "infeasible");
}

#[test]
fn degenerate_constraints_are_met() {
    let near = ["x[0] - 1", "x[1] - 3"];
    converges_to(
        &model(
            "shape = [2], start = [3, 1]",
            &near,
            &["(x[0] - x[1])^2 == 0"],
        ),
        &[2.0, 2.0],
        1e-7,
    );
    converges_to(
        &model("shape = [2]", &near, &["0.1 + 0.2 == 0.3"]),
        &[1.0, 3.0],
        1e-12,
    );
    converges_to(
        &model(
            "shape = [2]",
            &near,
            &["x[0] + x[1] == 1", "x[0] + (1 + 1e-7) * x[1] == 1"],
        ),
        &[1.0],
        1e-3,
    );
    let untrue = model("shape = [2]", &near, &["1e-12 == 0"])
        .run("solve model.toml --json")
        .exits(1);
    assert_eq!(untrue.json()["status"], "infeasible");
}

#[test]
fn an_answer_far_from_a_start_at_zero_is_reached() {
    let folder = model(
        "shape = [2]",
        &["x[0] - 2e11", "x[1] - 2e11"],
        &["x[0]^2 + x[1]^2 == 2e22"],
    );
    converges_to(&folder, &[1e11, 1e11], 1e-9);
}

#[test]
fn a_constraint_may_leave_one_point_and_no_gradient() {
    for relation in ["<=", "=="] {
        let point = format!("(x[0] - 2)^2 + 3 * (x[1] - 3)^2 {relation} 0");
        let folder = model(
            "shape = [3], start = [1, 2, 3]",
            &["x[0] - 1", "x[1] - 1", "x[2] - 1"],
            &[&point],
        );
        converges_to(&folder, &[2.0, 3.0, 1.0], 1e-6);
    }
}

#[test]
fn a_steep_edge_hides_no_slope_along_it() {
    let folder = model(
        "shape = [2], start = [4, 1]",
        &["sqrt(x[0] - x[1]) + 1", "x[1] - 2"],
        &["x[0] >= x[1]"],
    );
    let summary = folder.run("solve model.toml --json").json();
    assert!(
        summary["status"] != "converged" || number(&summary["sum_of_squares"]) < 1.0 + 1e-6,
        "{summary}"
    );
}

#[test]
fn the_penalty_of_a_far_start_is_outlived() {
    let folder = model(
        "shape = [2], start = [3e7, -1e7]",
        &["x[0] - 30", "0.1 * (x[1] - 400)"],
        &["x[0]^2 + x[1]^2 <= 25"],
    );
    let summary = converges_to(&folder, &[], 0.0);
    let x = [0, 1].map(|j| number(&summary["parameters"]["x"][j]));
    close(x[0].hypot(x[1]), 5.0, 1e-8);
    // The gradient is normal to the circle.
    close((30.0 - x[0]) / x[0], 0.01 * (400.0 - x[1]) / x[1], 1e-6);
}

/// Bryson and Denham's problem: the least ∫u² that turns a mass back within a distance l is 8/(9l).
#[test]
fn bounds_on_states_and_controls_take_few_rounds() {
    let text = r#"
        parameters.place = { shape = [1001], upper = 0.1 }
        parameters.speed = { shape = [1001] }
        parameters.u = { shape = [1000], lower = -8, upper = 8 }
        residuals = [{ for = "i in 0..1000", expr = "u[i] / sqrt(1000)" }]
        constraints = [
            { for = "end in 0..2", expr = "place[1000 * end] == 0" },
            { for = "end in 0..2", expr = "speed[1000 * end] == 1 - 2 * end" },
            { for = "i in 0..1000", expr = "place[i + 1] - place[i] == (speed[i] + speed[i + 1]) / 2000" },
            { for = "i in 0..1000", expr = "speed[i + 1] - speed[i] == u[i] / 1000" },
        ]
    "#;
    let summary = Folder::with_model(text)
        .run("solve model.toml --json")
        .exits(0)
        .json();
    close(number(&summary["sum_of_squares"]), 8.0 / 0.9, 1e-5);
    assert!(number(&summary["refactorisations"]) + number(&summary["updates"]) < 500.0);
}

/// Number 106 of Hock and Schittkowski, with its objective as one residual.
#[test]
fn two_steps_do_not_undo_each_other_for_ever() {
    let x = "shape = [8], start = [5000, 5000, 5000, 200, 350, 150, 225, 425], \
        lower = [100, 1000, 1000, 10, 10, 10, 10, 10], upper = [1e4, 1e4, 1e4, 1e3, 1e3, 1e3, 1e3, 1e3]";
    let constraints = [
        "0.0025 * (x[3] + x[5]) <= 1",
        "0.0025 * (x[4] + x[6] - x[3]) <= 1",
        "0.01 * (x[7] - x[4]) <= 1",
        "x[0] * x[5] - 833.33252 * x[3] - 100 * x[0] + 83333.333 >= 0",
        "x[1] * x[6] - 1250 * x[4] - x[1] * x[3] + 1250 * x[3] >= 0",
        "x[2] * x[7] - 1250000 - x[2] * x[4] + 2500 * x[4] >= 0",
    ];
    let summary = converges_to(&model(x, &["x[0] + x[1] + x[2]"], &constraints), &[], 0.0);
    close(number(&summary["sum_of_squares"]).sqrt(), 7049.248, 1e-6);
}

#[test]
fn cholesky_gives_way_to_qr_by_itself() {
    let text = r#"
        parameters.x = { shape = [1500, 2] }
        [[residuals]]
        for = "i in 0..1500, t in 0..4"
        observed = "t // 2 + (t + 1) // 2 + where(t == 0, 1, 0)"
        predicted = "x[i, 0] + x[i, 1] * (1e6 + t)"
    "#;
    let summary = Folder::with_model(text)
        .run("solve model.toml --json")
        .exits(0)
        .json();
    close(number(&summary["sum_of_squares"]), 1500.0 * 0.3, 1e-7);
    let passes = number(&summary["evaluations"]["passes"]);
    assert!(
        (1.0..passes).contains(&number(&summary["qr_passes"])),
        "{}",
        summary["qr_passes"]
    );
}

#[test]
fn the_bits_do_not_depend_on_the_instruction_set() {
    let folder = Folder::with_meters("small");
    for factorisation in ["qr", "cholesky"] {
        let line =
            format!("solve model.toml --data data.h5 --json --factorisation {factorisation}");
        let [widest, narrow, portable] = ["", "avx2", "portable"].map(|set| {
            bits(
                &crate::support::run(folder.command(1, &line).env("ENLSIP_SIMD", set))
                    .exits(0)
                    .json(),
            )
        });
        assert!(widest == narrow && widest == portable, "{factorisation}");
    }
}

/// These were written at iteration 3 of `hs065`, in format version 1. Every release must resume them.
#[test]
fn checkpoints_of_format_version_1_resume() {
    let fixtures: [(&str, &[u8]); 3] = [
        ("", include_bytes!("../fixtures/modern-v1.checkpoint")),
        (
            "--method classic",
            include_bytes!("../fixtures/classic-v1.checkpoint"),
        ),
        (
            "--solver dense",
            include_bytes!("../fixtures/dense-v1.checkpoint"),
        ),
    ];
    for (flags, bytes) in fixtures {
        let folder = Folder::with_model(include_str!("../fixtures/checkpointed.toml"));
        folder.write("state", bytes);
        let run = folder
            .run(&format!(
                "solve model.toml --checkpoint state --json {flags}"
            ))
            .exits(0);
        assert!(
            run.stderr.contains("resuming from iteration 3"),
            "{}",
            run.stderr
        );
        close(number(&run.json()["sum_of_squares"]), 0.953_528_856_7, 1e-8);
    }
}
