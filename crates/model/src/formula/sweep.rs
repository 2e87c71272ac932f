//! Evaluates formulas for many rows at once, a column for each node, without derivatives.
//!
//! Both branches of a choice are computed. Beside each value goes a byte of faults, which a choice
//! takes from the branch that it picks, so that the other has no effect.

use bytemuck::cast_slice_mut;
use enlsip_sparse::{LANES, Lanes};
use rustc_hash::FxHashMap;

use super::columns::{Columns, choose_faults, look_up};
use super::context::Context;
use super::graph::{Graph, Id, Kind, ZERO};
use crate::error::Result;
use crate::syntax::ReductionKind;
use crate::tape::{self, Op};

/// Rows in a piece: enough to hide the cost of a step, and few enough to stay in cache.
const MOST_ROWS: usize = 256;
/// The values in all columns of a large formula.
const MOST_VALUES: usize = 1 << 21;

struct Step {
    pub node: Id,
    pub kind: Kind,
    pub arguments: [usize; 3],
    /// Whether the caller fills the column.
    given: bool,
    /// Whether the column is the same in all rows, and so is computed once.
    closed: bool,
    pub reducer: Option<Box<Reducer>>,
}

pub(crate) struct Sweep {
    steps: Vec<Step>,
    roots: Vec<usize>,
    size: usize,
    capacity: usize,
    /// The length of a column, and the rows of the last run.
    width: usize,
    rows: usize,
    values: Vec<Lanes>,
    /// All zero in a column that is not `faulty`.
    faults: Vec<u8>,
    faulty: Vec<bool>,
    closed_are_known: bool,
}

impl Sweep {
    pub fn new(graph: &Graph, roots: &[Id]) -> Result<Self> {
        let mut sweep = Self::build(graph, roots, None, &mut 0)?;
        sweep.set_capacity((MOST_VALUES / sweep.size / LANES * LANES).clamp(LANES, MOST_ROWS));
        Ok(sweep)
    }

    /// Inside a sum over `bound`, what does not depend on that variable is given from outside.
    fn build(graph: &Graph, roots: &[Id], bound: Option<u8>, total: &mut usize) -> Result<Self> {
        let before = *total;
        let mut columns = FxHashMap::default();
        let mut steps = Vec::new();
        let mut pending = [roots, &[ZERO]].concat();
        while let Some(node) = pending.pop() {
            if columns.insert(node, 0).is_none() {
                *total += 1;
                Graph::check_size(*total)?;
                steps.push(Step::new(graph, node, bound, total, &mut pending)?);
            }
        }
        steps.sort_unstable_by_key(|step| step.node);
        columns.extend(steps.iter().map(|step| step.node).zip(0..));
        for step in &mut steps {
            step.arguments = step.arguments.map(|node| columns[&(node as Id)]);
            if let Some(reducer) = &mut step.reducer {
                reducer.connect(|node| columns[&node]);
            }
        }
        Ok(Self {
            roots: roots.iter().map(|root| columns[root]).collect(),
            size: *total - before,
            capacity: LANES,
            width: 0,
            rows: 0,
            values: Vec::new(),
            faults: Vec::new(),
            faulty: vec![false; steps.len()],
            closed_are_known: false,
            steps,
        })
    }

    fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        for reducer in self.steps.iter_mut().filter_map(|s| s.reducer.as_mut()) {
            reducer.inner.set_capacity(capacity);
        }
    }

    /// The most rows in one run.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The number of steps, with those inside sums.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The columns that the caller fills, with their nodes.
    fn given(&self) -> impl Iterator<Item = (usize, &Step)> {
        self.steps.iter().enumerate().filter(|(_, step)| step.given)
    }

    fn columns(&self) -> Columns<'_> {
        Columns {
            values: &self.values,
            faults: &self.faults,
            faulty: &self.faulty,
            width: self.width,
            rows: self.rows,
        }
    }

    /// The values of a root in the last run.
    pub fn values(&self, root: usize) -> &[f64] {
        self.columns().values(self.roots[root])
    }

    /// The faults of a root in the last run, if it has any.
    pub fn faults(&self, root: usize) -> Option<&[u8]> {
        self.columns().faults(self.roots[root])
    }

    /// Adds the faults of a root in the last run to `faults`.
    pub fn add_faults(&self, root: usize, faults: &mut [u8]) {
        let own = self.faults(root).unwrap_or_default();
        faults
            .iter_mut()
            .zip(own)
            .for_each(|(all, own)| *all |= own);
    }

    /// Makes room for a run of `rows` rows, and clears the faults of the given columns.
    fn prepare(&mut self, rows: usize) {
        self.rows = rows;
        if rows > self.width {
            self.width = rows.next_multiple_of(LANES);
            self.values = vec![Lanes::ZERO; self.steps.len() * self.width / LANES];
            self.faults = vec![0; self.steps.len() * self.width];
            self.closed_are_known = false;
        }
        for (column, step) in self.steps.iter().enumerate() {
            if step.given && std::mem::take(&mut self.faulty[column]) {
                self.faults[column * self.width..][..self.width].fill(0);
            }
        }
    }

    fn given_values(&mut self, column: usize) -> &mut [f64] {
        &mut cast_slice_mut(&mut self.values)[column * self.width..][..self.rows]
    }

    fn given_faults(&mut self, column: usize) -> &mut [u8] {
        self.faulty[column] = true;
        &mut self.faults[column * self.width..][..self.rows]
    }

    /// Evaluates the roots on `rows` of the context's nest, at most [`capacity`](Self::capacity).
    pub fn run(&mut self, context: Context<'_>, rows: &[u64]) -> Result<()> {
        self.prepare(rows.len());
        for column in 0..self.steps.len() {
            if let Kind::Variable(variable) = self.steps[column].kind {
                context
                    .nest
                    .indices(variable, rows, self.given_values(column));
            }
        }
        self.evaluate(context)
    }

    fn evaluate(&mut self, context: Context<'_>) -> Result<()> {
        let width = self.width;
        for (column, step) in self.steps.iter_mut().enumerate() {
            if step.given || (step.closed && self.closed_are_known) {
                continue;
            }
            let (values, own_values) = self.values.split_at_mut(column * width / LANES);
            let (faults, own_faults) = self.faults.split_at_mut(column * width);
            let (own_values, own_faults) =
                (&mut own_values[..width / LANES], &mut own_faults[..width]);
            if self.faulty[column] {
                own_faults.fill(0);
            }
            let rows = if step.closed { 1 } else { self.rows };
            let columns = Columns {
                values,
                faults,
                faulty: &self.faulty,
                width,
                rows,
            };
            let lanes = &mut own_values[..rows.div_ceil(LANES)];
            let touched = step.compute(context, columns, lanes, &mut own_faults[..rows])?;
            self.faulty[column] = touched && own_faults.iter().fold(0, |all, f| all | f) != 0;
            if step.closed {
                own_values.fill(Lanes([own_values[0].0[0]; LANES]));
                own_faults.fill(own_faults[0]);
            }
        }
        self.closed_are_known = true;
        Ok(())
    }

    /// The error of the first of `rows`, those of the last run, that has one of the faults `fatal`.
    pub fn check(&mut self, context: Context<'_>, rows: &[u64], fatal: u8) -> Result<()> {
        let first = |root: usize| {
            let at = self.faults(root)?.iter().position(|f| f & fatal != 0)?;
            Some((at, root))
        };
        let Some((at, root)) = (0..self.roots.len()).filter_map(first).min() else {
            return Ok(());
        };
        let faults = self.columns().all_faults(self.roots[root])[at] & fatal;
        let worst = 1 << faults.ilog2();
        let (node, argument) = match self.origin(context, self.roots[root], at, worst)? {
            Origin::Node(node, argument) => (node, argument),
            Origin::Column(_) => unreachable!("loop indices have no faults"),
        };
        Err(context.blame(node, argument, worst, rows[at]))
    }

    /// Follows `fault` from a column of the last run back to where it arose.
    fn origin(
        &mut self,
        context: Context<'_>,
        mut column: usize,
        at: usize,
        fault: u8,
    ) -> Result<Origin> {
        loop {
            let columns = Columns {
                values: &self.values,
                faults: &self.faults,
                faulty: &self.faulty,
                width: self.width,
                rows: self.rows,
            };
            let step = &mut self.steps[column];
            if step.given {
                return Ok(Origin::Column(column));
            }
            let [a, b, c] = step.arguments;
            let used = match step.kind {
                Kind::Apply(Op::Select) if columns.values(a)[at] == 0.0 => [a, c],
                _ => [a, b],
            };
            let inherited = used
                .into_iter()
                .find(|&u| columns.all_faults(u)[at] & fault != 0);
            column = match (inherited, &mut step.reducer) {
                (Some(argument), _) => argument,
                (None, None) => return Ok(Origin::Node(step.node, columns.values(a)[at])),
                (None, Some(reducer)) => {
                    match reducer.origin(context, columns, [a, b], at, fault)? {
                        Origin::Column(argument) => argument,
                        origin => return Ok(origin),
                    }
                }
            };
        }
    }
}

