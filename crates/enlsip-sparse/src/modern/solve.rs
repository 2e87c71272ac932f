//! A whole solve: one search, or one for each independent part.

use std::time::Instant;

use enlsip_core::{Control, Iterate, Observer, Snapshot, Solution, StepKind};

use super::iteration::minimise;
use super::options::Options;
use super::parts::solve_by_parts;
use super::search::{conclude, search};
use super::state::State;
use crate::{Error, Factorisation, Problem};

/// In a curved valley, the first steps gain little of what there is to gain.
const TRIAL_STEPS: usize = 20;

/// Solves `problem` from `start`, or goes on from the state `resume` of an earlier run.
pub fn solve(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    let clock = Instant::now();
    Error::unless_equal("start values", start.len(), problem.parameters())?;
    problem.ledger.clear();
    problem.remedies.reset(&options.disabled_remedies)?;
    let mut solution = match problem.analysis.parts() {
        Some(parts) => solve_by_parts(problem, parts, start, options, observer, resume)?,
        None => solve_as_one(problem, start, options, observer, resume)?,
    };
    solution.timings = problem.timings(clock.elapsed().as_secs_f64());
    Ok(solution)
}

/// Whether a few steps from another method's `solution` lower its sum of squares by more than `share`.
pub fn improves_on(problem: &Problem<'_>, solution: &Solution, share: f64) -> bool {
    let options = Options {
        max_iterations: TRIAL_STEPS,
        ..Options::default()
    };
    let mut state = State::new(problem, &options, solution.x.clone(), StepKind::Start);
    let end = minimise(
        &mut state,
        &mut |_: &Iterate<'_>| Control::Continue,
        usize::MAX,
    );
    end.is_some_and(|it| {
        it.is_feasible && it.sum_of_squares < (1.0 - share) * solution.sum_of_squares
    })
}

fn solve_as_one(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    if options.factorisation == Factorisation::Qr {
        problem.triangular()?;
    }
    let state = match resume {
        Some(snapshot) => State::restore(problem, options, snapshot)?,
        None => State::new(problem, options, start.to_vec(), StepKind::Start),
    };
    let (state, end) = search(state, start, observer, usize::MAX);
    Ok(conclude(state, end.expect("no search takes so many steps")))
}
