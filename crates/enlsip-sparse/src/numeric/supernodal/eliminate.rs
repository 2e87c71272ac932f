//! The dense LDLᵀ factorisation of a panel that has received all its updates.

use pulp::Simd;

use super::kernel::product;
use super::matrix::Pivoting;
use super::workspace::room;
use crate::LANES;
use crate::problem::lanes::Aligned;
use crate::problem::simd::{Chunk, Vector, chunks, chunks_mut, on_simd};
use crate::symbolic::supernodal::Panel;

/// Factorises a narrow panel, whose first column is `first`, from `padded` into `values`.
#[inline(always)]
pub(super) fn eliminate_narrow<const W: usize>(
    padded: &[Chunk],
    first: usize,
    pivoting: &mut Pivoting,
    values: &mut [f64],
) {
    let (square, tail) = values.as_chunks_mut::<W>().0.split_at_mut(W);
    let (mut block, mut reciprocals) = ([[0.0; W]; W], [0.0; W]);
    for (j, padded) in padded[..W].iter().enumerate() {
        block[j] = substitute(padded, &block, j);
        let mut value = padded[j];
        for k in 0..j {
            let unscaled = block[j][k];
            block[j][k] *= reciprocals[k];
            value = (-unscaled).mul_add(block[j][k], value);
        }
        block[j][j] = pivoting.pivot(first + j, value);
        reciprocals[j] = 1.0 / block[j][j];
    }
    square.copy_from_slice(&block);
    for (row, padded) in tail.iter_mut().zip(&padded[W..]) {
        let unscaled = substitute(padded, &block, W);
        for k in 0..W {
            row[k] = unscaled[k] * reciprocals[k];
        }
    }
}

/// The first `count` entries of a row of L·D, from that row of the matrix and the rows of L above.
#[inline(always)]
fn substitute<const W: usize>(row: &Chunk, above: &[[f64; W]; W], count: usize) -> [f64; W] {
    let mut unscaled = [0.0; W];
    for j in 0..count {
        unscaled[j] = row[j];
        for k in 0..j {
            unscaled[j] = (-unscaled[k]).mul_add(above[j][k], unscaled[j]);
        }
    }
    unscaled
}

/// Where the multipliers of a wide panel's chunk of columns start.
///
/// They are a chunk of −D·Lᵀ for each earlier column, a chunk of −Lᵀ without its diagonal for each
/// of the chunk's own columns, and the reciprocals of its pivots.
#[inline(always)]
fn multipliers_start(chunk: usize) -> usize {
    LANES * chunk * (chunk + 1) / 2 + chunk
}

/// Factorises the square of a wide panel, and returns the multipliers that its tail needs.
pub(super) fn eliminate_square<'a>(
    panel: &Panel,
    square: &mut [f64],
    pivoting: &mut Pivoting,
    packed: &'a mut Aligned,
) -> &'a [Chunk] {
    let multipliers = chunks_mut(room(packed, multipliers_start(panel.chunks()) * LANES));
    on_simd!(factor_square(panel, square, pivoting, multipliers));
    multipliers
}

/// Turns rows of a wide panel's tail into rows of L.
pub(super) fn eliminate_tail(panel: &Panel, multipliers: &[Chunk], rows: &mut [f64]) {
    on_simd!(solve_tail(panel, multipliers, rows));
}

