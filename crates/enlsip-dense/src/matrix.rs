//! A dense matrix, stored by columns.

use std::ops::{Index, IndexMut};

use enlsip_core::classic::arithmetic::{all_finite, dot};

/// A dense matrix, indexed by `(row, column)` from 0. Each column is contiguous.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    rows: usize,
    pub(crate) columns: Vec<Vec<f64>>,
}

impl Matrix {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self::from_columns(rows, (0..columns).map(|_| vec![0.0; rows]))
    }

    pub(crate) fn from_columns(rows: usize, columns: impl IntoIterator<Item = Vec<f64>>) -> Self {
        Self {
            rows,
            columns: columns.into_iter().collect(),
        }
    }

    /// The number of rows.
    pub fn row_count(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn column_count(&self) -> usize {
        self.columns.len()
    }

    /// One column.
    pub fn column(&self, column: usize) -> &[f64] {
        &self.columns[column]
    }

    /// One column, to write to.
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.columns[column]
    }

    /// Mᵀv.
    pub fn transpose_times(&self, vector: &[f64]) -> Vec<f64> {
        let columns = self.columns.iter();
        columns.map(|column| dot(column, vector)).collect()
    }

    /// Mv, over as many leading columns as `vector` has entries.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        combine(self.rows, &self.columns, vector)
    }

    pub(crate) fn row(&self, row: usize) -> Vec<f64> {
        self.columns.iter().map(|column| column[row]).collect()
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.columns.iter().all(|column| all_finite(column))
    }
}

/// Σ factorⱼ·columnⱼ. Each entry adds its terms in the order of the columns, as a row's inner product would.
pub(crate) fn combine(rows: usize, columns: &[Vec<f64>], factors: &[f64]) -> Vec<f64> {
    let mut total = vec![0.0; rows];
    for (column, &factor) in columns.iter().zip(factors) {
        add_multiple(&mut total, factor, column);
    }
    total
}

/// target ← target + factor·source.
pub(crate) fn add_multiple(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// The first `count` entries, filled up with zeros to `length`.
pub(crate) fn padded(vector: &[f64], count: usize, length: usize) -> Vec<f64> {
    let mut head = vector[..count].to_vec();
    head.resize(length, 0.0);
    head
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.columns[column][row]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.columns[column][row]
    }
}
