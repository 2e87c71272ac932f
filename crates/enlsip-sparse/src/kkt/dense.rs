//! The KKT system as one dense matrix that faer factorises: an independent answer for the tests.

use faer::Mat;
use faer::linalg::solvers::{PartialPivLu, Solve};

use super::system::{KktSolution, KktSystem, Operators, PENALTY, RotatedRhs};

#[derive(Default)]
pub(crate) struct DenseSystem {
    diagonal: Vec<f64>,
    fixed: Vec<bool>,
    active: Vec<usize>,
    factors: Option<PartialPivLu<f64>>,
}

impl KktSystem for DenseSystem {
    fn factorise(&mut self, _: Operators<'_>, diagonal: Vec<f64>, fixed: &[bool]) {
        *self = Self {
            diagonal,
            fixed: fixed.to_vec(),
            ..Self::default()
        };
    }

    /// Factorises [B Aᵀ; A −I/ρ], with rows and columns of the identity for the fixed variables.
    fn activate(
        &mut self,
        at: Operators<'_>,
        variables: &[usize],
        rows: &[usize],
        _: &dyn Fn(usize) -> f64,
    ) -> RotatedRhs {
        variables.iter().for_each(|&j| self.fixed[j] = true);
        self.active.extend(rows);
        let (n, fixed) = (self.fixed.len(), &self.fixed);
        let mut matrix = Mat::identity(n + self.active.len(), n + self.active.len());
        for j in (0..n).filter(|&j| !fixed[j]) {
            let unit: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
            let column = at.normal_times(&unit);
            (0..n).for_each(|i| matrix[(i, j)] = if fixed[i] { 0.0 } else { column[i] });
            matrix[(j, j)] += self.diagonal[j];
        }
        for (i, &row) in (n..).zip(&self.active) {
            matrix[(i, i)] = -1.0 / PENALTY;
            for (j, value) in at.rows.row(row).filter(|&(j, _)| !fixed[j]) {
                (matrix[(i, j)], matrix[(j, i)]) = (value, value);
            }
        }
        self.factors = Some(matrix.partial_piv_lu());
        RotatedRhs::default()
    }

    fn solve(&self, _: Operators<'_>, a: Vec<f64>, b: &[f64], _: RotatedRhs) -> (KktSolution, f64) {
        let n = a.len();
        let right = Mat::from_fn(n + self.active.len(), 1, |i, _| match i.checked_sub(n) {
            Some(k) => b[self.active[k]],
            None if self.fixed[i] => 0.0,
            None => a[i],
        });
        let found = self.factors.as_ref().unwrap().solve(right);
        let mut solution = KktSolution::zero(n, b.len());
        (0..n).for_each(|j| solution.d[j] = found[(j, 0)]);
        for (i, &row) in (n..).zip(&self.active) {
            solution.y[row] = -found[(i, 0)];
        }
        (solution, 0.0)
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    fn active_rows(&self) -> &[usize] {
        &self.active
    }

    fn has_rough_multipliers(&self) -> bool {
        false
    }
}
