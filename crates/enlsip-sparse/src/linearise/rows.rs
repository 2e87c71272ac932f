//! Passes that look at the rows themselves, and make no factor.

use std::collections::BTreeSet;

use enlsip_dense::Matrix;

use crate::numeric::kernels::batch::{product, triangularise};
use crate::numeric::kernels::orthogonal::{Pivots, Transform, fold};
use crate::parallel::team::{Threads, concatenate, timed};
use crate::problem::simd::total;
use crate::symbolic::stride_for;
use crate::{LANES, Lanes, NO_ROW, Order, Problem, Shard};

/// The stride of a triangle over three columns.
const STRIDE: usize = 8;

/// A sample of the rows has this many shards, and this many batches of each.
const SAMPLE: [usize; 2] = [8, 8];

/// The triangle R of the m×3 matrix [v₀ v₁ v₂], so that ‖V·a‖ = ‖R·a‖.
pub(crate) type LineTriangle = [[f64; 3]; 3];

impl Problem<'_> {
    fn sweep(
        &self,
        order: Order,
        work: impl Fn(&dyn Shard) -> Vec<f64> + Sync,
        merge: impl Fn(Vec<f64>, Vec<f64>) -> Vec<f64> + Sync,
    ) -> Vec<f64> {
        self.ledger.count_pass(order);
        timed(&self.ledger.passes, || {
            self.reduce(&self.shards, work, merge)
        })
    }

    /// ‖r(x)‖².
    pub(crate) fn sum_of_squares(&self, x: &[f64]) -> f64 {
        let squares = |shard: &dyn Shard, x: &[f64]| {
            let mut evaluator = shard.evaluator(x, Order::Values);
            let of_batch = |batch| {
                let residuals = evaluator.evaluate(batch).residuals;
                total(&product(residuals, residuals).0)
            };
            vec![(0..shard.batches()).map(of_batch).sum()]
        };
        let add = |first: Vec<f64>, second: Vec<f64>| vec![first[0] + second[0]];
        self.embedded(x, |x| {
            self.sweep(Order::Values, |shard| squares(shard, x), add)[0]
        })
    }

    /// The median of |r| at `x`, in a sample of the rows that depends on the problem alone.
    pub(crate) fn median_residual(&self, x: &[f64]) -> f64 {
        let stride = self.analysis.shards().div_ceil(SAMPLE[0]);
        let sample = |number: usize, shard: &mut &dyn Shard| match number % stride {
            0 => sample_sizes(*shard, x),
            _ => Vec::new(),
        };
        let shards = &mut self.shards.clone();
        let mut sizes = if self.analysis.parts().is_none() {
            (self.team).reduce(
                self.analysis.shards(),
                shards,
                Threads::One,
                sample,
                concatenate,
            )
        } else {
            let own = self.analysis.own(self.team).into_iter().zip(shards);
            let own: Vec<f64> = own
                .flat_map(|(number, shard)| sample(number, shard))
                .collect();
            self.team.collect(own).concat()
        };
        match sizes.len().checked_sub(1) {
            Some(last) => *sizes.select_nth_unstable_by(last / 2, f64::total_cmp).1,
            None => f64::NAN,
        }
    }

    /// The pairs of parameters by which some residual has a second derivative, each once.
    pub(crate) fn curved_pairs(&self, x: &[f64]) -> Vec<[usize; 2]> {
        let of_shard = |shard: &dyn Shard, x: &[f64]| {
            let mut evaluator = shard.evaluator(x, Order::Curvature);
            let (mut pairs, mut columns) = (BTreeSet::new(), Vec::new());
            for batch in 0..shard.batches() {
                shard.columns(batch, &mut columns);
                for &(a, b) in evaluator.evaluate(batch).pairs {
                    pairs.extend(columns[a as usize].into_iter().zip(columns[b as usize]));
                }
            }
            (pairs
                .into_iter()
                .flat_map(|(i, j)| [i.max(j), i.min(j)].map(f64::from)))
            .collect()
        };
        let all = self.embedded(x, |x| {
            self.sweep(Order::Curvature, |shard| of_shard(shard, x), concatenate)
        });
        let mut pairs: Vec<[usize; 2]> =
            (all.as_chunks().0.iter().map(|it| it.map(|j| j as usize))).collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }

    /// The parabola through the residuals along x + α·`step` that meets them at `trial`, where α is
    /// `length`: v₀ = r(x), v₁ = J·step and v₂ = ((r(trial) − v₀)/α − v₁)/α.
    pub(crate) fn line_triangle(
        &self,
        x: &[f64],
        step: &[f64],
        trial: &[f64],
        length: f64,
    ) -> LineTriangle {
        debug_assert_eq!(STRIDE, stride_for(3));
        let join = |mut first: Vec<f64>, mut second: Vec<f64>| {
            fold(
                Transform::Reflections,
                &mut first,
                &mut second,
                STRIDE,
                Pivots::ALL,
            );
            first
        };
        let of_shard = |shard: &dyn Shard| {
            let (mut here, mut there) = (
                shard.evaluator(x, Order::Jacobian),
                shard.evaluator(trial, Order::Values),
            );
            // Each lane's triangle so far heads the three columns of the next batch.
            let (mut triangle, mut operands, mut columns) =
                ([Lanes::ZERO; 9], Vec::new(), Vec::new());
            for batch in 0..shard.batches() {
                let (rows, moved) = (here.evaluate(batch), there.evaluate(batch).residuals);
                let depth = 3 + moved.len();
                columns.clear();
                for column in 0..3 {
                    columns.extend(triangle[column..].iter().step_by(3));
                    columns.resize((column + 1) * depth, Lanes::ZERO);
                }
                let (values, rest) = columns.split_at_mut(depth);
                let (slopes, bends) = rest.split_at_mut(depth);
                values[3..].copy_from_slice(rows.residuals);
                shard.columns(batch, &mut operands);
                for (derivatives, parameters) in
                    rows.jacobian.chunks_exact(moved.len()).zip(&operands)
                {
                    let moves = parameters.map(|j| step[j as usize]);
                    for (slope, derivative) in slopes[3..].iter_mut().zip(derivatives) {
                        slope.0 = std::array::from_fn(|lane| {
                            slope.0[lane] + derivative.0[lane] * moves[lane]
                        });
                    }
                }
                for (i, moved) in (3..).zip(moved) {
                    let bend = |lane: usize| {
                        ((moved.0[lane] - values[i].0[lane]) / length - slopes[i].0[lane]) / length
                    };
                    bends[i].0 = std::array::from_fn(bend);
                }
                triangularise(&mut columns, depth, &mut triangle);
            }
            let mut tile = vec![0.0; 3 * LANES * STRIDE];
            for (k, row) in tile.chunks_exact_mut(STRIDE).enumerate() {
                (0..3)
                    .for_each(|column| row[column] = triangle[k / LANES * 3 + column].0[k % LANES]);
            }
            join(vec![0.0; 3 * STRIDE], tile)
        };
        let panel = self.sweep(Order::Jacobian, of_shard, join);
        std::array::from_fn(|row| std::array::from_fn(|column| panel[row * STRIDE + column]))
    }

    /// All residuals, and J if there is a zeroed matrix for it, with the rows in the problem's own
    /// order. Every rank gets all of them.
    pub(crate) fn gather_rows(
        &self,
        x: &[f64],
        residuals: &mut [f64],
        mut jacobian: Option<&mut Matrix>,
    ) {
        let order = if jacobian.is_some() {
            Order::Jacobian
        } else {
            Order::Values
        };
        let records = self.sweep(order, |shard| row_records(shard, x, order), concatenate);
        let (mut rest, mut rows) = (records.as_slice(), Vec::with_capacity(residuals.len()));
        while let [number, residual, width, more @ ..] = rest {
            let (entries, later) = more.split_at(2 * *width as usize);
            rows.push((number.to_bits(), *residual, entries));
            rest = later;
        }
        rows.sort_unstable_by_key(|row| row.0);
        for (i, (_, residual, entries)) in rows.into_iter().enumerate() {
            residuals[i] = residual;
            if let Some(jacobian) = &mut jacobian {
                entries
                    .as_chunks()
                    .0
                    .iter()
                    .for_each(|&[j, value]| jacobian[(i, j as usize)] += value);
            }
        }
    }
}

