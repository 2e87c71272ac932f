//! S = Σ rᵢ∇²rᵢ − Σ yᵢ∇²cᵢ, the part of the Lagrangian's Hessian that Gauss-Newton leaves out.
//! It is only ever multiplied, never factored.

use crate::Problem;
use crate::kkt::Operators;
use crate::linearise::{Pass, Point};
use crate::problem::vector::{add_multiple, add_symmetric, all_finite, combine, dot, norm};

/// A symmetric rank-one update whose denominator is relatively smaller is skipped (Nocedal and
/// Wright, section 6.2; wider than theirs because differenced Jacobians are noisy).
const SECANT_ANGLE: f64 = 1e-4;

/// An accepted step and the change in the gradient that JᵀJ does not explain, both unscaled.
#[derive(Clone, Debug)]
pub(crate) struct SecantPair {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
}

/// S in scaled variables.
pub(crate) struct SecondOrder<'a> {
    /// The pass that holds Σ rᵢ∇²rᵢ, unscaled.
    residuals: Option<&'a Pass>,
    /// −Σ yᵢ∇²cᵢ.
    constraints: crate::Curvature,
    /// The terms u·uᵀ/denominator of a quasi-Newton estimate.
    rank_ones: Vec<(Vec<f64>, f64)>,
    pub diagonal: Vec<f64>,
}

impl<'a> SecondOrder<'a> {
    /// S with the constraints' second derivatives times `weights`, or estimated from `secants` if
    /// the problem has none. `None` if S is empty or not finite.
    pub fn new(
        problem: &Problem<'_>,
        point: &'a Point,
        scales: &[f64],
        weights: &[f64],
        secants: &[SecantPair],
    ) -> Option<Self> {
        let mut second = Self {
            residuals: None,
            constraints: Vec::new(),
            rank_ones: Vec::new(),
            diagonal: vec![0.0; scales.len()],
        };
        if let Some(diagonal) = problem.curvature_diagonal(&point.fit) {
            second.residuals = Some(&point.fit);
            second.diagonal = combine(&diagonal, scales, |entry, scale| entry / scale / scale);
        }
        if problem.has_curvature && weights.iter().any(|&weight| weight != 0.0) {
            let entries = problem.constraints.curvature(&point.x, weights);
            second.add_constraints(entries.unwrap_or_default(), scales);
        }
        for pair in secants {
            second.add_secant(pair, scales);
        }
        let is_finite = second.constraints.iter().all(|entry| entry.2.is_finite());
        (is_finite && !second.is_empty() && all_finite(&second.diagonal)).then_some(second)
    }

    fn add_constraints(&mut self, entries: crate::Curvature, scales: &[f64]) {
        self.constraints = entries;
        for (i, j, value) in &mut self.constraints {
            *value /= scales[*i as usize] * scales[*j as usize];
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
        let problem = operators.problem;
        let mut image = match self.residuals {
            Some(fit) => operators.scaled_product(d, |x| problem.curvature_times(fit, x)),
            None => vec![0.0; d.len()],
        };
        add_symmetric(&mut image, &self.constraints, d);
        self.add_rank_ones(&mut image, 1.0, d);
        image
    }
}
