//! A second look at the end of a local solve, where the certificate's tolerances cannot decide:
//! whether tiny residuals are rounding error, and whether a tiny violation is a real conflict.

use enlsip_core::Status;

use super::certificate::{ZERO_RESIDUAL, has_zero_residual};
use super::state::State;
use super::termination::Termination;
use crate::problem::vector::{combine, norm_of};
use crate::qp;

/// Residuals that are linear over this many Gauss-Newton steps would vanish after one, but for rounding.
const REACH: f64 = 1000.0;
/// They count as linear if the model then predicts f to this share.
const AS_PREDICTED: f64 = 0.1;
/// A violation of this share of a constraint's present terms is no error of convergence.
const GROSS: f64 = 1e-6;
/// Constraints conflict if a step that aims only at meeting them leaves this share of the violation.
const UNREMOVED: f64 = 0.1;

/// `end`, with another status if a closer look calls for one.
pub(super) fn review(state: &mut State<'_>, mut end: Termination) -> Termination {
    if !matches!(end.status, Status::Converged | Status::Stalled) || !end.is_feasible {
        return end;
    }
    let may_be_rounding =
        end.status == Status::Stalled && has_zero_residual(&state.current, &state.current.point);
    if has_conflict(state) {
        end = state.examine().with_status(Status::Infeasible);
        end.is_feasible = false;
    } else if may_be_rounding && is_linear_far_beyond_the_step(state) {
        let mut here = state.examine();
        if let Some(certificate) = here.certificate.as_mut().filter(|_| here.is_feasible) {
            *certificate = Default::default();
            certificate.feasibility =
                (state.current.problem).max_violation(&here.x, &here.constraints);
            certificate.zero_residual = true;
            here.multipliers.fill(0.0);
            here.bound_multipliers.fill(0.0);
            end = here.with_status(Status::Converged);
        }
    }
    end
}

/// If so, steps have failed by rounding alone. The certificate cannot see the rounding of terms that
/// do not vary with the parameters, such as the 1 in exp(x) − 1.
fn is_linear_far_beyond_the_step(state: &mut State<'_>) -> bool {
    let State { current, steps, .. } = state;
    let Some(step) = steps.with_damping(current, &current.point, &current.working_set, 0.0) else {
        return false;
    };
    let moves = combine(&step.d, current.scaling.variables(), |d, scale| d / scale);
    let mut far = combine(&current.point.x, &moves, |x, change| x + REACH * change);
    current.bounds.clip(&mut far);
    let predicted = REACH * (2.0 * step.slope + REACH * step.gauss_newton_curvature);
    let actual = current.problem.sum_of_squares(&far) - current.point.fit.sum_of_squares;
    (actual - predicted).abs() <= AS_PREDICTED * predicted
}

/// Whether constraints that the certificate excuses by their past size cannot all hold, as with
/// a ≥ 3·10⁻⁹ and a ≤ 10⁻⁹ from the start a = 1.
fn has_conflict(state: &mut State<'_>) -> bool {
    let State { current, steps, .. } = state;
    let (problem, point) = (current.problem, &current.point);
    let past = current.scaling.largest_sizes();
    let violations = problem.violations(point.constraints.iter().copied());
    let is_gross = |&(row, violation): &(usize, f64)| {
        let least = (GROSS * point.constraint_sizes[row]).max(ZERO_RESIDUAL * past[row].min(1.0));
        violation.abs() > least && !point.jacobian.range(row).is_empty()
    };
    let gross: Vec<usize> = (violations.enumerate().filter(is_gross).map(|it| it.0)).collect();
    if gross.is_empty() {
        return false;
    }
    let mut model = steps.model(current, point);
    model.gradient.fill(0.0);
    let size = |values: &[f64]| {
        let violations: Vec<f64> = problem.violations(values.iter().copied()).collect();
        norm_of(gross.iter().map(|&row| violations[row]))
    };
    let step = qp::with_damping(&model, &current.working_set, 0.0, steps.system(&model));
    let is_linear = || {
        let mut weights = vec![0.0; point.constraints.len()];
        gross.iter().for_each(|&row| weights[row] = 1.0);
        let curvature = problem.constraints.curvature(&point.x, &weights);
        curvature.is_some_and(|it| it.is_empty())
    };
    // Near a cusp the linearised constraints all but conflict, although the true ones do not.
    let is_far_off =
        |&row: &usize| point.constraints[row].abs() > UNREMOVED * point.constraint_sizes[row];
    step.is_some_and(|it| size(&it.linearised) > UNREMOVED * size(&model.values))
        && (gross.iter().any(is_far_off) || is_linear())
}
