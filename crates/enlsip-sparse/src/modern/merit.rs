//! The merit function f + P(v) that judges a step, with its rounding errors.
//!
//! P(v) is νv for an optimality step, and ½ρv² for a restoration step.

use enlsip_core::SnapshotError;

use super::certificate::{ROUNDING, gradient_noise};
use super::current::Current;
use super::entries::{Reader, Writer};
use crate::Problem;
use crate::kkt::PENALTY;
use crate::linearise::Point;
use crate::parallel::remedies::Remedy;
use crate::problem::vector::{combine, dot, norm_of};
use crate::qp::Step;

/// A change is surely real if it is this many times its estimated rounding error.
pub(super) const CLEARLY: f64 = 10.0;
/// ν is at least this share of ‖r‖ + ‖d‖, so that a violation always counts for something.
const LEAST_PENALTY: f64 = 1e-8;
/// ν makes the violation that a step removes worth this many times the rise in f that it causes.
const MARGIN: f64 = 2.0;
/// A rounding error above this share of ‖r‖ is worth a closer estimate.
const COARSE: f64 = 1e-4;
/// A step along a parabola removes three quarters of the violation; a third of that is still progress.
const FAIR_SHARE: f64 = 0.25;
/// See [`Prediction::is_slight`].
const SLIGHT: f64 = 0.01;
/// A restoration step that removes less than this share of the violation says nothing about ν.
const TELLING_SHARE: f64 = 0.01;

#[derive(Clone, Debug, Default)]
pub(super) struct Merit {
    /// ν.
    penalty: f64,
    is_restoring: bool,
}

/// The merit function of one step, and what the model predicts for it.
pub(super) struct Prediction {
    /// ν, or `None` for a restoration step.
    penalty: Option<f64>,
    objective: f64,
    violation: f64,
    /// The predicted reduction.
    pub reduction: f64,
    /// The rounding error of a reduction.
    pub noise: f64,
    /// The part of that error that comes from f.
    pub objective_noise: f64,
}

/// The point that a step leads to, and how it compares with the prediction.
pub(super) struct Trial {
    /// The end of the step, or of its second-order correction.
    pub point: Point,
    /// The ratio of actual to predicted reduction at that point.
    pub ratio: f64,
    /// The actual reduction by the step itself, without any correction.
    pub actual_reduction: f64,
    /// A damped step has left the domain. Slopes at its edge may be so steep that all others look
    /// negligible, so a small predicted reduction is then no reason to stop.
    pub is_blocked: bool,
}

impl Merit {
    /// Whether the last accepted step was a restoration step.
    pub fn is_restoring(&self) -> bool {
        self.is_restoring
    }

    pub fn end_restoration(&mut self) {
        self.is_restoring = false;
    }

    /// The merit function for `step`. ν is raised until an optimality step predicts a reduction
    /// (Omojokun 1989). It is not tied to the multipliers, which are huge after a far start.
    pub fn predict(&mut self, current: &Current<'_>, step: &Step) -> Prediction {
        let (point, weights) = (&current.point, current.scaling.rows());
        let sizes = (step.working_set.rows()).map(|i| weights[i] * point.constraint_sizes[i]);
        let violation_noise = ROUNDING * norm_of(sizes);
        let (violation, removed) = (step.violation, step.violation - step.violation_left);
        let (penalty, penalty_noise) = if step.is_restoring {
            (
                None,
                PENALTY * violation * (violation_noise + ROUNDING * violation),
            )
        } else {
            self.penalty = (self.penalty).max(LEAST_PENALTY * (point.residual() + step.length));
            if removed > violation_noise {
                self.outweigh(-step.predicted_reduction(), removed);
            }
            (Some(self.penalty), self.penalty * violation_noise)
        };
        let objective_noise = objective_noise(current, step);
        let mut prediction = Prediction {
            penalty,
            objective: point.objective(),
            violation,
            reduction: 0.0,
            noise: objective_noise + penalty_noise,
            objective_noise,
        };
        let of_penalty = prediction.base_penalty() - prediction.penalty(step.violation_left);
        prediction.reduction = step.predicted_reduction() + of_penalty;
        prediction
    }

    /// Raises ν until removing this much violation outweighs this `rise` in f.
    fn outweigh(&mut self, rise: f64, removed: f64) {
        self.penalty = self.penalty.max(MARGIN * rise / removed);
    }

    /// Whether an optimality step has removed a fair share of the violation, for about the rise in
    /// f that was predicted. Its ratio is then poor only because ν is small, and ν is raised.
    pub fn credit_feasibility(
        &mut self,
        current: &Current<'_>,
        step: &Step,
        trial: &Point,
    ) -> bool {
        if step.is_restoring || !trial.is_computable() {
            return false;
        }
        // The model's S holds the constraints' curvature too, which is no part of f.
        let predicted_rise = match step.second_curvature != 0.0 && step.violation > 0.0 {
            true => {
                step.slope + 0.5 * (step.gauss_newton_curvature + residual_curvature(current, step))
            }
            false => -step.predicted_reduction(),
        };
        if predicted_rise <= 0.0 {
            return false;
        }
        let credit = || {
            let removed = step.violation - current.violation_of_trial(trial);
            let rise = trial.objective() - current.point.objective();
            let is_due = removed > FAIR_SHARE * step.violation && rise < MARGIN * predicted_rise;
            is_due.then(|| self.outweigh(rise, removed))
        };
        (current
            .problem
            .remedies
            .attempt(Remedy::CreditFeasibility, credit))
        .is_some()
    }

