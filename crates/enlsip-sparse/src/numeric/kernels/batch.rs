//! Reductions of a batch's rows, a block in each lane.

use pulp::Simd;

use super::NEGLIGIBLE_SQUARE;
use crate::problem::simd::{Vector, on_simd};
use crate::{Lanes, Rows};

/// Columns on each side of a tile of products: nine sums and six operands fit the registers.
const SIDE: usize = 3;

/// Where the product of columns a ≥ b lies in a packed lower triangle.
#[inline(always)]
pub(crate) fn packed(a: usize, b: usize) -> usize {
    a * (a + 1) / 2 + b
}

/// The products of all columns of [J r] with each other, [`packed`].
pub(crate) fn all_products(rows: &Rows<'_>, products: &mut Vec<Lanes>) {
    let count = rows.jacobian.len() / rows.residuals.len() + 1;
    products.resize(packed(count, 0), Lanes::ZERO);
    on_simd!(fill_products(rows, count, products));
}

/// Σ a·b.
pub(crate) fn product(a: &[Lanes], b: &[Lanes]) -> Lanes {
    on_simd!(dot(a, b))
}

/// Overwrites the upper triangle of the row-major square `triangle` with R of the `columns`, each
/// `depth` long, which it destroys. Modified Gram-Schmidt gives as good an R as reflections do, and
/// needs no choice of sign in each lane.
pub(crate) fn triangularise(columns: &mut [Lanes], depth: usize, triangle: &mut [Lanes]) {
    on_simd!(gram_schmidt(columns, depth, triangle));
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sums = [Vector::splat(simd, 0.0); 4];
    let ((fours, rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    for (a, b) in fours.iter().zip(b_fours) {
        for k in 0..4 {
            sums[k] = Vector::new(simd, &a[k].0).mul_add(Vector::new(simd, &b[k].0), sums[k]);
        }
    }
    for (a, b) in rest.iter().zip(b_rest) {
        sums[0] = Vector::new(simd, &a.0).mul_add(Vector::new(simd, &b.0), sums[0]);
    }
    Lanes(((sums[0] + sums[1]) + (sums[2] + sums[3])).lanes)
}

#[inline(always)]
fn gram_schmidt<S: Simd>(simd: S, columns: &mut [Lanes], depth: usize, triangle: &mut [Lanes]) {
    let count = columns.len() / depth;
    for a in 0..count {
        let (pivot, later) = columns[a * depth..].split_at_mut(depth);
        let squares = dot(simd, pivot, pivot);
        let mut inverse = Lanes::ZERO;
        for (inverse, square) in inverse.0.iter_mut().zip(squares.0) {
            *inverse = if square < NEGLIGIBLE_SQUARE {
                0.0
            } else {
                1.0 / square.sqrt()
            };
        }
        let inverse = Vector::new(simd, &inverse.0);
        triangle[a * count + a] = Lanes((Vector::new(simd, &squares.0) * inverse).lanes);
        for (k, column) in later.chunks_exact_mut(depth).enumerate() {
            let entry = Vector::new(simd, &dot(simd, pivot, column).0) * inverse;
            triangle[a * count + a + 1 + k] = Lanes(entry.lanes);
            let multiple = Vector::splat(simd, 0.0) - entry * inverse;
            for (value, pivot) in column.iter_mut().zip(&*pivot) {
                value.0 = multiple
                    .mul_add(Vector::new(simd, &pivot.0), Vector::new(simd, &value.0))
                    .lanes;
            }
        }
    }
}

/// Columns `first..first + SIDE` of [J r], the last repeated to fill up.
#[inline(always)]
fn side<'a>(rows: &Rows<'a>, first: usize) -> [&'a [Lanes]; SIDE] {
    let depth = rows.residuals.len();
    let mut columns = [rows.residuals; SIDE];
    for (k, column) in columns.iter_mut().enumerate() {
        if let Some(values) = rows
            .jacobian
            .get((first + k) * depth..(first + k + 1) * depth)
        {
            *column = values;
        }
    }
    columns
}

#[inline(always)]
fn fill_products<S: Simd>(simd: S, rows: &Rows<'_>, count: usize, products: &mut [Lanes]) {
    for a in (0..count).step_by(SIDE) {
        let left = side(rows, a);
        for b in (0..=a).step_by(SIDE) {
            let sums = if a == b {
                tile::<S, true>(simd, left, left)
            } else {
                tile::<S, false>(simd, left, side(rows, b))
            };
            for (i, sums) in sums.iter().enumerate() {
                for (j, sum) in sums.iter().enumerate() {
                    if a + i < count && b + j <= a + i {
                        products[packed(a + i, b + j)] = Lanes(sum.lanes);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn tile<S: Simd, const LOWER: bool>(
    simd: S,
    left: [&[Lanes]; SIDE],
    right: [&[Lanes]; SIDE],
) -> [[Vector<S>; SIDE]; SIDE] {
    let depth = left[0].len();
    let left = [left[0], &left[1][..depth], &left[2][..depth]];
    let right = [&right[0][..depth], &right[1][..depth], &right[2][..depth]];
    let mut sums = [[Vector::splat(simd, 0.0); SIDE]; SIDE];
    for row in 0..depth {
        for (i, sums) in sums.iter_mut().enumerate() {
            let entry = Vector::new(simd, &left[i][row].0);
            for (j, sum) in sums.iter_mut().enumerate() {
                if !LOWER || j <= i {
                    *sum = entry.mul_add(Vector::new(simd, &right[j][row].0), *sum);
                }
            }
        }
    }
    sums
}
