//! Formulas with their names resolved and their functions expanded, and their evaluation over rows.

mod arrays;
mod columns;
mod context;
mod globals;
mod graph;
mod level;
mod lower;
mod marks;
mod names;
mod nest;
mod ranges;
mod scan;
mod scope;
mod states;
mod store;
mod survey;
mod sweep;

pub(crate) use arrays::{Array, Origin, row_major_strides};
pub(crate) use context::{Context, INFINITE, Inputs, MISSING, STRAY};
pub(crate) use graph::{Graph, Id, Kind, ONE, ROW, Range, ZERO};
pub(crate) use lower::{Lowering, StateRead};
pub use names::Parameter;
pub(crate) use names::{Names, Recurrence};
pub(crate) use nest::{LONG_ROWS, Nest, RowList};
pub(crate) use scope::Scope;
pub(crate) use states::{Home, Outline, State};
pub(crate) use store::{Reader, Store, Values};
pub(crate) use sweep::Sweep;
