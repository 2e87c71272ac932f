//! Sums and products within a [`Sweep`]: the terms of all rows are evaluated as rows of their own.

use super::fault::Context;
use super::graph::{Graph, Id, Kind};
use super::sweep::{Columns, Origin, Sweep};
use crate::error::Result;
use crate::syntax::ReductionKind;

const FILTER: usize = 0;
const TERM: usize = 1;

pub(super) struct Reducer {
    kind: ReductionKind,
    pub inner: Sweep,
    /// The inner column of the index, if the term or the condition uses it.
    index_column: Option<usize>,
    /// Each inner column that is given, and the outer one that it comes from.
    imports: Vec<(usize, usize)>,
    /// The outer row and the index of each term waiting to be evaluated.
    owners: Vec<usize>,
    indices: Vec<f64>,
}

impl Reducer {
    pub fn new(
        graph: &Graph,
        node: Id,
        kind: ReductionKind,
        variable: u8,
        total: &mut usize,
    ) -> Result<Self> {
        let roots = &graph.node(node).arguments[2..];
        let inner = Sweep::build(graph, roots, Some(variable), total)?;
        let (index, imports): (Vec<_>, Vec<_>) =
            (inner.given()).partition(|(_, step)| step.kind == Kind::Variable(variable));
        Ok(Self {
            kind,
            index_column: index.first().map(|&(column, _)| column),
            imports: imports.iter().map(|&(column, _)| (column, 0)).collect(),
            inner,
            owners: Vec::new(),
            indices: Vec::new(),
        })
    }

    /// The nodes that the outer sweep must compute.
    pub fn needs(&self) -> impl Iterator<Item = Id> {
        let node = |&(column, _): &(usize, usize)| self.inner.steps[column].node;
        self.imports.iter().map(node)
    }

    pub fn connect(&mut self, column_of: impl Fn(Id) -> usize) {
        for (inner, outer) in &mut self.imports {
            *outer = column_of(self.inner.steps[*inner].node);
        }
    }

    /// Fills `values`, and adds the faults of the terms to those of the `ends`.
    pub fn run(
        &mut self,
        context: Context<'_>,
        outer: Columns<'_>,
        ends: [usize; 2],
        values: &mut [f64],
        faults: &mut [u8],
    ) -> Result<()> {
        // A sum that does not depend on the fastest index is the same as in the row before.
        let mut repeats: Vec<bool> = (0..outer.rows).map(|row| row > 0).collect();
        for column in self.imports.iter().map(|import| import.1).chain(ends) {
            let (values, faults) = (outer.values(column), outer.all_faults(column));
            for row in 1..outer.rows {
                let same = values[row].to_bits() == values[row - 1].to_bits();
                repeats[row] &= same & (faults[row] == faults[row - 1]);
            }
        }
        let [starts, stops] = ends.map(|column| outer.values(column));
        let length = |row: usize| {
            if repeats[row] {
                0
            } else {
                (stops[row] - starts[row]) as u64
            }
        };
        let terms: f64 = (0..outer.rows).map(|row| length(row) as f64).sum();
        context
            .store
            .spend(terms * (self.inner.size() + 1) as f64)?;

        values.fill(f64::from(self.kind == ReductionKind::Product));
        for (row, &start) in starts.iter().enumerate() {
            let (mut done, length) = (0, length(row));
            while done < length {
                let room = self.inner.capacity() - self.owners.len();
                let next = length.min(done + room as u64);
                self.indices
                    .extend((done..next).map(|step| start + step as i64 as f64));
                self.owners.resize(self.indices.len(), row);
                done = next;
                if self.owners.len() == self.inner.capacity() {
                    self.flush(context, outer, values, faults)?;
                }
            }
        }
        self.flush(context, outer, values, faults)?;
        for row in (1..outer.rows).filter(|&row| repeats[row]) {
            (values[row], faults[row]) = (values[row - 1], faults[row - 1]);
        }
        Ok(())
    }

