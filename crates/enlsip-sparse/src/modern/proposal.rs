//! Which model proposes the step: with curvature or without, and on how sharp a factor.

use super::Descent;
use super::damping::fit_radius;
use super::model::{FLOORS_FOR_QR, Model, Step};
use super::state::Curvature;
use super::trial::GOOD;
use crate::Order;
use crate::assembly::Reduction;
use crate::problem::Point;

/// While f falls by this share in a step, Gauss-Newton is doing well (Fletcher and Xu 1987).
pub(super) const FAST_FALL: f64 = 0.2;
/// Below this share the end is near, where Newton's method saves passes whatever is unexplained.
const SLOW_FALL: f64 = 0.01;
/// What Gauss-Newton leaves unexplained, against what it explains, when curvature starts to pay.
const UNEXPLAINED: f64 = 0.05;
/// Restoration is slow when a step leaves this share of the violation.
const SLOW_RESTORATION: f64 = 0.8;
/// A factor is trusted while its floor E is this small a share of the step's curvature. For
/// Cholesky's method that means a condition number of JᵀJ below 10⁹ along the step.
const FLOOR_SHARE: f64 = 1e-3;
/// The rounding in a component of the scaled gradient, against ‖r‖, with room for long sums.
const SLOPE_NOISE: f64 = 2e-14;

impl Descent<'_> {
    /// Solves the subproblem, with a simpler model or a safer factor where that is called for.
    pub(super) fn propose(&mut self) -> Option<Step> {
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
                || !self.sharpen()
            {
                return step;
            }
        }
    }

    pub(super) fn wants_exact_curvature(&self) -> bool {
        self.state.curvature != Curvature::Off && self.problem.has_curvature
    }

    /// Whether the step owes nothing that matters to the floor under JᵀJ. Unlike a test of the
    /// pivots this passes a J that is singular by construction, as no step goes that way.
    fn is_well_conditioned(&self, step: &Step) -> bool {
        let curvature = step.normal_curvature + step.damping * step.length * step.length;
        // Along a direction that the floor alone holds, dᵀEd is the squared slope over E.
        let slope = (step.floor_curvature * self.state.floor()).sqrt();
        step.floor_curvature <= FLOOR_SHARE * curvature
            || slope <= SLOPE_NOISE * self.point.residual()
    }

    /// Turns from Cholesky's method to QR, or lowers QR's floor; false if neither is possible.
    fn sharpen(&mut self) -> bool {
        let lowers = self.state.reduction == Reduction::Triangle
            && self.state.floor_level + 1 < FLOORS_FOR_QR.len();
        self.state.floor_level += usize::from(lowers);
        lowers || self.turn_to_qr()
    }

    /// Leaves Cholesky's method for good; false if it is not in use, or may not be left.
    pub(super) fn turn_to_qr(&mut self) -> bool {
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

    pub(super) fn repeat_pass(&mut self, order: Order) {
        self.point = self
            .problem
            .linearise(self.point.x.clone(), self.state.reduction, order);
    }

    /// Curvature is taken along once it is likely to be wanted, which spares it a pass of its own.
    pub(super) fn order_for_trial(&self, step: &Step) -> Order {
        let is_slowing = step.gain().abs() < FAST_FALL * self.point.objective();
        let is_wanted = is_slowing || (step.is_restoring && self.state.curvature != Curvature::Off);
        if is_wanted && self.problem.has_curvature {
            Order::Curvature
        } else {
            Order::Jacobian
        }
    }

    /// Decides from the first trial whether the next model has second derivatives.
    pub(super) fn switch_curvature(&mut self, step: &Step, trial: &Point, ratio: f64) {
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
        // While Gauss-Newton still gains, the multipliers are rough. Negative curvature is then more
        // likely their error than a saddle, and damping it would hold back a good step.
        state.curvature = match is_on {
            true if change.abs() >= SLOW_FALL * objective && step.damping == 0.0 => {
                Curvature::Tentative
            }
            true => Curvature::Normal,
            false => Curvature::Off,
        };
    }
}
