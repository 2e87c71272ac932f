//! HDF5 files of arrays that are written piece by piece: forecasts and generated data.
//!
//! The library only lays the file out. The elements then go straight to their places by positioned
//! writes, in any order and from any thread, and a full disk never meets the library halfway.

use std::mem;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use enlsip_data::{Axes, Dimension};
use hdf5::dataset::{AllocTime, FillTime};
use hdf5::types::{TypeDescriptor, VarLenUnicode};

use crate::Output;
use crate::error::Result;
use crate::labelling::{Scales, name_axes};
use crate::library::{self, put_list, put_scalar, unicode};
use crate::output::Pending;
use crate::result::{PREDICTION_ERRORS, stamp, write_indices};

/// A type of element that can be streamed.
pub trait Element: sealed::Stored {}

mod sealed {
    pub trait Stored: hdf5::H5Type + bytemuck::Pod {}
    impl<T: hdf5::H5Type + bytemuck::Pod> Stored for T {}
}

impl Element for f32 {}
impl Element for f64 {}
impl Element for i32 {}
impl Element for i64 {}

/// A dataset to be written.
#[derive(Clone, Debug)]
pub struct Declaration {
    path: String,
    shape: Vec<usize>,
    element: TypeDescriptor,
    index_names: Vec<String>,
    /// The dimensions of the loop indices.
    axes: Axes,
    /// The first value of each index, if the dataset's axes are their ranges.
    starts: Option<Vec<i64>>,
    /// The unit of its values, or nothing.
    unit: String,
}

/// What a file of predictions says beside its arrays.
#[derive(Clone, Copy, Debug, Default)]
pub struct Notes<'a> {
    /// The model's title, or nothing.
    pub title: &'a str,
    /// The warnings of the command.
    pub warnings: &'a [String],
    /// For a backtest, its time dimension and the status of the fit at each origin.
    pub backtest: Option<(&'a Arc<Dimension>, &'a [String])>,
}

impl Declaration {
    /// A dataset of `T` at `path`, whose groups are made as needed. An empty shape is a scalar.
    pub fn new<T: Element>(path: &str, shape: &[usize]) -> Self {
        Self {
            path: path.to_owned(),
            shape: shape.to_vec(),
            element: T::type_descriptor(),
            index_names: Vec::new(),
            axes: Axes::new(),
            starts: None,
            unit: String::new(),
        }
    }

    /// A forecast's `/predicted/NAME`, of `f64`.
    pub fn predicted(block: &str, shape: &[usize]) -> Self {
        Self::new::<f64>(&format!("/predicted/{block}"), shape)
    }

    /// A forecast's `/observed/NAME`, of `f64`.
    pub fn observed(block: &str, shape: &[usize]) -> Self {
        Self::new::<f64>(&format!("/observed/{block}"), shape)
    }

    /// A forecast's `/predicted_standard_errors/NAME`, of `f64`.
    pub fn prediction_errors(block: &str, shape: &[usize]) -> Self {
        Self::new::<f64>(&format!("/{PREDICTION_ERRORS}/{block}"), shape)
    }

    /// A forecast's `/quantiles/LEVEL/NAME`, of `f64`.
    pub fn quantile(block: &str, level: f64, shape: &[usize]) -> Self {
        Self::new::<f64>(&format!("/quantiles/{level}/{block}"), shape)
    }

    /// Gives its values a unit.
    #[must_use]
    pub fn unit(mut self, unit: &str) -> Self {
        unit.clone_into(&mut self.unit);
        self
    }

    /// Says that its axes are the ranges of loop indices with these names and first values.
    #[must_use]
    pub fn ranges(mut self, names: &[String], starts: &[i64]) -> Self {
        (self.index_names, self.starts) = (names.to_vec(), Some(starts.to_vec()));
        self
    }

    /// Gives its loop indices their dimensions.
    #[must_use]
    pub fn labelled(mut self, axes: &Axes) -> Self {
        self.axes.clone_from(axes);
        self
    }

    /// A forecast's `/indices/NAME`, of `i64`: the loop indices of each of the `rows` of a block
    /// that is stored flat.
    pub fn indices(block: &str, rows: usize, names: &[String]) -> Self {
        Self {
            index_names: names.to_vec(),
            ..Self::new::<i64>(&format!("/indices/{block}"), &[rows, names.len()])
        }
    }
}

/// A file being written. Dropping it before [`finish`](Self::finish) leaves the output as it was.
#[derive(Debug)]
pub struct Writer {
    pending: Pending,
    places: Vec<Place>,
}

#[derive(Debug)]
struct Place {
    declaration: Declaration,
    offset: u64,
    length: usize,
    written: AtomicUsize,
}

impl Writer {
    /// Lays out a file of `datasets`, which [`write`](Self::write) knows by their positions.
    pub fn create(output: &Output, datasets: &[Declaration]) -> Result<Self> {
        Self::create_noted(output, datasets, Notes::default())
    }

