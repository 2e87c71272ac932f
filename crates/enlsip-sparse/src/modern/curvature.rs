//! S = Σ rᵢ∇²rᵢ − Σ yᵢ∇²cᵢ, the part of the Lagrangian's Hessian that Gauss-Newton leaves out.
//! It is only ever multiplied, never factored.

use super::state::{Curvature, SecantPair, State};
use crate::Problem;
use crate::factor::Panels;
use crate::problem::Point;
use crate::system::{Operators, PENALTY};
use crate::vector::{add_multiple, add_symmetric, all_finite, combine, dot, norm};

/// Secant pairs that are kept where second derivatives are not available.
const SECANT_MEMORY: usize = 8;
/// A symmetric rank-one update whose denominator is relatively smaller is skipped (Nocedal and
/// Wright, section 6.2; wider than theirs because differenced Jacobians are noisy).
const SECANT_ANGLE: f64 = 1e-4;

/// S in scaled variables.
pub(super) struct SecondOrder<'a> {
    /// Σ rᵢ∇²rᵢ, unscaled.
    residuals: Option<&'a Panels>,
    /// −Σ yᵢ∇²cᵢ.
    constraints: crate::Curvature,
    /// Terms u·uᵀ/denominator.
    rank_ones: Vec<(Vec<f64>, f64)>,
    pub diagonal: Vec<f64>,
}

impl<'a> SecondOrder<'a> {
    /// S as the state asks for it; `None` if it asks for none, or if S is empty or not finite.
    pub fn new(problem: &Problem<'_>, state: &State, point: &'a Point) -> Option<Self> {
        if state.curvature == Curvature::Off {
            return None;
        }
        let scales = &state.scales.variables;
        let mut second = Self {
            residuals: point.fit.curvature.as_ref().filter(|_| point.fit.is_curved),
            constraints: Vec::new(),
            rank_ones: Vec::new(),
            diagonal: vec![0.0; scales.len()],
        };
        if let Some(residuals) = second.residuals {
            let halves = problem
                .site
                .analysis
                .tree
                .by_parameter(&problem.site.diagonal(residuals));
            second.diagonal = combine(&halves, scales, |half, scale| 2.0 * half / scale / scale);
        }
        if problem.has_curvature {
            second.add_constraints(problem, state, point);
        }
        state
            .secants
            .iter()
            .for_each(|pair| second.add_secant(pair, scales));
        let is_finite = second.constraints.iter().all(|entry| entry.2.is_finite());
        (is_finite && !second.is_empty() && all_finite(&second.diagonal)).then_some(second)
    }

    fn add_constraints(&mut self, problem: &Problem<'_>, state: &State, point: &Point) {
        let weights: Vec<f64> = match state.curvature {
            Curvature::Restoring => {
                let violations = problem.violations(point.constraints.iter().copied());
                violations
                    .zip(&state.scales.rows)
                    .map(|(c, w)| PENALTY * c * w * w)
                    .collect()
            }
            _ => state.multipliers.iter().map(|y| -y).collect(),
        };
        if weights.iter().any(|&weight| weight != 0.0) {
            self.constraints = problem
                .constraints
                .curvature(&point.x, &weights)
                .unwrap_or_default();
        }
        for (i, j, value) in &mut self.constraints {
            *value /= state.scales.variables[*i as usize] * state.scales.variables[*j as usize];
            if i == j {
                self.diagonal[*i as usize] += *value;
            }
        }
    }

    fn add_secant(&mut self, pair: &SecantPair, scales: &[f64]) {
        let step = combine(&pair.step, scales, |step, scale| step * scale);
        let mut update = combine(&pair.change, scales, |change, scale| change / scale);
        self.add_rank_ones(&mut update, -1.0, &step);
        let denominator = dot(&update, &step);
        if denominator.abs() > SECANT_ANGLE * norm(&update) * norm(&step) {
            self.diagonal
                .iter_mut()
                .zip(&update)
                .for_each(|(sum, u)| *sum += u * u / denominator);
            self.rank_ones.push((update, denominator));
        }
    }

    fn add_rank_ones(&self, image: &mut [f64], multiple: f64, d: &[f64]) {
        for (update, denominator) in &self.rank_ones {
            add_multiple(image, multiple * dot(update, d) / denominator, update);
        }
    }

    /// Whether S has no entry at all, as in a linear problem.
    fn is_empty(&self) -> bool {
        self.residuals.is_none() && self.constraints.is_empty() && self.rank_ones.is_empty()
    }

    /// S·d.
    pub fn times(&self, operators: &Operators<'_>, d: &[f64]) -> Vec<f64> {
        let site = &operators.problem.site;
        let mut image = match self.residuals {
            Some(matrix) => operators.scaled_product(d, |x| site.multiply_symmetric(matrix, x)),
            None => vec![0.0; d.len()],
        };
        add_symmetric(&mut image, &self.constraints, d);
        self.add_rank_ones(&mut image, 1.0, d);
        image
    }
}

/// Records the step from `old` to `new`, whose unscaled multipliers were `y`.
pub(super) fn remember_secant(
    problem: &Problem<'_>,
    state: &mut State,
    [old, new]: [&Point; 2],
    y: &[f64],
    restoring: bool,
) {
    let step = combine(&new.x, &old.x, |new, old| new - old);
    let mut change = vec![0.0; step.len()];
    if !restoring {
        let tree = &problem.site.analysis.tree;
        change = combine(&new.fit.gradient, &old.fit.gradient, |new, old| new - old);
        for point in [old, new] {
            let image = problem
                .site
                .multiply_normal(&point.fit.normal, &tree.by_column(&step));
            add_multiple(&mut change, -0.5, &tree.by_parameter(&image));
        }
    }
    new.jacobian.add_transposed(&mut change, -1.0, y);
    old.jacobian.add_transposed(&mut change, 1.0, y);
    // The two kinds of step have multipliers fourteen orders apart.
    if restoring != state.restoring {
        state.secants.clear();
    }
    if state.secants.len() == SECANT_MEMORY {
        state.secants.remove(0);
    }
    state.secants.push(SecantPair { step, change });
}
