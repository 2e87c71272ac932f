//! The layout of the triangle R. A *supernode* is consecutive rows with one pattern, and is stored
//! as a dense *panel*. Its *tail* is the later columns in which those rows have entries.
//!
//! *Columns* are the parameters in the order of elimination. A row of a panel holds the node's own
//! columns, then its tail, then one place for a right-hand side, then padding.

use std::ops::Range;

use super::fronts::{Front, stride_for};
use crate::Pattern;

/// Up to this width a panel is too small for SIMD to pay.
pub(crate) const NARROW: usize = 15;

/// Consecutive columns of a tail, all of one later node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Run {
    pub column: usize,
    pub length: usize,
    /// Where it starts in a row of this node's panel.
    pub position: usize,
    /// Where it starts in a row of the parent's.
    pub in_parent: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Supernode {
    /// Its first column.
    pub first: usize,
    pub pivots: usize,
    /// Pivots and tail together; also the position of the right-hand side.
    pub width: usize,
    pub stride: usize,
    /// Where its panel starts among all panels.
    pub offset: usize,
    pub parent: Option<usize>,
    /// The next node has the same shape and tail, so that both panels are one matrix.
    pub like_next: bool,
    /// It is at most [`NARROW`] wide, and its tail lies in its own zone.
    pub is_narrow: bool,
    runs: Range<usize>,
    /// Where its lists start, if it is narrow.
    listed: usize,
}

impl Supernode {
    pub fn columns(&self) -> Range<usize> {
        self.first..self.first + self.pivots
    }

    pub fn storage(&self) -> Range<usize> {
        self.offset..self.offset + self.pivots * self.stride
    }
}

/// Consecutive nodes, with their columns and their panels: a subdomain, the separator, or the part
/// of the separator that a subdomain updates.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Zone {
    pub nodes: Range<usize>,
    pub columns: Range<usize>,
    pub storage: Range<usize>,
}

#[derive(Debug)]
pub(crate) struct Tree {
    /// Children come before their parents.
    pub nodes: Vec<Supernode>,
    runs: Vec<Run>,
    /// The [`columns`](Self::columns) and [`update_addresses`](Self::update_addresses) of the narrow nodes.
    lists: Vec<u32>,
    /// By column.
    node_of: Vec<u32>,
    /// By parameter.
    pub column_of: Vec<u32>,
    /// By column.
    pub parameter_of: Vec<u32>,
}

impl Tree {
    /// Lays out the `fronts` in the given order.
    pub fn new(fronts: &[Front], order: &[usize], members: &Pattern) -> Self {
        let count = members.columns().len();
        let mut tree = Self {
            nodes: Vec::with_capacity(order.len()),
            runs: Vec::with_capacity(order.len()),
            lists: Vec::new(),
            node_of: Vec::with_capacity(count),
            column_of: vec![0; count],
            parameter_of: Vec::with_capacity(count),
        };
        let mut place = vec![0; fronts.len()];
        order
            .iter()
            .enumerate()
            .for_each(|(node, &front)| place[front] = node);
        let (mut offset, mut first_of) = (0, vec![0; members.len()]);
        for (node, front) in order.iter().map(|&front| &fronts[front]).enumerate() {
            let (first, (pivots, tail)) = (tree.parameter_of.len(), front.sizes);
            for &vertex in &front.pivots {
                first_of[vertex as usize] = tree.parameter_of.len();
                tree.parameter_of.extend(members.row(vertex as usize));
            }
            tree.node_of.resize(first + pivots, node as u32);
            let (width, parent) = (pivots + tail, front.parent.map(|parent| place[parent]));
            let (stride, like_next, runs) = (stride_for(width), false, 0..0);
            tree.nodes.push(Supernode {
                first,
                pivots,
                width,
                stride,
                offset,
                parent,
                like_next,
                runs,
                is_narrow: false,
                listed: 0,
            });
            offset += front.storage();
        }
        for (column, &parameter) in tree.parameter_of.iter().enumerate() {
            tree.column_of[parameter as usize] = column as u32;
        }
        // Parents first: a run records its place in the parent's rows.
        let mut pieces = Vec::new();
        for (node, &front) in order.iter().enumerate().rev() {
            let vertices = fronts[front].tail.iter().map(|&vertex| vertex as usize);
            pieces.clear();
            pieces.extend(vertices.map(|vertex| (first_of[vertex], members.row(vertex).len())));
            pieces.sort_unstable();
            tree.add_runs(node, &pieces);
        }
        tree
    }

