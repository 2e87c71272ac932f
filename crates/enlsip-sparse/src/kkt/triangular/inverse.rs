//! The inverse from the triangle R. It is Z − U·Uᵀ, where Z = (RᵀR)⁻¹ and U has a column for each
//! long row.

use super::{ROOT_PENALTY, TriangularSystem};
use crate::kkt::inverse::{Inverse, Selection, mean_square, meat_rounding, random_lanes};
use crate::kkt::system::Operators;
use crate::linearise::Pass;
use crate::numeric::Panels;
use crate::problem::vector::{add_multiple, dot};
use crate::{Gradients, LANES, Lanes};

/// The lanes of a random block that sample the effect of the finite ρ. The others sample rounding.
const PENALTY_LANES: usize = 4;

impl Inverse for TriangularSystem {
    fn times(&mut self, at: Operators<'_>, block: &[Lanes]) -> Vec<Lanes> {
        let mut z = self.forward(at, block);
        self.eliminate_long(&mut z, LANES, |_| Lanes::ZERO);
        self.backward(at, z)
    }

    fn select(&mut self, at: Operators<'_>, gradients: &Gradients) -> Selection {
        let inverse = at.problem.partition().selected_inverse(&self.r);
        let mut selection = selection(at, &inverse, gradients);
        drop(inverse);
        self.add_sampled_errors(at, &mut selection);
        self.subtract_long(at, &mut selection, gradients, <[Lanes]>::to_vec);
        selection
    }

    fn select_sandwich(
        &mut self,
        at: Operators<'_>,
        meat: &Pass,
        gradients: &Gradients,
    ) -> Selection {
        let sandwich = at.problem.partition().sandwich(&self.r, &meat.normal);
        let mut selection = selection(at, &sandwich, gradients);
        drop(sandwich);
        let samples = self.backward(at, self.forward(at, &meat_rounding(meat)));
        (selection.errors.iter_mut().zip(samples)).for_each(|(sum, it)| *sum += mean_square(&it.0));
        // C·M·C = Z·M·Z − U·(Z·M·U)ᵀ − (C·M·U)·Uᵀ.
        self.subtract_long(at, &mut selection, gradients, |basis| {
            let whole = self.forward(at, &at.problem.normal_times_block(meat, basis));
            let mut z = whole.clone();
            self.eliminate_long(&mut z, LANES, |_| Lanes::ZERO);
            (z.iter_mut().zip(whole)).for_each(|(z, whole)| add_multiple(&mut z.0, 1.0, &whole.0));
            self.backward(at, z)
        });
        selection
    }

    fn size(&self, at: Operators<'_>) -> usize {
        at.problem.partition().layout.separator.storage.end
    }
}

/// What the `upper` triangle of a matrix holds, with the error of one rounding.
fn selection(at: Operators<'_>, upper: &Panels, gradients: &Gradients) -> Selection {
    let partition = at.problem.partition();
    let diagonal = partition
        .layout
        .tree
        .by_parameter(&partition.diagonal(upper));
    Selection {
        errors: diagonal.iter().map(|it| f64::EPSILON * it.abs()).collect(),
        forms: partition.quadratic_forms(upper, gradients),
        diagonal,
    }
}

impl TriangularSystem {
    /// R⁻ᵀ times a block, by column.
    fn forward(&self, at: Operators<'_>, block: &[Lanes]) -> Vec<Lanes> {
        let partition = at.problem.partition();
        let mut z = partition.layout.tree.by_column(block);
        partition.forward_block(&self.r, &mut z);
        z
    }

    /// R⁻¹·z, by parameter.
    fn backward(&self, at: Operators<'_>, mut z: Vec<Lanes>) -> Vec<Lanes> {
        let partition = at.problem.partition();
        partition.backward_block(&self.r, &mut z);
        partition.layout.tree.by_parameter(&z)
    }

    /// Imposes the long rows on the first `lanes` of z. `b` gives each row's right-hand sides.
    fn eliminate_long(&self, z: &mut [Lanes], lanes: usize, b: impl Fn(usize) -> Lanes) {
        for lane in (0..lanes).filter(|_| !self.long.is_empty()) {
            let mut own: Vec<f64> = z.iter().map(|it| it.0[lane]).collect();
            let mut b: Vec<f64> = self.long.iter().map(|&row| b(row).0[lane]).collect();
            self.complement.eliminate(&mut own, &mut b);
            (z.iter_mut().zip(own)).for_each(|(z, value)| z.0[lane] = value);
        }
    }

    /// Subtracts U·Wᵀ from what has been selected. `partner` makes columns of W from those of U.
    fn subtract_long(
        &self,
        at: Operators<'_>,
        selection: &mut Selection,
        gradients: &Gradients,
        partner: impl Fn(&[Lanes]) -> Vec<Lanes>,
    ) {
        for first in (0..self.long.len()).step_by(LANES) {
            let basis = self.backward(at, self.complement.basis_block(first, at.scales.len()));
            let partners = partner(&basis);
            for (sum, (u, w)) in selection
                .diagonal
                .iter_mut()
                .zip(basis.iter().zip(&partners))
            {
                *sum -= dot(&u.0, &w.0);
            }
            for (function, sum) in selection.forms.iter_mut().enumerate() {
                let [u, w] = [&basis, &partners].map(|it| gradients.times(function, it));
                *sum -= dot(&u.0, &w.0);
            }
        }
    }

    /// Both errors of Z act as noise would, so solves with random right-hand sides show their size.
    /// The finite ρ is noise of variance 1/ρ in each active row. The recurrence for a pivot's entry
    /// rounds terms as large as (|R|·σ)² over its square, where σ² is the diagonal of Z.
    fn add_sampled_errors(&self, at: Operators<'_>, selection: &mut Selection) {
        let (partition, count) = (at.problem.partition(), at.scales.len());
        let mut z = vec![Lanes::ZERO; count];
        for &row in &self.short {
            let noise = random_lanes(count + row, ROOT_PENALTY);
            for (j, value) in at.rows.row(row) {
                add_multiple(&mut z[j].0, value * at.scales[j], &noise.0);
            }
        }
        if !self.short.is_empty() {
            z = self.forward(at, &z);
        }
        self.eliminate_long(&mut z, PENALTY_LANES, |row| {
            random_lanes(count + row, 1.0 / ROOT_PENALTY)
        });

        let deviations = Vec::from_iter(selection.diagonal.iter().map(|it| it.abs().sqrt()));
        let terms =
            partition.magnitudes_times(&self.r, &partition.layout.tree.by_column(&deviations));
        for (column, (z, size)) in z.iter_mut().zip(terms).enumerate() {
            let noise = random_lanes(column, size * f64::EPSILON.sqrt());
            z.0[PENALTY_LANES..].copy_from_slice(&noise.0[PENALTY_LANES..]);
        }
        for (sum, samples) in selection.errors.iter_mut().zip(self.backward(at, z)) {
            let (penalty, rounding) = samples.0.split_at(PENALTY_LANES);
            *sum += mean_square(penalty) + mean_square(rounding);
        }
    }
}
