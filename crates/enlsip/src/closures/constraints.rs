//! The closures of the constraints, as the solvers see them.

use enlsip_sparse::{Constraints, Curvature, Pattern};

use super::block::Domain;
use super::part::Part;
use super::sparse::Fault;

pub(super) struct ConstraintRows<'a> {
    /// Each part and, for a block, its arguments in the ascending order of their parameters.
    parts: Vec<(&'a Part<'a>, Vec<usize>)>,
    equalities: usize,
    pattern: Pattern,
    domain: Domain<'a>,
    fault: &'a Fault,
}

impl<'a> ConstraintRows<'a> {
    pub fn new(
        equalities: &'a [Part<'a>],
        inequalities: &'a [Part<'a>],
        domain: Domain<'a>,
        fault: &'a Fault,
    ) -> Self {
        let (mut pattern, mut parts) = (Pattern::new(), Vec::new());
        for part in equalities.iter().chain(inequalities) {
            let mut order = Vec::new();
            match part {
                Part::Block(block) => {
                    order.extend(0..block.parameters.len());
                    order.sort_by_key(|&a| block.parameters[a]);
                    for _ in 0..block.rows {
                        pattern.push(order.iter().map(|&a| block.parameters[a]));
                    }
                }
                Part::Sparse(sparse) => {
                    (sparse.pattern.rows()).for_each(|row| pattern.push(row.iter().copied()));
                }
            }
            parts.push((part, order));
        }
        Self {
            parts,
            equalities: equalities.iter().map(Part::rows).sum(),
            pattern,
            domain,
            fault,
        }
    }
}

impl Constraints for ConstraintRows<'_> {
    fn equalities(&self) -> usize {
        self.equalities
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn evaluate(&self, x: &[f64], values: &mut [f64], mut jacobian: Option<&mut [f64]>) {
        let (mut first, mut slopes) = (0, Vec::new());
        for (part, order) in &self.parts {
            let (end, starts) = (first + part.rows(), self.pattern.starts());
            let values = &mut values[first..end];
            let entries = (jacobian.as_mut()).map(|all| &mut all[starts[first]..starts[end]]);
            match (part, entries) {
                (Part::Sparse(sparse), entries) => sparse.evaluate(x, values, entries, self.fault),
                (Part::Block(block), None) => block.evaluate(self.domain, x, values, None),
                (Part::Block(block), Some(entries)) => {
                    slopes.clear();
                    slopes.resize(entries.len(), 0.0);
                    block.evaluate(self.domain, x, values, Some(&mut slopes));
                    let width = order.len();
                    for (position, entry) in entries.iter_mut().enumerate() {
                        let column = position % width;
                        *entry = slopes[position - column + order[column]];
                    }
                }
            }
            first = end;
        }
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        None
    }
}
