//! Forward and back substitution.
//!
//! Tasks that run side by side each work on a private copy of their rows and their boundary. What
//! they owe to the boundary is added afterwards, in the order of the tasks.

use pulp::Simd;
use rayon::prelude::*;

use super::kernel::{prefetch, with_width};
use super::workspace::{Part, Pool, cover, deal};
use crate::LANES;
use crate::problem::simd::{Chunk, Vector, chunks, on_simd, total};
use crate::problem::vector::in_pieces;
use crate::symbolic::supernodal::{AssemblyTree, Panel, Task, WIDEST};

/// The factor is fetched this many values ahead of its use. The processor does not foresee enough.
const AHEAD: isize = 512;
/// A stage of fewer values than this is solved before another thread would wake.
const SHARED_FROM: usize = 150_000;

/// Replaces `vector` by the solution of L·D·Lᵀ·x = `vector`.
pub(super) fn solve(tree: &AssemblyTree, factor: &[f64], vector: &mut [f64], pool: &Pool) {
    pool.with(|space| {
        let x = &mut space.vector;
        cover(x, vector.len());
        gather(x, vector, tree.order());
        for tasks in tree.stages() {
            forward_stage(tree, factor, tasks, x, pool);
        }
        for tasks in tree.stages().iter().rev() {
            backward_stage(tree, factor, tasks, x, pool);
        }
        gather(vector, x, tree.places());
    });
}

/// Fills `to` with the elements of `from` at `places`.
fn gather(to: &mut [f64], from: &[f64], places: &[u32]) {
    in_pieces(to, |first, piece| {
        let pairs = piece.iter_mut().zip(&places[first..]);
        pairs.for_each(|(value, &place)| *value = from[place as usize]);
    });
}

fn forward_stage(tree: &AssemblyTree, factor: &[f64], tasks: &[Task], x: &mut [f64], pool: &Pool) {
    if let [task] = tasks {
        return forward(tree, factor, task, x);
    }
    let parts = deal(tasks, &mut x[tasks[0].columns.start..], |task| {
        task.columns.len()
    });
    let run = |(task, own): Part| {
        pool.with(|space| {
            let copy = &mut space.vector;
            cover(copy, tree.order().len());
            copy[task.columns.clone()].copy_from_slice(own);
            task.boundary
                .iter()
                .for_each(|&row| copy[row as usize] = 0.0);
            forward(tree, factor, task, copy);
            own.copy_from_slice(&copy[task.columns.clone()]);
            Vec::from_iter(task.boundary.iter().map(|&row| copy[row as usize]))
        })
    };
    let owed: Vec<Vec<f64>> = spread(parts).map(run).collect();
    for (task, owed) in tasks.iter().zip(owed) {
        for (&row, value) in task.boundary.iter().zip(owed) {
            x[row as usize] += value;
        }
    }
}

fn backward_stage(tree: &AssemblyTree, factor: &[f64], tasks: &[Task], x: &mut [f64], pool: &Pool) {
    if let [task] = tasks {
        return backward(tree, factor, task, x);
    }
    let (start, end) = (tasks[0].columns.start, tasks[tasks.len() - 1].columns.end);
    let (x, later) = x.split_at_mut(end);
    let parts = deal(tasks, &mut x[start..], |task| task.columns.len());
    spread(parts).for_each(|(task, own)| {
        pool.with(|space| {
            let copy = &mut space.vector;
            cover(copy, tree.order().len());
            copy[task.columns.clone()].copy_from_slice(own);
            for &row in &task.boundary {
                copy[row as usize] = later[row as usize - end];
            }
            backward(tree, factor, task, copy);
            own.copy_from_slice(&copy[task.columns.clone()]);
        });
    });
}

/// The parts of a stage, which all stay on this thread if the stage is small.
fn spread<'a>(parts: Vec<Part<'a>>) -> impl IndexedParallelIterator<Item = Part<'a>> {
    let values: usize = parts.iter().map(|(task, _)| task.values.len()).sum();
    let together = if values < SHARED_FROM { parts.len() } else { 1 };
    parts.into_par_iter().with_min_len(together)
}

/// Applies L⁻¹ for the columns of a task.
fn forward(tree: &AssemblyTree, factor: &[f64], task: &Task, x: &mut [f64]) {
    on_simd!(forward_panels(tree, factor, task, x));
}

/// Applies L⁻ᵀ·D⁻¹ for the columns of a task.
fn backward(tree: &AssemblyTree, factor: &[f64], task: &Task, x: &mut [f64]) {
    on_simd!(backward_panels(tree, factor, task, x));
}

#[inline(always)]
fn forward_panels<S: Simd>(
    simd: S,
    tree: &AssemblyTree,
    factor: &[f64],
    task: &Task,
    x: &mut [f64],
) {
    let mut own = [[0.0; LANES]; WIDEST / LANES];
    for panel in &tree.panels()[task.panels.clone()] {
        let (values, tail) = (&factor[panel.offset()..], tree.tail(panel));
        if panel.is_narrow() {
            let first = panel.columns().start;
            with_width!(panel.width(), W => forward_narrow::<W>(values, first, tail, x));
        } else {
            forward_wide(
                simd,
                panel,
                chunks(values),
                tail,
                x,
                &mut own[..panel.chunks()],
            );
        }
    }
}

#[inline(always)]
fn backward_panels<S: Simd>(
    simd: S,
    tree: &AssemblyTree,
    factor: &[f64],
    task: &Task,
    x: &mut [f64],
) {
    let mut sums = [[0.0; LANES]; WIDEST / LANES];
    for panel in tree.panels()[task.panels.clone()].iter().rev() {
        let (values, tail) = (&factor[panel.offset()..], tree.tail(panel));
        if panel.is_narrow() {
            let first = panel.columns().start;
            with_width!(panel.width(), W => backward_narrow::<W>(values, first, tail, x));
        } else {
            backward_wide(
                simd,
                panel,
                chunks(values),
                tail,
                x,
                &mut sums[..panel.chunks()],
            );
        }
    }
}

