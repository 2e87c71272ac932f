//! The trust region: its radius Δ, and the damping λ that last fitted a step to it.

use enlsip_core::SnapshotError;

use super::certificate::ROUNDING;
use super::current::Current;
use super::entries::{Reader, Writer};
use super::merit::{Prediction, Trial};
use crate::Problem;
use crate::parallel::remedies::Remedy;
use crate::qp::Step;

/// A step is accepted if its ratio of actual to predicted reduction is above this.
pub(super) const ACCEPTABLE: f64 = 1e-4;
/// Below this ratio the radius shrinks to [`SHRINKING`] times the step's length.
pub(super) const POOR: f64 = 0.25;
const SHRINKING: f64 = 0.25;
/// Above this ratio the radius grows to at least [`GROWTH`] times the step's length.
pub(super) const GOOD: f64 = 0.75;
const GROWTH: f64 = 2.0;
/// A ratio within this of 1 shows a model that will hold [`EXACT_GROWTH`] times as far, provided
/// that the reduction is at least [`MEASURABLE`] times its rounding error.
const EXACT: f64 = 1e-3;
const EXACT_GROWTH: f64 = 10.0;
const MEASURABLE: f64 = 1e3;
/// A cautious solve begins with this share of the usual radius.
const CAUTIOUS_RADIUS: f64 = 0.01;
/// A cautious solve grows its radius by this factor, to stay near the path of steepest descent.
const CAUTIOUS_GROWTH: f64 = 1.5;
/// After a cycle, the radius is this share of the step that closed it.
const AFTER_CYCLE: f64 = 0.1;

#[derive(Clone, Debug)]
pub(super) struct TrustRegion {
    radius: f64,
    damping: f64,
    is_cautious: bool,
}

impl TrustRegion {
    pub fn new(current: &Current<'_>) -> Self {
        // The undamped step solves a quadratic problem. In a large problem with equalities it is worth a trial
        // too: damping hardly shortens it, and each attempt to would take a large factorisation.
        let Current { problem, point, .. } = current;
        let is_dear = point.fit.is_compact() && problem.constraints.equalities() > 0;
        let size = match is_dear || problem.is_quadratic(&point.x) {
            true => f64::INFINITY,
            false => current.size(),
        };
        Self {
            radius: if current.point.is_computable() && size > 0.0 {
                size
            } else {
                1.0
            },
            damping: 0.0,
            is_cautious: false,
        }
    }

    pub fn radius(&self) -> f64 {
        self.radius
    }

    /// Where the next search for λ begins.
    pub fn damping(&self) -> f64 {
        self.damping
    }

    pub fn set_damping(&mut self, damping: f64) {
        self.damping = damping;
    }

    /// Shrinks or grows the radius by how well the model predicted the `trial`.
    pub fn update(
        &mut self,
        problem: &Problem<'_>,
        step: &Step,
        prediction: &Prediction,
        trial: &Trial,
    ) {
        if trial.ratio < POOR {
            self.radius = SHRINKING * self.radius.min(step.length);
        } else if trial.ratio > GOOD {
            let is_exact = (trial.ratio - 1.0).abs() < EXACT
                && trial.actual_reduction > MEASURABLE * prediction.noise;
            let growth = if self.is_cautious {
                CAUTIOUS_GROWTH
            } else if is_exact && problem.remedies.allow(Remedy::TenfoldGrowth) {
                EXACT_GROWTH
            } else {
                GROWTH
            };
            self.radius = self.radius.max(growth * step.length);
        }
    }

    /// Whether a step within the radius would change x by no more than rounding.
    pub fn has_collapsed(&self, current: &Current<'_>) -> bool {
        let point = &current.point;
        let size = (current.scaling.norm(&point.x)).max(ROUNDING * point.residual());
        self.radius <= ROUNDING * size || self.radius.is_nan()
    }

    /// Takes in an undamped step that was accepted whatever its length.
    pub fn follow_undamped(&mut self, step: &Step) {
        (self.radius, self.damping) = (self.radius.max(step.length), 0.0);
    }

    pub fn break_cycle(&mut self, step: &Step) {
        self.radius = AFTER_CYCLE * step.length;
    }

    /// Returns to the radius that a solve from the current point would begin with.
    pub fn reopen(&mut self, current: &Current<'_>) {
        (self.radius, self.damping) = (current.size(), 0.0);
    }

    /// Makes the radius grow slowly from now on.
    pub fn grow_cautiously(&mut self) {
        self.is_cautious = true;
    }

    /// Shrinks the first radius for a cautious solve.
    pub fn begin_cautiously(&mut self, current: &Current<'_>) {
        self.radius = CAUTIOUS_RADIUS
            * self
                .radius
                .min(current.size())
                .max(current.scaling.norm(&current.point.x));
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.number("radius", self.radius);
        to.number("damping", self.damping);
    }

    pub fn restore(from: &Reader<'_>, is_cautious: bool) -> Result<Self, SnapshotError> {
        Ok(Self {
            radius: from.number("radius")?,
            damping: from.number("damping")?,
            is_cautious,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{LINEAR, next_step, trial_at};
    use super::*;

    #[test]
    fn the_radius_follows_the_ratio_and_the_length_of_the_step() {
        LINEAR.starting_at([3.0, 3.0], |state| {
            let mut step = next_step(state);
            let prediction = state.merit.predict(&state.current, &step);
            for (length, ratio, is_cautious, radius) in [
                (4.0, 0.1, false, 1.0),
                (12.0, 0.1, false, 2.0),
                (8.0, 0.5, false, 8.0),
                (8.0, 0.9, false, 16.0),
                (1.0, 0.9, false, 8.0),
                (8.0, 1.0, false, 80.0),
                (8.0, 1.0, true, 12.0),
            ] {
                let mut region = TrustRegion {
                    radius: 8.0,
                    damping: 0.0,
                    is_cautious,
                };
                step.length = length;
                let trial = trial_at(state, &step.x, ratio, ratio * prediction.reduction);
                region.update(state.current.problem, &step, &prediction, &trial);
                assert_eq!(region.radius(), radius, "length {length}, ratio {ratio}");
            }
        });
    }

    #[test]
    fn the_region_collapses_at_the_rounding_of_x() {
        LINEAR.starting_at([3.0, 3.0], |state| {
            for (radius, has_collapsed) in [(1e-13, false), (1e-15, true), (f64::NAN, true)] {
                state.region.radius = radius;
                assert_eq!(state.region.has_collapsed(&state.current), has_collapsed);
            }
        });
    }
}
