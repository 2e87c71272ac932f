//! The derivative of one step of selected inversion, in dense matrices.
//!
//! Let Z = H⁻¹. The *sandwich* V = Z·M·Z is minus the derivative of (H + tM)⁻¹ at t = 0, so it follows
//! from differentiating the elimination and then the recurrence of Takahashi, Fagan and Chin. A front
//! eliminates its *pivots*, which the factor couples to the later columns of its *tail*.

use super::kernels::triangular::reciprocal;
use super::supernodal::{Scattered, add_product};
use crate::LANES;
use crate::problem::lanes::Aligned;
use crate::problem::simd::{chunks, chunks_mut};
use crate::problem::vector::{add_multiple, dot};

/// A row-major matrix whose rows are padded with zeros to whole chunks.
#[derive(Clone)]
pub(super) struct Dense {
    values: Aligned,
    rows: usize,
    columns: usize,
}

impl Dense {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self {
            values: Aligned::zeros(rows * columns.next_multiple_of(LANES)),
            rows,
            columns,
        }
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for i in 0..rows {
            (matrix.row_mut(i).iter_mut().enumerate()).for_each(|(j, to)| *to = entry(i, j));
        }
        matrix
    }

    #[inline]
    fn stride(&self) -> usize {
        self.columns.next_multiple_of(LANES)
    }

    #[inline]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.stride()..][..self.columns]
    }

    #[inline]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let start = i * self.stride();
        &mut self.values[start..][..self.columns]
    }

    /// Sets the entries (i, j) and (j, i).
    #[inline]
    pub fn set_pair(&mut self, i: usize, j: usize, value: f64) {
        self.row_mut(i)[j] = value;
        self.row_mut(j)[i] = value;
    }

    /// The entry (i, j) of the sum of this matrix and its transpose.
    #[inline]
    pub fn pair(&self, i: usize, j: usize) -> f64 {
        self.row(i)[j] + self.row(j)[i]
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.values.iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// Adds left·right.
    pub fn add_product(&mut self, left: &Self, right: &Self) {
        self.add_strided(left, [left.stride(), 1], right);
    }

    /// Adds leftᵀ·right.
    pub fn add_transposed_product(&mut self, left: &Self, right: &Self) {
        self.add_strided(left, [1, left.stride()], right);
    }

    fn add_strided(&mut self, left: &Self, [down, across]: [usize; 2], right: &Self) {
        let offsets =
            |count: usize, step: usize| Vec::from_iter((0..count).map(|k| (k * step) as u32));
        let (rows, columns) = (offsets(self.rows, down), offsets(right.rows, across));
        let (left, step) = (
            Scattered::new(&left.values, &rows, &columns),
            self.stride() / LANES,
        );
        if step > 0 {
            add_product(
                chunks_mut(&mut self.values),
                step,
                left,
                chunks(&right.values),
            );
        }
    }

    /// Adds left·rightᵀ.
    fn add_dots(&mut self, left: &Self, right: &Self) {
        for i in 0..self.rows {
            let sums = self.row_mut(i).iter_mut().enumerate();
            sums.for_each(|(j, sum)| *sum += dot(left.row(i), right.row(j)));
        }
    }

    fn times(&self, right: &Self) -> Self {
        let mut product = Self::zeros(self.rows, right.columns);
        product.add_product(self, right);
        product
    }

    /// Replaces it by triangle⁻¹ times itself. A zero on the diagonal marks a fixed variable.
    fn substitute_back(&mut self, triangle: &Self) {
        let stride = self.stride();
        for i in (0..self.rows).rev() {
            let (row, later) = self.values[i * stride..].split_at_mut(stride);
            for (k, &entry) in triangle.row(i)[i + 1..].iter().enumerate() {
                add_multiple(row, -entry, &later[k * stride..][..stride]);
            }
            let inverse = reciprocal(triangle.row(i)[i]);
            row.iter_mut().for_each(|value| *value *= inverse);
        }
    }
}

/// The pivots' rows of a matrix.
pub(super) struct Strip {
    /// In the pivots' own columns.
    pub square: Dense,
    pub tail: Dense,
}

/// What the factor says of the pivots, given the tail.
pub(super) struct Front {
    /// P, the inverse of their block of the Schur complement.
    inverse: Dense,
    /// G, by which they follow the tail.
    regression: Dense,
}

impl Front {
    /// From the pivots' rows of the upper triangle U, where H = Uᵀ·D·U and D has the entries `weight`.
    pub fn new(upper: Strip, weight: impl Fn(usize) -> f64) -> Self {
        let count = upper.square.rows;
        let mut root = Dense::from_fn(count, count, |i, j| f64::from(i == j));
        let mut regression = upper.tail.scaled(-1.0);
        root.substitute_back(&upper.square);
        regression.substitute_back(&upper.square);
        Self {
            inverse: root.times(&Dense::from_fn(count, count, |i, j| {
                root.row(j)[i] / weight(i)
            })),
            regression,
        }
    }

    /// Given the pivots' rows of the Schur complement's `derivative`, adds to `update` a matrix
    /// whose sum with its transpose is what the tail gains.
    pub fn pass_up(&self, derivative: &Strip, update: &mut Dense) {
        let mut carried = derivative.tail.clone();
        carried.add_product(&derivative.square.clone().scaled(0.5), &self.regression);
        update.add_transposed_product(&self.regression, &carried);
    }

    /// The pivots' rows of Z and of V, given those of the `derivative`, and Z and V on the tail.
    pub fn pass_down(&self, derivative: &Strip, [z, v]: &[Dense; 2]) -> [Strip; 2] {
        let (inverse, regression) = (&self.inverse, &self.regression);
        let mut carried = derivative.tail.clone();
        carried.add_product(&derivative.square, regression);
        // This is minus the derivative of G.
        let change = inverse.times(&carried);
        let mut z_rows = Strip {
            square: inverse.clone(),
            tail: regression.times(z),
        };
        let mut v_rows = Strip {
            square: inverse.times(&derivative.square).times(inverse),
            tail: regression.times(v),
        };
        v_rows.tail.add_product(&change, z);
        z_rows.square.add_dots(&z_rows.tail, regression);
        v_rows.square.add_dots(&z_rows.tail, &change);
        v_rows.square.add_dots(&v_rows.tail, regression);
        [z_rows, v_rows]
    }
}
