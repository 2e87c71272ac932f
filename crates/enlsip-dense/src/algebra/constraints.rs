//! The factors of the working constraints, and the multipliers that they give (`working-set.md` §3).

use enlsip_core::classic::Options;
use enlsip_core::classic::arithmetic::{dot, norm, normalise, square, sum};
use enlsip_core::classic::backend::{ConstraintRank, Estimate, Leftovers};

use super::deletion::Deletion;
use super::qr::Qr;
use crate::Matrix;
use crate::matrix::{add_multiple, padded};

/// P₁ᵀ A Q G = (L 0), where G comes from a deletion.
#[derive(Clone, Debug, Default)]
pub(super) struct ConstraintFactors {
    /// The triangularised Aᵀ, which holds Q. A deletion leaves it as it is.
    pub q: Qr,
    /// The rows of L, each as far as the diagonal.
    pub lower: Vec<Vec<f64>>,
    /// P₁: the position in the working set of each row of L.
    pub positions: Vec<usize>,
    /// b, in pivot order, and times Q₂ᵀ once stabilised.
    pub right_side: Vec<f64>,
    /// D, by position, under row scaling.
    pub row_scales: Option<Vec<f64>>,
    /// g̃.
    pub gradient: Vec<f64>,
    /// θ.
    pub threshold: f64,
    /// κ_A.
    pub rank: usize,
    /// Q₂ᵀ L P₂ = (R; 0), once stabilised.
    pub stabilised: Option<Qr>,
    pub deletion: Option<Deletion>,
}

impl ConstraintFactors {
    /// Factorises the gradients in the columns of `normals`, and takes the first estimate (`MULEST`).
    pub fn new(
        mut normals: Matrix,
        values: &[f64],
        mut gradient: Vec<f64>,
        options: &Options,
        leftovers: &mut Leftovers,
    ) -> (Self, Estimate) {
        let count = values.len();
        let gradient_norm = norm(&gradient);
        let violation_gradient = normals.times(values);
        let mut right_side: Vec<f64> = values.iter().map(|value| -value).collect();
        let mut row_lengths: Vec<f64> = normals.columns.iter().map(|row| norm(row)).collect();
        let row_scales = (options.row_scaling)
            .then(|| scale_rows(&mut normals, &mut right_side, &mut row_lengths));

        let threshold = (count as f64).sqrt() * options.rank_tolerance;
        let q = Qr::new(normals, Some(threshold));
        let mut positions: Vec<usize> = (0..count).collect();
        q.permute(&mut positions);
        q.permute(&mut right_side);
        q.reflect(q.steps(), &mut gradient);
        let rows = q.matrix.columns.iter().enumerate();
        let factors = Self {
            lower: rows.map(|(i, row)| row[..=i].to_vec()).collect(),
            rank: q.steps(),
            q,
            positions,
            right_side,
            row_scales,
            gradient,
            threshold,
            stabilised: None,
            deletion: None,
        };
        let estimate = Estimate {
            constraints: factors.summary(),
            multipliers: factors.first_estimate(leftovers),
            row_lengths,
            gradient_norm,
            violation_gradient_norm: dot(&violation_gradient, &violation_gradient).sqrt(),
        };
        (factors, estimate)
    }

    /// t.
    pub fn count(&self) -> usize {
        self.lower.len()
    }

    pub fn summary(&self) -> ConstraintRank {
        ConstraintRank {
            rank: self.rank,
            stationarity: norm(&self.gradient[self.rank..]),
        }
    }

    /// λ = (AAᵀ)⁻¹(Ag − c). Dependent rows get whatever the scratch vector holds (Q1).
    fn first_estimate(&self, leftovers: &mut Leftovers) -> Vec<f64> {
        let correction = self.solve_transposed(&self.solve(&self.right_side));
        leftovers.scratch[..self.rank].copy_from_slice(&correction);
        let mut estimate = leftovers.scratch[..self.count()].to_vec();
        add_multiple(&mut estimate, 1.0, &self.solve_transposed(&self.gradient));
        self.multipliers(&estimate)
    }

