//! The choice between Gauss-Newton, subspace minimisation and Newton (`direction.md` §3, `GNDCHK`).

use super::arithmetic::{max, square};
use super::backend::{Algebra, Answer, Newton};
use super::driver::Run;
use super::linearisation::Linearisation;
use super::state::{Dimensions, Method, Outcome};
use super::working_set::NEAR;

/// The embargo that an indefinite matrix puts on Newton's method.
const EMBARGO: usize = 5;
/// After so many Newton steps in a row, an indefinite matrix goes unnoticed (Q9).
const GUARDED_NEWTON_STEPS: usize = 5;
/// With a larger S_c the point is too far from the constraints for Newton's method.
const FAR_FROM_FEASIBLE: f64 = 0.1;
/// A shorter previous step suggests that the Gauss-Newton model is poor.
const SHORT_STEP: f64 = 0.05;
/// The share of the reducible residuals that a truncated direction must be able to remove.
const HEAD_SHARE: f64 = 0.1;

impl<Image> Linearisation<Image> {
    /// β: what the current direction would remove of the residuals and the constraint values.
    pub fn progress(&self) -> f64 {
        let sizes = self.direction.sizes;
        (square(sizes.reducible) + square(sizes.constraints)).sqrt()
    }
}

impl<B: Algebra> Run<'_, B> {
    pub(super) fn choose_method(&mut self, local: &Linearisation<B::Image>) -> Answer<Method, B> {
        let state = &mut self.state;
        let after_newton = state.previous.method == Method::Newton;
        let fresh = !local.restarting && !after_newton;
        if fresh {
            state.embargo = state.embargo.saturating_sub(1);
        }
        Ok(if fresh && self.gauss_newton_will_do(local) {
            Method::GaussNewton
        } else if self.state.embargo > 0 {
            Method::Subspace
        } else if after_newton && local.deleted.is_none() {
            Method::Newton
        } else if self.working_set_is_unsettled(local) || self.is_far_from_stationary(local) {
            Method::Subspace
        } else if self.needs_curvature(local)? {
            Method::Newton
        } else {
            Method::Subspace
        })
    }

    /// Rows 1 and 2.
    fn gauss_newton_will_do(&self, local: &Linearisation<B::Image>) -> bool {
        let state = &self.state;
        let progress = local.progress();
        let converging = progress < 0.5 * state.previous.progress;
        let model_holds = state.actual_reduction > 0.1 * state.predicted_reduction
            && local.direction.sizes.residuals <= 4.0 * progress;
        let set_changed = state.added || local.deleted.is_some();
        state.embargo == EMBARGO - 1
            || state.iteration == 0
            || (state.previous.method == Method::GaussNewton
                && (set_changed || converging || model_holds))
    }

    /// Row 5.
    fn working_set_is_unsettled(&self, local: &Linearisation<B::Image>) -> bool {
        let state = &self.state;
        let mut negative = local.multipliers.clearly_negative(self.sizes.equalities);
        let mut inactive = state.working_set.inactive.iter();
        local.constraint_squares > FAR_FROM_FEASIBLE
            || state.added
            || local.deleted.is_some()
            || negative.next().is_some()
            || inactive.any(|&index| state.constraints[index] < NEAR)
            || local.constraint_rank == self.sizes.parameters
    }

    /// Row 6.
    fn is_far_from_stationary(&self, local: &Linearisation<B::Image>) -> bool {
        let sizes = local.direction.sizes;
        let threshold = max(0.01, self.options.relative_tolerance * 10.0);
        let close = local.progress() < threshold * sizes.residuals
            || (sizes.constraints < threshold && self.is_square());
        self.sizes.constraints > self.sizes.equalities
            && local.constraint_rank == self.state.working_set.len()
            && !close
    }

    /// Rows 7 to 10.
    fn needs_curvature(&mut self, local: &Linearisation<B::Image>) -> Answer<bool, B> {
        let sizes = local.direction.sizes;
        let threshold = HEAD_SHARE * (square(sizes.reducible) + local.constraint_squares).sqrt();
        if local.restarting {
            let head_suffices = self.head_progress(local, threshold)? > threshold;
            return Ok(!head_suffices);
        }
        let small_residuals = sizes.residuals <= 10.0 * local.progress();
        // The head norm comes last, so that it is asked for only when it decides.
        Ok(self.is_square()
            || !small_residuals
            || (self.state.previous.step_length < SHORT_STEP
                && self.head_progress(local, threshold)? < threshold))
    }

    /// N′ = √(h² + S_c), or a lower bound on it that already exceeds `threshold`.
    fn head_progress(&mut self, local: &Linearisation<B::Image>, threshold: f64) -> Answer<f64, B> {
        let without_head = local.constraint_squares.sqrt();
        if local.head_length <= 0 || without_head > threshold {
            return Ok(without_head);
        }
        let head = self.backend.head_norm(local.head_length as usize)?;
        Ok((square(head) + local.constraint_squares).sqrt())
    }

    /// m = n − t: the subproblem is a square system of equations.
    fn is_square(&self) -> bool {
        self.sizes.residuals + self.state.working_set.len() == self.sizes.parameters
    }

    /// Puts Newton's direction in `local` and returns the dimensions to record, or abandons the
    /// attempt and lays an embargo.
    pub(super) fn newton_direction(
        &mut self,
        local: &mut Linearisation<B::Image>,
    ) -> Answer<Option<Dimensions>, B> {
        let state = &mut self.state;
        if state.previous.method != Method::Newton {
            state.detours = 0;
        }
        state.detours += 1;
        if local.constraint_rank < self.sizes.parameters {
            let spent = self.backend.load_curvature(
                &state.x,
                &self.residuals,
                &state.working_set.members,
                &local.multipliers.values,
            )?;
            state.counters.functions += spent;
            state.counters.curvature += spent;
        }
        local.direction.step = match self.backend.newton(&self.residuals)? {
            Newton::Step(step) => step,
            Newton::Indefinite(Some(stray)) if state.detours > GUARDED_NEWTON_STEPS => stray,
            Newton::Indefinite(stray) => {
                if let Some(stray) = stray {
                    local.direction.step = stray;
                }
                state.embargo = EMBARGO;
                state.detours = 0;
                state.outcome = Outcome::Normal;
                return Ok(None);
            }
        };
        let working = state.working_set.len() as isize;
        Ok(Some(Dimensions {
            constraints: -working,
            residuals: working - self.sizes.parameters as isize,
        }))
    }
}
