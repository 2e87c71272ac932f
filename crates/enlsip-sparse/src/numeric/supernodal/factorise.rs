//! The course of a factorisation: stage by stage, and panel by panel within a task.

use pulp::Simd;
use rayon::prelude::*;

use super::eliminate::{eliminate_narrow, eliminate_square, eliminate_tail};
use super::kernel::with_width;
use super::matrix::{Entries, Pivoting, Signs, WrongInertia};
use super::update::{Target, apply_updates};
use super::workspace::{Finished, Part, Pool, Workspace, cover, deal, room};
use crate::LANES;
use crate::problem::simd::{chunks, chunks_mut, on_simd};
use crate::symbolic::supernodal::{AssemblyTree, Panel, Task, Update};

/// A thread's share of a panel has at least this many rows, since each packs the updates anew.
const LEAST_ROWS: usize = 96;
/// Threads share panels only in a factorisation of more operations than this.
const SHARED_FROM: f64 = 1e8;

/// Fills `values` with the factor.
pub(super) fn factorise(
    tree: &AssemblyTree,
    entries: Entries,
    signs: Signs,
    values: &mut [f64],
    pool: &Pool,
) -> Result<(), WrongInertia> {
    let mut missing = entries.least_pivots.iter().filter(|&&p| p < 0.0).count();
    for tasks in tree.stages() {
        let (earlier, rest) = values.split_at_mut(tasks[0].values.start);
        // The many tasks of a first stage keep all threads busy by themselves.
        let shares_panels =
            tree.operations() > SHARED_FROM && (tasks.len() == 1 || !earlier.is_empty());
        let stage = Stage {
            tree,
            entries,
            earlier,
            pool,
            most_negative: missing,
            threads: if shares_panels {
                rayon::current_num_threads()
            } else {
                1
            },
        };
        let run = |(task, own): Part| {
            let pivoting = &mut Pivoting::new(entries, tree.order(), signs);
            pool.with(|space| on_simd!(run_task(&stage, task, own, pivoting, space)))
        };
        let negative = match &tasks[..] {
            [task] => run((task, &mut rest[..task.values.len()]))?,
            _ => (deal(tasks, rest, |task| task.values.len()).into_par_iter())
                .with_max_len(1)
                .map(run)
                .try_reduce(|| 0, |a, b| Ok(a + b))?,
        };
        missing = missing.checked_sub(negative).ok_or(WrongInertia)?;
    }
    if missing == 0 {
        Ok(())
    } else {
        Err(WrongInertia)
    }
}

/// What the tasks of a stage share.
struct Stage<'a> {
    tree: &'a AssemblyTree,
    entries: Entries<'a>,
    /// The panels of earlier stages.
    earlier: &'a [f64],
    pool: &'a Pool,
    most_negative: usize,
    /// The number of threads that may share one panel.
    threads: usize,
}

/// Factorises the panels of a task, and returns the number of negative pivots.
#[inline(always)]
fn run_task<S: Simd>(
    simd: S,
    stage: &Stage,
    task: &Task,
    own: &mut [f64],
    pivoting: &mut Pivoting,
    space: &mut Workspace,
) -> Result<usize, WrongInertia> {
    let tree = stage.tree;
    cover(&mut space.places, tree.order().len());
    if stage.threads > 1 {
        stage.start_wide_panels(task, own);
    }
    for index in task.panels.clone() {
        let panel = &tree.panels()[index];
        let range = panel.values_from(task.values.start);
        let (before, values) = own[..range.end].split_at_mut(range.start);
        let finished = Finished {
            first: (0, stage.earlier),
            second: (task.values.start, before),
        };
        if panel.is_narrow() {
            let padded = room(&mut space.padded, panel.height() * LANES);
            stage.assemble(index, padded);
            let updates = tree.updates(index);
            if !updates.is_empty() {
                let target = Target::new(tree, panel, 0, chunks_mut(padded), &mut space.places);
                apply_updates(simd, tree, updates, finished, target, &mut space.packed);
            }
            let (padded, first) = (chunks(padded), panel.columns().start);
            with_width!(panel.width(), W => eliminate_narrow::<W>(padded, first, pivoting, values));
        } else {
            let mut updates = tree.updates(index);
            if stage.threads > 1 {
                updates = split_at_task(updates, task).1;
            } else {
                stage.assemble(index, values);
            }
            stage.finish_wide(panel, updates, finished, values, pivoting, space);
        }
        pivoting.negative(stage.most_negative)?;
    }
    pivoting.negative(stage.most_negative)
}

