//! Symbolic analysis for the supernodal LDLᵀ factorisation of a symmetric matrix.
//!
//! The matrix's `graph` is ordered (`ordering`), its elimination tree (`elimination`) is gathered
//! into `supernodes`, and these are dealt out to tasks (`schedule`) and cut into panels (`layout`).
//! Every step depends on the pattern alone, and never on the number of threads.

mod dissection;
mod elimination;
#[cfg(test)]
pub(crate) mod examples;
mod graph;
mod hubs;
mod layout;
mod lists;
mod minimum_degree;
mod numbering;
mod ordering;
mod panel;
mod schedule;
mod separator;
mod supernodes;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use layout::Task;
pub(crate) use lists::Update;
pub(crate) use panel::{Panel, WIDEST};
pub(crate) use tree::AssemblyTree;
