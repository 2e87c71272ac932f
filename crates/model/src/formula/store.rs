//! The data that one stage reads. A dataset is read in tiles, each when it is first needed.

use std::any::Any;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::arrays::{Array, Origin};
use crate::error::{Error, Result};
use crate::limits::{MAX_STEPS, MAX_STEPS_PER_ROW};
use enlsip_data::{Dataset, Source};

/// A smaller read would cost more to set up than to do.
const FEWEST_TILE_VALUES: usize = 4096;
/// A dataset up to this size is one tile, which is the quickest to look things up in.
const SMALL_DATASET: usize = 1 << 17;
/// Bounds the list of a dataset's tiles, whatever shape it declares.
const MOST_TILES: usize = 1 << 16;
/// The slabs that a stretch of rows may touch in a column: its own, and one on each side for lags.
const PASSING_SLABS: usize = 3;

/// A box of a dataset, in the narrowest type that holds it exactly.
pub(crate) enum Values {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

struct Tile {
    values: OnceLock<Result<Values>>,
    touched: AtomicBool,
}

/// A dataset cut into tiles across its first axis that is longer than 1.
struct Opened<'a> {
    dataset: Box<dyn Dataset + 'a>,
    axis: usize,
    thickness: usize,
    tile_size: usize,
    tiles: Vec<Tile>,
}

/// The place where [`crate::states`] keeps what it has computed from the data of a store.
pub(crate) type StateCache = OnceLock<Box<dyn Any + Send + Sync>>;

pub(crate) struct Store<'a> {
    arrays: Vec<Array>,
    source: Option<&'a dyn Source>,
    opened: Vec<OnceLock<Result<Opened<'a>>>>,
    state_cache: StateCache,
    steps: AtomicU64,
    allowed_steps: u64,
}

impl<'a> Store<'a> {
    /// A store for a stage that evaluates `rows` rows.
    pub fn new(arrays: &[Array], source: Option<&'a dyn Source>, rows: u64) -> Self {
        Self {
            arrays: arrays.to_vec(),
            source,
            opened: arrays.iter().map(|_| OnceLock::new()).collect(),
            state_cache: OnceLock::new(),
            steps: AtomicU64::new(0),
            allowed_steps: MAX_STEPS + MAX_STEPS_PER_ROW * rows,
        }
    }

    /// Takes note that a derived entry has got its values.
    pub fn define(&mut self, number: usize, array: &Array) {
        self.arrays[number].clone_from(array);
    }

    fn opened(&self, array: u32) -> Result<&Opened<'a>> {
        let open = || Opened::new(&self.arrays[array as usize], self.source);
        let opened = self.opened[array as usize].get_or_init(open);
        opened.as_ref().map_err(Error::clone)
    }

    fn tiles(&self, array: u32, opened: &Opened<'_>, numbers: Range<usize>) -> Result<Values> {
        let description = &self.arrays[array as usize];
        let mut ranges: Vec<_> = description.stored_shape.iter().map(|&end| 0..end).collect();
        if let Some(range) = ranges.get_mut(opened.axis) {
            *range =
                numbers.start * opened.thickness..range.end.min(numbers.end * opened.thickness);
        }
        let mut values = Values::new(description.single);
        self.read(array, &ranges, &mut values)?;
        Ok(values)
    }

    /// Starts the count of operations anew, for `rows` more rows.
    pub fn allow(&mut self, rows: u64) {
        *self.steps.get_mut() = 0;
        self.allowed_steps = MAX_STEPS + MAX_STEPS_PER_ROW * rows;
    }

    /// Frees all states, and the tiles that have not been used since the last call.
    pub fn release(&mut self) {
        self.state_cache.take();
        let opened = self.opened.iter_mut().filter_map(OnceLock::get_mut);
        for tile in opened.flatten().flat_map(|opened| &mut opened.tiles) {
            if !std::mem::take(tile.touched.get_mut()) {
                tile.values.take();
            }
        }
    }
}

/// A [`Store`] without the lifetime of its source, which could not be shortened.
pub(crate) trait Reader: Sync {
    /// Counts operations spent on the terms of sums, before they are done.
    fn spend(&self, steps: f64) -> Result<()>;

