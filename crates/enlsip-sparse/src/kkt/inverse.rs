//! What a factorised KKT system tells of C, the block of its inverse that belongs to the variables.
//!
//! C is the inverse of JᵀJ on the null space of the active rows, but for the regularisation and the
//! finite ρ. Vectors here are unscaled and by parameter, and a *block* is eight of them side by side.

use super::system::Operators;
use crate::linearise::Pass;
use crate::problem::vector::noise;
use crate::{Gradients, LANES, Lanes};

/// What a selected inversion has found of a symmetric matrix A.
#[derive(Default)]
pub(crate) struct Selection {
    pub diagonal: Vec<f64>,
    /// An estimate of the error in each element of the diagonal.
    pub errors: Vec<f64>,
    /// gᵀAg for each of some gradients g; NaN where that needs an entry beyond the factor's pattern.
    pub forms: Vec<f64>,
}

/// The operators must be those that the system was last factorised `at`. Gradients must be zero in
/// the fixed variables.
pub(crate) trait Inverse {
    /// C times a `block`.
    fn times(&mut self, at: Operators<'_>, block: &[Lanes]) -> Vec<Lanes>;

    /// Selects from C.
    fn select(&mut self, at: Operators<'_>, gradients: &Gradients) -> Selection;

    /// Selects from C·M·C. M is the JᵀJ of `meat`, whose rows are multiples of those of J, and which
    /// was reduced in the same way.
    fn select_sandwich(
        &mut self,
        at: Operators<'_>,
        meat: &Pass,
        gradients: &Gradients,
    ) -> Selection;

    /// The number of values that a solve reads.
    fn size(&self, at: Operators<'_>) -> usize;
}

/// Independent random numbers of variance `size`² for the element `key` of a block.
pub(super) fn random_lanes(key: usize, size: f64) -> Lanes {
    Lanes(std::array::from_fn(|lane| size * noise(key * LANES + lane)))
}

pub(super) fn mean_square(samples: &[f64]) -> f64 {
    samples.iter().map(|it| it * it).sum::<f64>() / samples.len() as f64
}

/// A block whose covariance is that of the rounding errors in the products of `meat`. Its image
/// under C shows what they do to the sandwich.
pub(super) fn meat_rounding(meat: &Pass) -> Vec<Lanes> {
    let lanes = |(j, norm): (usize, &f64)| random_lanes(j, norm * f64::EPSILON.sqrt());
    meat.norms.iter().enumerate().map(lanes).collect()
}
