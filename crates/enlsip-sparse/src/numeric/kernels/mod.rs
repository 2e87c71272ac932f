//! Dense kernels.
//!
//! A *panel* is the rows of a supernode, row-major. Its stride is a multiple of
//! [`LANES`](crate::LANES) and it is zero left of the diagonal, so that a kernel may start each row
//! at the chunk that holds the diagonal. A *tile* is full rows of the same stride.
//!
//! The order of every sum is fixed by the sizes alone.

pub(crate) mod batch;
pub(crate) mod cholesky;
pub(crate) mod dense_products;
pub(crate) mod inverse;
pub(crate) mod orthogonal;
pub(crate) mod triangular;

/// A sum of squares below this has lost its digits to underflow, and counts as zero.
pub(crate) const NEGLIGIBLE_SQUARE: f64 = 1e-290;
