//! Where a model's data come from. A model sees only a [`Source`] of named [`Dataset`]s, and knows
//! nothing of file formats.
//!
//! [`Arrays`] is the source for arrays in memory. A [`table`] has rows with labels, times and
//! numbers, and [`join`] turns tables into arrays over labelled [`Dimension`]s. Sources and tables
//! that read files are in `enlsip-io`.

mod arrays;
mod dimension;
mod error;
pub mod join;
pub mod numerals;
mod source;
pub mod table;
pub mod time;
pub mod words;

pub use arrays::{Arrays, Element};
pub use dimension::{Axes, Dimension, Labels, element_name};
pub use error::DataError;
pub use source::{Dataset, Identity, Source};
