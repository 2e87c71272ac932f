//! The stages of an iteration one by one, for the benches. It is no stable interface.

use super::pass::{Pass, Reduction, pass};
use crate::numeric::Panels;
use crate::{Factorisation, Order, Problem};

/// What a pass over the data leaves, and the factor made from it.
pub struct Linearisation<'a> {
    problem: &'a Problem<'a>,
    pass: Pass,
    factor: Panels,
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
            pass: pass(&problem.partition, &problem.assemblers, x, reduction, order),
            factor: Panels::default(),
        }
    }

    /// Factors JᵀJ + `damping`·diag(JᵀJ): by Cholesky, or by rotations on QR's triangle.
    pub fn factorise(&mut self, damping: f64) {
        let (partition, norms) = (&self.problem.partition, &self.pass.norms);
        let shift: Vec<f64> = norms.iter().map(|norm| damping * norm * norm).collect();
        let (shift, fixed) = (
            partition.analysis.tree.by_column(&shift),
            vec![false; shift.len()],
        );
        partition.factorise(&mut self.factor, &self.pass.normal, &shift, &fixed);
    }

    /// The diagonal of the last factor.
    pub fn pivots(&self) -> Vec<f64> {
        self.problem.partition.diagonal(&self.factor)
    }
}
