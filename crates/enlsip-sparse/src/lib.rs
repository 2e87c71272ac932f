//! Sparse constrained least squares on threads and ranks.
//!
//! A solve has three stages, so that a rank need only read its own part of the data:
//!
//! 1. [`Analysis::new`] orders the parameters and cuts the rows into shards, from patterns alone.
//! 2. The caller loads the shards that [`Team::own`] names, each as a [`Shard`].
//! 3. A method iterates on the resulting [`Problem`].

mod analysis;
mod assembly;
mod blocks;
pub mod classic;
mod conjugate;
mod error;
mod factor;
mod jacobian;
mod kernels;
mod lanes;
mod ledger;
pub mod modern;
mod problem;
pub mod reference;
mod rows;
mod simd;
mod source;
#[doc(hidden)]
pub mod stages;
mod system;
mod team;
#[cfg(test)]
mod testing;
mod uncertainty;
mod vector;

pub use analysis::Analysis;
pub use blocks::{BlockShard, Blocks};
pub use error::Error;
pub use lanes::{LANES, Lanes, instructions};
pub use problem::Problem;
pub use source::{
    Constraints, Curvature, Evaluator, Groups, NO_ROW, Order, Pattern, Rows, Shard, Unconstrained,
};
pub use team::{Link, Team};
