//! S = Σ rᵢ∇²rᵢ − Σ yᵢ∇²cᵢ, the part of the Lagrangian's Hessian that Gauss-Newton leaves out.

use std::borrow::Cow;

use crate::Problem;
use crate::kkt::Operators;
use crate::linearise::{Point, Symmetric};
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
#[derive(Clone)]
pub(crate) struct SecondOrder<'a> {
    /// Σ rᵢ∇²rᵢ, unscaled. A compact matrix holds the constraints' part too.
    matrix: Option<Cow<'a, Symmetric>>,
    /// −Σ yᵢ∇²cᵢ, unless it is in the matrix.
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
        let of_residuals = point.fit.curvature.as_ref().filter(|_| point.fit.is_curved);
        let (mut matrix, mut entries) = (of_residuals.map(Cow::Borrowed), Vec::new());
        let has_constraints = problem.has_curvature && weights.iter().any(|&it| it != 0.0);
        if has_constraints && point.fit.is_compact() {
            let layout = problem.augmented();
            let mut values = match of_residuals {
                Some(Symmetric::Compact(values)) => values.clone(),
                _ => vec![0.0; layout.compact_length()],
            };
            if layout.add_curvature(problem.constraints, &point.x, weights, &mut values) {
                matrix = Some(Cow::Owned(Symmetric::Compact(values)));
            }
        } else if has_constraints {
            entries = (problem.constraints.curvature(&point.x, weights)).unwrap_or_default();
        }
        let diagonal = match &matrix {
            Some(it) => combine(&problem.diagonal_of(it), scales, |entry, scale| {
                entry / scale / scale
            }),
            None => vec![0.0; scales.len()],
        };
        let mut second = Self {
            matrix,
            constraints: Vec::new(),
            rank_ones: Vec::new(),
            diagonal,
        };
        second.add_constraints(entries, scales);
        for pair in secants {
            second.add_secant(pair, scales);
        }
        let is_finite = second.constraints.iter().all(|entry| entry.2.is_finite())
            && second.compact().is_none_or(all_finite);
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
        self.matrix.is_none() && self.constraints.is_empty() && self.rank_ones.is_empty()
    }

    /// This `share` of S.
    pub fn scaled(mut self, share: f64) -> Self {
        if share != 1.0 {
            self.matrix
                .iter_mut()
                .for_each(|matrix| matrix.to_mut().scale(share));
            self.constraints
                .iter_mut()
                .for_each(|entry| entry.2 *= share);
            self.rank_ones.iter_mut().for_each(|term| term.1 /= share);
            self.diagonal.iter_mut().for_each(|entry| *entry *= share);
        }
        self
    }

    /// All of S as a compact matrix, if it has that form and so can be factorised.
    pub fn compact(&self) -> Option<&[f64]> {
        match self.matrix.as_deref()? {
            Symmetric::Compact(values) => Some(values),
            Symmetric::Panels(_) => None,
        }
    }

    /// S·d.
    pub fn times(&self, operators: &Operators<'_>, d: &[f64]) -> Vec<f64> {
        let problem = operators.problem;
        let mut image = match &self.matrix {
            Some(matrix) => operators.scaled_product(d, |x| problem.symmetric_times(matrix, x)),
            None => vec![0.0; d.len()],
        };
        add_symmetric(&mut image, &self.constraints, d);
        self.add_rank_ones(&mut image, 1.0, d);
        image
    }
}
