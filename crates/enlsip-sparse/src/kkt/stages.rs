//! The stages of an iteration one by one, for the benches. It is no stable interface.

use super::solver::KktSolver;
use super::system::Operators;
use super::systems::Systems;
use crate::linearise::{Point, Reduction};
use crate::{Factorisation, Order, Problem};

/// What a pass over the data leaves, and the factor made from it.
pub struct Linearisation<'a> {
    problem: &'a Problem<'a>,
    point: Point,
    scales: Vec<f64>,
    systems: Systems,
}

impl<'a> Linearisation<'a> {
    /// Makes a pass at `x`. For QR it includes the multifrontal reduction of J to a triangle.
    pub fn new(problem: &'a Problem<'a>, x: &[f64], route: Factorisation, order: Order) -> Self {
        let reduction = match route {
            Factorisation::Qr => Reduction::Triangle,
            _ => Reduction::Products,
        };
        Self {
            problem,
            point: problem.linearise(x.to_vec(), reduction, order),
            scales: vec![1.0; x.len()],
            systems: Systems::default(),
        }
    }

    /// Factors JᵀJ + `damping`·diag(JᵀJ): by Cholesky, or by rotations on QR's triangle.
    pub fn factorise(&mut self, damping: f64) {
        let Self {
            problem,
            point,
            scales,
            systems,
        } = self;
        let shift = point
            .fit
            .norms
            .iter()
            .map(|norm| damping * norm * norm)
            .collect();
        let operators = Operators::new(problem, &point.fit.normal, scales, &point.jacobian);
        KktSolver::new(operators, systems.for_pass(&point.fit)).rebuild(
            shift,
            &vec![false; scales.len()],
            &[],
        );
    }

    /// The diagonal of the last factor.
    pub fn pivots(&self) -> Vec<f64> {
        let Self {
            problem,
            point,
            scales,
            systems,
        } = self;
        let operators = Operators::new(problem, &point.fit.normal, scales, &point.jacobian);
        match point.fit.is_compact() {
            true => systems.augmented.pivots(operators),
            false => systems.triangular.pivots(operators),
        }
    }
}
