//! The way off a saddle point, which first derivatives cannot tell from a minimum. A fit ends on
//! one when two terms of a model start alike and therefore stay alike.

use super::current::Current;

use super::perturbation::PERTURBATION;
use super::state::State;
use super::termination::Termination;
use crate::Order;
use crate::problem::vector::{combine, dot, norm};
use crate::qp::{Member, Side};

/// Scaled curvature must be this far below zero to show a saddle point. Along a direction that the
/// data leave undetermined, it is of the order of the gradient that remains.
const NEGATIVE: f64 = 1e-5;
/// A multiplier below this share of ‖r‖ counts as zero, as does a change of slack below this share
/// of a move.
const ZERO: f64 = 1e-8;
/// The conjugate-gradient steps of a long search.
const LONG_SEARCH: usize = 30;
/// Those of a short search. One step already finds a saddle point that equal columns of J cause.
const SHORT_SEARCH: usize = 2;
/// The move off a saddle point is at least this share of ‖r‖ long.
const LEAST_MOVE: f64 = 10.0 * PERTURBATION;

/// A point below `end`, if the Lagrangian has negative curvature along the constraints whose
/// multipliers are not zero.
pub(super) fn leave_saddle(state: &mut State<'_>, end: &Termination) -> Option<Vec<f64>> {
    let State {
        options,
        current,
        steps,
        hessian,
        ..
    } = state;
    let weak = weakly_active(current, end);
    if !current.problem.has_curvature || (steps.was_convex() && weak.is_empty()) {
        return None;
    }
    if current.point.fit.curvature.is_none() && !current.problem.is_linear {
        steps.repeat_pass(current, Order::Curvature);
    }
    hessian.make_exact();
    let point = &current.point;
    let mut set = current.working_set.clone();
    weak.iter().for_each(|&member| set.remove(member));
    let mut model = steps.model(current, point);
    for &j in &end.on_kinks {
        (set.sides[j], model.lower[j]) = (Side::Lower, 0.0);
    }
    model.second_order = hessian.second_order(current);
    let iterations = match options
        .search_effort
        .searches_long_for_saddles(current.problem)
    {
        true => LONG_SEARCH,
        false => SHORT_SEARCH,
    };
    let direction = steps.negative_curvature(&model, &set, NEGATIVE, iterations)?;

    let length = (LEAST_MOVE * point.residual()).max(PERTURBATION * current.scaling.norm(&point.x));
    let inwards: f64 = weak.iter().map(|&it| model.slack(it, &direction)).sum();
    let sense = match inwards.abs() > ZERO * norm(&direction) {
        true => inwards,
        false => -dot(&model.gradient, &direction),
    };
    let multiple = (length / norm(&direction)).copysign(sense);
    let moves = combine(&direction, current.scaling.variables(), |d, scale| {
        d / scale
    });
    Some(combine(&point.x, &moves, |x, change| x + multiple * change))
}

/// The members of the working set whose multipliers are zero, so that leaving them costs nothing.
fn weakly_active(current: &Current<'_>, end: &Termination) -> Vec<Member> {
    let multiplier = |member| match member {
        Member::Bound(j, _) => end.bound_multipliers[j] / current.scaling.variables()[j],
        Member::Row(row) => end.multipliers[row] / current.scaling.rows()[row],
    };
    let equalities = current.problem.constraints.equalities();
    (current.working_set.removable(&current.bounds, equalities))
        .filter(|&member| multiplier(member).abs() <= ZERO * current.point.residual())
        .collect()
}
