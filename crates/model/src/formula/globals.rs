//! The names that every formula sees: built-in functions, and the entries of the model file.

use crate::tape::Op;

/// The built-in functions that are one operation, with the number of their arguments.
pub(super) const OPERATIONS: [(&str, Op, usize); 35] = [
    ("exp", Op::Exp, 1),
    ("log", Op::Log, 1),
    ("log1p", Op::Log1p, 1),
    ("expm1", Op::Expm1, 1),
    ("sqrt", Op::Sqrt, 1),
    ("sin", Op::Sin, 1),
    ("cos", Op::Cos, 1),
    ("tan", Op::Tan, 1),
    ("asin", Op::Asin, 1),
    ("acos", Op::Acos, 1),
    ("atan", Op::Atan, 1),
    ("atan2", Op::Atan2, 2),
    ("sinh", Op::Sinh, 1),
    ("cosh", Op::Cosh, 1),
    ("tanh", Op::Tanh, 1),
    ("erf", Op::Erf, 1),
    ("abs", Op::Abs, 1),
    ("min", Op::Min, 2),
    ("max", Op::Max, 2),
    ("softplus", Op::Softplus, 1),
    ("sigmoid", Op::Sigmoid, 1),
    ("erfc", Op::Erfc, 1),
    ("erfcx", Op::Erfcx, 1),
    ("log10", Op::Log10, 1),
    ("log2", Op::Log2, 1),
    ("hypot", Op::Hypot, 2),
    ("sign", Op::Sign, 1),
    ("floor", Op::Floor, 1),
    ("ceil", Op::Ceil, 1),
    ("round", Op::Round, 1),
    ("gamma", Op::Gamma, 1),
    ("lgamma", Op::Lgamma, 1),
    ("asinh", Op::Asinh, 1),
    ("acosh", Op::Acosh, 1),
    ("atanh", Op::Atanh, 1),
];

/// An entry of a model file, by its position in its table.
#[derive(Clone, Copy, Debug)]
pub(super) enum Global {
    Data(usize),
    Dimension(usize),
    Size(usize),
    Parameter(usize),
    State(usize),
    Function(usize),
}
