//! A whole solve: one search, or one for each independent part.

use std::time::Instant;

use enlsip_core::{Observer, Snapshot, Solution, StepKind};

use super::options::Options;
use super::parts::solve_by_parts;
use super::search::{conclude, search};
use super::state::State;
use crate::{Error, Factorisation, Problem};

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
