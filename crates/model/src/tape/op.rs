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
    Erfc,
    /// exp(a²)·erfc(a).
    Erfcx,
    Log10,
    Log2,
    Hypot,
    Sign,
    Floor,
    Ceil,
    /// To the nearest whole number, and to the even one in a tie.
    Round,
    Gamma,
    Lgamma,
    Asinh,
    Acosh,
    Atanh,
    /// This and those below occur only in derivatives.
    Digamma,
    Trigamma,
    ErfcxSlope,
    ErfcxBend,
    /// A product that is zero with either factor, even if the other is infinite or NaN.
    Absorb,
    /// Its first argument, with the third as its derivative by the second.
    Link,
    /// Zero, with no first derivatives, and with 1 as its mixed second derivative.
    Cross,
}

impl Op {
    /// Whether it is a comparison.
    pub fn compares(self) -> bool {
        matches!(
            self,
            Self::Equal | Self::NotEqual | Self::Less | Self::LessOrEqual
        )
    }

    /// Whether it is constant but for jumps, and so has no derivatives.
    pub fn is_stepped(self) -> bool {
        use Op::{Ceil, Floor, FloorDiv, Round, Sign};
        self.compares() || matches!(self, FloorDiv | Sign | Floor | Ceil | Round)
    }

    /// Whether arguments of ordinary size can leave it, or a derivative, without a finite value.
    pub fn has_singularity(self) -> bool {
        use Op::{Acos, Acosh, Asin, Atan2, Atanh, Cosh, Div, Erfcx, Exp, Expm1, Gamma, Hypot};
        use Op::{Lgamma, Log, Log1p, Log2, Log10, Pow, Sinh, Sqrt};
        matches!(self, Div | Pow | Sqrt | Hypot | Gamma | Lgamma)
            || matches!(self, Exp | Expm1 | Sinh | Cosh | Erfcx)
            || matches!(self, Log | Log1p | Log2 | Log10)
            || matches!(self, Asin | Acos | Atan2 | Acosh | Atanh)
    }
}
