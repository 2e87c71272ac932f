//! Selected inversion: the entries of (RᵀR)⁻¹ within the pattern of R, from the root down.

use rayon::iter::{
    IndexedParallelIterator, IntoParallelIterator, IntoParallelRefIterator, ParallelIterator,
};

use super::Panels;
use crate::Gradients;
use crate::numeric::kernels::inverse::invert;
use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::problem::vector::{combine, dot};
use crate::symbolic::{Supernode, Tree, Zone};

impl LocalPartition<'_> {
    /// The upper triangle of (RᵀR)⁻¹, with 0 for a fixed column.
    pub fn selected_inverse(&self, r: &Panels) -> Panels {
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
        Panels { own, separator }
    }

    /// gᵀAg for each of the `gradients`, which are by parameter. `upper` is the upper triangle of A.
    /// The answer is NaN where the pattern of R lacks an entry.
    pub fn quadratic_forms(&self, upper: &Panels, gradients: &Gradients) -> Vec<f64> {
        if gradients.is_empty() {
            return Vec::new();
        }
        let (tree, zones) = (&self.layout.tree, Vec::from_iter(self.zones(upper)));
        let entry = |a: usize, b: usize| {
            let [a, b] = [a, b].map(|j| tree.column_of[j] as usize);
            let (row, node) = (a.min(b), &tree.nodes[tree.node_of(a.min(b))]);
            let (zone, values) = zones.get(zones.partition_point(|it| it.0.columns.end <= row))?;
            let start = node.offset.checked_sub(zone.storage.start)?;
            Some(values[start + (row - node.first) * node.stride + tree.find(node, a.max(b))?])
        };
        let form = |function| {
            gradients
                .quadratic_form(function, entry)
                .unwrap_or(f64::NAN)
        };
        let own: Vec<f64> = (0..gradients.len()).into_par_iter().map(form).collect();
        // All entries of a function lie in one subdomain and the separator, so some rank has them.
        let known = |first: Vec<f64>, second: Vec<f64>| {
            combine(&first, &second, |a, b| if a.is_nan() { b } else { a })
        };
        (self.team.collect(own).into_iter().reduce(known)).unwrap_or_default()
    }

    /// |R|·x, in this rank's subdomains and the separator.
    pub fn magnitudes_times(&self, r: &Panels, x: &[f64]) -> Vec<f64> {
        let (tree, mut image, mut local) = (&self.layout.tree, vec![0.0; x.len()], Vec::new());
        let mut sizes = Vec::new();
        for (zone, values) in self.zones(r) {
            for node in &tree.nodes[zone.nodes.clone()] {
                local.clear();
                local.extend(&x[node.columns()]);
                (tree.tail(node).iter())
                    .for_each(|run| local.extend(&x[run.column..][..run.length]));
                let rows = values[node.offset - zone.storage.start..].chunks(node.stride);
                for (sum, row) in image[node.columns()].iter_mut().zip(rows) {
                    sizes.clear();
                    sizes.extend(row[..node.width].iter().map(|entry| entry.abs()));
                    *sum = dot(&sizes, &local);
                }
            }
        }
        image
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
