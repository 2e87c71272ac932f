//! A quadratic minimised exactly on the working set: ½‖p‖² for the projections, or ½‖Jp‖² for the
//! Gauss-Newton direction. Bounds in the working set are fixed variables, not rows.

use super::members::Gradients;
use crate::Problem;
use crate::kkt::{Effort, NegativeCurvature, conjugate_gradients};
use crate::kkt::{KktSolution, KktSolver, Operators, TriangularSystem};
use crate::linearise::Point;
use crate::numeric::Normal;
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{add_multiple, combine};

/// Keeps the factor of J regular, for columns of unit norm, so that a singular J shows as a huge
/// inverse. Refinement takes it out of the solutions again.
const FLOOR: f64 = 1e-22;
/// Refinement ends at this relative correction, as the one after it would be rounding.
const REFINED: f64 = 1e-13;
/// Newton's direction is wanted to eleven digits.
const NEWTON_EFFORT: Effort = Effort {
    tolerance: 1e-22,
    steps: 500,
    skips_refinement: false,
};

/// The linearisation and the working set that a [`Constrained`] stands for.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub problem: &'a Problem<'a>,
    pub point: &'a Point,
    pub gradients: Gradients<'a>,
    /// Constraint numbers; no two of them bound the same parameter.
    pub members: &'a [usize],
}

/// A step with one multiplier for each member, both unscaled.
pub(super) struct Solved {
    pub step: Vec<f64>,
    pub multipliers: Vec<f64>,
}

pub(super) struct Constrained {
    /// The matrix is I, and not JᵀJ.
    projects: bool,
    scales: Vec<f64>,
    weights: Vec<f64>,
    rows: Jacobian,
    /// The factor with only the equalities active, from which every working set starts.
    base: TriangularSystem,
    factor: TriangularSystem,
}

impl Constrained {
    /// For the matrix I.
    pub fn projection(context: Context<'_>) -> Self {
        Self::new(context, true, vec![1.0; context.point.x.len()])
    }

    /// For the matrix JᵀJ.
    pub fn least_squares(context: Context<'_>) -> Self {
        let general = context
            .members
            .iter()
            .copied()
            .filter(|&i| i < context.point.jacobian.rows());
        Self::new(
            context,
            false,
            context.point.unit_scales(&general.collect::<Vec<_>>()),
        )
    }

    fn new(context: Context<'_>, projects: bool, scales: Vec<f64>) -> Self {
        let weights = context.point.jacobian.unit_weights(&scales, |_| false);
        let (rows, count) = (
            context.point.jacobian.scaled(&weights, &scales),
            scales.len(),
        );
        let mut new = Self {
            projects,
            scales,
            weights,
            rows,
            base: TriangularSystem::default(),
            factor: TriangularSystem::default(),
        };
        let equalities: Vec<usize> = context
            .members
            .iter()
            .copied()
            .filter(|&i| is_equality(context, i))
            .collect();
        let diagonal = vec![if projects { 1.0 } else { FLOOR }; count];
        new.system(context)
            .rebuild(diagonal, &vec![false; count], &equalities);
        if equalities.len() < context.members.len() {
            new.base = new.factor.clone();
            new.rotate_in_inequalities(context);
        }
        new
    }

    /// Follows the loss of inequalities from the working set, by Givens rotations alone.
    ///
    /// A row that outweighs J by 10⁷ cannot be rotated out again without losing J's digits. So the
    /// rotations start from the saved triangle of J and the equalities, and bring in the rest.
    pub fn update(&mut self, context: Context<'_>) {
        self.factor.clone_from(&self.base);
        self.rotate_in_inequalities(context);
    }

    fn rotate_in_inequalities(&mut self, context: Context<'_>) {
        let (mut variables, mut rows) = (Vec::new(), Vec::new());
        for &member in context
            .members
            .iter()
            .filter(|&&i| !is_equality(context, i))
        {
            match context.gradients.bound(member) {
                Some((j, _)) => variables.push(j),
                None => rows.push(member),
            }
        }
        self.system(context).extend(&variables, &rows);
    }

    fn system<'s>(&'s mut self, context: Context<'s>) -> KktSolver<'s> {
        let normal = if self.projects {
            &Normal::Zero
        } else {
            &context.point.fit.normal
        };
        let operators = Operators::new(context.problem, normal, &self.scales, &self.rows);
        KktSolver::new(operators, &mut self.factor)
    }

