//! Terms of constraints that have one shape: each has its own parameters, and its own lane and row.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use enlsip_sparse::{ConstraintKink, Curvature, LANES, Lanes, Order, Pattern};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use crate::checksum;
use crate::error::Result;
use crate::formula::{Id, Inputs, RowList, Scope};
use crate::plan::{Budget, Leaves, Reads, Specialiser, Stop, Tolerance};
use crate::states::{Feeder, Sources};
use crate::tape::{Column, Goal, Machine, Program};

/// The rows of a batch.
const DEPTH: usize = 16;
/// The rows that a thread evaluates in one go.
const TASK_ROWS: usize = 16 * DEPTH;

#[derive(Debug)]
pub(super) struct Terms {
    program: Arc<Program>,
    count: usize,
    /// The constraint that each term adds to.
    pub constraints: Vec<u32>,
    /// For each operand in turn, each term's parameter, and its place in the Jacobian.
    columns: Vec<u32>,
    positions: Vec<u32>,
    /// For each stream in turn, each term's value, padded to whole rows.
    streams: Vec<Lanes>,
    uniforms: Vec<f64>,
    /// Where they read states, and the series that they read.
    reads: Reads,
    sources: Sources,
}

impl Terms {
    /// The terms that `root` gives in `rows`, with the row of each.
    pub fn of_each_shape(
        scope: &mut Scope,
        inputs: Inputs<'_>,
        root: Id,
        rows: RowList,
        budget: &mut Budget,
    ) -> Result<Vec<(Self, Vec<u64>)>> {
        if rows.len() == 0 {
            return Ok(Vec::new());
        }
        let rows = [RowList::First(1), rows];
        let mut specialiser = Specialiser::new(scope, inputs, 0, rows, Tolerance::NONE);
        let shapes = match specialiser.shapes(root, &mut budget.operations) {
            Ok(shapes) => shapes,
            Err(Stop::Error(error)) => return Err(error),
            Err(Stop::Flatten | Stop::Empty) => {
                unreachable!("no loop is outer, and no row skipped")
            }
        };
        let mut all = Vec::new();
        for shape in shapes {
            let rows = &shape.domain[1];
            let terms = Self::new(scope, inputs, shape.root, rows, budget)?;
            all.push((terms, (0..rows.len()).map(|at| rows.get(at)).collect()));
        }
        Ok(all)
    }

    fn new(
        scope: &Scope,
        inputs: Inputs<'_>,
        root: Id,
        rows: &RowList,
        budget: &mut Budget,
    ) -> Result<Self> {
        let (context, graph, count) = (scope.context(inputs), &scope.graph, rows.len());
        let leaves = Leaves::new(graph, inputs.names, &[root], 0, |_| false);
        let (width, data) = (leaves.operands.len(), leaves.streams.len());
        budget.spend_pattern(count, width + data)?;
        let offsets = leaves
            .operands
            .iter()
            .map(|&id| graph.node(id).arguments[0]);
        let data_roots = leaves.streams.iter().chain(&leaves.uniforms).copied();
        let roots: Vec<Id> = offsets.chain(data_roots).collect();

        let padded = count.next_multiple_of(LANES);
        let mut terms = Self {
            program: Arc::new(leaves.term(graph, root, &mut budget.curvature_terms_left)),
            count,
            constraints: Vec::new(),
            columns: vec![0; width * count],
            positions: Vec::new(),
            streams: vec![Lanes::ZERO; data * padded / LANES],
            uniforms: Vec::new(),
            reads: leaves.reads,
            sources: Sources::default(),
        };
        let mut done = 0;
        context.scan(&roots, rows, |sweep, rows| -> Result<()> {
            sweep.check(context, rows, u8::MAX)?;
            for (operand, columns) in terms.columns.chunks_exact_mut(count).enumerate() {
                for (column, &offset) in columns[done..].iter_mut().zip(sweep.values(operand)) {
                    *column = offset as u32;
                }
            }
            let streams = cast_slice_mut::<_, f64>(&mut terms.streams).chunks_exact_mut(padded);
            for (root, stream) in (width..).zip(streams) {
                stream[done..][..rows.len()].copy_from_slice(sweep.values(root));
            }
            terms.uniforms = (width + data..roots.len())
                .map(|at| sweep.values(at)[0])
                .collect();
            done += rows.len();
            Ok(())
        })?;
        let rows = padded / LANES;
        terms.sources = Sources::find(inputs, &terms.reads, |it| {
            &terms.streams[it * rows..][..rows]
        })?;
        Ok(terms)
    }

    /// Whether they read a state, which takes its parameters from their places in the whole of x.
    pub fn read_states(&self) -> bool {
        !self.reads.is_empty()
    }

