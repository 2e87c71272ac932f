//! The formula language, from text to a tree. Names are not resolved here.

mod tree;

pub use tree::{
    Comparison, Expr, ExprKind, Factor, Loop, Name, Reduction, ReductionKind, Relation, Sign,
};
