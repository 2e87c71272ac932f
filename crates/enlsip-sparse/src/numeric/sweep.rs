//! Triangular solves and products: one sweep over the panels each.

use pulp::Simd;
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::narrow::Stretch;
use super::{Normal, Panels, Patch, Split};
use crate::numeric::kernels::triangular;
use crate::parallel::team::Threads;
use crate::partition::LocalPartition;
use crate::problem::lanes::Aligned;
use crate::problem::simd::on_simd;
use crate::problem::vector::copy;
use crate::symbolic::{Supernode, Tree, Zone};

impl LocalPartition<'_> {
    /// Solves Rᵀz = x in place. Only this rank's subdomains and the separator are right afterwards,
    /// which is all that [`backward`](Self::backward) reads.
    pub fn forward(&self, r: &Panels, x: &mut [f64]) {
        let tree = &self.layout.tree;
        self.upwards(r, x, |zone, panels, x| forward_in(tree, zone, panels, x));
    }

    /// Solves Rz = x in place.
    pub fn backward(&self, r: &Panels, x: &mut [f64]) {
        let (tree, separator) = (&self.layout.tree, &self.layout.separator);
        let (interiors, above) = self.split(x);
        backward_in(tree, separator, &r.separator, above, &[]);
        let (subdomains, above) = (self.subdomains(), &*above);
        let work = |(k, x): (usize, &mut [f64])| {
            backward_in(tree, &subdomains[k].interior, &r.own[k], x, above);
        };
        match self.threads() {
            Threads::All => interiors.into_par_iter().enumerate().for_each(work),
            Threads::One => interiors.into_iter().enumerate().for_each(work),
        }
        self.share(x);
    }

    /// JᵀJ·x.
    pub fn multiply_normal(&self, normal: &Normal, x: &[f64]) -> Vec<f64> {
        match normal {
            Normal::Products(products) => self.multiply(products, x, Form::Sum),
            Normal::Triangle(triangle) => self.multiply(triangle, x, Form::Square(0.0)),
            Normal::Compact(_) => unreachable!("a compact matrix has no panels"),
            Normal::Zero => vec![0.0; x.len()],
        }
    }

    /// Jᵀ(r + Jx), as Rᵀ(Qᵀr + Rx): refinement on this form is as accurate as a solution by QR.
    pub fn linearised_gradient(&self, triangle: &Panels, x: &[f64]) -> Vec<f64> {
        self.multiply(triangle, x, Form::Square(1.0))
    }

    /// JᵀJ·x with every entry of the panels replaced by its magnitude.
    pub fn multiply_magnitudes(&self, normal: &Normal, x: &[f64]) -> Vec<f64> {
        let mut magnitudes = normal.clone();
        if let Normal::Products(panels) | Normal::Triangle(panels) = &mut magnitudes {
            let parts = panels.own.iter_mut().chain([&mut panels.separator]);
            parts
                .flat_map(|values| values.iter_mut())
                .for_each(|value| *value = value.abs());
        }
        self.multiply_normal(&magnitudes, x)
    }

    /// The norm of each column of J.
    pub fn column_norms(&self, normal: &Normal) -> Vec<f64> {
        let squares = match normal {
            Normal::Products(products) => self.diagonal(products).iter().map(|u| 2.0 * u).collect(),
            Normal::Triangle(triangle) => self.multiply(
                triangle,
                &vec![0.0; self.layout.parameters()],
                Form::ColumnSquares,
            ),
            Normal::Compact(_) => unreachable!("a compact matrix has no panels"),
            Normal::Zero => vec![0.0; self.layout.parameters()],
        };
        // Where two operands of a row are the same parameter, rounding can make the sum negative.
        squares.iter().map(|square| square.abs().sqrt()).collect()
    }

    /// (U + Uᵀ)·x.
    pub fn multiply_symmetric(&self, matrix: &Panels, x: &[f64]) -> Vec<f64> {
        self.multiply(matrix, x, Form::Sum)
    }

    fn multiply(&self, matrix: &Panels, x: &[f64], form: Form) -> Vec<f64> {
        let (tree, mut y) = (&self.layout.tree, vec![0.0; x.len()]);
        self.upwards(matrix, &mut y, |zone, panels, y| {
            on_simd!(multiply(tree, zone, panels, x, y, form));
        });
        self.share(&mut y);
        y
    }

    /// Runs `work` on each subdomain and then on the separator. It may add to the elements of `vector`
    /// that belong to a zone's ancestors.
    fn upwards(
        &self,
        panels: &Panels,
        vector: &mut [f64],
        work: impl Fn(&Zone, &[f64], &mut Split<'_>) + Sync,
    ) {
        let separator = &self.layout.separator;
        let (interiors, above) = self.split(vector);
        let added = self.reduce(
            interiors.into_iter().zip(&panels.own),
            self.threads(),
            |subdomain, (part, panels)| {
                let (zone, reach) = (&subdomain.interior, subdomain.reach.columns.clone());
                let mut vector = Split::new(part, zone.columns.start, reach);
                work(zone, panels, &mut vector);
                vector.patch
            },
            Patch::sum,
        );
        added.add_to(above, separator.columns.start);
        work(
            separator,
            &panels.separator,
            &mut Split::whole(above, separator.columns.start),
        );
    }
}

