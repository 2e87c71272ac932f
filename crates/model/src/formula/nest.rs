//! The rows of a block: from a row's number to its loop indices.

use std::ops;

use rustc_hash::FxHashMap;

use super::fault::Context;
use super::graph::{Id, Kind, ONE, ROW, Range};
use crate::error::{Error, Result};
use crate::limits::{MAX_LISTED_ROWS, MAX_ROWS};
use crate::tape::Op;

/// Some rows of a nest, by number.
#[derive(Clone, Debug)]
pub(crate) enum RowList {
    /// Those below this number.
    First(u64),
    Listed(Vec<u64>),
}

impl RowList {
    pub fn len(&self) -> usize {
        match self {
            Self::First(count) => *count as usize,
            Self::Listed(rows) => rows.len(),
        }
    }

    pub fn get(&self, position: usize) -> u64 {
        match self {
            Self::First(_) => position as u64,
            Self::Listed(rows) => rows[position],
        }
    }

    /// The position of a row in a list that ascends.
    pub fn position(&self, row: u64) -> usize {
        match self {
            Self::First(_) => row as usize,
            Self::Listed(rows) => rows.partition_point(|&other| other < row),
        }
    }

    /// The rows at `positions`, made in `scratch` if they are not stored.
    pub fn slice<'a>(
        &'a self,
        positions: ops::Range<usize>,
        scratch: &'a mut Vec<u64>,
    ) -> &'a [u64] {
        match self {
            Self::First(_) => {
                scratch.clear();
                scratch.extend(positions.start as u64..positions.end as u64);
                scratch
            }
            Self::Listed(rows) => &rows[positions],
        }
    }

    /// Refuses to look at `count` rows one by one if they are past the limit.
    pub fn check_listing(count: u64) -> Result<()> {
        if count <= MAX_LISTED_ROWS {
            return Ok(());
        }
        Err(Error::unplaced(format!(
            "{count} rows each have their own indices or conditions, past the limit of {MAX_LISTED_ROWS}"
        )))
    }
}

/// A range that is the same for all rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Side {
    pub variable: u8,
    pub start: i64,
    pub length: u64,
}

/// A range that differs between the rows of the nest above it, its parents.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    variable: u8,
    /// Each parent's first row, and then the number of rows.
    starts: Vec<u64>,
    /// The index in each row if `listed`, else in each parent's first row.
    values: Vec<f64>,
    listed: bool,
}

/// Nested ranges: a rectangular grid, and levels below it. Rows are numbered in file order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Nest {
    pub grid: Vec<Side>,
    levels: Vec<Level>,
}

impl Level {
    fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }

    fn parent(&self, row: u64, hint: &mut usize) -> usize {
        if !(self.starts[*hint]..self.starts[*hint + 1]).contains(&row) {
            *hint = self.starts.partition_point(|&start| start <= row) - 1;
        }
        *hint
    }

    fn value(&self, parent: usize, row: u64) -> f64 {
        if self.listed {
            self.values[row as usize]
        } else {
            self.values[parent] + (row - self.starts[parent]) as f64
        }
    }

    /// The index in the row at `position` among a parent's, or NaN if it has fewer.
    pub fn child(&self, parent: usize, position: u64) -> f64 {
        let row = self.starts[parent] + position;
        if row < self.starts[parent + 1] {
            self.value(parent, row)
        } else {
            f64::NAN
        }
    }

    /// Turns counts of rows, stored one place to the right of their parents, into starts.
    fn accumulate(mut self) -> Self {
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self
    }
}

impl Nest {
    /// The elements of an array, row-major.
    pub fn of_shape(shape: &[usize]) -> Self {
        let side = |(variable, &length): (u8, &usize)| Side {
            variable,
            start: 0,
            length: length as u64,
        };
        Self {
            grid: (0..).zip(shape).map(side).collect(),
            levels: Vec::new(),
        }
    }

    /// The rows of a block's ranges. The context's own nest is not used.
    pub fn new(context: Context<'_>, ranges: &[Range]) -> Result<Self> {
        let mut nest = Self::default();
        for range in ranges {
            let placed = |error: Error| error.or_at(range.span);
            let context = context.over(&nest);
            let graph = context.graph;
            if nest.is_grid() && graph.free(range.start) | graph.free(range.end) == 0 {
                let single = Self::default();
                let ends = context.over(&single).constants(&[range.start, range.end])?;
                let length = (ends[1] - ends[0]).max(0.0);
                Self::check_rows(length * nest.rows() as f64).map_err(placed)?;
                nest.grid.push(Side {
                    variable: range.variable,
                    start: ends[0] as i64,
                    length: length as u64,
                });
            } else {
                let level = context.level(range, &nest.all(), true).map_err(placed)?;
                nest.levels.push(level);
            }
        }
        Ok(nest)
    }

