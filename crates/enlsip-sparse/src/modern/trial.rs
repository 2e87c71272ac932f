//! One attempt at a step: propose, try, correct, and learn from the outcome.

use enlsip_core::{Bounds, Status, StepKind};

use super::curvature::remember_secant;
use super::damping::{fit_radius, with_damping};
use super::merit::{Merit, ROUNDING};
use super::model::{Model, Step};
use super::proposal::FAST_FALL;
use super::state::{Curvature, Ending};
use super::stopping::{SMALL_GAIN, examine, is_exhausted, is_feasible, is_tiny};
use super::{Arrival, Descent};
use crate::Order;
use crate::problem::Point;
use crate::vector::combine;

/// The ratios of actual to promised fall that accept a step, shrink the radius and widen it.
const ACCEPTABLE: f64 = 1e-4;
const POOR: f64 = 0.25;
pub(super) const GOOD: f64 = 0.75;
/// A ratio this near to 1 shows a model that will hold ten times as far.
const EXACT: f64 = 1e-3;
/// A cautious descent widens its radius slowly, to stay near the path of steepest descent.
const CAUTIOUS_GROWTH: f64 = 1.5;
/// A step along a parabola removes three quarters of the violation; a third of that is still progress.
const FAIR_SHARE: f64 = 0.25;
/// The ratio that a second step must promise to be worth its pass.
const PROMISING: f64 = 0.5;
/// Undamped steps in a leap, and the share of the violation that one of them must reach.
const LEAP_STEPS: usize = 3;
const LEAP_GOAL: f64 = 0.1;
/// Steps that gain nothing beyond rounding, yet bring no certificate, after which the method gives up.
const MOST_DOUBTS: usize = 12;
/// A step that could change the residuals by their own size, and changes f by less than this share,
/// follows a flat valley. So does a slow one along which J is singular to rounding.
const DRIFT: f64 = 1e-4;
/// A step that comes back to an earlier f, within this share of it and of its own change, closes a cycle.
const CYCLE: f64 = 1e-6;
/// How far a bound at 0 moves inwards, against the parameter's size, if the slope there is
/// infinite: even a cube root then changes by no more than 10⁻¹³.
const HAIR: f64 = 1e-39;

pub(super) enum Attempt {
    Accepted(Arrival),
    Rejected,
    Ended(Box<Ending>),
}

