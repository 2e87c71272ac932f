//! The KKT system as one quasi-definite matrix, factorised as LDLᵀ in a fixed order (Vanderbei 1995).
//!
//! The constraints' curvature can go into this factor, and the signs of the pivots then show whether the model
//! is convex on the working set. There is no update: each working set has its own factorisation.
//!
//! Without pivoting, a constraint that is eliminated before its variables has a pivot of almost
//! zero, as has a variable that only constraints determine. Such a pivot is raised to a small share
//! of its natural size, and iterative refinement removes the error that this makes.

mod inverse;

use super::system::{KktSolution, KktSystem, Operators, PENALTY, RotatedRhs};
use crate::numeric::Normal;
use crate::numeric::supernodal::{Entries, Ldl, Signs};
use crate::parallel::team::timed;
use crate::partition::AugmentedLayout;
use crate::problem::vector::{combine, in_pieces};

/// The least pivot of a variable in an active or a wide row, relative to its diagonal. Raising a
/// pivot perturbs the matrix by this share, and dividing by it magnifies rounding by its inverse.
const LEAST_COUPLED_PIVOT: f64 = 1e-9;
/// The least pivot of an active row, relative to the pivot that its variables alone would give it.
/// The first value serves most problems. The second suits ill-conditioned constraints, which leave
/// less room for a shift, and the third ill-conditioned residuals, which leave less for rounding.
const LEAST_ROW_PIVOTS: [f64; 3] = [3e-9, 3e-11, 3e-7];
/// The least pivot of any other variable. A smaller one is rounding error.
const LEAST_PIVOT: f64 = 1e-16;

#[derive(Default)]
pub(crate) struct AugmentedSystem {
    diagonal: Vec<f64>,
    fixed: Vec<bool>,
    active: Vec<usize>,
    /// The matrix that `factor` was made from. Its variables are unscaled.
    matrix: Matrix,
    factor: Ldl,
    is_indefinite: bool,
    /// Which of [`LEAST_ROW_PIVOTS`] is in use.
    level: usize,
}

#[derive(Default, PartialEq)]
struct Matrix {
    diagonal: Vec<f64>,
    lower: Vec<f64>,
    least_pivots: Vec<f64>,
    has_curvature: bool,
}

impl KktSystem for AugmentedSystem {
    fn factorise(&mut self, _: Operators<'_>, diagonal: Vec<f64>, fixed: &[bool]) {
        (self.diagonal, self.fixed) = (diagonal, fixed.to_vec());
        self.active.clear();
    }

    fn activate(
        &mut self,
        at: Operators<'_>,
        variables: &[usize],
        rows: &[usize],
        _: &dyn Fn(usize) -> f64,
    ) -> RotatedRhs {
        variables.iter().for_each(|&j| self.fixed[j] = true);
        self.active.extend(rows);
        timed(&at.problem.ledger.factorisations, || {
            let layout = at.problem.augmented();
            let matrix = self.assemble(layout, at);
            // A linear problem meets the same matrix again and again.
            if matrix != self.matrix {
                self.matrix = matrix;
                let Matrix {
                    diagonal,
                    lower,
                    least_pivots,
                    has_curvature,
                } = &self.matrix;
                let signs = if *has_curvature {
                    Signs::Counted
                } else {
                    Signs::Forced
                };
                let entries = Entries {
                    diagonal,
                    lower,
                    least_pivots,
                };
                self.is_indefinite = self.factor.factorise(&layout.tree, entries, signs).is_err();
            }
        });
        RotatedRhs::default()
    }

