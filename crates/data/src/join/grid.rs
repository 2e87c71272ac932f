//! An array in tiles, of which a rank holds those that it is the home of and those that it reads.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::peers::Peers;
use crate::error::DataError;
use crate::source::{Dataset, for_each_run};

/// The cells of a tile, which are consecutive in row-major order.
const TILE: usize = 1 << 14;
/// The tiles that a rank asks for at once, which bounds the memory of the messages.
const TILES_PER_EXCHANGE: usize = 256;

/// NaNs that mark a cell without a row. A row's own missing value is the usual NaN.
const EMPTY_SINGLE: u32 = 0x7fc0_0001;
const EMPTY_DOUBLE: u64 = 0x7ff8_0000_0000_0001;

/// The bits of a tile's floats. Threads fill one tile at once.
enum Tile {
    Single(Box<[AtomicU32]>),
    Double(Box<[AtomicU64]>),
}

/// What a cell held before a value was stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Before {
    Nothing,
    Same,
    Other,
}

impl Tile {
    fn empty(is_single: bool, cells: usize) -> Self {
        match is_single {
            true => Self::Single((0..cells).map(|_| EMPTY_SINGLE.into()).collect()),
            false => Self::Double((0..cells).map(|_| EMPTY_DOUBLE.into()).collect()),
        }
    }

    fn of(is_single: bool, values: impl Iterator<Item = f64>) -> Self {
        match is_single {
            true => Self::Single(values.map(|it| (it as f32).to_bits().into()).collect()),
            false => Self::Double(values.map(|it| it.to_bits().into()).collect()),
        }
    }

    #[inline]
    fn store(&self, at: usize, value: f64) -> Before {
        let value = if value.is_nan() { f64::NAN } else { value };
        let (was_empty, was_same) = match self {
            Self::Single(all) => {
                let before = all[at].swap((value as f32).to_bits(), Relaxed);
                (before == EMPTY_SINGLE, before == (value as f32).to_bits())
            }
            Self::Double(all) => {
                let before = all[at].swap(value.to_bits(), Relaxed);
                (before == EMPTY_DOUBLE, before == value.to_bits())
            }
        };
        match (was_empty, was_same) {
            (true, _) => Before::Nothing,
            (_, true) => Before::Same,
            _ => Before::Other,
        }
    }

    /// Fills `values` from the cell `first` on, converted `from` either type.
    fn copy<T>(
        &self,
        first: usize,
        values: &mut [T],
        from: (impl Fn(f32) -> T, impl Fn(f64) -> T),
    ) {
        let values = values.iter_mut();
        match self {
            Self::Single(all) => (values.zip(&all[first..]))
                .for_each(|(to, bits)| *to = from.0(f32::from_bits(bits.load(Relaxed)))),
            Self::Double(all) => (values.zip(&all[first..]))
                .for_each(|(to, bits)| *to = from.1(f64::from_bits(bits.load(Relaxed)))),
        }
    }
}

/// How an array's tiles are shared out.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    shape: Vec<usize>,
    pub cells: usize,
    ranks: usize,
    /// The tiles that this rank is the home of.
    own: Range<usize>,
}

impl Layout {
    pub fn new(shape: &[usize], peers: &dyn Peers) -> Self {
        let cells: usize = shape.iter().product();
        Self {
            shape: shape.to_vec(),
            cells,
            ranks: peers.count(),
            own: peers.share(cells.div_ceil(TILE)),
        }
    }

    fn tiles(&self) -> usize {
        self.cells.div_ceil(TILE)
    }

    fn tile_cells(&self, tile: usize) -> usize {
        TILE.min(self.cells - tile * TILE)
    }

    #[inline]
    pub fn is_own(&self, cell: u64) -> bool {
        self.own.contains(&(cell as usize / TILE))
    }

    /// The rank that is the home of a cell.
    pub fn home(&self, cell: u64) -> usize {
        cell as usize / TILE * self.ranks / self.tiles()
    }
}

/// The tiles that this rank is the home of, while rows are put into them.
pub(super) struct Filling {
    layout: Layout,
    is_single: bool,
    tiles: Vec<Tile>,
}

impl Filling {
    pub fn new(layout: &Layout, is_single: bool) -> Self {
        let tile = |tile| Tile::empty(is_single, layout.tile_cells(tile));
        Self {
            layout: layout.clone(),
            is_single,
            tiles: layout.own.clone().into_par_iter().map(tile).collect(),
        }
    }

    /// Puts `value` into a cell of this rank.
    #[inline]
    pub fn store(&self, cell: u64, value: f64) -> Before {
        let cell = cell as usize;
        self.tiles[cell / TILE - self.layout.own.start].store(cell % TILE, value)
    }

    /// Brings this rank's among `cells` into the cache. A store waits for its memory alone, whereas
    /// these loads all wait at once.
    #[inline]
    pub fn prefetch(&self, cells: &[u64]) {
        let load = |&cell: &u64| {
            let (tile, at) = (cell as usize / TILE, cell as usize % TILE);
            match self.tiles.get(tile.wrapping_sub(self.layout.own.start)) {
                Some(Tile::Single(all)) => all[at].load(Relaxed).into(),
                Some(Tile::Double(all)) => all[at].load(Relaxed),
                None => 0,
            }
        };
        std::hint::black_box(cells.iter().map(load).fold(0, u64::wrapping_add));
    }

    pub fn finish(self) -> Grid {
        let first = self.layout.own.start;
        Grid::new(self.layout, self.is_single, first, self.tiles)
    }
}

