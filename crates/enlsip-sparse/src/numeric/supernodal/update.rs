//! Subtracts L·D·Lᵀ of earlier panels from a later one.
//!
//! The factor D·Lᵀ is laid out in the chunks of the target's columns, with zeros for the columns
//! that the source lacks. Each row of the source then updates whole chunks of one row of the target,
//! and nothing is scattered value by value.

use std::ops::Range;

use pulp::Simd;

use super::kernel::{TILE_CHUNKS, TILE_ROWS, UNITS, prefetch, product, tile_chunks, with_width};
use super::workspace::{Finished, room};
use crate::LANES;
use crate::problem::lanes::Aligned;
use crate::problem::simd::{Chunk, Vector, chunks_mut, on_simd};
use crate::symbolic::supernodal::{AssemblyTree, Panel, Update, WIDEST};

/// A source is fetched this many updates before its turn.
const LOOKAHEAD: usize = 2;

/// Consecutive rows of the panel that is updated, padded to whole chunks.
pub(super) struct Target<'a> {
    values: &'a mut [Chunk],
    places: &'a [u32],
    columns: Range<usize>,
    /// The first and the last row, unless `values` is the whole panel.
    window: Option<(u32, u32)>,
}

impl<'a> Target<'a> {
    /// `values` holds the panel's rows from its row `skipped` on.
    #[inline(always)]
    pub fn new(
        tree: &AssemblyTree,
        panel: &Panel,
        skipped: usize,
        values: &'a mut [Chunk],
        places: &'a mut [u32],
    ) -> Self {
        let (columns, tail, step) = (panel.columns(), tree.tail(panel), panel.chunks());
        let row_at = |position: usize| match position.checked_sub(panel.width()) {
            None => (columns.start + position) as u32,
            Some(below) => tail[below],
        };
        let is_whole = values.len() == panel.height() * step;
        let window =
            (!is_whole).then(|| (row_at(skipped), row_at(skipped + values.len() / step - 1)));
        let mut place = ((skipped * step) as u32).wrapping_neg();
        for row in columns.clone() {
            places[row] = place;
            place = place.wrapping_add(step as u32);
        }
        for &row in tail {
            places[row as usize] = place;
            place = place.wrapping_add(step as u32);
        }
        Self {
            values,
            places,
            columns,
            window,
        }
    }

    /// The positions in a source's tail whose rows are here.
    #[inline(always)]
    fn positions(&self, tail: &[u32]) -> Range<usize> {
        match self.window {
            None => 0..tail.len(),
            Some((first, last)) => {
                tail.partition_point(|&row| row < first)..tail.partition_point(|&row| row <= last)
            }
        }
    }

    /// The column that a later row of a source stands for, if the target has it.
    #[inline(always)]
    fn column(&self, row: Option<&u32>) -> Option<usize> {
        let row = *row? as usize;
        (row < self.columns.end).then(|| row - self.columns.start)
    }
}

#[inline(always)]
pub(super) fn apply_updates<S: Simd>(
    simd: S,
    tree: &AssemblyTree,
    updates: &[Update],
    finished: Finished,
    mut target: Target,
    packed: &mut Aligned,
) {
    for (number, update) in updates.iter().enumerate() {
        // Small sources lie far apart, and each would otherwise wait for its first rows.
        if let Some(later) = updates.get(number + LOOKAHEAD) {
            let panel = &tree.panels()[later.source as usize];
            let (values, row) = (finished.values(panel), panel.width() + later.from as usize);
            prefetch(values, 0);
            for line in 0..3 {
                prefetch(values, (row * panel.stride() + line * LANES) as isize);
            }
        }
        let (panel, from) = (&tree.panels()[update.source as usize], update.from as usize);
        let (values, tail) = (finished.values(panel), &tree.tail(panel)[from..]);
        if panel.is_narrow() {
            with_width!(panel.width(), W => from_narrow::<S, W>(simd, values, tail, &mut target));
        } else {
            dispatch_wide(panel, values, tail, &mut target, packed);
        }
    }
}

/// The update by a source of `W` columns, whose last rows are `tail`. D·Lᵀ stays in registers.
#[inline(always)]
fn from_narrow<S: Simd, const W: usize>(simd: S, values: &[f64], tail: &[u32], to: &mut Target) {
    let rows = values.as_chunks::<W>().0;
    let (square, rows) = (&rows[..W], &rows[rows.len() - tail.len()..]);
    let (here, mut next) = (to.positions(tail), 0);
    while let Some(first) = to.column(tail.get(next)) {
        let (chunk, start) = (first / LANES, next.max(here.start).min(here.end));
        let mut right = [Vector::splat(simd, 0.0); W];
        while let Some(column) = to.column(tail.get(next)).filter(|c| c / LANES == chunk) {
            let unit = Vector::new(simd, &UNITS[column % LANES]);
            for k in 0..W {
                right[k] = Vector::splat(simd, rows[next][k]).mul_add(unit, right[k]);
            }
            next += 1;
        }
        for k in 0..W {
            right[k] = right[k] * Vector::splat(simd, -square[k][k]);
        }
        let (values, places) = (&mut to.values[chunk..], to.places);
        for (&row, left) in tail[start..here.end].iter().zip(&rows[start..here.end]) {
            let value = &mut values[places[row as usize] as usize];
            let mut sum = Vector::new(simd, value);
            for k in 0..W {
                sum = Vector::splat(simd, left[k]).mul_add(right[k], sum);
            }
            *value = sum.lanes;
        }
    }
}

