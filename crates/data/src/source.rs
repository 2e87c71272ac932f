//! What a model asks of its data.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use crate::dimension::{Dimension, Labels};
use crate::error::DataError;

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

    /// The vector at `path` as the labels of a dimension. The default reads numbers.
    fn labels(&self, path: &str) -> Result<Option<Labels>, DataError> {
        let read = |dataset: Box<dyn Dataset + '_>| dataset.vector(self.name(), path);
        Ok(self.open(path)?.map(read).transpose()?.map(Labels::Numbers))
    }

    /// The array that has been made from tables for the `[data]` entry `name`, or why it is
    /// absent. Only [`Joined`](crate::join::Joined) has any.
    fn entry(&self, name: &str) -> Option<Result<Box<dyn Dataset + '_>, DataError>> {
        let _ = name;
        None
    }

    /// The labels that have been found for the dimension `name`, likewise.
    fn dimension(&self, name: &str) -> Option<Arc<Dimension>> {
        let _ = name;
        None
    }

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

    /// About how many bytes it takes to read the datasets opened so far, beside the values that
    /// are kept. They count against the memory limit.
    fn memory(&self) -> u64 {
        0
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
/// If `sample` differs, so do the data. If both fields agree, they are the same data. If only `modified` differs, [`Source::fingerprint`] decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// A hash of some of the contents, or of all.
    pub sample: u64,
    /// A hash of where the contents are stored, and of when they were last written.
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

impl dyn Dataset + '_ {
    /// All values of a dataset that serves as labels. `file` and `path` name it in messages.
    pub fn vector(&self, file: &str, path: &str) -> Result<Vec<f64>, DataError> {
        let shape = self.shape();
        let mut values = vec![0.0; Labels::count_in(shape, file, path)?];
        self.read(
            &Vec::from_iter(shape.iter().map(|&end| 0..end)),
            &mut values,
        )?;
        Ok(values)
    }
}

/// Cuts the `values` of the box `ranges` into runs along the last axis, and shows `visit` each run
/// with the offset of its first element in a row-major array of this `shape`.
pub(crate) fn for_each_run<T>(
    shape: &[usize],
    ranges: &[Range<usize>],
    values: &mut [T],
    mut visit: impl FnMut(usize, &mut [T]),
) {
    let run_length = ranges.last().map_or(1, Range::len);
    for (number, run) in values.chunks_mut(run_length.max(1)).enumerate() {
        let (mut rest, mut offset, mut stride) = (number * run_length, 0, 1);
        for (range, length) in ranges.iter().zip(shape).rev() {
            offset += (range.start + rest % range.len()) * stride;
            (rest, stride) = (rest / range.len(), stride * length);
        }
        visit(offset, run);
    }
}