    /// The same, with `notes`.
    pub fn create_noted(
        output: &Output,
        datasets: &[Declaration],
        notes: Notes<'_>,
    ) -> Result<Self> {
        let pending = output.begin()?;
        let failed = |error| output.failed(library::cause(&error));
        let file = library::create_file(pending.path()).map_err(failed)?;
        let places =
            lay_out_all(&file, datasets, notes).and_then(|places| file.flush().map(|()| places));
        match places {
            Ok(places) => {
                file.close().map_err(failed)?;
                pending.claim();
                Ok(Self { pending, places })
            }
            Err(error) => {
                // Closing a file that cannot be flushed corrupts the library's own state. It stays
                // open, emptied; the binding has turned off the library's clean-up at exit.
                mem::forget(file);
                let _ = pending.file().set_len(0);
                Err(failed(error))
            }
        }
    }

    /// Writes `values` to the dataset at position `dataset`, from its element `first` on, counted
    /// row-major. Each element must be written once.
    pub fn write<T: Element>(&self, dataset: usize, first: usize, values: &[T]) -> Result<()> {
        let output = &self.pending.output;
        let place = (self.places.get(dataset))
            .filter(|place| place.declaration.element == T::type_descriptor())
            .filter(|place| first.saturating_add(values.len()) <= place.length)
            .ok_or_else(|| {
                output.failed(format!(
                    "a piece does not fit its dataset, number {dataset}"
                ))
            })?;
        let offset = place.offset + (first * size_of::<T>()) as u64;
        (self
            .pending
            .file()
            .write_all_at(bytemuck::cast_slice(values), offset))
        .map_err(|error| output.failed(error))?;
        place.written.fetch_add(values.len(), Ordering::Relaxed);
        Ok(())
    }

    /// Puts the file in the output's place, unless elements are lacking.
    pub fn finish(self) -> Result<()> {
        for Place {
            declaration,
            length,
            written,
            ..
        } in self.places
        {
            let (path, written) = (declaration.path, written.into_inner());
            if written != length {
                return Err(self
                    .pending
                    .output
                    .failed(format!("{path} got {written} of its {length} elements")));
            }
        }
        self.pending.commit()
    }
}

fn write_notes(file: &hdf5::File, notes: Notes<'_>) -> hdf5::Result<()> {
    let texts = |all: &[String]| Vec::from_iter(all.iter().map(|it| unicode(it)));
    if !notes.title.is_empty() {
        put_scalar(file, "title", &unicode(notes.title))?;
    }
    if !notes.warnings.is_empty() {
        put_list(file, "warnings", &texts(notes.warnings))?;
    }
    if let Some((time, statuses)) = notes.backtest {
        put_scalar(file, "time_dimension", &unicode(&time.name))?;
        let dataset = file.new_dataset::<VarLenUnicode>().shape([statuses.len()]);
        dataset
            .no_chunk()
            .create("statuses")?
            .write_raw(&texts(statuses))?;
    }
    Ok(())
}

fn lay_out_all(
    file: &hdf5::File,
    datasets: &[Declaration],
    notes: Notes<'_>,
) -> hdf5::Result<Vec<Place>> {
    write_notes(file, notes)?;
    let mut dimensions = Vec::from_iter(notes.backtest.map(|(time, _)| Arc::clone(time)));
    for dimension in datasets.iter().flat_map(|it| it.axes.iter().flatten()) {
        if !dimensions.contains(dimension) {
            dimensions.push(Arc::clone(dimension));
        }
    }
    stamp(file, !dimensions.is_empty())?;
    let mut scales = Scales::new(file, &dimensions)?;
    let places = datasets
        .iter()
        .map(|dataset| lay_out(file, dataset, &mut scales));
    let places = places.collect::<hdf5::Result<_>>()?;
    for (position, Declaration { path, starts, .. }) in (0_i64..).zip(datasets) {
        let Some(block) = path.strip_prefix("/predicted/") else {
            continue;
        };
        put_scalar(&*file.dataset(path)?, "position", &position)?;
        if starts.is_some() {
            scales.show_at_root(path, block)?;
        }
    }
    scales.finish().map(|()| places)
}

fn lay_out(
    file: &hdf5::File,
    declaration: &Declaration,
    scales: &mut Scales<'_>,
) -> hdf5::Result<Place> {
    let Declaration {
        path,
        shape,
        element,
        index_names,
        axes,
        starts,
        unit,
    } = declaration;
    let bytes = (shape.iter())
        .try_fold(element.size(), |bytes, &length| bytes.checked_mul(length))
        .ok_or_else(|| format!("the shape {shape:?} of {path} is too large to address"))?;
    let dataset = (file.new_dataset_builder().empty_as(element))
        .shape(shape.as_slice())
        .no_chunk()
        .alloc_time(Some(AllocTime::Early))
        .fill_time(FillTime::Never)
        .create(path.as_str())?;
    if !index_names.is_empty() {
        write_indices(&dataset, index_names, starts.as_deref())?;
    }
    name_axes(&dataset, axes)?;
    if !unit.is_empty() {
        put_scalar(&dataset, "units", &unicode(unit))?;
    }
    if let (Some(starts), Some(name)) = (starts, path.rsplit('/').next()) {
        scales.attach(&dataset, name, axes, starts)?;
    }
    let offset = dataset.offset().or((bytes == 0).then_some(0));
    Ok(Place {
        declaration: declaration.clone(),
        offset: offset.ok_or_else(|| format!("{path} got no place in the file"))?,
        length: bytes / element.size(),
        written: AtomicUsize::new(0),
    })
}
