//! Where a model's datasets come from. The model knows nothing of file formats.

use std::ops::Range;

/// A file of named arrays.
pub trait Source: Sync {
    /// The file's name, for messages.
    fn name(&self) -> &str;

    /// Opens the dataset at `path`, or answers `None` if there is none.
    fn open(&self, path: &str) -> Result<Option<Box<dyn Dataset + '_>>, DataError>;

    /// The paths of all datasets, to suggest the nearest to one that is absent.
    fn paths(&self) -> Vec<String>;
}

/// A numeric array, row-major as stored. Declared fill values read as NaN, and `scale_factor` and
/// `add_offset` are applied. Several threads may read at once.
pub trait Dataset: Send + Sync {
    /// The length of each axis; empty for a scalar.
    fn shape(&self) -> &[usize];

    /// The shape of the pieces that are decompressed whole, if it is stored so. Reads should then
    /// visit each piece once.
    fn chunk(&self) -> Option<&[usize]>;

    /// Whether every value is exactly an `f32`, so that it may stay one in memory.
    fn is_single(&self) -> bool;

    /// Reads the box that has one range for each axis. `values` has the box's size.
    fn read(&self, ranges: &[Range<usize>], values: &mut [f64]) -> Result<(), DataError>;

    /// The same, for a dataset that [`is_single`](Self::is_single).
    fn read_single(&self, ranges: &[Range<usize>], values: &mut [f32]) -> Result<(), DataError>;
}

/// A dataset cannot be read. The message names the file, the dataset and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct DataError {
    /// The whole message.
    pub message: String,
}

impl DataError {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
        }
    }
}