impl Descent<'_> {
    pub(super) fn attempt(&mut self) -> Attempt {
        let Some(step) = self.propose() else {
            return self.stall();
        };
        self.state.damping = step.damping;
        self.state.working_set = step.working_set.clone();
        if let Some(arrival) = self.leap(&step) {
            return Attempt::Accepted(arrival);
        }
        let multipliers = combine(&step.y, &self.state.scales.rows, |y, weight| y * weight);
        if !step.is_restoring {
            self.state.multipliers.clone_from(&multipliers);
        }
        let merit = Merit::new(self.problem, &mut self.state, &self.point, &step);
        let may_stop = is_exhausted(&self.state, &self.point, &step, &merit)
            && (step.violation_left > 0.5 * step.violation
                || is_feasible(self.problem, &self.state, &self.point));
        if may_stop && is_tiny(&self.point, &step) {
            let ending = examine(self.problem, &self.state, &self.point, &multipliers);
            if ending.status == Status::Converged {
                return Attempt::Ended(Box::new(ending));
            }
        }
        let order = self.order_for_trial(&step);
        let mut trial = self.try_point(step.x.clone(), order);
        let fall = merit.fall(self.problem, &self.state, [&self.point, &trial]);
        // At the edge of a domain slopes may be so steep that any other passes for nothing.
        let is_blocked = step.damping > 0.0 && !trial.is_computable();
        if may_stop
            && !is_blocked
            && let Some(ending) = self.confirm(&step, &merit, &trial, fall, &multipliers)
        {
            return Attempt::Ended(Box::new(ending));
        }
        let mut ratio = merit.ratio(fall);
        let kind = self.kind_of(&step);
        self.switch_curvature(&step, &trial, ratio);
        if ratio < GOOD && !may_stop && self.buys_feasibility(&step, &trial) {
            ratio = GOOD;
        }
        if ratio < GOOD
            && !may_stop
            && let Some(better) = self.second_step(&step, &merit, &trial, ratio)
        {
            (trial, ratio) = better;
        }
        if ratio < POOR {
            self.state.radius = 0.25 * self.state.radius.min(step.length);
        } else if ratio > GOOD {
            let growth = if self.state.history.was_cautious {
                CAUTIOUS_GROWTH
            } else if (ratio - 1.0).abs() < EXACT && fall > 1e3 * merit.noise {
                10.0
            } else {
                2.0
            };
            self.state.radius = self.state.radius.max(growth * step.length);
        }
        if fall > SMALL_GAIN * self.point.objective() + 10.0 * merit.noise {
            self.state.doubts = 0;
        } else if ratio <= GOOD && merit.predicted <= 10.0 * merit.noise {
            // Within rounding any step may pass, and the radius would swing for ever.
            self.state.doubts += 1;
        }
        if self.state.doubts > MOST_DOUBTS && !is_blocked {
            return self.stall();
        }
        if ratio > ACCEPTABLE {
            self.accept(trial, &step, &multipliers);
            return Attempt::Accepted(Arrival {
                kind,
                length: step.length,
                damping: step.damping,
            });
        }
        let size = self
            .state
            .scaled_norm(&self.point.x)
            .max(ROUNDING * self.point.residual());
        if self.state.radius > ROUNDING * size {
            Attempt::Rejected
        } else if is_blocked {
            Attempt::Ended(Box::new(Ending {
                status: Status::Stalled,
                ..self.examine()
            }))
        } else {
            self.stall()
        }
    }

    /// Whether a normal step has removed a fair share of the violation, for about the rise in f that
    /// it foresaw. Its ratio is then poor only because ν is as small as can be, and ν is raised.
    fn buys_feasibility(&mut self, step: &Step, trial: &Point) -> bool {
        if step.is_restoring || step.gain() >= 0.0 || !trial.is_computable() {
            return false;
        }
        let state = &mut self.state;
        let removed = step.violation - state.violation_of_trial(self.problem, &self.point, trial);
        let rise = trial.objective() - self.point.objective();
        let does = removed > FAIR_SHARE * step.violation && rise < -2.0 * step.gain();
        if does {
            state.penalty = state.penalty.max(2.0 * rise / removed);
        }
        does
    }

    pub(super) fn kind_of(&self, step: &Step) -> StepKind {
        match self.state.curvature {
            _ if step.is_restoring => StepKind::Restoring,
            Curvature::Off => StepKind::GaussNewton,
            _ => StepKind::Newton,
        }
    }

    /// Makes a pass. Where a bound has values but an infinite slope (√x at 0), and the slope pushes
    /// against it, the bound moves inwards by a hair.
    fn try_point(&mut self, x: Vec<f64>, order: Order) -> Point {
        let trial = self.problem.linearise(x, self.state.reduction, order);
        if trial.is_computable() || !trial.has_values() {
            return trial;
        }
        let mut slopes = trial.fit.gradient.clone();
        trial
            .jacobian
            .add_transposed(&mut slopes, 1.0, &vec![1.0; trial.constraints.len()]);
        let (mut lower, mut upper) = (
            self.state.bounds.lower().to_vec(),
            self.state.bounds.upper().to_vec(),
        );
        let mut x = trial.x.clone();
        for j in (0..x.len()).filter(|&j| !slopes[j].is_finite() && !self.state.bounds.is_fixed(j))
        {
            let hair = HAIR * self.state.scales.largest_x[j];
            if x[j] == self.problem.bounds.lower()[j] {
                lower[j] = (x[j] + hair).max(x[j].next_up());
            } else if x[j] == self.problem.bounds.upper()[j] {
                upper[j] = (x[j] - hair).min(x[j].next_down());
            }
        }
        let Ok(bounds) = Bounds::new(lower, upper) else {
            return trial;
        };
        bounds.clip(&mut x);
        if x == trial.x {
            return trial;
        }
        let inside = self.problem.linearise(x, self.state.reduction, order);
        let mut slopes = inside.fit.gradient.clone();
        inside
            .jacobian
            .add_transposed(&mut slopes, -1.0, &self.state.multipliers);
        let pushes = (0..slopes.len()).all(|j| slopes[j] * (inside.x[j] - trial.x[j]) >= 0.0);
        if !(pushes && inside.is_computable()) {
            return trial;
        }
        self.state.bounds = bounds;
        inside
    }

    /// At the 1st, 4th, 16th... restoring step that the radius holds back, tries a few undamped
    /// steps: a discretised differential equation started from zero needs long steps, not careful ones.
    fn leap(&mut self, step: &Step) -> Option<Arrival> {
        if !(step.is_restoring && step.damping > 0.0) {
            return None;
        }
        self.state.held_back += 1;
        let count = self.state.held_back;
        if !(count.is_power_of_two() && count.trailing_zeros().is_multiple_of(2)) {
            return None;
        }
        let (mut reached, mut set) = (None::<Point>, self.state.working_set.clone());
        for _ in 0..LEAP_STEPS {
            let model = Model::new(
                self.problem,
                &self.state,
                reached.as_ref().unwrap_or(&self.point),
            );
            let next = with_damping(&model, &set, 0.0, &mut self.memory)
                .filter(|next| !next.is_restoring)?;
            let point = self
                .problem
                .linearise(next.x, self.state.reduction, Order::Jacobian);
            if !point.is_computable() {
                return None;
            }
            set = next.working_set;
            if self
                .state
                .scales
                .violation(self.problem, &point.constraints)
                <= LEAP_GOAL * step.violation
            {
                let state = &mut self.state;
                (state.working_set, state.damping, state.curvature) = (set, 0.0, Curvature::Off);
                (state.radius, state.restoring) = (state.radius.max(next.length), false);
                state.secants.clear();
                self.move_to(point);
                return Some(Arrival {
                    kind: StepKind::GaussNewton,
                    length: next.length,
                    damping: 0.0,
                });
            }
            reached = Some(point);
        }
        None
    }

    /// A short Gauss-Newton step from a disappointing trial. It follows curved constraints and
    /// curved valleys alike. Returns its point and ratio if they are better.
    fn second_step(
        &mut self,
        step: &Step,
        merit: &Merit,
        trial: &Point,
        ratio: f64,
    ) -> Option<(Point, f64)> {
        if !(merit.predicted > 0.0 && trial.is_computable()) {
            return None;
        }
        let model = Model::new(self.problem, &self.state, trial);
        let next = fit_radius(
            &model,
            &step.working_set,
            0.5 * step.length,
            step.damping,
            &mut self.memory,
        )?;
        if merit.ratio(merit.fall_to(trial.objective() - next.gain(), next.violation_left))
            <= PROMISING
        {
            return None;
        }
        let order = if self.wants_exact_curvature() {
            Order::Curvature
        } else {
            self.order_for_trial(step)
        };
        let point = self.try_point(next.x, order);
        let next_ratio = merit.ratio(merit.fall(self.problem, &self.state, [&self.point, &point]));
        (next_ratio > ratio.max(ACCEPTABLE)).then(|| {
            self.state.working_set = next.working_set;
            (point, next_ratio)
        })
    }

    fn accept(&mut self, trial: Point, step: &Step, multipliers: &[f64]) {
        let state = &mut self.state;
        let removed = step.violation - state.scales.violation(self.problem, &trial.constraints);
        if step.is_restoring && removed > 0.01 * step.violation {
            // Enough that the next normal step does not undo this one.
            let rise = trial.objective() - self.point.objective();
            state.penalty = state.penalty.max(2.0 * rise / removed);
        }
        if !self.problem.has_curvature {
            remember_secant(
                self.problem,
                state,
                [&self.point, &trial],
                multipliers,
                step.is_restoring,
            );
        }
        let change = (trial.objective() - self.point.objective()).abs();
        let is_singular = step.floor_curvature > step.normal_curvature;
        let limit = if is_singular { FAST_FALL } else { DRIFT };
        if step.is_restoring || change >= limit * self.point.objective() {
            state.drift = 0;
        } else if is_singular || step.length > self.point.residual() {
            state.drift += 1;
        }
        if (trial.objective() - state.landmark).abs() < CYCLE * change.min(state.landmark) {
            // The merit function changes with the scales, so two steps can undo each other.
            (state.radius, state.has_cycled) = (0.1 * step.length, true);
        }
        if state.iterations.is_power_of_two() {
            state.landmark = self.point.objective();
        }
        state.restoring = step.is_restoring;
        self.move_to(trial);
    }
}
