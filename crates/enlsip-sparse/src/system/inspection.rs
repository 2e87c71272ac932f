//! What the factor shows of the system: pivots, variances and rank.

use super::{Operators, ROOT_PENALTY, System};
use crate::vector::{add_multiple, combine};

impl System<'_> {
    /// The diagonal of R, by parameter.
    pub fn pivots(&self) -> Vec<f64> {
        let Operators {
            problem, scales, ..
        } = self.operators;
        let pivots = problem
            .site
            .analysis
            .tree
            .by_parameter(&problem.site.diagonal(&self.factor.r));
        combine(&pivots, scales, |pivot, scale| pivot / scale)
    }

    /// The diagonal of (B + ρAᵀA)⁻¹.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let Operators {
            problem, scales, ..
        } = self.operators;
        let mut diagonal = problem.site.inverse_diagonal(&self.factor.r);
        add_multiple(
            &mut diagonal,
            -1.0,
            &self
                .factor
                .complement
                .inverse_correction(&problem.site, &self.factor.r),
        );
        combine(
            &problem.site.analysis.tree.by_parameter(&diagonal),
            scales,
            |z, scale| z * scale * scale,
        )
    }

    /// The rank of the active rows over the free variables, as a number near a whole one.
    ///
    /// Without pivoting no single pivot shows it. But rotating the rows in again doubles ρ, and so
    /// doubles the determinant of B + ρAᵀA once for each independent row.
    pub fn into_rank_of_rows(mut self) -> f64 {
        let pivots = |system: &Self| {
            let mut pivots = system.operators.problem.site.diagonal(&system.factor.r);
            pivots.extend(system.factor.complement.pivots());
            pivots
        };
        let before = pivots(&self);
        self.extend(&[], &self.rows().collect::<Vec<_>>());
        let after = pivots(&self);
        // A long row's pivot is in units of 1/√ρ, and its copy adds one.
        let added = after[before.len()..]
            .iter()
            .map(|pivot| pivot * ROOT_PENALTY);
        let grown = before
            .iter()
            .zip(&after)
            .filter(|(old, _)| **old != 0.0)
            .map(|(old, new)| new / old);
        let growths: Vec<f64> = grown.chain(added).collect();
        let logarithm = |some: &[f64]| some.iter().product::<f64>().abs().log2();
        2.0 * growths.chunks(16).map(logarithm).sum::<f64>()
    }
}
