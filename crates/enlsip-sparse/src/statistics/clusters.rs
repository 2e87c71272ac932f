//! Clusters of rows whose errors may depend on each other, and their scores.
//!
//! The *score* of a row is its residual times its gradient, and that of a cluster is the sum over its rows.

use std::ops::Range;

use crate::parallel::team::Message;
use crate::{LANES, Lanes, Order, Problem, Shard};

/// The cluster of a row that is in none, and of [`NO_ROW`](crate::NO_ROW).
pub const NO_CLUSTER: u32 = u32::MAX;

/// Divides rows into clusters. A row that is in none is a cluster of its own.
pub trait Clusters: Sync {
    /// The clusters are numbered below this. Some may have no rows.
    fn count(&self) -> usize;

    /// Whether every row is in a cluster.
    fn cover_all(&self) -> bool;

    /// Fills in the cluster of each of some `rows`, which [`Shard::row_numbers`] has given.
    fn assign(&self, rows: &[u64], clusters: &mut [u32]);
}

/// The scores of some clusters.
#[derive(Default)]
pub(super) struct Scores {
    /// Their entries that are not zero, ascending by cluster and then by parameter.
    pub entries: Vec<Score>,
    /// The clusters that have a residual other than 0, ascending.
    pub clusters: Vec<f64>,
    /// The number of such residuals that are in no cluster.
    pub singles: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Score {
    pub cluster: u32,
    pub parameter: u32,
    pub value: f64,
}

impl Scores {
    /// Those of the clusters in `range` at `x`. It takes a pass over the data.
    pub fn at(
        problem: &Problem<'_>,
        x: &[f64],
        clusters: &dyn Clusters,
        range: &Range<usize>,
    ) -> Self {
        let parameters = x.len();
        let of_shard =
            |shard: &dyn Shard, x: &[f64]| Self::of_shard(shard, x, parameters, clusters, range);
        problem.over_shards(x, of_shard, Self::merge)
    }

    fn of_shard(
        shard: &dyn Shard,
        x: &[f64],
        parameters: usize,
        clusters: &dyn Clusters,
        range: &Range<usize>,
    ) -> Self {
        let (touched, place_of) = touched_parameters(shard, parameters);
        // Each cluster gets a row of sums when it first comes. Row 0 takes what belongs to none.
        let (mut sums, mut start_of) = (vec![0.0; touched.len()], vec![0u32; range.len()]);
        let (mut met, mut scores) = (Vec::new(), Self::default());
        let (mut evaluator, mut operands) = (shard.evaluator(x, Order::Jacobian), Vec::new());
        let (mut numbers, mut starts) = (Vec::new(), Vec::new());
        for batch in 0..shard.batches() {
            let rows = evaluator.evaluate(batch);
            shard.columns(batch, &mut operands);
            shard.row_numbers(batch, &mut numbers);
            starts.resize(numbers.len(), [0; LANES]);
            clusters.assign(numbers.as_flattened(), starts.as_flattened_mut());
            let residuals: &[f64] = bytemuck::cast_slice(rows.residuals);
            for (slot, &residual) in starts.as_flattened_mut().iter_mut().zip(residuals) {
                let cluster = std::mem::take(slot);
                let start = start_of.get_mut((cluster as usize).wrapping_sub(range.start));
                match start.filter(|_| residual != 0.0) {
                    Some(start) => {
                        if *start == 0 {
                            met.push(cluster);
                            *start = (met.len() * touched.len().max(1)) as u32;
                            sums.resize(*start as usize + touched.len(), 0.0);
                        }
                        *slot = *start;
                    }
                    None => scores.singles += f64::from(cluster == NO_CLUSTER && residual != 0.0),
                }
            }
            for (column, parameters) in rows.jacobian.chunks_exact(starts.len()).zip(&operands) {
                let places = parameters.map(|j| place_of[j as usize] as usize - 1);
                for ((entries, residuals), starts) in column.iter().zip(rows.residuals).zip(&starts)
                {
                    for lane in 0..LANES {
                        sums[starts[lane] as usize + places[lane]] +=
                            entries.0[lane] * residuals.0[lane];
                    }
                }
            }
        }
        met.sort_unstable();
        for &cluster in &met {
            let own = touched
                .iter()
                .zip(&sums[start_of[cluster as usize - range.start] as usize..]);
            let score = |(&parameter, &value)| Score {
                cluster,
                parameter,
                value,
            };
            scores
                .entries
                .extend(own.filter(|it| *it.1 != 0.0).map(score));
        }
        scores.clusters = met.into_iter().map(f64::from).collect();
        scores
    }

    fn merge(mut self, other: Self) -> Self {
        // Sorting two ascending runs merges them, and keeps the first's entries first.
        self.entries.extend(other.entries);
        self.entries.sort_by_key(|it| (it.cluster, it.parameter));
        self.entries.dedup_by(|later, first| {
            let is_same = (later.cluster, later.parameter) == (first.cluster, first.parameter);
            first.value += if is_same { later.value } else { 0.0 };
            is_same
        });
        self.clusters.extend(other.clusters);
        self.clusters.sort_by(f64::total_cmp);
        self.clusters.dedup();
        self.singles += other.singles;
        self
    }
}

/// The parameters of a shard, ascending, and for each of all `count` its place among them from 1.
fn touched_parameters(shard: &dyn Shard, count: usize) -> (Vec<u32>, Vec<u32>) {
    let (mut touched, mut place_of, mut operands) = (Vec::new(), vec![0; count], Vec::new());
    for batch in 0..shard.batches() {
        shard.columns(batch, &mut operands);
        let is_new = |&&j: &&u32| std::mem::replace(&mut place_of[j as usize], 1) == 0;
        touched.extend(operands.as_flattened().iter().filter(is_new));
    }
    touched.sort_unstable();
    (1..)
        .zip(&touched)
        .for_each(|(place, &j)| place_of[j as usize] = place);
    (touched, place_of)
}

/// Fills `factors` with the `residuals` of a batch's rows that are in no cluster, and else with 0.
pub(super) fn single_residuals(
    clusters: &dyn Clusters,
    (shard, batch): (&dyn Shard, usize),
    residuals: &[Lanes],
    factors: &mut [Lanes],
) {
    let (mut numbers, mut assigned) = (Vec::new(), vec![[0; LANES]; residuals.len()]);
    shard.row_numbers(batch, &mut numbers);
    clusters.assign(numbers.as_flattened(), assigned.as_flattened_mut());
    for ((factors, residuals), assigned) in factors.iter_mut().zip(residuals).zip(assigned) {
        factors.0 =
            std::array::from_fn(|lane| f64::from(assigned[lane] == NO_CLUSTER) * residuals.0[lane]);
    }
}

impl Message for Score {
    fn write(&self, to: &mut Vec<f64>) {
        to.extend([self.cluster.into(), self.parameter.into(), self.value]);
    }

    fn read(from: &mut &[f64]) -> Self {
        Self {
            cluster: f64::read(from) as u32,
            parameter: f64::read(from) as u32,
            value: f64::read(from),
        }
    }
}

impl Message for Scores {
    fn write(&self, to: &mut Vec<f64>) {
        self.entries.write(to);
        self.clusters.write(to);
        self.singles.write(to);
    }

    fn read(from: &mut &[f64]) -> Self {
        Self {
            entries: Vec::read(from),
            clusters: Vec::read(from),
            singles: f64::read(from),
        }
    }
}
