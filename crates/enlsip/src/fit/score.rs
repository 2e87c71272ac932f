//! How far predictions lie from what was observed.

use std::ops::Add;

/// The unweighted errors, observed less predicted, of the rows that have both values.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The name of the block.
    pub name: String,
    /// Its rows.
    pub rows: u64,
    /// Those with a prediction that is not NaN.
    pub rows_predicted: u64,
    /// Those with an observed value too. Without any, the errors are NaN.
    pub rows_scored: u64,
    /// The root of the mean squared error.
    pub rmse: f64,
    /// The mean absolute error.
    pub mae: f64,
    /// The mean error.
    pub bias: f64,
}

/// The counts of a [`Score`] and the sums of its errors, their sizes and their squares.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Tally {
    counts: [u64; 3],
    sums: [f64; 3],
}

impl Tally {
    pub fn of(observed: &[f64], predicted: &[f64]) -> Self {
        let rows = observed
            .iter()
            .zip(predicted)
            .map(|(&a, &b)| Self::of_row(a, b));
        rows.fold(Self::default(), Add::add)
    }

    #[inline]
    pub fn of_row(observed: f64, predicted: f64) -> Self {
        let is_scored = !(observed - predicted).is_nan();
        let error = if is_scored { observed - predicted } else { 0.0 };
        Self {
            counts: [true, !predicted.is_nan(), is_scored].map(u64::from),
            sums: [error, error.abs(), error * error],
        }
    }

    pub fn score(self, name: &str) -> Score {
        let [rows, rows_predicted, rows_scored] = self.counts;
        let [bias, mae, mean_square] = self.sums.map(|sum| sum / rows_scored as f64);
        Score {
            name: name.to_owned(),
            rows,
            rows_predicted,
            rows_scored,
            rmse: mean_square.sqrt(),
            mae,
            bias,
        }
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            counts: std::array::from_fn(|k| self.counts[k] + other.counts[k]),
            sums: std::array::from_fn(|k| self.sums[k] + other.sums[k]),
        }
    }
}
