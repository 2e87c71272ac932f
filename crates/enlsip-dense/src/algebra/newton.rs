//! Newton's direction, by Cholesky's method on the null space (`direction.md` §5, `NEWTON`).

use enlsip_core::classic::arithmetic::{dot, unless};
use enlsip_core::classic::backend::Newton;

use super::Factors;
use crate::Matrix;
use crate::matrix::{add_multiple, padded};

impl Factors {
    /// Newton's direction for the n×n `curvature` Γ, which is not read if κ_A = n.
    ///
    /// An indefinite matrix leaves the factors overwritten as the original's are (Q7).
    pub fn newton(&mut self, residuals: &[f64], curvature: Matrix) -> Newton {
        let constraints = &self.constraints;
        // At full rank the original solves with L even if b has been stabilised (Q7).
        let deficient = constraints.rank < constraints.count();
        let stabilised = constraints.stabilised.as_ref().filter(|_| deficient);
        let mut step = match stabilised {
            Some(_) => constraints.range_step(constraints.rank),
            None => constraints.solve(&constraints.right_side),
        };
        if self.nullity() > 0 {
            let gram = self.reduced_gram();
            let (mut hessian, mut null_step) =
                self.reduced_system(residuals, curvature, &gram, &step);
            if cholesky(&mut hessian).is_none() {
                self.overwrite(&gram);
                return Newton::Indefinite(Some([step, null_step].concat()));
            }
            solve_factored(&hessian, &mut null_step);
            if let Some(qr) = stabilised {
                qr.permute_back(qr.steps(), &mut step);
            }
            step.append(&mut null_step);
        }
        constraints.q.reflect_back(constraints.q.steps(), &mut step);
        Newton::Step(step)
    }

    /// ν.
    fn nullity(&self) -> usize {
        self.reduced.matrix.column_count()
    }

    /// n − t, which the original takes for ν when it applies P₃ (Q8).
    fn free_count(&self) -> usize {
        self.constraints.rank + self.nullity() - self.constraints.count()
    }

    /// J₂ᵀv from the factors. It leaves Q₃ᵀv in `vector`.
    fn reduced_transpose_times(&self, vector: &mut [f64]) -> Vec<f64> {
        let reduced = &self.reduced;
        reduced.reflect(reduced.steps(), vector);
        let mut product = reduced.upper_transpose_times(self.nullity(), vector);
        reduced.permute_back(self.free_count(), &mut product);
        product
    }

    /// K₂₂ = J₂ᵀJ₂ from the factors.
    fn reduced_gram(&self) -> Matrix {
        let (nullity, free) = (self.nullity(), self.free_count());
        let columns = self.reduced.matrix.columns.iter().enumerate();
        let upper: Vec<Vec<f64>> = columns
            .map(|(j, column)| padded(column, column.len().min(j + 1), nullity))
            .collect();
        // Only the first n − t rows are brought out of pivot order (Q8).
        let mut sources: Vec<usize> = (0..nullity).collect();
        self.reduced.permute_back(free, &mut sources);
        let mixed = (sources.iter().zip(&upper))
            .map(|(&source, own)| [&upper[source][..free], &own[free..]].concat());
        let factor = Matrix::from_columns(nullity, mixed);
        let columns = factor.columns.iter();
        Matrix::from_columns(nullity, columns.map(|v| factor.transpose_times(v)))
    }

    /// M₂₂ and its right-hand side z (steps 6–8).
    fn reduced_system(
        &self,
        residuals: &[f64],
        mut curvature: Matrix,
        gram: &Matrix,
        range_step: &[f64],
    ) -> (Matrix, Vec<f64>) {
        let (q, rank) = (&self.constraints.q, self.constraints.rank);
        q.reflect_rows(&mut curvature);
        for (j, column) in curvature.columns.iter_mut().enumerate() {
            q.reflect(q.steps(), column);
            column.drain(..rank);
            let from_jacobian = match self.range_jacobian.columns.get(j) {
                Some(range_column) => self.reduced_transpose_times(&mut range_column.clone()),
                None => gram.column(j - rank).to_vec(),
            };
            add_multiple(column, 1.0, &from_jacobian);
        }
        let hessian = Matrix::from_columns(self.nullity(), curvature.columns.split_off(rank));
        let coupling = Matrix::from_columns(self.nullity(), curvature.columns);

        let mut negated: Vec<f64> = residuals.iter().map(|r| -r).collect();
        let mut right_side = self.reduced_transpose_times(&mut negated);
        add_multiple(&mut right_side, -1.0, &coupling.times(range_step));
        (hessian, right_side)
    }

    /// Puts K₂₁ and K₂₂ where the original builds them: in J₁, and over U and the tails of Q₃ (Q7).
    fn overwrite(&mut self, gram: &Matrix) {
        let nullity = self.nullity();
        if nullity > self.reduced.matrix.row_count() {
            return;
        }
        let mut columns = std::mem::take(&mut self.range_jacobian.columns);
        for column in &mut columns {
            let coupling = self.reduced_transpose_times(column);
            column[..nullity].copy_from_slice(&coupling);
        }
        self.range_jacobian.columns = columns;
        for (column, new) in self.reduced.matrix.columns.iter_mut().zip(&gram.columns) {
            column[..nullity].copy_from_slice(new);
        }
    }
}

/// Turns the upper triangle into its Cholesky factor (`arithmetic.md` §9); `None` if it is indefinite.
fn cholesky(matrix: &mut Matrix) -> Option<()> {
    for i in 0..matrix.column_count() {
        if unless(matrix[(i, i)] > 0.0) {
            return None;
        }
        let pivot = matrix[(i, i)].sqrt();
        matrix[(i, i)] = pivot;
        let mut row = Vec::new();
        for column in &mut matrix.columns[i + 1..] {
            column[i] /= pivot;
            let entry = column[i];
            row.push(entry);
            if entry != 0.0 {
                add_multiple(&mut column[i + 1..], -entry, &row);
            }
        }
    }
    Some(())
}

fn solve_factored(factor: &Matrix, vector: &mut [f64]) {
    for (i, column) in factor.columns.iter().enumerate() {
        vector[i] = (vector[i] - dot(&column[..i], vector)) / column[i];
    }
    for (i, column) in factor.columns.iter().enumerate().rev() {
        vector[i] /= column[i];
        let entry = vector[i];
        if entry != 0.0 {
            add_multiple(&mut vector[..i], -entry, column);
        }
    }
}
