//! The entries of (RᵀR)⁻¹·M·(RᵀR)⁻¹ within the pattern of R, which M shares.
//!
//! The derivative of the Schur complements goes up the tree, and the sandwich then comes down.

use std::ops::Range;

use rayon::iter::{IndexedParallelIterator, IntoParallelRefMutIterator, ParallelIterator};

use super::front::{Dense, Front, Strip};
use super::{Normal, Panels, Patch, Split};
use crate::parallel::team::Threads;
use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::symbolic::{Run, Supernode, Tree, Zone};

/// The most pivots of one front. The work on their own square grows with its cube.
const MOST_PIVOTS: usize = 64;

impl LocalPartition<'_> {
    /// The upper triangle of the sandwich, with 0 for a fixed column.
    pub fn sandwich(&self, r: &Panels, meat: &Normal) -> Panels {
        let (tree, separator) = (&self.layout.tree, &self.layout.separator);
        let (mut values, triangle) = match meat {
            Normal::Products(products) => (products.clone(), None),
            Normal::Triangle(triangle) => (zeros_like(triangle), Some(triangle)),
            _ => unreachable!("the meat has the form of the matrix that was factorised"),
        };
        let updates = self.reduce(
            values.own.iter_mut().enumerate(),
            Threads::All,
            |subdomain, (k, values)| {
                let (zone, reach) = (&subdomain.interior, subdomain.reach.storage.clone());
                let mut values = Split::new(values, zone.storage.start, reach);
                go_up(
                    tree,
                    zone,
                    &r.own[*k],
                    triangle.map(|it| &*it.own[*k]),
                    &mut values,
                );
                values.patch
            },
            Patch::sum,
        );
        let start = separator.storage.start;
        updates.add_to(&mut values.separator, start);
        let whole = &mut Split::whole(&mut values.separator, start);
        go_up(
            tree,
            separator,
            &r.separator,
            triangle.map(|it| &*it.separator),
            whole,
        );

        let none = ([&[][..]; 2], separator.storage.end);
        let inverse = go_down(tree, separator, &r.separator, &mut values.separator, none);
        let above = ([&*inverse, &*values.separator], start);
        let own = values.own.par_iter_mut().zip(&r.own).zip(self.subdomains());
        own.for_each(|((values, r), it)| drop(go_down(tree, &it.interior, r, values, above)));
        values
    }
}

fn zeros_like(panels: &Panels) -> Panels {
    Panels {
        own: panels
            .own
            .iter()
            .map(|it| Aligned::zeros(it.len()))
            .collect(),
        separator: Aligned::zeros(panels.separator.len()),
    }
}

/// Fronts with one tail: the same `pivots` of each of some `nodes` of one shape.
struct Siblings<'a> {
    nodes: &'a [Supernode],
    pivots: Range<usize>,
    /// Where the panels of their zone start.
    start: usize,
}

impl<'a> Siblings<'a> {
    /// All of a zone, in the order of elimination.
    fn of(tree: &'a Tree, zone: &Zone) -> impl DoubleEndedIterator<Item = Self> {
        let (nodes, start) = (&tree.nodes[zone.nodes.clone()], zone.storage.start);
        let families = nodes.chunk_by(|node, _| node.like_next && node.pivots <= MOST_PIVOTS);
        // The last node of a family has the shape of the others, so none of them is cut either.
        families.flat_map(move |nodes| {
            let count = nodes[0].pivots;
            (0..count).step_by(MOST_PIVOTS).map(move |first| Self {
                nodes,
                pivots: first..count.min(first + MOST_PIVOTS),
                start,
            })
        })
    }

    fn tail_length(&self) -> usize {
        self.nodes[0].width - self.pivots.end
    }

    /// Goes through the upper triangle of the tail. `visit` gets a row, some columns, and the
    /// address from which their entries follow each other.
    fn visit_tail(&self, tree: &Tree, mut visit: impl FnMut(usize, Range<usize>, usize)) {
        let (node, end) = (&self.nodes[0], self.pivots.end);
        let later_pivots = Run {
            column: node.first + end,
            length: node.pivots - end,
            position: end,
            in_parent: 0,
        };
        let runs = [&[later_pivots], tree.tail(node)].concat();
        for (k, run) in runs.iter().enumerate() {
            for (i, column) in (run.position - end..).zip(run.column..run.column + run.length) {
                for other in &runs[k..] {
                    let (skipped, first) =
                        (column.saturating_sub(other.column), other.position - end);
                    let address = tree.address(column, other.column + skipped);
                    visit(i, first + skipped..first + other.length, address);
                }
            }
        }
    }

