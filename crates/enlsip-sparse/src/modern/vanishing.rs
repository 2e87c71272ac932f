//! Constraints whose gradient vanishes at the solution, such as x² + y² ≤ 0.
//!
//! Each step halves the distance to the solution and doubles the multiplier. If S uses the last
//! multiplier, a step mirrors the angle at which x nears the solution, and the certificate's error
//! stays. If S uses the multiplier extrapolated to the next point, a step removes that error.

use super::certificate::{examine, is_feasible};
use super::current::Current;
use super::hessian::Curvature;
use super::state::State;
use super::termination::Termination;
use crate::parallel::remedies::Remedy;

/// A constraint whose weight grows by this factor in a step is near a multiple root.
const VANISHING: f64 = 1.4;
/// Such a solve may end once f changes by less than this share. Much nearer to the root, the
/// rounding of x decides where the gradient points, and no certificate can be had.
const NEAR_ROOT: f64 = 1e-8;

/// What is kept of a point to compare the next one with.
pub(super) struct Departure {
    objective: f64,
    weights: Vec<f64>,
}

impl Departure {
    pub fn of(current: &Current<'_>) -> Self {
        Self {
            objective: current.point.objective(),
            weights: current.scaling.rows().to_vec(),
        }
    }
}

/// Extrapolates the multipliers of the constraints whose gradients have shrunk since `last`, or
/// ends the local solve if it is near enough to their root.
pub(super) fn follow_vanishing_gradients(
    state: &mut State<'_>,
    last: &Departure,
) -> Option<Termination> {
    let State {
        current,
        steps,
        hessian,
        ..
    } = state;
    let growth = |row: usize| (row, current.scaling.rows()[row] / last.weights[row]);
    let rows = current.working_set.rows().map(growth);
    let vanishing: Vec<(usize, f64)> = rows.filter(|&(_, growth)| growth > VANISHING).collect();
    if vanishing.is_empty()
        || hessian.curvature() != Curvature::Lagrangian
        || !is_feasible(current, &current.point)
    {
        return None;
    }
    let mut multipliers = (current.problem.remedies)
        .attempt(Remedy::ExtrapolateMultipliers, || {
            steps.first_order_multipliers(current)
        })?;
    if (current.point.objective() - last.objective).abs() <= NEAR_ROOT * last.objective
        && let Some(end) = examine(current, &current.point, &multipliers).if_converged()
    {
        return Some(end);
    }
    for (row, growth) in vanishing {
        multipliers[row] *= growth;
    }
    hessian.replace_multipliers(multipliers);
    None
}
