//! The Jacobian of the constraints.

use sprs::CsMatI;

use crate::vector::norm_of;
use crate::{Error, Pattern};

/// A sparse matrix with a row for each constraint and a column for each parameter.
#[derive(Clone, Debug)]
pub(crate) struct Jacobian(CsMatI<f64, u32, usize>);

impl Jacobian {
    pub fn zeros(pattern: &Pattern, parameters: usize) -> Result<Self, Error> {
        let (starts, columns) = (pattern.starts().to_vec(), pattern.columns().to_vec());
        let values = vec![0.0; columns.len()];
        let matrix = CsMatI::try_new((pattern.len(), parameters), starts, columns, values);
        matrix.map(Self).map_err(|_| Error::UnsortedConstraint)
    }

    pub fn rows(&self) -> usize {
        self.0.rows()
    }

    pub fn values(&self) -> &[f64] {
        self.0.data()
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        self.0.data_mut()
    }

    /// Where a row lies in [`values`](Self::values).
    #[inline]
    pub fn range(&self, row: usize) -> std::ops::Range<usize> {
        let starts = self.0.indptr().into_raw_storage();
        starts[row]..starts[row + 1]
    }

    /// The parameters and derivatives of a row.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let range = self.range(row);
        let entries = self.0.indices()[range.clone()]
            .iter()
            .zip(&self.0.data()[range]);
        entries.map(|(&parameter, &value)| (parameter as usize, value))
    }

    #[inline]
    pub fn row_times(&self, row: usize, x: &[f64]) -> f64 {
        self.row(row)
            .fold(0.0, |sum, (j, value)| sum + value * x[j])
    }

    /// A·x.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        (0..self.rows()).map(|row| self.row_times(row, x)).collect()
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
        let mut scaled = self.clone();
        for (row, weight) in weights.iter().enumerate() {
            let entries = scaled.values_mut()[self.range(row)]
                .iter_mut()
                .zip(self.row(row));
            entries.for_each(|(entry, (j, value))| *entry = weight * (value / scales[j]));
        }
        scaled
    }
}
