//! The Jacobian of the constraints.

use std::sync::Arc;

use crate::vector::norm_of;
use crate::{Error, Pattern};

/// A sparse matrix with a row for each constraint and a column for each parameter. Its copies share
/// the pattern.
#[derive(Clone, Debug)]
pub(crate) struct Jacobian {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

impl Jacobian {
    pub fn zeros(pattern: &Pattern) -> Result<Self, Error> {
        if !pattern.rows().all(|row| row.is_sorted_by(|a, b| a < b)) {
            return Err(Error::UnsortedConstraint);
        }
        Ok(Self {
            pattern: Arc::new(pattern.clone()),
            values: vec![0.0; pattern.columns().len()],
        })
    }

    pub fn rows(&self) -> usize {
        self.pattern.len()
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// Where a row lies in [`values`](Self::values).
    #[inline(always)]
    pub fn range(&self, row: usize) -> std::ops::Range<usize> {
        self.pattern.range(row)
    }

    /// The parameters and derivatives of a row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let range = self.range(row);
        let entries = self.pattern.columns()[range.clone()]
            .iter()
            .zip(&self.values[range]);
        entries.map(|(&parameter, &value)| (parameter as usize, value))
    }

    /// The parameter and value of every entry.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        let entries = self.pattern.columns().iter().zip(&self.values);
        entries.map(|(&parameter, &value)| (parameter as usize, value))
    }

    #[inline(always)]
    pub fn row_times(&self, row: usize, x: &[f64]) -> f64 {
        self.row(row)
            .fold(0.0, |sum, (j, value)| sum + value * x[j])
    }

    /// A·x.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        (0..self.rows()).map(|row| self.row_times(row, x)).collect()
    }

    /// |A|·|x|.
    pub fn magnitudes_times(&self, x: &[f64]) -> Vec<f64> {
        let size = |row| {
            self.row(row)
                .fold(0.0, |sum, (j, value)| sum + (value * x[j]).abs())
        };
        (0..self.rows()).map(size).collect()
    }

    /// x += multiple·Aᵀy.
    pub fn add_transposed(&self, x: &mut [f64], multiple: f64, y: &[f64]) {
        for (row, &y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
            self.row(row)
                .for_each(|(j, value)| x[j] += multiple * y * value);
        }
    }

    /// The weights that make the rows of A·diag(`scales`)⁻¹ unit vectors over the variables that
    /// are not `fixed`; 1 for a zero row.
    pub fn unit_weights(&self, scales: &[f64], fixed: impl Fn(usize) -> bool) -> Vec<f64> {
        let length = |row| {
            norm_of(
                self.row(row)
                    .filter(|&(j, _)| !fixed(j))
                    .map(|(j, value)| value / scales[j]),
            )
        };
        (0..self.rows())
            .map(length)
            .map(|length| if length > 0.0 { 1.0 / length } else { 1.0 })
            .collect()
    }

    /// diag(`weights`)·A·diag(`scales`)⁻¹.
    pub fn scaled(&self, weights: &[f64], scales: &[f64]) -> Self {
        let mut values: Vec<f64> = self.entries().map(|(j, value)| value / scales[j]).collect();
        for (row, weight) in weights.iter().enumerate() {
            values[self.range(row)]
                .iter_mut()
                .for_each(|value| *value *= weight);
        }
        Self {
            pattern: Arc::clone(&self.pattern),
            values,
        }
    }
}
