//! Decides whether another local solve follows one that failed or may have missed a lower minimum.

use enlsip_core::{Status, StepKind};

use super::perturbation::{perturb, perturb_gently};
use super::plateau::{faded_parameters, leave_plateau};
use super::saddle::leave_saddle;
use super::state::State;
use super::termination::{Termination, is_better};
use crate::parallel::remedies::Remedy;

/// Newton's method needs fewer steps than this within a basin, so a longer solve may have left it.
const LONG_SOLVE: usize = 12;
/// If an earlier point had this much less violation, the method itself has left the constraints.
const MUCH_NEARER: f64 = 0.9;

/// How a further local solve begins.
pub(super) enum Restart {
    /// From a point near the last termination.
    Nearby(Vec<f64>),
    /// From a point that shows the last termination to be no minimum.
    Downhill(Vec<f64>),
    /// From the start again, with short steps.
    Cautious(Vec<f64>),
}

/// The next local solve, if the `latest` termination or the `best` of all calls for one.
pub(super) fn next_restart(
    state: &mut State<'_>,
    latest: &Termination,
    best: &Termination,
    start: &[f64],
) -> Option<Restart> {
    let was_stopped = matches!(
        latest.status,
        Status::Interrupted | Status::TimeLimit | Status::IterationLimit
    );
    if was_stopped || !state.history.allows_restart() {
        return None;
    }
    // A later solve that is not the best has come back to a point whose remedy has been tried.
    if (state.history.is_first_solve() || latest.x == best.x)
        && let Some(restart) = restart_near(state, latest, start)
    {
        return Some(restart);
    }
    let is_due = state.history.allows_caution() && may_have_left_basin(state, latest, best);
    is_due.then(|| Restart::Cautious(start.to_vec()))
}

/// A point near `end` from which another local solve may get further.
fn restart_near(state: &mut State<'_>, end: &Termination, start: &[f64]) -> Option<Restart> {
    let (current, problem) = (&state.current, state.current.problem);
    let was_nearer =
        (state.progress.best()).is_some_and(|it| is_better(problem, it, end, MUCH_NEARER));
    let remedies = &problem.remedies;
    let x = match end.status {
        // A cautious solve is the better remedy for having left the constraints.
        Status::Infeasible if was_nearer && state.history.allows_caution() => None,
        // The violation may have a saddle point, or a local minimum, where a constraint is flat.
        Status::Infeasible => remedies.attempt(Remedy::RestartInfeasible, || {
            perturb(current, &end.x, |_| true)
        }),
        // If only a derivative is undefined, as for a distance of 0, every parameter moves. If a
        // value is, only those on a bound do, because a formula's domain often ends there.
        Status::NotComputable => remedies.attempt(Remedy::RestartNotComputable, || {
            let (lower, upper) = (current.bounds.lower(), current.bounds.upper());
            match current.point.has_values() {
                true => perturb_gently(current),
                false => perturb(current, &end.x, |j| {
                    end.x[j] <= lower[j] || end.x[j] >= upper[j]
                }),
            }
        }),
        Status::Converged if end.leaves_residuals() => return restart_below(state, end, start),
        _ => None,
    };
    x.map(Restart::Nearby)
}

/// A way on from a stationary point that is on a plateau, or is a saddle point.
fn restart_below(state: &mut State<'_>, end: &Termination, start: &[f64]) -> Option<Restart> {
    let (current, history) = (&state.current, &state.history);
    let remedies = &current.problem.remedies;
    if state.options.search_effort.probes_plateaus(current.problem)
        && let Some(x) = remedies.attempt(Remedy::RestartPlateau, || {
            leave_plateau(current, end, start)
        })
    {
        return Some(Restart::Downhill(x));
    }
    // A parameter that never had any effect may sit on a saddle point by symmetry, unless
    // the residuals are linear in it.
    let is_suspect = |j: usize| {
        let is_flat = !current.problem.is_linear || current.point.fit.norms[j] == 0.0;
        history.is_first_solve() && !history.has_acted(j) && is_flat
    };
    let perturbed =
        perturb(current, &end.x, is_suspect).filter(|_| remedies.allow(Remedy::RestartSymmetry));
    match remedies.attempt(Remedy::RestartSaddle, || leave_saddle(state, end)) {
        Some(x) => Some(Restart::Downhill(perturbed.unwrap_or(x))),
        None => perturbed.map(Restart::Nearby),
    }
}

/// Whether the first long steps may have left the basin of the start: for a plateau, for a valley
/// that runs off to infinity, or for a place from which the constraints cannot be reached.
fn may_have_left_basin(state: &State<'_>, latest: &Termination, best: &Termination) -> bool {
    let (problem, effort) = (state.current.problem, state.options.search_effort);
    let was_long = || {
        // One step can carry a kink past all readings, where it has no slope to come back by.
        (state.starts.taken(state.progress.iterations()) >= LONG_SOLVE || problem.has_kinks)
            && best.leaves_residuals()
            && effort.repeats_long_solves(problem)
    };
    let is_on_plateau = || {
        latest.status == Status::Converged
            && latest.leaves_residuals()
            && effort.probes_plateaus(problem)
            && !faded_parameters(&state.current).is_empty()
    };
    match best.status {
        Status::Stalled | Status::Infeasible => problem.remedies.allow(Remedy::RestartCautious),
        Status::Converged => {
            (is_on_plateau() && problem.remedies.allow(Remedy::RestartCautious))
                || (was_long() && problem.remedies.allow(Remedy::RestartLongSolve))
        }
        _ => false,
    }
}

/// The state of the local solve that follows `last`. `best` is the termination to report so far.
pub(super) fn restart_from<'a>(last: State<'a>, restart: Restart, best: Termination) -> State<'a> {
    let is_cautious = matches!(restart, Restart::Cautious(_));
    let (Restart::Nearby(x) | Restart::Downhill(x) | Restart::Cautious(x)) = restart;
    let mut next = State::new(last.current.problem, last.options, x, StepKind::Restart);
    next.progress = last.progress.restarted();
    next.starts = last.starts;
    next.history.follow(&last.history, best, is_cautious);
    if is_cautious {
        next.current.scaling.make_cautious(&next.current.point);
        next.region.begin_cautiously(&next.current);
    }
    if next.history.was_cautious() {
        next.region.grow_cautiously();
    }
    next
}

/// `best`, with the status `iteration_limit` if that limit has cut off a remedy for it: either the
/// `latest` local solve, or one that is `due`.
pub(super) fn account_for_limit(
    best: Termination,
    latest: &Termination,
    due: Option<Restart>,
) -> Termination {
    let has_failed = best.status != Status::Converged;
    let is_cut_off = match due {
        Some(restart) => has_failed || matches!(restart, Restart::Downhill(_)),
        None => has_failed && latest.status == Status::IterationLimit,
    };
    match is_cut_off && best.status != Status::NotComputable {
        true => best.with_status(Status::IterationLimit),
        false => best,
    }
}
