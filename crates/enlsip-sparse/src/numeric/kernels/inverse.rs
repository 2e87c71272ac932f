//! One front of Z = (RᵀR)⁻¹, by the recurrence of Takahashi, Fagan and Chin (1973).

use pulp::Simd;

use super::triangular::{add_multiple, dot, reciprocal};
use crate::LANES;
use crate::problem::simd::{Vector, chunks, chunks_mut, on_simd};

/// Rows that share one sweep over the known part of Z.
const STRIP: usize = 4;

/// `front` is Z over the panel's columns, both triangles, with the panel's stride. Fills in the
/// pivots' rows and columns from the rest.
pub(crate) fn invert(panel: &[f64], front: &mut [f64], stride: usize) {
    on_simd!(invert_front(panel, front, stride));
}

#[inline(always)]
fn invert_front<S: Simd>(simd: S, panel: &[f64], front: &mut [f64], stride: usize) {
    let mut end = panel.len() / stride;
    while end > 0 {
        let start = end.saturating_sub(STRIP);
        let (rows, known) = front.split_at_mut(end * stride);
        let (rows, strip) = (
            &mut rows[start * stride..],
            &panel[start * stride..end * stride],
        );
        let mut at = end / LANES;
        while at < stride / LANES {
            at += match stride / LANES - at {
                1 => tile::<S, 1>(simd, strip, known, rows, stride, end, at),
                _ => tile::<S, 2>(simd, strip, known, rows, stride, end, at),
            };
        }
        for i in (start..end).rev() {
            finish_row(simd, &panel[i * stride..][..stride], front, i, end);
        }
        end = start;
    }
}

/// `N` chunks of strip·known, where the known rows begin at `first`. Returns `N`.
#[inline(always)]
fn tile<S: Simd, const N: usize>(
    simd: S,
    strip: &[f64],
    known: &[f64],
    rows: &mut [f64],
    stride: usize,
    first: usize,
    at: usize,
) -> usize {
    let last = strip.len() - stride;
    let left = [0, 1, 2, 3].map(|r: usize| &strip[(r * stride).min(last)..][first..stride]);
    let mut sums = [[Vector::splat(simd, 0.0); N]; STRIP];
    for (m, row) in known.chunks_exact(stride).enumerate() {
        let right = &chunks(row)[at..at + N];
        for r in 0..STRIP {
            let entry = Vector::splat(simd, left[r][m]);
            for c in 0..N {
                sums[r][c] = entry.mul_add(Vector::new(simd, &right[c]), sums[r][c]);
            }
        }
    }
    for (row, sums) in rows.chunks_exact_mut(stride).zip(&sums) {
        chunks_mut(row)[at..]
            .iter_mut()
            .zip(sums)
            .for_each(|(chunk, sum)| *chunk = sum.lanes);
    }
    N
}

/// Completes row and column i, given the sums over the rows from `end` on in the columns from there.
#[inline(always)]
fn finish_row<S: Simd>(simd: S, r: &[f64], front: &mut [f64], i: usize, end: usize) {
    let (stride, inverse) = (r.len(), reciprocal(r[i]));
    let (row, later) = front[i * stride..].split_at_mut(stride);
    for (m, other) in (i + 1..end).zip(later.chunks_exact(stride)) {
        add_multiple(simd, r[m], chunks(other), chunks_mut(row));
    }
    // Z is symmetric, so the sums for the strip's own columns come from its finished rows.
    for (m, other) in (i + 1..end).zip(later.chunks_exact_mut(stride)) {
        other[..=i].fill(0.0);
        row[m] = dot(simd, chunks(r), chunks(other));
    }
    row[..=i].fill(0.0);
    row.iter_mut().for_each(|value| *value *= -inverse);
    row[i] = inverse * (inverse - dot(simd, chunks(r), chunks(row)));
    later
        .chunks_exact_mut(stride)
        .zip(&row[i + 1..])
        .for_each(|(other, &value)| other[i] = value);
}
