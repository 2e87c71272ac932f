//! The words that every part of enlsip shares, and the decisions of the classic method.
//!
//! The problem is to minimise ½‖r(x)‖² subject to equalities c(x) = 0, inequalities c(x) ≥ 0 and
//! bounds on x. Equalities are numbered before inequalities. This crate knows no matrix.

mod bounds;
pub mod classic;
mod observer;
mod snapshot;
mod solution;
mod status;

pub use bounds::{Bounds, BoundsError};
pub use observer::{Control, Iterate, Observer, StepKind, Unobserved};
pub use snapshot::{Snapshot, SnapshotError};
pub use solution::{
    Certificate, Doubt, Errors, Evaluations, ParameterState, RemedyCount, Solution, Timings,
    Uncertainty, UnconvergedPart, Work,
};
pub use status::Status;
