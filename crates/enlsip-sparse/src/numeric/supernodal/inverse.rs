//! Selected inversion (Takahashi, Fagan and Chin 1973): the inverse Z on the pattern of L, in place.
//!
//! Panels are taken from the last to the first. With J for a panel's columns, T for its tail,
//! M = L(J,J)⁻¹ and Y = −L(T,J)·M, it gets Z(T,J) = Z(T,T)·Y and Z(J,J) = Mᵀ·D⁻¹·M + Yᵀ·Z(T,J).
//! Both triangles of Z(J,J) are stored.

use pulp::Simd;
use rayon::prelude::*;

use super::gather::Gather;
use super::kernel::{TILE_ROWS, UNITS, with_width};
use super::scattered::{Scattered, add_product};
use super::workspace::{Finished, Part, deal, room};
use crate::LANES;
use crate::problem::lanes::Aligned;
use crate::problem::simd::{Chunk, Vector, chunks, chunks_mut, on_simd};
use crate::symbolic::supernodal::{AssemblyTree, Panel, Task, WIDEST};

/// Threads share a panel whose tail has at least this many rows.
const SHARED_FROM: usize = 2 * WIDEST;

/// Replaces the factor by the inverse.
pub(super) fn invert(tree: &AssemblyTree, values: &mut [f64]) {
    let panel_of = tree.panel_of_each_column();
    for tasks in tree.stages().iter().rev() {
        let (start, end) = (tasks[0].values.start, tasks[tasks.len() - 1].values.end);
        let (values, later) = values.split_at_mut(end);
        let run = |(task, own): Part| {
            on_simd!(invert_task(tree, &panel_of, task, own, (end, later)));
        };
        match &tasks[..] {
            [task] => run((task, &mut values[start..])),
            _ => (deal(tasks, &mut values[start..], |task| task.values.len()).into_par_iter())
                .with_max_len(1)
                .for_each(run),
        }
    }
}

#[inline(always)]
fn invert_task<S: Simd>(
    simd: S,
    tree: &AssemblyTree,
    panel_of: &[u32],
    task: &Task,
    own: &mut [f64],
    later: (usize, &[f64]),
) {
    let (mut gather, mut scratch) = (Gather::default(), Aligned::default());
    for panel in tree.panels()[task.panels.clone()].iter().rev() {
        let range = panel.values_from(task.values.start);
        let (values, after) = own.split_at_mut(range.end);
        let values = &mut values[range.start..];
        let finished = Finished {
            first: (task.values.start + range.end, after),
            second: later,
        };
        gather.locate(tree, panel_of, tree.tail(panel));
        let scratch = chunks_mut(room(
            &mut scratch,
            2 * panel.height() * panel.chunks() * LANES,
        ));
        if panel.is_narrow() {
            with_width!(panel.width(), W => {
                invert_narrow::<S, W>(simd, values, &gather, finished, scratch)
            });
        } else {
            invert_wide(panel, values, &gather, finished, scratch);
        }
    }
}

#[inline(always)]
fn invert_narrow<S: Simd, const W: usize>(
    simd: S,
    values: &mut [f64],
    gather: &Gather,
    finished: Finished,
    scratch: &mut [Chunk],
) {
    let (square, tail) = values.as_chunks_mut::<W>().0.split_at_mut(W);
    let (y, z) = scratch[..2 * tail.len()].split_at_mut(tail.len());
    let zero = Vector::splat(simd, 0.0);
    let mut m = [zero; W];
    for j in 0..W {
        m[j] = Vector::new(simd, &UNITS[j]);
        for k in 0..j {
            m[j] = Vector::splat(simd, -square[j][k]).mul_add(m[k], m[j]);
        }
    }
    for ((row, y), z) in tail.iter().zip(&mut *y).zip(&mut *z) {
        let mut sum = zero;
        for k in 0..W {
            sum = Vector::splat(simd, -row[k]).mul_add(m[k], sum);
        }
        (*y, *z) = (sum.lanes, zero.lanes);
    }
    for segment in &gather.segments {
        let (known, own) = (finished.values(&segment.panel), segment.positions.clone());
        let (columns, rows) = gather.offsets(segment, tail.len());
        for (j, &column) in own.clone().zip(columns) {
            let (known, y_j) = (&known[column as usize..], Vector::new(simd, &y[j]));
            let mut sum = Vector::new(simd, &z[j]);
            let later = y[j + 1..].iter().zip(&mut z[j + 1..]);
            for ((y, z), &row) in later.zip(&rows[j + 1 - own.start..]) {
                let entry = Vector::splat(simd, known[row as usize]);
                sum = entry.mul_add(Vector::new(simd, y), sum);
                *z = entry.mul_add(y_j, Vector::new(simd, z)).lanes;
            }
            let diagonal = Vector::splat(simd, known[rows[j - own.start] as usize]);
            z[j] = diagonal.mul_add(y_j, sum).lanes;
        }
    }
    let mut block = [zero; W];
    for k in 0..W {
        let scaled = m[k] * Vector::splat(simd, 1.0 / square[k][k]);
        for (row, entry) in block[..k + 1].iter_mut().zip(m[k].lanes) {
            *row = Vector::splat(simd, entry).mul_add(scaled, *row);
        }
    }
    for ((row, y), z) in tail.iter_mut().zip(&*y).zip(&*z) {
        for j in 0..W {
            block[j] = Vector::splat(simd, y[j]).mul_add(Vector::new(simd, z), block[j]);
        }
        row.copy_from_slice(&z[..W]);
    }
    for (row, block) in square.iter_mut().zip(block) {
        row.copy_from_slice(&block.lanes[..W]);
    }
}

