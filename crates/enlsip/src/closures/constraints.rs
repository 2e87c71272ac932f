//! The closures of the constraints, as the solvers see them.

use enlsip_sparse::{Constraints, Curvature, Pattern};

use super::block::Domain;
use super::part::Part;
use super::sparse::Fault;

pub(super) struct ConstraintRows<'a> {
    members: Vec<Member<'a>>,
    equalities: usize,
    pattern: Pattern,
    domain: Domain<'a>,
    fault: &'a Fault,
}

/// The rows of one closure.
struct Member<'a> {
    part: &'a Part<'a>,
    first_row: usize,
    /// For a block, where x has each argument.
    columns: Vec<u32>,
    /// For a block, its arguments in the ascending order of their parameters.
    order: Vec<usize>,
}

impl<'a> ConstraintRows<'a> {
    pub fn new(
        equalities: &'a [Part<'a>],
        inequalities: &'a [Part<'a>],
        domain: Domain<'a>,
        fault: &'a Fault,
    ) -> Self {
        let rows = equalities.iter().map(Part::rows).sum();
        Self::of(
            equalities.iter().chain(inequalities),
            rows,
            |j| j,
            domain,
            fault,
        )
    }

    /// The rows of `parts`, of which the first are `equalities`. x has a block's parameter j at
    /// `place(j)`.
    fn of(
        parts: impl Iterator<Item = &'a Part<'a>>,
        equalities: usize,
        place: impl Fn(u32) -> u32,
        domain: Domain<'a>,
        fault: &'a Fault,
    ) -> Self {
        let (mut pattern, mut members) = (Pattern::new(), Vec::new());
        for part in parts {
            let (first_row, mut columns, mut order) = (pattern.len(), Vec::new(), Vec::new());
            match part {
                Part::Block(block) => {
                    columns.extend(block.parameters.iter().map(|&j| place(j)));
                    order.extend(0..columns.len());
                    order.sort_by_key(|&a| columns[a]);
                    for _ in 0..block.rows {
                        pattern.push(order.iter().map(|&a| columns[a]));
                    }
                }
                Part::Sparse(sparse) => {
                    (sparse.pattern.rows()).for_each(|row| pattern.push(row.iter().copied()));
                }
            }
            members.push(Member {
                part,
                first_row,
                columns,
                order,
            });
        }
        Self {
            members,
            equalities,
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
        let mut slopes = Vec::new();
        for Member {
            part,
            first_row,
            columns,
            order,
        } in &self.members
        {
            let (first, end, starts) = (*first_row, first_row + part.rows(), self.pattern.starts());
            let arguments = columns.iter().map(|&j| x[j as usize]).collect();
            let values = &mut values[first..end];
            let entries = (jacobian.as_mut()).map(|all| &mut all[starts[first]..starts[end]]);
            match (part, entries) {
                (Part::Sparse(sparse), entries) => sparse.evaluate(x, values, entries, self.fault),
                (Part::Block(block), None) => {
                    block.evaluate_at(self.domain, arguments, values, None)
                }
                (Part::Block(block), Some(entries)) => {
                    slopes.clear();
                    slopes.resize(entries.len(), 0.0);
                    block.evaluate_at(self.domain, arguments, values, Some(&mut slopes));
                    let width = order.len();
                    for (position, entry) in entries.iter_mut().enumerate() {
                        let column = position % width;
                        *entry = slopes[position - column + order[column]];
                    }
                }
            }
        }
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        None
    }

    /// All rows of a block have the same parameters, and so belong to one independent part.
    fn of_part(&self, rows: &[u32], places: &[u32]) -> Option<Box<dyn Constraints + Send + '_>> {
        let member = |&row: &u32| {
            self.members
                .partition_point(|it| it.first_row <= row as usize)
                - 1
        };
        let mut members: Vec<usize> = rows.iter().map(member).collect();
        members.dedup();
        let parts = members.iter().map(|&member| self.members[member].part);
        if parts.clone().any(|part| matches!(part, Part::Sparse(_))) {
            return None;
        }
        let equalities = rows.partition_point(|&row| (row as usize) < self.equalities);
        let place = |j: u32| places[j as usize];
        Some(Box::new(ConstraintRows::of(
            parts,
            equalities,
            place,
            self.domain,
            self.fault,
        )))
    }
}
