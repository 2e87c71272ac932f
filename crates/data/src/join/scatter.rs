//! Puts each row into its cell, where rows that share a cell must agree.

use rayon::iter::{IntoParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::grid::{Before, Filling, Layout};
use super::locate::{Located, is_cell};
use super::peers::Peers;
use crate::error::DataError;
use crate::words::{counted, quoted};

/// The batches whose rows are sent in one exchange, which bounds the memory of the messages.
const BATCHES_PER_EXCHANGE: usize = 64;

/// The cells of this many rows fit the first-level cache, each in a line of its own.
const PREFETCHED_ROWS: usize = 128;

/// What storing has found.
#[derive(Clone, Copy, Default)]
struct Tally {
    /// Rows that repeat an earlier one.
    repeats: u64,
    /// The first cell whose rows differ, and the column.
    conflict: Option<(u64, usize)>,
}

impl Tally {
    #[inline]
    fn store(&mut self, arrays: &[Filling], cell: u64, value: impl Fn(usize) -> f64) {
        for (column, array) in arrays.iter().enumerate() {
            match array.store(cell, value(column)) {
                Before::Nothing => {}
                Before::Same => self.repeats += u64::from(column == 0),
                Before::Other => self.conflict = earlier(self.conflict, Some((cell, column))),
            }
        }
    }

    fn and(self, other: Self) -> Self {
        Self {
            repeats: self.repeats + other.repeats,
            conflict: earlier(self.conflict, other.conflict),
        }
    }
}

fn earlier<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    one.into_iter().chain(other).min()
}

/// Fills `arrays`, one for each of the columns of `rows`. Returns a warning of repeated rows.
pub(super) fn scatter(
    rows: &Located<'_>,
    layout: &Layout,
    arrays: &[Filling],
    peers: &dyn Peers,
) -> Result<Option<String>, DataError> {
    let (batches, ranks) = (rows.table.batches.len(), peers.count());
    // A row for another rank is its cell, and then its values.
    let store_or_send = |batch: usize| {
        let (mut tally, mut outgoing) = (Tally::default(), vec![Vec::new(); ranks]);
        let (cells, values) = (rows.cells(batch), rows.values(batch));
        for (row, &cell) in cells.iter().enumerate() {
            if row % PREFETCHED_ROWS == 0 {
                let next = &cells[row..cells.len().min(row + PREFETCHED_ROWS)];
                arrays.iter().for_each(|array| array.prefetch(next));
            }
            if layout.is_own(cell) {
                tally.store(arrays, cell, |column| values[column][row]);
            } else if is_cell(cell) {
                let words = &mut outgoing[layout.home(cell)];
                words.push(cell);
                words.extend(values.iter().map(|column| column[row].to_bits()));
            }
        }
        (tally, outgoing)
    };
    let store_received = |words: &Vec<u64>| {
        let mut tally = Tally::default();
        for row in words.chunks_exact(1 + arrays.len()) {
            tally.store(arrays, row[0], |column| f64::from_bits(row[1 + column]));
        }
        tally
    };
    let most = peers.pool(&[batches as u64]).into_iter().max().unwrap_or(0) as usize;
    let mut tally = Tally::default();
    for first in (0..most).step_by(BATCHES_PER_EXCHANGE) {
        let round = first.min(batches)..batches.min(first + BATCHES_PER_EXCHANGE);
        let mut outgoing = vec![Vec::new(); ranks];
        for (own, words) in round.into_par_iter().map(store_or_send).collect::<Vec<_>>() {
            tally = tally.and(own);
            outgoing
                .iter_mut()
                .zip(words)
                .for_each(|(all, more)| all.extend(more));
        }
        let received = peers.exchange(outgoing);
        tally = tally.and(
            received
                .par_iter()
                .map(store_received)
                .reduce(Tally::default, Tally::and),
        );
    }

    let conflict = tally
        .conflict
        .map(|(cell, column)| vec![cell, column as u64]);
    if let [cell, column, ..] = peers.pool(&conflict.unwrap_or_default())[..] {
        return Err(refusal(rows, cell, column as usize, peers));
    }
    let repeats = peers.sum(tally.repeats);
    Ok((repeats > 0).then(|| {
        let (file, repeats) = (rows.table.table.name(), counted(repeats, "row"));
        format!("{file}: identical rows count once, which leaves out {repeats}")
    }))
}

/// Names the first two rows of `cell` that differ in `column`.
fn refusal(rows: &Located<'_>, cell: u64, column: usize, peers: &dyn Peers) -> DataError {
    let in_batch = |batch: usize| {
        let cells = rows.cells(batch).into_iter().enumerate();
        let own = Vec::from_iter(
            cells
                .filter(|&(_, other)| other == cell)
                .map(|(row, _)| row),
        );
        let values = if own.is_empty() {
            Vec::new()
        } else {
            rows.values(batch).swap_remove(column)
        };
        own.into_iter().map(move |row| (batch, row, values[row]))
    };
    let batches = 0..rows.table.batches.len();
    let own: Vec<_> = batches.into_par_iter().flat_map_iter(in_batch).collect();
    let text = |value: f64| match &rows.columns[column].into {
        _ if value.is_nan() => "nothing".to_owned(),
        Some((axis, _)) => quoted(&axis.dimension.label(value as usize)),
        None => format!("{value:?}"),
    };
    let first_unlike = |unlike: &str| {
        let found = own.iter().find(|(.., value)| text(*value) != unlike);
        let place = peers.first(found.map(|&(batch, row, _)| rows.table.place(batch, row)));
        let value = peers.first(found.map(|&(.., value)| text(value)));
        (place.unwrap_or_default(), value.unwrap_or_default())
    };
    let (first_place, first) = first_unlike("");
    let (place, value) = first_unlike(&first);
    DataError::new(format!(
        "{place}: the column {} has {value} for {}, but {first_place} has {first}; remove one row, \
         or give the table a `combine`: \"last\", \"mean\" or \"sum\"",
        quoted(rows.columns[column].name),
        rows.describe(cell)
    ))
}