    /// The `chosen` terms, for the constraints `rows` of a part, in which parameter j has the number
    /// `places[j]`. They are yet to be [`link`]ed, and must read no state.
    pub fn select(&self, chosen: &[usize], rows: &[u32], places: &[u32]) -> Self {
        let row = |&term: &usize| rows.partition_point(|&row| row < self.constraints[term]) as u32;
        let columns = self
            .columns
            .chunks_exact(self.count)
            .flat_map(|all| chosen.iter().map(|&term| places[all[term] as usize]));
        let mut streams = Vec::new();
        for all in self.streams.chunks_exact(self.count.div_ceil(LANES)) {
            let all: &[f64] = cast_slice(all);
            streams.extend(chosen.chunks(LANES).map(|terms| {
                Lanes(std::array::from_fn(|lane| {
                    terms.get(lane).map_or(0.0, |&term| all[term])
                }))
            }));
        }
        Self {
            program: Arc::clone(&self.program),
            count: chosen.len(),
            constraints: chosen.iter().map(row).collect(),
            columns: columns.collect(),
            positions: Vec::new(),
            streams,
            uniforms: self.uniforms.clone(),
            reads: Reads::default(),
            sources: Sources::default(),
        }
    }

    pub fn curvature_entries(&self) -> Option<usize> {
        let entries = self.count * self.program.pairs().len();
        self.program.has_curvature().then_some(entries)
    }

    pub fn checksum(&self) -> u64 {
        let data = checksum::of_numbers(cast_slice::<_, f64>(&self.streams));
        let data = checksum::combine(data, checksum::of_numbers(&self.uniforms));
        checksum::combine(data, checksum::of_words(&self.columns)) ^ self.sources.checksum()
    }

    fn width(&self) -> usize {
        self.columns.len() / self.count
    }

    /// Evaluates each batch of terms that is `wanted`. `take` gets those terms, the outputs, and
    /// the distance from one output to the next.
    fn evaluate(
        &self,
        x: &[f64],
        goal: Goal,
        wanted: impl Fn(Range<usize>) -> bool + Sync,
        mut take: impl FnMut(Range<usize>, &[f64], usize),
    ) {
        let (rows, threads) = (self.count.div_ceil(LANES), rayon::current_num_threads());
        if threads == 1 || rows < 2 * TASK_ROWS {
            return self.evaluate_rows(0..rows, x, goal, &wanted, take);
        }
        // Threads evaluate, and this one alone takes the results, in order, so that sums keep their bits.
        let task = |&first: &usize| {
            let mut batches = Vec::new();
            let keep =
                |terms, outputs: &[f64], stride| batches.push((terms, outputs.to_vec(), stride));
            self.evaluate_rows(first..rows.min(first + TASK_ROWS), x, goal, &wanted, keep);
            batches
        };
        let firsts: Vec<usize> = (0..rows).step_by(TASK_ROWS).collect();
        for round in firsts.chunks(2 * threads) {
            let results: Vec<_> = round.par_iter().map(task).collect();
            for (terms, outputs, stride) in results.into_iter().flatten() {
                take(terms, &outputs, stride);
            }
        }
    }

    /// The same for some of the rows, from the start of a batch on.
    fn evaluate_rows(
        &self,
        own: Range<usize>,
        x: &[f64],
        goal: Goal,
        wanted: impl Fn(Range<usize>) -> bool,
        mut take: impl FnMut(Range<usize>, &[f64], usize),
    ) {
        let (width, rows) = (self.width(), self.count.div_ceil(LANES));
        let deepest = rows.min(DEPTH);
        let mut machine = Machine::new(&self.program, goal, deepest);
        let mut operands = vec![Lanes::ZERO; width * deepest];
        let mut feeder = Feeder::new(x, goal.order());
        feeder.shares_all = true;
        for first in own.step_by(DEPTH) {
            let depth = deepest.min(rows - first);
            let terms = first * LANES..self.count.min((first + depth) * LANES);
            if !wanted(terms.clone()) {
                continue;
            }
            let targets = cast_slice_mut::<_, f64>(&mut operands).chunks_exact_mut(deepest * LANES);
            for (target, columns) in targets.zip(self.columns.chunks_exact(self.count)) {
                for (value, &column) in target.iter_mut().zip(&columns[terms.clone()]) {
                    *value = x[column as usize];
                }
            }
            let packed = |data: usize| &self.streams[data * rows + first..];
            feeder.fill(&self.reads, &self.sources, depth, packed);
            let stream = |number: usize| {
                feeder
                    .stream(number)
                    .unwrap_or_else(|| match number.checked_sub(width) {
                        None => Column::Double(&operands[number * deepest..]),
                        Some(data) => Column::Double(packed(data)),
                    })
            };
            let uniform = |number: usize| Lanes([self.uniforms[number]; LANES]);
            let (outputs, _) = machine.run(depth, uniform, stream);
            take(terms, cast_slice(outputs), depth * LANES);
        }
    }

