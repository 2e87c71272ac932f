//! Sparse constrained least squares on threads and ranks.
//!
//! A solve has three stages, so that a rank need only read its own part of the data:
//!
//! 1. [`Analysis::new`] orders the parameters and cuts the rows into shards, from patterns alone.
//! 2. The caller loads the shards that [`Analysis::own`] names, each as a [`Shard`].
//! 3. A method iterates on the resulting [`Problem`].
//!
//! The modules are layers. Each imports only those before it: `problem`, `parallel`, `symbolic`,
//! `partition`, `numeric`, `linearise`, `kkt`, `qp`, `statistics`, and then the two methods.

pub mod classic;
mod kkt;
mod linearise;
pub mod modern;
mod numeric;
mod parallel;
mod partition;
mod problem;
mod qp;
mod statistics;
mod symbolic;
#[cfg(test)]
mod testing;

pub use kkt::{stages, symmetric};
pub use linearise::{Factorisation, Problem, reference};
pub use parallel::team::{Link, Team};
pub use partition::Analysis;
pub use problem::blocks::{BlockShard, Blocks};
pub use problem::error::Error;
pub use problem::gradients::Gradients;
pub use problem::lanes::{LANES, Lanes, instructions};
pub use problem::pattern::Pattern;
pub use problem::source::{
    ConstraintKink, Constraints, Curvature, Evaluator, Groups, KinkRows, NO_ROW, Order, Rows,
    Shard, Unconstrained, WIDE_ROW,
};
pub use statistics::{Assessment, Clusters, NO_CLUSTER, Request};
