//! A factorisation joined to its operators, with iterative refinement.

use super::system::{KktSolution, KktSystem, Operators, PENALTY, RotatedRhs};
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{add_multiple, norm};

/// A round of refinement gains either two digits or more, or none, so a few rounds are enough.
pub(crate) const MOST_ROUNDS: usize = 8;

pub(crate) struct KktSolver<'a> {
    pub operators: Operators<'a>,
    pub system: &'a mut dyn KktSystem,
}

impl<'a> KktSolver<'a> {
    /// `system` must be factorised at these operators, or else be [`rebuilt`](Self::rebuild) first.
    pub fn new(operators: Operators<'a>, system: &'a mut dyn KktSystem) -> Self {
        Self { operators, system }
    }

    /// A solver with other rows, in the same memory.
    pub fn with_rows<'b>(&'b mut self, rows: &'b Jacobian) -> KktSolver<'b> {
        let operators = Operators {
            rows,
            ..self.operators
        };
        KktSolver::new(operators, self.system)
    }

    /// Factorises anew, with these `rows` active.
    pub fn rebuild(&mut self, diagonal: Vec<f64>, fixed: &[bool], rows: &[usize]) {
        self.system.factorise(self.operators, diagonal, fixed);
        self.extend(&[], rows);
    }

    /// Fixes more variables and activates more rows.
    pub fn extend(&mut self, variables: &[usize], rows: &[usize]) {
        (self.system).activate(self.operators, variables, rows, &|_| 0.0);
    }

    /// Solves once, without refinement.
    pub fn solve_roughly(&self, a: Vec<f64>, b: &[f64]) -> KktSolution {
        let unrotated = RotatedRhs::default();
        self.system.solve(self.operators, a, b, unrotated).0
    }

    /// Solves once for b = 0, perhaps without multipliers.
    pub fn project(&self, a: Vec<f64>) -> KktSolution {
        self.system.project(self.operators, a)
    }

    /// Solves from `start`, whose fixed variables stay, and refines on the residuals of both
    /// equations until `is_small(‖correction‖, ‖d‖)` or rounding is all that is left.
    pub fn solve(
        &self,
        a: &[f64],
        b: &[f64],
        start: Vec<f64>,
        is_small: impl Fn(f64, f64) -> bool,
    ) -> KktSolution {
        let diagonal = self.system.diagonal();
        let residual = |d: &[f64]| {
            let mut residual = a.to_vec();
            if d.iter().any(|&d| d != 0.0) {
                let image = self.operators.normal_times(d);
                for (j, residual) in residual.iter_mut().enumerate() {
                    *residual -= image[j] + diagonal[j] * d[j];
                }
                if let Some(image) = self.operators.curvature_times(d) {
                    add_multiple(&mut residual, -1.0, &image);
                }
            }
            residual
        };
        self.refine(residual, b, 1.0 / PENALTY, start, is_small)
    }

    /// The same for nearby equations, which this factor preconditions: residual(d) + Aᵀy = 0 and
    /// A·d + softness·y = b.
    pub fn refine(
        &self,
        residual: impl Fn(&[f64]) -> Vec<f64>,
        b: &[f64],
        softness: f64,
        start: Vec<f64>,
        is_small: impl Fn(f64, f64) -> bool,
    ) -> KktSolution {
        let Operators { problem, rows, .. } = self.operators;
        problem.ledger.work.borrow_mut().solves += 1;
        let mut solution = KktSolution {
            d: start,
            y: vec![0.0; b.len()],
        };
        let (mut second, mut last) = (vec![0.0; b.len()], f64::INFINITY);
        for round in 0..MOST_ROUNDS {
            let KktSolution { d, y } = &mut solution;
            let mut first = residual(d);
            rows.add_transposed(&mut first, 1.0, y);
            for &row in self.system.active_rows() {
                second[row] = b[row] - rows.row_times(row, d) - softness * y[row];
            }
            let correction = self.solve_roughly(first, &second);
            add_multiple(d, 1.0, &correction.d);
            add_multiple(y, 1.0, &correction.y);
            let size = norm(&correction.d);
            let gains = size < 0.5 * last;
            if (round >= 1 && is_small(size, norm(d))) || (round >= 2 && !gains) {
                break;
            }
            last = size;
        }
        solution
    }
}
