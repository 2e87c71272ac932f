//! The result file of a solve. The manual's page on it gives the layout.
//!
//! The structs start from `default()` and are filled field by field. All arrays are row-major.

#[cfg(feature = "hdf5")]
mod read;
mod record;
#[cfg(feature = "hdf5")]
mod write;

#[cfg(all(feature = "hdf5", feature = "tables"))]
pub(crate) use read::check_version;
#[cfg(feature = "hdf5")]
pub use read::{read, read_fitted, read_parameters};
pub use record::{
    Column, ConstraintBlock, ConstraintKind, Covariance, Entries, FORMAT_VERSION, Fit, Indices,
    Margin, OutputBlock, Parameter, Record,
};
#[cfg(feature = "hdf5")]
pub use write::write;
#[cfg(feature = "hdf5")]
pub(crate) use write::{stamp, write_indices};

/// The group of a result or a forecast that holds the standard errors of `/predicted`.
#[cfg(feature = "hdf5")]
pub(crate) const PREDICTION_ERRORS: &str = "predicted_standard_errors";