    /// After a restoration step, raises ν so that the next optimality step does not undo it.
    pub fn accept(&mut self, current: &Current<'_>, step: &Step, next: &Point) {
        self.is_restoring = step.is_restoring;
        if step.is_restoring {
            let removed = step.violation - current.violation(next);
            if removed > TELLING_SHARE * step.violation
                && current.problem.remedies.allow(Remedy::RaisePenalty)
            {
                self.outweigh(next.objective() - current.point.objective(), removed);
            }
        }
    }

    /// The ν that a far start needed would make later steps crawl along the constraints.
    pub fn halve_penalty(&mut self, problem: &Problem<'_>) {
        if problem.constraint_count() == 0 || problem.remedies.allow(Remedy::HalvePenalty) {
            self.penalty *= 0.5;
        }
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.number("penalty", self.penalty);
        to.flag("restoring", self.is_restoring);
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        Ok(Self {
            penalty: from.number("penalty")?,
            is_restoring: from.flag("restoring")?,
        })
    }
}

impl Prediction {
    fn penalty(&self, violation: f64) -> f64 {
        match self.penalty {
            Some(penalty) => penalty * violation,
            None => 0.5 * PENALTY * violation * violation,
        }
    }

    /// P(v) at the current point.
    pub fn base_penalty(&self) -> f64 {
        self.penalty(self.violation)
    }

    /// Whether the predicted reduction is so small a share of the merit function that a minimum is near.
    pub fn is_slight(&self) -> bool {
        self.reduction < SLIGHT * (self.objective + self.base_penalty())
    }

    /// The reduction from the current point to one with these f and v.
    pub fn reduction_to(&self, objective: f64, violation: f64) -> f64 {
        (self.objective - objective) + (self.base_penalty() - self.penalty(violation))
    }

    /// The actual reduction at `trial`, or −∞ if it is not computable.
    pub fn actual_reduction(&self, current: &Current<'_>, trial: &Point) -> f64 {
        match trial.is_computable() {
            true => self.reduction_to(trial.objective(), current.violation_of_trial(trial)),
            false => f64::NEG_INFINITY,
        }
    }

    /// The ratio of an `actual` reduction to the predicted one, and at least −1. Where both are
    /// rounding error, the ratio is near 1.
    pub fn ratio(&self, actual: f64) -> f64 {
        let predicted = self.reduction + self.noise;
        let ratio = (actual + self.noise) / predicted;
        if predicted > 0.0 && ratio > -1.0 {
            ratio
        } else {
            -1.0
        }
    }
}

/// dᵀ(Σ r·∇²r)d, or 0 if that is not known.
fn residual_curvature(current: &Current<'_>, step: &Step) -> f64 {
    let moves = combine(&step.d, current.scaling.variables(), |d, scale| d / scale);
    let matrix = current.point.fit.curvature.as_ref();
    matrix.map_or(0.0, |matrix| {
        dot(&moves, &current.problem.symmetric_times(matrix, &moves))
    })
}

/// The rounding error in the change of f along `step`. Where that could excuse a real rise, it
/// counts only the rows whose parameters move.
fn objective_noise(current: &Current<'_>, step: &Step) -> f64 {
    let point = &current.point;
    let mut level = ROUNDING * point.term_size;
    if level > COARSE * point.residual() {
        let (noise, norms) = (gradient_noise(current.problem, point), &point.fit.norms);
        let moved = (0..noise.len()).filter(|&j| step.x[j] != point.x[j] && norms[j] > 0.0);
        level = level.min(norm_of(moved.map(|j| noise[j] / norms[j])));
    }
    point.residual() * (ROUNDING * point.residual() + level)
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{CIRCLE, LINEAR, next_step, point_at};
    use crate::testing::assert_close;

    #[test]
    fn the_penalty_rises_until_a_step_towards_feasibility_predicts_a_reduction() {
        CIRCLE.starting_at([1.5, 0.0], |state| {
            let step = next_step(state);
            let rise = -step.predicted_reduction();
            assert!(rise > 0.0 && !step.is_restoring);
            let prediction = state.merit.predict(&state.current, &step);
            assert_close(&[prediction.reduction], [rise].into_iter(), 1e-12);
        });
    }

    #[test]
    fn a_step_is_credited_only_if_it_removes_much_violation_at_the_predicted_cost() {
        CIRCLE.starting_at([1.9, 0.0], |state| {
            let step = next_step(state);
            for (x, is_credited) in [(step.x[0], true), (1.91, false), (3.0, false)] {
                let trial = point_at(state, &[x, 0.0]);
                let found = (state.merit).credit_feasibility(&state.current, &step, &trial);
                assert_eq!(found, is_credited, "at {x}");
            }
        });
    }

    #[test]
    fn the_ratio_is_one_for_an_exact_model_and_within_rounding() {
        LINEAR.starting_at([3.0, 3.0], |state| {
            let step = next_step(state);
            let mut prediction = state.merit.predict(&state.current, &step);
            let ratio_at = |x: &[f64]| {
                prediction.ratio(prediction.actual_reduction(&state.current, &point_at(state, x)))
            };
            assert_close(&[ratio_at(&step.x)], [1.0].into_iter(), 1e-12);
            assert_eq!(ratio_at(&[f64::NAN, 4.0]), -1.0);
            prediction.reduction = 1e-3 * prediction.noise;
            assert!(prediction.ratio(-prediction.reduction) > 0.99);
        });
    }
}
