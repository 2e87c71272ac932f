//! A part as a problem of its own. The method numbers its parameters from 0, while its shards go on
//! reading them at their places among all.

use std::cell::RefCell;

use crate::{Evaluator, KinkRows, LANES, Lanes, Order, Shard};

/// Where a part's parameters lie among those of the whole problem.
pub(crate) struct Embedding<'a> {
    parameters: &'a [u32],
    whole: RefCell<Vec<f64>>,
}

impl<'a> Embedding<'a> {
    /// `whole` has room for all parameters. Its values do not matter.
    pub fn new(parameters: &'a [u32], whole: Vec<f64>) -> Self {
        Self {
            parameters,
            whole: RefCell::new(whole),
        }
    }

    /// Gives `work` a point of the whole problem, in which the part is at `x`.
    pub(super) fn at<T>(&self, x: &[f64], work: impl FnOnce(&[f64]) -> T) -> T {
        let mut whole = self.whole.borrow_mut();
        (self.parameters.iter().zip(x)).for_each(|(&j, &value)| whole[j as usize] = value);
        work(&whole)
    }

    pub fn into_whole(self) -> Vec<f64> {
        self.whole.into_inner()
    }
}

/// A part's shard, whose [`columns`](Shard::columns) are positions in that part.
pub(crate) struct Renumbered<'a> {
    pub shard: &'a dyn Shard,
    pub places: &'a [u32],
}

// A method that is not passed on would silently answer with its default.
#[deny(clippy::missing_trait_methods)]
impl Shard for Renumbered<'_> {
    fn batches(&self) -> usize {
        self.shard.batches()
    }

    fn rows(&self) -> u64 {
        self.shard.rows()
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        self.shard.columns(batch, columns);
        for column in columns.as_flattened_mut() {
            *column = self.places[*column as usize];
        }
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

    fn has_loss(&self) -> bool {
        self.shard.has_loss()
    }

    fn loss_weights(&self, batch: usize, residuals: &[Lanes], weights: &mut [Lanes]) -> bool {
        self.shard.loss_weights(batch, residuals, weights)
    }

    fn has_kinks(&self) -> bool {
        self.shard.has_kinks()
    }

    fn visit_kinks(&self, x: &[f64], take: &mut dyn FnMut(usize, KinkRows<'_>)) {
        self.shard.visit_kinks(x, take);
    }

    fn loss_curvatures(&self, batch: usize, residuals: &[Lanes], weights: &mut [Lanes]) -> bool {
        self.shard.loss_curvatures(batch, residuals, weights)
    }

    fn weightless_rows(&self) -> u64 {
        self.shard.weightless_rows()
    }

    /// `x` is a point of the whole problem.
    fn evaluator<'e>(&'e self, x: &'e [f64], order: Order) -> Box<dyn Evaluator + 'e> {
        self.shard.evaluator(x, order)
    }
}
