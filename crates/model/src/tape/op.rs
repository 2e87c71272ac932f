//! The operations that formulas and tapes are made of.

use enlsip_sparse::{LANES, Lanes};

use super::kernels::map;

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
    /// The result for single numbers, with the bits that a tape gives.
    pub fn of(self, [a, b, c]: [f64; 3]) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            _ => {
                let [a, b, c] = [a, b, c].map(|value| [Lanes([value; LANES])]);
                let mut result = [Lanes::ZERO];
                map(self, &mut result, [&a, &b, &c]);
                result[0].0[0]
            }
        }
    }

    /// Whether it is a comparison.
    pub fn compares(self) -> bool {
        matches!(
            self,
            Self::Equal | Self::NotEqual | Self::Less | Self::LessOrEqual
        )
    }
}
