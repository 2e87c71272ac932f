//! Arrays in memory as a source of data.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::error::DataError;
use crate::source::{Dataset, Source, for_each_run};

/// A type of number that [`Arrays`] holds: `f64`, `f32`, `i64` or `i32`.
pub trait Element: sealed::Number {}

mod sealed {
    pub trait Number: Copy + Send + Sync + 'static {
        /// Whether every value is exactly an `f32`.
        const IS_SINGLE: bool;

        fn to_f64(self) -> f64;
    }
}

macro_rules! elements {
    ($($number:ty: $is_single:literal),*) => {$(
        impl Element for $number {}

        impl sealed::Number for $number {
            const IS_SINGLE: bool = $is_single;

            fn to_f64(self) -> f64 {
                self as f64
            }
        }
    )*};
}

elements!(f64: false, f32: true, i64: false, i32: false);

/// Named arrays in memory. NaN is a missing reading. Clones share the values.
///
/// ```
/// let mut data = enlsip_data::Arrays::new();
/// data.insert("time", &[3], [0.0, 0.5, 1.0])?;
/// data.insert("load", &[2, 3], vec![1.5_f32; 6])?;
/// # Ok::<(), enlsip_data::DataError>(())
/// ```
#[derive(Clone, Default)]
pub struct Arrays {
    arrays: BTreeMap<String, Arc<dyn Shared>>,
}

impl Arrays {
    /// No array yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the array that a model names as `path`, with or without a leading `/`, or replaces it.
    /// An empty `shape` is a scalar.
    ///
    /// The `values` are row-major and are not copied: a `Vec`, an `Arc<[T]>` or any other owner of
    /// a slice will do.
    ///
    /// # Errors
    /// The number of values does not fit the shape.
    pub fn insert<T: Element>(
        &mut self,
        path: &str,
        shape: &[usize],
        values: impl AsRef<[T]> + Send + Sync + 'static,
    ) -> Result<(), DataError> {
        let (path, count) = (absolute(path), values.as_ref().len());
        if shape.iter().copied().try_fold(1, usize::checked_mul) != Some(count) {
            return Err(DataError::new(format!(
                "the array {path} has {count} values, which do not fit its shape {shape:?}"
            )));
        }
        let array = Array {
            path: path.clone(),
            shape: shape.to_vec(),
            values: Box::new(values),
        };
        self.arrays.insert(path, Arc::new(array));
        Ok(())
    }
}

fn absolute(path: &str) -> String {
    format!("/{}", path.trim_start_matches('/'))
}

impl Source for Arrays {
    fn name(&self) -> &str {
        "the set of arrays"
    }

    fn open(&self, path: &str) -> Result<Option<Box<dyn Dataset + '_>>, DataError> {
        Ok(self.arrays.get(&absolute(path)).map(|array| array.view()))
    }

    fn paths(&self) -> Vec<String> {
        self.arrays.keys().cloned().collect()
    }
}

impl fmt::Debug for Arrays {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.arrays.keys()).finish()
    }
}

/// An [`Array`] of any type of element.
trait Shared: Send + Sync {
    fn view(&self) -> Box<dyn Dataset + '_>;
}

struct Array<T> {
    path: String,
    shape: Vec<usize>,
    values: Box<dyn AsRef<[T]> + Send + Sync>,
}

impl<T: Element> Shared for Array<T> {
    fn view(&self) -> Box<dyn Dataset + '_> {
        Box::new(self)
    }
}

impl<T: Element> Array<T> {
    /// Converts the box `ranges` into `target`, one run along the last axis at a time.
    fn copy<U>(
        &self,
        ranges: &[Range<usize>],
        target: &mut [U],
        convert: impl Fn(T) -> U,
    ) -> Result<(), DataError> {
        DataError::unless_box_fits(&self.shape, ranges, target.len())
            .map_err(|error| DataError::new(format!("the array {}: {error}", self.path)))?;
        for_each_run(&self.shape, ranges, target, |offset, run| {
            let values = &(*self.values).as_ref()[offset..];
            for (to, &from) in run.iter_mut().zip(values) {
                *to = convert(from);
            }
        });
        Ok(())
    }
}

impl<T: Element> Dataset for &Array<T> {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn chunk(&self) -> Option<&[usize]> {
        None
    }

    fn is_single(&self) -> bool {
        T::IS_SINGLE
    }

    fn read(&self, ranges: &[Range<usize>], values: &mut [f64]) -> Result<(), DataError> {
        self.copy(ranges, values, T::to_f64)
    }

    fn read_single(&self, ranges: &[Range<usize>], values: &mut [f32]) -> Result<(), DataError> {
        if !T::IS_SINGLE {
            let path = &self.path;
            return Err(DataError::new(format!(
                "the array {path}: its values do not fit 32-bit floats"
            )));
        }
        self.copy(ranges, values, |value| value.to_f64() as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::{Arrays, Source};

    fn cube() -> Arrays {
        let mut arrays = Arrays::new();
        let values = Vec::from_iter(0..24_i32);
        arrays.insert("group/cube", &[2, 3, 4], values).unwrap();
        arrays
    }

    #[test]
    fn a_box_is_read_row_major() {
        let arrays = cube();
        let dataset = arrays.open("/group/cube").unwrap().unwrap();
        let mut values = [0.0; 8];
        dataset.read(&[0..2, 1..3, 2..4], &mut values).unwrap();
        assert_eq!(values, [6.0, 7.0, 10.0, 11.0, 18.0, 19.0, 22.0, 23.0]);
        dataset.read(&[0..2, 1..1, 0..4], &mut []).unwrap();
        assert!(dataset.read(&[0..2, 2..4, 2..4], &mut values).is_err());
        assert!(arrays.open("cube").unwrap().is_none());
    }

    #[test]
    fn values_that_do_not_fit_their_shape_are_refused() {
        let error = cube().insert("a", &[2, 2], [1.0; 3]).unwrap_err();
        assert_eq!(
            error.message,
            "the array /a has 3 values, which do not fit its shape [2, 2]"
        );
    }

    #[test]
    fn the_fingerprint_follows_names_shapes_and_values() {
        let with = |path, shape: &[usize], last: f64| {
            let mut arrays = cube();
            arrays.insert("scalar", &[], [2.0]).unwrap();
            arrays.insert("empty", &[3, 0], [0.0; 0]).unwrap();
            arrays.insert(path, shape, [1.0, last]).unwrap();
            arrays.fingerprint().unwrap()
        };
        let first = with("a", &[2], 2.0);
        assert_eq!(with("/a", &[2], 2.0), first);
        let others = [
            with("b", &[2], 2.0),
            with("a", &[1, 2], 2.0),
            with("a", &[2], 3.0),
        ];
        assert!(!others.contains(&first));
    }
}
