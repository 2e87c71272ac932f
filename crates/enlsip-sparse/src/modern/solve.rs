//! A whole solve: local solves from one start after another, and then the solution.

use std::time::Instant;

use enlsip_core::{Observer, Snapshot, Solution, Status, StepKind};

use super::iteration::minimise;
use super::options::Options;
use super::restarts::{account_for_limit, next_restart, restart_from};
use super::state::State;
use super::termination::{Termination, choose};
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
    if options.factorisation == Factorisation::Qr {
        problem.triangular()?;
    }
    let mut state = match resume {
        Some(snapshot) => State::restore(problem, options, snapshot)?,
        None => State::new(problem, options, start.to_vec(), StepKind::Start),
    };
    let end = loop {
        let latest = minimise(&mut state, observer);
        let best = match state.history.take_best() {
            Some(earlier) => choose(problem, start, earlier, latest.clone()),
            None => latest.clone(),
        };
        let may_go_on = state.progress.iterations() < options.max_iterations;
        match next_restart(&mut state, &latest, &best, start) {
            Some(restart) if may_go_on => state = restart_from(state, restart, best),
            restart => break account_for_limit(&state, best, &latest, restart),
        }
    };
    let mut solution = solution_at(problem, end);
    solution.iterations = state.progress.iterations();
    if options.standard_errors && solution.status == Status::Converged {
        solution.uncertainty = state.steps.uncertainty(state.current, &solution);
    }
    solution.evaluations = *problem.ledger.evaluations.borrow();
    solution.work = *problem.ledger.work.borrow();
    solution.remedies = problem.remedies.counts();
    solution.timings = problem.timings(clock.elapsed().as_secs_f64());
    Ok(solution)
}

fn solution_at(problem: &Problem<'_>, end: Termination) -> Solution {
    let mut solution = Solution::new(end.status, end.x, end.constraints.len());
    solution.sum_of_squares = end.sum_of_squares;
    solution.max_violation = problem.max_violation(&solution.x, &end.constraints);
    solution.constraints = end.constraints;
    solution.multipliers = end.multipliers;
    solution.bound_multipliers = end.bound_multipliers;
    solution.active = (0..end.active.len())
        .filter(|&row| end.active[row])
        .collect();
    solution.certificate = end.certificate;
    solution
}
