//! JᵀJ for a batch whose many columns are the same in all lanes, as in a dense fit. The columns are
//! copied into tiles that stay in cache, and the lanes are added up as each product is finished.

use pulp::Simd;

use super::batch::packed;
use crate::problem::simd::{Vector, on_simd, total};
use crate::{LANES, Lanes, Rows};

/// From this many columns on, the tiles repay the copy.
pub(crate) const MANY_COLUMNS: usize = 40;
/// The columns of a tile. Twenty-five sums and their operands fill the 32 registers of AVX-512.
const SIDE: usize = 5;
/// The tiles that are kept in the second-level cache while all others are multiplied by them.
const BLOCK: usize = 16;

/// One row of a tile.
pub(crate) type TileRow = [Lanes; SIDE];

/// The products of all columns of [J r] with each other, summed over the lanes, and [`packed`].
pub(crate) fn dense_products(rows: &Rows<'_>, tiles: &mut Vec<TileRow>, products: &mut Vec<f64>) {
    let depth = rows.residuals.len();
    let count = rows.jacobian.len() / depth + 1;
    products.resize(packed(count, 0), 0.0);
    tiles.resize(count.div_ceil(SIDE) * depth, [Lanes::ZERO; SIDE]);
    on_simd!(fill_products(rows, tiles, count, products));
}

#[inline(always)]
fn fill_products<S: Simd>(
    simd: S,
    rows: &Rows<'_>,
    tiles: &mut [TileRow],
    count: usize,
    products: &mut [f64],
) {
    let depth = rows.residuals.len();
    for (a, column) in rows
        .jacobian
        .chunks_exact(depth)
        .chain([rows.residuals])
        .enumerate()
    {
        for (row, value) in tiles[a / SIDE * depth..].iter_mut().zip(column) {
            row[a % SIDE] = *value;
        }
    }
    let (tile, end) = (
        |k: usize| &tiles[k * depth..][..depth],
        count.div_ceil(SIDE),
    );
    for first in (0..end).step_by(BLOCK) {
        for a in first..end {
            for b in first..(first + BLOCK).min(a + 1) {
                let mut sums = [[0.0; SIDE]; SIDE];
                if size_of::<S::f64s>() == size_of::<[f64; LANES]>() {
                    multiply::<S, SIDE>(simd, tile(a), tile(b), 0, &mut sums);
                } else {
                    for i in 0..SIDE {
                        multiply::<S, 1>(simd, tile(a), tile(b), i, &mut sums);
                    }
                }
                for (i, sums) in (a * SIDE..count).zip(&sums) {
                    let row = &mut products[packed(i, b * SIDE)..packed(i + 1, 0)];
                    for (product, sum) in row.iter_mut().zip(sums) {
                        *product = *sum;
                    }
                }
            }
        }
    }
}

/// The products of `COLUMNS` columns of `left`, from the `first` on, with all of `right`. Each is
/// summed down the rows in order, so their number changes no bit.
#[inline(always)]
fn multiply<S: Simd, const COLUMNS: usize>(
    simd: S,
    left: &[TileRow],
    right: &[TileRow],
    first: usize,
    totals: &mut [[f64; SIDE]; SIDE],
) {
    let mut sums = [[Vector::splat(simd, 0.0); SIDE]; COLUMNS];
    for (left, right) in left.iter().zip(right) {
        for (i, sums) in sums.iter_mut().enumerate() {
            let entry = Vector::new(simd, &left[first + i].0);
            for (sum, other) in sums.iter_mut().zip(right) {
                *sum = entry.mul_add(Vector::new(simd, &other.0), *sum);
            }
        }
    }
    // Storing the sums first keeps the loop above in registers.
    let mut stored = [[Lanes::ZERO; SIDE]; COLUMNS];
    for i in 0..COLUMNS {
        for j in 0..SIDE {
            stored[i][j] = Lanes(sums[i][j].lanes);
        }
    }
    for (totals, stored) in totals[first..]
        .iter_mut()
        .zip(std::hint::black_box(&stored))
    {
        for (sum, lanes) in totals.iter_mut().zip(stored) {
            *sum = total(&lanes.0);
        }
    }
}
