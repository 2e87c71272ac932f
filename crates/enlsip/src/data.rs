//! Where a model's data come from: arrays or tables in memory, files, or a [`Source`] or a
//! [`table::TableSource`] of your own.

pub use enlsip_data::join::TableCount;
pub use enlsip_data::{
    Arrays, DataError, Dataset, Dimension, Element, Identity, Labels, Source, table,
};
#[cfg(feature = "hdf5")]
pub use enlsip_io::DataFile;
#[cfg(feature = "tables")]
pub use enlsip_io::table::TableFile;
