//! The inverse from LDLᵀ. Selected inversion gives that of the matrix with its raised pivots.

use super::{AugmentedSystem, Matrix};
use crate::kkt::inverse::{Inverse, Selection, mean_square, meat_rounding};
use crate::kkt::solver::KktSolver;
use crate::kkt::system::{KktSystem, Operators, PENALTY};
use crate::linearise::Pass;
use crate::numeric::Normal;
use crate::numeric::supernodal::Selected;
use crate::problem::vector::{dot, noise};
use crate::{Gradients, LANES, Lanes};

/// With this many random samples, an error is all but never underestimated a hundredfold.
const SAMPLES: usize = 4;
/// Refinement ends with a correction of this relative size.
const REFINED: f64 = 1e-7;
/// A regularisation of no more than this share of the diagonal is slight.
const SLIGHT: f64 = 1e-11;

impl Inverse for AugmentedSystem {
    fn times(&mut self, at: Operators<'_>, block: &[Lanes]) -> Vec<Lanes> {
        self.restore(at);
        let is_exact = self.active.is_empty() && at.problem.augmented().wide.is_empty();
        let (solver, zeros) = (KktSolver::new(at, self), vec![0.0; at.rows.rows()]);
        let mut images = vec![Lanes::ZERO; block.len()];
        for lane in (0..LANES).filter(|&lane| block.iter().any(|it| it.0[lane] != 0.0)) {
            let a = Vec::from_iter(
                block
                    .iter()
                    .zip(at.scales)
                    .map(|(it, scale)| it.0[lane] / scale),
            );
            let found = match is_exact {
                true => solver.project(a),
                false => {
                    let is_small = |correction, length| correction <= REFINED * length;
                    solver.solve(&a, &zeros, vec![0.0; a.len()], is_small)
                }
            };
            for ((image, d), scale) in images.iter_mut().zip(found.d).zip(at.scales) {
                image.0[lane] = d / scale;
            }
        }
        images
    }

    fn select(&mut self, at: Operators<'_>, gradients: &Gradients) -> Selection {
        self.restore(at);
        let errors = self.pivot_errors(at);
        self.matrix = Matrix::default();
        let inverse = self.factor.invert(&at.problem.augmented().tree);
        selection(inverse, errors, &self.fixed, gradients)
    }

    fn select_sandwich(
        &mut self,
        at: Operators<'_>,
        meat: &Pass,
        gradients: &Gradients,
    ) -> Selection {
        let (Normal::Compact(bread), Normal::Compact(compact)) = (at.normal, &meat.normal) else {
            unreachable!("only compact passes are factorised as LDLᵀ");
        };
        let samples = self.times(at, &meat_rounding(meat));
        let (layout, n) = (at.problem.augmented(), at.scales.len());
        let pattern = &layout.lower;
        let (mut diagonal, mut lower) = (
            compact[..n].to_vec(),
            compact[n..][..pattern.starts()[n]].to_vec(),
        );
        // A wide row's weight w stands in the matrix as −1/w on the diagonal.
        diagonal.extend(layout.wide.clone().map(|row| {
            let [meat, bread] = [compact, bread].map(|it| &it[n..][pattern.range(row)]);
            Some(dot(meat, meat) / dot(bread, bread))
                .filter(|it| it.is_finite())
                .unwrap_or(0.0)
        }));
        diagonal.resize(pattern.len(), 0.0);
        lower.resize(pattern.columns().len(), 0.0);
        let (tree, values) = (
            &layout.tree,
            &self.factor.sandwich(&layout.tree, &diagonal, &lower),
        );
        let errors = samples.iter().map(|it| mean_square(&it.0)).collect();
        selection(Selected { tree, values }, errors, &self.fixed, gradients)
    }

    fn size(&self, at: Operators<'_>) -> usize {
        // The vectors of a block are solved one by one, and refined.
        LANES * at.problem.augmented().tree.values()
    }
}

/// What a `matrix` holds, with the error of one rounding added to its other `errors`.
fn selection(
    matrix: Selected<'_>,
    mut errors: Vec<f64>,
    fixed: &[bool],
    gradients: &Gradients,
) -> Selection {
    let mut diagonal = matrix.diagonal();
    diagonal.truncate(fixed.len());
    for ((value, error), &is_fixed) in diagonal.iter_mut().zip(&mut errors).zip(fixed) {
        *value = if is_fixed { 0.0 } else { *value };
        *error += f64::EPSILON * value.abs();
    }
    Selection {
        diagonal,
        errors,
        forms: matrix.quadratic_forms(gradients),
    }
}

impl AugmentedSystem {
    /// Takes the factor at hand for that of JᵀJ without the `fixed` variables, with no row active, if
    /// only a slight regularisation sets the two apart. Returns whether it does. A linear problem's
    /// last factor does, and often that of a last Gauss-Newton step.
    pub fn adopt(&mut self, at: Operators<'_>, diagonal: Vec<f64>, fixed: &[bool]) -> bool {
        let is_plain = self.active.is_empty() && !self.matrix.has_curvature && self.fixed == fixed;
        self.factorise(at, diagonal, fixed);
        is_plain && !self.matrix.diagonal.is_empty() && {
            let wanted = self.assemble(at.problem.augmented(), at);
            let mut diagonals = wanted.diagonal.iter().zip(&self.matrix.diagonal);
            diagonals.all(|(a, b)| (a - b).abs() <= SLIGHT * a.abs())
                && wanted.lower == self.matrix.lower
        }
    }

    /// Factorises again if an inversion has used up the factor.
    fn restore(&mut self, at: Operators<'_>) {
        if self.matrix.diagonal.is_empty() {
            self.activate(at, &[], &[], &|_| 0.0);
        }
    }

    /// An estimate of what the raised pivots and the finite ρ add to the diagonal of the inverse.
    /// Raising pivot i by δ adds δ·(F⁻¹)ⱼᵢ² to element j, so a solve with random multiples of √δ gives
    /// the sum over all i as its expected square.
    fn pivot_errors(&self, at: Operators<'_>) -> Vec<f64> {
        let (layout, least) = (at.problem.augmented(), &self.matrix.least_pivots);
        let mut raised = self.factor.pivots(&layout.tree);
        (raised.iter_mut().zip(least))
            .for_each(|(it, least)| *it = f64::from(*it == *least) * least.abs());
        (self.active.iter())
            .for_each(|row| raised[layout.constraints().start + row] += 1.0 / PENALTY);
        let mut errors = vec![0.0; at.scales.len()];
        for sample in (0..SAMPLES).filter(|_| raised.iter().any(|&it| it > 0.0)) {
            let shift = |(i, raised): (usize, &f64)| raised.sqrt() * noise(i * SAMPLES + sample);
            let mut vector: Vec<f64> = raised.iter().enumerate().map(shift).collect();
            self.factor.solve(&layout.tree, &mut vector);
            (errors.iter_mut().zip(vector)).for_each(|(sum, it)| *sum += it * it / SAMPLES as f64);
        }
        errors
    }
}
