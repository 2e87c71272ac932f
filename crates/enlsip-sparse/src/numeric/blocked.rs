//! Triangular solves and products for eight vectors side by side. They take little longer than for
//! one, since reading the panels is most of the work.

use bytemuck::cast_slice_mut;
use pulp::Simd;
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::kernels::triangular::reciprocal;
use super::supernodal::prefetch;
use super::{Panels, Patch, Split};
use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::problem::simd::{Chunk, Vector, chunks_mut, on_simd};
use crate::symbolic::{Supernode, Tree, Zone};
use crate::{LANES, Lanes};

/// The processor does not foresee rows that come in reverse, so values are fetched this far ahead.
const LOOKBACK: isize = 1024;

impl LocalPartition<'_> {
    /// Solves Rᵀz = x in place.
    pub fn forward_block(&self, r: &Panels, x: &mut [Lanes]) {
        let tree = &self.layout.tree;
        self.block_upwards(r, x, |zone, panels, x| {
            on_simd!(forward(tree, zone, panels, x))
        });
    }

    /// Solves Rz = x in place. It reads only this rank's subdomains and the separator.
    pub fn backward_block(&self, r: &Panels, x: &mut [Lanes]) {
        let (tree, subdomains) = (&self.layout.tree, self.subdomains());
        let (interiors, above) = self.split(x);
        on_simd!(backward(
            tree,
            &self.layout.separator,
            &r.separator,
            above,
            &[]
        ));
        let above = &*above;
        let work = |(k, x): (usize, &mut [Lanes])| {
            on_simd!(backward(tree, &subdomains[k].interior, &r.own[k], x, above));
        };
        match interiors.len() {
            0 | 1 => interiors.into_iter().enumerate().for_each(work),
            _ => interiors.into_par_iter().enumerate().for_each(work),
        }
        self.share(x);
    }

    /// (U + Uᵀ)·x, or UᵀU·x if the panels are a triangle.
    pub fn multiply_block(&self, panels: &Panels, is_triangle: bool, x: &[Lanes]) -> Vec<Lanes> {
        let (tree, mut y) = (&self.layout.tree, vec![Lanes::ZERO; x.len()]);
        self.block_upwards(panels, &mut y, |zone, panels, y| {
            on_simd!(multiply(tree, zone, panels, is_triangle, x, y));
        });
        y
    }

    /// Runs `work` on each subdomain and then on the separator, and gives every rank all of `block`.
    /// It may add to the elements that belong to a zone's ancestors.
    fn block_upwards(
        &self,
        panels: &Panels,
        block: &mut [Lanes],
        work: impl Fn(&Zone, &[f64], &mut Split<'_>) + Sync,
    ) {
        let separator = &self.layout.separator;
        let (interiors, above) = self.split(block);
        let added = self.reduce(
            interiors.into_iter().zip(&panels.own),
            self.threads(),
            |subdomain, (part, panels)| {
                let (zone, reach) = (&subdomain.interior, &subdomain.reach.columns);
                let reach = LANES * reach.start..LANES * reach.end;
                let mut block = Split::new(cast_slice_mut(part), LANES * zone.columns.start, reach);
                work(zone, panels, &mut block);
                block.patch
            },
            Patch::sum,
        );
        let (above, start) = (cast_slice_mut(above), LANES * separator.columns.start);
        added.add_to(above, start);
        work(
            separator,
            &panels.separator,
            &mut Split::whole(above, start),
        );
        self.share(block);
    }
}

#[inline(always)]
fn families<'a>(tree: &'a Tree, zone: &Zone) -> impl DoubleEndedIterator<Item = &'a [Supernode]> {
    tree.nodes[zone.nodes.clone()].chunk_by(|node, _| node.like_next)
}

/// A row of a node's panel, from its diagonal on.
#[inline(always)]
fn row<'p>(zone: &Zone, panels: &'p [f64], node: &Supernode, i: usize) -> &'p [f64] {
    &panels[node.offset - zone.storage.start + i * node.stride..][i..node.width]
}

#[inline(always)]
fn part<'b>(block: &'b mut Split<'_>, first: usize, length: usize) -> &'b mut [Chunk] {
    chunks_mut(block.get(LANES * first..LANES * (first + length)))
}