/// A finished array. Reading a tile that this rank lacks gives NaN, and notes the tile for
/// [`fetch`](Self::fetch).
pub(super) struct Grid {
    layout: Layout,
    is_single: bool,
    tiles: Vec<RwLock<Option<Tile>>>,
    was_read: Vec<AtomicBool>,
}

impl Grid {
    fn new(layout: Layout, is_single: bool, first: usize, held: Vec<Tile>) -> Self {
        let mut tiles = Vec::from_iter((0..first).map(|_| RwLock::default()));
        tiles.extend(held.into_iter().map(|tile| RwLock::new(Some(tile))));
        tiles.resize_with(layout.tiles(), RwLock::default);
        Self {
            was_read: tiles.iter().map(|_| AtomicBool::new(false)).collect(),
            layout,
            is_single,
            tiles,
        }
    }

    /// An array that every rank has whole.
    pub fn of(layout: Layout, values: &[f64]) -> Self {
        let tile = |values: &[f64]| Tile::of(false, values.iter().copied());
        Self::new(layout, false, 0, values.chunks(TILE).map(tile).collect())
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    fn tile(&self, tile: usize) -> RwLockReadGuard<'_, Option<Tile>> {
        self.tiles[tile]
            .read()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn replace(&self, tile: usize, contents: Option<Tile>) {
        *self.tiles[tile]
            .write()
            .unwrap_or_else(PoisonError::into_inner) = contents;
    }

    /// The bytes of this rank's tiles.
    pub fn bytes(&self) -> u64 {
        let held = (0..self.tiles.len()).filter(|&tile| self.tile(tile).is_some());
        let cells: usize = held.map(|tile| self.layout.tile_cells(tile)).sum();
        cells as u64 * if self.is_single { 4 } else { 8 }
    }

    /// Gets the tiles that this rank lacks and has read, or `all` that it lacks, from their homes.
    /// Returns whether any rank got one.
    pub fn fetch(&self, all: bool, peers: &dyn Peers) -> bool {
        let is_wanted =
            |&tile: &usize| (all || self.was_read[tile].load(Relaxed)) && self.tile(tile).is_none();
        let wanted: Vec<usize> = (0..self.tiles.len()).filter(is_wanted).collect();
        let rounds = peers.pool(&[wanted.len().div_ceil(TILES_PER_EXCHANGE) as u64]);
        let rounds = rounds.into_iter().max().unwrap_or(0);
        let mut portions = wanted.chunks(TILES_PER_EXCHANGE);
        for _ in 0..rounds {
            let mut requests = vec![Vec::new(); peers.count()];
            for &tile in portions.next().unwrap_or_default() {
                requests[self.layout.home((tile * TILE) as u64)].push(tile as u64);
            }
            let answer = |tiles: Vec<u64>| {
                let mut words = vec![f64::NAN.to_bits(); tiles.len() * TILE];
                for (tile, words) in tiles.into_iter().zip(words.chunks_mut(TILE)) {
                    let bits = (|it: f32| f64::from(it).to_bits(), f64::to_bits);
                    self.tile(tile as usize)
                        .iter()
                        .for_each(|it| it.copy(0, words, bits));
                }
                words
            };
            let answers = peers
                .exchange(requests.clone())
                .into_iter()
                .map(answer)
                .collect();
            let answers = peers.exchange(answers);
            let answers = answers.iter().flat_map(|words| words.chunks(TILE));
            for (tile, words) in requests.concat().into_iter().zip(answers) {
                let words = words[..self.layout.tile_cells(tile as usize)].iter();
                let values = words.map(|&word| f64::from_bits(word));
                self.replace(tile as usize, Some(Tile::of(self.is_single, values)));
            }
        }
        rounds > 0
    }

    /// All values, on every rank.
    pub fn whole(&self, peers: &dyn Peers) -> Vec<f64> {
        self.fetch(true, peers);
        let mut values = vec![0.0; self.layout.cells];
        self.copy_run(0, &mut values, |value| value);
        values
    }

    fn copy_run<T>(&self, mut first: usize, mut values: &mut [T], from: impl Fn(f64) -> T + Copy) {
        while !values.is_empty() {
            let (number, at) = (first / TILE, first % TILE);
            let (part, rest) = values.split_at_mut(values.len().min(TILE - at));
            self.was_read[number].store(true, Relaxed);
            match &*self.tile(number) {
                Some(tile) => tile.copy(at, part, (|it: f32| from(it.into()), from)),
                None => part.fill_with(|| from(f64::NAN)),
            }
            (first, values) = (first + part.len(), rest);
        }
    }

    fn copy_box<T>(
        &self,
        ranges: &[Range<usize>],
        values: &mut [T],
        from: impl Fn(f64) -> T + Copy,
    ) -> Result<(), DataError> {
        let shape = &self.layout.shape;
        DataError::unless_box_fits(shape, ranges, values.len())?;
        for_each_run(shape, ranges, values, |first, run| {
            self.copy_run(first, run, from)
        });
        Ok(())
    }
}

impl Dataset for &Grid {
    fn shape(&self) -> &[usize] {
        &self.layout.shape
    }

    fn chunk(&self) -> Option<&[usize]> {
        None
    }

    fn is_single(&self) -> bool {
        self.is_single
    }

    fn read(&self, ranges: &[Range<usize>], values: &mut [f64]) -> Result<(), DataError> {
        self.copy_box(ranges, values, |value| value)
    }

    fn read_single(&self, ranges: &[Range<usize>], values: &mut [f32]) -> Result<(), DataError> {
        self.copy_box(ranges, values, |value| value as f32)
    }
}
