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
const POOR: f64 = 0.25;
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
/// It also grows its radius slowly, to stay near the path of steepest descent.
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
        let size = current.size();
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
        self.radius = current.size();
    }

    /// Makes the radius grow slowly from now on.
    pub fn grow_cautiously(&mut self) {
        self.is_cautious = true;
    }

    /// Shrinks the first radius for a cautious solve.
    pub fn begin_cautiously(&mut self, current: &Current<'_>) {
        self.radius = CAUTIOUS_RADIUS * self.radius.max(current.scaling.norm(&current.point.x));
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
