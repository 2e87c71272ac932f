//! First-order estimates of the multipliers, for a method that has no subproblem of this kind.

use super::model::{Model, QR_REGULARISATIONS, Scales};
use super::subproblem::Subproblem;
use super::working_set::{Side, WorkingSet};
use crate::Problem;
use crate::kkt::Systems;
use crate::linearise::Point;
use crate::problem::vector::combine;

/// Multipliers of the right signs that balance the gradient at `point` as well as any do, for the
/// constraints and for the bounds. They are those of a heavily damped step.
pub(crate) fn first_order_multipliers(
    problem: &Problem<'_>,
    point: &Point,
) -> Option<(Vec<f64>, Vec<f64>)> {
    let bounds = problem.bounds;
    let variables = combine(
        &Scales::by_size(point).variables,
        &point.fit.norms,
        f64::max,
    );
    let units: Vec<f64> = (variables.iter().enumerate())
        .map(|(j, scale)| if bounds.is_fixed(j) { 0.0 } else { 1.0 / scale })
        .collect();
    let weight = |length: f64| Some(1.0 / length).filter(|it| it.is_finite());
    let lengths = point.jacobian.row_lengths(&units).into_iter();
    let scales = Scales {
        variables,
        rows: lengths.map(|it| weight(it).unwrap_or(1.0)).collect(),
    };

    let model = Model::new(problem, point, &scales, bounds, QR_REGULARISATIONS[0]);
    let working_set = WorkingSet::at(point, bounds, problem.constraints.equalities());
    let mut system = Systems::default();
    let mut subproblem = Subproblem::new(&model, working_set, system.for_pass(&point.fit));
    let candidate = subproblem.solve(1.0, f64::INFINITY).ok()??;
    let of_bound = |(j, &side): (usize, &Side)| match side {
        Side::Free => 0.0,
        _ => candidate.reduced_gradient[j] * scales.variables[j],
    };
    let sides = subproblem.working_set.sides.iter();
    Some((
        combine(&candidate.y, &scales.rows, |y, weight| y * weight),
        sides.enumerate().map(of_bound).collect(),
    ))
}
