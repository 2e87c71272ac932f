//! A loaded problem as the dense reference solver takes it.

use enlsip_dense::Matrix;

use crate::Problem;

/// Fills dense vectors and matrices from the blocks. On several ranks each gets every row, and
/// takes the same steps.
pub struct Densified<'a> {
    problem: &'a Problem<'a>,
    /// Leave the residuals' Jacobian to the reference's own differences.
    pub differences_residuals: bool,
    /// Likewise the constraints'.
    pub differences_constraints: bool,
    /// If not 0, a seed from which every value is disturbed in its last place. That shows how much
    /// of the reference's path is rounding.
    pub disturbance: u64,
}

impl<'a> Densified<'a> {
    /// With exact Jacobians and no disturbance.
    pub fn new(problem: &'a Problem<'a>) -> Self {
        Self {
            problem,
            differences_residuals: false,
            differences_constraints: false,
            disturbance: 0,
        }
    }

    /// Multiplies each value by 1 + k·ε, with k from −2 to 2 chosen by its own bits, so that the
    /// disturbed function is still a function.
    fn disturb(&self, values: &mut [f64]) {
        const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
        if self.disturbance != 0 {
            for (position, value) in (0u64..).zip(values) {
                let key = self.disturbance.wrapping_mul(GOLDEN).wrapping_add(position);
                let hash = (value.to_bits().rotate_left(20) ^ key).wrapping_mul(GOLDEN);
                *value *= 1.0 + ((hash >> 32) % 5) as f64 * f64::EPSILON - 2.0 * f64::EPSILON;
            }
        }
    }

    fn disturb_matrix(&self, matrix: &mut Matrix) {
        (0..matrix.column_count()).for_each(|column| self.disturb(matrix.column_mut(column)));
    }
}

impl enlsip_dense::Problem for Densified<'_> {
    fn residual_count(&self) -> usize {
        self.problem.rows() as usize
    }

    fn equality_count(&self) -> usize {
        self.problem.constraints.equalities()
    }

    fn inequality_count(&self) -> usize {
        self.problem.constraint_count() - self.equality_count()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) {
        self.problem.gather_rows(x, residuals, None);
        self.disturb(residuals);
    }

    fn constraints(&mut self, x: &[f64], constraints: &mut [f64]) {
        self.problem.constraints.evaluate(x, constraints, None);
        self.disturb(constraints);
    }

    fn residual_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        if !self.differences_residuals {
            self.problem
                .gather_rows(x, &mut vec![0.0; jacobian.row_count()], Some(jacobian));
            self.disturb_matrix(jacobian);
        }
        !self.differences_residuals
    }

    fn constraint_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        if !self.differences_constraints {
            let (_, sparse) = self.problem.linearise_constraints(x);
            for row in 0..sparse.rows() {
                sparse
                    .row(row)
                    .for_each(|(j, value)| jacobian[(row, j)] = value);
            }
            self.disturb_matrix(jacobian);
        }
        !self.differences_constraints
    }
}