    /// Replaces `values` by a box of a dataset, bypassing the tiles.
    fn read(&self, array: u32, ranges: &[Range<usize>], values: &mut Values) -> Result<()>;

    /// Looks up the elements at `offsets`. An offset that is NaN gives NaN.
    fn gather(&self, array: u32, offsets: &[f64], values: &mut [f64]) -> Result<()>;

    /// A reader for a stretch of about `rows` rows of a long table. What it reads of the table's
    /// columns is freed with it.
    fn passing(&self, rows: usize) -> Box<dyn Reader + '_>;

    fn state_cache(&self) -> &StateCache;
}

impl Reader for Store<'_> {
    fn state_cache(&self) -> &StateCache {
        &self.state_cache
    }

    fn spend(&self, steps: f64) -> Result<()> {
        let steps = (steps as u64).min(self.allowed_steps + 1);
        if self.steps.fetch_add(steps, Ordering::Relaxed) + steps <= self.allowed_steps {
            return Ok(());
        }
        Err(Error::unplaced(format!(
            "the ranges are too long: evaluating them passes the limit of {} operations",
            self.allowed_steps
        )))
    }

    fn read(&self, array: u32, ranges: &[Range<usize>], values: &mut Values) -> Result<()> {
        let dataset = &self.opened(array)?.dataset;
        let array = &self.arrays[array as usize];
        let size = ranges.iter().map(ExactSizeIterator::len).product();
        let read = match values {
            Values::Single(values) => dataset.read_single(ranges, resized(values, size, array)?),
            Values::Double(values) => dataset.read(ranges, resized(values, size, array)?),
        };
        read.map_err(|error| Error::from(error).or_at(array.span))
    }

    fn gather(&self, array: u32, offsets: &[f64], values: &mut [f64]) -> Result<()> {
        if let Origin::Inline(inline) = &self.arrays[array as usize].origin {
            gather_run(inline, 0, offsets, values);
            return Ok(());
        }
        let opened = self.opened(array)?;
        let mut done = 0;
        while let Some(&offset) = offsets.get(done) {
            if offset.is_nan() {
                values[done] = offset;
                done += 1;
                continue;
            }
            let number = offset as usize / opened.tile_size;
            let (tile, first) = (&opened.tiles[number], number * opened.tile_size);
            if !tile.touched.load(Ordering::Relaxed) {
                tile.touched.store(true, Ordering::Relaxed);
            }
            let (offsets, values) = (&offsets[done..], &mut values[done..]);
            let tile = tile
                .values
                .get_or_init(|| self.tiles(array, opened, number..number + 1));
            done += tile
                .as_ref()
                .map_err(Error::clone)?
                .gather_run(first, offsets, values);
        }
        Ok(())
    }

    fn passing(&self, rows: usize) -> Box<dyn Reader + '_> {
        Box::new(Passing {
            store: self,
            rows,
            slabs: self.arrays.iter().map(|_| Default::default()).collect(),
        })
    }
}

/// Some consecutive tiles as one box, with its number among such boxes.
type Slab = OnceLock<(usize, Result<Values>)>;

/// Reads long datasets in slabs of its own. One that it reads all over is left to the store.
struct Passing<'s, 'a> {
    store: &'s Store<'a>,
    /// The least thickness of a slab.
    rows: usize,
    /// For each array, the slabs that have been read.
    slabs: Vec<[Slab; PASSING_SLABS]>,
}

impl Reader for Passing<'_, '_> {
    fn state_cache(&self) -> &StateCache {
        &self.store.state_cache
    }

    fn spend(&self, steps: f64) -> Result<()> {
        self.store.spend(steps)
    }

    fn read(&self, array: u32, ranges: &[Range<usize>], values: &mut Values) -> Result<()> {
        self.store.read(array, ranges, values)
    }

