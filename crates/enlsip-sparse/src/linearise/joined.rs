//! All shards as one. On the augmented route the shards do not follow the triangular factor, so a
//! QR pass goes through all rows in order on every rank.

use bytemuck::cast_slice;

use crate::parallel::team::Message;
use crate::problem::lanes::Aligned;
use crate::{Evaluator, LANES, Order, Rows, Shard};

/// The batches of some shards, end to end.
pub(super) struct Joined<'a> {
    shards: Vec<&'a dyn Shard>,
    /// Each shard's first batch, and then the number of batches.
    starts: Vec<usize>,
}

impl<'a> Joined<'a> {
    pub fn new(shards: Vec<&'a dyn Shard>) -> Self {
        let mut starts = vec![0];
        for shard in &shards {
            starts.push(starts[starts.len() - 1] + shard.batches());
        }
        Self { shards, starts }
    }

    /// The shard that holds a batch, and the batch's number in it.
    fn locate(&self, batch: usize) -> (usize, usize) {
        let shard = self.starts.partition_point(|&start| start <= batch) - 1;
        (shard, batch - self.starts[shard])
    }
}

impl Shard for Joined<'_> {
    fn batches(&self) -> usize {
        self.starts[self.shards.len()]
    }

    fn rows(&self) -> u64 {
        self.shards.iter().map(|shard| shard.rows()).sum()
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        let (shard, batch) = self.locate(batch);
        self.shards[shard].columns(batch, columns);
    }

    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>) {
        let (shard, batch) = self.locate(batch);
        self.shards[shard].row_numbers(batch, numbers);
    }

    fn has_curvature(&self) -> bool {
        self.shards.iter().all(|shard| shard.has_curvature())
    }

    fn evaluator<'e>(&'e self, x: &'e [f64], order: Order) -> Box<dyn Evaluator + 'e> {
        let evaluators = self
            .shards
            .iter()
            .map(|it| it.evaluator(x, order))
            .collect();
        Box::new(JoinedEvaluator {
            joined: self,
            evaluators,
        })
    }
}

struct JoinedEvaluator<'a> {
    joined: &'a Joined<'a>,
    evaluators: Vec<Box<dyn Evaluator + 'a>>,
}

impl Evaluator for JoinedEvaluator<'_> {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        let (shard, batch) = self.joined.locate(batch);
        self.evaluators[shard].evaluate(batch)
    }
}

/// A shard's rows at one point, which can travel to the other ranks and stand in for it there.
pub(super) struct Recorded {
    batches: Vec<Batch>,
    rows: u64,
    has_curvature: bool,
}

struct Batch {
    columns: Vec<[u32; LANES]>,
    numbers: Vec<[u64; LANES]>,
    pairs: Vec<(u32, u32)>,
    /// The residuals, the Jacobian and the curvature.
    values: [Aligned; 3],
}

impl Recorded {
    pub fn new(shard: &dyn Shard, x: &[f64], order: Order) -> Self {
        let mut evaluator = shard.evaluator(x, order);
        let record = |batch| {
            let (rows, mut columns, mut numbers) =
                (evaluator.evaluate(batch), Vec::new(), Vec::new());
            shard.columns(batch, &mut columns);
            shard.row_numbers(batch, &mut numbers);
            let values = [rows.residuals, rows.jacobian, rows.curvature];
            Batch {
                columns,
                numbers,
                pairs: rows.pairs.to_vec(),
                values: values.map(|lanes| Aligned::from_slice(cast_slice(lanes))),
            }
        };
        Self {
            batches: (0..shard.batches()).map(record).collect(),
            rows: shard.rows(),
            has_curvature: shard.has_curvature(),
        }
    }
}

impl Shard for Recorded {
    fn batches(&self) -> usize {
        self.batches.len()
    }

    fn rows(&self) -> u64 {
        self.rows
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        columns.clone_from(&self.batches[batch].columns);
    }

    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>) {
        numbers.clone_from(&self.batches[batch].numbers);
    }

    fn has_curvature(&self) -> bool {
        self.has_curvature
    }

    /// The point and the order must be those that were recorded.
    fn evaluator<'e>(&'e self, _: &'e [f64], _: Order) -> Box<dyn Evaluator + 'e> {
        Box::new(self)
    }
}

impl Evaluator for &Recorded {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        let Batch { pairs, values, .. } = &self.batches[batch];
        let [residuals, jacobian, curvature] = values.each_ref().map(|it| it.lines());
        Rows {
            residuals,
            jacobian,
            pairs,
            curvature,
        }
    }
}

impl Message for Recorded {
    fn write(&self, to: &mut Vec<f64>) {
        to.extend([self.rows as f64, self.has_curvature.into()]);
        self.batches.write(to);
    }

    fn read(from: &mut &[f64]) -> Self {
        Self {
            rows: f64::read(from) as u64,
            has_curvature: f64::read(from) != 0.0,
            batches: Vec::read(from),
        }
    }
}

impl Message for Batch {
    fn write(&self, to: &mut Vec<f64>) {
        let lists: [Vec<f64>; 3] = [
            self.columns
                .as_flattened()
                .iter()
                .map(|&it| it.into())
                .collect(),
            self.numbers
                .as_flattened()
                .iter()
                .map(|&it| f64::from_bits(it))
                .collect(),
            self.pairs
                .iter()
                .flat_map(|&(a, b)| [a.into(), b.into()])
                .collect(),
        ];
        lists.iter().for_each(|list| list.write(to));
        self.values.iter().for_each(|values| values.write(to));
    }

    fn read(from: &mut &[f64]) -> Self {
        let [columns, numbers, pairs] = std::array::from_fn(|_| Vec::<f64>::read(from));
        Self {
            columns: (columns.as_chunks().0.iter().map(|it| it.map(|j| j as u32))).collect(),
            numbers: (numbers.as_chunks().0.iter().map(|it| it.map(f64::to_bits))).collect(),
            pairs: (pairs
                .as_chunks()
                .0
                .iter()
                .map(|&[a, b]| (a as u32, b as u32)))
            .collect(),
            values: std::array::from_fn(|_| Aligned::read(from)),
        }
    }
}