/// Where a fault comes from.
enum Origin {
    /// A node, with the value of its argument.
    Node(Id, f64),
    /// A column that is given from outside.
    Column(usize),
}

impl Step {
    /// Adds the nodes that it needs to `pending`. Its arguments are nodes until they have columns.
    fn new(
        graph: &Graph,
        node: Id,
        bound: Option<u8>,
        total: &mut usize,
        pending: &mut Vec<Id>,
    ) -> Result<Self> {
        let (kind, [a, b, c, _]) = (graph.node(node).kind, graph.node(node).arguments);
        let given = match kind {
            Kind::Constant(_) => false,
            Kind::Variable(_) => true,
            _ => bound.is_some_and(|variable| graph.free(node) & (1 << variable) == 0),
        };
        let (arguments, reducer) = match kind {
            _ if given => ([ZERO; 3], None),
            Kind::Reduce(kind, variable) => {
                let reducer = Reducer::new(graph, node, kind, variable, total)?;
                pending.extend(reducer.needs());
                ([a, b, ZERO], Some(Box::new(reducer)))
            }
            Kind::State(_) => ([a, ZERO, ZERO], None),
            _ => ([a, b, c], None),
        };
        pending.extend(arguments);
        Ok(Self {
            node,
            kind,
            arguments: arguments.map(|argument| argument as usize),
            given,
            closed: graph.free(node) == 0,
            reducer,
        })
    }

    /// Fills the step's column. Returns whether it has written to `faults`, which start as zero.
    fn compute(
        &mut self,
        context: Context<'_>,
        columns: Columns<'_>,
        lanes: &mut [Lanes],
        faults: &mut [u8],
    ) -> Result<bool> {
        let [a, b, _] = self.arguments;
        if let Kind::Constant(bits) = self.kind {
            lanes.fill(Lanes([f64::from_bits(bits); LANES]));
            return Ok(false);
        }
        if let Kind::Apply(op) = self.kind {
            tape::map(
                op,
                lanes,
                self.arguments.map(|column| columns.lanes(column)),
            );
            if op == Op::Select {
                let values = cast_slice_mut(lanes);
                return Ok(choose_faults(columns, self.arguments, values, faults));
            }
        }
        let mut touched = false;
        for inherited in [a, b]
            .into_iter()
            .filter_map(|column| columns.faults(column))
        {
            faults
                .iter_mut()
                .zip(inherited)
                .for_each(|(own, f)| *own |= f);
            touched = true;
        }
        let values = &mut cast_slice_mut(lanes)[..columns.rows];
        if let Some(reducer) = &mut self.reducer {
            let reduced = reducer.run(context, columns, [a, b], values, faults);
            reduced.map_err(|error| error.or_at(context.graph.span(self.node)))?;
            return Ok(true);
        }
        Ok(look_up(
            self.kind,
            context,
            columns.values(a),
            values,
            faults,
            touched,
        )? || touched)
    }
}

/// The roots of the sweep inside a sum or a product.
const FILTER: usize = 0;
const TERM: usize = 1;

/// A sum or a product. Its terms in all rows are evaluated as the rows of an inner sweep.
struct Reducer {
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
