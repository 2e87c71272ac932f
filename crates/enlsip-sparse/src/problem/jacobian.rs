//! The Jacobian of the constraints.

use std::sync::Arc;

use sprs::CsMatBase;

use crate::problem::vector::{in_pieces, norm_of, tabulate};
use crate::{Error, Pattern};

/// Compressed sparse rows whose copies share the pattern.
type SharedRows = CsMatBase<f64, u32, Arc<[usize]>, Arc<[u32]>, Vec<f64>, usize>;

/// A sparse matrix with a row for each constraint and a column for each parameter. The products are
/// our own loops, because their order of summation decides the bits of a result.
#[derive(Clone, Debug)]
pub(crate) struct Jacobian(SharedRows);

impl Jacobian {
    pub fn zeros(pattern: &Pattern, parameters: usize) -> Result<Self, Error> {
        let (starts, columns) = (pattern.starts().into(), pattern.columns().into());
        let values = vec![0.0; pattern.columns().len()];
        SharedRows::try_new((pattern.len(), parameters), starts, columns, values)
            .map(Self)
            .map_err(|_| Error::UnsortedConstraint)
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
    #[inline(always)]
    pub fn range(&self, row: usize) -> std::ops::Range<usize> {
        let starts = self.0.indptr().into_raw_storage();
        starts[row]..starts[row + 1]
    }

    /// The parameters and derivatives of a row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let range = self.range(row);
        let entries = self.0.indices()[range.clone()]
            .iter()
            .zip(&self.values()[range]);
        entries.map(|(&parameter, &value)| (parameter as usize, value))
    }

    /// The parameter and value of every entry.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        let entries = self.0.indices().iter().zip(self.values());
        entries.map(|(&parameter, &value)| (parameter as usize, value))
    }

    #[inline(always)]
    pub fn row_times(&self, row: usize, x: &[f64]) -> f64 {
        self.row(row)
            .fold(0.0, |sum, (j, value)| sum + value * x[j])
    }

    /// A·x.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        tabulate(self.rows(), |row| self.row_times(row, x))
    }

    /// |A|·|x|.
    pub fn magnitudes_times(&self, x: &[f64]) -> Vec<f64> {
        let size = |row| {
            self.row(row)
                .fold(0.0, |sum, (j, value)| sum + (value * x[j]).abs())
        };
        tabulate(self.rows(), size)
    }

    /// x += multiple·Aᵀy.
    pub fn add_transposed(&self, x: &mut [f64], multiple: f64, y: &[f64]) {
        for (row, &y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
            self.row(row)
                .for_each(|(j, value)| x[j] += multiple * y * value);
        }
    }

    /// Adds `entries` to a row that has their parameters.
    pub fn add_to_row(&mut self, row: usize, entries: &[(usize, f64)]) {
        let range = self.range(row);
        for &(j, value) in entries {
            if let Ok(place) = self.0.indices()[range.clone()].binary_search(&(j as u32)) {
                self.values_mut()[range.start + place] += value;
            }
        }
    }

    /// The matrix with these further rows, whose parameters must ascend.
    pub fn with_rows(&self, rows: &[Vec<(usize, f64)>]) -> Self {
        let mut starts = self.0.indptr().into_raw_storage().to_vec();
        let (mut columns, mut values) = (self.0.indices().to_vec(), self.values().to_vec());
        for row in rows {
            columns.extend(row.iter().map(|entry| entry.0 as u32));
            values.extend(row.iter().map(|entry| entry.1));
            starts.push(values.len());
        }
        let shape = (starts.len() - 1, self.0.cols());
        Self(SharedRows::new(
            shape,
            starts.into(),
            columns.into(),
            values,
        ))
    }

    /// The length of each row of A·diag(`units`).
    pub fn row_lengths(&self, units: &[f64]) -> Vec<f64> {
        let length = |row| norm_of(self.row(row).map(|(j, value)| value * units[j]));
        tabulate(self.rows(), length)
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
        let (mut scaled, starts) = (self.clone(), self.0.indptr().into_raw_storage());
        in_pieces(scaled.values_mut(), |first, values| {
            let mut row = starts.partition_point(|&start| start <= first) - 1;
            for ((entry, value), &j) in (first..).zip(values).zip(&self.0.indices()[first..]) {
                while starts[row + 1] <= entry {
                    row += 1;
                }
                *value = *value / scales[j as usize] * weights[row];
            }
        });
        scaled
    }
}