#[inline(always)]
fn forward_narrow<const W: usize>(values: &[f64], first: usize, tail: &[u32], x: &mut [f64]) {
    let (square, rows) = values[..(W + tail.len()) * W]
        .as_chunks::<W>()
        .0
        .split_at(W);
    let mut own = [0.0; W];
    for (j, x) in x[first..][..W].iter_mut().enumerate() {
        for k in 0..j {
            *x = (-square[j][k]).mul_add(own[k], *x);
        }
        own[j] = *x;
    }
    for (&row, entries) in tail.iter().zip(rows) {
        prefetch(entries, AHEAD);
        let mut sum = entries[0] * own[0];
        for k in 1..W {
            sum = entries[k].mul_add(own[k], sum);
        }
        x[row as usize] -= sum;
    }
}

#[inline(always)]
fn backward_narrow<const W: usize>(values: &[f64], first: usize, tail: &[u32], x: &mut [f64]) {
    let (square, rows) = values[..(W + tail.len()) * W]
        .as_chunks::<W>()
        .0
        .split_at(W);
    let mut own = [0.0; W];
    for (k, x) in x[first..][..W].iter().enumerate() {
        own[k] = x / square[k][k];
    }
    // The nearest rows were solved last, so they are used last.
    for (&row, entries) in tail.iter().zip(rows).rev() {
        prefetch(entries, -AHEAD);
        let known = -x[row as usize];
        for k in 0..W {
            own[k] = entries[k].mul_add(known, own[k]);
        }
    }
    for j in (1..W).rev() {
        for k in 0..j {
            own[k] = (-square[j][k]).mul_add(own[j], own[k]);
        }
    }
    x[first..][..W].copy_from_slice(&own);
}

#[inline(always)]
fn forward_wide<S: Simd>(
    simd: S,
    panel: &Panel,
    values: &[Chunk],
    tail: &[u32],
    x: &mut [f64],
    own: &mut [Chunk],
) {
    let step = own.len();
    for (chunk, x) in x[panel.columns()].chunks_mut(LANES).enumerate() {
        let mut solved = [0.0; LANES];
        for j in 0..LANES {
            if let Some(x) = x.get_mut(j) {
                let row = &values[(chunk * LANES + j) * step..][..=chunk];
                *x -= dot(simd, row, &own[..chunk]);
                for k in 0..j {
                    *x = (-row[chunk][k]).mul_add(solved[k], *x);
                }
                solved[j] = *x;
            }
        }
        own[chunk] = solved;
    }
    let mut rows = &values[panel.width() * step..];
    for &row in tail {
        let entries;
        (entries, rows) = rows.split_at(step);
        x[row as usize] -= dot(simd, entries, own);
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, left: &[Chunk], right: &[Chunk]) -> f64 {
    let mut sum = Vector::splat(simd, 0.0);
    for (left, right) in left.iter().zip(right) {
        prefetch(left, AHEAD);
        sum = Vector::new(simd, left).mul_add(Vector::new(simd, right), sum);
    }
    total(&sum.lanes)
}

#[inline(always)]
fn backward_wide<S: Simd>(
    simd: S,
    panel: &Panel,
    values: &[Chunk],
    tail: &[u32],
    x: &mut [f64],
    sums: &mut [Chunk],
) {
    let step = sums.len();
    sums.fill([0.0; LANES]);
    let (rest, groups) = tail.as_rchunks::<4>();
    let rows = &values[panel.width() * step..];
    for (number, group) in groups.iter().enumerate().rev() {
        let (first, known) = (
            rest.len() + number * group.len(),
            group.map(|row| x[row as usize]),
        );
        add_rows(simd, &rows[first * step..], step, known, sums);
    }
    for (r, &row) in rest.iter().enumerate().rev() {
        add_rows(simd, &rows[r * step..], step, [x[row as usize]], sums);
    }
    for (chunk, x) in x[panel.columns()].chunks_mut(LANES).enumerate().rev() {
        let mut own = sums[chunk];
        for j in (0..LANES).rev() {
            if let Some(x) = x.get_mut(j) {
                let row = &values[(chunk * LANES + j) * step..][..=chunk];
                *x = *x / row[chunk][j] - own[j];
                for k in 0..j {
                    own[k] = row[chunk][k].mul_add(*x, own[k]);
                }
                add_rows(simd, row, step, [*x], &mut sums[..chunk]);
            }
        }
    }
}

/// Adds multiples of `R` rows, which lie `step` chunks apart, to `sums`.
#[inline(always)]
fn add_rows<S: Simd, const R: usize>(
    simd: S,
    values: &[Chunk],
    step: usize,
    multiples: [f64; R],
    sums: &mut [Chunk],
) {
    let mut rows = [values; R];
    for (r, row) in rows.iter_mut().enumerate() {
        *row = &values[r * step..][..sums.len()];
    }
    for (c, sum) in sums.iter_mut().enumerate() {
        for row in rows {
            prefetch(&row[c], -AHEAD);
        }
        let mut term = Vector::splat(simd, multiples[0]) * Vector::new(simd, &rows[0][c]);
        for r in 1..R {
            term = Vector::splat(simd, multiples[r]).mul_add(Vector::new(simd, &rows[r][c]), term);
        }
        *sum = (Vector::new(simd, sum) + term).lanes;
    }
}
