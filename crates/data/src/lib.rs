//! Where a model's data come from. A model sees only a [`Source`] of named [`Dataset`]s, and knows
//! nothing of file formats.
//!
//! [`Arrays`] is the source for data in memory. Sources that read files are in `enlsip-io`.

mod arrays;
mod source;

pub use arrays::{Arrays, Element};
pub use source::{DataError, Dataset, Identity, Source};
