//! The shards and subdomains that one rank owns, and reductions over those of all ranks.

use std::ops::Range;

use super::triangular::{Subdomain, TriangularLayout};
use crate::parallel::team::{Message, Team, Threads};

/// Fewer values than this are swept sooner than another thread wakes.
const WORTH_THREADS: usize = 60_000;

/// One rank's part of the partition.
#[derive(Clone)]
pub(crate) struct LocalPartition<'a> {
    pub layout: &'a TriangularLayout,
    pub team: &'a Team<'a>,
    /// The shards of this rank.
    pub own: Range<usize>,
}

impl<'a> LocalPartition<'a> {
    pub fn new(layout: &'a TriangularLayout, team: &'a Team<'a>) -> Self {
        Self {
            layout,
            team,
            own: team.own(layout.subdomains.len()),
        }
    }

    pub fn subdomains(&self) -> &'a [Subdomain] {
        &self.layout.subdomains[self.own.clone()]
    }

    /// Whether work that is linear in the size of the factor is spread over threads.
    pub fn threads(&self) -> Threads {
        if self.layout.separator.storage.start < WORTH_THREADS {
            Threads::One
        } else {
            Threads::All
        }
    }

    /// Gives `work` each own shard with its item, and merges the results of all ranks.
    pub fn reduce<I: Send, T: Message>(
        &self,
        items: impl IntoIterator<Item = I>,
        threads: Threads,
        work: impl Fn(&Subdomain, &mut I) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        let subdomains = &self.layout.subdomains;
        let mut items = items.into_iter();
        // On a small problem, collecting the items would cost as much as the work.
        if let ([only], 1) = (subdomains.as_slice(), self.team.ranks()) {
            return work(only, &mut items.next().expect("each own shard has an item"));
        }
        let mut items: Vec<I> = items.collect();
        let work = |shard: usize, item: &mut I| work(&subdomains[shard], item);
        self.team
            .reduce(subdomains.len(), &mut items, threads, work, merge)
    }

    /// The interiors of the own shards in a vector, and its separator.
    pub fn split<'v, T>(&self, vector: &'v mut [T]) -> (Vec<&'v mut [T]>, &'v mut [T]) {
        let (interiors, separator) = vector.split_at_mut(self.layout.separator.columns.start);
        let start = self
            .subdomains()
            .first()
            .map_or(0, |subdomain| subdomain.interior.columns.start);
        let mut rest = &mut interiors[start..];
        let take = |subdomain: &Subdomain| rest.split_off_mut(..subdomain.interior.columns.len());
        (
            self.subdomains().iter().filter_map(take).collect(),
            separator,
        )
    }

    /// Completes a vector of which each rank has computed its own interiors and the separator.
    pub fn share<T: bytemuck::Pod>(&self, vector: &mut [T]) {
        let TriangularLayout {
            subdomains,
            separator,
            ..
        } = self.layout;
        let start = |k: usize| {
            subdomains
                .get(k)
                .map_or(separator, |subdomain| &subdomain.interior)
                .columns
                .start
        };
        let (values, width) = (
            bytemuck::cast_slice_mut(vector),
            size_of::<T>() / size_of::<f64>(),
        );
        self.team
            .share(subdomains.len(), values, |k| width * start(k));
    }
}
