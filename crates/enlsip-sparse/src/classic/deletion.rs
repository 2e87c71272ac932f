//! One deletion from a working set, for the benches. It is no stable interface.

use enlsip_core::classic::Options;

use super::constrained::Constrained;
use super::local::Setting;
use crate::linearise::Reduction;
use crate::{Order, Problem};

/// The factors of a working set that has just lost its last member.
pub struct Deletion<'a> {
    setting: Setting<'a>,
    factors: Constrained,
}

impl<'a> Deletion<'a> {
    /// Factorises at `x` with every constraint and these `bounds` (parameter, sign) in the working set.
    pub fn new(
        problem: &'a Problem<'a>,
        options: &'a Options,
        bounds: &'a [(usize, f64)],
        x: &[f64],
    ) -> Self {
        let point = problem.linearise(x.to_vec(), Reduction::Triangle, Order::Jacobian);
        let members = (0..problem.constraint_count() + bounds.len()).collect();
        let mut setting = Setting {
            problem,
            options,
            bounds,
            point,
            members,
        };
        let factors = Constrained::least_squares(setting.context());
        setting.members.pop();
        Self { setting, factors }
    }

    /// Follows the deletion by Givens rotations.
    pub fn update(&mut self) {
        self.factors.update(self.setting.context());
    }

    /// Follows the deletion as the original does: with a new Jacobian and a new factorisation.
    pub fn refactorise(&mut self) {
        let Setting { problem, point, .. } = &mut self.setting;
        *point = problem.linearise(point.x.clone(), Reduction::Triangle, Order::Jacobian);
        self.factors = Constrained::least_squares(self.setting.context());
    }

    /// The Gauss-Newton step that keeps the working set's values.
    pub fn step(&mut self) -> Vec<f64> {
        let context = self.setting.context();
        let none = vec![0.0; context.members.len()];
        self.factors
            .solve(context, |step| context.linearised_gradient(step), &none)
            .step
    }
}
