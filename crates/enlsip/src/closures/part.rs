//! The rows that one call of the builder adds.

use super::block::Block;
use super::sparse::Sparse;

pub(super) enum Part<'a> {
    /// Rows that all depend on the same parameters.
    Block(Block<'a>),
    /// Rows that each depend on their own.
    Sparse(Sparse<'a>),
}

impl Part<'_> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Block(block) => block.rows,
            Self::Sparse(sparse) => sparse.pattern.len(),
        }
    }

    pub fn has_jacobian(&self) -> bool {
        match self {
            Self::Block(block) => block.jacobian.is_some(),
            Self::Sparse(_) => true,
        }
    }
}