    pub fn check_rows(rows: f64) -> Result<()> {
        if rows <= MAX_ROWS as f64 {
            return Ok(());
        }
        let message = format!("the ranges pass the limit of {MAX_ROWS} rows");
        Err(Error::unplaced(message))
    }

    /// This nest with one more level.
    pub fn with(&self, level: Level) -> Self {
        let mut nest = self.clone();
        nest.levels.push(level);
        nest
    }

    pub fn is_grid(&self) -> bool {
        self.levels.is_empty()
    }

    pub fn rows(&self) -> u64 {
        let grid = || self.grid.iter().map(|side| side.length).product();
        self.levels.last().map_or_else(grid, Level::rows)
    }

    pub fn all(&self) -> RowList {
        RowList::First(self.rows())
    }

    /// Its variables, from the outermost.
    pub fn variables(&self) -> impl Iterator<Item = u8> {
        let levels = self.levels.iter().map(|level| level.variable);
        self.grid.iter().map(|side| side.variable).chain(levels)
    }

    /// The rows of a grid in which the variables outside `varying` are at their start. Any row is
    /// the sum of one of these and one of the other variables'.
    pub fn face(&self, varying: u64) -> RowList {
        let mut rows = vec![0];
        let mut stride = self.rows();
        let varies = |side: &Side| varying & (1 << side.variable) != 0;
        if self.grid.is_sorted_by_key(varies) {
            let sides = self.grid.iter().filter(|side| varies(side));
            return RowList::First(sides.map(|side| side.length).product());
        }
        for side in &self.grid {
            stride /= side.length.max(1);
            if varies(side) {
                let steps =
                    |row: &u64| (*row..).step_by(stride as usize).take(side.length as usize);
                rows = rows.iter().flat_map(steps).collect();
            }
        }
        RowList::Listed(rows)
    }

    /// Replaces each row by the one of `ancestor`, a nest that this one extends, that it lies in.
    pub fn ascend(&self, ancestor: &Self, rows: &mut [u64]) {
        self.ascend_to(ancestor.levels.len(), rows);
    }

    fn ascend_to(&self, levels: usize, rows: &mut [u64]) {
        for level in self.levels[levels..].iter().rev() {
            let mut hint = 0;
            for row in &mut *rows {
                *row = level.parent(*row, &mut hint) as u64;
            }
        }
    }

    /// The value of `variable` in each of `rows`.
    pub fn indices(&self, variable: u8, rows: &[u64], values: &mut [f64]) {
        if variable == ROW {
            return fill(values, rows, |row| row as i64 as f64);
        }
        let level = self.levels.iter().position(|l| l.variable == variable);
        let kept = level.map_or(0, |level| level + 1);
        let mut ancestors = Vec::new();
        let rows = if kept < self.levels.len() {
            ancestors.extend_from_slice(rows);
            self.ascend_to(kept, &mut ancestors);
            &ancestors
        } else {
            rows
        };
        if let Some(level) = level {
            let (level, mut hint) = (&self.levels[level], 0);
            return fill(values, rows, |row| {
                level.value(level.parent(row, &mut hint), row)
            });
        }
        let mut stride = 1;
        for (position, side) in self.grid.iter().enumerate().rev() {
            if side.variable == variable {
                let index = |step: u64| (side.start + step as i64) as f64;
                return match (position, stride) {
                    (0, 1) => fill(values, rows, index),
                    (0, _) => fill(values, rows, |row| index(row / stride)),
                    (_, 1) => fill(values, rows, |row| index(row % side.length)),
                    _ => fill(values, rows, |row| index(row / stride % side.length)),
                };
            }
            stride *= side.length;
        }
    }

    /// A row as a message names it, such as `fit[m=3, t=17]`. `indices` names the outermost ranges.
    pub fn describe(&self, block: &str, indices: &[String], row: u64) -> String {
        let index = |(variable, name): (u8, &String)| {
            let mut value = [0.0];
            self.indices(variable, &[row], &mut value);
            format!("{name}={}", value[0])
        };
        let indices: Vec<String> = self.variables().zip(indices).map(index).collect();
        if indices.is_empty() {
            return block.to_owned();
        }
        format!("{block}[{}]", indices.join(", "))
    }
}

fn fill(values: &mut [f64], rows: &[u64], mut value_of: impl FnMut(u64) -> f64) {
    for (value, &row) in values.iter_mut().zip(rows) {
        *value = value_of(row);
    }
}

