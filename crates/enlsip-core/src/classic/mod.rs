//! The decisions of ENLSIP (Lindström and Wedin, 1984), written once for any linear algebra.
//!
//! The pages under `docs/method/` specify the method to the last bit; comments cite them by file
//! and section, and the original's defects as Q1, Q2, … of `quirks.md`. Every formula keeps the
//! order of operations of its page: a rearrangement that is harmless in algebra changes the iterates.
//!
//! [`solve`] runs the method on a [`backend`], which owns everything longer than the parameters or
//! the constraints. What is done here takes linear time in those two.

pub mod arithmetic;
pub mod backend;
mod bound_rows;
mod check;
mod checkpoint;
mod driver;
mod ending;
mod exit;
mod line_search;
mod linearisation;
mod method;
mod models;
mod options;
mod state;
mod step;
mod stopping;
mod subspace;
mod table;
mod weights;
mod working_set;

pub use bound_rows::BoundRows;
pub use check::{EndPoint, FEASIBILITY_TOLERANCE, Verdict};
pub use driver::{Failure, solve};
pub use ending::Ending;
pub use exit::{Exit, meaning};
pub use options::{Options, Refusal, Sizes, WeightNorm};
pub use state::Counters;
pub use table::Row;
