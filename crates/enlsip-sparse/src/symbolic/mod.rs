//! Symbolic analysis: the order of elimination, the elimination tree and the layout of the factor.

pub(crate) mod fronts;
pub(crate) mod ordering;
pub(crate) mod supernodal;
mod tree;

pub(crate) use fronts::stride_for;
pub(crate) use tree::{NARROW, Run, Supernode, Tree, Zone};
