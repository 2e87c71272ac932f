//! The closures of the residuals, as the solvers see them.
//!
//! A block is one group, and its shard calls its closures. Each row of a sparse part is a group of
//! its own: the part's closures are called once at a point, and all shards read that answer.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::{panic, thread};

use enlsip_sparse::{
    Analysis, BlockShard, Blocks, Evaluator, Groups, LANES, Lanes, NO_ROW, Order, Rows, Shard,
};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::block::Domain;
use super::part::Part;
use super::sparse::{Fault, Sparse};

pub(super) struct ResidualRows<'a> {
    parts: &'a [Part<'a>],
    pub groups: Groups,
    /// For each group, its part, and its row there if that is sparse.
    origins: Vec<(usize, usize)>,
    /// The number of each group's first row.
    first_rows: Vec<u64>,
    domain: Domain<'a>,
    fault: &'a Fault,
    /// The sparse parts at the last point.
    last: Mutex<Option<Arc<Answers>>>,
    /// The threads on which the sparse parts' closures run while the solver's threads wait.
    pool: OnceLock<Option<ThreadPool>>,
}

/// The sparse parts at one point.
struct Answers {
    x: Vec<f64>,
    has_jacobian: bool,
    /// For each part, its values and the entries of its Jacobian; none for a block.
    parts: Vec<[Vec<f64>; 2]>,
}

impl<'a> ResidualRows<'a> {
    pub fn new(parts: &'a [Part<'a>], domain: Domain<'a>, fault: &'a Fault) -> Self {
        let (mut groups, mut origins, mut first_rows) = (Groups::default(), Vec::new(), Vec::new());
        let mut next_row = 0;
        let mut push = |origin, rows: usize, parameters: &[u32]| {
            groups.pattern.push(parameters.iter().copied());
            groups.rows.push(rows as u64);
            groups.widths.push(parameters.len() as u32);
            origins.push(origin);
            first_rows.push(next_row);
            next_row += rows as u64;
        };
        for (number, part) in parts.iter().enumerate() {
            match part {
                Part::Block(block) => push((number, 0), block.rows, &block.parameters),
                Part::Sparse(sparse) => (sparse.pattern.rows().enumerate())
                    .for_each(|(row, parameters)| push((number, row), 1, parameters)),
            }
        }
        Self {
            parts,
            groups,
            origins,
            first_rows,
            domain,
            fault,
            last: Mutex::default(),
            pool: OnceLock::new(),
        }
    }

    pub fn shards(&'a self, analysis: &Analysis) -> Vec<PartShard<'a>> {
        let shard = |shard| {
            let is_block = |&group: &u32| self.sparse(group).is_none();
            let members = analysis.groups(shard).iter().copied();
            let (blocks, mut rows): (Vec<u32>, Vec<u32>) = members.partition(is_block);
            let width = |&group: &u32| self.groups.widths[group as usize];
            rows.sort_by_key(width);
            let alike = rows.chunk_by(|a, b| width(a) == width(b));
            PartShard {
                residuals: self,
                blocks: BlockShard::new(self, &self.groups, &self.first_rows, &blocks),
                batches: (alike.flat_map(|rows| rows.chunks(LANES)))
                    .map(<[u32]>::to_vec)
                    .collect(),
                is_alone: analysis.shards() == 1,
            }
        };
        (0..analysis.shards()).map(shard).collect()
    }

    fn sparse(&self, group: u32) -> Option<&Sparse<'a>> {
        match &self.parts[self.origins[group as usize].0] {
            Part::Sparse(sparse) => Some(sparse),
            Part::Block(_) => None,
        }
    }

    /// The sparse parts at `x`. The first shard to ask evaluates them, and the others wait.
    fn answers(&self, x: &[f64], has_jacobian: bool, is_alone: bool) -> Arc<Answers> {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let is_current = |it: &&Arc<Answers>| {
            let bits = bytemuck::cast_slice::<f64, u64>;
            it.has_jacobian >= has_jacobian && bits(&it.x) == bits(x)
        };
        if let Some(answers) = last.as_ref().filter(is_current) {
            return Arc::clone(answers);
        }
        let evaluate = || self.evaluate_sparse(x, has_jacobian);
        let answers = match is_alone {
            true => evaluate(),
            false => self.apart(evaluate),
        };
        Arc::clone(last.insert(Arc::new(answers)))
    }

    /// Does `work` away from the solver's threads. A closure that uses rayon would else wait for
    /// threads that wait for its answer, or take up another shard while it holds the lock.
    fn apart<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let threads = rayon::current_num_threads();
        let build = || ThreadPoolBuilder::new().num_threads(threads).build().ok();
        let Some(pool) = self.pool.get_or_init(build) else {
            return work();
        };
        let outcome = thread::scope(|scope| scope.spawn(|| pool.install(work)).join());
        outcome.unwrap_or_else(|cause| panic::resume_unwind(cause))
    }

    fn evaluate_sparse(&self, x: &[f64], has_jacobian: bool) -> Answers {
        let answer = |part: &Part<'_>| {
            let Part::Sparse(sparse) = part else {
                return Default::default();
            };
            let entries = usize::from(has_jacobian) * sparse.pattern.columns().len();
            let (mut values, mut slopes) = (vec![0.0; part.rows()], vec![0.0; entries]);
            let wanted = has_jacobian.then_some(slopes.as_mut_slice());
            sparse.evaluate(x, &mut values, wanted, self.fault);
            [values, slopes]
        };
        Answers {
            x: x.to_vec(),
            has_jacobian,
            parts: self.parts.iter().map(answer).collect(),
        }
    }
}

