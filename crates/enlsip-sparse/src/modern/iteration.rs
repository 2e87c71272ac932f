//! The loop of one local solve.

use enlsip_core::{Iterate, Observer, Status};

use super::certificate::is_exact;
use super::confirmation::{certify_or_stall, certify_tiny_step, confirm};
use super::merit::{Prediction, Trial};
use super::region::{ACCEPTABLE, GOOD, POOR};
use super::state::{Arrival, State};
use super::stopping::may_stop;
use super::termination::Termination;
use super::vanishing::{Departure, follow_vanishing_gradients};
use crate::qp::{NoStep, Step};

/// What came of one attempt at a step.
enum Outcome {
    /// The state has moved to a new point.
    Accepted,
    /// The radius or the model has changed, and the next attempt starts from the same point.
    Rejected,
    /// The subproblem found no working set.
    Unsettled,
    /// No step is left to try.
    Stalled,
    Finished(Termination),
}

/// Takes steps until there is a reason to stop; `None` if it reaches the iteration `pause` first.
pub(super) fn minimise(
    state: &mut State<'_>,
    observer: &mut dyn Observer,
    pause: usize,
) -> Option<Termination> {
    while state.progress.iterations() < pause {
        if let Some(end) = report_and_check_limits(state, observer) {
            return Some(end);
        }
        if let Some(barrier) = state.barrier.take() {
            state.follow_barrier(barrier);
            continue;
        }
        let departure = Departure::of(&state.current);
        let end = match attempt(state) {
            Outcome::Accepted => follow_vanishing_gradients(state, &departure),
            Outcome::Rejected => None,
            Outcome::Unsettled => {
                state.begin_barrier();
                None
            }
            Outcome::Stalled => Some(certify_or_stall(state))
                .filter(|end| end.status == Status::Converged || !state.renew_scales(true)),
            Outcome::Finished(end) => Some(end),
        };
        if let Some(end) = end {
            report(state, observer);
            return Some((state.progress).best_if_stalled(&state.current, &state.hessian, end));
        }
    }
    None
}

/// Computes a step, evaluates it, and accepts or rejects it.
fn attempt(state: &mut State<'_>) -> Outcome {
    let mut step = match state.compute_step() {
        Ok(step) => step,
        Err(NoStep::Unsettled) => return Outcome::Unsettled,
        Err(NoStep::Failed) => return Outcome::Stalled,
    };
    if state.take_watchdog_steps(&step) {
        return Outcome::Accepted;
    }
    if state.current.solve_derived(&mut step.x).is_none() {
        state.current.release_derived();
        return Outcome::Rejected;
    }
    state.hessian.set_multipliers(&step);
    let arrival = Arrival::by(&step, state.hessian.kind_of(&step));
    let prediction = state.merit.predict(&state.current, &step);
    let may_stop = may_stop(&state.current, &step, &prediction);
    if may_stop && state.steps.begin_following_kinks(state.current.problem) {
        return Outcome::Rejected;
    }
    if may_stop && let Some(end) = certify_tiny_step(&state.current, &step) {
        return Outcome::Finished(end);
    }

    let mut trial = (state.steps).evaluate(&mut state.current, &state.hessian, &step, &prediction);
    if may_stop && let Some(end) = confirm(state, &step, &prediction, &trial, arrival) {
        return Outcome::Finished(end);
    }
    // Far from a minimum, steps should pass over the many small kinks of the residuals.
    let may_be_kinked = trial.ratio < POOR
        && (prediction.is_slight() || state.current.problem.constraints.has_kinks());
    if may_be_kinked && state.steps.begin_following_kinks(state.current.problem) {
        return Outcome::Rejected;
    }
    let is_blend_to_blame = state.hessian.adjust_share(&state.current, trial.ratio);
    let is_in_valley = state.watchdog.is_in_valley();
    (state.hessian).choose_next(&state.current, &step, &trial, is_in_valley);
    let is_poor = trial.ratio < GOOD && !may_stop;
    if is_poor {
        state.rescue(&step, &prediction, &mut trial);
    }
    if !is_blend_to_blame {
        (state.region).update(state.current.problem, &step, &prediction, &trial);
    }
    let outcome = accept_or_reject(state, &step, &prediction, trial, arrival);
    if is_poor && !step.is_restoring {
        state.note_poor_trial();
    }
    outcome
}

fn accept_or_reject(
    state: &mut State<'_>,
    step: &Step,
    prediction: &Prediction,
    trial: Trial,
    arrival: Arrival,
) -> Outcome {
    if state.progress.stagnates(&state.current, prediction, &trial) {
        Outcome::Stalled
    } else if trial.ratio > ACCEPTABLE {
        state.accept(step, trial.point, arrival);
        Outcome::Accepted
    } else if !state.region.has_collapsed(&state.current) {
        Outcome::Rejected
    } else if trial.is_blocked {
        Outcome::Finished(state.examine().with_status(Status::Stalled))
    } else {
        Outcome::Stalled
    }
}

/// Reports a new point and offers a checkpoint there. Ends the local solve if the observer or a
/// limit says so, or if no step is worth computing.
fn report_and_check_limits(
    state: &mut State<'_>,
    observer: &mut dyn Observer,
) -> Option<Termination> {
    if state.arrival.is_some() {
        let stop = report(state, observer);
        observer.checkpoint(&|| state.save());
        if let Some(status) = stop {
            return Some(state.end_at_best(status));
        }
    }
    if !state.current.point.is_computable() || is_exact(&state.current) {
        Some(state.examine())
    } else if !state.has_steps_left() {
        Some(state.end_at_best(Status::IterationLimit))
    } else if state.gives_up() {
        Some(state.end_at_best(Status::Stalled))
    } else {
        None
    }
}

/// Shows the point to the observer, unless it has seen it. Returns the status if it asks to stop.
fn report(state: &mut State<'_>, observer: &mut dyn Observer) -> Option<Status> {
    let arrival = state.arrival.take()?;
    let (problem, point) = (state.current.problem, &state.current.point);
    let working_set = state.current.working_set.numbers(problem.bounds);
    let mut iterate = Iterate::default();
    iterate.iteration = state.progress.iterations();
    iterate.x = &point.x;
    iterate.sum_of_squares = point.fit.sum_of_squares;
    iterate.max_violation = problem.max_violation(&point.x, &point.constraints);
    iterate.working_set = &working_set;
    iterate.step = arrival.kind;
    iterate.step_length = arrival.length;
    iterate.damping = arrival.damping;
    iterate.evaluations = *problem.ledger.evaluations.borrow();
    observer.iterate(&iterate).status()
}
