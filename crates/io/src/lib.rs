//! HDF5 data, results and checkpoints of enlsip.
//!
//! [`DataFile`] gives a model its datasets. Every file is written through an [`Output`], which
//! replaces its target whole or not at all: a [`result`], a [`stream`] of arrays too large for
//! memory, or a [`checkpoint`].

pub mod checkpoint;
mod data;
mod error;
mod library;
mod output;
pub mod result;
pub mod stream;

pub use data::{DataFile, Identity};
pub use error::{Error, ErrorKind};
pub use output::Output;
