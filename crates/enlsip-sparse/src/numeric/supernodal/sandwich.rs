//! The entries of K⁻¹·M·K⁻¹ within the pattern of L, where K = LDLᵀ and M has the pattern of K.
//!
//! The derivative of the Schur complements goes from the first panel to the last, and the sandwich
//! then comes back.

use super::gather::Gather;
use crate::LANES;
use crate::numeric::front::{Dense, Front, Strip};
use crate::symbolic::supernodal::{AssemblyTree, Panel};

/// The lower triangle of the sandwich. M is given by its `diagonal` and the entries `lower` than that.
pub(super) fn sandwich(
    tree: &AssemblyTree,
    factor: &[f64],
    diagonal: &[f64],
    lower: &[f64],
) -> Vec<f64> {
    let (panel_of, mut gather) = (tree.panel_of_each_column(), Gather::default());
    let mut values = assemble(tree, diagonal, lower);
    for panel in tree.panels() {
        let length = tree.tail(panel).len();
        let mut update = Dense::zeros(length, length);
        front(panel, factor).pass_up(&read(panel, &values), &mut update);
        gather.locate(tree, &panel_of, tree.tail(panel));
        visit_tail(&gather, length, |i, j, address| {
            values[address] += update.pair(i, j)
        });
    }
    let mut inverse = vec![0.0; values.len()];
    for panel in tree.panels().iter().rev() {
        let length = tree.tail(panel).len();
        let mut tails = [(); 2].map(|()| Dense::zeros(length, length));
        gather.locate(tree, &panel_of, tree.tail(panel));
        visit_tail(&gather, length, |i, j, address| {
            tails[0].set_pair(i, j, inverse[address]);
            tails[1].set_pair(i, j, values[address]);
        });
        let [z, v] = front(panel, factor).pass_down(&read(panel, &values), &tails);
        write(panel, &z, &mut inverse);
        write(panel, &v, &mut values);
    }
    values
}

fn assemble(tree: &AssemblyTree, diagonal: &[f64], lower: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; tree.values()];
    for (index, panel) in tree.panels().iter().enumerate() {
        for (k, &original) in tree.order()[panel.columns()].iter().enumerate() {
            values[address(panel, k, k)] = diagonal[original as usize];
        }
        // A placement counts in rows that are padded to whole chunks.
        let padded = panel.chunks() * LANES;
        for placement in tree.placements(index) {
            let place = placement.place as usize;
            values[address(panel, place / padded, place % padded)] =
                lower[placement.entry as usize];
        }
    }
    values
}

#[inline]
fn address(panel: &Panel, row: usize, column: usize) -> usize {
    panel.offset() + row * panel.stride() + column
}

/// Gives `visit` the row, the column and the address of each entry in the lower triangle of a tail.
fn visit_tail(gather: &Gather, length: usize, mut visit: impl FnMut(usize, usize, usize)) {
    for segment in &gather.segments {
        let (columns, rows) = gather.offsets(segment, length);
        for (i, &row) in (segment.positions.start..).zip(rows) {
            for (j, &column) in (segment.positions.start..=i).zip(columns) {
                visit(i, j, segment.panel.offset() + (row + column) as usize);
            }
        }
    }
}

fn front(panel: &Panel, factor: &[f64]) -> Front {
    let mut upper = read(panel, factor);
    for i in 0..panel.width() {
        upper.square.row_mut(i)[..i].fill(0.0);
        upper.square.row_mut(i)[i] = 1.0;
    }
    Front::new(upper, |i| factor[address(panel, i, i)])
}

/// A panel's columns of a symmetric matrix, as rows.
fn read(panel: &Panel, values: &[f64]) -> Strip {
    let (width, length) = (panel.width(), panel.height() - panel.width());
    Strip {
        square: Dense::from_fn(width, width, |i, j| {
            values[address(panel, i.max(j), i.min(j))]
        }),
        tail: Dense::from_fn(width, length, |i, j| values[address(panel, width + j, i)]),
    }
}

fn write(panel: &Panel, strip: &Strip, values: &mut [f64]) {
    for column in 0..panel.width() {
        let entries = strip
            .square
            .row(column)
            .iter()
            .chain(strip.tail.row(column));
        for (row, &value) in entries.enumerate().skip(column) {
            values[address(panel, row, column)] = value;
        }
    }
}