/// Keeps the large kernel out of the loops over narrow panels.
#[inline(never)]
fn dispatch_wide(
    panel: &Panel,
    values: &[f64],
    tail: &[u32],
    to: &mut Target,
    packed: &mut Aligned,
) {
    let packed = chunks_mut(room(packed, WIDEST * TILE_CHUNKS * LANES));
    on_simd!(from_wide(panel, values, tail, to, packed));
}

/// The rows of a wide source that take part in an update.
struct Source<'a> {
    values: &'a [f64],
    stride: usize,
    rows: &'a [u32],
    /// −D.
    scales: &'a [f64],
}

#[inline(always)]
fn from_wide<S: Simd>(
    simd: S,
    panel: &Panel,
    values: &[f64],
    tail: &[u32],
    to: &mut Target,
    packed: &mut [Chunk],
) {
    let (stride, mut scales) = (panel.stride(), [0.0; WIDEST]);
    for (k, scale) in scales[..panel.width()].iter_mut().enumerate() {
        *scale = -values[k * stride + k];
    }
    let source = Source {
        values: &values[values.len() - tail.len() * stride..],
        stride,
        rows: tail,
        scales: &scales[..panel.width()],
    };
    let most = tile_chunks::<S>();
    let (here, mut next) = (to.positions(tail), 0);
    loop {
        let (start, mut touched, mut count) = (next, [0; TILE_CHUNKS], 0);
        while let Some(column) = to.column(tail.get(next)) {
            if count == 0 || touched[count - 1] != column / LANES {
                if count == most {
                    break;
                }
                touched[count] = column / LANES;
                count += 1;
            }
            next += 1;
        }
        let (columns, rows) = (start..next, start.max(here.start)..here.end);
        match count {
            _ if count == 0 || rows.is_empty() => return,
            1 => strip::<S, 1>(simd, &source, columns, rows, touched, to, packed),
            2 => strip::<S, 2>(simd, &source, columns, rows, touched, to, packed),
            3 => strip::<S, 3>(simd, &source, columns, rows, touched, to, packed),
            _ => strip::<S, 4>(simd, &source, columns, rows, touched, to, packed),
        }
    }
}

/// Updates the `C` chunks `touched`, which the source's rows `columns` stand for, from its `rows`.
#[inline(always)]
fn strip<S: Simd, const C: usize>(
    simd: S,
    source: &Source,
    columns: Range<usize>,
    rows: Range<usize>,
    touched: [usize; TILE_CHUNKS],
    to: &mut Target,
    packed: &mut [Chunk],
) {
    let width = source.scales.len();
    let row_at = |position: usize| &source.values[position * source.stride..][..width];
    let right = &mut packed.as_chunks_mut::<C>().0[..width];
    if columns.len() < C * LANES {
        right.fill([[0.0; LANES]; C]);
    }
    let mut slot = 0;
    for position in columns {
        let column = source.rows[position] as usize - to.columns.start;
        slot += usize::from(touched[slot] != column / LANES);
        let (row, slot) = (row_at(position), slot.min(C - 1));
        for k in 0..width {
            right[k][slot][column % LANES] = row[k] * source.scales[k];
        }
    }
    for first in rows.clone().step_by(TILE_ROWS) {
        // A tile that overhangs the end repeats the last row, and discards those sums.
        let (mut left, mut places) = ([row_at(first); TILE_ROWS], [0; TILE_ROWS]);
        for r in 0..TILE_ROWS {
            let position = (first + r).min(rows.end - 1);
            left[r] = row_at(position);
            places[r] = to.places[source.rows[position] as usize] as usize;
            for chunk in &touched[..C] {
                prefetch(
                    to.values.as_flattened(),
                    ((places[r] + chunk) * LANES) as isize,
                );
            }
        }
        let upcoming = &source.values[rows.end.min(first + TILE_ROWS) * source.stride..];
        let sums = product::<S, TILE_ROWS, C>(simd, left, right, Some(upcoming));
        for (r, sums) in sums.iter().enumerate() {
            if first + r < rows.end {
                for c in 0..C {
                    let value = &mut to.values[places[r] + touched[c]];
                    *value = (Vector::new(simd, value) + sums[c]).lanes;
                }
            }
        }
    }
}
