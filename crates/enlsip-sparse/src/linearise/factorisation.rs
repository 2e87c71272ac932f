//! The choice between QR and Cholesky's method.

use super::pass::Reduction;
use super::problem::Problem;

/// How the Jacobian is factorised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Factorisation {
    /// Cholesky's method on JᵀJ where QR would be slow, for as long as that is safe; else QR.
    #[default]
    Automatic,
    /// Always QR.
    Qr,
    /// Always Cholesky's method, or LDLᵀ on the augmented route. It may stall on an ill-conditioned problem.
    Cholesky,
}

impl Factorisation {
    /// The form in which the first pass gives JᵀJ.
    pub(crate) fn first_reduction(self, problem: &Problem<'_>) -> Reduction {
        match self {
            Self::Qr => Reduction::Triangle,
            Self::Automatic if problem.has_cheap_qr() => Reduction::Triangle,
            Self::Automatic | Self::Cholesky => Reduction::Products,
        }
    }
}
