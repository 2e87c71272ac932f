//! The values of a triangle or of a symmetric matrix, in the layout of the factor.

use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::symbolic::Zone;

/// The panels that one rank holds of a triangle, or of a symmetric matrix U + Uᵀ.
#[derive(Clone, Debug, Default)]
pub(crate) struct Panels {
    /// The panels of each subdomain that this rank owns.
    pub own: Vec<Aligned>,
    pub separator: Aligned,
}

/// JᵀJ.
#[derive(Clone, Debug)]
pub(crate) enum Normal {
    /// Summed: U + Uᵀ = JᵀJ.
    Products(Panels),
    /// From the QR factorisation of J: RᵀR = JᵀJ, with Qᵀr as the right-hand side.
    Triangle(Panels),
    /// Summed, but for the wide rows, as a compact matrix of the augmented layout.
    Compact(Vec<f64>),
    /// No J at all: the system then projects onto the constraints.
    Zero,
}

impl<'a> LocalPartition<'a> {
    /// The zones that this rank holds, each with its part of `panels`.
    pub fn zones<'p>(&self, panels: &'p Panels) -> impl Iterator<Item = (&'a Zone, &'p [f64])> {
        let interiors = self
            .subdomains()
            .iter()
            .map(|subdomain| &subdomain.interior)
            .zip(&panels.own);
        interiors
            .chain([(&self.layout.separator, &panels.separator)])
            .map(|(zone, values)| (zone, &**values))
    }

    fn zones_mut<'p>(
        &self,
        r: &'p mut Panels,
    ) -> impl Iterator<Item = (&'a Zone, &'p mut Aligned)> {
        let interiors = self
            .subdomains()
            .iter()
            .map(|subdomain| &subdomain.interior);
        (interiors.zip(&mut r.own)).chain([(&self.layout.separator, &mut r.separator)])
    }

    /// The stored diagonal: of a triangle, or half that of a symmetric matrix.
    pub fn diagonal(&self, panels: &Panels) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.layout.parameters()];
        for (zone, values) in self.zones(panels) {
            for node in &self.layout.tree.nodes[zone.nodes.clone()] {
                let entries = values[node.offset - zone.storage.start..].iter();
                let entries = entries.step_by(node.stride + 1);
                diagonal[node.columns()]
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(to, from)| *to = *from);
            }
        }
        self.share(&mut diagonal);
        diagonal
    }

    /// Takes the right-hand side out of a triangle, leaving zeros. Only the elements of this rank's
    /// subdomains and of the separator are filled.
    pub fn take_right_side(&self, r: &mut Panels) -> Vec<f64> {
        let mut right_side = vec![0.0; self.layout.parameters()];
        for (zone, values) in self.zones_mut(r) {
            for node in &self.layout.tree.nodes[zone.nodes.clone()] {
                let first = node.offset - zone.storage.start + node.width;
                for (i, value) in right_side[node.columns()].iter_mut().enumerate() {
                    *value = std::mem::take(&mut values[first + i * node.stride]);
                }
            }
        }
        right_side
    }

    /// Makes `r` the triangle of JᵀJ + diag(`shift`), without the `fixed` columns. Its right-hand
    /// side is zero.
    pub fn factorise(&self, r: &mut Panels, normal: &Normal, shift: &[f64], fixed: &[bool]) {
        r.own.resize_with(self.own.len(), Aligned::default);
        match normal {
            Normal::Products(products) => self.cholesky(r, products, shift, fixed),
            Normal::Triangle(triangle) => {
                self.damp(r, triangle, shift, fixed);
                self.take_right_side(r);
            }
            Normal::Compact(_) => unreachable!("a compact matrix is factorised as LDLᵀ"),
            Normal::Zero => self.set_diagonal(r, |j| if fixed[j] { 0.0 } else { shift[j].sqrt() }),
        }
    }

    fn set_diagonal(&self, r: &mut Panels, entry: impl Fn(usize) -> f64) {
        for (zone, values) in self.zones_mut(r) {
            values.reset(zone.storage.len());
            for node in &self.layout.tree.nodes[zone.nodes.clone()] {
                let diagonal = values[node.offset - zone.storage.start..]
                    .iter_mut()
                    .step_by(node.stride + 1);
                diagonal
                    .zip(node.columns())
                    .for_each(|(value, column)| *value = entry(column));
            }
        }
    }
}
