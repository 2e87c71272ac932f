//! Where each batch's sums go, worked out once.

use crate::numeric::kernels::batch::packed;
use crate::partition::Subdomain;
use crate::problem::simd::total;
use crate::symbolic::Tree;
use crate::{LANES, Lanes, Shard};

/// Marks a target that differs between lanes.
const SPREAD: u32 = 1 << 31;

/// An index into a shard's sums, shared by all lanes; or [`SPREAD`] and the number of a list of one
/// for each lane.
#[derive(Clone, Copy)]
pub(super) struct Target(u32);

/// The targets of one batch.
pub(super) struct BatchTargets<'a> {
    /// By operand, in a vector over the shard's interior and then its reach.
    pub operands: &'a [Target],
    /// By [`packed`] pair of operands, in the panels of the interior and then of the reach.
    pub pairs: &'a [Target],
}

pub(super) struct Targets {
    /// For each batch its width and where its targets start.
    batches: Vec<(usize, usize)>,
    targets: Vec<Target>,
    spread: Vec<[u32; LANES]>,
}

impl Targets {
    pub fn new(tree: &Tree, subdomain: &Subdomain, shard: &dyn Shard) -> Self {
        let Subdomain {
            interior, reach, ..
        } = subdomain;
        let local = |index: usize, own: &std::ops::Range<usize>, reach_start: usize| {
            (if index < own.end {
                index - own.start
            } else {
                own.len() + index - reach_start
            }) as u32
        };
        let column = |j: u32| local(j as usize, &interior.columns, reach.columns.start);
        let entry = |a: u32, b: u32| {
            local(
                tree.address(a as usize, b as usize),
                &interior.storage,
                reach.storage.start,
            )
        };
        let mut all = Self {
            batches: Vec::new(),
            targets: Vec::new(),
            spread: Vec::new(),
        };
        let (mut operands, mut shared) = (Vec::new(), Vec::new());
        for batch in 0..shard.batches() {
            columns_of(tree, shard, batch, &mut operands);
            shared.clear();
            shared.extend(operands.iter().map(is_shared));
            all.batches.push((operands.len(), all.targets.len()));
            for (lanes, &shared) in operands.iter().zip(&shared) {
                all.push(shared, |lane| column(lanes[lane]));
            }
            for a in 0..operands.len() {
                for b in 0..=a {
                    let (first, second) = (&operands[a], &operands[b]);
                    all.push(shared[a] && shared[b], |lane| {
                        entry(first[lane], second[lane])
                    });
                }
            }
        }
        all.targets.shrink_to_fit();
        all.spread.shrink_to_fit();
        all
    }

    #[inline]
    fn push(&mut self, shared: bool, index: impl Fn(usize) -> u32) {
        if shared {
            self.targets.push(Target(index(0)));
        } else {
            self.targets.push(Target(SPREAD | self.spread.len() as u32));
            self.spread.push(std::array::from_fn(index));
        }
    }

    #[inline]
    pub fn batch(&self, batch: usize) -> BatchTargets<'_> {
        let (width, start) = self.batches[batch];
        let (operands, rest) = self.targets[start..].split_at(width);
        BatchTargets {
            operands,
            pairs: &rest[..packed(width, 0)],
        }
    }

    /// Adds `factor` times each lane of `terms` to its place in `sums`.
    #[inline(always)]
    pub fn add(&self, sums: &mut [f64], target: Target, factor: f64, terms: &Lanes) {
        if target.0 & SPREAD == 0 {
            sums[target.0 as usize] += factor * total(&terms.0);
        } else {
            for (&index, term) in self.spread[(target.0 & !SPREAD) as usize]
                .iter()
                .zip(terms.0)
            {
                sums[index as usize] += factor * term;
            }
        }
    }
}

/// Replaces `operands` by the columns of a batch.
pub(super) fn columns_of(
    tree: &Tree,
    shard: &dyn Shard,
    batch: usize,
    operands: &mut Vec<[u32; LANES]>,
) {
    shard.columns(batch, operands);
    for parameter in operands.as_flattened_mut() {
        *parameter = tree.column_of[*parameter as usize];
    }
}

/// Whether an operand is the same column in every lane.
pub(super) fn is_shared(columns: &[u32; LANES]) -> bool {
    *columns == [columns[0]; LANES]
}
