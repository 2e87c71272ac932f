//! The factor, and what can be done with it.

use std::ops::Range;

use super::factorise::factorise;
use super::inverse::invert;
use super::matrix::{Entries, Signs, WrongInertia};
use super::sandwich::sandwich;
use super::selected::Selected;
use super::solve::solve;
use super::workspace::Pool;
use crate::symbolic::supernodal::AssemblyTree;
use crate::{LANES, Lanes};

/// The factors L and D of a symmetric matrix. Every call must be given the tree of the last
/// factorisation.
#[derive(Default)]
pub(crate) struct Ldl {
    storage: Vec<f64>,
    /// The part of `storage` that holds the panels. It starts on a cache line.
    used: Range<usize>,
    pool: Pool,
}

impl Ldl {
    /// Factorises a matrix in the memory of the last one. A failure leaves no usable factor.
    pub fn factorise(
        &mut self,
        tree: &AssemblyTree,
        entries: Entries,
        signs: Signs,
    ) -> Result<(), WrongInertia> {
        let length = tree.values() + LANES;
        if self.storage.len() < length {
            // The old memory goes first. The new is not touched until the threads write to it.
            self.storage = Vec::new();
            self.storage = vec![0.0; length];
        }
        let start = self.storage.as_ptr().addr().wrapping_neg() % size_of::<Lanes>();
        let start = start / size_of::<f64>();
        self.used = start..start + tree.values();
        let values = &mut self.storage[self.used.clone()];
        factorise(tree, entries, signs, values, &self.pool)
    }

    /// Replaces a right-hand side by the solution.
    pub fn solve(&self, tree: &AssemblyTree, vector: &mut [f64]) {
        assert_eq!(vector.len(), tree.order().len());
        solve(tree, &self.storage[self.used.clone()], vector, &self.pool);
    }

    /// D, in the original order.
    pub fn pivots(&self, tree: &AssemblyTree) -> Vec<f64> {
        let values = &self.storage[self.used.clone()];
        Selected { tree, values }.diagonal()
    }

    /// Replaces the factor by the matrix's inverse, in twice the operations of a factorisation.
    pub fn invert<'a>(&'a mut self, tree: &'a AssemblyTree) -> Selected<'a> {
        let values = &mut self.storage[self.used.clone()];
        invert(tree, values);
        Selected { tree, values }
    }

    /// The values of K⁻¹·M·K⁻¹ as a [`Selected`] holds them, where K is the matrix. M has this
    /// `diagonal`, and these entries `lower` than it in the order of the pattern.
    pub fn sandwich(&self, tree: &AssemblyTree, diagonal: &[f64], lower: &[f64]) -> Vec<f64> {
        sandwich(tree, &self.storage[self.used.clone()], diagonal, lower)
    }
}
