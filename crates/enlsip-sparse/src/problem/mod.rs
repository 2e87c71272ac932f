//! What a problem gives the solver, and the vectors and sparse rows that all later layers use.

pub(crate) mod blocks;
pub(crate) mod error;
pub(crate) mod gradients;
pub(crate) mod jacobian;
pub(crate) mod lanes;
pub(crate) mod pattern;
pub(crate) mod simd;
pub(crate) mod source;
pub(crate) mod vector;
