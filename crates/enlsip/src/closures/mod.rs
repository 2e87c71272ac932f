//! A problem given as closures.

mod block;
mod builder;
mod check;
mod constraints;
mod function;
mod part;
mod problem;
mod residuals;
mod sparse;

pub use self::builder::Builder;
pub use self::check::DerivativeMismatch;
pub use self::function::Function;
pub use self::problem::Problem;
