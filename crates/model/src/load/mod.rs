//! Reads the data of a rank's shards, and packs them in the order in which tapes read them.

mod layout;
mod long;
mod memory;
mod pack;
mod shard;
mod share;
mod stream;
mod units;
mod window;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

pub use self::memory::Footprint;
use self::pack::{Failure, Packer};
pub use self::shard::LoadedShard;
use self::share::{Packed, Progress, Share};
use crate::error::Result;
use crate::formula::{Array, Inputs};
use crate::plan::{Cut, Part, ResidualBlock};

/// The residuals of a model.
#[derive(Debug)]
pub(crate) struct Residuals {
    pub blocks: Vec<ResidualBlock>,
    pub parts: Vec<Arc<Part>>,
    /// The number of each part's first group.
    pub first_groups: Vec<usize>,
    /// A hash of what the model's structure has taken from the data.
    pub checksum: u64,
}

impl Residuals {
    /// The shares of all shards, part by part.
    fn shares(&self, shards: &[&[u32]]) -> Vec<Share> {
        let mut shares = Vec::new();
        for (shard, groups) in shards.iter().enumerate() {
            let mut groups: Vec<usize> = groups.iter().map(|&group| group as usize).collect();
            groups.sort_unstable();
            let mut rest = groups.as_slice();
            while let Some(&group) = rest.first() {
                let part = self.first_groups.partition_point(|&first| first <= group) - 1;
                let end = self.first_groups.get(part + 1).unwrap_or(&usize::MAX);
                let (own, later) = rest.split_at(rest.partition_point(|group| group < end));
                let groups = own
                    .iter()
                    .map(|group| group - self.first_groups[part])
                    .collect();
                shares.push(Share {
                    shard,
                    part,
                    groups,
                });
                rest = later;
            }
        }
        shares.sort_by_key(|share| share.part);
        shares
    }

    /// About how many bytes these shards take.
    pub fn memory(&self, shards: &[&[u32]], arrays: &[Array]) -> Footprint {
        memory::footprint(&self.parts, &self.blocks, &self.shares(shards), arrays)
    }

    pub fn load(
        &self,
        inputs: Inputs<'_>,
        shards: &[&[u32]],
        report: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Vec<LoadedShard>> {
        let shares = self.shares(shards);
        let rows = shares
            .iter()
            .map(|share| share.rows(&self.parts[share.part]) as u64);
        let progress = Progress {
            done: AtomicU64::new(0),
            total: rows.sum(),
            report,
        };
        let by_part: Vec<&[Share]> = shares.chunk_by(|a, b| a.part == b.part).collect();
        let load = |shares: &&[Share]| self.load_part(inputs, shares, &progress);
        let packed = Failure::first(by_part.par_iter().map(load).collect());

        let has_curvature = self
            .parts
            .iter()
            .all(|part| part.template.program.has_curvature());
        let mut loaded: Vec<_> = shards
            .iter()
            .map(|_| LoadedShard::new(has_curvature))
            .collect();
        for (shard, piece) in packed
            .map_err(|failure| failure.error)?
            .into_iter()
            .flatten()
        {
            loaded[shard].push(piece);
        }
        // What belongs to no group is counted with the first, so that it is counted once.
        if let Some(first) = shards.iter().position(|groups| groups.contains(&0)) {
            let skipped = self.blocks.iter().map(|block| block.skipped).sum();
            loaded[first].add_remainder(skipped, self.checksum);
        }
        Ok(loaded)
    }

    fn load_part(
        &self,
        inputs: Inputs<'_>,
        shares: &[Share],
        progress: &Progress<'_>,
    ) -> Result<Packed, Failure> {
        let part = &self.parts[shares[0].part];
        let block = &self.blocks[part.block];
        let packer = Packer {
            context: block.scope.context(inputs),
            block,
            part,
        };
        if part.whole_units {
            return units::load(packer, shares, progress);
        }
        if let Some(stretch) = memory::stretch(part, block, &inputs.names.arrays) {
            return long::load(packer, shares, stretch, progress);
        }
        // Thousands of small shards would spend their time in making scratch space.
        let load = |sweeps: &mut Result<_>, share: &Share| {
            let blocks = share.groups.iter().map(|&group| block_of(part, group));
            let piece = packer.scattered(blocks, sweeps.as_mut().map_err(|it| it.clone())?)?;
            progress.advance(share.rows(part));
            Ok((share.shard, piece))
        };
        Failure::first(
            shares
                .par_iter()
                .map_init(|| packer.sweeps(), load)
                .collect(),
        )
    }
}

/// The unit and the rows of a group, in a part whose units are not whole.
fn block_of(part: &Part, group: usize) -> (usize, Cut) {
    let cuts = part.cuts.len();
    (group / cuts, part.cuts[group % cuts].clone())
}

impl Share {
    fn rows(&self, part: &Part) -> usize {
        if part.whole_units {
            return self.groups.len() * part.classes.rows();
        }
        let rows = |&group: &usize| block_of(part, group).1.rows.len();
        self.groups.iter().map(rows).sum()
    }
}
