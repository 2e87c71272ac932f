//! Reads a forecast piece by piece, or a backtest whole.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use enlsip_data::{Dataset, Dimension, Labels};
use hdf5::Group;

use super::backtest::{Backtest, Forecasts};
use super::layout::Layout;
use crate::DataFile;
use crate::data::Array;
use crate::error::{Error, Result};
use crate::labelling::{names, read_axes, read_dimensions};
use crate::library::{self, attribute, text_attribute};
use crate::result::check_version;

/// About how many rows are read at once.
const BATCH_ROWS: usize = 1 << 20;
/// The most elements of one array of a backtest. A small file can declare any shape.
const MOST_ELEMENTS: usize = 1 << 31;
/// The furthest that a loop index may lie from 0.
const MOST_INDEX: i64 = 1 << 53;

/// The kinds of file that enlsip writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// That of `solve`, or any other file.
    Result,
    /// That of `predict`.
    Forecast,
    /// That of `backtest`.
    Backtest,
}

impl Kind {
    /// The kind of the HDF5 file at `path`.
    pub fn of(path: &Path) -> Result<Self> {
        let file = DataFile::open(path)?;
        let has = |group| file.root().link_exists(group);
        Ok(
            match [has("parameters"), has("predicted"), has("last_week")] {
                [false, true, true] => Self::Backtest,
                [false, true, false] => Self::Forecast,
                _ => Self::Result,
            },
        )
    }
}

/// A file of predictions, open to be read.
#[non_exhaustive]
pub struct ForecastFile {
    /// The model's title, or nothing.
    pub title: String,
    /// The release that wrote it.
    pub program_version: String,
    /// The warnings of the command that wrote it.
    pub warnings: Vec<String>,
    /// The probabilities of the quantiles, rising.
    pub levels: Vec<f64>,
    /// Its blocks, in the model's order.
    pub blocks: Vec<Layout>,
    arrays: Vec<Arrays>,
    path: PathBuf,
    file: DataFile,
}

/// The datasets of one block, which fit each other.
struct Arrays {
    predicted: Array,
    observed: Option<Array>,
    last_week: Option<Array>,
    quantiles: Vec<Option<Array>>,
    indices: Option<Array>,
}

/// Some consecutive rows of a block. An array that the file lacks is NaN.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Rows {
    /// Their positions in the block.
    pub rows: Range<usize>,
    /// The predictions.
    pub predicted: Vec<f64>,
    /// What was observed.
    pub observed: Vec<f64>,
    /// An array for each level.
    pub quantiles: Vec<Vec<f64>>,
    /// The loop indices of each row in turn, if the block has no shape.
    pub indices: Vec<i64>,
}

impl ForecastFile {
    /// Opens the file that `predict` wrote at `path`.
    pub fn open(path: &Path) -> Result<Self> {
        let file = DataFile::open(path)?;
        Self::describe(file, path).map_err(|error| refusal(path, "forecast", &error))
    }

    fn describe(file: DataFile, path: &Path) -> hdf5::Result<Self> {
        let root = file.root();
        check_version(root)?;
        let (dimensions, levels) = (read_dimensions(root)?, levels(root)?);
        let group = (root.group("predicted")).map_err(|_| "it has no group /predicted")?;
        let mut blocks = Vec::new();
        for name in library::members(&group)? {
            let position = attribute::<i64>(&*group.dataset(&name)?, "position")?;
            blocks.push((position, block(&file, name, &dimensions, &levels)?));
        }
        blocks.sort_by(|a, b| a.0.cmp(&b.0));
        let (blocks, arrays) = blocks.into_iter().map(|(_, block)| block).unzip();
        Ok(Self {
            title: text_attribute(root, "title")?.unwrap_or_default(),
            program_version: text_attribute(root, "program_version")?.unwrap_or_default(),
            warnings: names(root, "warnings")?,
            levels: levels.into_iter().map(|(level, _)| level).collect(),
            blocks,
            arrays,
            path: path.to_owned(),
            file,
        })
    }

