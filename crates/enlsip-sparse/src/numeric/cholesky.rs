//! The supernodal Cholesky factorisation of JᵀJ.

use super::narrow::Stretch;
use super::{Panels, Patch, Split};
use crate::numeric::kernels::cholesky::{factor, subtract_products};
use crate::parallel::team::Threads;
use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::symbolic::{Supernode, Tree, Zone};

impl LocalPartition<'_> {
    pub(super) fn cholesky(
        &self,
        r: &mut Panels,
        products: &Panels,
        shift: &[f64],
        fixed: &[bool],
    ) {
        let (tree, separator) = (&self.layout.tree, &self.layout.separator);
        let updates = self.reduce(
            r.own.iter_mut().zip(&products.own),
            Threads::All,
            |subdomain, (values, products)| {
                values.assign(products);
                let (zone, reach) = (&subdomain.interior, subdomain.reach.storage.clone());
                let mut panels = Split::new(values, zone.storage.start, reach);
                eliminate(tree, zone, &mut panels, shift, fixed);
                panels.patch
            },
            Patch::sum,
        );
        r.separator.assign(&products.separator);
        updates.add_to(&mut r.separator, separator.storage.start);
        eliminate(
            tree,
            separator,
            &mut Split::whole(&mut r.separator, separator.storage.start),
            shift,
            fixed,
        );
    }
}

fn eliminate(tree: &Tree, zone: &Zone, panels: &mut Split<'_>, shift: &[f64], fixed: &[bool]) {
    let (mut update, mut positions) = (Aligned::default(), Vec::new());
    // Siblings of one shape make their update together, as one tall matrix.
    for alike in tree.stretches(zone) {
        if alike[0].is_narrow {
            Stretch::new(tree, zone, alike).eliminate(panels.own(), shift, fixed);
            continue;
        }
        for node in alike {
            let columns = node.columns();
            factor(
                panels.get(node.storage()),
                node.stride,
                &shift[columns.clone()],
                &fixed[columns],
            );
        }
        let (node, end) = (&alike[0], alike[alike.len() - 1].storage().end);
        if node.parent.is_some() {
            update.reset((node.width - node.pivots) * node.stride);
            subtract_products(
                &mut update,
                panels.get(node.offset..end),
                node.stride,
                node.pivots,
            );
            scatter(tree, node, &update, panels, &mut positions);
        }
    }
}

/// Adds the upper triangle of a node's update, a row for each column of its tail, to its ancestors.
fn scatter(
    tree: &Tree,
    node: &Supernode,
    update: &[f64],
    panels: &mut Split,
    positions: &mut Vec<usize>,
) {
    let mut runs = tree.tail(node);
    while let Some(first) = runs.first() {
        let target = &tree.nodes[tree.node_of(first.column)];
        positions.clear();
        positions.extend(runs.iter().map(|run| tree.position(target, run.column)));
        let panel = panels.get(target.storage());
        let within = runs.partition_point(|run| run.column < target.columns().end);
        for (k, run) in runs[..within].iter().enumerate() {
            for i in 0..run.length {
                let (from, to) = (run.position + i, positions[k] + i);
                let source = &update[(from - node.pivots) * node.stride..][..node.stride];
                let row = &mut panel[to * target.stride..][..target.stride];
                row[to] += 0.5 * source[from];
                add(
                    &mut row[to + 1..],
                    &source[from + 1..run.position + run.length],
                );
                for (run, &to) in runs[k + 1..].iter().zip(&positions[k + 1..]) {
                    add(
                        &mut row[to..],
                        &source[run.position..run.position + run.length],
                    );
                }
            }
        }
        runs = &runs[within..];
    }
}

#[inline(always)]
fn add(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += term);
}
