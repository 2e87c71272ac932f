//! Checks the KKT conditions once the predicted reduction or the trust region is negligible.

use enlsip_core::Status;

use super::certificate::{examine, is_feasible};
use super::current::Current;
use super::merit::{CLEARLY, Merit, Prediction, Trial};
use super::state::{Arrival, State};
use super::stopping::is_tiny;
use super::termination::{SMALL_REDUCTION, Termination};
use crate::kkt::PENALTY;
use crate::parallel::remedies::Remedy;
use crate::qp::Step;

/// While ρv² is less than this many times f, the objective may be what keeps the constraints violated.
const YIELDING: f64 = 1e4;
/// A change of this share of f shows in the digits that users compare.
const VISIBLE: f64 = 1e-9;
/// An actual reduction within this share of the predicted one is real, and no rounding error.
const AS_PREDICTED: f64 = 0.25;

/// Ends the local solve without a trial, if the step is too short for one to show anything and the
/// certificate holds.
pub(super) fn certify_tiny_step(current: &Current<'_>, step: &Step) -> Option<Termination> {
    is_tiny(&current.point, step)
        .then(|| examine(current, &current.point, &step.multipliers))?
        .if_converged()
}

/// The model predicts no reduction. Ends the local solve if the trial and the certificate agree.
pub(super) fn confirm(
    state: &mut State<'_>,
    step: &Step,
    prediction: &Prediction,
    trial: &Trial,
    arrival: Arrival,
) -> Option<Termination> {
    if trial.is_blocked {
        return None;
    }
    let (objective, actual) = (state.current.point.objective(), trial.actual_reduction);
    let negligible = SMALL_REDUCTION * objective + prediction.noise;
    if !is_feasible(&state.current, &state.current.point) {
        let is_least =
            actual <= CLEARLY * (negligible + SMALL_REDUCTION * prediction.base_penalty());
        return is_least.then(|| confirm_infeasible(state, step))?;
    }
    // On a plateau, the trial can show a slope that the model does not.
    let is_as_predicted = (actual / prediction.reduction - 1.0).abs() < AS_PREDICTED
        && actual > CLEARLY * SMALL_REDUCTION * objective;
    if is_as_predicted || actual > CLEARLY * (negligible + prediction.base_penalty()) {
        return None;
    }
    // Only the current point has a subgradient, by which to tell what a kink holds.
    let is_on_kink = (state.current.point.subgradient.as_ref())
        .is_some_and(|it| !it.additions.is_empty() || !it.held.is_empty());
    // A start that is a solution already stays as it is, even in its undetermined parameters. So does
    // a solution from which coarse rounding would let the last step lead visibly uphill.
    let rise = trial.point.objective() - objective;
    let rises_by_rounding =
        VISIBLE * objective < rise && rise <= CLEARLY * prediction.objective_noise;
    if (state.progress.iterations() == 0 || rises_by_rounding)
        && let Some(end) = examine_afresh(state, &step.multipliers).if_converged()
    {
        return Some(end);
    }
    if actual >= -CLEARLY * prediction.noise
        && !is_on_kink
        && let Some(end) = examine(&state.current, &trial.point, &step.multipliers).if_converged()
    {
        state.current.point = trial.point.clone();
        state.progress.count_iteration();
        state.arrival = Some(arrival);
        return Some(end);
    }
    state.progress.count_refused_certificate();
    examine_afresh(state, &step.multipliers).if_converged()
}

/// The violation is at a local minimum. Nearly dependent constraints can yield to the objective
/// there although they could all be met, so they are first made heavier.
fn confirm_infeasible(state: &mut State<'_>, step: &Step) -> Option<Termination> {
    let current = &mut state.current;
    let end = examine(current, &current.point, &vec![0.0; step.y.len()]);
    let yields = PENALTY * step.violation.powi(2) < YIELDING * current.point.objective();
    if !yields {
        return Some(end.with_status(Status::Infeasible));
    }
    let remedies = &current.problem.remedies;
    match remedies.attempt(Remedy::HeavierConstraints, || {
        current.make_constraints_heavier()
    }) {
        Some(()) => {
            state.merit = Merit::default();
            None
        }
        None => Some(end.with_status(Status::Stalled)),
    }
}

/// No step is left to try. The point may pass the certificate all the same, as where derivatives
/// are noisy.
pub(super) fn certify_or_stall(state: &mut State<'_>) -> Termination {
    let multipliers = state.hessian.multipliers().to_vec();
    examine_afresh(state, &multipliers)
}

/// Checks the current point with these `multipliers`, and if they fail with first-order ones.
/// Where a constraint's gradient vanishes at the solution, Newton's multipliers lag behind it.
fn examine_afresh(state: &mut State<'_>, multipliers: &[f64]) -> Termination {
    let State { current, steps, .. } = state;
    let end = examine(current, &current.point, multipliers);
    if end.status == Status::Converged || !end.is_feasible || multipliers.is_empty() {
        return end;
    }
    let again = current
        .problem
        .remedies
        .attempt(Remedy::FreshMultipliers, || {
            let multipliers = steps.first_order_multipliers(current)?;
            examine(current, &current.point, &multipliers).if_converged()
        });
    again.unwrap_or(end)
}
