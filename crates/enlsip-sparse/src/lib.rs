//! Sparse constrained least squares on threads and ranks.
//!
//! A solve has three stages, so that a rank need only read its own part of the data:
//!
//! 1. [`Analysis::new`] orders the parameters and cuts the rows into shards, from patterns alone.
//! 2. The caller loads the shards that [`Team::own`] names, each as a [`Shard`].
//! 3. A method iterates on the resulting [`Problem`].

mod lanes;
mod source;

pub use lanes::{LANES, Lanes};
pub use source::{
    Constraints, Curvature, Evaluator, Groups, NO_ROW, Order, Pattern, Rows, Shard, Unconstrained,
};