#[inline(always)]
fn factor_square<S: Simd>(
    simd: S,
    panel: &Panel,
    square: &mut [f64],
    pivoting: &mut Pivoting,
    multipliers: &mut [Chunk],
) {
    let stride = panel.stride();
    for chunk in 0..panel.chunks() {
        let (first, count) = (chunk * LANES, LANES.min(panel.width() - chunk * LANES));
        let (above, rest) = square.split_at_mut(first * stride);
        let (own, below) = rest.split_at_mut(count * stride);
        let multipliers = &mut multipliers[multipliers_start(chunk)..multipliers_start(chunk + 1)];
        multipliers.fill([0.0; LANES]);
        let (earlier, triangle) = multipliers.split_at_mut(first);
        for (k, multiplier) in earlier.iter_mut().enumerate() {
            let scale = -above[k * stride + k];
            for j in 0..count {
                multiplier[j] = scale * own[j * stride + k];
            }
        }
        let mut block = updated::<S, LANES>(simd, own, stride, earlier);
        for k in 0..LANES {
            if k < count {
                let pivot = pivoting.pivot(panel.columns().start + first + k, block[k].lanes[k]);
                let mut column = [0.0; LANES];
                for j in k + 1..LANES {
                    column[j] = if j < count { block[j].lanes[k] } else { 0.0 };
                }
                let reciprocal = 1.0 / pivot;
                let multiplier = Vector::new(simd, &column) * Vector::splat(simd, -reciprocal);
                for j in k + 1..LANES {
                    block[j] = Vector::splat(simd, column[j]).mul_add(multiplier, block[j]);
                }
                (triangle[k], triangle[LANES][k]) = (multiplier.lanes, reciprocal);
                own[k * stride + first + k] = pivot;
                for j in k + 1..count {
                    own[j * stride + first + k] = -triangle[k][j];
                }
            }
        }
        for rows in below.chunks_mut(LANES * stride) {
            solve_chunk(simd, rows, stride, multipliers);
        }
    }
}

#[inline(always)]
fn solve_tail<S: Simd>(simd: S, panel: &Panel, multipliers: &[Chunk], rows: &mut [f64]) {
    for rows in rows.chunks_mut(4 * LANES * panel.stride()) {
        for chunk in 0..panel.chunks() {
            let multipliers = &multipliers[multipliers_start(chunk)..multipliers_start(chunk + 1)];
            for rows in rows.chunks_mut(LANES * panel.stride()) {
                solve_chunk(simd, rows, panel.stride(), multipliers);
            }
        }
    }
}

/// Finishes one chunk in each of at most [`LANES`] rows, whose earlier chunks are finished.
#[inline(always)]
fn solve_chunk<S: Simd>(simd: S, rows: &mut [f64], stride: usize, multipliers: &[Chunk]) {
    if S::F64_LANES == LANES {
        solve_tile::<S, LANES>(simd, rows, stride, multipliers);
    } else {
        for rows in rows.chunks_mut(LANES / 2 * stride) {
            solve_tile::<S, { LANES / 2 }>(simd, rows, stride, multipliers);
        }
    }
}

#[inline(always)]
fn solve_tile<S: Simd, const R: usize>(
    simd: S,
    rows: &mut [f64],
    stride: usize,
    multipliers: &[Chunk],
) {
    let (earlier, triangle) = multipliers.split_at(multipliers.len() - LANES - 1);
    let mut block = updated::<S, R>(simd, rows, stride, earlier);
    // The rows advance together, because each step within one row must wait for the step before.
    for (k, multiplier) in triangle[..LANES - 1].iter().enumerate() {
        let multiplier = Vector::new(simd, multiplier);
        for row in &mut block {
            *row = Vector::splat(simd, row.lanes[k]).mul_add(multiplier, *row);
        }
    }
    for (r, row) in block.into_iter().enumerate() {
        if r * stride < rows.len() {
            let row = row * Vector::new(simd, &triangle[LANES]);
            rows[r * stride + earlier.len()..][..LANES].copy_from_slice(&row.lanes);
        }
    }
}

/// The next chunk of `R` rows, less what their earlier columns owe it. If there are fewer rows,
/// the last is repeated.
#[inline(always)]
fn updated<S: Simd, const R: usize>(
    simd: S,
    rows: &[f64],
    stride: usize,
    earlier: &[Chunk],
) -> [Vector<S>; R] {
    let mut left = [rows; R];
    for (r, left) in left.iter_mut().enumerate() {
        *left = &rows[(r * stride).min(rows.len() - stride)..][..earlier.len() + LANES];
    }
    let sums = product::<S, R, 1>(simd, left, earlier.as_chunks().0, None);
    let mut block = [sums[0][0]; R];
    for r in 0..R {
        block[r] = Vector::new(simd, &chunks(&left[r][earlier.len()..])[0]) + sums[r][0];
    }
    block
}
