//! Passes for the statistics, in which each row of J has a weight. They do not count as the solver's.

use pulp::Simd;

use super::pass::{Pass, Reduction};
use super::point::Point;
use super::problem::Problem;
use crate::numeric::Normal;
use crate::numeric::kernels::batch::product;
use crate::parallel::team::Message;
use crate::parallel::team::Threads;
use crate::problem::simd::{Vector, on_simd, total};
use crate::problem::vector::add_multiple;
use crate::{Evaluator, LANES, Lanes, Order, Rows, Shard};

/// Given a shard, a batch and its residuals, fills in the factor by which each row of J is
/// multiplied. It returns false instead if all are 1.
pub(crate) type RowWeights<'a> =
    &'a (dyn Fn(&dyn Shard, usize, &[Lanes], &mut [Lanes]) -> bool + Sync);

impl Problem<'_> {
    /// The point `x` with a weighted JᵀJ. The residuals stay as they are.
    pub(crate) fn linearise_weighted(
        &self,
        x: &[f64],
        reduction: Reduction,
        weights: RowWeights<'_>,
    ) -> Point {
        let (constraints, jacobian) = self.linearise_constraints(x);
        Point::new(
            x.to_vec(),
            self.weighted_pass(x, reduction, weights),
            constraints,
            jacobian,
        )
    }

    /// The same without the constraints.
    pub(crate) fn weighted_pass(
        &self,
        x: &[f64],
        reduction: Reduction,
        weights: RowWeights<'_>,
    ) -> Pass {
        let views = Vec::from_iter(self.shards.iter().map(|&shard| Weighted { shard, weights }));
        let shards = Vec::from_iter(views.iter().map(|it| it as &dyn Shard));
        self.embedded(x, |x| self.pass(&shards, x, reduction, Order::Jacobian))
    }

    /// ‖J·`direction`‖² for the weighted J at `x`. Unlike a product with JᵀJ, it keeps all its digits.
    pub(crate) fn squared_slope(
        &self,
        x: &[f64],
        direction: &[f64],
        weights: RowWeights<'_>,
    ) -> f64 {
        let of_shard = |shard: &dyn Shard, x: &[f64]| {
            let (shard, mut sum) = (Weighted { shard, weights }, 0.0);
            let (mut evaluator, mut operands) = (shard.evaluator(x, Order::Jacobian), Vec::new());
            for batch in 0..shard.batches() {
                let rows = evaluator.evaluate(batch);
                let mut slopes = vec![Lanes::ZERO; rows.residuals.len()];
                shard.columns(batch, &mut operands);
                for (column, parameters) in rows.jacobian.chunks_exact(slopes.len()).zip(&operands)
                {
                    let moves = parameters.map(|j| direction[j as usize]);
                    for (slope, entries) in slopes.iter_mut().zip(column) {
                        slope.0 = std::array::from_fn(|lane| {
                            slope.0[lane] + entries.0[lane] * moves[lane]
                        });
                    }
                }
                sum += total(&product(&slopes, &slopes).0);
            }
            sum
        };
        self.over_shards(x, of_shard, |a, b| a + b)
    }

    /// Gives `work` each shard with the point `x` as it reads it, and merges the results of all ranks.
    pub(crate) fn over_shards<T: Message>(
        &self,
        x: &[f64],
        work: impl Fn(&dyn Shard, &[f64]) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        self.embedded(x, |x| {
            self.reduce(&self.shards, |shard| work(shard, x), merge)
        })
    }

    /// The rows on all ranks whose weight is not 0.
    pub(crate) fn counted_rows(&self) -> u64 {
        let own: u64 = self.shards.iter().map(|it| it.weightless_rows()).sum();
        // Whole numbers add up to the same in any order.
        let (ranks, own) = (self.team.ranks(), &mut [own as f64]);
        self.rows()
            - (self.team).reduce(ranks, own, Threads::One, |_, own| *own, |a, b| a + b) as u64
    }

    /// The number of parameters from which a row is kept out of JᵀJ on the augmented route.
    pub(crate) fn wide_width(&self) -> usize {
        (self.analysis.augmented()).map_or(usize::MAX, |(layout, _)| layout.wide_width)
    }
}

impl Pass {
    /// Subtracts the JᵀJ of `other`, whose wide rows must be zero. Both must be summed.
    pub(crate) fn subtract(&mut self, other: &Self) {
        match (&mut self.normal, &other.normal) {
            (Normal::Compact(own), Normal::Compact(other)) => add_multiple(own, -1.0, other),
            (Normal::Products(own), Normal::Products(other)) => {
                add_multiple(&mut own.separator, -1.0, &other.separator);
                (own.own.iter_mut().zip(&other.own)).for_each(|(a, b)| add_multiple(a, -1.0, b));
            }
            _ => unreachable!("only summed products can be subtracted"),
        }
    }
}

struct Weighted<'a> {
    shard: &'a dyn Shard,
    weights: RowWeights<'a>,
}

impl Shard for Weighted<'_> {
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
        false
    }

    fn evaluator<'e>(&'e self, x: &'e [f64], order: Order) -> Box<dyn Evaluator + 'e> {
        Box::new(Weigher {
            of: self,
            evaluator: self.shard.evaluator(x, order),
            factors: Vec::new(),
            jacobian: Vec::new(),
        })
    }
}

struct Weigher<'a> {
    of: &'a Weighted<'a>,
    evaluator: Box<dyn Evaluator + 'a>,
    factors: Vec<Lanes>,
    jacobian: Vec<Lanes>,
}

impl Evaluator for Weigher<'_> {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        let rows = self.evaluator.evaluate(batch);
        self.factors.resize(rows.residuals.len(), Lanes::ZERO);
        if !(self.of.weights)(self.of.shard, batch, rows.residuals, &mut self.factors) {
            return rows;
        }
        self.jacobian.resize(rows.jacobian.len(), Lanes::ZERO);
        on_simd!(scale_rows(rows.jacobian, &self.factors, &mut self.jacobian));
        Rows {
            jacobian: &self.jacobian,
            ..rows
        }
    }
}

#[inline(always)]
fn scale_rows<S: Simd>(simd: S, jacobian: &[Lanes], factors: &[Lanes], scaled: &mut [Lanes]) {
    for (column, to) in jacobian
        .chunks(factors.len())
        .zip(scaled.chunks_mut(factors.len()))
    {
        for ((entries, factors), to) in column.iter().zip(factors).zip(to) {
            to.0 = (Vector::new(simd, &entries.0) * Vector::new(simd, &factors.0)).lanes;
        }
    }
}
