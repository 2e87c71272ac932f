//! Γ = Σ rᵢ∇²rᵢ − Σ λᵢ∇²cᵢ for Newton's direction.

use enlsip_dense::Matrix;

use crate::linearise::Point;
use crate::linearise::Reduction;
use crate::linearise::Symmetric;
use crate::problem::vector::{add_multiple, add_symmetric, combine, largest};
use crate::{Curvature, Order, Problem};

/// ε^¼: a central difference of gradients that may themselves be differences.
const RELATIVE_STEP: f64 = 1e-4;

pub(super) enum Hessian {
    /// From the formulas' second derivatives.
    Exact {
        residuals: Symmetric,
        constraints: Curvature,
    },
    /// By differences of the Lagrangian's gradient, which has these multipliers.
    Differenced(Vec<f64>),
}

impl Hessian {
    /// `multipliers` has one entry for each general constraint.
    pub fn new(problem: &Problem<'_>, x: &[f64], multipliers: Vec<f64>) -> Self {
        let weights: Vec<f64> = multipliers.iter().map(|multiplier| -multiplier).collect();
        if problem.has_curvature
            && let Some(constraints) = problem.constraints.curvature(x, &weights)
            && let Some(residuals) = problem
                .linearise(x.to_vec(), Reduction::Products, Order::Curvature)
                .fit
                .curvature
        {
            return Self::Exact {
                residuals,
                constraints,
            };
        }
        Self::Differenced(multipliers)
    }

    /// Γ·p.
    pub fn times(&self, problem: &Problem<'_>, point: &Point, step: &[f64]) -> Vec<f64> {
        match self {
            Self::Exact {
                residuals,
                constraints,
            } => {
                let mut image = problem.symmetric_times(residuals, step);
                add_symmetric(&mut image, constraints, step);
                image
            }
            Self::Differenced(multipliers) => {
                let size = largest(
                    step.iter()
                        .zip(&point.x)
                        .map(|(p, x)| p.abs() / x.abs().max(1.0)),
                );
                let length = RELATIVE_STEP / size.max(f64::MIN_POSITIVE);
                let mut image = problem.normal_times(&point.fit.normal, step);
                image.iter_mut().for_each(|value| *value = -*value);
                for length in [length, -length] {
                    let x = combine(&point.x, step, |x, p| x + length * p);
                    let mut near = problem.linearise(x, Reduction::Products, Order::Jacobian);
                    near.jacobian
                        .add_transposed(&mut near.fit.gradient, -1.0, multipliers);
                    add_multiple(&mut image, 0.5 / length, &near.fit.gradient);
                }
                image
            }
        }
    }

    pub fn to_dense(&self, problem: &Problem<'_>, point: &Point) -> Matrix {
        let count = point.x.len();
        let mut matrix = Matrix::zeros(count, count);
        for j in 0..count {
            let unit: Vec<f64> = (0..count).map(|i| f64::from(i == j)).collect();
            matrix
                .column_mut(j)
                .copy_from_slice(&self.times(problem, point, &unit));
        }
        matrix
    }
}
