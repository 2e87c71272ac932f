//! Products with compact matrices. Vectors are by parameter.

use rayon::prelude::*;

use crate::partition::{AugmentedLayout, Band};
use crate::problem::vector::{add_multiple, combine};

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

    /// H·x. The bands' parts are added in their order, so threads change no bit.
    pub fn multiply_symmetric(&self, matrix: &[f64], x: &[f64]) -> Vec<f64> {
        let mut image = combine(&matrix[..self.parameters], x, |entry, x| entry * x);
        if let [whole] = &self.bands[..] {
            self.add_band(matrix, x, whole, &mut image[whole.first_column..]);
            return image;
        }
        let product = |band: &Band| {
            let mut part = vec![0.0; band.rows.end - band.first_column];
            self.add_band(matrix, x, band, &mut part);
            part
        };
        let parts: Vec<Vec<f64>> = self.bands.par_iter().map(product).collect();
        for (band, part) in self.bands.iter().zip(parts) {
            add_multiple(&mut image[band.first_column..band.rows.end], 1.0, &part);
        }
        image
    }

    /// Adds what a band's entries and their mirror images give to H·x, from its first column on.
    fn add_band(&self, matrix: &[f64], x: &[f64], band: &Band, image: &mut [f64]) {
        let x = &x[band.first_column..][..image.len()];
        for row in band.rows.clone() {
            let (own, mut sum) = (x[row - band.first_column], 0.0);
            for (j, value) in self.entries(matrix, row) {
                sum += value * x[j - band.first_column];
                image[j - band.first_column] += value * own;
            }
            image[row - band.first_column] += sum;
        }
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
