//! The rows of a block: from a row's number to its loop indices.

use std::ops;

use enlsip_data::Axes;

use super::graph::ROW;
use super::level::Level;
use super::marks::Marks;
use crate::error::{Error, Result};
use crate::limits::{MAX_LISTED_ROWS, MAX_ROWS};

/// More rows than this, in one unit, are a long table. No rank lists them all.
pub(crate) const LONG_ROWS: usize = 1 << 20;

/// Some rows of a nest, by number.
#[derive(Clone, Debug)]
pub(crate) enum RowList {
    /// Those below this number.
    First(u64),
    Listed(Vec<u64>),
    /// Those that a condition leaves of a long table.
    Marked(Marks),
}

impl RowList {
    pub fn len(&self) -> usize {
        match self {
            Self::First(count) => *count as usize,
            Self::Listed(rows) => rows.len(),
            Self::Marked(rows) => rows.len(),
        }
    }

    /// Adds a row above all so far. If it `may_mark`, a long list gives way to marks where those
    /// take less room.
    pub fn push(&mut self, row: u64, may_mark: bool) {
        match self {
            Self::First(_) => unreachable!("rows are added to a list that began empty"),
            Self::Marked(marks) => marks.push(row),
            Self::Listed(rows) => {
                rows.push(row);
                if may_mark && rows.len() > LONG_ROWS.max((row / u64::from(u64::BITS)) as usize) {
                    let mut marks = Marks::default();
                    rows.iter().for_each(|&row| marks.push(row));
                    *self = Self::Marked(marks);
                }
            }
        }
    }

    pub fn get(&self, position: usize) -> u64 {
        match self {
            Self::First(_) => position as u64,
            Self::Listed(rows) => rows[position],
            Self::Marked(rows) => {
                (rows.at(position..position + 1).next()).expect("it is in the list")
            }
        }
    }

    /// The position of a row in a list that ascends.
    pub fn position(&self, row: u64) -> usize {
        match self {
            Self::First(_) => row as usize,
            Self::Listed(rows) => rows.partition_point(|&other| other < row),
            Self::Marked(rows) => rows.position(row),
        }
    }

    /// Cuts `positions` so that the rows of each piece lie in one stretch of `span` rows. A list
    /// that is not long stays whole.
    pub fn stretches(
        &self,
        mut positions: ops::Range<usize>,
        span: usize,
    ) -> impl Iterator<Item = ops::Range<usize>> {
        std::iter::from_fn(move || {
            let first = positions.clone().next()?;
            let next = (self.get(first) + 1).next_multiple_of(span as u64);
            positions.start = match self.len() > LONG_ROWS {
                true => self.position(next).clamp(first + 1, positions.end),
                false => positions.end,
            };
            Some(first..positions.start)
        })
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
            Self::Marked(rows) => {
                scratch.clear();
                scratch.extend(rows.at(positions));
                scratch
            }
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

/// Nested ranges: a rectangular grid, and levels below it. Rows are numbered in file order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Nest {
    pub grid: Vec<Side>,
    pub(super) levels: Vec<Level>,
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
    pub fn describe(&self, block: &str, indices: &[String], axes: &Axes, row: u64) -> String {
        let index = |(position, (variable, name)): (usize, (u8, &String))| {
            let mut value = [0.0];
            self.indices(variable, &[row], &mut value);
            let label = axes
                .get(position)
                .and_then(|it| it.as_ref()?.describe(value[0] as i64));
            label.unwrap_or_else(|| format!("{name}={}", value[0]))
        };
        let indices: Vec<String> = self
            .variables()
            .zip(indices)
            .enumerate()
            .map(index)
            .collect();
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