    /// Where the row of a node's pivot lies in its zone, from the first of these pivots' columns on.
    fn row(&self, node: &Supernode, i: usize) -> Range<usize> {
        let start = node.offset - self.start + (self.pivots.start + i) * node.stride;
        start + self.pivots.start..start + node.width
    }

    /// A node's rows of a triangle.
    fn read(&self, node: &Supernode, panels: &[f64]) -> Strip {
        let count = self.pivots.len();
        let mut strip = Strip {
            square: Dense::zeros(count, count),
            tail: Dense::zeros(count, self.tail_length()),
        };
        for i in 0..count {
            let (own, tail) = panels[self.row(node, i)].split_at(count);
            strip.square.row_mut(i)[i..].copy_from_slice(&own[i..]);
            strip.tail.row_mut(i).copy_from_slice(tail);
        }
        strip
    }

    /// A node's rows of the symmetric matrix U + Uᵀ.
    fn read_symmetric(&self, node: &Supernode, panels: &[f64]) -> Strip {
        let (Strip { square, tail }, count) = (self.read(node, panels), self.pivots.len());
        Strip {
            square: Dense::from_fn(count, count, |i, j| square.pair(i, j)),
            tail,
        }
    }

    fn write(&self, node: &Supernode, strip: &Strip, panels: &mut [f64]) {
        for i in 0..self.pivots.len() {
            let (own, tail) = panels[self.row(node, i)].split_at_mut(self.pivots.len());
            own[i..].copy_from_slice(&strip.square.row(i)[i..]);
            tail.copy_from_slice(strip.tail.row(i));
        }
    }
}

/// Turns a zone's `values` of M into the derivative of its Schur complements, both as U + Uᵀ. If M
/// is the square of a `triangle`, that is added on the way.
fn go_up(tree: &Tree, zone: &Zone, r: &[f64], triangle: Option<&[f64]>, values: &mut Split<'_>) {
    for siblings in Siblings::of(tree, zone) {
        let mut update = Dense::zeros(siblings.tail_length(), siblings.tail_length());
        for node in siblings.nodes {
            let mut derivative = siblings.read_symmetric(node, values.own());
            if let Some(rows) = triangle.map(|it| siblings.read(node, it)) {
                derivative
                    .square
                    .add_transposed_product(&rows.square, &rows.square);
                derivative
                    .tail
                    .add_transposed_product(&rows.square, &rows.tail);
                update.add_transposed_product(&rows.tail.clone().scaled(0.5), &rows.tail);
                siblings.write(node, &derivative, values.own());
                (0..siblings.pivots.len())
                    .for_each(|i| values.own()[siblings.row(node, i)][i] *= 0.5);
            }
            Front::new(siblings.read(node, r), |_| 1.0).pass_up(&derivative, &mut update);
        }
        siblings.visit_tail(tree, |i, columns, address| {
            for (sum, j) in values
                .get(address..address + columns.len())
                .iter_mut()
                .zip(columns)
            {
                *sum += if i == j { 0.5 } else { 1.0 } * update.pair(i, j);
            }
        });
    }
}

/// Turns those `values` into the sandwich, and returns the inverse. Both depend on their entries in
/// the `separator`, whose panels begin at `separator_start`.
fn go_down(
    tree: &Tree,
    zone: &Zone,
    r: &[f64],
    values: &mut [f64],
    (separator, separator_start): ([&[f64]; 2], usize),
) -> Aligned {
    let mut inverse = Aligned::zeros(r.len());
    for siblings in Siblings::of(tree, zone).rev() {
        let mut tails =
            [(); 2].map(|()| Dense::zeros(siblings.tail_length(), siblings.tail_length()));
        siblings.visit_tail(tree, |i, columns, address| {
            let known = match address.checked_sub(separator_start) {
                Some(at) => separator.map(|it| &it[at..]),
                None => [&*inverse, &*values].map(|it| &it[address - zone.storage.start..]),
            };
            for (tail, known) in tails.iter_mut().zip(known) {
                (columns.clone().zip(known)).for_each(|(j, &value)| tail.set_pair(i, j, value));
            }
        });
        for node in siblings.nodes {
            let front = Front::new(siblings.read(node, r), |_| 1.0);
            let [z, v] = front.pass_down(&siblings.read_symmetric(node, values), &tails);
            siblings.write(node, &z, &mut inverse);
            siblings.write(node, &v, values);
        }
    }
    inverse
}
