//! The three functions of a problem.

/// The three functions of a problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// r(x), whose squares are minimised.
    Residuals,
    /// c(x) = 0.
    Equalities,
    /// c(x) ≥ 0.
    Inequalities,
}

impl Function {
    pub(crate) const ALL: [Self; 3] = [Self::Residuals, Self::Equalities, Self::Inequalities];

    /// Its name in messages.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Residuals => "residuals",
            Self::Equalities => "equalities",
            Self::Inequalities => "inequalities",
        }
    }
}
