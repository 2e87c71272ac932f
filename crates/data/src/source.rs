//! What a model asks of its data.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use xxhash_rust::xxh3::Xxh3;

/// About how many values the default [`Source::fingerprint`] reads at once.
const VALUES_PER_READ: usize = 1 << 16;

/// Named arrays, in a file or in memory.
pub trait Source: Send + Sync {
    /// Its name in messages.
    fn name(&self) -> &str;

    /// Opens the dataset at `path`, or answers `None` if there is none.
    fn open(&self, path: &str) -> Result<Option<Box<dyn Dataset + '_>>, DataError>;

    /// The paths of all datasets, to suggest the nearest to one that is absent.
    fn paths(&self) -> Vec<String>;

    /// A hash of all the data, by which a checkpoint knows them. It must be the same on every
    /// machine and in every release. The default reads every dataset.
    fn fingerprint(&self) -> Result<u64, DataError> {
        let (mut paths, mut hash) = (self.paths(), Xxh3::new());
        paths.sort_unstable();
        for path in paths {
            if let Some(dataset) = self.open(&path)? {
                hash.update(format!("{path}\0{:?}", dataset.shape()).as_bytes());
                hash_values(&*dataset, &mut hash)?;
            }
        }
        Ok(hash.digest())
    }

    /// What ranks compare to learn whether they see the same data. A source overrides it if it can
    /// tell without reading everything.
    fn identity(&self) -> Result<Identity, DataError> {
        Ok(Identity::new(self.fingerprint()?, 0))
    }

    /// The files behind the datasets opened so far. No output may replace one of them.
    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// The bytes read so far of each dataset, as they are stored, if the source counts them.
    fn bytes_read(&self) -> BTreeMap<String, u64> {
        BTreeMap::new()
    }
}

/// Feeds the values to `hash` in row-major order, a slab of the first axis at a time.
fn hash_values(dataset: &dyn Dataset, hash: &mut Xxh3) -> Result<(), DataError> {
    let shape = dataset.shape();
    if shape.contains(&0) {
        return Ok(());
    }
    let mut ranges: Vec<_> = shape.iter().map(|&length| 0..length).collect();
    let length = shape.first().copied().unwrap_or(1);
    let across: usize = shape.iter().skip(1).product();
    let (thickness, mut values) = (VALUES_PER_READ.div_ceil(across), Vec::new());
    for start in (0..length).step_by(thickness) {
        let slab = start..length.min(start + thickness);
        values.resize(slab.len() * across, 0.0);
        if let Some(first) = ranges.first_mut() {
            *first = slab;
        }
        dataset.read(&ranges, &mut values)?;
        hash.update(bytemuck::cast_slice(&values));
    }
    Ok(())
}

/// What can be learnt of a source cheaply.
///
/// If `sample` differs, so do the data. If both fields agree, they are the same data or a faithful
/// copy. If only `modified` differs, [`Source::fingerprint`] decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// A hash of some of the contents, or of all.
    pub sample: u64,
    /// A hash of the times at which the contents were last written.
    pub modified: u64,
}

impl Identity {
    /// From the two hashes.
    pub fn new(sample: u64, modified: u64) -> Self {
        Self { sample, modified }
    }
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

    /// Checks the arguments of [`Dataset::read`]: `ranges` must lie within `shape`, and hold
    /// `count` values.
    pub fn unless_box_fits(
        shape: &[usize],
        ranges: &[Range<usize>],
        count: usize,
    ) -> Result<(), Self> {
        let inside =
            |(range, &length): (&Range<usize>, _)| range.start <= range.end && range.end <= length;
        let fits = ranges.len() == shape.len()
            && ranges.iter().zip(shape).all(inside)
            && ranges.iter().map(Range::len).product::<usize>() == count;
        match fits {
            true => Ok(()),
            false => Err(Self::new(format!(
                "cannot read {count} values at {ranges:?} of the shape {shape:?}"
            ))),
        }
    }
}
