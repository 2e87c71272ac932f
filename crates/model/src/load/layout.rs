//! Which rows lie in which lane of which batch.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use enlsip_sparse::LANES;

use crate::formula::RowList;
use crate::plan::{Cut, Part};

/// The depth of the deepest batch. A narrow one's results then stay in the first-level cache.
pub(super) const MOST_ROWS: usize = 64;
/// What a batch costs beside its rows, in rows.
const BATCH_COST: usize = 8;
/// With more blocks than this, a few idle lanes do not matter.
const MANY_BLOCKS: usize = 512;

/// The rows of one lane: a unit's first row plus each of some inner rows. An idle lane has none.
#[derive(Clone, Debug)]
struct Lane {
    unit_row: u64,
    rows: Range<usize>,
}

/// Batches, end to end. A *slot* is one lane of one row of them.
#[derive(Debug)]
pub(super) struct Layout {
    /// Each batch's first row, and then the number of rows.
    starts: Vec<usize>,
    lanes: Vec<Lane>,
    /// For each batch, the parameter of each operand.
    columns: Vec<[u32; LANES]>,
    width: usize,
    /// In a long table, the rows that the lanes' positions refer to, in place of the part's list.
    pub selected: Option<Arc<RowList>>,
}

impl Layout {
    /// Lays out blocks, each of a unit or else of whichever unit is added later.
    pub fn new(part: &Part, blocks: &[(Option<usize>, Cut)]) -> Self {
        let longest = best_depth(blocks);
        let pieces = |(unit, cut): &(Option<usize>, Cut)| {
            let unit = *unit;
            cut.clone().pieces(longest).map(move |cut| (unit, cut))
        };
        let mut blocks: Vec<_> = blocks.iter().flat_map(pieces).collect();
        blocks.sort_by_key(|(_, cut)| Reverse(cut.rows.len()));

        let mut layout = Self {
            starts: vec![0],
            lanes: Vec::with_capacity(blocks.len().next_multiple_of(LANES)),
            columns: Vec::with_capacity(blocks.len().div_ceil(LANES) * part.template.width),
            width: part.template.width,
            selected: None,
        };
        for batch in blocks.chunks(LANES) {
            let block = |lane: usize| batch.get(lane).unwrap_or(&batch[0]);
            layout.starts.push(layout.rows() + batch[0].1.rows.len());
            layout.lanes.extend((0..LANES).map(|lane| {
                let (unit, Cut { rows, .. }) = block(lane);
                Lane {
                    unit_row: unit.map_or(0, |unit| part.units[unit]),
                    rows: rows.start..if lane < batch.len() {
                        rows.end
                    } else {
                        rows.start
                    },
                }
            }));
            layout.columns.extend((0..layout.width).map(|operand| {
                std::array::from_fn(|lane| {
                    let (unit, cut) = block(lane);
                    let own = unit.map_or(0, |unit| part.unit_offsets(unit)[operand]);
                    own + part.classes.offset(cut.class, operand)
                })
            }));
        }
        layout
    }

    pub fn bytes_per_lane(part: &Part) -> usize {
        size_of::<Lane>() + part.template.width * size_of::<u32>()
    }

    pub fn batches(&self) -> usize {
        self.starts.len() - 1
    }

    /// The rows of all batches.
    pub fn rows(&self) -> usize {
        self.starts[self.batches()]
    }

    /// The rows of one batch.
    pub fn range(&self, batch: usize) -> Range<usize> {
        self.starts[batch]..self.starts[batch + 1]
    }

    pub fn columns(&self, batch: usize) -> &[[u32; LANES]] {
        &self.columns[batch * self.width..][..self.width]
    }

    /// Each slot of a batch: the block's row that it holds, and whether that is only padding.
    /// Padding repeats a row of its lane, so that it reads nothing else.
    pub fn slots<'a>(&'a self, part: &'a Part, batch: usize) -> impl Iterator<Item = (u64, bool)> {
        let lanes = &self.lanes[batch * LANES..][..LANES];
        let rows = self.list(part);
        (0..self.range(batch).len() * LANES).map(move |slot| {
            let (lane, step) = (&lanes[slot % LANES], slot / LANES);
            let is_padding = step >= lane.rows.len();
            let position = lane.rows.start + if is_padding { 0 } else { step };
            (lane.unit_row + rows.get(position), is_padding)
        })
    }

    fn list<'a>(&'a self, part: &'a Part) -> &'a RowList {
        let rows = self.selected.as_deref().or(part.classes.listed());
        rows.expect("a long table's layout has its own rows")
    }

    /// A cursor for each lane, at its first row. The part must be one unit.
    pub fn cursors(&self, part: &Part) -> Vec<Cursor> {
        let list = self.list(part);
        let cursor = |lane: &Lane| Cursor {
            step: 0,
            row: list.get(lane.rows.start),
        };
        self.lanes.iter().map(cursor).collect()
    }

    /// Moves the `cursors` past the rows before `end`. Gives the slots that hold those rows or are
    /// padded with them, and the row of each.
    pub fn advance(&self, part: &Part, cursors: &mut [Cursor], end: u64) -> (Vec<usize>, Vec<u64>) {
        let (list, mut slots, mut rows) = (self.list(part), Vec::new(), Vec::new());
        for (number, cursor) in cursors
            .iter_mut()
            .enumerate()
            .filter(|(_, it)| it.row < end)
        {
            let (lane, batch) = (&self.lanes[number].rows, self.range(number / LANES));
            let mut push = |step: usize, row| {
                slots.push((batch.start + step) * LANES + number % LANES);
                rows.push(row);
            };
            if cursor.step == 0 {
                (lane.len().max(1)..batch.len()).for_each(|step| push(step, cursor.row));
            }
            while cursor.row < end {
                push(cursor.step, cursor.row);
                cursor.step += 1;
                cursor.row = lane
                    .clone()
                    .nth(cursor.step)
                    .map_or(u64::MAX, |at| list.get(at));
            }
        }
        (slots, rows)
    }
}

/// How far a lane has been filled, and its next row.
pub(super) struct Cursor {
    step: usize,
    row: u64,
}

/// The longest lane that gives the least work. Cutting blocks fills lanes that would be idle.
fn best_depth(blocks: &[(Option<usize>, Cut)]) -> usize {
    let rows: usize = blocks.iter().map(|(_, cut)| cut.rows.len()).sum();
    if blocks.len() + rows / MOST_ROWS > MANY_BLOCKS {
        return MOST_ROWS;
    }
    let cost = |&longest: &usize| -> usize {
        let pieces = blocks
            .iter()
            .flat_map(|(_, cut)| cut.clone().pieces(longest));
        let mut lengths: Vec<usize> = pieces.map(|cut| cut.rows.len()).collect();
        lengths.sort_unstable_by_key(|&length| Reverse(length));
        lengths
            .iter()
            .step_by(LANES)
            .map(|depth| depth + BATCH_COST)
            .sum()
    };
    let filling = |batches: usize| rows.div_ceil(batches * LANES).clamp(1, MOST_ROWS);
    let fewest = rows.div_ceil(MOST_ROWS * LANES);
    let candidates = [
        MOST_ROWS,
        filling(fewest),
        filling(fewest + 1),
        filling(2 * fewest),
    ];
    candidates.into_iter().min_by_key(cost).unwrap_or(MOST_ROWS)
}