/// What the panels U stand for.
#[derive(Clone, Copy)]
enum Form {
    /// U + Uᵀ.
    Sum,
    /// UᵀU. The product also adds this multiple of Uᵀb, where b is the stored right-hand side.
    Square(f64),
    /// The diagonal of UᵀU, whatever the vector.
    ColumnSquares,
}

#[inline(always)]
fn panel<'p>(zone: &Zone, panels: &'p [f64], node: &Supernode) -> &'p [f64] {
    &panels[node.offset - zone.storage.start..][..node.pivots * node.stride]
}

#[inline(always)]
fn add_tail(tree: &Tree, node: &Supernode, local: &[f64], vector: &mut Split<'_>) {
    for run in tree.tail(node) {
        let sums = vector.get(run.column..run.column + run.length);
        sums.iter_mut()
            .zip(&local[run.position..])
            .for_each(|(sum, term)| *sum += term);
    }
}

/// One zone's part of solving Rᵀz = x. A node where x is still zero costs next to nothing.
pub(super) fn forward_in(tree: &Tree, zone: &Zone, panels: &[f64], x: &mut Split<'_>) {
    on_simd!(forward(tree, zone, panels, x));
}

#[inline(always)]
fn forward<S: Simd>(simd: S, tree: &Tree, zone: &Zone, panels: &[f64], x: &mut Split<'_>) {
    let mut local = Aligned::default();
    for family in tree.stretches(zone) {
        if family[0].is_narrow {
            Stretch::new(tree, zone, family).forward(panels, x.own());
            continue;
        }
        let mut touched = false;
        for node in family {
            let own = x.get(node.columns());
            if own.iter().all(|&value| value == 0.0) {
                continue;
            }
            if !std::mem::replace(&mut touched, true) {
                local.reset(node.stride);
            }
            copy(&mut local[..node.pivots], own);
            triangular::forward(simd, panel(zone, panels, node), &mut local);
            copy(own, &local);
        }
        if touched {
            add_tail(tree, &family[0], &local, x);
        }
    }
}

/// One zone's part of solving Rz = x. `x` is the zone's part of the vector, and `above` the separator's,
/// or empty if the zone is the separator.
fn backward_in(tree: &Tree, zone: &Zone, panels: &[f64], x: &mut [f64], above: &[f64]) {
    on_simd!(backward(tree, zone, panels, x, above));
}

#[inline(always)]
fn backward<S: Simd>(
    simd: S,
    tree: &Tree,
    zone: &Zone,
    panels: &[f64],
    x: &mut [f64],
    above: &[f64],
) {
    let (start, above_start) = (zone.columns.start, tree.column_of.len() - above.len());
    let mut local = Aligned::default();
    for family in tree.stretches(zone).rev() {
        if family[0].is_narrow {
            Stretch::new(tree, zone, family).backward(panels, x);
            continue;
        }
        local.reset(family[0].stride);
        for run in tree.tail(&family[0]) {
            let known = match run.column.checked_sub(above_start) {
                Some(at) => &above[at..],
                None => &x[run.column - start..],
            };
            copy(
                &mut local[run.position..run.position + run.length],
                &known[..run.length],
            );
        }
        for node in family.iter().rev() {
            let own = &mut x[node.first - start..][..node.pivots];
            copy(&mut local[..node.pivots], own);
            triangular::backward(simd, panel(zone, panels, node), &mut local);
            copy(own, &local);
        }
    }
}

#[inline(always)]
fn multiply<S: Simd>(
    simd: S,
    tree: &Tree,
    zone: &Zone,
    panels: &[f64],
    x: &[f64],
    y: &mut Split<'_>,
    form: Form,
) {
    let (mut input, mut output) = (Aligned::default(), Aligned::default());
    for family in tree.stretches(zone) {
        if family[0].is_narrow {
            let (stretch, x) = (Stretch::new(tree, zone, family), &x[zone.columns.clone()]);
            match form {
                Form::Sum => stretch.multiply_both_ways(panels, x, y.own()),
                Form::Square(right_side) => {
                    stretch.multiply_squared(panels, x, right_side, y.own())
                }
                Form::ColumnSquares => stretch.add_squares(panels, y.own()),
            }
            continue;
        }
        input.reset(family[0].stride);
        output.reset(family[0].stride);
        for run in tree.tail(&family[0]) {
            let known = &x[run.column..run.column + run.length];
            copy(&mut input[run.position..run.position + run.length], known);
        }
        for node in family {
            let (panel, own) = (panel(zone, panels, node), y.get(node.columns()));
            copy(&mut input[..node.pivots], &x[node.columns()]);
            match form {
                Form::Sum => triangular::multiply_both_ways(simd, panel, &input, &mut output, own),
                Form::ColumnSquares => triangular::add_squares(simd, panel, &mut output),
                Form::Square(right_side) => {
                    input[node.width] = right_side;
                    triangular::multiply_squared(simd, panel, &input, &mut output);
                }
            }
            own.iter_mut()
                .zip(output.iter_mut())
                .for_each(|(y, term)| *y += std::mem::take(term));
        }
        add_tail(tree, &family[0], &output, y);
    }
}
