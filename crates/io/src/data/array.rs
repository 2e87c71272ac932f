//! A numeric dataset, read as floats with its fill values and its packing undone.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use enlsip_data::{DataError, Dataset};
use hdf5::Datatype;

use super::contiguous::Contiguous;
use super::conventions::Decoding;
use super::element::{Element, Float};
use super::opening::Opened;
use crate::library;

pub(crate) struct Array {
    /// The file and the path, for messages.
    label: String,
    opened: Opened,
    shape: Vec<usize>,
    chunk: Option<Vec<usize>>,
    decoding: Decoding,
    memory: Datatype,
    element_bytes: usize,
    contiguous: Option<Contiguous>,
    bytes_read: Arc<AtomicU64>,
}

impl Array {
    pub(super) fn new(
        opened: Opened,
        label: String,
        bytes_read: Arc<AtomicU64>,
    ) -> hdf5::Result<Self> {
        let dataset = &opened.dataset;
        if dataset.space()?.is_null() {
            return Err("it holds no value (its dataspace is null)".into());
        }
        let shape = dataset.get_shape()?;
        (shape.iter())
            .try_fold(size_of::<f64>(), |bytes, &length| {
                bytes.checked_mul(length.max(1))
            })
            .ok_or_else(|| format!("its shape {shape:?} is too large to address"))?;
        let (element, memory) = Element::of(&dataset.dtype()?)?;
        Ok(Self {
            label,
            chunk: dataset.dcpl()?.get_chunk()?,
            contiguous: Contiguous::new(dataset, &shape, &memory)?,
            decoding: Decoding::of(dataset, element)?,
            element_bytes: memory.size(),
            memory,
            shape,
            opened,
            bytes_read,
        })
    }

    fn refuse(&self, cause: &str) -> DataError {
        DataError::new(format!("{}: {cause}", self.label))
    }

    fn read_as<T: Float>(
        &self,
        ranges: &[Range<usize>],
        values: &mut [T],
    ) -> Result<(), DataError> {
        DataError::unless_box_fits(&self.shape, ranges, values.len())
            .map_err(|error| self.refuse(&error.message))?;
        if values.is_empty() {
            return Ok(());
        }
        let length = values.len() * self.element_bytes;
        self.fetch(ranges, &mut bytemuck::cast_slice_mut(values)[..length])?;
        self.bytes_read.fetch_add(length as u64, Ordering::Relaxed);
        self.decoding.apply(values);
        Ok(())
    }

    fn fetch(&self, ranges: &[Range<usize>], bytes: &mut [u8]) -> Result<(), DataError> {
        let refuse = |cause: &str| self.refuse(&format!("cannot read it: {cause}"));
        if let Some(contiguous) = &self.contiguous {
            return contiguous
                .read(ranges, bytes)
                .map_err(|error| match error.kind() {
                    ErrorKind::UnexpectedEof => refuse("the file is cut short"),
                    _ => refuse(&error.to_string()),
                });
        }
        let (starts, counts): (Vec<_>, Vec<_>) = ranges
            .iter()
            .map(|range| (range.start, range.len()))
            .unzip();
        // Where a writer turned filling off, the library leaves what was never written untouched.
        bytes.fill(0);
        library::read_box(
            &self.opened.dataset,
            &self.memory,
            (&starts, &counts),
            bytes,
        )
        .map_err(|error| {
            refuse(&library::cause(&error)).of_system_if(library::is_out_of_memory(&error))
        })
    }
}

impl Dataset for Array {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn chunk(&self) -> Option<&[usize]> {
        self.chunk.as_deref()
    }

    fn is_single(&self) -> bool {
        self.decoding.is_single()
    }

    fn read(&self, ranges: &[Range<usize>], values: &mut [f64]) -> Result<(), DataError> {
        self.read_as(ranges, values)
    }

    fn read_single(&self, ranges: &[Range<usize>], values: &mut [f32]) -> Result<(), DataError> {
        if !self.is_single() {
            return Err(self.refuse("its values do not fit 32-bit floats"));
        }
        self.read_as(ranges, values)
    }
}
