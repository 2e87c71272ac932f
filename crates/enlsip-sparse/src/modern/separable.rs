//! Variable projection (Golub and Pereyra 1973), for residuals that are linear in some parameters.
//!
//! Such a parameter may have to change by orders of magnitude to make up for a small change in
//! another, as a does in a·exp(b·year). No straight step follows that valley far. So the linear
//! parameters leave the trust region, and are solved for afresh at each trial point. The method then
//! works on a function of the other parameters alone, which has no such valley.

use enlsip_core::Bounds;

use super::current::Current;
use crate::kkt::Systems;
use crate::linearise::{Point, Reduction};
use crate::qp::{self, Model, Scales, WorkingSet};
use crate::{Order, Problem};

/// A projection takes a second pass, which does not pay unless one parameter in this many is linear.
const RAREST: usize = 10;
/// A trial whose f is this many times the current one would leave the linear parameters as small
/// differences of huge numbers. They are then solved for from zero.
const FAR: f64 = 1e6;

/// Parameters in which the residuals are linear all at once, and which no constraint has. There are
/// none if too few are linear, or if the second derivatives do not show them.
pub(super) fn linear_parameters(problem: &Problem<'_>, x: &[f64]) -> Vec<usize> {
    if !problem.has_curvature || problem.is_linear || problem.has_kinks {
        return Vec::new();
    }
    let is_free = |j: usize| problem.fitted_parameters()[j] && !problem.bounds.is_fixed(j);
    let mut is_open: Vec<bool> = (0..x.len()).map(is_free).collect();
    for &j in problem.constraints.pattern().columns() {
        is_open[j as usize] = false;
    }
    let mut partners = vec![Vec::new(); x.len()];
    for [i, j] in problem.curved_pairs(x) {
        is_open[i] &= i != j;
        partners[i].push(j);
        partners[j].push(i);
    }
    // Of two parameters that multiply each other only one can be taken. Those with few partners
    // come first, because they rule out few others.
    let mut linear: Vec<usize> = (0..x.len()).collect();
    linear.sort_by_key(|&j| partners[j].len());
    linear.retain(|&j| {
        let is_taken = is_open[j];
        if is_taken {
            partners[j].iter().for_each(|&other| is_open[other] = false);
        }
        is_taken
    });
    if RAREST * linear.len() < x.len() {
        linear.clear();
    }
    linear
}

/// `x`, but with the best values of the linear parameters.
pub(super) fn project(
    current: &Current<'_>,
    mut x: Vec<f64>,
    reduction: Reduction,
    regularisation: f64,
    systems: &mut Systems,
) -> Vec<f64> {
    let linearise = |x| current.problem.linearise(x, reduction, Order::Jacobian);
    let mut from = linearise(x.clone());
    if !from.is_computable() || from.objective() > FAR * current.point.objective() {
        let mut zeroed = x.clone();
        current.linear.iter().for_each(|&j| zeroed[j] = 0.0);
        current.bounds.clip(&mut zeroed);
        from = linearise(zeroed);
    }
    if from.is_computable()
        && let Some(best) = solve_linear(current, &from, regularisation, systems)
    {
        let acts = |&&j: &&usize| from.fit.norms[j] > 0.0;
        (current.linear.iter().filter(acts)).for_each(|&j| x[j] = best[j]);
    }
    x
}

/// The end of the Gauss-Newton step from `point` in which only the linear parameters move.
fn solve_linear(
    current: &Current<'_>,
    point: &Point,
    regularisation: f64,
    systems: &mut Systems,
) -> Option<Vec<f64>> {
    let (mut lower, mut upper) = (point.x.clone(), point.x.clone());
    for &j in &current.linear {
        (lower[j], upper[j]) = (current.bounds.lower()[j], current.bounds.upper()[j]);
    }
    let bounds = Bounds::new(lower, upper).ok()?;
    let scales = Scales {
        variables: point.unit_scales(&[]),
        rows: vec![0.0; point.constraints.len()],
    };
    let model = Model::new(current.problem, point, &scales, &bounds, regularisation);
    let mut set = WorkingSet::at(point, &bounds, 0);
    set.active.fill(false);
    Some(qp::with_damping(&model, &set, 0.0, systems.for_pass(&point.fit))?.x)
}
