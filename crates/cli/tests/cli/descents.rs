//! Runs of the modern method that take more than one descent.

use enlsip::model::Model;
use enlsip::{Control, Iterate, Observer, Options, Snapshot, Solution, StepKind, Timings};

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
fn a_long_descent_gets_a_second_opinion() {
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
fn a_run_resumes_with_the_same_bits_from_any_of_its_descents() {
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
