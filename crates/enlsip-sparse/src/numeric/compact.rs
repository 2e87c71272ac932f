//! Products with compact matrices. Vectors are by parameter.

use crate::partition::AugmentedLayout;
use crate::problem::vector::combine;

impl AugmentedLayout {
    /// The columns and values of a row of H or W, left of the diagonal.
    #[inline(always)]
    fn entries<'a>(
        &'a self,
        matrix: &'a [f64],
        row: usize,
    ) -> impl Iterator<Item = (usize, f64)> + Clone {
        let values = &matrix[self.parameters..][self.lower.range(row)];
        (self.lower.row(row).iter().zip(values)).map(|(&j, &value)| (j as usize, value))
    }

    /// H·x.
    pub fn multiply_symmetric(&self, matrix: &[f64], x: &[f64]) -> Vec<f64> {
        let mut image = combine(&matrix[..self.parameters], x, |entry, x| entry * x);
        for (i, &own) in x.iter().enumerate() {
            let mut sum = 0.0;
            for (j, value) in self.entries(matrix, i) {
                sum += value * x[j];
                image[j] += value * own;
            }
            image[i] += sum;
        }
        image
    }

    /// JᵀJ·x = (H + WᵀW)·x.
    pub fn multiply_normal(&self, matrix: &[f64], x: &[f64]) -> Vec<f64> {
        let mut image = self.multiply_symmetric(matrix, x);
        for row in self.wide.clone() {
            let entries = self.entries(matrix, row);
            let product: f64 = entries.clone().map(|(j, value)| value * x[j]).sum();
            entries.for_each(|(j, value)| image[j] += value * product);
        }
        image
    }

    /// The norm of each column of J.
    pub fn column_norms(&self, matrix: &[f64]) -> Vec<f64> {
        let mut squares = matrix[..self.parameters].to_vec();
        for row in self.wide.clone() {
            (self.entries(matrix, row)).for_each(|(j, value)| squares[j] += value * value);
        }
        // Operands that are one parameter may cancel to just below zero.
        squares.iter().map(|square| square.abs().sqrt()).collect()
    }
}
