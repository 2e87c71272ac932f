//! The operations that formulas and tapes are made of.

/// An operation on up to three numbers. Conditions are the numbers 0 and 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Add,
    Sub,
    Mul,
    Div,
    FloorDiv,
    Rem,
    Pow,
    Atan2,
    /// Unlike IEEE's, this and `Max` pass a NaN on, so that they hide no failure.
    Min,
    Max,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    /// The second argument where the first is not zero, else the third.
    Select,
    Abs,
    Sqrt,
    Exp,
    Expm1,
    Log,
    Log1p,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
    Softplus,
    Sigmoid,
}

impl Op {
    /// Whether it is a comparison.
    pub fn compares(self) -> bool {
        matches!(
            self,
            Self::Equal | Self::NotEqual | Self::Less | Self::LessOrEqual
        )
    }
}
