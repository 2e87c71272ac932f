//! The sums that a shard accumulates in a pass: ‖r‖², Jᵀr, JᵀJ and Σ r·∇²r.

use super::targets::Targets;
use crate::numeric::kernels::batch::{all_products, packed, product};
use crate::partition::Subdomain;
use crate::problem::lanes::Aligned;
use crate::problem::simd::total;
use crate::{Lanes, Order, Rows};

/// A shard's running sums, each over its interior and then its reach.
pub(super) struct Sums<'a> {
    targets: &'a Targets,
    pub sum_of_squares: f64,
    /// What rounding has added to the sum of squares (Kahan): the method compares it to 15 digits.
    excess: f64,
    pub is_curved: bool,
    pub gradient: Vec<f64>,
    pub normal: Aligned,
    pub curvature: Aligned,
    products: Vec<Lanes>,
}

impl<'a> Sums<'a> {
    pub fn new(
        targets: &'a Targets,
        subdomain: &Subdomain,
        has_products: bool,
        order: Order,
    ) -> Self {
        let columns = subdomain.interior.columns.len() + subdomain.reach.columns.len();
        let values = subdomain.interior.storage.len() + subdomain.reach.storage.len();
        Self {
            targets,
            sum_of_squares: 0.0,
            excess: 0.0,
            is_curved: false,
            gradient: vec![0.0; columns],
            normal: Aligned::zeros(if has_products { values } else { 0 }),
            curvature: Aligned::zeros(if order == Order::Curvature { values } else { 0 }),
            products: Vec::new(),
        }
    }

    fn add_squares(&mut self, squares: &Lanes) {
        let term = total(&squares.0) - self.excess;
        let sum = self.sum_of_squares + term;
        self.excess = (sum - self.sum_of_squares) - term;
        self.sum_of_squares = sum;
    }

    /// Everything but JᵀJ.
    pub fn add_vectors(&mut self, batch: usize, rows: &Rows<'_>) {
        self.add_squares(&product(rows.residuals, rows.residuals));
        let columns = rows.jacobian.chunks_exact(rows.residuals.len());
        for (column, &target) in columns.zip(self.targets.batch(batch).operands) {
            self.targets.add(
                &mut self.gradient,
                target,
                1.0,
                &product(column, rows.residuals),
            );
        }
        self.add_curvature(batch, rows);
    }

    /// Everything. Halving the squares makes U + Uᵀ right, also where two operands are one column.
    pub fn add_products(&mut self, batch: usize, rows: &Rows<'_>) {
        all_products(rows, &mut self.products);
        let (all, targets) = (self.targets, self.targets.batch(batch));
        let (matrix, last_row) = self.products.split_at(targets.pairs.len());
        let normal = &mut *self.normal;
        for (a, &operand) in targets.operands.iter().enumerate() {
            let diagonal = packed(a, a);
            for (&target, terms) in targets.pairs[diagonal - a..diagonal]
                .iter()
                .zip(&matrix[diagonal - a..])
            {
                all.add(normal, target, 1.0, terms);
            }
            all.add(normal, targets.pairs[diagonal], 0.5, &matrix[diagonal]);
            all.add(&mut self.gradient, operand, 1.0, &last_row[a]);
        }
        let squares = last_row[targets.operands.len()];
        self.add_squares(&squares);
        self.add_curvature(batch, rows);
    }

    fn add_curvature(&mut self, batch: usize, rows: &Rows<'_>) {
        self.is_curved |= !rows.pairs.is_empty();
        let targets = self.targets.batch(batch).pairs;
        for (&(a, b), terms) in rows.pairs.iter().zip(rows.curvature) {
            let (target, factor) = (
                targets[packed(a as usize, b as usize)],
                if a == b { 0.5 } else { 1.0 },
            );
            self.targets.add(&mut self.curvature, target, factor, terms);
        }
    }
}