    /// Brings an estimate from pivot order to that of the working set, and undoes the row scaling.
    pub fn multipliers(&self, estimate: &[f64]) -> Vec<f64> {
        let mut multipliers = self.by_position(estimate);
        for (multiplier, scale) in multipliers.iter_mut().zip(self.row_scales.iter().flatten()) {
            *multiplier *= scale;
        }
        multipliers
    }

    /// P₁v.
    fn by_position(&self, pivoted: &[f64]) -> Vec<f64> {
        let mut ordered = vec![0.0; pivoted.len()];
        for (&position, &entry) in self.positions.iter().zip(pivoted) {
            ordered[position] = entry;
        }
        ordered
    }

    /// Solves with the leading block of L of order κ_A.
    pub fn solve(&self, right_side: &[f64]) -> Vec<f64> {
        let mut solution = Vec::with_capacity(self.rank);
        for (i, row) in self.lower[..self.rank].iter().enumerate() {
            let known = row.iter().zip(&solution);
            solution.push(known.fold(right_side[i], |rest, (l, y)| rest - l * y) / row[i]);
        }
        solution
    }

    /// Solves with the transpose of that block.
    pub fn solve_transposed(&self, right_side: &[f64]) -> Vec<f64> {
        let mut solution = right_side[..self.rank].to_vec();
        for i in (0..self.rank).rev() {
            let known = sum((i + 1..self.rank).map(|s| solution[s] * self.lower[s][i]));
            solution[i] = (solution[i] - known) / self.lower[i][i];
        }
        solution
    }

    /// Triangularises the first κ_A columns of L, and transforms b (`direction.md` §1).
    pub fn stabilise(&mut self) -> &Qr {
        self.stabilised = None;
        let entry = |row: &Vec<f64>, j: usize| row.get(j).copied().unwrap_or(0.0);
        let columns = (0..self.rank).map(|j| self.lower.iter().map(|row| entry(row, j)).collect());
        let qr = Qr::new(Matrix::from_columns(self.count(), columns), None);
        qr.reflect(qr.steps(), &mut self.right_side);
        self.stabilised.insert(qr)
    }

    /// g_A. It was meant to be ‖Rᵀb‖, but reads L's diagonal and the tails of Q for R (Q4).
    pub fn balance(&self) -> f64 {
        let entries = (0..self.rank).map(|j| {
            let above = (0..j).map(|i| self.q.matrix[(j, i)] * self.right_side[i]);
            sum(above) + self.lower[j][j] * self.right_side[j]
        });
        sum(entries.map(square)).sqrt()
    }

    /// y₁ for ω_A = `dimension`, before P₂.
    pub fn range_step(&self, dimension: usize) -> Vec<f64> {
        match &self.stabilised {
            Some(qr) => qr.solve(dimension, &self.right_side),
            None => self.solve(&self.right_side),
        }
    }

    /// Ap for ω_A = `dimension`, by position.
    pub fn image(&self, dimension: usize) -> Vec<f64> {
        let mut image = padded(&self.right_side, dimension, self.count());
        if let Some(qr) = &self.stabilised {
            qr.reflect_back(qr.steps(), &mut image);
        }
        if self.deletion.as_ref().is_some_and(|it| it.was_deficient) {
            self.misorder(&mut image);
        } else {
            image = self.by_position(&image);
        }
        for (entry, scale) in image.iter_mut().zip(self.row_scales.iter().flatten()) {
            *entry /= scale;
        }
        image
    }

    /// What the original does in place of P₁ after a deletion from a rank-deficient set (Q2).
    fn misorder(&self, image: &mut [f64]) {
        let mut rows = vec![0; self.count()];
        for (row, &position) in self.positions.iter().enumerate() {
            rows[position] = row;
        }
        for (position, &row) in rows.iter().enumerate().rev() {
            image.swap(position, row);
        }
    }
}

/// Gives the rows unit length, and returns D.
fn scale_rows(normals: &mut Matrix, right_side: &mut [f64], lengths: &mut [f64]) -> Vec<f64> {
    let rows = normals.columns.iter_mut().zip(right_side).zip(lengths);
    rows.map(|((row, value), length)| {
        let divisor = if *length == 0.0 { 1.0 } else { *length };
        normalise(row, divisor);
        *value /= divisor;
        let scale = 1.0 / divisor;
        *length = 1.0 / scale;
        scale
    })
    .collect()
}
