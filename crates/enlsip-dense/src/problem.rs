//! What the dense solver asks of a problem.

use enlsip_core::classic::backend::Occasion;
use enlsip_core::classic::{BoundRows, Exit, Sizes};

use crate::Matrix;
use crate::callbacks::{Callbacks, Function, Probe};

/// Residuals r(x), equalities c(x) = 0 and inequalities c(x) ≥ 0. Bounds are given apart.
///
/// A value that is not finite means "not computable here". The method then shortens the first
/// trial of a line search; anywhere else it ends with the status `not_computable`.
pub trait Problem {
    /// The number of residuals.
    fn residual_count(&self) -> usize;

    /// The number of equalities.
    fn equality_count(&self) -> usize {
        0
    }

    /// The number of inequalities, bounds aside.
    fn inequality_count(&self) -> usize {
        0
    }

    /// Fills in r(x).
    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]);

    /// Fills in c(x): the equalities, then the inequalities. It is not called if there are none.
    fn constraints(&mut self, x: &[f64], constraints: &mut [f64]) {
        let _ = x;
        constraints.fill(f64::NAN);
    }

    /// Sets `jacobian[(i, j)]` = ∂rᵢ/∂xⱼ in a matrix of zeros and returns `true`, or returns
    /// `false` for forward differences.
    fn residual_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        let _ = (x, jacobian);
        false
    }

    /// The same for c.
    fn constraint_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        let _ = (x, jacobian);
        false
    }
}

/// A problem whose bounds follow its constraints as further inequalities.
pub(crate) struct Bounded<'a> {
    pub problem: &'a mut dyn Problem,
    pub bounds: &'a BoundRows,
}

/// n, m, l and q, with the bounds among the l.
pub(crate) fn sizes(problem: &dyn Problem, parameters: usize, bounds: &BoundRows) -> Sizes {
    let equalities = problem.equality_count();
    let constraints = equalities
        .saturating_add(problem.inequality_count())
        .saturating_add(bounds.len());
    Sizes::new(
        parameters,
        problem.residual_count(),
        constraints,
        equalities,
    )
}

impl Bounded<'_> {
    pub fn evaluate(&mut self, function: Function, x: &[f64], values: &mut [f64]) {
        if function == Function::Residuals {
            return self.problem.residuals(x, values);
        }
        let (general, bounds) = values.split_at_mut(values.len() - self.bounds.len());
        if !general.is_empty() {
            self.problem.constraints(x, general);
        }
        self.bounds.evaluate(x, bounds);
    }

    fn constraint_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        let count = jacobian.row_count() - self.bounds.len();
        if count > 0 {
            let mut general = Matrix::zeros(count, x.len());
            if !self.problem.constraint_jacobian(x, &mut general) {
                return false;
            }
            for (column, given) in jacobian.columns.iter_mut().zip(general.columns) {
                column[..count].copy_from_slice(&given);
            }
        }
        for (row, (parameter, sign)) in self.bounds.gradients().enumerate() {
            jacobian[(count + row, parameter)] = sign;
        }
        true
    }
}

impl Callbacks for Bounded<'_> {
    fn pair(
        &mut self,
        x: &[f64],
        _: Occasion,
        residuals: &mut [f64],
        constraints: &mut [f64],
    ) -> Result<bool, Exit> {
        self.evaluate(Function::Residuals, x, residuals);
        self.evaluate(Function::Constraints, x, constraints);
        Ok(true)
    }

    fn probe(
        &mut self,
        function: Function,
        x: &[f64],
        _: Probe,
        values: &mut [f64],
    ) -> Result<(), Exit> {
        self.evaluate(function, x, values);
        Ok(())
    }

    fn jacobian(
        &mut self,
        function: Function,
        x: &[f64],
        _: &[f64],
        jacobian: &mut Matrix,
    ) -> Result<bool, Exit> {
        Ok(match function {
            Function::Residuals => self.problem.residual_jacobian(x, jacobian),
            Function::Constraints => self.constraint_jacobian(x, jacobian),
        })
    }
}
