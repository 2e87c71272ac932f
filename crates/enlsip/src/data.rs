//! Where a model's data come from: arrays in memory, an HDF5 file, or a [`Source`] of your own.

pub use enlsip_data::{Arrays, DataError, Dataset, Element, Identity, Source};
#[cfg(feature = "hdf5")]
pub use enlsip_io::DataFile;
