//! The merit function f + P(v) that judges a step, with its rounding errors.

use super::model::Step;
use super::state::State;
use super::stopping::gradient_noise;
use crate::Problem;
use crate::problem::Point;
use crate::system::PENALTY;
use crate::vector::norm_of;

/// The relative error of a computed value: a few roundings.
pub(super) const ROUNDING: f64 = 1e-15;
/// ν is at least this share of ‖r‖ + ‖d‖, so that a violation always counts for something.
const LEAST_PENALTY: f64 = 1e-8;
/// Rounding above this share of ‖r‖ is worth a closer estimate.
const COARSE: f64 = 1e-4;

pub(super) struct Merit {
    /// P(v) is ½ρv² for a restoring step, and νv for a normal one.
    weight: Option<f64>,
    objective: f64,
    violation: f64,
    /// The fall that the model promises.
    pub predicted: f64,
    /// δ: a change below this is rounding.
    pub noise: f64,
    /// The part of it that is in f.
    pub objective_noise: f64,
}

/// The rounding error in the change of f along `step`. Where that could excuse a real rise, it
/// counts only the rows whose parameters move.
fn objective_noise(problem: &Problem<'_>, point: &Point, step: &Step) -> f64 {
    let mut level = ROUNDING * point.term_size;
    if level > COARSE * point.residual() {
        let (noise, norms) = (gradient_noise(problem, point), &point.fit.norms);
        let moved = (0..noise.len()).filter(|&j| step.x[j] != point.x[j] && norms[j] > 0.0);
        level = level.min(norm_of(moved.map(|j| noise[j] / norms[j])));
    }
    point.residual() * (ROUNDING * point.residual() + level)
}

impl Merit {
    /// The merit function for `step`. Raises ν so that a normal step promises a fall (Byrd and
    /// Omojokun). It is not tied to the multipliers, which are huge after a far start.
    pub fn new(problem: &Problem<'_>, state: &mut State, point: &Point, step: &Step) -> Self {
        let sizes = step
            .working_set
            .rows()
            .map(|i| state.scales.rows[i] * point.constraint_sizes[i]);
        let violation_noise = ROUNDING * norm_of(sizes);
        let (violation, removed) = (step.violation, step.violation - step.violation_left);
        let (weight, penalty_noise) = if step.is_restoring {
            (
                None,
                PENALTY * violation * (violation_noise + ROUNDING * violation),
            )
        } else {
            state.penalty = state
                .penalty
                .max(LEAST_PENALTY * (point.residual() + step.length));
            if removed > violation_noise {
                state.penalty = state.penalty.max(-2.0 * step.gain() / removed);
            }
            (Some(state.penalty), state.penalty * violation_noise)
        };
        let objective_noise = objective_noise(problem, point, step);
        let merit = Self {
            weight,
            objective: point.objective(),
            violation,
            predicted: 0.0,
            noise: objective_noise + penalty_noise,
            objective_noise,
        };
        let predicted =
            step.gain() + (merit.penalty(violation) - merit.penalty(step.violation_left));
        Self { predicted, ..merit }
    }

    fn penalty(&self, violation: f64) -> f64 {
        self.weight
            .map_or(0.5 * PENALTY * violation * violation, |weight| {
                weight * violation
            })
    }

    /// P(v) at the step's base point.
    pub fn base_penalty(&self) -> f64 {
        self.penalty(self.violation)
    }

    /// The fall from the base point to one with these f and v.
    pub fn fall_to(&self, objective: f64, violation: f64) -> f64 {
        (self.objective - objective) + (self.base_penalty() - self.penalty(violation))
    }

    /// The fall to `trial`, or −∞ if it is not computable.
    pub fn fall(&self, problem: &Problem<'_>, state: &State, [base, trial]: [&Point; 2]) -> f64 {
        if !trial.is_computable() {
            return f64::NEG_INFINITY;
        }
        self.fall_to(
            trial.objective(),
            state.violation_of_trial(problem, base, trial),
        )
    }

    /// A fall against the promised one. Where both are rounding the ratio is near 1.
    pub fn ratio(&self, fall: f64) -> f64 {
        let promised = self.predicted + self.noise;
        let ratio = (fall + self.noise) / promised;
        if promised > 0.0 && ratio > -1.0 {
            ratio
        } else {
            -1.0
        }
    }
}
