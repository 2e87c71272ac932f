//! Sweeps and Cholesky's method for panels only a few columns wide, as chains and bands have.
//!
//! Such a panel is too small to be worth a dense copy of its part of the vector. A few rows at a
//! time are kept in registers, and the other columns are reached through the node's list of them.

use std::array::from_fn;

use crate::numeric::kernels::NEGLIGIBLE_SQUARE;
use crate::numeric::kernels::triangular::reciprocal;
use crate::symbolic::{NARROW, Supernode, Tree, Zone};

/// The most rows in a strip.
const STRIP: usize = 4;

/// `P` consecutive rows of a panel, from the diagonal of the first.
struct Strip<'a, const P: usize> {
    /// The column of that diagonal, counted from the start of the zone.
    first: usize,
    /// The rows' entries in their own columns.
    corner: [&'a [f64; P]; P],
    /// Their entries in the later `columns`.
    rest: [&'a [f64]; P],
    columns: &'a [u32],
}

impl<'a, const P: usize> Strip<'a, P> {
    #[inline(always)]
    fn new(columns: &'a [u32], node: &Supernode, panel: &'a [f64], start: usize) -> Self {
        let (first, columns) = (columns[start] as usize, &columns[start + P..]);
        let rows: [_; P] = from_fn(|i| {
            let row = &panel[(start + i) * node.stride + start..][..P + columns.len()];
            row.split_first_chunk().expect("the row has P entries")
        });
        Self {
            first,
            corner: rows.map(|row| row.0),
            rest: rows.map(|row| &row.1[..columns.len()]),
            columns,
        }
    }

    /// Σ weightᵢ·(row i's entry in later column number k), added to `sum`.
    #[inline(always)]
    fn add_column(&self, sum: f64, k: usize, weights: &[f64; P]) -> f64 {
        (0..P).fold(sum, |sum, i| sum + weights[i] * self.rest[i][k])
    }

    #[inline(always)]
    fn forward(self, x: &mut [f64]) {
        let own = &mut x[self.first..self.first + P];
        let mut z: [f64; P] = from_fn(|i| own[i]);
        if z == [0.0; P] {
            return;
        }
        for i in 0..P {
            z[i] *= reciprocal(self.corner[i][i]);
            for k in i + 1..P {
                z[k] -= z[i] * self.corner[i][k];
            }
        }
        own.copy_from_slice(&z);
        let negated = z.map(|z| -z);
        for (k, &column) in self.columns.iter().enumerate() {
            let value = &mut x[column as usize];
            *value = self.add_column(*value, k, &negated);
        }
    }

    #[inline(always)]
    fn backward(self, x: &mut [f64]) {
        let own = self.first..self.first + P;
        let mut z: [f64; P] = from_fn(|i| x[own.clone()][i]);
        // The component found last enters last, so that the others need not wait for it.
        for (k, &column) in self.columns.iter().enumerate().rev() {
            let known = x[column as usize];
            (0..P).for_each(|i| z[i] -= self.rest[i][k] * known);
        }
        for i in (0..P).rev() {
            z[i] *= reciprocal(self.corner[i][i]);
            for k in 0..i {
                z[k] -= self.corner[k][i] * z[i];
            }
        }
        x[own].copy_from_slice(&z);
    }

    /// y += (U + Uᵀ)·x.
    #[inline(always)]
    fn multiply_both_ways(self, x: &[f64], y: &mut [f64]) {
        let own = &x[self.first..self.first + P];
        let (own, mut sums): ([f64; P], _) = (from_fn(|i| own[i]), [0.0; P]);
        for i in 0..P {
            for k in i..P {
                sums[i] += self.corner[i][k] * own[k];
                sums[k] += self.corner[i][k] * own[i];
            }
        }
        for (k, &column) in self.columns.iter().enumerate() {
            let (other, value) = (x[column as usize], &mut y[column as usize]);
            *value += self.add_column(0.0, k, &own);
            (0..P).for_each(|i| sums[i] += self.rest[i][k] * other);
        }
        let values = &mut y[self.first..self.first + P];
        (0..P).for_each(|i| values[i] += sums[i]);
    }
}

/// Calls `$work` for each strip of a node, with `$rows` its height as a constant and `$start` its first row.
macro_rules! for_each_strip {
    ($node:expr, $starts:expr, |$rows:ident, $start:ident| $work:expr) => {
        for $start in $starts.map(|strip| strip * STRIP) {
            match $node.pivots - $start {
                1 => {
                    const $rows: usize = 1;
                    $work
                }
                2 => {
                    const $rows: usize = 2;
                    $work
                }
                3 => {
                    const $rows: usize = 3;
                    $work
                }
                _ => {
                    const $rows: usize = STRIP;
                    $work
                }
            }
        }
    };
}

#[inline(always)]
fn strips(node: &Supernode) -> std::ops::Range<usize> {
    0..node.pivots.div_ceil(STRIP)
}

/// Consecutive narrow nodes. Panels and vectors are those of their zone.
///
/// Its loops stay out of line: inside a SIMD kernel they run short of registers.
pub(super) struct Stretch<'a> {
    tree: &'a Tree,
    zone: &'a Zone,
    nodes: &'a [Supernode],
}