    fn gather(&self, array: u32, offsets: &[f64], values: &mut [f64]) -> Result<()> {
        let (store, is_dataset) = (self.store, self.store.arrays[array as usize].is_dataset());
        let opened = is_dataset.then(|| store.opened(array)).transpose()?;
        let Some(opened) =
            opened.filter(|it| it.tiles.len() * it.thickness > PASSING_SLABS * self.rows)
        else {
            return store.gather(array, offsets, values);
        };
        let tiles = self.rows.div_ceil(opened.thickness);
        let mut done = 0;
        while let Some(&offset) = offsets.get(done) {
            let (offsets, values) = (&offsets[done..], &mut values[done..]);
            if offset.is_nan() {
                (values[0], done) = (offset, done + 1);
                continue;
            }
            let number = offset as usize / (tiles * opened.tile_size);
            let read = || {
                (
                    number,
                    store.tiles(array, opened, number * tiles..(number + 1) * tiles),
                )
            };
            let mut slabs = self.slabs[array as usize]
                .iter()
                .map(|slab| slab.get_or_init(read));
            let first = number * tiles * opened.tile_size;
            done += match slabs.find(|slab| slab.0 == number) {
                Some((_, slab)) => slab
                    .as_ref()
                    .map_err(Error::clone)?
                    .gather_run(first, offsets, values),
                None => return store.gather(array, offsets, values),
            };
        }
        Ok(())
    }

    fn passing(&self, rows: usize) -> Box<dyn Reader + '_> {
        self.store.passing(rows)
    }
}

impl Values {
    fn gather_run(&self, first: usize, offsets: &[f64], values: &mut [f64]) -> usize {
        match self {
            Self::Single(tile) => gather_run(tile, first, offsets, values),
            Self::Double(tile) => gather_run(tile, first, offsets, values),
        }
    }

    pub fn new(single: bool) -> Self {
        if single {
            Self::Single(Vec::new())
        } else {
            Self::Double(Vec::new())
        }
    }
}

impl<'a> Opened<'a> {
    fn new(array: &Array, source: Option<&'a dyn Source>) -> Result<Self> {
        let Origin::Dataset(path) = &array.present()?.origin else {
            unreachable!("inline arrays are not opened");
        };
        let dataset = array.open(path, source)??;
        let shape = &array.stored_shape;
        if dataset.shape() != shape || dataset.is_single() != array.single {
            let message = format!("the dataset {path} has changed since the model was compiled");
            return Err(Error::new(array.span, message));
        }
        let axis = shape.iter().position(|&length| length > 1).unwrap_or(0);
        let length = shape.get(axis).copied().unwrap_or(1);
        let layer = shape.iter().skip(axis + 1).product::<usize>().max(1);
        let chunk = array.chunk.as_ref().and_then(|chunk| chunk.get(axis));
        let fewest = if length * layer <= SMALL_DATASET {
            SMALL_DATASET
        } else {
            FEWEST_TILE_VALUES
        };
        let thickness = (fewest.div_ceil(layer))
            .max(length.div_ceil(MOST_TILES))
            .next_multiple_of(chunk.map_or(1, |&chunk| chunk.max(1)));
        let tile = |_| Tile {
            values: OnceLock::new(),
            touched: AtomicBool::new(false),
        };
        Ok(Self {
            dataset,
            axis,
            thickness,
            tile_size: thickness * layer,
            tiles: (0..length.div_ceil(thickness)).map(tile).collect(),
        })
    }
}

fn resized<'v, T: Copy + Default>(
    values: &'v mut Vec<T>,
    size: usize,
    array: &Array,
) -> Result<&'v mut [T]> {
    if values
        .try_reserve_exact(size.saturating_sub(values.len()))
        .is_err()
    {
        let name = &array.name;
        let message = format!("{size} values of `{name}` at once pass the limit of the memory");
        return Err(Error::new(array.span, message));
    }
    values.resize(size, T::default());
    Ok(values)
}

/// Looks up offsets until one lies outside the tile that starts at `first`. Returns how many.
fn gather_run<T: Copy + Into<f64>>(
    tile: &[T],
    first: usize,
    offsets: &[f64],
    values: &mut [f64],
) -> usize {
    for (done, (value, &offset)) in values.iter_mut().zip(offsets).enumerate() {
        *value = match tile.get((offset as i64 as usize).wrapping_sub(first)) {
            _ if offset.is_nan() => offset,
            Some(&element) => element.into(),
            None => return done,
        };
    }
    offsets.len()
}
