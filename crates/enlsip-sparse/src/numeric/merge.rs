//! Multifrontal QR without Q: rows are folded into a triangle, and what is left of them moves up
//! the tree (row merging, after Liu 1986).
//!
//! This one mechanism factorises J, adds the damping, and makes the Givens updates for a new
//! constraint or a newly fixed variable. No row is ever dropped for being small, so that RᵀR is
//! right whatever the rank.

use super::{Panels, Patch, Split};
use crate::numeric::kernels::orthogonal::{Pivots, Transform, fold};
use crate::parallel::team::Threads;
use crate::partition::LocalPartition;
use crate::partition::Subdomain;
use crate::problem::lanes::Aligned;
use crate::problem::vector::copy;
use crate::symbolic::{Supernode, Tree, Zone};

/// A node collects this many rows before it merges them, or more if its tail is long.
const WAITING_ROWS: usize = 96;

/// Room that a node's waiting rows get at first, as growing an aligned block is slow.
const FIRST_ROWS: usize = 24;

/// How rows are merged.
#[derive(Clone, Copy)]
pub(crate) struct Merging<'a> {
    pub tree: &'a Tree,
    pub transform: Transform,
    /// By column; empty if none is fixed. The rows' entries in fixed columns are left out.
    pub fixed: &'a [bool],
}

/// Merges rows into the panels of one zone. What is left of them goes into the panels of the zone's
/// reach, which is its ancestors in the separator.
pub(crate) struct Merger<'a> {
    how: Merging<'a>,
    panels: Split<'a>,
    own: &'a Zone,
    reach_start: usize,
    /// For each own node and then each node of the reach, the rows not folded in yet.
    waiting: Vec<Aligned>,
    spare: Vec<Aligned>,
    compressed: Aligned,
    /// The own nodes before this one are done.
    settled: usize,
}

impl<'a> Merging<'a> {
    /// Merges into the panels `values` of a subdomain, and into a new triangle for its reach.
    pub fn into_subdomain(self, subdomain: &'a Subdomain, values: &'a mut [f64]) -> Merger<'a> {
        self.into_zones(&subdomain.interior, &subdomain.reach, values)
    }

    fn into_zones(self, own: &'a Zone, reach: &Zone, values: &'a mut [f64]) -> Merger<'a> {
        Merger {
            how: self,
            panels: Split::new(values, own.storage.start, reach.storage.clone()),
            own,
            reach_start: reach.nodes.start,
            waiting: vec![Aligned::default(); own.nodes.len() + reach.nodes.len()],
            spare: Vec::new(),
            compressed: Aligned::default(),
            settled: own.nodes.start,
        }
    }

    /// Merges two contributions to the separator, each a triangle, into one.
    pub fn join(self, first: Patch, second: Patch) -> Patch {
        if first.values.is_empty() {
            return second;
        }
        if second.values.is_empty() {
            return first;
        }
        let mut joined = first.widened(second.range());
        let zone = self.tree.zone_of(joined.range());
        let mut merger = self.into_zones(&zone, &Zone::default(), &mut joined.values);
        merger.add_triangle(&second);
        merger.finish();
        joined
    }
}

