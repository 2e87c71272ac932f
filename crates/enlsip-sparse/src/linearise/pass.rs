//! What a pass over the data gives. J is never stored: each batch is reduced while it is in cache.

use super::symmetric::Symmetric;
use crate::numeric::Normal;

/// The form in which a pass gives JᵀJ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reduction {
    /// Summed, for Cholesky's method or LDLᵀ: several times faster, with half the digits.
    Products,
    /// As the triangle of J's QR factorisation.
    Triangle,
}

/// What a pass gives. Vectors are by parameter.
#[derive(Clone, Debug)]
pub(crate) struct Pass {
    pub sum_of_squares: f64,
    /// Jᵀr.
    pub gradient: Vec<f64>,
    /// The norm of each column of J.
    pub norms: Vec<f64>,
    pub normal: Normal,
    /// Σ r·∇²r, if it was asked for.
    pub curvature: Option<Symmetric>,
    /// Some residual has a second derivative, so that the curvature is worth multiplying by.
    pub is_curved: bool,
}

impl Pass {
    /// Whether JᵀJ was summed, and so has half the digits that QR keeps.
    pub fn is_summed(&self) -> bool {
        matches!(self.normal, Normal::Products(_) | Normal::Compact(_))
    }

    /// Whether its matrices are compact ones, for the augmented matrix.
    pub fn is_compact(&self) -> bool {
        matches!(self.normal, Normal::Compact(_))
    }
}
