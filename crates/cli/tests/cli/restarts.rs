//! Runs of the modern method that take more than one local solve, and the flags that steer them.

use enlsip::model::Model;
use enlsip::{
    Control, Iterate, Observer, Options, REMEDIES, Snapshot, Solution, StepKind, Timings,
};

use crate::hard::{converges_to, model};
use crate::support::{Folder, close, number};

/// Number 267 of Schittkowski. Long steps lead from its start to a local minimum of 0.015.
const THREE_DECAYS: &str = r#"
    parameters.x = { shape = [5], start = 2 }
    [[residuals]]
    for = "i in 1..12"
    observed = "exp(-i / 10) - 5 * exp(-i) + 3 * exp(-0.4 * i)"
    predicted = "x[2] * exp(-x[0] * i / 10) - x[3] * exp(-x[1] * i / 10) + 3 * exp(-x[4] * i / 10)"
"#;

/// The start is where the constraint's gradient vanishes.
const ELLIPSE: &str = r#"
    parameters.x = { shape = [2] }
    residuals = [{ expr = "x[0]" }, { expr = "x[1]" }]
    constraints = [{ expr = "x[0]^2 + 4 * x[1]^2 == 4" }]
"#;

#[derive(Default)]
struct Keeper {
    snapshots: Vec<Snapshot>,
    restarts: usize,
}

impl Observer for Keeper {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        self.restarts += usize::from(iterate.step == StepKind::Restart);
        Control::Continue
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        self.snapshots.push(state());
    }
}

/// Debug text shows every bit of a float.
fn text(mut solution: Solution) -> String {
    solution.timings = Timings::default();
    format!("{solution:?}")
}

#[test]
fn terms_that_start_alike_are_told_apart() {
    let text = r#"
        parameters.x = { shape = [4], start = 1 }
        [[residuals]]
        for = "t in 0..20"
        observed = "3 * exp(-0.2 * t) + 2 * exp(-1.5 * t)"
        predicted = "x[0] * exp(-x[1] * t) + x[2] * exp(-x[3] * t)"
    "#;
    assert!(number(&converges_to(&Folder::with_model(text), &[], 0.0)["sum_of_squares"]) < 1e-20);
}

#[test]
fn the_top_of_a_constraint_is_no_minimum() {
    let folder = model(
        "shape = [2], start = [0, 1]",
        &["x[0] + x[1] - x[1]", "2 * x[1]"],
        &["x[0]^2 + x[1]^2 == 1"],
    );
    close(
        number(&converges_to(&folder, &[], 0.0)["sum_of_squares"]),
        1.0,
        1e-9,
    );
}

#[test]
fn a_saddle_is_left_however_it_was_reached() {
    let least = |folder: Folder| number(&converges_to(&folder, &[], 0.0)["sum_of_squares"]);
    let valley = ["x[0]", "x[1]", "(x[0] - x[1])^2 - 1"];
    close(
        least(model("shape = [2], start = 1", &valley, &[])),
        7.0 / 16.0,
        1e-9,
    );
    // The second constraint holds at the saddle with a multiplier of zero.
    let (rows, wedge) = (["x[0]", "x[1] - 1"], ["x[1] <= x[0]^2", "x[0] >= 0"]);
    close(least(model("shape = [2]", &rows, &wedge)), 0.75, 1e-9);
    let product = ["x[0] * x[1] + 1", "0.1 * x[0]", "0.1 * x[1]"];
    close(
        least(model(
            "shape = [2], start = 1, lower = [0, -9]",
            &product,
            &[],
        )),
        0.0199,
        1e-9,
    );
}

#[test]
fn a_start_without_a_slope_is_left() {
    let distance = ["sqrt(x[0]^2 + x[1]^2) - 5", "x[0] - 3", "x[1] - 4"];
    converges_to(&model("shape = [2]", &distance, &[]), &[3.0, 4.0], 1e-9);
    let roots = model(
        "shape = [2], lower = 0",
        &["x[0]", "x[1]"],
        &["sqrt(x[0]) + sqrt(x[1]) >= 3"],
    );
    converges_to(&roots, &[2.25, 2.25], 1e-6);
}

/// `curve` of the parameters x, fitted to itself at `truth`, for t from 1 to 7 times `unit`.
fn recovers(curve: &str, unit: f64, truth: [f64; 2]) {
    let observed = (curve.replace("x[0]", &format!("{:e}", truth[0])))
        .replace("x[1]", &format!("{:e}", truth[1]));
    let text = format!(
        r#"
        parameters.x = {{ shape = [2], start = 1, lower = 0 }}
        residuals = [{{ for = "i in 1..8", observed = "{observed}", predicted = "{curve}" }}]
        "#
    );
    let folder = Folder::with_model(&text.replace("<t>", &format!("(i * {unit:e})")));
    let summary = converges_to(&folder, &[], 0.0);
    for (j, truth) in truth.into_iter().enumerate() {
        close(number(&summary["parameters"]["x"][j]) / truth, 1.0, 1e-6);
    }
}

