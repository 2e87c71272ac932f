//! Random sparse linear problems, and a team of threads that stand in for ranks.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Barrier, Mutex};

use enlsip_core::Bounds;
use faer::Mat;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::linearise::{Point, Reduction};
use crate::{
    Analysis, BlockShard, Blocks, Constraints, Curvature, Groups, Link, Order, Pattern, Problem,
    Shard, Team,
};

/// Residuals Jx − 1 and equalities Ax = 1.
pub(crate) struct Linear {
    pub parameters: usize,
    /// The rest of the constraints are inequalities. At first there is none.
    pub equalities: usize,
    pub groups: Groups,
    blocks: Vec<Vec<f64>>,
    rows: Pattern,
    entries: Vec<f64>,
}

/// The kinds of sparsity that are tried.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    Scattered,
    Chain,
    /// Families of a few private parameters, and some that all share; with rows enough for shards.
    Arrow,
    /// A chain, with a few rows that have half of the parameters.
    Wide,
}

impl Linear {
    /// With `deficient`, J has no effect of parameter 0, and the same of parameters 1 and 2.
    pub fn random(seed: u64, shape: Shape, parameters: usize, deficient: bool) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        let (mut groups, mut blocks) = (Groups::default(), Vec::new());
        let shared = parameters.min(12);
        let pattern = |k: usize, random: &mut SmallRng| -> Vec<u32> {
            let width = random.random_range(1..6);
            let mut near = |span: usize| random.random_range(0..span);
            let columns = (0..width).map(|a| match shape {
                _ if a == 0 => k,
                Shape::Scattered => near(parameters),
                Shape::Chain | Shape::Wide => (k + near(4)).min(parameters - 1),
                Shape::Arrow if a == 1 => k - k % 3,
                Shape::Arrow => parameters - 1 - near(shared),
            });
            columns.map(|j| j as u32).collect()
        };
        for k in 0..parameters {
            let mut columns = pattern(k, &mut random);
            if matches!(shape, Shape::Wide) && k % 200 == 100 {
                columns.extend((k as u32 % 7..parameters as u32).step_by(2));
            }
            let is_twin = |j: &u32| deficient && *j < 3;
            let has_twins = columns.iter().any(is_twin);
            columns.retain(|j| !is_twin(j));
            columns.extend(if has_twins { &[1, 2][..] } else { &[] });
            let tall = if matches!(shape, Shape::Arrow) {
                900
            } else {
                12
            };
            let (rows, width) = (random.random_range(2..tall), columns.len());
            let mut values: Vec<f64> = (0..rows * width)
                .map(|_| random.random_range(-1.0..1.0))
                .collect();
            if has_twins {
                values
                    .chunks_exact_mut(width)
                    .for_each(|row| row[width - 1] = row[width - 2]);
            }
            blocks.push(values);
            groups.pattern.push(columns);
            groups.rows.push(rows as u64);
            groups.widths.push(width as u32);
        }
        let mut rows = Pattern::new();
        for row in 0..parameters / 8 {
            let mut columns = match row % 16 {
                3 => (3..parameters as u32)
                    .filter(|_| random.random_bool(0.5))
                    .collect(),
                _ => pattern(8 * row + 3, &mut random),
            };
            columns.retain(|&j| j >= 3);
            columns.sort_unstable();
            columns.dedup();
            rows.push(columns);
        }
        let entries = rows
            .columns()
            .iter()
            .map(|_| random.random_range(0.5..1.0))
            .collect();
        Self {
            parameters,
            equalities: rows.len(),
            groups,
            blocks,
            rows,
            entries,
        }
    }

    /// JᵀJ, and Jᵀr at x = 0.
    pub fn normal_equations(&self) -> (Mat<f64>, Vec<f64>) {
        let (mut matrix, mut gradient) = (
            Mat::zeros(self.parameters, self.parameters),
            vec![0.0; self.parameters],
        );
        for (columns, values) in self.groups.pattern.rows().zip(&self.blocks) {
            for row in values.chunks_exact(columns.len()) {
                for (&i, a) in columns.iter().zip(row) {
                    gradient[i as usize] -= a;
                    columns
                        .iter()
                        .zip(row)
                        .for_each(|(&j, b)| matrix[(i as usize, j as usize)] += a * b);
                }
            }
        }
        (matrix, gradient)
    }

    /// Runs `work` on the problem as a rank of `team` holds it.
    pub fn with_problem<T>(
        &self,
        team: &Team<'_>,
        bounds: &Bounds,
        work: impl FnOnce(&Problem<'_>) -> T,
    ) -> T {
        let analysis = Analysis::new(self.parameters, &self.groups, self, u64::MAX).unwrap();
        let first_rows = vec![0; self.blocks.len()];
        let load = |shard| BlockShard::new(self, &self.groups, &first_rows, analysis.groups(shard));
        let shards: Vec<_> = team.own(analysis.shards()).map(load).collect();
        let shards: Vec<&dyn Shard> = shards.iter().map(|shard| shard as &dyn Shard).collect();
        work(&Problem::new(&analysis, team, &shards, self, bounds).unwrap())
    }
}

