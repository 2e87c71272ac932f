//! Tables in files: delimited text, Parquet, xlsx, pandas stores, and folders of these.
//!
//! The contents tell the format, not the name.

mod collect;
mod contents;
mod dialect;
mod file;
mod folder;
mod formats;
mod guard;
mod pages;
mod parquet;
mod records;
#[cfg(feature = "hdf5")]
mod store;
mod text;
mod xlsx;

pub use file::TableFile;
pub use guard::is_panic_caught;
