//! The entries of `[data]` as arrays with the axes that the formulas see.

use std::sync::Arc;

use enlsip_data::{Axes, Dataset, Source, element_name};

use crate::document::{Data, DataValue};
use crate::error::{Error, Result, nearest};
use crate::limits::MAX_WHOLE_NUMBER;
use crate::text::Span;

/// The most paths that a message lists when none is near the one wanted.
const LISTED_PATHS: usize = 8;

/// Where the values of an array are.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Inline(Arc<[f64]>),
    Dataset(String),
    /// A dataset that is not there, which is an error only if it is used.
    Absent(Error),
}

#[derive(Clone, Debug)]
pub(crate) struct Array {
    pub name: String,
    pub origin: Origin,
    pub span: Span,
    /// The axes as the formulas index them, and the step of each through the stored values.
    pub shape: Vec<usize>,
    pub strides: Vec<usize>,
    pub axes: Axes,
    pub stored_shape: Vec<usize>,
    pub chunk: Option<Vec<usize>>,
    pub single: bool,
}

impl Array {
    /// Describes an entry that the formulas give `indices` indices, if they use it.
    /// `dimensions` are those of its stored axes.
    pub fn new(
        data: &Data,
        indices: Option<usize>,
        mut dimensions: Axes,
        source: Option<&dyn Source>,
    ) -> Result<Self> {
        let mut array = Self {
            name: data.name.text.clone(),
            origin: Origin::Inline(Arc::new([])),
            span: data.span,
            shape: Vec::new(),
            strides: Vec::new(),
            axes: Axes::new(),
            stored_shape: Vec::new(),
            chunk: None,
            single: false,
        };
        let mut reversed = false;
        match &data.value {
            DataValue::Constant(value) => array.origin = Origin::Inline(Arc::new([*value])),
            DataValue::Array(inline) => {
                array.origin = Origin::Inline(inline.values.as_slice().into());
                array.stored_shape.clone_from(&inline.shape);
            }
            DataValue::Dataset { path, transpose } => {
                reversed = *transpose;
                array.describe(path, source)?;
            }
            DataValue::Joined => array.describe(&data.name.text, source)?,
            DataValue::Derived(..) => {
                let rule =
                    "a formula of data is known only after the sizes and the entries above it";
                let message = format!("`{}` is used too early: {rule}", array.name);
                array.origin = Origin::Absent(Error::new(data.span, message));
            }
        }
        let strides = row_major_strides(&array.stored_shape);
        let mut axes: Vec<_> = array.stored_shape.iter().copied().zip(strides).collect();
        if reversed {
            axes.reverse();
        }
        dimensions.resize(axes.len(), None);
        while indices.is_some_and(|indices| indices < axes.len()) {
            match axes.iter().rposition(|&(length, _)| length == 1) {
                Some(axis) => (axes.remove(axis), dimensions.remove(axis)),
                None => break,
            };
        }
        (array.shape, array.strides) = axes.into_iter().unzip();
        array.axes = dimensions;
        Ok(array)
    }

    /// Gives a derived entry its row-major values.
    pub fn define(&mut self, shape: Vec<usize>, axes: Axes, values: Vec<f64>) {
        self.origin = Origin::Inline(values.into());
        (self.strides, self.stored_shape) = (row_major_strides(&shape), shape.clone());
        (self.shape, self.axes) = (shape, axes);
    }

    fn describe(&mut self, path: &str, source: Option<&dyn Source>) -> Result<()> {
        let dataset = match self.open(path, source)? {
            Ok(dataset) => dataset,
            Err(absence) => {
                self.origin = Origin::Absent(absence);
                return Ok(());
            }
        };
        self.origin = Origin::Dataset(path.to_owned());
        self.stored_shape = dataset.shape().to_vec();
        self.chunk = dataset.chunk().map(<[usize]>::to_vec);
        self.single = dataset.is_single();
        let lengths = self.stored_shape.iter().map(|&length| length.max(1) as f64);
        if lengths.product::<f64>() > MAX_WHOLE_NUMBER / 2.0 {
            let message = format!("the dataset {path} passes the limit of 2⁵² elements");
            return Err(Error::new(self.span, message));
        }
        Ok(())
    }

    /// Opens the dataset. The inner error says that it is absent.
    pub(super) fn open<'a>(
        &self,
        path: &str,
        source: Option<&'a dyn Source>,
    ) -> Result<Result<Box<dyn Dataset + 'a>>> {
        let name = &self.name;
        if let Some(entry) = source.and_then(|source| source.entry(name)) {
            return Ok(entry.map_err(|absence| Error::from(absence).or_at(self.span)));
        }
        let Some(source) = source else {
            let message = format!("`{name}` is the dataset {path}, but no data file is given");
            return Ok(Err(Error::new(self.span, message).adding(" (--data)")));
        };
        let opened = source.open(path);
        let dataset = opened.map_err(|error| Error::from(error).or_at(self.span))?;
        Ok(dataset.ok_or_else(|| {
            let (file, advice) = (source.name(), advice(path, &source.paths()));
            Error::new(self.span, format!("{file} has no dataset {path}{advice}"))
        }))
    }

    /// Refuses an array that is absent.
    pub fn present(&self) -> Result<&Self> {
        match &self.origin {
            Origin::Absent(error) => Err(error.clone()),
            _ => Ok(self),
        }
    }

    /// Whether `error` is the one of using this array while it is absent.
    pub fn is_absent_by(&self, error: &Error) -> bool {
        matches!(&self.origin, Origin::Absent(own) if own == error)
    }

    pub fn is_dataset(&self) -> bool {
        matches!(self.origin, Origin::Dataset(_))
    }

    /// The name of the element at a stored offset.
    pub fn element(&self, offset: usize) -> String {
        let axes = self.shape.iter().zip(&self.strides);
        let element = axes.fold(0, |outer, (length, stride)| {
            outer * length + offset / stride % length
        });
        element_name(&self.name, &self.shape, &self.axes, element)
    }
}

pub(crate) fn row_major_strides(shape: &[usize]) -> Vec<usize> {
    let mut strides = vec![1; shape.len()];
    for axis in (1..shape.len()).rev() {
        strides[axis - 1] = strides[axis] * shape[axis].max(1);
    }
    strides
}

/// The end of a message about an absent dataset: the nearest of `paths`, or else some of them.
fn advice(wanted: &str, paths: &[String]) -> String {
    fn leaf(path: &str) -> &str {
        path.rsplit('/').next().unwrap_or(path)
    }
    let near = nearest(leaf(wanted), paths.iter().map(|path| leaf(path)));
    let is_near = |path: &&str| near.is_none_or(|near| leaf(path) == near);
    let mut listed: Vec<&str> = paths.iter().map(String::as_str).filter(is_near).collect();
    listed.sort_by_cached_key(|path| strsim::osa_distance(leaf(wanted), leaf(path)));
    listed.truncate(LISTED_PATHS);
    match near {
        _ if listed.is_empty() => "; it has no datasets at all".to_owned(),
        Some(_) => format!("; did you mean {}?", listed.join(" or ")),
        None => format!("; the nearest names are {}", listed.join(", ")),
    }
}
