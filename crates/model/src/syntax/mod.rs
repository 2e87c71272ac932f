//! The formula language, from text to a tree. Names are not resolved here.
//!
//! From the loosest binding to the tightest: `or`, `and`, `not`, comparisons, `+ -`, `* / // %`,
//! signs, and `^` or `**`, which groups to the right. The ends of a range are sums.

mod lexer;
mod names;
mod parser;
mod tree;

pub(crate) use names::{all_different, composed, continues_name, identifier};
pub(crate) use parser::Parser;
pub use tree::{
    Comparison, Expr, ExprKind, Factor, Loop, Name, Reduction, ReductionKind, Relation, Sign,
    Statistic,
};
