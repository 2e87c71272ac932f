//! Evaluates formulas for many rows at once, a column for each node, without derivatives.
//!
//! Both branches of a choice are computed. Beside each value goes a byte of faults, which a choice
//! takes from the branch that it picks, so that the other has no effect.

use bytemuck::{cast_slice, cast_slice_mut};
use enlsip_sparse::{LANES, Lanes};
use rustc_hash::FxHashMap;

use super::fault::{Context, INFINITE, MISSING, STRAY};
use super::graph::{Graph, Id, Kind, ZERO, is_index, is_whole};
use super::reduce::Reducer;
use crate::error::Result;
use crate::tape::{self, Op};

/// Rows in a piece: enough to hide the cost of a step, and few enough to stay in cache.
const MOST_ROWS: usize = 256;
/// The values in all columns of a large formula.
const MOST_VALUES: usize = 1 << 21;

pub(super) struct Step {
    pub node: Id,
    pub kind: Kind,
    pub arguments: [usize; 3],
    /// Whether the caller fills the column.
    given: bool,
    /// Whether the column is the same in all rows, and so is computed once.
    closed: bool,
    pub reducer: Option<Box<Reducer>>,
}

/// The columns of the steps before the current one.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    values: &'a [Lanes],
    faults: &'a [u8],
    faulty: &'a [bool],
    width: usize,
    pub rows: usize,
}

impl<'a> Columns<'a> {
    fn lanes(self, column: usize) -> &'a [Lanes] {
        &self.values[column * self.width / LANES..][..self.rows.div_ceil(LANES)]
    }

    pub fn values(self, column: usize) -> &'a [f64] {
        &cast_slice(self.lanes(column))[..self.rows]
    }

    pub fn all_faults(self, column: usize) -> &'a [u8] {
        &self.faults[column * self.width..][..self.rows]
    }

    pub fn faults(self, column: usize) -> Option<&'a [u8]> {
        self.faulty[column].then(|| self.all_faults(column))
    }
}

pub(crate) struct Sweep {
    pub(super) steps: Vec<Step>,
    pub(super) roots: Vec<usize>,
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
    pub(super) fn build(
        graph: &Graph,
        roots: &[Id],
        bound: Option<u8>,
        total: &mut usize,
    ) -> Result<Self> {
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
    pub(super) fn given(&self) -> impl Iterator<Item = (usize, &Step)> {
        self.steps.iter().enumerate().filter(|(_, step)| step.given)
    }

    pub(super) fn columns(&self) -> Columns<'_> {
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
    pub(super) fn prepare(&mut self, rows: usize) {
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

    pub(super) fn given_values(&mut self, column: usize) -> &mut [f64] {
        &mut cast_slice_mut(&mut self.values)[column * self.width..][..self.rows]
    }

    pub(super) fn given_faults(&mut self, column: usize) -> &mut [u8] {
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

    pub(super) fn evaluate(&mut self, context: Context<'_>) -> Result<()> {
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
    pub(super) fn origin(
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
pub(super) enum Origin {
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
        Ok(self.look_up(context, columns.values(a), values, faults, touched)? || touched)
    }

    /// The steps that are not arithmetic. Returns whether it has added a fault.
    fn look_up(
        &self,
        context: Context<'_>,
        argument: &[f64],
        values: &mut [f64],
        faults: &mut [u8],
        inherits: bool,
    ) -> Result<bool> {
        let rows = values.iter_mut().zip(argument).zip(faults.iter_mut());
        match self.kind {
            Kind::Within(axis) => {
                let valid = |index| is_index(index, axis.length);
                return Ok(validate(argument, values, faults, inherits, valid));
            }
            Kind::Whole => return Ok(validate(argument, values, faults, inherits, is_whole)),
            Kind::Read(array) => {
                context.store.gather(array, argument, values)?;
                return Ok(note_readings(argument, values, faults));
            }
            Kind::Parameter => rows.for_each(|((value, &offset), _)| {
                let element = context.x.get(offset as usize).filter(|_| !offset.is_nan());
                *value = element.copied().unwrap_or(f64::NAN);
            }),
            Kind::Missing => rows.for_each(|((value, _), fault)| {
                *value = f64::from(*fault & MISSING != 0);
                *fault &= !MISSING;
            }),
            Kind::Lenient => rows.for_each(|((value, &argument), fault)| {
                *value = if *fault & STRAY == 0 {
                    argument
                } else {
                    f64::NAN
                };
                *fault &= !STRAY;
            }),
            Kind::Listed { table, position } => rows.for_each(|((value, &row), _)| {
                *value = context.graph.tables[table as usize].child(row as usize, position.into());
            }),
            _ => {}
        }
        Ok(false)
    }
}

/// The faults of a choice: its condition's, or else those of the branch taken.
fn choose_faults(
    columns: Columns<'_>,
    arguments: [usize; 3],
    values: &mut [f64],
    faults: &mut [u8],
) -> bool {
    if arguments.iter().all(|&a| columns.faults(a).is_none()) {
        return false;
    }
    let condition = columns.values(arguments[0]);
    let [test, yes, no] = arguments.map(|argument| columns.all_faults(argument));
    for (at, fault) in faults.iter_mut().enumerate() {
        *fault = if condition[at] == 0.0 {
            no[at]
        } else {
            yes[at]
        };
        if test[at] != 0 {
            (values[at], *fault) = (f64::NAN, test[at]);
        }
    }
    true
}

/// Tests every value, without the early exit that would keep the loop from using SIMD.
fn all(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            values
                .iter()
                .map(|&value| u64::from(!test(value)))
                .sum::<u64>()
                == 0
        },
    )
}

/// Copies the numbers that are `valid` and sound. The others become NaN, which reads nothing.
fn validate(
    argument: &[f64],
    values: &mut [f64],
    faults: &mut [u8],
    inherits: bool,
    valid: impl Fn(f64) -> bool,
) -> bool {
    values.copy_from_slice(argument);
    if !inherits && all(argument, &valid) {
        return false;
    }
    for (value, fault) in values.iter_mut().zip(faults) {
        if *fault == 0 && !valid(*value) {
            *fault = STRAY;
        }
        if *fault != 0 {
            *value = f64::NAN;
        }
    }
    true
}

fn note_readings(offsets: &[f64], values: &[f64], faults: &mut [u8]) -> bool {
    if all(values, f64::is_finite) {
        return false;
    }
    for ((value, offset), fault) in values.iter().zip(offsets).zip(faults) {
        if !value.is_finite() && !offset.is_nan() {
            *fault |= if value.is_nan() { MISSING } else { INFINITE };
        }
    }
    true
}
