//! The factor, and what can be done with it.

use std::ops::Range;

use super::factorise::factorise;
use super::inverse::invert;
use super::matrix::{Entries, Signs, WrongInertia};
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
        let mut diagonal = vec![0.0; tree.order().len()];
        for panel in tree.panels() {
            for (k, &original) in tree.order()[panel.columns()].iter().enumerate() {
                diagonal[original as usize] = values[panel.offset() + k * panel.stride() + k];
            }
        }
        diagonal
    }

    /// The diagonal of the matrix's inverse, in the original order. It takes twice the operations
    /// of a factorisation.
    pub fn into_inverse_diagonal(mut self, tree: &AssemblyTree) -> Vec<f64> {
        invert(tree, &mut self.storage[self.used.clone()]);
        self.pivots(tree)
    }
}