impl Merger<'_> {
    fn slot(&self, node: usize) -> usize {
        if node < self.own.nodes.end {
            node - self.own.nodes.start
        } else {
            self.own.nodes.len() + node - self.reach_start
        }
    }

    /// A new row of zeros to fill, in the layout of the node at which it enters.
    pub fn row(&mut self, index: usize) -> &mut [f64] {
        let mut next = Some(index);
        while let Some(full) = next.filter(|&node| self.is_full(node)) {
            self.flush(full);
            next = self.how.tree.nodes[full].parent;
        }
        self.append(index)
    }

    /// Folds in what waits at the own nodes before `index`. A caller that makes its rows in the order
    /// of the nodes keeps them in cache this way.
    pub fn settle_before(&mut self, index: usize) {
        (self.settled..index).for_each(|node| self.flush(node));
        self.settled = self.settled.max(index);
    }

    fn is_full(&self, index: usize) -> bool {
        let node = &self.how.tree.nodes[index];
        let capacity = WAITING_ROWS.max(3 * (node.width - node.pivots));
        self.waiting[self.slot(index)].len() >= capacity * node.stride
    }

    fn append(&mut self, index: usize) -> &mut [f64] {
        let slot = self.slot(index);
        if self.waiting[slot].is_empty() {
            let fresh = || Aligned::with_capacity(FIRST_ROWS * self.how.tree.nodes[index].stride);
            self.waiting[slot] = self.spare.pop().unwrap_or_else(fresh);
        }
        self.waiting[slot].push_zeros(self.how.tree.nodes[index].stride)
    }

    /// Fixes a column: its row leaves the triangle, and the rest of that row is merged again.
    pub fn remove_pivot(&mut self, column: usize) {
        let index = self.how.tree.node_of(column);
        let node = &self.how.tree.nodes[index];
        let start = node.offset + (column - node.first) * node.stride;
        let row = self.panels.get(start..start + node.stride);
        self.compressed.assign(row);
        row.fill(0.0);
        let row = std::mem::take(&mut self.compressed);
        self.append(index).copy_from_slice(&row);
        self.compressed = row;
    }

    fn add_triangle(&mut self, triangle: &Patch) {
        let tree = self.how.tree;
        for index in tree.zone_of(triangle.range()).nodes {
            let node = &tree.nodes[index];
            let panel = &triangle.values[node.offset - triangle.start..][..node.storage().len()];
            for row in panel.chunks_exact(node.stride).filter(|row| !is_zero(row)) {
                self.row(index).copy_from_slice(row);
            }
        }
    }

    /// Folds in all that waits, and returns the triangle of what reached the separator.
    pub fn finish(mut self) -> Patch {
        let reach = self.reach_start..self.reach_start + self.waiting.len() - self.own.nodes.len();
        for index in self.own.nodes.clone().chain(reach) {
            self.flush(index);
        }
        self.panels.patch
    }

    fn flush(&mut self, index: usize) {
        let slot = self.slot(index);
        if self.waiting[slot].is_empty() {
            return;
        }
        let mut tile = std::mem::take(&mut self.waiting[slot]);
        let Merging {
            tree,
            transform,
            fixed,
        } = self.how;
        let node = &tree.nodes[index];
        let pivots = Pivots {
            first: 0,
            skipped: fixed.get(node.columns()).unwrap_or(&[]),
        };
        fold(
            transform,
            self.panels.get(node.storage()),
            &mut tile,
            node.stride,
            pivots,
        );
        let tail = node.width - node.pivots;
        if tail > 0 && tile.len() > (tail + tail / 2) * node.stride {
            // Without this the rows of a whole chain would pile up on their way to the root.
            self.compressed.reset(tail * node.stride);
            let pivots = Pivots {
                first: node.pivots,
                skipped: &[],
            };
            fold(
                transform,
                &mut self.compressed,
                &mut tile,
                node.stride,
                pivots,
            );
            std::mem::swap(&mut tile, &mut self.compressed);
        }
        self.pass_up(node, &tile);
        tile.reset(0);
        self.spare.push(tile);
    }

    fn pass_up(&mut self, node: &Supernode, rows: &[f64]) {
        let (tree, Some(parent)) = (self.how.tree, node.parent) else {
            return;
        };
        for row in rows.chunks_exact(node.stride) {
            if !is_zero(&row[node.pivots..node.width]) {
                let target = self.append(parent);
                for run in tree.tail(node) {
                    let values = &row[run.position..run.position + run.length];
                    copy(
                        &mut target[run.in_parent..run.in_parent + run.length],
                        values,
                    );
                }
                target[tree.nodes[parent].width] = row[node.width];
            }
        }
    }
}

fn is_zero(values: &[f64]) -> bool {
    values
        .chunks(16)
        .all(|some| some.iter().fold(true, |zero, &value| zero & (value == 0.0)))
}

impl LocalPartition<'_> {
    /// Merges into `r` the rows that `feed` makes for each zone. `r` is first made a copy of `from`.
    pub fn merge(
        &self,
        r: &mut Panels,
        from: Option<&Panels>,
        how: Merging<'_>,
        feed: impl Fn(&Zone, &mut Merger<'_>) + Sync,
    ) {
        let arriving = self.reduce(
            r.own.iter_mut().enumerate(),
            Threads::All,
            |subdomain, (k, values)| {
                if let Some(from) = from {
                    values.assign(&from.own[*k]);
                }
                let mut merger = how.into_subdomain(subdomain, values);
                feed(&subdomain.interior, &mut merger);
                merger.finish()
            },
            |first, second| how.join(first, second),
        );
        if let Some(from) = from {
            r.separator.assign(&from.separator);
        }
        let separator = &self.layout.separator;
        let mut merger = how.into_zones(separator, &Zone::default(), &mut r.separator);
        feed(separator, &mut merger);
        merger.add_triangle(&arriving);
        merger.finish();
    }

    /// Makes `r` the QR factor of `triangle` stacked on diag(√`shift`), without the `fixed` columns.
    pub(super) fn damp(&self, r: &mut Panels, triangle: &Panels, shift: &[f64], fixed: &[bool]) {
        let tree = &self.layout.tree;
        let how = Merging {
            tree,
            transform: Transform::Reflections,
            fixed,
        };
        self.merge(r, Some(triangle), how, |zone, merger| {
            for index in zone.nodes.clone() {
                merger.settle_before(index);
                let columns = tree.nodes[index].columns();
                columns
                    .clone()
                    .filter(|&j| fixed[j])
                    .for_each(|j| merger.remove_pivot(j));
                for (position, j) in columns
                    .enumerate()
                    .filter(|&(_, j)| !fixed[j] && shift[j] > 0.0)
                {
                    merger.row(index)[position] = shift[j].sqrt();
                }
            }
        });
    }
}
