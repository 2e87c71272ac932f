//! A panel times a vector, and its inverse times one.
//!
//! Vectors are laid out like a row of the panel. A zero diagonal marks a fixed variable, whose
//! component of a solution is 0.

use pulp::Simd;

use crate::LANES;
use crate::problem::simd::{Chunk, Vector, chunks, chunks_mut, total};

#[inline(always)]
pub(crate) fn reciprocal(diagonal: f64) -> f64 {
    if diagonal == 0.0 { 0.0 } else { 1.0 / diagonal }
}

#[inline(always)]
pub(super) fn dot<S: Simd>(simd: S, row: &[Chunk], x: &[Chunk]) -> f64 {
    let mut sums = [Vector::splat(simd, 0.0); 2];
    let ((pairs, last), (x_pairs, x_last)) =
        (row.as_chunks::<2>(), x[..row.len()].as_chunks::<2>());
    for (row, x) in pairs.iter().zip(x_pairs) {
        for k in 0..2 {
            sums[k] = Vector::new(simd, &row[k]).mul_add(Vector::new(simd, &x[k]), sums[k]);
        }
    }
    for (row, x) in last.iter().zip(x_last) {
        sums[0] = Vector::new(simd, row).mul_add(Vector::new(simd, x), sums[0]);
    }
    total(&(sums[0] + sums[1]).lanes)
}

#[inline(always)]
pub(super) fn add_multiple<S: Simd>(simd: S, multiple: f64, row: &[Chunk], y: &mut [Chunk]) {
    let multiple = Vector::splat(simd, multiple);
    for (row, y) in row.iter().zip(y) {
        *y = multiple
            .mul_add(Vector::new(simd, row), Vector::new(simd, y))
            .lanes;
    }
}

/// One panel's part of solving Rᵀz = x in place: the components of its pivots become those of z, and
/// their terms are subtracted from the later components.
#[inline(always)]
pub(crate) fn forward<S: Simd>(simd: S, panel: &[f64], x: &mut [f64]) {
    let stride = x.len();
    for (i, row) in panel.chunks_exact(stride).enumerate() {
        let (at, lane) = (i / LANES, i % LANES);
        let (row, (done, later)) = (&chunks(row)[at..], chunks_mut(x).split_at_mut(at + 1));
        let near = &mut done[at];
        if row[0][lane] == 0.0 {
            near[lane] = 0.0;
            continue;
        }
        let value = near[lane] * (1.0 / row[0][lane]);
        near[lane] = value;
        for k in lane + 1..LANES {
            near[k] -= value * row[0][k];
        }
        add_multiple(simd, -value, &row[1..], later);
    }
}

/// One panel's part of solving Rz = x in place, once the components beyond its pivots are known.
#[inline(always)]
pub(crate) fn backward<S: Simd>(simd: S, panel: &[f64], x: &mut [f64]) {
    let stride = x.len();
    for (i, row) in panel.chunks_exact(stride).enumerate().rev() {
        let (at, lane) = (i / LANES, i % LANES);
        let (row, (done, later)) = (&chunks(row)[at..], chunks_mut(x).split_at_mut(at + 1));
        let near = &mut done[at];
        if row[0][lane] == 0.0 {
            near[lane] = 0.0;
            continue;
        }
        let mut value = near[lane];
        if !later.is_empty() {
            value -= dot(simd, &row[1..], later);
        }
        // The component found last enters last, so that the others need not wait for it.
        for k in (lane + 1..LANES).rev() {
            value -= row[0][k] * near[k];
        }
        near[lane] = value * (1.0 / row[0][lane]);
    }
}

/// y += RᵀR·x, for the rows of R in this panel.
#[inline(always)]
pub(crate) fn multiply_squared<S: Simd>(simd: S, panel: &[f64], x: &[f64], y: &mut [f64]) {
    for (i, row) in panel.chunks_exact(x.len()).enumerate() {
        let at = i / LANES;
        let row = &chunks(row)[at..];
        add_multiple(
            simd,
            dot(simd, row, &chunks(x)[at..]),
            row,
            &mut chunks_mut(y)[at..],
        );
    }
}

/// For the rows of U in this panel, y += Uᵀx and `along` += Ux.
#[inline(always)]
pub(crate) fn multiply_both_ways<S: Simd>(
    simd: S,
    panel: &[f64],
    x: &[f64],
    y: &mut [f64],
    along: &mut [f64],
) {
    for (i, (row, along)) in panel.chunks_exact(x.len()).zip(along).enumerate() {
        let at = i / LANES;
        let row = &chunks(row)[at..];
        *along += dot(simd, row, &chunks(x)[at..]);
        add_multiple(simd, x[i], row, &mut chunks_mut(y)[at..]);
    }
}

/// Adds the square of each entry to its column's element of y.
#[inline(always)]
pub(crate) fn add_squares<S: Simd>(simd: S, panel: &[f64], y: &mut [f64]) {
    for row in panel.chunks_exact(y.len()) {
        for (entries, y) in chunks(row).iter().zip(chunks_mut(y)) {
            let entries = Vector::new(simd, entries);
            *y = entries.mul_add(entries, Vector::new(simd, y)).lanes;
        }
    }
}