impl Context<'_> {
    /// Enumerates `range` under each of `parents`, which ascend. A fault is an error if `strict`,
    /// and otherwise leaves out what it touches.
    pub fn level(self, range: &Range, parents: &RowList, strict: bool) -> Result<Level> {
        RowList::check_listing(self.nest.rows())?;
        let mut level = Level {
            variable: range.variable,
            starts: vec![0; self.nest.rows() as usize + 1],
            values: vec![0.0; self.nest.rows() as usize],
            listed: false,
        };
        let mut total = 0.0;
        self.scan(
            &[range.start, range.end],
            parents,
            |sweep, rows| -> Result<()> {
                if strict {
                    sweep.check(self, rows, u8::MAX)?;
                }
                let ends = sweep.values(0).iter().zip(sweep.values(1));
                for (&row, (&start, &end)) in rows.iter().zip(ends) {
                    level.values[row as usize] = start;
                    level.starts[row as usize + 1] = (end - start) as u64;
                    total += (end - start).max(0.0);
                }
                Nest::check_rows(total)
            },
        )?;
        let level = level.accumulate();
        if range.filter == ONE {
            return Ok(level);
        }
        let whole = self.nest.with(level);
        let mut kept = Level {
            variable: range.variable,
            starts: vec![0; self.nest.rows() as usize + 1],
            values: Vec::new(),
            listed: true,
        };
        if !self.join(range, parents, &whole, &mut kept)? {
            self.over(&whole).sift(range.filter, strict, &mut kept)?;
        }
        Ok(kept.accumulate())
    }

    /// Lists in `kept` the rows of the last level in which `filter` holds.
    fn sift(self, filter: Id, strict: bool, kept: &mut Level) -> Result<()> {
        let level = &self.nest.levels[self.nest.levels.len() - 1];
        let size = self.sweep(&[filter])?.size() + self.nest.levels.len();
        self.store.spend(level.rows() as f64 * size as f64)?;
        let mut hint = 0;
        self.scan(&[filter], &self.nest.all(), |sweep, rows| {
            if strict {
                sweep.check(self, rows, u8::MAX)?;
            }
            for (&row, _) in rows
                .iter()
                .zip(sweep.values(0))
                .filter(|pair| *pair.1 == 1.0)
            {
                let parent = level.parent(row, &mut hint);
                kept.values.push(level.value(parent, row));
                kept.starts[parent + 1] += 1;
            }
            RowList::check_listing(kept.values.len() as u64)
        })
    }

    /// Does the work of [`sift`](Self::sift) in linear time for a fixed range and a condition
    /// `key(index) == key(parent)`. Returns whether it could.
    fn join(
        self,
        range: &Range,
        parents: &RowList,
        whole: &Nest,
        kept: &mut Level,
    ) -> Result<bool> {
        let (graph, own) = (self.graph, 1 << range.variable);
        let node = graph.node(range.filter);
        let [mut inner, mut outer, ..] = node.arguments;
        if graph.free(outer) == own {
            (inner, outer) = (outer, inner);
        }
        let fixed = graph.free(range.start) | graph.free(range.end) == 0;
        let separate = graph.free(inner) == own && graph.free(outer) & own == 0;
        if !(node.kind == Kind::Apply(Op::Equal) && fixed && separate && parents.len() > 1) {
            return Ok(false);
        }
        let level = &whole.levels[whole.levels.len() - 1];
        let length = level.rows() / parents.len() as u64;
        RowList::check_listing(length)?;
        let inner_keys = self
            .over(whole)
            .sound_values(inner, &RowList::First(length))?;
        let (Some(inner_keys), Some(outer_keys)) = (inner_keys, self.sound_values(outer, parents)?)
        else {
            return Ok(false);
        };
        // Adding zero makes one key of 0 and −0.
        let bits = |key: f64| (key + 0.0).to_bits().swap_bytes();
        let mut members: FxHashMap<u64, Vec<f64>> = FxHashMap::default();
        let first = level.values[parents.get(0) as usize];
        for (step, &key) in inner_keys
            .iter()
            .enumerate()
            .filter(|(_, key)| !key.is_nan())
        {
            members
                .entry(bits(key))
                .or_default()
                .push(first + step as f64);
        }
        let matches = |key: f64| members.get(&bits(key)).map_or(&[][..], Vec::as_slice);
        RowList::check_listing(
            outer_keys
                .iter()
                .map(|&key| matches(key).len() as u64)
                .sum(),
        )?;
        for (position, &key) in outer_keys.iter().enumerate() {
            kept.values.extend(matches(key));
            kept.starts[parents.get(position) as usize + 1] = matches(key).len() as u64;
        }
        Ok(true)
    }
}
