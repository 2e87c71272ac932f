//! A data file in memory that counts what is read from it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use enlsip_data::{DataError, Dataset, Source};

#[derive(Default)]
pub struct Memory(pub BTreeMap<String, Array>);

pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    pub chunk: Option<Vec<usize>>,
    single: bool,
    read: AtomicUsize,
}

impl Memory {
    /// Adds the dataset `/name`, whose element at each row-major position is `value`.
    pub fn with(mut self, name: &str, shape: &[usize], value: impl FnMut(usize) -> f64) -> Self {
        let values: Vec<f64> = (0..shape.iter().product()).map(value).collect();
        let array = Array {
            shape: shape.to_vec(),
            single: values
                .iter()
                .all(|&value| value.is_nan() || f64::from(value as f32) == value),
            values,
            chunk: None,
            read: AtomicUsize::new(0),
        };
        self.0.insert(format!("/{name}"), array);
        self
    }

    pub fn array(&mut self, name: &str) -> &mut Array {
        self.0.get_mut(&format!("/{name}")).unwrap()
    }

    /// The values read from a dataset since this was last asked.
    pub fn take_count(&self, name: &str) -> usize {
        self.0[&format!("/{name}")].read.swap(0, Ordering::Relaxed)
    }
}

impl Source for Memory {
    fn name(&self) -> &str {
        "memory"
    }

    fn open(&self, path: &str) -> Result<Option<Box<dyn Dataset + '_>>, DataError> {
        Ok(self
            .0
            .get(path)
            .map(|array| Box::new(array) as Box<dyn Dataset>))
    }

    fn paths(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }
}

impl Array {
    fn copy<T>(&self, ranges: &[Range<usize>], values: &mut [T], convert: fn(f64) -> T) {
        let mut offsets = vec![0];
        for (range, &length) in ranges.iter().zip(&self.shape) {
            assert!(
                range.end <= length,
                "{ranges:?} is outside {:?}",
                self.shape
            );
            let row = |&offset: &usize| range.clone().map(move |index| offset * length + index);
            offsets = offsets.iter().flat_map(row).collect();
        }
        assert_eq!(
            (ranges.len(), offsets.len()),
            (self.shape.len(), values.len())
        );
        self.read.fetch_add(values.len(), Ordering::Relaxed);
        for (value, offset) in values.iter_mut().zip(offsets) {
            *value = convert(self.values[offset]);
        }
    }
}

impl Dataset for &Array {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn chunk(&self) -> Option<&[usize]> {
        self.chunk.as_deref()
    }

    fn is_single(&self) -> bool {
        self.single
    }

    fn read(&self, ranges: &[Range<usize>], values: &mut [f64]) -> Result<(), DataError> {
        self.copy(ranges, values, |value| value);
        Ok(())
    }

    fn read_single(&self, ranges: &[Range<usize>], values: &mut [f32]) -> Result<(), DataError> {
        self.copy(ranges, values, |value| value as f32);
        Ok(())
    }
}