#[inline(always)]
fn add_multiples<S: Simd>(simd: S, row: &[f64], x: Vector<S>, sums: &mut [Chunk]) {
    for (&entry, sum) in row.iter().zip(sums) {
        *sum = Vector::splat(simd, entry)
            .mul_add(x, Vector::new(simd, sum))
            .lanes;
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, row: &[f64], x: &[Chunk]) -> Vector<S> {
    let mut sums = [Vector::splat(simd, 0.0); 4];
    let ((whole, rest), (x_whole, x_rest)) =
        (row.as_chunks::<4>(), x[..row.len()].as_chunks::<4>());
    for (row, x) in whole.iter().zip(x_whole) {
        for k in 0..4 {
            sums[k] = Vector::splat(simd, row[k]).mul_add(Vector::new(simd, &x[k]), sums[k]);
        }
    }
    for (&entry, x) in rest.iter().zip(x_rest) {
        sums[0] = Vector::splat(simd, entry).mul_add(Vector::new(simd, x), sums[0]);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

#[inline(always)]
fn add<S: Simd>(simd: S, sums: &mut [Chunk], terms: &[Chunk]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum = (Vector::new(simd, sum) + Vector::new(simd, term)).lanes;
    }
}

#[inline(always)]
fn add_tail<S: Simd>(simd: S, tree: &Tree, node: &Supernode, local: &[Chunk], to: &mut Split<'_>) {
    for run in tree.tail(node) {
        add(
            simd,
            part(to, run.column, run.length),
            &local[run.position..],
        );
    }
}

#[inline(always)]
fn copy(to: &mut [Chunk], from: &[Lanes]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = from.0);
}

#[inline(always)]
fn forward<S: Simd>(simd: S, tree: &Tree, zone: &Zone, panels: &[f64], x: &mut Split<'_>) {
    let mut local = Aligned::default();
    for family in families(tree, zone) {
        local.reset(LANES * family[0].width);
        let local = chunks_mut(&mut local);
        for node in family {
            let own = part(x, node.first, node.pivots);
            local[..node.pivots].copy_from_slice(own);
            for (i, own) in own.iter_mut().enumerate() {
                let row = row(zone, panels, node, i);
                let value = Vector::new(simd, &local[i]) * Vector::splat(simd, reciprocal(row[0]));
                *own = value.lanes;
                if *own != [0.0; LANES] {
                    let negated = Vector::splat(simd, 0.0) - value;
                    add_multiples(simd, &row[1..], negated, &mut local[i + 1..]);
                }
            }
        }
        add_tail(simd, tree, &family[0], local, x);
    }
}

/// `x` is the zone's part of the vectors, and `above` the separator's, or empty in the separator.
#[inline(always)]
fn backward<S: Simd>(
    simd: S,
    tree: &Tree,
    zone: &Zone,
    panels: &[f64],
    x: &mut [Lanes],
    above: &[Lanes],
) {
    let (start, above_start) = (zone.columns.start, tree.column_of.len() - above.len());
    let mut local = Aligned::default();
    for family in families(tree, zone).rev() {
        local.reset(LANES * family[0].width);
        let local = chunks_mut(&mut local);
        for run in tree.tail(&family[0]) {
            let known = match run.column.checked_sub(above_start) {
                Some(at) => &above[at..],
                None => &x[run.column - start..],
            };
            copy(&mut local[run.position..], &known[..run.length]);
        }
        for node in family.iter().rev() {
            for (i, own) in x[node.first - start..][..node.pivots]
                .iter_mut()
                .enumerate()
                .rev()
            {
                let row = row(zone, panels, node, i);
                for line in (0..row.len()).step_by(LANES) {
                    prefetch(row, line as isize - LOOKBACK);
                }
                let rest = Vector::new(simd, &own.0) - dot(simd, &row[1..], &local[i + 1..]);
                local[i] = (rest * Vector::splat(simd, reciprocal(row[0]))).lanes;
                own.0 = local[i];
            }
        }
    }
}

#[inline(always)]
fn multiply<S: Simd>(
    simd: S,
    tree: &Tree,
    zone: &Zone,
    panels: &[f64],
    is_triangle: bool,
    x: &[Lanes],
    y: &mut Split<'_>,
) {
    let mut local = Aligned::default();
    for family in families(tree, zone) {
        local.reset(2 * LANES * family[0].width);
        let (input, output) = chunks_mut(&mut local).split_at_mut(family[0].width);
        for run in tree.tail(&family[0]) {
            copy(&mut input[run.position..], &x[run.column..][..run.length]);
        }
        for node in family {
            copy(input, &x[node.columns()]);
            for i in 0..node.pivots {
                let row = row(zone, panels, node, i);
                let along = dot(simd, row, &input[i..]);
                if is_triangle {
                    add_multiples(simd, row, along, &mut output[i..]);
                } else {
                    add_multiples(simd, row, Vector::new(simd, &input[i]), &mut output[i..]);
                    add(simd, &mut output[i..], &[along.lanes]);
                }
            }
            add(simd, part(y, node.first, node.pivots), output);
            output[..node.pivots].fill([0.0; LANES]);
        }
        add_tail(simd, tree, &family[0], output, y);
    }
}