impl<'a> Stretch<'a> {
    pub fn new(tree: &'a Tree, zone: &'a Zone, nodes: &'a [Supernode]) -> Self {
        Self { tree, zone, nodes }
    }

    /// Each node with its columns, and the panels from its own on.
    #[inline(always)]
    fn parts<'p>(
        &self,
        panels: &'p [f64],
    ) -> impl DoubleEndedIterator<Item = (&'a Supernode, &'a [u32], &'p [f64])> {
        let (tree, start) = (self.tree, self.zone.storage.start);
        (self.nodes.iter())
            .map(move |node| (node, tree.columns(node), &panels[node.offset - start..]))
    }

    /// These nodes' part of solving Rᵀz = x in place.
    #[inline(never)]
    pub fn forward(&self, panels: &[f64], x: &mut [f64]) {
        for (node, columns, panel) in self.parts(panels) {
            for_each_strip!(node, strips(node), |P, start| {
                Strip::<P>::new(columns, node, panel, start).forward(x)
            });
        }
    }

    /// These nodes' part of solving Rz = x in place.
    #[inline(never)]
    pub fn backward(&self, panels: &[f64], x: &mut [f64]) {
        for (node, columns, panel) in self.parts(panels).rev() {
            for_each_strip!(node, strips(node).rev(), |P, start| {
                Strip::<P>::new(columns, node, panel, start).backward(x)
            });
        }
    }

    /// These nodes' part of y += (U + Uᵀ)·x.
    #[inline(never)]
    pub fn multiply_both_ways(&self, panels: &[f64], x: &[f64], y: &mut [f64]) {
        for (node, columns, panel) in self.parts(panels) {
            for_each_strip!(node, strips(node), |P, start| {
                Strip::<P>::new(columns, node, panel, start).multiply_both_ways(x, y)
            });
        }
    }

    /// These nodes' part of y += Rᵀ(R·x + s·b), where b is the right-hand side that the panels hold
    /// and s is the factor `right_side`.
    #[inline(never)]
    pub fn multiply_squared(&self, panels: &[f64], x: &[f64], right_side: f64, y: &mut [f64]) {
        for (node, columns, panel) in self.parts(panels) {
            for (i, row) in panel
                .chunks_exact(node.stride)
                .take(node.pivots)
                .enumerate()
            {
                let entries = || columns[i..].iter().map(|&j| j as usize).zip(&row[i..]);
                let known = right_side * row[node.width];
                let image = entries().fold(known, |sum, (j, entry)| sum + entry * x[j]);
                entries().for_each(|(j, entry)| y[j] += image * entry);
            }
        }
    }

    /// Adds the square of each entry to its column's element of y.
    #[inline(never)]
    pub fn add_squares(&self, panels: &[f64], y: &mut [f64]) {
        for (node, columns, panel) in self.parts(panels) {
            for (i, row) in panel
                .chunks_exact(node.stride)
                .take(node.pivots)
                .enumerate()
            {
                let entries = columns[i..].iter().zip(&row[i..]);
                entries.for_each(|(&j, entry)| y[j as usize] += entry * entry);
            }
        }
    }

    /// Factors its panels as [`factor`](crate::numeric::kernels::cholesky::factor) does, and updates their
    /// ancestors. `shift` and `fixed` are over all columns.
    #[inline(never)]
    pub fn eliminate(&self, panels: &mut [f64], shift: &[f64], fixed: &[bool]) {
        for node in self.nodes {
            let (offset, addresses) = (
                node.offset - self.zone.storage.start,
                self.tree.update_addresses(node),
            );
            for_each_strip!(node, strips(node), |P, start| {
                eliminate_strip::<P>(node, start, panels, offset, addresses, shift, fixed)
            });
        }
    }
}