    /// Finds the narrow nodes of a zone, and makes their lists.
    pub fn list_narrow(&mut self, zone: &Zone) {
        let mut lists = std::mem::take(&mut self.lists);
        for index in zone.nodes.clone() {
            let node = &self.nodes[index];
            let leaves_zone = |run: &Run| run.column >= zone.columns.end;
            if node.width > NARROW || self.tail(node).last().is_some_and(leaves_zone) {
                continue;
            }
            let (listed, start) = (lists.len(), zone.columns.start);
            let tail = (self.tail(node).iter()).flat_map(|run| run.column..run.column + run.length);
            lists.extend(
                node.columns()
                    .chain(tail)
                    .map(|column| (column - start) as u32),
            );
            let tail = listed + node.pivots..lists.len();
            for a in tail.clone() {
                for b in a..tail.end {
                    let address =
                        self.address(start + lists[a] as usize, start + lists[b] as usize);
                    lists.push((address - zone.storage.start) as u32);
                }
            }
            let node = &mut self.nodes[index];
            (node.is_narrow, node.listed) = (true, listed);
        }
        self.lists = lists;
    }

    /// The columns of a narrow node, pivots and tail, counted from the start of its zone.
    #[inline(always)]
    pub fn columns(&self, node: &Supernode) -> &[u32] {
        &self.lists[node.listed..node.listed + node.width]
    }

    /// The [`address`](Self::address) in its zone of each pair in a narrow node's tail, row by row
    /// of the upper triangle.
    #[inline(always)]
    pub fn update_addresses(&self, node: &Supernode) -> &[u32] {
        let tail = node.width - node.pivots;
        &self.lists[node.listed + node.width..][..tail * (tail + 1) / 2]
    }

    /// The nodes of a zone, in stretches of narrow ones and in families of one shape.
    #[inline(always)]
    pub fn stretches(&self, zone: &Zone) -> impl DoubleEndedIterator<Item = &[Supernode]> {
        let belong_together = |node: &Supernode, next: &Supernode| match node.is_narrow {
            true => next.is_narrow,
            false => node.like_next,
        };
        self.nodes[zone.nodes.clone()].chunk_by(belong_together)
    }

    fn add_runs(&mut self, node: usize, pieces: &[(usize, usize)]) {
        let Some(parent) = self.nodes[node].parent else {
            return;
        };
        let (start, mut position) = (self.runs.len(), self.nodes[node].pivots);
        for &(column, length) in pieces {
            let in_parent = self.position(&self.nodes[parent], column);
            match self.runs[start..].last_mut() {
                Some(run)
                    if run.column + run.length == column
                        && self.node_of[run.column] == self.node_of[column] =>
                {
                    run.length += length;
                }
                _ => self.runs.push(Run {
                    column,
                    length,
                    position,
                    in_parent,
                }),
            }
            position += length;
        }
        self.nodes[node].runs = start..self.runs.len();
        let next = &self.nodes[node + 1];
        self.nodes[node].like_next = self.tail(next) == &self.runs[start..];
    }

    #[inline(always)]
    pub fn tail(&self, node: &Supernode) -> &[Run] {
        &self.runs[node.runs.clone()]
    }

    /// The number of the node that eliminates a column.
    #[inline]
    pub fn node_of(&self, column: usize) -> usize {
        self.node_of[column] as usize
    }

    /// Where a column lies in the rows of a node, if it is among its pivots or in its tail.
    #[inline]
    pub fn find(&self, node: &Supernode, column: usize) -> Option<usize> {
        if column < node.first + node.pivots {
            return column.checked_sub(node.first);
        }
        let tail = self.tail(node);
        let run = tail.get(tail.partition_point(|run| run.column + run.length <= column))?;
        Some(run.position + column.checked_sub(run.column)?)
    }

    /// The position in a node's rows of a column that is known to be among its pivots or in its tail.
    #[inline]
    pub fn position(&self, node: &Supernode, column: usize) -> usize {
        self.find(node, column)
            .expect("the analysis covers every pair of a group's parameters")
    }

    /// Where the entry of two coupled columns lies among all panels.
    #[inline]
    pub fn address(&self, a: usize, b: usize) -> usize {
        let (row, column) = (a.min(b), a.max(b));
        let node = &self.nodes[self.node_of(row)];
        node.offset + (row - node.first) * node.stride + self.position(node, column)
    }

    pub fn zone(&self, nodes: Range<usize>) -> Zone {
        let start = |node: usize| match self.nodes.get(node) {
            Some(node) => (node.first, node.offset),
            None => self
                .nodes
                .last()
                .map_or((0, 0), |last| (last.columns().end, last.storage().end)),
        };
        let (from, to) = (start(nodes.start), start(nodes.end));
        Zone {
            nodes,
            columns: from.0..to.0,
            storage: from.1..to.1,
        }
    }

    /// The zone whose panels are exactly `storage`.
    pub fn zone_of(&self, storage: Range<usize>) -> Zone {
        let node_at = |offset| self.nodes.partition_point(|node| node.offset < offset);
        self.zone(node_at(storage.start)..node_at(storage.end))
    }

    /// A vector by parameter, as one by column.
    pub fn by_column<T: Copy>(&self, values: &[T]) -> Vec<T> {
        self.parameter_of
            .iter()
            .map(|&parameter| values[parameter as usize])
            .collect()
    }

    /// A vector by column, as one by parameter.
    pub fn by_parameter<T: Copy>(&self, values: &[T]) -> Vec<T> {
        self.column_of
            .iter()
            .map(|&column| values[column as usize])
            .collect()
    }
}
