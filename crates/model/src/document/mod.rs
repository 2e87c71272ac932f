//! A model file as typed entries, with its formulas parsed.

mod entries;

pub use entries::{
    Array, Constraint, Data, DataValue, Document, Function, Loss, LossKind, Parameter, Residual,
    ResidualForm, Rows, Size, Values,
};
