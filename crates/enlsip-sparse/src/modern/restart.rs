//! One second descent, where the first has ended at a point that may be a trap.

use enlsip_core::Status;

use super::Descent;
use super::model::Model;
use super::state::{Curvature, Ending};
use super::stopping::SMALL_GAIN;
use super::subproblem::Subproblem;
use crate::Problem;
use crate::assembly::Reduction;
use crate::vector::{dot, norm};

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
/// Steps of the search for a saddle, where solves are cheap and where they are not. The first
/// already finds one that is due to equal columns of J.
const SADDLE_STEPS: (usize, usize) = (30, 2);
/// The first radius of a cautious descent, against the usual one.
const CAUTION: f64 = 0.01;

/// A stalled point must be lower by this share to be preferred to a converged one.
const CERTAIN: f64 = 1e-6;

/// How a second descent begins.
pub(super) struct Restart {
    pub x: Vec<f64>,
    /// What multiplies its first radius.
    pub caution: f64,
}

impl Descent<'_> {
    /// The second descent, if this ending of one from `start` calls for it.
    pub(super) fn restart_after(&mut self, ending: &Ending, start: &[f64]) -> Option<Restart> {
        let state = &self.state;
        let cautious = || {
            Some(Restart {
                x: start.to_vec(),
                caution: CAUTION,
            })
        };
        let was_nearer = state
            .best
            .as_ref()
            .is_some_and(|best| is_better(self.problem, best, ending, 0.9));
        let x = match ending.status {
            // The method has itself walked away from the constraints.
            Status::Infeasible if was_nearer => return cautious(),
            // The first long steps may have left the basin, for a valley that runs off to infinity.
            Status::Stalled => return cautious(),
            // A distance or a root has a value at its tip, but no slope.
            Status::NotComputable if self.point.has_values() => self.nudged(&ending.x, |_| true),
            // A domain often ends at a bound.
            Status::NotComputable => self.nudged(&ending.x, |j| {
                ending.x[j] <= state.bounds.lower()[j] || ending.x[j] >= state.bounds.upper()[j]
            }),
            // The violation may have a saddle, or a local minimum, where a constraint is flat.
            Status::Infeasible => self.nudged(&ending.x, |_| true),
            Status::Converged if !ending.certificate?.zero_residual => {
                // A parameter that never had any effect may sit on a saddle by symmetry.
                self.nudged(&ending.x, |j| !state.has_acted[j])
                    .or_else(|| self.off_saddle())
            }
            _ => None,
        };
        x.map(|x| Restart { x, caution: 1.0 })
    }

    fn nudged(&self, from: &[f64], is_suspect: impl Fn(usize) -> bool) -> Option<Vec<f64>> {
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

    /// A point downhill, if the Lagrangian bends down along the active constraints. First
    /// derivatives cannot show that, as when two terms of a model start alike and so stay alike.
    fn off_saddle(&mut self) -> Option<Vec<f64>> {
        self.point.fit.curvature.as_ref()?;
        self.state.curvature = Curvature::Normal;
        let (state, point) = (&self.state, &self.point);
        let model = Model::new(self.problem, state, point).with_curvature();
        let steps = if state.reduction == Reduction::Triangle {
            SADDLE_STEPS.0
        } else {
            SADDLE_STEPS.1
        };
        let mut subproblem = Subproblem::new(&model, state.working_set.clone(), &mut self.memory);
        let direction = subproblem.downward_bend(SADDLE, steps)?;
        let length = (10.0 * NUDGE * point.residual()).max(NUDGE * state.scaled_norm(&point.x));
        let multiple = -(length / norm(&direction)).copysign(dot(&model.gradient, &direction));
        let moves = direction
            .iter()
            .zip(&state.scales.variables)
            .map(|(d, scale)| multiple * d / scale);
        Some(
            point
                .x
                .iter()
                .zip(moves)
                .map(|(x, change)| x + change)
                .collect(),
        )
    }
}

/// Whether `new` is the better point: feasible first, then lower, by more than `margin` of `old`.
pub(super) fn is_better(problem: &Problem<'_>, new: &Ending, old: &Ending, margin: f64) -> bool {
    let violation = |ending: &Ending| problem.max_violation(&ending.x, &ending.constraints);
    match (new.is_feasible, old.is_feasible) {
        _ if new.certificate.is_none() || old.certificate.is_none() => new.certificate.is_some(),
        (true, true) => new.sum_of_squares < (1.0 - margin) * old.sum_of_squares,
        (false, false) => violation(new) < (1.0 - margin) * violation(old),
        (is_feasible, _) => is_feasible,
    }
}

/// The ending to report, of the two descents.
pub(super) fn choose(problem: &Problem<'_>, first: Ending, second: Ending) -> Ending {
    // Two descents into one minimum differ by their tolerance; the first is nearer to the start.
    let second_wins = is_better(problem, &second, &first, 100.0 * SMALL_GAIN);
    match second.status {
        Status::Converged
            if first.status == Status::Stalled && !is_better(problem, &first, &second, CERTAIN) =>
        {
            second
        }
        Status::Stalled | Status::IterationLimit
            if first.status == Status::Converged
                && !is_better(problem, &second, &first, CERTAIN) =>
        {
            first
        }
        Status::Interrupted | Status::TimeLimit if !second_wins => Ending {
            status: second.status,
            ..first
        },
        _ if second_wins => second,
        _ => first,
    }
}