/// The updates that come from earlier stages, and those from the task itself.
fn split_at_task<'a>(updates: &'a [Update], task: &Task) -> (&'a [Update], &'a [Update]) {
    updates.split_at(updates.partition_point(|update| (update.source as usize) < task.panels.start))
}

impl Stage<'_> {
    /// Writes the matrix's entries into a panel whose rows are padded to whole chunks.
    #[inline(always)]
    fn assemble(&self, index: usize, values: &mut [f64]) {
        let panel = &self.tree.panels()[index];
        values.fill(0.0);
        for (k, &original) in self.tree.order()[panel.columns()].iter().enumerate() {
            values[k * panel.chunks() * LANES + k] = self.entries.diagonal[original as usize];
        }
        for placement in self.tree.placements(index) {
            values[placement.place as usize] = self.entries.lower[placement.entry as usize];
        }
    }

    /// Assembles all wide panels of a task side by side, with the updates from earlier stages.
    fn start_wide_panels(&self, task: &Task, mut rest: &mut [f64]) {
        let (mut wide, mut start) = (Vec::new(), task.values.start);
        for index in task.panels.clone() {
            let panel = &self.tree.panels()[index];
            if !panel.is_narrow() {
                let range = panel.values_from(start);
                let (values, later) = rest.split_at_mut(range.end);
                wide.push((index, &mut values[range.start..]));
                (rest, start) = (later, start + range.end);
            }
        }
        let finished = Finished {
            first: (0, self.earlier),
            second: (self.earlier.len(), &[]),
        };
        wide.into_par_iter().for_each(|(index, values)| {
            self.assemble(index, values);
            let panel = &self.tree.panels()[index];
            let updates = split_at_task(self.tree.updates(index), task).0;
            (self.pool).with(|space| self.update_rows(panel, updates, finished, 0, values, space));
        });
    }

    /// Applies the remaining updates to a wide panel, and eliminates it.
    #[inline(never)]
    fn finish_wide(
        &self,
        panel: &Panel,
        updates: &[Update],
        finished: Finished,
        values: &mut [f64],
        pivoting: &mut Pivoting,
        space: &mut Workspace,
    ) {
        let shares = (panel.height() / LEAST_ROWS).clamp(1, self.threads);
        let rows = panel.height().div_ceil(shares);
        if shares == 1 {
            self.update_rows(panel, updates, finished, 0, values, space);
        } else {
            let parts = values.par_chunks_mut(rows * panel.stride()).enumerate();
            parts.for_each(|(share, values)| {
                self.pool.with(|space| {
                    self.update_rows(panel, updates, finished, share * rows, values, space);
                });
            });
        }
        let (square, tail) = values.split_at_mut(panel.width() * panel.stride());
        let multipliers = eliminate_square(panel, square, pivoting, &mut space.packed);
        if shares == 1 {
            eliminate_tail(panel, multipliers, tail);
        } else {
            (tail.par_chunks_mut(LEAST_ROWS * panel.stride()))
                .for_each(|rows| eliminate_tail(panel, multipliers, rows));
        }
    }

    /// Updates `values`, which are rows of a wide panel from its row `skipped` on.
    fn update_rows(
        &self,
        panel: &Panel,
        updates: &[Update],
        finished: Finished,
        skipped: usize,
        values: &mut [f64],
        space: &mut Workspace,
    ) {
        let Workspace { places, packed, .. } = space;
        cover(places, self.tree.order().len());
        let target = Target::new(self.tree, panel, skipped, chunks_mut(values), places);
        on_simd!(apply_updates(self.tree, updates, finished, target, packed));
    }
}