    fn evaluate(&mut self, context: Context<'_>, outer: Columns<'_>) -> Result<()> {
        self.inner.prepare(self.owners.len());
        if let Some(column) = self.index_column {
            self.inner
                .given_values(column)
                .copy_from_slice(&self.indices);
        }
        for &(column, source) in &self.imports {
            spread(
                outer.values(source),
                &self.owners,
                self.inner.given_values(column),
            );
            if let Some(faults) = outer.faults(source) {
                spread(faults, &self.owners, self.inner.given_faults(column));
            }
        }
        self.inner.evaluate(context)
    }

    /// The root that decides the faults of a term of the last run, if any does.
    fn decisive(&self, at: usize) -> Option<usize> {
        let faulty = |root| {
            self.inner
                .faults(root)
                .is_some_and(|faults| faults[at] != 0)
        };
        if faulty(FILTER) {
            return Some(FILTER);
        }
        (self.inner.values(FILTER)[at] != 0.0 && faulty(TERM)).then_some(TERM)
    }

    fn fault(&self, root: usize, at: usize) -> u8 {
        self.inner.faults(root).map_or(0, |faults| faults[at])
    }

    fn flush(
        &mut self,
        context: Context<'_>,
        outer: Columns<'_>,
        values: &mut [f64],
        faults: &mut [u8],
    ) -> Result<()> {
        if self.owners.is_empty() {
            return Ok(());
        }
        self.evaluate(context, outer)?;
        let mut terms = self
            .inner
            .values(TERM)
            .iter()
            .zip(self.inner.values(FILTER));
        for run in self.owners.chunk_by(|a, b| a == b) {
            let kept = terms.by_ref().take(run.len()).filter(|term| *term.1 != 0.0);
            let so_far = values[run[0]];
            values[run[0]] = match self.kind {
                ReductionKind::Sum => kept.fold(so_far, |sum, term| sum + term.0),
                ReductionKind::Product => kept.fold(so_far, |product, term| product * term.0),
            };
        }
        if self
            .inner
            .faults(FILTER)
            .or(self.inner.faults(TERM))
            .is_some()
        {
            for (at, &owner) in self.owners.iter().enumerate() {
                faults[owner] |= self.decisive(at).map_or(0, |root| self.fault(root, at));
            }
        }
        self.owners.clear();
        self.indices.clear();
        Ok(())
    }

    /// Finds the first term of an outer row that has `fault`. A column is one of the outer sweep.
    pub fn origin(
        &mut self,
        context: Context<'_>,
        outer: Columns<'_>,
        ends: [usize; 2],
        row: usize,
        fault: u8,
    ) -> Result<Origin> {
        let [start, stop] = ends.map(|column| outer.values(column)[row] as i64);
        for first in (start..stop).step_by(self.inner.capacity()) {
            let last = stop.min(first + self.inner.capacity() as i64);
            self.indices.extend((first..last).map(|index| index as f64));
            self.owners.resize(self.indices.len(), row);
            self.evaluate(context, outer)?;
            self.owners.clear();
            self.indices.clear();
            let mut terms =
                (0..(last - first) as usize).filter_map(|at| Some((self.decisive(at)?, at)));
            if let Some((root, at)) = terms.find(|&(root, at)| self.fault(root, at) & fault != 0) {
                let origin = self
                    .inner
                    .origin(context, self.inner.roots[root], at, fault)?;
                let import = |column| self.imports.iter().find(|import| import.0 == column);
                return Ok(match origin {
                    Origin::Column(column) => Origin::Column(import(column).map_or(0, |i| i.1)),
                    node => node,
                });
            }
        }
        unreachable!("a sum has only the faults of its ends and its terms")
    }
}

fn spread<T: Copy>(source: &[T], owners: &[usize], target: &mut [T]) {
    for (target, &owner) in target.iter_mut().zip(owners) {
        *target = source[owner];
    }
}