impl Blocks for Linear {
    fn evaluate(
        &self,
        block: usize,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) {
        let columns = self.groups.pattern.row(block);
        for (r, row) in residuals
            .iter_mut()
            .zip(self.blocks[block].chunks_exact(columns.len()))
        {
            *r = row
                .iter()
                .zip(columns)
                .map(|(a, &j)| a * x[j as usize])
                .sum::<f64>()
                - 1.0;
        }
        if let Some(jacobian) = jacobian {
            jacobian.copy_from_slice(&self.blocks[block]);
        }
    }
}

impl Constraints for Linear {
    fn equalities(&self) -> usize {
        self.equalities
    }

    fn pattern(&self) -> &Pattern {
        &self.rows
    }

    fn evaluate(&self, x: &[f64], values: &mut [f64], jacobian: Option<&mut [f64]>) {
        for (row, value) in values.iter_mut().enumerate() {
            let entries = self.entries[self.rows.range(row)]
                .iter()
                .zip(self.rows.row(row));
            *value = entries.map(|(a, &j)| a * x[j as usize]).sum::<f64>() - 1.0;
        }
        if let Some(jacobian) = jacobian {
            jacobian.copy_from_slice(&self.entries);
        }
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        Some(Curvature::new())
    }
}

struct ThreadLink<'a> {
    rank: usize,
    /// By sender, and then by receiver.
    senders: &'a [Vec<Sender<Vec<f64>>>],
    receivers: &'a [Vec<Mutex<Receiver<Vec<f64>>>>],
    barrier: &'a Barrier,
}

impl Link for ThreadLink<'_> {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.senders.len()
    }

    fn send(&self, to: usize, values: &[f64]) {
        self.senders[self.rank][to].send(values.to_vec()).unwrap();
    }

    fn wait_for(&self, _: usize) {}

    fn receive(&self, from: usize) -> Vec<f64> {
        let patience = std::time::Duration::from_secs(120);
        self.receivers[from][self.rank]
            .lock()
            .unwrap()
            .recv_timeout(patience)
            .unwrap()
    }

    fn broadcast(&self, values: &mut Vec<f64>) {
        match self.rank {
            0 => (1..self.ranks()).for_each(|to| self.send(to, values)),
            _ => *values = self.receive(0),
        }
    }

    fn gather(&self, values: &mut [f64], ends: &[usize]) {
        (0..self.ranks())
            .for_each(|to| self.send(to, &values[ends[self.rank]..ends[self.rank + 1]]));
        (0..self.ranks()).for_each(|from| {
            values[ends[from]..ends[from + 1]].copy_from_slice(&self.receive(from))
        });
    }

    fn barrier(&self) {
        self.barrier.wait();
    }
}

/// What `work` returns on each of `ranks` ranks.
pub(crate) fn on_ranks<T: Send>(ranks: usize, work: impl Fn(&Team<'_>) -> T + Sync) -> Vec<T> {
    let ends = |_| {
        (0..ranks)
            .map(|_| channel())
            .map(|(to, from)| (to, Mutex::new(from)))
            .unzip()
    };
    let (senders, receivers): (Vec<Vec<_>>, Vec<Vec<_>>) = (0..ranks).map(ends).unzip();
    let (senders, receivers, barrier, work) = (&senders, &receivers, &Barrier::new(ranks), &work);
    std::thread::scope(|scope| {
        let start = |rank| {
            scope.spawn(move || {
                work(&Team::new(&ThreadLink {
                    rank,
                    senders,
                    receivers,
                    barrier,
                }))
            })
        };
        let threads: Vec<_> = (0..ranks).map(start).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

const CASES: [(Shape, usize); 9] = [
    (Shape::Scattered, 5),
    (Shape::Scattered, 40),
    (Shape::Scattered, 300),
    (Shape::Chain, 70),
    (Shape::Chain, 600),
    (Shape::Chain, 900),
    (Shape::Wide, 700),
    (Shape::Arrow, 200),
    (Shape::Arrow, 620),
];

/// Runs `check` on every case, with J of full rank and not, by QR and by Cholesky's method.
pub(crate) fn for_each_case(check: impl Fn(&Linear, &Problem<'_>, &Point)) {
    for (seed, (shape, size)) in (0..).zip(CASES) {
        for deficient in [false, true] {
            let linear = Linear::random(seed, shape, size, deficient);
            linear.with_problem(&Team::alone(), &Bounds::none(size), |problem| {
                assert!(!matches!(shape, Shape::Wide) || !problem.augmented().wide.is_empty());
                for reduction in [Reduction::Triangle, Reduction::Products] {
                    println!("{shape:?} {size}, deficient {deficient}, {reduction:?}");
                    check(
                        &linear,
                        problem,
                        &problem.linearise(vec![0.0; size], reduction, Order::Jacobian),
                    );
                }
            });
        }
    }
}

pub(crate) fn assert_close(ours: &[f64], theirs: impl Iterator<Item = f64>, tolerance: f64) {
    let theirs: Vec<f64> = theirs.collect();
    let size = theirs
        .iter()
        .fold(0.0f64, |size, value| size.max(value.abs()));
    assert_eq!(ours.len(), theirs.len());
    for (j, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        assert!(
            (ours - theirs).abs() <= tolerance * size,
            "element {j}: {ours} against {theirs}"
        );
    }
}