    /// All rows of a block, in batches.
    pub fn batches(&self, block: usize) -> impl Iterator<Item = Result<Rows>> {
        let own = &self.arrays[block];
        let shape = own.predicted.shape();
        let across: usize = shape.iter().skip(1).product();
        let length = shape.first().map_or(1, |&it| it * usize::from(across > 0));
        let thickness = BATCH_ROWS.div_ceil(across.max(1));
        (0..length).step_by(thickness).map(move |first| {
            let slab = first..length.min(first + thickness);
            let rows = slab.start * across..slab.end * across;
            let read = |array: Option<&Array>| self.slab(array, slab.clone(), rows.len());
            let indices = self.slab(own.indices.as_ref(), slab.clone(), 0)?;
            let index = |value: f64| (value as i64).clamp(-MOST_INDEX, MOST_INDEX);
            Ok(Rows {
                predicted: read(Some(&own.predicted))?,
                observed: read(own.observed.as_ref())?,
                quantiles: own
                    .quantiles
                    .iter()
                    .map(|it| read(it.as_ref()))
                    .collect::<Result<_>>()?,
                indices: indices.into_iter().map(index).collect(),
                rows,
            })
        })
    }

    /// A slab of the first axis, or `absent` NaNs.
    fn slab(&self, array: Option<&Array>, slab: Range<usize>, absent: usize) -> Result<Vec<f64>> {
        let Some(array) = array else {
            return Ok(vec![f64::NAN; absent]);
        };
        let mut ranges = Vec::from_iter(array.shape().iter().map(|&length| 0..length));
        ranges
            .iter_mut()
            .take(1)
            .for_each(|first| *first = slab.clone());
        let mut values = vec![0.0; ranges.iter().map(Range::len).product()];
        let read = array.read(&ranges, &mut values);
        read.map(|()| values)
            .map_err(|error| Error::input(&self.path, error))
    }
}

fn refusal(path: &Path, kind: &str, error: &hdf5::Error) -> Error {
    let cause = library::cause(error);
    Error::input(path, format!("cannot read it as a {kind}: {cause}"))
}

/// The probabilities of a file's quantiles, rising, each with the name of its group.
pub(crate) fn levels(root: &Group) -> hdf5::Result<Vec<(f64, String)>> {
    if !root.link_exists("quantiles") {
        return Ok(Vec::new());
    }
    let members = library::members(&root.group("quantiles")?)?.into_iter();
    let mut levels =
        Vec::from_iter(members.filter_map(|name| Some((name.parse::<f64>().ok()?, name))));
    levels.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(levels)
}

fn block(
    file: &DataFile,
    name: String,
    dimensions: &[Arc<Dimension>],
    levels: &[(f64, String)],
) -> hdf5::Result<(Layout, Arrays)> {
    let array = |group: &str| {
        let found = file.array(&format!("{group}/{name}"));
        found.map_err(|it| hdf5::Error::from(it.message()))
    };
    let quantiles = levels
        .iter()
        .map(|(_, level)| array(&format!("quantiles/{level}")));
    let arrays = Arrays {
        predicted: array("predicted")?.ok_or("a block is no dataset")?,
        observed: array("observed")?,
        last_week: array("last_week")?,
        quantiles: quantiles.collect::<hdf5::Result<_>>()?,
        indices: array("indices")?,
    };
    let dataset = |group: &str| file.root().dataset(&format!("{group}/{name}"));
    let owner = dataset(arrays.indices.as_ref().map_or("predicted", |_| "indices"))?;
    let (shape, index_names) = (arrays.predicted.shape(), names(&owner, "index_names")?);
    let starts = attribute::<i64>(&owner, "index_starts")?.unwrap_or_default();
    let (loops, mut axes) = (index_names.len(), read_axes(&owner, dimensions)?);
    axes.resize(loops, None);
    let others = [&arrays.observed, &arrays.last_week]
        .into_iter()
        .chain(&arrays.quantiles);
    let is_indexed = match &arrays.indices {
        Some(listed) => shape.len() == 1 && listed.shape() == [shape[0], loops],
        None => shape.len() == loops && starts.len() == loops,
    };
    let across = shape.iter().skip(1).copied().fold(1, usize::saturating_mul);
    let is_near = starts
        .iter()
        .all(|it| (-MOST_INDEX..MOST_INDEX).contains(it))
        && across <= MOST_ELEMENTS
        && shape
            .iter()
            .all(|&it| it.saturating_mul(across) < MOST_INDEX as usize);
    if !(is_indexed && is_near && others.flatten().all(|it| it.shape() == shape)) {
        return Err(format!("the arrays of `{name}` do not fit each other").into());
    }
    let layout = Layout {
        unit: text_attribute(&*dataset("predicted")?, "units")?.unwrap_or_default(),
        time: axes
            .iter()
            .position(|it| it.as_ref().is_some_and(|it| it.is_time())),
        shape: arrays.indices.is_none().then(|| shape.to_vec()),
        name,
        index_names,
        axes,
        starts,
    };
    Ok((layout, arrays))
}

