//! The search for a minimum: local solves from one start after another, and then the solution.

use enlsip_core::{Observer, Solution, Status, StepKind};

use super::iteration::minimise;
use super::restarts::{account_for_limit, next_restart, restart_from};
use super::review::review;
use super::state::State;
use super::termination::{Termination, choose};

/// Runs local solves until no more is called for. It returns sooner, without a termination, on
/// reaching the iteration `pause`; another call goes on from there as if nothing had happened.
pub(super) fn search<'a>(
    mut state: State<'a>,
    given: &[f64],
    observer: &mut dyn Observer,
    pause: usize,
) -> (State<'a>, Option<Termination>) {
    let (problem, options) = (state.current.problem, state.options);
    while let Some(latest) = minimise(&mut state, observer, pause) {
        let start = &state.starts.point(given, problem.bounds, options);
        let latest = review(&mut state, latest);
        state.current.stop_projecting();
        let best = match state.history.take_best() {
            Some(earlier) => choose(problem, start, earlier, latest.clone()),
            None => latest.clone(),
        };
        let end = match next_restart(&mut state, &latest, &best, start) {
            Some(restart) if state.has_steps_left() => {
                state = restart_from(state, restart, best);
                continue;
            }
            restart => account_for_limit(best, &latest, restart),
        };
        let best = state.starts.best_with(problem, given, end);
        if !state.starts.has_next(&best, problem.bounds, options) {
            return (state, Some(best));
        }
        state = from_next_start(&state, given, best);
    }
    (state, None)
}

fn from_next_start<'a>(last: &State<'a>, given: &[f64], best: Termination) -> State<'a> {
    let (problem, progress) = (last.current.problem, last.progress.restarted());
    let starts = last.starts.next(best, progress.iterations());
    let x = starts.point(given, problem.bounds, last.options);
    State {
        progress,
        starts,
        ..State::new(problem, last.options, x, StepKind::Restart)
    }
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
    solution.on_kinks = end.on_kinks;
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