/// It goes by way of LDLᵀ, so that the next pivot need not wait for a square root.
#[inline(always)]
fn eliminate_strip<const P: usize>(
    node: &Supernode,
    start: usize,
    panels: &mut [f64],
    offset: usize,
    addresses: &[u32],
    shift: &[f64],
    fixed: &[bool],
) {
    let (stride, later, first) = (
        node.stride,
        start + P..node.width.min(NARROW),
        node.first + start,
    );
    let (shift, fixed) = (&shift[first..first + P], &fixed[first..first + P]);
    let (rows, below) =
        panels[offset..][start * stride..node.pivots * stride].split_at_mut(P * stride);
    let mut corner: [[f64; P]; P] = from_fn(|i| from_fn(|k| rows[i * stride + start + k]));
    (0..P).for_each(|i| corner[i][i] = 2.0 * corner[i][i] + shift[i]);
    let (mut inverses, mut scales, mut multiples) = ([0.0; P], [0.0; P], [[0.0; P]; P]);
    for i in 0..P {
        // In exact arithmetic no pivot of a semidefinite matrix falls below its shift.
        let pivot = corner[i][i].max(shift[i]);
        let is_zero = fixed[i] || pivot < NEGLIGIBLE_SQUARE;
        inverses[i] = if is_zero { 0.0 } else { 1.0 / pivot };
        scales[i] = pivot.sqrt() * inverses[i];
        corner[i][i] = pivot;
        for a in i + 1..P {
            multiples[i][a] = corner[i][a] * inverses[i];
            (a..P).for_each(|b| corner[a][b] -= multiples[i][a] * corner[i][b]);
        }
        (i..P).for_each(|k| rows[i * stride + start + k] = corner[i][k] * scales[i]);
    }
    let mut columns = [[0.0; P]; NARROW];
    for at in later.clone() {
        let mut column: [f64; P] = from_fn(|i| rows[i * stride + at]);
        for i in 0..P {
            (i + 1..P).for_each(|a| column[a] -= multiples[i][a] * column[i]);
            rows[i * stride + at] = column[i] * scales[i];
        }
        columns[at] = column;
    }
    // The diagonal is stored halved, so it takes half of the update.
    let update = |a: usize| {
        let weights: [f64; P] = from_fn(|i| columns[a][i] * inverses[i]);
        let product = move |column: &[f64; P]| {
            (1..P).fold(weights[0] * column[0], |sum, i| {
                sum + weights[i] * column[i]
            })
        };
        (
            0.5 * product(&columns[a]),
            columns[a + 1..later.end].iter().map(product),
        )
    };
    for (a, row) in later.clone().zip(below.chunks_exact_mut(stride)) {
        let (diagonal, others) = update(a);
        row[a] -= diagonal;
        row[a + 1..]
            .iter_mut()
            .zip(others)
            .for_each(|(entry, term)| *entry -= term);
    }
    let mut addresses = addresses.iter().map(|&at| at as usize);
    for a in node.pivots..later.end {
        let (diagonal, others) = update(a);
        if let Some(address) = addresses.next() {
            panels[address] -= diagonal;
        }
        others
            .zip(&mut addresses)
            .for_each(|(term, address)| panels[address] -= term);
    }
}
