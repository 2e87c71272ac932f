//! A point with the linearisation of the residuals and the constraints there.

use super::kinks::Subgradient;
use super::pass::Pass;
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{all_finite, combine, largest, norm, norm_of};

/// A point with the values and derivatives there, unscaled.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub fit: Pass,
    pub constraints: Vec<f64>,
    pub jacobian: Jacobian,
    /// aᵢ = Σ|∂cᵢ/∂xⱼ||xⱼ|, the size of the terms whose rounding errors a constraint carries.
    pub constraint_sizes: Vec<f64>,
    /// The same for the residuals: the norm of x times the norms of J's columns.
    pub term_size: f64,
    /// What the kinks at this point contribute to its gradient, once a subproblem has found that.
    pub subgradient: Option<Subgradient>,
    is_computable: bool,
}

impl Point {
    pub(super) fn new(x: Vec<f64>, fit: Pass, constraints: Vec<f64>, jacobian: Jacobian) -> Self {
        let mut terms = combine(&fit.norms, &x, |norm, x| (norm * x).abs());
        // Their squares may overflow where those of the residuals do not.
        let unit = largest(terms.iter().copied()).max(1.0);
        terms.iter_mut().for_each(|term| *term /= unit);
        let parts = [&constraints, &fit.gradient, &fit.norms, jacobian.values()];
        Self {
            is_computable: fit.sum_of_squares.is_finite() && parts.into_iter().all(all_finite),
            term_size: unit * norm(&terms),
            constraint_sizes: jacobian.magnitudes_times(&x),
            subgradient: None,
            x,
            fit,
            constraints,
            jacobian,
        }
    }

    /// ½‖r‖².
    pub fn objective(&self) -> f64 {
        0.5 * self.fit.sum_of_squares
    }

    /// ‖r‖.
    pub fn residual(&self) -> f64 {
        self.fit.sum_of_squares.sqrt()
    }

    /// ‖r‖ as a unit to measure by: 1 if the residuals are zero.
    pub fn residual_or_one(&self) -> f64 {
        Some(self.residual()).filter(|&it| it > 0.0).unwrap_or(1.0)
    }

    /// The norms of J's columns. A parameter that only constraints have takes its scale from its
    /// partners there: the one that makes its entry as large as theirs.
    pub fn unit_scales(&self, active: &[usize]) -> Vec<f64> {
        let mut scales = self.fit.norms.clone();
        for &row in active.iter().chain(active.iter().rev()) {
            let entries = self.jacobian.row(row);
            let length = norm_of(
                entries
                    .clone()
                    .filter(|e| scales[e.0] > 0.0)
                    .map(|(j, a)| a / scales[j]),
            );
            for (j, value) in entries {
                if scales[j] == 0.0 && length > 0.0 {
                    scales[j] = value.abs() / length;
                }
            }
        }
        let own_size = |x: f64| if x == 0.0 { 1.0 } else { 1.0 / x.abs() };
        combine(&scales, &self.x, |scale, x| {
            if scale > 0.0 { scale } else { own_size(x) }
        })
    }

    pub fn has_values(&self) -> bool {
        self.fit.sum_of_squares.is_finite() && all_finite(&self.constraints)
    }

    /// Whether values and first derivatives are all finite.
    pub fn is_computable(&self) -> bool {
        self.is_computable
    }
}
