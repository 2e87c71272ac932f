//! When the model sees nothing left to reduce. The certificate then decides whether that is so.

use super::certificate::{ROUNDING, TINY_STEP, is_feasible};
use super::current::Current;
use super::merit::Prediction;
use super::termination::SMALL_REDUCTION;
use crate::kkt::PENALTY;
use crate::linearise::Point;
use crate::problem::vector::norm_of;
use crate::qp::{SMALL_GRADIENT, Step};

/// A small reduction is negligible only for a step shorter than this share of x. Under a large
/// residual that nothing can remove, it may otherwise be a long way in x.
const SHORT_STEP: f64 = 1e-3;
/// A step of this scaled length, relative to ‖r‖, reduces f by a thousandth of its rounding error.
const TINY_LENGTH: f64 = 1e-9;
/// The limit where passes are dear. The reduction is then rounding error, and the change in x a
/// thousandth of a standard error even with 10⁸ rows.
const TINY_LENGTH_OF_LARGE_FIT: f64 = 1e-7;
/// A step that leaves less than this share of the violation is still making the point feasible.
const UNRESTORED: f64 = 0.5;

/// Whether the model predicts no reduction of f or of a violation that matters, and not merely
/// because the radius is small.
pub(super) fn may_stop(current: &Current<'_>, step: &Step, prediction: &Prediction) -> bool {
    let is_exhausted = match step.is_restoring {
        true => is_least_violation(current, step, prediction),
        false => {
            step.wrong_sign <= SMALL_GRADIENT * current.point.residual()
                && (is_stationary(current, step, prediction) || is_tiny(&current.point, step))
        }
    };
    is_exhausted
        && (step.violation_left > UNRESTORED * step.violation
            || is_feasible(current, &current.point))
}

/// Whether the step is too short for a trial to show anything.
pub(super) fn is_tiny(point: &Point, step: &Step) -> bool {
    let is_same = |(old, new): (&f64, &f64)| (new - old).abs() <= TINY_STEP * old.abs();
    let share = match point.fit.is_summed() {
        true => TINY_LENGTH_OF_LARGE_FIT,
        false => TINY_LENGTH,
    };
    step.damping == 0.0
        && (step.length <= share * point.residual() || point.x.iter().zip(&step.x).all(is_same))
}

fn is_least_violation(current: &Current<'_>, step: &Step, prediction: &Prediction) -> bool {
    let merit = current.point.objective() + prediction.base_penalty();
    step.damping * step.length <= SMALL_GRADIENT * PENALTY * step.violation
        && prediction.reduction.abs() <= SMALL_REDUCTION * merit + prediction.noise
}

fn is_stationary(current: &Current<'_>, step: &Step, prediction: &Prediction) -> bool {
    let Current { point, scaling, .. } = current;
    // λd is the part of the gradient that the damping has left unanswered.
    let by_norms = (0..step.d.len()).map(|j| match scaling.largest_norms()[j] {
        0.0 => step.d[j],
        norm => step.d[j] * scaling.variables()[j] / norm,
    });
    let unanswered = step.damping * norm_of(by_norms);
    let rows = step.working_set.rows();
    let constraint_terms =
        rows.map(|i| step.y[i].abs() * scaling.rows()[i] * point.constraint_sizes[i]);
    let small = match step.length <= SHORT_STEP * scaling.norm(&point.x) {
        true => SMALL_REDUCTION * point.objective(),
        false => 0.0,
    };
    let negligible = small + prediction.objective_noise + ROUNDING * constraint_terms.sum::<f64>();
    unanswered <= SMALL_GRADIENT * point.residual()
        && step
            .predicted_reduction()
            .abs()
            .max(0.5 * step.curvature().abs())
            <= negligible
}