    fn solve(
        &self,
        at: Operators<'_>,
        a: Vec<f64>,
        b: &[f64],
        _: RotatedRhs,
    ) -> (KktSolution, f64) {
        let (layout, mut vector) = (at.problem.augmented(), a);
        for ((value, scale), &fixed) in vector.iter_mut().zip(at.scales).zip(&self.fixed) {
            *value = if fixed { 0.0 } else { *value * scale };
        }
        vector.resize(layout.lower.len(), 0.0);
        let first = layout.constraints().start;
        self.active
            .iter()
            .for_each(|&row| vector[first + row] = b[row]);
        self.factor.solve(&layout.tree, &mut vector);
        let y = vector[first..].iter().map(|value| 0.0 - value).collect();
        vector.truncate(layout.parameters);
        vector
            .iter_mut()
            .zip(at.scales)
            .for_each(|(d, scale)| *d *= scale);
        (KktSolution { d: vector, y }, 0.0)
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    fn active_rows(&self) -> &[usize] {
        &self.active
    }

    fn has_rough_multipliers(&self) -> bool {
        false
    }

    fn has_updates(&self) -> bool {
        false
    }

    fn is_indefinite(&self) -> bool {
        self.is_indefinite
    }
}

/// The entries below the diagonal: those of JᵀJ + S between variables that are not `fixed`, and zeros.
fn free_entries(
    layout: &AugmentedLayout,
    normal: &[f64],
    curvature: Option<&[f64]>,
    fixed: &[bool],
) -> Vec<f64> {
    let (n, pattern, has_fixed) = (layout.parameters, &layout.lower, fixed.contains(&true));
    let mut lower = vec![0.0; pattern.columns().len()];
    in_pieces(&mut lower[..normal.len() - n], |first, piece| {
        piece.copy_from_slice(&normal[n + first..][..piece.len()]);
        if let Some(curvature) = curvature {
            (piece.iter_mut().zip(&curvature[n + first..])).for_each(|(sum, term)| *sum += term);
        }
        if has_fixed {
            for (row, entries) in pattern.rows_within(first..first + piece.len()) {
                let is_fixed = row < n && fixed[row];
                let values = &mut piece[entries.start - first..entries.end - first];
                for (value, &j) in values.iter_mut().zip(&pattern.columns()[entries]) {
                    *value = if is_fixed | fixed[j as usize] {
                        0.0
                    } else {
                        *value
                    };
                }
            }
        }
    });
    lower
}

impl AugmentedSystem {
    /// Fixed variables and inactive rows keep their places, as rows and columns of ±I.
    fn assemble(&self, layout: &AugmentedLayout, at: Operators<'_>) -> Matrix {
        let Normal::Compact(normal) = at.normal else {
            unreachable!("only a compact pass is factorised as LDLᵀ");
        };
        let (n, pattern, fixed) = (layout.parameters, &layout.lower, &self.fixed);
        let mut lower = free_entries(layout, normal, at.curvature, fixed);
        let (mut diagonal, mut sizes) = (vec![-1.0; pattern.len()], vec![1.0; n]);
        for j in 0..n {
            let square = at.scales[j] * at.scales[j];
            let (own, added) = (normal[j], self.diagonal[j] * square);
            let curvature = at.curvature.map_or(0.0, |it| it[j]);
            diagonal[j] = if fixed[j] {
                1.0
            } else {
                own + added + curvature
            };
            if !fixed[j] {
                sizes[j] = added + curvature.abs() + if own > 0.0 { own } else { square };
            }
        }
        let least = |size: &f64| (LEAST_PIVOT * size).max(f64::MIN_POSITIVE);
        let mut least_pivots: Vec<f64> = sizes.iter().map(least).collect();
        least_pivots.resize(pattern.len(), -LEAST_PIVOT);
        for &j in &pattern.columns()[pattern.starts()[n]..pattern.starts()[layout.wide.end]] {
            least_pivots[j as usize] = LEAST_COUPLED_PIVOT * sizes[j as usize];
        }
        for &row in &self.active {
            let (node, mut natural) = (layout.constraints().start + row, 0.0);
            for (entry, (j, value)) in lower[pattern.range(node)].iter_mut().zip(at.rows.row(row)) {
                if !fixed[j] {
                    *entry = value * at.scales[j];
                    natural += *entry * *entry / sizes[j];
                    least_pivots[j] = LEAST_COUPLED_PIVOT * sizes[j];
                }
            }
            diagonal[node] = -1.0 / PENALTY;
            least_pivots[node] = -(LEAST_ROW_PIVOTS[self.level] * natural).max(1.0 / PENALTY);
        }
        Matrix {
            diagonal,
            lower,
            least_pivots,
            has_curvature: at.curvature.is_some(),
        }
    }

    /// The number of values that the rows' least pivot can take.
    pub const LEVELS: usize = LEAST_ROW_PIVOTS.len();

    /// Which of them is in use.
    pub fn level(&self) -> usize {
        self.level
    }

    pub fn set_level(&mut self, level: usize) {
        self.level = level;
    }

    /// The square roots of the variables' pivots, which are the diagonal of a Cholesky factor.
    pub fn pivots(&self, at: Operators<'_>) -> Vec<f64> {
        let pivots = self.factor.pivots(&at.problem.augmented().tree);
        combine(&pivots, at.scales, |pivot, scale| {
            pivot.abs().sqrt() / scale
        })
    }
}
