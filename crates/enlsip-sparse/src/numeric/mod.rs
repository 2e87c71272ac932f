//! Numeric factorisation: triangular factors and symmetric matrices in the layout of the symbolic
//! analysis, and what is done with them. All vectors here are by column.
//!
//! Every operation has the same three steps. Each subdomain is worked on by whichever thread and
//! rank has it; their contributions to the separator are merged in a fixed tree; and every rank
//! finishes the separator.

mod cholesky;
mod inverse;
pub(crate) mod kernels;
mod merge;
mod narrow;
mod panels;
mod patch;
mod schur;
mod sweep;

pub(crate) use merge::{Merger, Merging};
pub(crate) use panels::{Normal, Panels};
pub(crate) use patch::{Patch, Split};
pub(crate) use schur::{LongRows, SparseRow};
