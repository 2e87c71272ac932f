//! Numeric factorisation. `supernodal` and `compact` serve the augmented matrix. All other files
//! serve the triangular factor and the symmetric matrices in its layout, and their vectors are by
//! column.
//!
//! Every operation on those has the same three steps. Each subdomain is worked on by whichever thread and
//! rank has it; their contributions to the separator are merged in a fixed tree; and every rank
//! finishes the separator.

mod blocked;
mod cholesky;
mod compact;
mod front;
mod inverse;
pub(crate) mod kernels;
mod merge;
mod narrow;
mod panels;
mod patch;
mod sandwich;
mod schur;
pub(crate) mod supernodal;
mod sweep;

pub(crate) use merge::{Merger, Merging};
pub(crate) use panels::{Normal, Panels};
pub(crate) use patch::{Patch, Split};
pub(crate) use schur::{LongRows, SparseRow};
