//! Ways off a point where first derivatives vanish, or fail, by an accident of symmetry.

use super::Descent;
use super::minimiser::Minimiser;
use super::model::Model;
use super::state::{Curvature, Ending};
use super::working_set::Member;
use crate::Order;
use crate::assembly::Reduction;
use crate::vector::{combine, dot, norm};

/// A parameter that has stayed below this share of the others, all scaled, has no size of its own.
const NOISE: f64 = 1e-8;
/// A nudge is this share of the parameter's largest size,
const NUDGE: f64 = 0.01;
/// times a factor that differs between parameters, to break any symmetry: multiples of the golden
/// ratio are the numbers that repeat least.
const GOLDEN: f64 = 0.618_034;
/// Scaled curvature must be this far below zero to show a saddle. Along a direction that the data
/// leave open it is of the order of the gradient that remains.
const SADDLE: f64 = 1e-5;
/// A multiplier below this share of ‖r‖, or a change in a slack below this share of a move, is none.
const IDLE: f64 = 1e-8;
/// Steps of the search for a saddle, where solves are cheap and where they are not. The first
/// already finds one that is due to equal columns of J.
const SADDLE_STEPS: (usize, usize) = (30, 2);

impl Descent<'_> {
    /// `from` with the suspect parameters moved a little downhill; `None` if none can move.
    pub(super) fn nudged(
        &self,
        from: &[f64],
        is_suspect: impl Fn(usize) -> bool,
    ) -> Option<Vec<f64>> {
        let (lower, upper) = (self.problem.bounds.lower(), self.problem.bounds.upper());
        let (mut x, scales) = (from.to_vec(), &self.state.scales);
        let reach = self.state.scaled_norm(from).max(self.point.residual());
        for j in (0..x.len()).filter(|&j| self.problem.site.analysis.is_used[j] && is_suspect(j)) {
            let size = match (scales.largest_x[j], reach / scales.variables[j]) {
                (own, scaled) if own > NOISE * scaled => own,
                (_, scaled) if scales.largest_norms[j] > 0.0 && scaled > 0.0 => scaled,
                (0.0, _) => 1.0,
                (own, _) => own,
            };
            let nudge = (NUDGE * size).min(0.25 * (upper[j] - lower[j]))
                * (1.0 + 0.5 * (GOLDEN * j as f64).fract());
            let downhill = if self.point.fit.gradient[j] > 0.0 {
                -nudge
            } else {
                nudge
            };
            let fits = (lower[j]..=upper[j]).contains(&(x[j] + downhill));
            x[j] += if fits { downhill } else { -downhill };
        }
        (x != from).then_some(x)
    }

    /// A point downhill, if the Lagrangian bends down along the constraints that exert a force.
    /// First derivatives cannot show that, as when two terms of a model start alike and so stay alike.
    pub(super) fn off_saddle(&mut self, ending: &Ending) -> Option<Vec<f64>> {
        if !self.problem.has_curvature {
            return None;
        }
        if self.point.fit.curvature.is_none() && !self.problem.is_linear {
            self.repeat_pass(Order::Curvature);
        }
        self.state.curvature = Curvature::Normal;
        let idle = self.idle_members(ending);
        let (state, point) = (&self.state, &self.point);
        let mut set = state.working_set.clone();
        idle.iter().for_each(|&member| set.remove(member));
        let model = Model::new(self.problem, state, point).with_curvature();
        let steps = if state.reduction == Reduction::Triangle {
            SADDLE_STEPS.0
        } else {
            SADDLE_STEPS.1
        };
        let minimiser = Minimiser::new(&model, &mut self.memory);
        let direction = minimiser.downward_bend(&set, SADDLE, steps)?;
        let length = (10.0 * NUDGE * point.residual()).max(NUDGE * state.scaled_norm(&point.x));
        let inwards: f64 = idle.iter().map(|&it| model.slack(it, &direction)).sum();
        let sense = match inwards.abs() > IDLE * norm(&direction) {
            true => inwards,
            false => -dot(&model.gradient, &direction),
        };
        let multiple = (length / norm(&direction)).copysign(sense);
        let moves = combine(&direction, &state.scales.variables, |d, scale| d / scale);
        Some(combine(&point.x, &moves, |x, change| x + multiple * change))
    }

    /// The members of the working set that hold without a force, and so may be left for nothing.
    fn idle_members(&self, ending: &Ending) -> Vec<Member> {
        let (state, equalities) = (&self.state, self.problem.constraints.equalities());
        let force = |member| match member {
            Member::Bound(j, _) => ending.bound_multipliers[j] / state.scales.variables[j],
            Member::Row(row) => ending.multipliers[row] / state.scales.rows[row],
        };
        let removable = state.working_set.removable(&state.bounds, equalities);
        removable
            .filter(|&member| force(member).abs() <= IDLE * self.point.residual())
            .collect()
    }
}
