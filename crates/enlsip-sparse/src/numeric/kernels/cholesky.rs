//! Cholesky's method on a panel, and the resulting update of later rows.

use pulp::Simd;

use crate::LANES;
use crate::problem::simd::{Vector, chunks, chunks_mut, on_simd};

/// Rows of the target that are updated together.
const STRIP: usize = 4;
/// Finished rows that are applied together; a column tile of them stays in the first-level cache.
const BLOCK: usize = 48;

/// Factors a panel of a symmetric matrix stored with its diagonal halved, after adding `shift` to
/// the diagonal. The row of a `fixed` column becomes zero, as if its pivot were infinite.
pub(crate) fn factor(panel: &mut [f64], stride: usize, shift: &[f64], fixed: &[bool]) {
    on_simd!(factor_panel(panel, stride, shift, fixed));
}

/// Subtracts sourceᵀ·source from `target`, whose row i stands for column `first + i`. Only the
/// chunks from each row's diagonal on are sure to be updated.
pub(crate) fn subtract_products(target: &mut [f64], source: &[f64], stride: usize, first: usize) {
    for source in source.chunks(BLOCK * stride) {
        on_simd!(update(target, source, stride, first));
    }
}

#[inline(always)]
fn factor_panel<S: Simd>(simd: S, panel: &mut [f64], stride: usize, shift: &[f64], fixed: &[bool]) {
    let pivots = shift.len();
    for (i, shift) in shift.iter().enumerate() {
        panel[i * stride + i] = 2.0 * panel[i * stride + i] + shift;
    }
    for block in (0..pivots).step_by(BLOCK) {
        let end = pivots.min(block + BLOCK);
        for strip in (block..end).step_by(STRIP) {
            let (done, rest) = panel.split_at_mut(strip * stride);
            let rows = &mut rest[..STRIP.min(end - strip) * stride];
            if strip > block {
                update(simd, rows, &done[block * stride..], stride, strip);
            }
            finish_strip(simd, rows, stride, strip, shift, fixed);
        }
        if end < pivots {
            let (done, rest) = panel.split_at_mut(end * stride);
            update(simd, rest, &done[block * stride..], stride, end);
        }
    }
}

#[inline(always)]
fn finish_strip<S: Simd>(
    simd: S,
    mut rows: &mut [f64],
    stride: usize,
    first: usize,
    shift: &[f64],
    fixed: &[bool],
) {
    let mut column = first;
    while let Some((row, later)) = rows.split_at_mut_checked(stride) {
        let from = column / LANES;
        if fixed[column] {
            row.fill(0.0);
        } else {
            // In exact arithmetic no pivot of a semidefinite matrix falls below its shift.
            let pivot = row[column].max(shift[column]).sqrt();
            let scale = Vector::splat(simd, if pivot > 0.0 { 1.0 / pivot } else { 0.0 });
            let mut factor = scale * Vector::ones_from(simd, column % LANES);
            for chunk in &mut chunks_mut(row)[from..] {
                *chunk = (Vector::new(simd, chunk) * factor).lanes;
                factor = scale;
            }
            for (k, later) in later.chunks_exact_mut(stride).enumerate() {
                let multiple = Vector::splat(simd, -row[column + 1 + k]);
                for (later, chunk) in chunks_mut(later)[from..]
                    .iter_mut()
                    .zip(&chunks(row)[from..])
                {
                    *later = multiple
                        .mul_add(Vector::new(simd, chunk), Vector::new(simd, later))
                        .lanes;
                }
            }
            row[column] = pivot;
        }
        rows = later;
        column += 1;
    }
}

#[inline(always)]
fn update<S: Simd>(simd: S, target: &mut [f64], source: &[f64], stride: usize, first: usize) {
    let (rows, count) = (target.len() / stride, stride / LANES);
    let mut end = count;
    // Tiles of columns are the outer loop, so that the source's part is reused from the cache.
    while end > first / LANES {
        let start = end.saturating_sub(if S::REGISTER_COUNT < 32 { 1 } else { 4 });
        let mut row = 0;
        while row < rows && (first + row) / LANES < end {
            let column = first + row;
            let at = start.max(column / LANES);
            let target = &mut target[row * stride..];
            // A strip never straddles two diagonal chunks: that would write left of the diagonal.
            if rows - row >= STRIP && column % LANES + STRIP <= LANES {
                match end - at {
                    1 => tile::<S, STRIP, 1>(simd, target, source, stride, column, at),
                    2 => tile::<S, STRIP, 2>(simd, target, source, stride, column, at),
                    3 => tile::<S, STRIP, 3>(simd, target, source, stride, column, at),
                    _ => tile::<S, STRIP, 4>(simd, target, source, stride, column, at),
                }
                row += STRIP;
            } else {
                match end - at {
                    4 => tile::<S, 1, 4>(simd, target, source, stride, column, at),
                    _ => {
                        for at in at..end {
                            tile::<S, 1, 1>(simd, target, source, stride, column, at);
                        }
                    }
                }
                row += 1;
            }
        }
        end = start;
    }
}

/// Updates `R` rows by `N` chunks, in registers.
#[inline(always)]
fn tile<S: Simd, const R: usize, const N: usize>(
    simd: S,
    target: &mut [f64],
    source: &[f64],
    stride: usize,
    column: usize,
    at: usize,
) {
    let zero = Vector::splat(simd, 0.0);
    let mut sums = [[zero; N]; R];
    let mut rest = source;
    while let Some((row, later)) = rest.split_at_checked(stride) {
        let (left, right) = (&row[column..column + R], &chunks(row)[at..at + N]);
        for r in 0..R {
            let entry = Vector::splat(simd, left[r]);
            for c in 0..N {
                sums[r][c] = entry.mul_add(Vector::new(simd, &right[c]), sums[r][c]);
            }
        }
        rest = later;
    }
    for (r, sums) in sums.iter().enumerate() {
        let row = &mut chunks_mut(&mut target[r * stride..])[at..at + N];
        for c in 0..N {
            row[c] = (Vector::new(simd, &row[c]) - sums[c]).lanes;
        }
    }
}
