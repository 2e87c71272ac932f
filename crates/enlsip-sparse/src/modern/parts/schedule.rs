//! How far each part advances in a round. That depends on the problem alone, and changes no result.
//!
//! Parts keep in step, with one iteration in a round, so that the observer sees every iterate. A
//! *swarm* of many small parts would then spend its time in fetching their states from memory. Its
//! parts begin in *waves*, one in each round, and take so many iterations at once that most end.

/// With no more small parts than this, their states stay in cache.
const MOST_IN_STEP: usize = 1024;
/// Nanoseconds of an iteration, below which a part is small.
const SMALL: f64 = 50_000.0;
/// The iterations that a part of a swarm takes in a round.
const STRIDE: usize = 32;
/// Nanoseconds that one iteration of all parts of a wave takes. A round is then a fraction of a
/// second, and so a time limit or a checkpoint is never far off.
const WAVE_COST: f64 = 2e7;
/// Each round costs time in proportion to the whole problem, so there may not be many.
const MOST_WAVES: usize = 64;
/// The waves take turns in taking this many parts. Each then has work for all ranks, and the data
/// of its parts still share lines of the cache.
const NEIGHBOURS: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct Schedule<'a> {
    costs: &'a [f64],
    /// `None` without a swarm.
    waves: Option<usize>,
    max_iterations: usize,
}

impl<'a> Schedule<'a> {
    /// `costs` has the nanoseconds of each part's iteration.
    pub fn new(costs: &'a [f64], max_iterations: usize) -> Self {
        let small = costs.iter().filter(|&&cost| cost < SMALL);
        let waves = (small.clone().sum::<f64>() / WAVE_COST) as usize;
        Self {
            costs,
            waves: (small.count() > MOST_IN_STEP).then_some(waves.clamp(1, MOST_WAVES)),
            max_iterations,
        }
    }

    /// The iteration that a part is to reach in a round; `None` if it is still to wait.
    pub fn goal(&self, part: usize, round: usize) -> Option<usize> {
        let goal = match self.waves.filter(|_| self.costs[part] < SMALL) {
            None => round,
            Some(waves) => {
                STRIDE.saturating_mul(round.checked_sub(part / NEIGHBOURS % waves + 1)? + 1)
            }
        };
        Some(goal.min(self.max_iterations))
    }
}
