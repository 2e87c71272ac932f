//! One attempt at a step: propose, try, correct, and learn from the outcome.

use enlsip_core::{Bounds, Status, StepKind};

use super::curvature::remember_secant;
use super::damping::{fit_radius, undamped};
use super::merit::{Merit, ROUNDING};
use super::model::{Model, Step};
use super::state::{Curvature, Ending};
use super::stopping::{SMALL_GAIN, examine, is_exhausted, is_feasible, is_tiny};
use super::{Arrival, Descent};
use crate::Order;
use crate::assembly::Reduction;
use crate::problem::Point;
use crate::vector::combine;

/// The ratios of actual to promised fall that accept a step, shrink the radius and widen it.
const ACCEPTABLE: f64 = 1e-4;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;
/// A ratio this near to 1 shows a model that will hold ten times as far.
const EXACT: f64 = 1e-3;
/// The ratio that a second step must promise to be worth its pass.
const PROMISING: f64 = 0.5;
/// While f falls by this share in a step, Gauss-Newton is doing well (Fletcher and Xu 1987).
const FAST_FALL: f64 = 0.2;
/// Below this share the end is near, where Newton's method saves passes whatever is unexplained.
const SLOW_FALL: f64 = 0.01;
/// What Gauss-Newton leaves unexplained, against what it explains, when curvature starts to pay.
const UNEXPLAINED: f64 = 0.05;
/// Restoration is slow when a step leaves this share of the violation.
const SLOW_RESTORATION: f64 = 0.8;
/// Undamped steps in a leap, and the share of the violation that one of them must reach.
const LEAP_STEPS: usize = 3;
const LEAP_GOAL: f64 = 0.1;
/// Cholesky's method is trusted while its floor E is this small a share of the step's curvature,
/// which means a condition number of JᵀJ below 10⁹ along the step.
const FLOOR_SHARE: f64 = 1e-3;
/// Steps that gain nothing beyond rounding, yet bring no certificate, after which the method gives up.
const MOST_DOUBTS: usize = 12;
/// A step that could change the residuals by their own size, and changes f by less than this share,
/// follows a flat valley. So does a slow one along which J is singular to rounding.
const DRIFT: f64 = 1e-4;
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
        let merit = Merit::new(&mut self.state, &self.point, &step);
        let may_stop = is_exhausted(&self.state, &self.point, &step, &merit)
            && (step.is_restoring || is_feasible(self.problem, &self.state, &self.point));
        if may_stop && is_tiny(&self.point, &step) {
            let ending = examine(self.problem, &self.state, &self.point, &multipliers);
            if ending.status == Status::Converged {
                return Attempt::Ended(Box::new(ending));
            }
        }
        let order = self.order_for_trial(&step);
        let mut trial = self.try_point(step.x.clone(), order);
        let fall = merit.fall(self.problem, &self.state, &trial);
        if may_stop && let Some(ending) = self.confirm(&step, &merit, &trial, fall, &multipliers) {
            return Attempt::Ended(Box::new(ending));
        }
        let mut ratio = merit.ratio(fall);
        let kind = self.kind_of(&step);
        self.switch_curvature(&step, &trial, ratio);
        if ratio < GOOD
            && !may_stop
            && let Some(better) = self.second_step(&step, &merit, &trial, ratio)
        {
            (trial, ratio) = better;
        }
        if ratio < POOR {
            self.state.radius = 0.25 * self.state.radius.min(step.length);
        } else if ratio > GOOD {
            let growth = if (ratio - 1.0).abs() < EXACT && fall > 1e3 * merit.noise {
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
        if self.state.doubts > MOST_DOUBTS {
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
        } else {
            self.stall()
        }
    }

    /// Solves the subproblem, with a simpler model or a safer factor where that is called for.
    fn propose(&mut self) -> Option<Step> {
        loop {
            if self.wants_exact_curvature() && self.point.fit.curvature.is_none() {
                self.repeat_pass(Order::Curvature);
            }
            let state = &self.state;
            let model = Model::new(self.problem, state, &self.point).with_curvature();
            let step = fit_radius(
                &model,
                &state.working_set,
                state.radius,
                state.damping,
                &mut self.memory,
            );
            let is_misled =
                |step: &Step| !step.is_restoring && state.curvature == Curvature::Restoring;
            if state.curvature != Curvature::Off && step.as_ref().is_none_or(is_misled) {
                (self.state.curvature, self.state.damping) = (Curvature::Off, 0.0);
            } else if step
                .as_ref()
                .is_some_and(|step| self.is_well_conditioned(step))
                || !self.turn_to_qr()
            {
                return step;
            }
        }
    }

    fn wants_exact_curvature(&self) -> bool {
        self.state.curvature != Curvature::Off && self.problem.has_curvature
    }

    /// Whether the step owes nothing that matters to the floor under JᵀJ. Unlike a test of the
    /// pivots this passes a J that is singular by construction, as no step goes that way.
    fn is_well_conditioned(&self, step: &Step) -> bool {
        let curvature = step.normal_curvature + step.damping * step.length * step.length;
        step.floor_curvature <= FLOOR_SHARE * curvature.max(SMALL_GAIN * self.point.objective())
    }

    /// Leaves Cholesky's method for good; false if it is not in use, or may not be left.
    fn turn_to_qr(&mut self) -> bool {
        let turns = self.may_turn_to_qr && self.state.reduction == Reduction::Products;
        if turns {
            self.state.reduction = Reduction::Triangle;
            self.repeat_pass(if self.wants_exact_curvature() {
                Order::Curvature
            } else {
                Order::Jacobian
            });
        }
        turns
    }

    fn repeat_pass(&mut self, order: Order) {
        self.point = self
            .problem
            .linearise(self.point.x.clone(), self.state.reduction, order);
    }

    /// Curvature is taken along once it is likely to be wanted, which spares it a pass of its own.
    fn order_for_trial(&self, step: &Step) -> Order {
        let is_slowing = step.gain().abs() < FAST_FALL * self.point.objective();
        let is_wanted = is_slowing || (step.is_restoring && self.state.curvature != Curvature::Off);
        if is_wanted && self.problem.has_curvature {
            Order::Curvature
        } else {
            Order::Jacobian
        }
    }

    fn kind_of(&self, step: &Step) -> StepKind {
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

    /// The model sees nothing to gain; ends the descent if the trial and the certificate agree.
    fn confirm(
        &mut self,
        step: &Step,
        merit: &Merit,
        trial: &Point,
        fall: f64,
        y: &[f64],
    ) -> Option<Ending> {
        let negligible = SMALL_GAIN * self.point.objective() + merit.noise;
        if !is_feasible(self.problem, &self.state, &self.point) {
            let is_least = fall <= 10.0 * (negligible + SMALL_GAIN * merit.base_penalty());
            let ending = examine(self.problem, &self.state, &self.point, &vec![0.0; y.len()]);
            return is_least.then_some(Ending {
                status: Status::Infeasible,
                ..ending
            });
        }
        // On a plateau the model is blind to a slope that the trial shows.
        if fall > 10.0 * (negligible + merit.base_penalty()) {
            return None;
        }
        if fall >= -10.0 * merit.noise {
            let ending = examine(self.problem, &self.state, trial, y);
            if ending.status == Status::Converged {
                self.point = trial.clone();
                self.last_arrival = Some(Arrival {
                    kind: self.kind_of(step),
                    length: step.length,
                    damping: step.damping,
                });
                return Some(ending);
            }
        }
        let ending = examine(self.problem, &self.state, &self.point, y);
        self.state.doubts += 1;
        (ending.status == Status::Converged).then_some(ending)
    }

    /// No step is left to try with this factor. The point may pass the check all the same, as where
    /// derivatives are noisy.
    fn stall(&mut self) -> Attempt {
        let ending = examine(
            self.problem,
            &self.state,
            &self.point,
            &self.state.multipliers,
        );
        if ending.status != Status::Converged && self.turn_to_qr() {
            self.state.radius = self
                .state
                .scaled_norm(&self.point.x)
                .max(self.point.residual());
            self.state.doubts = 0;
            return Attempt::Rejected;
        }
        Attempt::Ended(Box::new(ending))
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
            let next =
                undamped(&model, &set, &mut self.memory).filter(|next| !next.is_restoring)?;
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
                self.point = point;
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

    /// Decides from the first trial whether the next model has second derivatives.
    fn switch_curvature(&mut self, step: &Step, trial: &Point, ratio: f64) {
        if !trial.is_computable() {
            return;
        }
        let (state, objective) = (&mut self.state, self.point.objective());
        if step.is_restoring {
            let violation = state.scales.violation(self.problem, &trial.constraints);
            let is_on = violation > SLOW_RESTORATION * step.violation
                && (ratio < GOOD || state.curvature == Curvature::Restoring);
            state.curvature = if is_on {
                Curvature::Restoring
            } else {
                Curvature::Off
            };
            return;
        }
        let change = trial.objective() - objective;
        let bend = |i: usize| state.scales.rows[i] * trial.constraints[i] - step.linearised[i];
        let bends: f64 = step.working_set.rows().map(|i| step.y[i] * bend(i)).sum();
        let unexplained = change - step.slope - 0.5 * step.normal_curvature - bends;
        let is_on = change.abs() < FAST_FALL * objective
            && (state.curvature != Curvature::Off
                || change.abs() < SLOW_FALL * objective
                || unexplained.abs() > UNEXPLAINED * step.normal_curvature);
        state.curvature = if is_on {
            Curvature::Normal
        } else {
            Curvature::Off
        };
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
        let next_ratio = merit.ratio(merit.fall(self.problem, &self.state, &point));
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
        state.restoring = step.is_restoring;
        self.point = trial;
    }
}
