//! Where each batch's sums go, worked out once.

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

impl Target {
    /// The index, if all lanes share it.
    #[inline(always)]
    pub fn shared(self) -> Option<usize> {
        (self.0 & SPREAD == 0).then_some(self.0 as usize)
    }
}

/// The targets of one batch.
pub(super) struct BatchTargets<'a> {
    /// By operand, in the shard's gradient.
    pub operands: &'a [Target],
    /// In the shard's matrices: by packed pair of operands, or for wide rows by element of J.
    pub entries: &'a [Target],
}

/// Numbers the sums of one shard.
pub(super) trait Places {
    fn of_parameter(&mut self, parameter: u32) -> u32;

    fn of_pair(&mut self, a: u32, b: u32) -> u32;

    /// For a batch of wide rows with these `operands`, the place of each element of its Jacobian.
    fn of_wide_rows(
        &mut self,
        _batch: usize,
        _operands: &[[u32; LANES]],
    ) -> Option<Vec<[u32; LANES]>> {
        None
    }
}

/// The sums of a subdomain's shard lie over its interior and then its reach.
pub(super) struct SubdomainPlaces<'a> {
    pub tree: &'a Tree,
    pub subdomain: &'a Subdomain,
}

impl Places for SubdomainPlaces<'_> {
    #[inline]
    fn of_parameter(&mut self, parameter: u32) -> u32 {
        let Subdomain { interior, reach } = self.subdomain;
        let column = self.tree.column_of[parameter as usize] as usize;
        within_zones(column, &interior.columns, reach.columns.start)
    }

    #[inline]
    fn of_pair(&mut self, a: u32, b: u32) -> u32 {
        let Subdomain { interior, reach } = self.subdomain;
        let [a, b] = [a, b].map(|it| self.tree.column_of[it as usize] as usize);
        within_zones(
            self.tree.address(a, b),
            &interior.storage,
            reach.storage.start,
        )
    }
}

#[inline]
fn within_zones(index: usize, interior: &std::ops::Range<usize>, reach_start: usize) -> u32 {
    match index < interior.end {
        true => (index - interior.start) as u32,
        false => (interior.len() + index - reach_start) as u32,
    }
}

pub(super) struct Targets {
    /// For each batch its width and where its targets start. A last entry marks their end.
    batches: Vec<(usize, usize)>,
    targets: Vec<Target>,
    spread: Vec<[u32; LANES]>,
}

impl Targets {
    pub fn new(shard: &dyn Shard, places: &mut impl Places) -> Self {
        let mut all = Self {
            batches: Vec::new(),
            targets: Vec::new(),
            spread: Vec::new(),
        };
        let (mut operands, mut shared) = (Vec::new(), Vec::new());
        for batch in 0..shard.batches() {
            shard.columns(batch, &mut operands);
            shared.clear();
            shared.extend(operands.iter().map(is_shared));
            all.batches.push((operands.len(), all.targets.len()));
            for (lanes, &shared) in operands.iter().zip(&shared) {
                all.push(shared, |lane| places.of_parameter(lanes[lane]));
            }
            if let Some(elements) = places.of_wide_rows(batch, &operands) {
                elements
                    .iter()
                    .for_each(|lanes| all.push(false, |lane| lanes[lane]));
                continue;
            }
            for a in 0..operands.len() {
                for b in 0..=a {
                    let (first, second) = (&operands[a], &operands[b]);
                    all.push(shared[a] && shared[b], |lane| {
                        places.of_pair(first[lane], second[lane])
                    });
                }
            }
        }
        all.batches.push((0, all.targets.len()));
        all.targets.shrink_to_fit();
        all.spread.shrink_to_fit();
        all
    }

    #[inline]
    fn push(&mut self, shared: bool, mut index: impl FnMut(usize) -> u32) {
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
        let (operands, entries) = self.targets[start..self.batches[batch + 1].1].split_at(width);
        BatchTargets { operands, entries }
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
