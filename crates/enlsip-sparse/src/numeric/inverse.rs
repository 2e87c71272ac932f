//! Selected inversion: the entries of (RᵀR)⁻¹ within the pattern of R, from the root down.

use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::Panels;
use crate::numeric::kernels::inverse::invert;
use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::symbolic::{Supernode, Tree, Zone};

impl LocalPartition<'_> {
    /// The diagonal of (RᵀR)⁻¹, with 0 for a fixed column.
    pub fn inverse_diagonal(&self, r: &Panels) -> Vec<f64> {
        let (tree, zone) = (&self.layout.tree, &self.layout.separator);
        let separator = invert_zone(tree, zone, &r.separator, (&[], zone.storage.end));
        let own = (r.own.par_iter().zip(self.subdomains()))
            .map(|(r, subdomain)| {
                invert_zone(
                    tree,
                    &subdomain.interior,
                    r,
                    (&separator, zone.storage.start),
                )
            })
            .collect();
        self.diagonal(&Panels { own, separator })
    }
}

/// The entries of the inverse in a zone's panels. They depend on its entries in the `separator`, whose
/// panels begin at `separator_start`.
fn invert_zone(
    tree: &Tree,
    zone: &Zone,
    r: &[f64],
    (separator, separator_start): (&[f64], usize),
) -> Aligned {
    let (mut inverse, mut front) = (Aligned::zeros(r.len()), Aligned::default());
    let within = |node: &Supernode| {
        node.offset - zone.storage.start..node.storage().end - zone.storage.start
    };
    for family in tree.nodes[zone.nodes.clone()]
        .chunk_by(|node, _| node.like_next)
        .rev()
    {
        let Supernode {
            width,
            stride,
            pivots,
            ..
        } = family[0];
        front.reset(width * stride);
        let tail = tree.tail(&family[0]);
        for (k, run) in tail.iter().enumerate() {
            for (i, column) in (run.position..).zip(run.column..run.column + run.length) {
                for other in &tail[k..] {
                    let skipped = column.saturating_sub(other.column);
                    let address = tree.address(column, other.column + skipped);
                    let known = match address.checked_sub(separator_start) {
                        Some(at) => &separator[at..],
                        None => &inverse[address - zone.storage.start..],
                    };
                    for (j, &value) in
                        (other.position + skipped..other.position + other.length).zip(known)
                    {
                        (front[i * stride + j], front[j * stride + i]) = (value, value);
                    }
                }
            }
        }
        for node in family {
            invert(&r[within(node)], &mut front, stride);
            inverse[within(node)].copy_from_slice(&front[..pivots * stride]);
        }
    }
    inverse
}
