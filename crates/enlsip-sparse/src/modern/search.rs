//! The search for a minimum: local solves from one start after another, and then the solution.

use enlsip_core::{Observer, Solution, Status};

use super::iteration::minimise;
use super::restarts::{account_for_limit, next_restart, restart_from};
use super::state::State;
use super::termination::{Termination, choose};

/// Runs local solves until no more is called for. It returns sooner, without a termination, on
/// reaching the iteration `pause`; another call goes on from there as if nothing had happened.
pub(super) fn search<'a>(
    mut state: State<'a>,
    start: &[f64],
    observer: &mut dyn Observer,
    pause: usize,
) -> (State<'a>, Option<Termination>) {
    while let Some(latest) = minimise(&mut state, observer, pause) {
        let best = match state.history.take_best() {
            Some(earlier) => choose(state.current.problem, start, earlier, latest.clone()),
            None => latest.clone(),
        };
        let may_go_on = state.progress.iterations() < state.options.max_iterations;
        match next_restart(&mut state, &latest, &best, start) {
            Some(restart) if may_go_on => state = restart_from(state, restart, best),
            restart => {
                let end = account_for_limit(&state, best, &latest, restart);
                return (state, Some(end));
            }
        }
    }
    (state, None)
}

/// The solution of a search that has come to its `end`, without its timings.
pub(super) fn conclude(state: State<'_>, end: Termination) -> Solution {
    let problem = state.current.problem;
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
    solution.iterations = state.progress.iterations();
    if state.options.standard_errors && solution.status == Status::Converged {
        solution.uncertainty = state.steps.uncertainty(state.current, &solution);
    }
    solution.evaluations = *problem.ledger.evaluations.borrow();
    solution.work = *problem.ledger.work.borrow();
    solution.remedies = problem.remedies.counts();
    solution
}
