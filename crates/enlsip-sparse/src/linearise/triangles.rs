//! Rows of [J r] become small triangles while they are in cache, and those go to the fronts.

use super::targets::{columns_of, is_shared};
use crate::numeric::kernels::batch::triangularise;
use crate::numeric::kernels::orthogonal::{Pivots, Transform, fold};
use crate::numeric::{Merger, Patch};
use crate::problem::lanes::Aligned;
use crate::symbolic::{Tree, stride_for};
use crate::{LANES, Lanes, Rows, Shard};

/// The QR factorisation of one shard's rows.
pub(super) struct Triangles<'a> {
    tree: &'a Tree,
    shard: &'a dyn Shard,
    merger: Merger<'a>,
    /// The batch's columns, and its operands with those that all lanes share last.
    operands: Vec<[u32; LANES]>,
    order: Vec<usize>,
    work: Vec<Lanes>,
    triangle: Vec<Lanes>,
    /// Rows that touch only the shared columns are merged here for as long as those stay the same.
    shared_columns: Vec<u32>,
    shared_triangle: Aligned,
    shared_rows: Aligned,
}

impl<'a> Triangles<'a> {
    pub fn new(tree: &'a Tree, shard: &'a dyn Shard, merger: Merger<'a>) -> Self {
        Self {
            tree,
            shard,
            merger,
            operands: Vec::new(),
            order: Vec::new(),
            work: Vec::new(),
            triangle: Vec::new(),
            shared_columns: Vec::new(),
            shared_triangle: Aligned::default(),
            shared_rows: Aligned::default(),
        }
    }

    pub fn add(&mut self, batch: usize, rows: &Rows<'_>) {
        columns_of(self.tree, self.shard, batch, &mut self.operands);
        let (width, depth) = (self.operands.len(), rows.residuals.len());
        if depth <= width {
            // A triangle would have no fewer rows.
            for lane in 0..LANES {
                let columns = self.operands.iter().map(|columns| columns[lane]);
                for (i, residual) in rows.residuals.iter().enumerate() {
                    let values = rows.jacobian[i..].iter().step_by(depth).map(|v| v.0[lane]);
                    enter(
                        self.tree,
                        &mut self.merger,
                        columns.clone().zip(values),
                        residual.0[lane],
                    );
                }
            }
            return;
        }
        self.order.clear();
        self.order
            .extend((0..width).filter(|&a| !is_shared(&self.operands[a])));
        let own = self.order.len();
        self.order
            .extend((0..width).filter(|&a| is_shared(&self.operands[a])));
        self.work.clear();
        for &a in &self.order {
            self.work
                .extend_from_slice(&rows.jacobian[a * depth..][..depth]);
        }
        self.work.extend_from_slice(rows.residuals);
        self.triangle.resize((width + 1) * (width + 1), Lanes::ZERO);
        triangularise(&mut self.work, depth, &mut self.triangle);
        for (i, row) in self.triangle.chunks_exact(width + 1).enumerate().take(own) {
            for lane in 0..LANES {
                let columns = self.order[i..].iter().map(|&a| self.operands[a][lane]);
                let entries = columns.zip(row[i..].iter().map(|values| values.0[lane]));
                enter(self.tree, &mut self.merger, entries, row[width].0[lane]);
            }
        }
        if own < width {
            self.merge_shared(own);
        }
    }

    /// Takes the rows of every lane's triangle from `first` on.
    fn merge_shared(&mut self, first: usize) {
        let width = self.order.len();
        let stride = stride_for(width - first);
        let columns = self.order[first..].iter().map(|&a| self.operands[a][0]);
        if !columns.clone().eq(self.shared_columns.iter().copied()) {
            let columns = columns.collect();
            self.release_shared();
            self.shared_columns = columns;
            self.shared_triangle.reset((width - first) * stride);
        }
        self.shared_rows.reset(0);
        for (i, row) in self
            .triangle
            .chunks_exact(width + 1)
            .enumerate()
            .take(width)
            .skip(first)
        {
            for lane in 0..LANES {
                let entries = self.shared_rows.push_zeros(stride)[i - first..].iter_mut();
                entries
                    .zip(&row[i..])
                    .for_each(|(entry, values)| *entry = values.0[lane]);
            }
        }
        let (panel, tile) = (&mut self.shared_triangle, &mut self.shared_rows);
        fold(Transform::Reflections, panel, tile, stride, Pivots::ALL);
    }

    fn release_shared(&mut self) {
        let count = self.shared_columns.len();
        for row in self.shared_triangle.chunks_exact(stride_for(count)) {
            let entries = self.shared_columns.iter().copied().zip(row.iter().copied());
            enter(self.tree, &mut self.merger, entries, row[count]);
        }
    }

    /// The triangle of what reached the separator.
    pub fn finish(mut self) -> Patch {
        self.release_shared();
        self.merger.finish()
    }
}

/// Hands a row to the node of its first nonzero column. Entries of one column add up.
fn enter(
    tree: &Tree,
    merger: &mut Merger<'_>,
    entries: impl Iterator<Item = (u32, f64)> + Clone,
    right_side: f64,
) {
    let entries = entries.filter(|&(_, value)| value != 0.0);
    let Some(first) = entries.clone().map(|(column, _)| column).min() else {
        return;
    };
    let index = tree.node_of(first as usize);
    let (node, row) = (&tree.nodes[index], merger.row(index));
    entries.for_each(|(column, value)| row[tree.position(node, column as usize)] += value);
    row[node.width] = right_side;
}
