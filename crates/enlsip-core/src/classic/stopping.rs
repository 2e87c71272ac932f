//! The tests that end a run (`stopping.md` §2, §3, `TERCRI`).

use super::Exit;
use super::arithmetic::{largest_magnitude, min, norm, square, unless};
use super::backend::Algebra;
use super::driver::Run;
use super::exit::{ABSOLUTE_CRITERION, NOISE_CRITERION, RELATIVE_CRITERION, STEP_CRITERION};
use super::linearisation::Linearisation;
use super::state::{Method, Outcome};

/// Above this noise ratio the direction is mostly rounding error.
const NOISY: f64 = 0.25;
/// Stands for the least multiplier when none is clearly negative.
const NO_NEGATIVE_MULTIPLIER: f64 = 1e6;
/// A step length this close to 1 counts as a unit step.
const UNIT_STEP: f64 = 0.01;
/// Convergence is not tested while the embargo on Newton's method is longer than this.
const FRESH_EMBARGO: usize = 3;

impl<B: Algebra> Run<'_, B> {
    pub(super) fn stopping_test(&self, local: &Linearisation<B::Image>) -> Option<Exit> {
        self.convergence(local).or_else(|| self.abnormal_end(local))
    }

    fn convergence(&self, local: &Linearisation<B::Image>) -> Option<Exit> {
        if self.convergence_is_barred(local) {
            return None;
        }
        let (state, options) = (&self.state, self.options);
        let mut code = 0;
        let reducible = square(local.direction.sizes.reducible);
        if reducible <= square(options.relative_tolerance) * state.sum_of_squares {
            code += RELATIVE_CRITERION;
        }
        if state.sum_of_squares <= square(options.absolute_tolerance) {
            code += ABSOLUTE_CRITERION;
        }
        if state.displacement < options.step_tolerance * norm(&state.x) {
            code += STEP_CRITERION;
        }
        if local.noise_ratio > NOISY || state.outcome == Outcome::Stalled {
            code += NOISE_CRITERION;
        }
        if code == 0 {
            return None;
        }
        code += self.last_digit(local);
        let mut inactive = state.working_set.inactive.iter();
        let infeasible = inactive.any(|&index| state.constraints[index] <= 0.0);
        Some(Exit::Convergence(if infeasible { -code } else { code }))
    }

    fn convergence_is_barred(&self, local: &Linearisation<B::Image>) -> bool {
        let (state, options) = (&self.state, self.options);
        local.restarting
            || state.embargo > FRESH_EMBARGO
            || local.deleted.is_some()
            || state.outcome == Outcome::NoDescent
            || (state.previous.method == Method::Subspace && local.noise_ratio <= NOISY)
            || local.constraint_squares.sqrt() > options.constraint_tolerance
            || local.stationarity > options.relative_tolerance.sqrt() * (local.gradient_norm + 1.0)
            || self.multipliers_bar_convergence(local)
    }

    fn multipliers_bar_convergence(&self, local: &Linearisation<B::Image>) -> bool {
        let values = &local.multipliers.values;
        let negative = local.multipliers.clearly_negative(self.sizes.equalities);
        let least = negative.fold(NO_NEGATIVE_MULTIPLIER, |least, (position, _)| {
            min(values[position], least)
        });
        let scale = match values.len() {
            1 => self.state.sum_of_squares + 1.0,
            _ => largest_magnitude(values.iter().copied()),
        };
        values.len() > self.sizes.equalities && least < self.options.relative_tolerance * scale
    }

    fn last_digit(&self, local: &Linearisation<B::Image>) -> i32 {
        let state = &self.state;
        let working = state.working_set.len();
        let full_ranks = (working, self.sizes.parameters - working);
        if state.previous.method != Method::GaussNewton {
            2
        } else if (local.constraint_rank, local.residual_rank) != full_ranks {
            1
        } else if state.older_method != Method::GaussNewton && state.iteration >= 2 {
            3
        } else if (state.older_step_length - 1.0).abs() > UNIT_STEP
            && (state.previous.step_length - 1.0).abs() <= UNIT_STEP
        {
            4
        } else {
            0
        }
    }

    fn abnormal_end(&self, local: &Linearisation<B::Image>) -> Option<Exit> {
        let (state, options) = (&self.state, self.options);
        let stuck = unless(
            state.displacement > options.step_tolerance * 10.0
                || local.violation_gradient_norm > options.constraint_tolerance * 10.0
                || state.penalty < 1.0,
        );
        if state.iteration + state.detours > options.iteration_limit_for(self.sizes.parameters) {
            Some(Exit::IterationLimit)
        } else if state.embargo > 0 {
            None
        } else if state.outcome == Outcome::NoDescent {
            Some(Exit::NoDescent)
        } else {
            stuck.then_some(Exit::Stuck)
        }
    }
}
