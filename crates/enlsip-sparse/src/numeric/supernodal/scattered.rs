//! The product of a submatrix, read where it lies, with a dense matrix.

use pulp::Simd;

use super::kernel::{TILE_ROWS, prefetch, tile_chunks};
use crate::problem::simd::{Chunk, Vector, on_simd};
use crate::symbolic::supernodal::WIDEST;

/// The matrix whose entry (i, k) is `values[rows[i] + columns[k]]`. The offsets ascend.
#[derive(Clone, Copy)]
pub(in crate::numeric) struct Scattered<'a> {
    values: &'a [f64],
    rows: &'a [u32],
    columns: &'a [u32],
}

impl<'a> Scattered<'a> {
    pub fn new(values: &'a [f64], rows: &'a [u32], columns: &'a [u32]) -> Self {
        Self {
            values,
            rows,
            columns,
        }
    }
}

/// Adds `left`·`right` to `sums`. The rows of `right` and `sums` have `step` chunks.
pub(in crate::numeric) fn add_product(
    sums: &mut [Chunk],
    step: usize,
    left: Scattered,
    right: &[Chunk],
) {
    for (columns, right) in left.columns.chunks(WIDEST).zip(right.chunks(WIDEST * step)) {
        on_simd!(add_block(sums, step, Scattered { columns, ..left }, right));
    }
}

#[inline(always)]
fn add_block<S: Simd>(simd: S, sums: &mut [Chunk], step: usize, left: Scattered, right: &[Chunk]) {
    let most = tile_chunks::<S>();
    for at in (0..step).step_by(most) {
        let (sums, right) = (&mut sums[at..], &right[at..]);
        match most.min(step - at) {
            1 => add_strip::<S, 1>(simd, sums, step, left, right),
            2 => add_strip::<S, 2>(simd, sums, step, left, right),
            3 => add_strip::<S, 3>(simd, sums, step, left, right),
            _ => add_strip::<S, 4>(simd, sums, step, left, right),
        }
    }
}

/// Adds the first `C` chunks of each row of the product.
#[inline(always)]
fn add_strip<S: Simd, const C: usize>(
    simd: S,
    sums: &mut [Chunk],
    step: usize,
    left: Scattered,
    right: &[Chunk],
) {
    let span = left.columns.last().map_or(0, |&last| last as usize + 1);
    // A later tile's rows either follow each other in memory, or are columns of the same lines.
    let pace = if span <= WIDEST { TILE_ROWS } else { 1 };
    for (tile, offsets) in left.rows.chunks(TILE_ROWS).enumerate() {
        // A tile that overhangs the end repeats the last row, and discards those sums.
        let mut rows = [left.values; TILE_ROWS];
        for (r, row) in rows.iter_mut().enumerate() {
            *row = &left.values[offsets[r.min(offsets.len() - 1)] as usize..][..span];
        }
        let upcoming = *left.rows.get((tile + 2) * TILE_ROWS).unwrap_or(&0) as usize;
        let mut terms = [[Vector::splat(simd, 0.0); C]; TILE_ROWS];
        for (k, &column) in left.columns.iter().enumerate() {
            let right = &right[k * step..][..C];
            prefetch(left.values, (upcoming + pace * column as usize) as isize);
            for r in 0..TILE_ROWS {
                let entry = Vector::splat(simd, rows[r][column as usize]);
                for c in 0..C {
                    terms[r][c] = entry.mul_add(Vector::new(simd, &right[c]), terms[r][c]);
                }
            }
        }
        for (r, terms) in terms.iter().enumerate() {
            if r < offsets.len() {
                let row = &mut sums[(tile * TILE_ROWS + r) * step..][..C];
                for c in 0..C {
                    row[c] = (Vector::new(simd, &row[c]) + terms[c]).lanes;
                }
            }
        }
    }
}