    pub fn add_values(&self, x: &[f64], values: &mut [f64], mut jacobian: Option<&mut [f64]>) {
        let order = if jacobian.is_some() {
            Order::Jacobian
        } else {
            Order::Values
        };
        self.evaluate(
            x,
            Goal::Derivatives(order),
            |_| true,
            |terms, outputs, stride| {
                scatter(&self.constraints[terms.clone()], outputs, values);
                if let Some(jacobian) = &mut jacobian {
                    let slopes = outputs[stride..].chunks_exact(stride);
                    for (positions, slopes) in self.positions.chunks_exact(self.count).zip(slopes) {
                        scatter(&positions[terms.clone()], slopes, jacobian);
                    }
                }
            },
        );
    }

    pub fn stream_curvature(&self, x: &[f64], weights: &[f64], take: &mut dyn FnMut(&Curvature)) {
        let pairs = self.program.pairs();
        if pairs.is_empty() {
            return;
        }
        let weight = |term: usize| weights[self.constraints[term] as usize];
        let column = |operand: u32, term: usize| self.columns[operand as usize * self.count + term];
        let wanted = |mut terms: Range<usize>| terms.any(|term| weight(term) != 0.0);
        let mut curvature = Curvature::new();
        self.evaluate(
            x,
            Goal::Derivatives(Order::Curvature),
            wanted,
            |terms, outputs, stride| {
                let seconds = &outputs[(1 + self.width()) * stride..];
                for (at, term) in terms.enumerate().filter(|&(_, term)| weight(term) != 0.0) {
                    curvature.extend(pairs.iter().enumerate().map(|(pair, &(a, b))| {
                        let (i, j) = (column(a, term), column(b, term));
                        // Two operands that are one parameter put both their mixed terms on the diagonal.
                        let copies = if a != b && i == j { 2.0 } else { 1.0 };
                        (i, j, copies * weight(term) * seconds[pair * stride + at])
                    }));
                }
                take(&curvature);
                curvature.clear();
            },
        );
    }

    pub fn has_kinks(&self) -> bool {
        self.program.has_kinks()
    }

    pub fn visit_kinks(&self, x: &[f64], take: &mut dyn FnMut(ConstraintKink<'_>)) {
        let mut normal = Vec::new();
        let visit = |terms: Range<usize>, outputs: &[f64], stride: usize| {
            let rows: Vec<Lanes> = outputs.as_chunks().0.iter().copied().map(Lanes).collect();
            for kink in self.program.kinks().split(&rows, stride / LANES) {
                let [switches, jumps, normals] =
                    [kink.switches, kink.jumps, kink.normals].map(cast_slice::<_, f64>);
                for (at, term) in terms.clone().enumerate() {
                    let column = |&operand: &u32| {
                        self.columns[operand as usize * self.count + term] as usize
                    };
                    let slopes = normals.iter().skip(at).step_by(stride).copied();
                    normal.clear();
                    normal.extend(kink.operands.iter().map(column).zip(slopes));
                    take(ConstraintKink {
                        row: self.constraints[term] as usize,
                        switch: switches[at],
                        jump: jumps[at],
                        normal: &normal,
                    });
                }
            }
        };
        self.evaluate(x, Goal::Kinks, |_| true, visit);
    }

    /// The constraint of each element of `columns`, with that element.
    fn entries(&self) -> impl Iterator<Item = (usize, u32)> {
        let constraints = self.constraints.iter().cycle();
        constraints
            .map(|&row| row as usize)
            .zip(self.columns.iter().copied())
    }
}

fn scatter(targets: &[u32], values: &[f64], sums: &mut [f64]) {
    for (&target, value) in targets.iter().zip(values) {
        sums[target as usize] += value;
    }
}

/// The pattern of `count` constraints. It tells the terms their places in it.
pub(super) fn link(all: &mut [Terms], count: usize) -> Pattern {
    let entries = || all.iter().flat_map(Terms::entries);
    let mut ends = vec![0; count + 1];
    entries().for_each(|(row, _)| ends[row + 1] += 1);
    for row in 0..count {
        ends[row + 1] += ends[row];
    }
    let mut columns = vec![0; ends[count]];
    for (row, column) in entries() {
        columns[ends[row]] = column;
        ends[row] += 1;
    }
    let (mut pattern, mut start) = (Pattern::new(), 0);
    for &end in &ends[..count] {
        let row = &mut columns[std::mem::replace(&mut start, end)..end];
        row.sort_unstable();
        pattern.push(row.chunk_by(|a, b| a == b).map(|run| run[0]));
    }
    for terms in all {
        let position = |(row, column): (usize, u32)| {
            let within = pattern.row(row).partition_point(|&other| other < column);
            (pattern.range(row).start + within) as u32
        };
        terms.positions = terms.entries().map(position).collect();
    }
    pattern
}
