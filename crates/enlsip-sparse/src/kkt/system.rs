//! What a factorisation of the KKT system offers.

use crate::Problem;
use crate::numeric::Normal;
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{combine, in_pieces};

/// ρ, the weight of a constraint of unit length against a variable of unit scale. Much more would
/// let rounding in the rows compete with J; much less leaves degenerate constraints violated.
pub(crate) const PENALTY: f64 = 1e14;

/// The matrices of a linearisation, in scaled variables.
#[derive(Clone, Copy)]
pub(crate) struct Operators<'a> {
    pub problem: &'a Problem<'a>,
    /// JᵀJ, unscaled.
    pub normal: &'a Normal,
    /// D: a scaled variable is D times the parameter.
    pub scales: &'a [f64],
    /// A, scaled.
    pub rows: &'a Jacobian,
    /// S as a compact matrix, unscaled, if it is to be part of B.
    pub curvature: Option<&'a [f64]>,
}

impl<'a> Operators<'a> {
    /// The operators without S.
    pub fn new(
        problem: &'a Problem<'a>,
        normal: &'a Normal,
        scales: &'a [f64],
        rows: &'a Jacobian,
    ) -> Self {
        Self {
            problem,
            normal,
            scales,
            rows,
            curvature: None,
        }
    }

    /// S·d, if S is part of B.
    pub fn curvature_times(&self, d: &[f64]) -> Option<Vec<f64>> {
        let (layout, matrix) = (|| self.problem.augmented(), self.curvature?);
        Some(self.scaled_product(d, |x| layout().multiply_symmetric(matrix, x)))
    }

    /// Applies an unscaled symmetric matrix to a scaled vector.
    pub fn scaled_product(&self, d: &[f64], product: impl FnOnce(&[f64]) -> Vec<f64>) -> Vec<f64> {
        let scales = self.scales;
        let mut image = product(&combine(d, scales, |d, scale| d / scale));
        in_pieces(&mut image, |first, piece| {
            (piece.iter_mut().zip(&scales[first..])).for_each(|(value, scale)| *value /= scale);
        });
        image
    }

    /// JᵀJ·d.
    pub fn normal_times(&self, d: &[f64]) -> Vec<f64> {
        self.scaled_product(d, |x| self.problem.normal_times(self.normal, x))
    }
}

/// A solution (d, y). y is zero outside the active rows.
#[derive(Clone)]
pub(crate) struct KktSolution {
    pub d: Vec<f64>,
    pub y: Vec<f64>,
}

impl KktSolution {
    pub fn zero(parameters: usize, rows: usize) -> Self {
        Self {
            d: vec![0.0; parameters],
            y: vec![0.0; rows],
        }
    }
}

/// R⁻ᵀ·ρAᵀb for the rows that entered a triangular factor last, as their rotations left it. Formed
/// by a product and a solve instead, it would carry a rounding error of a hundredth of b.
#[derive(Default)]
pub(crate) struct RotatedRhs {
    pub(super) image: Vec<f64>,
    /// The number of rows whose part of b it holds.
    pub(super) rows: usize,
}

/// A factorisation of the KKT system. It keeps its memory from one use to the next, and every call
/// must be given the operators that it was last factorised `at`.
pub(crate) trait KktSystem {
    /// Factorises B = JᵀJ + `diagonal` without the `fixed` variables, and with no row active.
    /// [`activate`](Self::activate) must follow before a solve, and may be what does the work.
    fn factorise(&mut self, at: Operators<'_>, diagonal: Vec<f64>, fixed: &[bool]);

    /// Fixes more `variables` and activates more `rows`. `b` gives the new rows' right-hand sides.
    fn activate(
        &mut self,
        at: Operators<'_>,
        variables: &[usize],
        rows: &[usize],
        b: &dyn Fn(usize) -> f64,
    ) -> RotatedRhs;

    /// Solves once, with d = 0 in the fixed variables. `rotated` is empty, or what `activate` made
    /// of this b. Also returns the size of the rounding error that b adds to a.
    fn solve(
        &self,
        at: Operators<'_>,
        a: Vec<f64>,
        b: &[f64],
        rotated: RotatedRhs,
    ) -> (KktSolution, f64);

    /// Solves once for b = 0. It may leave out multipliers that would cost extra work.
    fn project(&self, at: Operators<'_>, a: Vec<f64>) -> KktSolution {
        let b = vec![0.0; at.rows.rows()];
        self.solve(at, a, &b, RotatedRhs::default()).0
    }

    /// The diagonal that B has beyond JᵀJ.
    fn diagonal(&self) -> &[f64];

    /// The active rows, in any order.
    fn active_rows(&self) -> &[usize];

    /// Whether one solve leaves an error of about 1% of ‖d‖ in some multipliers.
    fn has_rough_multipliers(&self) -> bool;

    /// Whether [`activate`](Self::activate) costs less than a new factorisation.
    fn has_updates(&self) -> bool {
        true
    }

    /// Whether S has made B indefinite on the working set. There is then no factor to solve with.
    fn is_indefinite(&self) -> bool {
        false
    }
}
