//! The classic method's constraints: the general ones, and then the finite bounds.

use crate::problem::jacobian::Jacobian;

/// The gradients of all constraints at a point, by their classic numbers from 0.
#[derive(Clone, Copy)]
pub(super) struct Gradients<'a> {
    pub general: &'a Jacobian,
    /// For each finite bound its parameter, and 1 or −1.
    pub bounds: &'a [(usize, f64)],
}

impl Gradients<'_> {
    /// The parameter and the sign, if the constraint is a bound.
    pub fn bound(&self, constraint: usize) -> Option<(usize, f64)> {
        constraint
            .checked_sub(self.general.rows())
            .map(|k| self.bounds[k])
    }

    pub fn entries(&self, constraint: usize) -> impl Iterator<Item = (usize, f64)> {
        let bound = self.bound(constraint);
        let general = bound.is_none().then(|| self.general.row(constraint));
        general.into_iter().flatten().chain(bound)
    }

    /// ∇cᵀp.
    pub fn slope(&self, constraint: usize, step: &[f64]) -> f64 {
        self.entries(constraint)
            .fold(0.0, |sum, (j, value)| sum + value * step[j])
    }
}
