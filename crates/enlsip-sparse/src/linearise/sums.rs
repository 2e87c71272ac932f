//! The sums that a shard accumulates in a pass: ‖r‖², Jᵀr, JᵀJ and Σ r·∇²r.

use super::targets::Targets;
use crate::numeric::kernels::batch::{all_products, packed, product};
use crate::numeric::kernels::dense_products::{MANY_COLUMNS, TileRow, dense_products};
use crate::problem::lanes::Aligned;
use crate::problem::simd::total;
use crate::{Lanes, Order, Rows};

/// A shard's running sums.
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
    tiles: Vec<TileRow>,
    totals: Vec<f64>,
}

impl<'a> Sums<'a> {
    /// Zero sums, for a gradient of `columns` elements and matrices of `values`.
    pub fn new(
        targets: &'a Targets,
        [columns, values]: [usize; 2],
        has_products: bool,
        order: Order,
    ) -> Self {
        Self {
            targets,
            sum_of_squares: 0.0,
            excess: 0.0,
            is_curved: false,
            gradient: vec![0.0; columns],
            normal: Aligned::zeros(if has_products { values } else { 0 }),
            curvature: Aligned::zeros(if order == Order::Curvature { values } else { 0 }),
            products: Vec::new(),
            tiles: Vec::new(),
            totals: Vec::new(),
        }
    }

    fn add_squares(&mut self, squares: f64) {
        let term = squares - self.excess;
        let sum = self.sum_of_squares + term;
        self.excess = (sum - self.sum_of_squares) - term;
        self.sum_of_squares = sum;
    }

    /// Everything but JᵀJ.
    pub fn add_vectors(&mut self, batch: usize, rows: &Rows<'_>) {
        self.add_squares(total(&product(rows.residuals, rows.residuals).0));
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

    /// For wide rows: J itself takes the place of its products, and second derivatives are left out.
    pub fn add_wide(&mut self, batch: usize, rows: &Rows<'_>) {
        let first_order = Rows {
            pairs: &[],
            curvature: &[],
            ..*rows
        };
        self.add_vectors(batch, &first_order);
        for (&target, values) in self.targets.batch(batch).entries.iter().zip(rows.jacobian) {
            self.targets.add(&mut self.normal, target, 1.0, values);
        }
    }

    /// Everything. Halving the squares makes U + Uᵀ right, also where two operands are one column.
    pub fn add_products(&mut self, batch: usize, rows: &Rows<'_>) {
        let (all, targets) = (self.targets, self.targets.batch(batch));
        if targets.operands.len() >= MANY_COLUMNS
            && targets.operands.iter().all(|it| it.shared().is_some())
        {
            return self.add_dense(batch, rows);
        }
        all_products(rows, &mut self.products);
        let (matrix, last_row) = self.products.split_at(targets.entries.len());
        let normal = &mut *self.normal;
        for (a, &operand) in targets.operands.iter().enumerate() {
            let diagonal = packed(a, a);
            for (&target, terms) in targets.entries[diagonal - a..diagonal]
                .iter()
                .zip(&matrix[diagonal - a..])
            {
                all.add(normal, target, 1.0, terms);
            }
            all.add(normal, targets.entries[diagonal], 0.5, &matrix[diagonal]);
            all.add(&mut self.gradient, operand, 1.0, &last_row[a]);
        }
        let squares = last_row[targets.operands.len()];
        self.add_squares(total(&squares.0));
        self.add_curvature(batch, rows);
    }

    /// The same for many operands that all lanes share.
    fn add_dense(&mut self, batch: usize, rows: &Rows<'_>) {
        dense_products(rows, &mut self.tiles, &mut self.totals);
        let targets = self.targets.batch(batch);
        (0..targets.operands.len()).for_each(|a| self.totals[packed(a, a)] *= 0.5);
        let (matrix, last_row) = self.totals.split_at(targets.entries.len());
        for (sums, targets, terms) in [
            (&mut *self.normal, targets.entries, matrix),
            (&mut *self.gradient, targets.operands, last_row),
        ] {
            let indices = targets.iter().filter_map(|target| target.shared());
            indices
                .zip(terms)
                .for_each(|(index, term)| sums[index] += term);
        }
        self.add_squares(last_row[targets.operands.len()]);
        self.add_curvature(batch, rows);
    }

    fn add_curvature(&mut self, batch: usize, rows: &Rows<'_>) {
        self.is_curved |= !rows.pairs.is_empty();
        let targets = self.targets.batch(batch).entries;
        for (&(a, b), terms) in rows.pairs.iter().zip(rows.curvature) {
            let (target, factor) = (
                targets[packed(a as usize, b as usize)],
                if a == b { 0.5 } else { 1.0 },
            );
            self.targets.add(&mut self.curvature, target, factor, terms);
        }
    }
}
