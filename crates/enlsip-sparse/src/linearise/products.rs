//! Products with the matrices of a pass. Vectors here are unscaled and by parameter, so that later
//! layers need not know how the matrices are stored.

use super::pass::Pass;
use super::problem::Problem;
use crate::numeric::Normal;

impl Problem<'_> {
    fn by_column(&self, x: &[f64], product: impl FnOnce(&[f64]) -> Vec<f64>) -> Vec<f64> {
        let tree = &self.partition.analysis.tree;
        tree.by_parameter(&product(&tree.by_column(x)))
    }

    /// JᵀJ·x.
    pub(crate) fn normal_times(&self, normal: &Normal, x: &[f64]) -> Vec<f64> {
        self.by_column(x, |x| self.partition.multiply_normal(normal, x))
    }

    /// The same with every stored entry replaced by its magnitude, which bounds rounding errors.
    pub(crate) fn normal_magnitudes_times(&self, fit: &Pass, x: &[f64]) -> Vec<f64> {
        self.by_column(x, |x| self.partition.multiply_magnitudes(&fit.normal, x))
    }

    /// (Σ r·∇²r)·x, which is zero if the pass took no second derivatives.
    pub(crate) fn curvature_times(&self, fit: &Pass, x: &[f64]) -> Vec<f64> {
        match &fit.curvature {
            Some(matrix) => self.by_column(x, |x| self.partition.multiply_symmetric(matrix, x)),
            None => vec![0.0; x.len()],
        }
    }

    /// The diagonal of Σ r·∇²r, if the pass took second derivatives and there are any.
    pub(crate) fn curvature_diagonal(&self, fit: &Pass) -> Option<Vec<f64>> {
        let matrix = fit.curvature.as_ref().filter(|_| fit.is_curved)?;
        let tree = &self.partition.analysis.tree;
        let halves = tree.by_parameter(&self.partition.diagonal(matrix));
        Some(halves.iter().map(|half| 2.0 * half).collect())
    }
}