impl Blocks for ResidualRows<'_> {
    fn evaluate(&self, group: usize, x: &[f64], values: &mut [f64], jacobian: Option<&mut [f64]>) {
        if let Part::Block(block) = &self.parts[self.origins[group].0] {
            block.evaluate(self.domain, x, values, jacobian);
        }
    }
}

/// The batches of some blocks, and after them those of some sparse rows.
pub(super) struct PartShard<'a> {
    residuals: &'a ResidualRows<'a>,
    blocks: BlockShard<'a>,
    /// The groups of sparse rows of one width, one for each lane.
    batches: Vec<Vec<u32>>,
    /// Whether it is the problem's only shard.
    is_alone: bool,
}

impl PartShard<'_> {
    /// The groups of a batch, unless it is one of blocks.
    fn sparse_batch(&self, batch: usize) -> Option<&[u32]> {
        Some(&self.batches[batch.checked_sub(self.blocks.batches())?])
    }
}

impl Shard for PartShard<'_> {
    fn batches(&self) -> usize {
        self.blocks.batches() + self.batches.len()
    }

    fn rows(&self) -> u64 {
        self.blocks.rows() + self.batches.iter().map(Vec::len).sum::<usize>() as u64
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        let Some(groups) = self.sparse_batch(batch) else {
            return self.blocks.columns(batch, columns);
        };
        let pattern = &self.residuals.groups.pattern;
        let row = |lane: usize| pattern.row(*groups.get(lane).unwrap_or(&groups[0]) as usize);
        columns.clear();
        columns.extend((0..row(0).len()).map(|a| std::array::from_fn(|lane| row(lane)[a])));
    }

    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>) {
        let Some(groups) = self.sparse_batch(batch) else {
            return self.blocks.row_numbers(batch, numbers);
        };
        let number = |&group: &u32| self.residuals.first_rows[group as usize];
        numbers.clear();
        numbers.push(std::array::from_fn(|lane| {
            groups.get(lane).map_or(NO_ROW, number)
        }));
    }

    fn has_curvature(&self) -> bool {
        false
    }

    fn evaluator<'a>(&'a self, x: &'a [f64], order: Order) -> Box<dyn Evaluator + 'a> {
        let blocks = self.blocks.evaluator(x, order);
        if self.batches.is_empty() {
            return blocks;
        }
        let has_jacobian = order > Order::Values;
        Box::new(PartEvaluator {
            shard: self,
            blocks,
            answers: self.residuals.answers(x, has_jacobian, self.is_alone),
            has_jacobian,
            lanes: Vec::new(),
        })
    }
}

struct PartEvaluator<'a> {
    shard: &'a PartShard<'a>,
    blocks: Box<dyn Evaluator + 'a>,
    answers: Arc<Answers>,
    has_jacobian: bool,
    /// The residuals, and then their derivatives by each operand.
    lanes: Vec<Lanes>,
}

impl Evaluator for PartEvaluator<'_> {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        let Some(groups) = self.shard.sparse_batch(batch) else {
            return self.blocks.evaluate(batch);
        };
        let residuals = self.shard.residuals;
        let width = residuals.groups.widths[groups[0] as usize] as usize;
        self.lanes.clear();
        (self.lanes).resize(1 + usize::from(self.has_jacobian) * width, Lanes::ZERO);
        for (lane, &group) in groups.iter().enumerate() {
            let (part, row) = residuals.origins[group as usize];
            let [values, slopes] = &self.answers.parts[part];
            self.lanes[0].0[lane] = values[row];
            if let Some(sparse) = residuals.sparse(group).filter(|_| self.has_jacobian) {
                let slopes = &slopes[sparse.pattern.range(row)];
                (self.lanes[1..].iter_mut().zip(slopes)).for_each(|(to, from)| to.0[lane] = *from);
            }
        }
        let (residuals, jacobian) = self.lanes.split_at(1);
        Rows {
            residuals,
            jacobian,
            pairs: &[],
            curvature: &[],
        }
    }
}