/// |r| in some evenly spaced batches.
fn sample_sizes(shard: &dyn Shard, x: &[f64]) -> Vec<f64> {
    let mut evaluator = shard.evaluator(x, Order::Values);
    let (mut sizes, mut numbers) = (Vec::new(), Vec::new());
    for batch in (0..shard.batches()).step_by(shard.batches().div_ceil(SAMPLE[1]).max(1)) {
        shard.row_numbers(batch, &mut numbers);
        let residuals = evaluator
            .evaluate(batch)
            .residuals
            .iter()
            .flat_map(|it| it.0);
        let present = residuals
            .zip(numbers.as_flattened())
            .filter(|it| *it.1 != NO_ROW);
        sizes.extend(present.map(|it| it.0.abs()));
    }
    sizes
}

/// For each row: the bits of its number, its residual, its width, and each parameter with its derivative.
fn row_records(shard: &dyn Shard, x: &[f64], order: Order) -> Vec<f64> {
    let mut evaluator = shard.evaluator(x, order);
    let (mut records, mut numbers, mut operands) = (Vec::new(), Vec::new(), Vec::new());
    for batch in 0..shard.batches() {
        let rows = evaluator.evaluate(batch);
        shard.row_numbers(batch, &mut numbers);
        if order > Order::Values {
            shard.columns(batch, &mut operands);
        }
        for lane in 0..LANES {
            for (i, numbers) in numbers
                .iter()
                .enumerate()
                .filter(|(_, numbers)| numbers[lane] != NO_ROW)
            {
                records.extend([
                    f64::from_bits(numbers[lane]),
                    rows.residuals[i].0[lane],
                    operands.len() as f64,
                ]);
                for (parameters, column) in operands
                    .iter()
                    .zip(rows.jacobian.chunks_exact(rows.residuals.len()))
                {
                    records.extend([f64::from(parameters[lane]), column[i].0[lane]]);
                }
            }
        }
    }
    records
}