#[test]
fn a_parameter_that_has_lost_its_effect_is_brought_back() {
    recovers("x[0] * (1 - exp(-<t> / x[1]))", 1e-6, [3.0, 2.5e-6]);
    recovers("1000 * sqrt(x[0]^2 + (x[1] * <t>)^2)", 1e9, [2e-3, 1e-12]);
}

#[test]
fn a_start_on_a_plateau_is_left() {
    recovers("x[0] * exp(-x[1] * <t>)", 1e3, [3.0, 5e-4]);
    recovers("x[0] * (1 - exp(-<t> / x[1]))", 1e6, [3.0, 2.5e6]);
}

#[test]
fn the_scales_of_a_far_start_are_outlived() {
    let folder = model("shape = [1], start = 300", &["exp(x[0]) - 2"], &[]);
    converges_to(&folder, &[2f64.ln()], 1e-12);
}

#[test]
fn a_long_solve_is_repeated_cautiously() {
    let run = Folder::with_model(THREE_DECAYS).run("solve model.toml --json");
    assert!(number(&run.exits(0).json()["sum_of_squares"]) < 1e-20);
}

#[test]
fn a_limit_that_cuts_off_a_remedy_is_reported() {
    let folder = Folder::with_model(ELLIPSE);
    let whole = folder.run("solve model.toml --json").exits(0).json();
    close(number(&whole["sum_of_squares"]), 1.0, 1e-9);
    for limit in 0..whole["iterations"].as_u64().unwrap() {
        let line = format!("solve model.toml --json --max-iterations {limit}");
        let cut = folder.run(&line).json();
        let is_solved = (number(&cut["sum_of_squares"]) - 1.0).abs() < 1e-9;
        assert!(cut["status"] == "iteration_limit" || is_solved, "{cut}");
    }
}

#[test]
fn a_run_resumes_with_the_same_bits_from_any_of_its_local_solves() {
    let folders = [
        Folder::with_model(THREE_DECAYS),
        Folder::with_model(ELLIPSE),
        Folder::with_problem("hs/hs013"),
        Folder::with_problem("hs/hs027"),
    ];
    for (case, folder) in folders.iter().enumerate() {
        let model = Model::builder(folder.path("model.toml")).open().unwrap();
        let (options, mut keeper) = (Options::default(), Keeper::default());
        let calibration = model.load(&options).unwrap();
        let whole = text(calibration.solve_observed(&options, &mut keeper).unwrap());
        assert!(keeper.restarts > 0, "case {case}");
        for (iteration, snapshot) in keeper.snapshots.iter().enumerate() {
            let resumed = calibration.resume(&options, &mut Keeper::default(), Some(snapshot));
            let place = format!("case {case}, iteration {iteration}");
            assert_eq!(text(resumed.unwrap()), whole, "{place}");
        }
    }
}

#[test]
fn the_search_effort_decides_whether_a_lower_minimum_is_looked_for() {
    // With this many parameters, a long solve is not repeated by default.
    let many = format!("parameters.unused = {{ shape = [40] }}{THREE_DECAYS}");
    for (text, effort, is_repeated) in [
        (THREE_DECAYS, "auto", true),
        (THREE_DECAYS, "quick", false),
        (&many, "auto", false),
        (&many, "thorough", true),
    ] {
        let line = format!("solve model.toml --json --search-effort {effort}");
        let summary = Folder::with_model(text).run(&line).exits(0).json();
        let found = number(&summary["sum_of_squares"]) < 1e-20;
        let repeats = summary["remedies"].get("restart_long_solve").is_some();
        assert_eq!([found, repeats], [is_repeated; 2], "{effort}: {summary}");
    }
}

#[test]
fn remedies_are_disabled_by_their_names_in_any_order() {
    let folder = Folder::with_model(ELLIPSE);
    let solve = |flags: &str| folder.run(&format!("solve model.toml --json {flags}"));
    let [first, second] =
        ["cycle", "restart_infeasible"].map(|it| format!("--disable-remedy {it}"));
    for flags in [
        format!("{first} {second}"),
        format!("{second} {first} {first}"),
    ] {
        let summary = solve(&format!("--checkpoint state {flags}"))
            .exits(1)
            .json();
        assert_eq!(summary["status"], "infeasible");
    }
    solve("--disable-remedy cycles").fails(2, &[&["'cycles'"], REMEDIES].concat());
    for flags in [&first, "--search-effort quick"] {
        solve(&format!("--method classic {flags}")).fails(2, &["modern method"]);
    }
}

#[test]
fn a_robust_loss_does_not_hide_a_shallow_saddle() {
    let folder = Folder::with_model(
        r#"
        parameters = { a = {}, b = {} }
        [[residuals]]
        expr = "a + b - 2"
        loss = "huber"
        loss_scale = 100
        [[residuals]]
        expr = "a - b"
        [[residuals]]
        expr = "(a - b)^2 - 0.6"
        "#,
    );
    let summary = folder.run("solve model.toml --json").exits(0).json();
    close(number(&summary["sum_of_squares"]), 0.35, 1e-9);
}