#[inline(never)]
fn invert_wide(
    panel: &Panel,
    values: &mut [f64],
    gather: &Gather,
    finished: Finished,
    scratch: &mut [Chunk],
) {
    let (width, step, length) = (
        panel.width(),
        panel.chunks(),
        panel.height() - panel.width(),
    );
    let row_offsets = Vec::from_iter((0..panel.height()).map(|i| (i * panel.stride()) as u32));
    let column_offsets = Vec::from_iter(0..width as u32);
    let is_shared = length >= SHARED_FROM;
    let scratch = &mut scratch[..(panel.height() + width) * step];
    scratch.fill([0.0; LANES]);
    let (m_and_y, block) = scratch.split_at_mut(panel.height() * step);
    let (m, y) = m_and_y.split_at_mut(width * step);
    on_simd!(invert_triangle(values, step, m));

    let parts = y
        .chunks_mut(WIDEST * step)
        .zip(row_offsets[width..].chunks(WIDEST));
    for_each(parts, is_shared, |(y, rows)| {
        add_product(y, step, Scattered::new(values, rows, &column_offsets), m);
        y.as_flattened_mut().iter_mut().for_each(|y| *y = -*y);
    });

    // The panel becomes D⁻¹·M above Z(T,J), so that one product with M above Y gives Z(J,J).
    let (square, mut z) = chunks_mut(values).split_at_mut(width * step);
    for (k, (row, m)) in square.chunks_mut(step).zip(m.chunks(step)).enumerate() {
        let (row, m) = (row.as_flattened_mut(), m.as_flattened());
        let reciprocal = 1.0 / row[k];
        row.iter_mut()
            .zip(m)
            .for_each(|(to, m)| *to = m * reciprocal);
    }
    let parts = gather.segments.iter().enumerate().map(|(number, segment)| {
        let own;
        (own, z) = std::mem::take(&mut z).split_at_mut(segment.positions.len() * step);
        (number, segment, own)
    });
    for_each(parts, is_shared, |(number, segment, z)| {
        z.fill([0.0; LANES]);
        let own = &segment.positions;
        for earlier in &gather.segments[..number] {
            let (columns, rows) = gather.offsets(earlier, length);
            let rows = &rows[own.start - earlier.positions.start..][..own.len()];
            let known = Scattered::new(finished.values(&earlier.panel), rows, columns);
            add_product(z, step, known, &y[earlier.positions.start * step..]);
        }
        let (columns, rows) = gather.offsets(segment, length);
        let transposed = Scattered::new(finished.values(&segment.panel), columns, rows);
        add_product(z, step, transposed, &y[own.start * step..]);
    });

    let share = if is_shared { 4 * TILE_ROWS } else { width };
    let parts = block
        .chunks_mut(share * step)
        .zip(column_offsets.chunks(share));
    for_each(parts, is_shared, |(block, columns)| {
        let transposed = Scattered::new(m_and_y.as_flattened(), columns, &row_offsets);
        add_product(block, step, transposed, chunks(values));
    });
    chunks_mut(values)[..block.len()].copy_from_slice(block);
}

/// Runs `work` on all items, on several threads if `is_shared`.
fn for_each<T: Send>(items: impl Iterator<Item = T>, is_shared: bool, work: impl Fn(T) + Sync) {
    match is_shared {
        true => Vec::from_iter(items).into_par_iter().for_each(&work),
        false => items.for_each(work),
    }
}

/// Writes the inverse of the unit lower triangle of a wide panel into the zeros of `inverse`.
#[inline(always)]
fn invert_triangle<S: Simd>(simd: S, values: &[f64], step: usize, inverse: &mut [Chunk]) {
    for j in 0..inverse.len() / step {
        let (above, row) = inverse.split_at_mut(j * step);
        row[j / LANES] = UNITS[j % LANES];
        for (k, above) in above.chunks_exact(step).enumerate() {
            let entry = Vector::splat(simd, -values[j * step * LANES + k]);
            for (to, above) in row.iter_mut().zip(&above[..=k / LANES]) {
                *to = (entry.mul_add(Vector::new(simd, above), Vector::new(simd, to))).lanes;
            }
        }
    }
}
