//! Reads a dataset that lies in its file just as it would in memory, with positioned reads. They
//! need neither the library nor its lock, so threads read side by side.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use hdf5::dataset::Layout;
use hdf5::{Dataset, Datatype};

use crate::library;

/// Runs that start at most this many bytes apart are read together with the gaps between them:
/// copying so much costs about as much as one more system call.
const NEAR_BYTES: usize = 2048;

/// The buffer for such reads, which fits the second-level cache.
const SIEVE_BYTES: usize = 256 << 10;

pub(super) struct Contiguous {
    file: File,
    offset: u64,
    /// The bytes between neighbours along each axis.
    strides: Vec<usize>,
    element: usize,
}

impl Contiguous {
    /// `None` unless all of `dataset` is stored in one piece, as elements of the type `memory`.
    pub(super) fn new(
        dataset: &Dataset,
        shape: &[usize],
        memory: &Datatype,
    ) -> hdf5::Result<Option<Self>> {
        let (creation, element) = (dataset.dcpl()?, memory.size());
        let mut strides = vec![0; shape.len()];
        let mut bytes = element;
        for (stride, &length) in strides.iter_mut().zip(shape).rev() {
            *stride = bytes;
            bytes *= length;
        }
        // Storage that was never written has no size, and reads as the fill value.
        let plain = creation.get_layout()? == Layout::Contiguous
            && creation.get_external()?.is_empty()
            && dataset.storage_size() == bytes as u64
            && dataset.dtype()? == *memory;
        // The library's offset counts from the file's first byte, so it includes a user block.
        let Some(offset) = dataset.offset().filter(|_| plain) else {
            return Ok(None);
        };
        Ok(Some(Self {
            file: library::descriptor(&dataset.file()?)?,
            offset,
            strides,
            element,
        }))
    }

    /// Reads a box that is not empty, and lies within the dataset, into `bytes` of its size.
    pub(super) fn read(&self, ranges: &[Range<usize>], bytes: &mut [u8]) -> io::Result<()> {
        self.read_within(self.offset, ranges, &self.strides, bytes)
    }

    fn read_within(
        &self,
        offset: u64,
        ranges: &[Range<usize>],
        strides: &[usize],
        bytes: &mut [u8],
    ) -> io::Result<()> {
        let corner: usize = ranges
            .iter()
            .zip(strides)
            .map(|(range, stride)| range.start * stride)
            .sum();
        let first = offset.saturating_add(corner as u64);
        if self.is_one_run(ranges, strides) {
            return self.file.read_exact_at(bytes, first);
        }
        let (stride, part) = (strides[0], bytes.len() / ranges[0].len());
        if stride <= NEAR_BYTES && self.is_one_run(&ranges[1..], &strides[1..]) {
            return self.sieve(first, stride, part, bytes);
        }
        for (index, bytes) in ranges[0].clone().zip(bytes.chunks_exact_mut(part)) {
            let offset = offset.saturating_add((index * stride) as u64);
            self.read_within(offset, &ranges[1..], &strides[1..], bytes)?;
        }
        Ok(())
    }

    /// Whether the box has no gaps: from its first element to its last there are just its own.
    fn is_one_run(&self, ranges: &[Range<usize>], strides: &[usize]) -> bool {
        let count: usize = ranges.iter().map(Range::len).product();
        let steps = ranges
            .iter()
            .zip(strides)
            .map(|(range, stride)| (range.len() - 1) * stride);
        steps.sum::<usize>() == (count - 1) * self.element
    }

    /// Fills `bytes` with runs of `run` bytes that lie `stride` apart.
    fn sieve(
        &self,
        mut offset: u64,
        stride: usize,
        run: usize,
        bytes: &mut [u8],
    ) -> io::Result<()> {
        let mut buffer = Vec::new();
        for runs in bytes.chunks_mut(SIEVE_BYTES / stride * run) {
            let span = runs.len() / run * stride;
            buffer.resize(span - stride + run, 0);
            self.file.read_exact_at(&mut buffer, offset)?;
            for (wanted, stored) in runs.chunks_exact_mut(run).zip(buffer.chunks(stride)) {
                wanted.copy_from_slice(&stored[..run]);
            }
            offset += span as u64;
        }
        Ok(())
    }
}
