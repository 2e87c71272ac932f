//! A numeric dataset, read as floats with its fill values and its packing undone.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use enlsip_data::{DataError, Dataset};
use hdf5::Datatype;
use hdf5::dataset::FillValue;
use hdf5_sys::h5t::H5T_class_t;

use super::contiguous::Contiguous;
use super::element::{Element, Float};
use super::opening::Opened;
use crate::library;

pub(crate) struct Array {
    /// The file and the path, for messages.
    label: String,
    opened: Opened,
    shape: Vec<usize>,
    chunk: Option<Vec<usize>>,
    element: Element,
    memory: Datatype,
    element_bytes: usize,
    contiguous: Option<Contiguous>,
    /// The stored values that mean "missing", other than NaN.
    fills: Vec<f64>,
    /// `scale_factor` and `add_offset`, unless they change nothing.
    packing: Option<(f64, f64)>,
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
        let packing = (
            factor(dataset, "scale_factor")?.unwrap_or(1.0),
            factor(dataset, "add_offset")?.unwrap_or(0.0),
        );
        Ok(Self {
            label,
            chunk: dataset.dcpl()?.get_chunk()?,
            contiguous: Contiguous::new(dataset, &shape, &memory)?,
            fills: fills(dataset)?,
            packing: Some(packing).filter(|&packing| packing != (1.0, 0.0)),
            element,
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
        self.fetch(ranges, &mut bytemuck::cast_slice_mut(values)[..length])
            .map_err(|cause| self.refuse(&format!("cannot read it: {cause}")))?;
        self.bytes_read.fetch_add(length as u64, Ordering::Relaxed);
        self.element.widen(values);
        self.decode(values);
        Ok(())
    }

    fn fetch(&self, ranges: &[Range<usize>], bytes: &mut [u8]) -> Result<(), String> {
        if let Some(contiguous) = &self.contiguous {
            return contiguous
                .read(ranges, bytes)
                .map_err(|error| match error.kind() {
                    ErrorKind::UnexpectedEof => "the file is cut short".into(),
                    _ => error.to_string(),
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
        .map_err(|error| library::cause(&error))
    }

    fn decode<T: Float>(&self, values: &mut [T]) {
        for &fill in &self.fills {
            let missing = T::from_f64(f64::NAN);
            for value in values.iter_mut() {
                *value = if value.to_f64() == fill {
                    missing
                } else {
                    *value
                };
            }
        }
        if let Some((scale, offset)) = self.packing {
            for value in values {
                *value = T::from_f64(value.to_f64() * scale + offset);
            }
        }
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
        self.element.is_single() && self.packing.is_none()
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

/// The attribute `name`, which must be one finite number.
fn factor(dataset: &hdf5::Dataset, name: &str) -> hdf5::Result<Option<f64>> {
    match library::attribute::<f64>(dataset, name)?.as_deref() {
        None => Ok(None),
        Some(&[value]) if value.is_finite() => Ok(Some(value)),
        Some(_) => Err(format!("its attribute {name} is not one finite number").into()),
    }
}

fn fills(dataset: &hdf5::Dataset) -> hdf5::Result<Vec<f64>> {
    let mut fills = Vec::new();
    for name in ["_FillValue", "missing_value"] {
        fills.extend(library::attribute::<f64>(dataset, name)?.unwrap_or_default());
    }
    let stored = dataset.dtype()?;
    if library::class(&stored).0 == H5T_class_t::H5T_FLOAT {
        // Writers declare a double such as -999.9 for data that can only hold it rounded.
        for fill in &mut fills {
            *fill = library::rounded(*fill, &stored)?;
        }
    }
    let creation = dataset.dcpl()?;
    if creation.get_fill_value_defined()? == FillValue::UserDefined {
        fills.extend(creation.get_fill_value_as::<f64>()?);
    }
    fills.retain(|fill| !fill.is_nan());
    fills.dedup();
    Ok(fills)
}