    /// Solves gradient(p) = Aᵀλ and Ap = `targets`. `gradient` is that of the quadratic, so the
    /// matrix times p plus any constant; `targets` has an entry for each member.
    pub fn solve(
        &mut self,
        context: Context<'_>,
        gradient: impl Fn(&[f64]) -> Vec<f64>,
        targets: &[f64],
    ) -> Solved {
        let KktSolution { d, y } = self.solve_scaled(context, &gradient, targets);
        let (step, y) = (
            self.unscaled(&d),
            combine(&y, &self.weights, |y, weight| y * weight),
        );
        let has_bounds = context
            .members
            .iter()
            .any(|&i| context.gradients.bound(i).is_some());
        let mut unbalanced = if has_bounds {
            gradient(&step)
        } else {
            vec![0.0; step.len()]
        };
        context
            .point
            .jacobian
            .add_transposed(&mut unbalanced, -1.0, &y);
        let multiplier = |&i: &usize| {
            context
                .gradients
                .bound(i)
                .map_or_else(|| y[i], |(j, sign)| sign * unbalanced[j])
        };
        Solved {
            multipliers: context.members.iter().map(multiplier).collect(),
            step,
        }
    }

    /// The same with the matrix JᵀJ + Γ, given the product `curvature` with Γ. `Ok(None)` means
    /// that the iteration did not settle, and `Err` that the matrix is not positive definite on
    /// the working set.
    pub fn solve_curved(
        &mut self,
        context: Context<'_>,
        gradient: impl Fn(&[f64]) -> Vec<f64>,
        curvature: impl Fn(&[f64]) -> Vec<f64>,
        targets: &[f64],
    ) -> Result<Option<Vec<f64>>, NegativeCurvature> {
        let mut answer = self.solve_scaled(context, &gradient, targets);
        let scales = self.scales.clone();
        let divided = |values: &[f64]| combine(values, &scales, |value, scale| value / scale);
        let unfactored = |d: &[f64]| divided(&curvature(&divided(d)));
        let system = self.system(context);
        let image = system.operators.normal_times(&answer.d);
        let settled = conjugate_gradients(&system, unfactored, &mut answer, &image, NEWTON_EFFORT)?;
        Ok(settled.then(|| divided(&answer.d)))
    }

    fn solve_scaled(
        &mut self,
        context: Context<'_>,
        gradient: &impl Fn(&[f64]) -> Vec<f64>,
        targets: &[f64],
    ) -> KktSolution {
        let (mut start, mut b) = (vec![0.0; self.scales.len()], vec![0.0; self.weights.len()]);
        for (&member, target) in context.members.iter().zip(targets) {
            match context.gradients.bound(member) {
                Some((j, sign)) => start[j] = sign * target * self.scales[j],
                None => b[member] = target * self.weights[member],
            }
        }
        let system = self.system(context);
        let scales = system.operators.scales;
        let lacking = |d: &[f64]| {
            let step = combine(d, scales, |d, scale| d / scale);
            combine(&gradient(&step), scales, |gradient, scale| {
                -gradient / scale
            })
        };
        system.refine(lacking, &b, 0.0, start, |correction, length| {
            correction <= REFINED * length
        })
    }

    fn unscaled(&self, d: &[f64]) -> Vec<f64> {
        combine(d, &self.scales, |d, scale| d / scale)
    }
}

fn is_equality(context: Context<'_>, constraint: usize) -> bool {
    constraint < context.problem.constraints.equalities()
}

impl Context<'_> {
    /// JᵀJ·p.
    pub fn normal_times(&self, step: &[f64]) -> Vec<f64> {
        let (partition, tree) = (
            &self.problem.partition(),
            &self.problem.partition().layout.tree,
        );
        tree.by_parameter(&partition.multiply_normal(&self.point.fit.normal, &tree.by_column(step)))
    }

    /// Jᵀ(r + Jp).
    pub fn linearised_gradient(&self, step: &[f64]) -> Vec<f64> {
        let (partition, tree) = (
            &self.problem.partition(),
            &self.problem.partition().layout.tree,
        );
        match &self.point.fit.normal {
            Normal::Triangle(triangle) => {
                tree.by_parameter(&partition.linearised_gradient(triangle, &tree.by_column(step)))
            }
            _ => {
                let mut gradient = self.normal_times(step);
                add_multiple(&mut gradient, 1.0, &self.point.fit.gradient);
                gradient
            }
        }
    }
}
