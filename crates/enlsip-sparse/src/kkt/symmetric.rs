//! The LDLᵀ factorisation by itself, for the benches. It is no stable interface.

use crate::Pattern;
use crate::numeric::supernodal::{Entries, Ldl, Signs};
use crate::symbolic::supernodal::AssemblyTree;

/// The factor of a positive definite matrix.
pub struct Factor {
    tree: AssemblyTree,
    ldl: Ldl,
    least_pivots: Vec<f64>,
}

impl Factor {
    /// Analyses the pattern of a strictly lower triangle.
    pub fn new(lower: &Pattern) -> Option<Self> {
        Some(Self {
            tree: AssemblyTree::new(lower, usize::MAX).ok()?,
            ldl: Ldl::default(),
            least_pivots: vec![f64::MIN_POSITIVE; lower.len()],
        })
    }

    /// The columns in the order of elimination.
    pub fn order(&self) -> &[u32] {
        self.tree.order()
    }

    /// Factorises the matrix with these values, and tells whether it is positive definite.
    pub fn factorise(&mut self, diagonal: &[f64], lower: &[f64]) -> bool {
        let entries = Entries {
            diagonal,
            lower,
            least_pivots: &self.least_pivots,
        };
        (self.ldl.factorise(&self.tree, entries, Signs::Counted)).is_ok()
    }

    /// Replaces a right-hand side by the solution.
    pub fn solve(&self, vector: &mut [f64]) {
        self.ldl.solve(&self.tree, vector);
    }
}
