//! Deals the supernodes out to tasks, and the tasks to stages.
//!
//! The tasks of a stage are independent, and need only earlier stages. The first stage holds
//! bundles of small subtrees. Each later task is a path of the tree between two forks.

use super::graph::{NONE, inverse};
use super::supernodes::Supernode;

/// A bundle holds about one part in this many of the work.
const BUNDLES: f64 = 32.0;
/// Fewer cycles than this are not worth handing to another thread.
const LEAST_CYCLES: f64 = 5e5;

pub(super) struct Schedule {
    /// The task of each supernode. Tasks are numbered stage by stage.
    pub task_of: Vec<u32>,
    /// The stage of each task.
    pub stage_of: Vec<u32>,
}

/// A rough count of the processor cycles that a supernode takes to factorise.
fn cycles(supernode: &Supernode) -> f64 {
    let (width, tail) = (f64::from(supernode.width), f64::from(supernode.tail));
    let height = tail + width / 2.0;
    150.0 + 4.0 * width * height + (width + 4.0) * height * height / 24.0
}

pub(super) fn schedule(supernodes: &[Supernode]) -> Schedule {
    let mut subtrees: Vec<f64> = supernodes.iter().map(cycles).collect();
    let total: f64 = subtrees.iter().sum();
    let grain = match total < 4.0 * LEAST_CYCLES {
        true => f64::INFINITY,
        false => (total / BUNDLES).max(LEAST_CYCLES),
    };
    for (node, supernode) in supernodes.iter().enumerate() {
        if supernode.parent != NONE {
            subtrees[supernode.parent as usize] += subtrees[node];
        }
    }
    let is_large = |node: u32| node != NONE && subtrees[node as usize] > grain;

    let (mut task_of, mut stages) = (vec![NONE; supernodes.len()], Vec::new());
    let (mut bundle, mut filled) = (NONE, f64::INFINITY);
    // For each large supernode, the number of its large children and the latest of their tasks.
    let mut below = vec![(0u32, NONE); supernodes.len()];
    for (node, supernode) in supernodes.iter().enumerate() {
        if is_large(node as u32) {
            let task = match below[node] {
                (0, _) => open(&mut stages, 1),
                (1, task) => task,
                (_, task) => {
                    let stage = stages[task as usize] + 1;
                    open(&mut stages, stage)
                }
            };
            task_of[node] = task;
            if let Some((children, latest)) = below.get_mut(supernode.parent as usize) {
                if *children == 0 || stages[task as usize] > stages[*latest as usize] {
                    *latest = task;
                }
                *children += 1;
            }
        } else if supernode.parent == NONE || is_large(supernode.parent) {
            if filled >= grain {
                (bundle, filled) = (open(&mut stages, 0), 0.0);
            }
            task_of[node] = bundle;
            filled += subtrees[node];
        }
    }
    for (node, supernode) in supernodes.iter().enumerate().rev() {
        if task_of[node] == NONE {
            task_of[node] = task_of[supernode.parent as usize];
        }
    }

    let mut tasks: Vec<u32> = (0..stages.len() as u32).collect();
    tasks.sort_by_key(|&task| stages[task as usize]);
    let numbers = inverse(&tasks);
    stages.sort_unstable();
    Schedule {
        task_of: task_of.iter().map(|&task| numbers[task as usize]).collect(),
        stage_of: stages,
    }
}

/// Starts a task in `stage`, and returns its number.
fn open(stages: &mut Vec<u32>, stage: u32) -> u32 {
    stages.push(stage);
    stages.len() as u32 - 1
}
