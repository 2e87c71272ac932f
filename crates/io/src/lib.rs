//! Data files, tables, results and checkpoints of enlsip.
//!
//! [`DataFile`] gives a model its datasets, and a [`table`] its rows. Every file is written through an [`Output`], which
//! replaces its target whole or not at all: a [`result`], a [`stream`] of arrays too large for
//! memory, or a [`checkpoint`].
//!
//! Without the features `hdf5` and `tables` there remain outputs, checkpoints and the [`result::Record`].

pub mod checkpoint;
#[cfg(feature = "hdf5")]
mod data;
mod error;
#[cfg(all(feature = "hdf5", feature = "tables"))]
pub mod export;
pub mod forecast;
#[cfg(any(feature = "hdf5", feature = "tables"))]
mod identity;
#[cfg(feature = "hdf5")]
mod labelling;
#[cfg(feature = "hdf5")]
mod library;
mod output;
pub mod result;
#[cfg(feature = "hdf5")]
pub mod stream;
#[cfg(feature = "tables")]
pub mod table;

#[cfg(feature = "hdf5")]
pub use data::DataFile;
pub use enlsip_data::Identity;
pub use error::{Error, ErrorKind};
pub use output::Output;
