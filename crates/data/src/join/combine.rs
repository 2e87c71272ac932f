//! Makes one value of the rows that fall in one cell.

use rayon::iter::{IntoParallelIterator, ParallelIterator};
use rayon::slice::{ParallelSlice, ParallelSliceMut};

use super::grid::{Filling, Layout};
use super::locate::{Located, is_cell};
use super::peers::Peers;
use super::plan::Combine;
use crate::time::SECOND;
use crate::words::counted;

/// The rows are sorted in several passes of about this many, each for a share of the cells.
const ROWS_PER_PASS: u64 = 1 << 21;
/// Each pass looks at all rows, so beyond this many the passes grow instead.
const MOST_PASSES: u64 = 16;

/// The words of a row: these two, and then its values.
const CELL: usize = 0;
const INSTANT: usize = 1;
const VALUES: usize = 2;

/// Fills `arrays`, one for each of the columns of `rows`. Returns warnings.
pub(super) fn combine(
    rule: Combine,
    rows: &Located<'_>,
    layout: &Layout,
    arrays: &[Filling],
    peers: &dyn Peers,
) -> Vec<String> {
    let interval = interval(rows, peers);
    // Counts the cell if it lacks an interval, and if it has one time twice.
    let reduce = |same: &[&[u64]]| {
        let cell = same[0][CELL];
        let mut instants: Vec<u64> = same.iter().map(|row| row[INSTANT]).collect();
        instants.sort_unstable();
        instants.dedup();
        let is_short = rule == Combine::Sum && instants.len() < intervals_in(rows, cell, interval);
        for (column, array) in arrays.iter().enumerate() {
            let values = same.iter().map(|row| f64::from_bits(row[VALUES + column]));
            array.store(
                cell,
                if is_short {
                    f64::NAN
                } else {
                    value(rule, values)
                },
            );
        }
        [is_short, instants.len() < same.len()].map(u64::from)
    };
    let passes = rows.table.rows.div_ceil(ROWS_PER_PASS).min(MOST_PASSES);
    let (add, mut counts) = (
        |a: [u64; 2], b: [u64; 2]| [a[0] + b[0], a[1] + b[1]],
        [0; 2],
    );
    for pass in 0..passes {
        let words = deliver(rows, layout, |cell| cell % passes == pass, peers);
        let all = words
            .iter()
            .flat_map(|words| words.chunks_exact(VALUES + arrays.len()));
        let mut all: Vec<&[u64]> = all.collect();
        // The sort is stable, so a cell's rows stay in the file's order.
        all.par_sort_by_key(|row| row[CELL]);
        let cells = all.par_chunk_by(|a, b| a[CELL] == b[CELL]);
        counts = add(counts, cells.map(reduce).reduce(|| [0; 2], add));
    }

    let (file, [short, doubled]) = (rows.table.table.name(), counts.map(|it| peers.sum(it)));
    let mut warnings = Vec::new();
    if short > 0 {
        let (sums, seconds) = (counted(short, "sum"), interval as f64 / SECOND as f64);
        warnings.push(format!(
            "{file}: a sum needs a row for every {seconds} s of its step, which leaves {sums} missing"
        ));
    }
    if doubled > 0 && rule != Combine::Last && rows.time_axis().is_some() {
        warnings.push(format!(
            "{file}: in {}, several rows have the same keys and time, and each of them counts",
            counted(doubled, "cell")
        ));
    }
    warnings
}

/// Sends the rows of the `chosen` cells to their homes. They arrive in the file's order.
fn deliver(
    rows: &Located<'_>,
    layout: &Layout,
    chosen: impl Fn(u64) -> bool + Sync,
    peers: &dyn Peers,
) -> Vec<Vec<u64>> {
    let ranks = peers.count();
    let pack = |batch: usize| {
        let mut outgoing = vec![Vec::new(); ranks];
        let (instants, values) = (rows.instants(batch), rows.values(batch));
        for (row, cell) in rows.cells(batch).into_iter().enumerate() {
            if is_cell(cell) && chosen(cell) {
                let words = &mut outgoing[layout.home(cell)];
                words.extend([cell, instants[row] as u64]);
                words.extend(values.iter().map(|column| column[row].to_bits()));
            }
        }
        outgoing
    };
    let mut outgoing = vec![Vec::new(); ranks];
    for words in (0..rows.table.batches.len())
        .into_par_iter()
        .map(pack)
        .collect::<Vec<_>>()
    {
        outgoing
            .iter_mut()
            .zip(words)
            .for_each(|(all, more)| all.extend(more));
    }
    peers.exchange(outgoing)
}

fn value(rule: Combine, values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values.filter(|it| rule == Combine::Sum || !it.is_nan()));
    if rule == Combine::Last {
        return values.pop().unwrap_or(f64::NAN);
    }
    // Adding in ascending order makes the bits independent of the order of the rows.
    values.sort_unstable_by(f64::total_cmp);
    let sum: f64 = values.iter().sum();
    if rule == Combine::Sum {
        sum
    } else {
        sum / values.len() as f64
    }
}

/// The time between the table's rows within a step: the greatest common divisor of their distances,
/// or 0 if all lie at the same point of their steps.
fn interval(rows: &Located<'_>, peers: &dyn Peers) -> u64 {
    let within = |(position, instant)| Some(rows.time_axis()?.0.within_step(position, instant)?.0);
    let mut offsets: Vec<u64> = rows
        .times()
        .filter_map(within)
        .map(|it| it as u64)
        .collect();
    offsets.sort_unstable();
    offsets.dedup();
    let offsets = peers.pool(&offsets);
    let distances = offsets
        .iter()
        .map(|&it| (it as i64).abs_diff(offsets[0] as i64));
    distances.fold(0, |mut a, mut b| {
        while b != 0 {
            (a, b) = (b, a % b);
        }
        a
    })
}

/// How many rows `interval` apart fill the step of `cell`. A day may have 23 hours or 25.
fn intervals_in(rows: &Located<'_>, cell: u64, interval: u64) -> usize {
    let length = rows
        .time_axis()
        .filter(|_| interval > 0)
        .and_then(|(axis, stride)| {
            let position = (cell / stride) as usize % axis.dimension.size();
            Some(axis.within_step(position, 0)?.1)
        });
    length.map_or(1, |length| {
        (length as f64 / interval as f64).round() as usize
    })
}
