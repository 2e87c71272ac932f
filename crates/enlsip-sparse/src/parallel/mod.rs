//! Reductions over threads and ranks, and the counters of a solve.

pub(crate) mod ledger;
pub(crate) mod remedies;
pub(crate) mod team;
