//! Conjugate gradients for B + S on a working set, with the factored system of B as preconditioner.

use super::solver::KktSolver;
use super::system::KktSolution;
use crate::problem::vector::{add_multiple, combine, dot};

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The reduction that may be left, as a share of dᵀBd.
    pub tolerance: f64,
    pub steps: usize,
    /// Whether iterative refinement is skipped. The multipliers are then to be found anew.
    pub skips_refinement: bool,
}

/// A direction p along which pᵀ(B + S)p = curvature·‖p‖² ≤ 0.
pub(crate) struct NegativeCurvature {
    pub direction: Vec<f64>,
    pub curvature: f64,
}

/// Carries the `solution` for B on to that for B + S, given the product `unfactored` with S and the
/// `image` JᵀJ·d. Returns whether the tolerance was met, unless it meets a [`NegativeCurvature`].
///
/// Each preconditioned residual z comes with multipliers such that Bz − Aᵀy is the residual. So the
/// same combination of residuals gives B times a direction, without a product.
pub(crate) fn conjugate_gradients(
    solver: &KktSolver<'_>,
    unfactored: impl Fn(&[f64]) -> Vec<f64>,
    solution: &mut KktSolution,
    image: &[f64],
    effort: Effort,
) -> Result<bool, NegativeCurvature> {
    let (zeros, none) = (vec![0.0; solution.d.len()], vec![0.0; solution.y.len()]);
    let weighted = combine(solver.system.diagonal(), &solution.d, |b, d| b * d);
    let enough = effort.tolerance * (dot(image, &solution.d) + dot(&weighted, &solution.d));
    let mut residual = unfactored(&solution.d);
    residual.iter_mut().for_each(|value| *value = -*value);
    let mut direction = KktSolution {
        d: zeros.clone(),
        y: none.clone(),
    };
    let (mut factored, mut last, mut steps) = (zeros.clone(), f64::INFINITY, 0);
    loop {
        let z = match effort.skips_refinement {
            true => solver.project(residual.clone()),
            false => solver.solve(&residual, &none, zeros.clone(), |_, _| true),
        };
        let size = dot(&residual, &z.d);
        if size <= enough || size.is_nan() || steps == effort.steps {
            return Ok(size <= enough);
        }
        let carry = |old: &mut [f64], new: &[f64]| {
            let share = size / last;
            old.iter_mut()
                .zip(new)
                .for_each(|(old, new)| *old = new + share * *old);
        };
        carry(&mut direction.d, &z.d);
        carry(&mut direction.y, &z.y);
        carry(&mut factored, &residual);
        let mut image = unfactored(&direction.d);
        add_multiple(&mut image, 1.0, &factored);
        let curvature = dot(&direction.d, &image);
        if curvature <= 0.0 {
            let curvature = curvature / dot(&direction.d, &direction.d);
            return Err(NegativeCurvature {
                direction: direction.d,
                curvature,
            });
        }
        add_multiple(&mut solution.d, size / curvature, &direction.d);
        add_multiple(&mut solution.y, size / curvature, &direction.y);
        add_multiple(&mut residual, -size / curvature, &image);
        (last, steps) = (size, steps + 1);
    }
}
