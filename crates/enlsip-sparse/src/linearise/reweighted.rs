//! Rows with a robust loss, in the form that iteratively reweighted least squares gives them.
//!
//! A shard gives the residual ±√loss(r²), whose square is the loss. Gauss-Newton on that overshoots an
//! outlier by a factor of two or more. Multiplying its row of J by q and dividing its residual by q
//! keeps the gradient, and for the right q makes the model lie above the loss, so that each step
//! descends. What that adds to JᵀJ is taken off the second-order term, whose sum with JᵀJ stays exact.

use std::sync::Mutex;

use crate::numeric::kernels::batch::product;
use crate::problem::simd::total;
use crate::{Evaluator, LANES, Lanes, Order, Rows, Shard};

/// A shard for one pass.
pub(super) struct Reweighted<'a> {
    shard: &'a dyn Shard,
    lost: Mutex<f64>,
}

impl<'a> Reweighted<'a> {
    pub fn new(shard: &'a dyn Shard) -> Self {
        Self {
            shard,
            lost: Mutex::default(),
        }
    }

    /// What the reweighted residuals of the pass have lacked of the true sum of squares.
    pub fn lost_squares(&self) -> f64 {
        self.lost.lock().map_or(f64::NAN, |lost| *lost)
    }
}

impl Shard for Reweighted<'_> {
    fn batches(&self) -> usize {
        self.shard.batches()
    }

    fn rows(&self) -> u64 {
        self.shard.rows()
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        self.shard.columns(batch, columns);
    }

    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>) {
        self.shard.row_numbers(batch, numbers);
    }

    fn has_curvature(&self) -> bool {
        self.shard.has_curvature()
    }

    fn is_linear(&self) -> bool {
        self.shard.is_linear()
    }

    fn evaluator<'e>(&'e self, x: &'e [f64], order: Order) -> Box<dyn Evaluator + 'e> {
        Box::new(Reweighter {
            shard: self,
            evaluator: self.shard.evaluator(x, order),
            weights: Vec::new(),
            values: Vec::new(),
            excess: Vec::new(),
            curvature: Vec::new(),
            lost: 0.0,
            rounding: 0.0,
        })
    }
}

struct Reweighter<'a> {
    shard: &'a Reweighted<'a>,
    evaluator: Box<dyn Evaluator + 'a>,
    /// q² for each row, and then q.
    weights: Vec<Lanes>,
    /// The reweighted residuals, and then the reweighted Jacobian.
    values: Vec<Lanes>,
    /// The Jacobian times q² − 1.
    excess: Vec<Lanes>,
    curvature: Vec<Lanes>,
    /// The sum of squares that has been lost, and what rounding has added to it (Kahan).
    lost: f64,
    rounding: f64,
}

#[inline(always)]
fn each(a: &Lanes, b: &Lanes, f: impl Fn(f64, f64) -> f64) -> Lanes {
    Lanes(std::array::from_fn(|lane| f(a.0[lane], b.0[lane])))
}

impl Evaluator for Reweighter<'_> {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        let rows = self.evaluator.evaluate(batch);
        let depth = rows.residuals.len();
        self.weights.resize(depth, Lanes::ZERO);
        let has_loss = (self.shard.shard).loss_weights(batch, rows.residuals, &mut self.weights);
        if !has_loss || self.weights.iter().all(|lanes| lanes.0 == [1.0; LANES]) {
            return rows;
        }
        let lost =
            |(r, weight)| total(&each(r, weight, |r, weight| r * r * (1.0 - 1.0 / weight)).0);
        let term = rows
            .residuals
            .iter()
            .zip(&self.weights)
            .map(lost)
            .sum::<f64>()
            - self.rounding;
        self.rounding = ((self.lost + term) - self.lost) - term;
        self.lost += term;

        self.curvature.clear();
        if !rows.pairs.is_empty() {
            let elements = rows.jacobian.iter().zip(self.weights.iter().cycle());
            self.excess.clear();
            self.excess.extend(
                elements.map(|(j, weight)| each(j, weight, |j, weight| j * (weight - 1.0))),
            );
            let column = |a: u32| a as usize * depth..(a as usize + 1) * depth;
            self.curvature
                .extend(rows.pairs.iter().zip(rows.curvature).map(|(&(a, b), sum)| {
                    let added = product(&self.excess[column(a)], &rows.jacobian[column(b)]);
                    each(sum, &added, |sum, added| sum - added)
                }));
        }
        self.weights
            .iter_mut()
            .for_each(|lanes| lanes.0 = lanes.0.map(f64::sqrt));
        self.values.clear();
        let factors = || self.weights.iter().cycle();
        self.values.extend(
            rows.residuals
                .iter()
                .zip(factors())
                .map(|(r, q)| each(r, q, |r, q| r / q)),
        );
        self.values.extend(
            rows.jacobian
                .iter()
                .zip(factors())
                .map(|(j, q)| each(j, q, |j, q| j * q)),
        );
        let (residuals, jacobian) = self.values.split_at(depth);
        Rows {
            residuals,
            jacobian,
            pairs: rows.pairs,
            curvature: &self.curvature,
        }
    }
}

impl Drop for Reweighter<'_> {
    fn drop(&mut self) {
        if let Ok(mut lost) = self.shard.lost.lock() {
            *lost += self.lost;
        }
    }
}