/// If the file is a backtest, its time dimension and the position there of each origin. `axes` are
/// those of one of its blocks.
pub(crate) fn origins(
    root: &Group,
    axes: &[Option<Arc<Dimension>>],
) -> hdf5::Result<Option<(Arc<Dimension>, Vec<usize>)>> {
    let Some(name) = text_attribute(root, "time_dimension")? else {
        return Ok(None);
    };
    let found = || {
        let time = read_dimensions(root)
            .ok()?
            .into_iter()
            .find(|it| it.name == name)?;
        let (origin, lead) = (axes.first()?.as_ref()?, axes[1..].last()?.as_ref()?);
        let fits = |position: Option<usize>| position.filter(|it| it + lead.size() <= time.size());
        let origins = origin
            .positions_in(&time)
            .into_iter()
            .map(fits)
            .collect::<Option<_>>()?;
        time.is_time().then_some((time, origins))
    };
    Ok(Some(
        found().ok_or("its origins do not lie in its time dimension")?,
    ))
}

impl Backtest {
    /// Reads the file that `backtest` wrote at `path`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let read = |file| Self::of_file(&ForecastFile::describe(file, path)?);
        read(DataFile::open(path)?).map_err(|error| refusal(path, "backtest", &error))
    }

    fn of_file(file: &ForecastFile) -> hdf5::Result<Self> {
        let (root, first) = (
            file.file.root(),
            file.blocks.first().ok_or("it has no block")?,
        );
        let (time, origins) = origins(root, &first.axes)?.ok_or("it is a single forecast")?;
        let leads = match first.axes.last().and_then(|it| Some(&it.as_ref()?.labels)) {
            Some(Labels::Numbers(leads)) if !(leads.is_empty() || origins.is_empty()) => leads,
            _ => return Err("it has no leads".into()),
        };
        let mut backtest = Self::new(time, leads[0], origins, leads.len());
        (backtest.title, backtest.warnings) = (file.title.clone(), file.warnings.clone());
        backtest.statuses = library::strings(&root.dataset("statuses")?)?.unwrap_or_default();
        backtest.levels.clone_from(&file.levels);
        for (layout, own) in file.blocks.iter().zip(&file.arrays) {
            let (count, rows) = (backtest.origins.len(), layout.rows());
            let lengths = match layout.shape.as_deref() {
                Some([origins, lengths @ .., horizon])
                    if (*origins, *horizon) == (count, leads.len()) && rows <= MOST_ELEMENTS =>
                {
                    lengths.to_vec()
                }
                _ => return Err(format!("the shape of `{}` does not fit", layout.name).into()),
            };
            let inner = 1..=lengths.len();
            let read = |array: Option<&Array>| {
                let values = file.slab(array, 0..count, rows);
                values.map_err(|it| hdf5::Error::from(it.message()))
            };
            backtest.blocks.push(Forecasts {
                series: Layout {
                    index_names: layout.index_names[inner.clone()].to_vec(),
                    axes: layout.axes[inner.clone()].to_vec(),
                    starts: layout.starts[inner].to_vec(),
                    shape: Some(lengths),
                    time: None,
                    ..layout.clone()
                },
                predicted: read(Some(&own.predicted))?,
                observed: read(own.observed.as_ref())?,
                last_week: read(own.last_week.as_ref())?,
                quantiles: own
                    .quantiles
                    .iter()
                    .map(|it| read(it.as_ref()))
                    .collect::<hdf5::Result<_>>()?,
            });
        }
        Ok(backtest)
    }
}
