//! Triangular factors and symmetric matrices in the layout of the [`Analysis`], and what is done
//! with them. All vectors here are by column.
//!
//! Every operation has the same three steps. Each shard works on its interior, on whichever thread
//! and rank has it; their [`Patch`]es to the top are merged in the fixed tree; and every rank
//! finishes the top.

mod cholesky;
mod inverse;
mod merge;
mod narrow;
mod patch;
mod schur;
mod sweep;

use std::ops::Range;

pub(crate) use merge::{Merger, Merging};
pub(crate) use patch::{Patch, Split};
pub(crate) use schur::{LongRows, SparseRow};

use crate::analysis::{Analysis, Domain, Zone};
use crate::lanes::Aligned;
use crate::team::{Team, Threads};

/// Fewer values than this are swept sooner than another thread wakes.
const WORTH_THREADS: usize = 60_000;

/// The panels that one rank holds of a triangle, or of a symmetric matrix U + Uᵀ.
#[derive(Clone, Debug, Default)]
pub(crate) struct Panels {
    /// The interior of each own shard.
    pub own: Vec<Aligned>,
    pub top: Aligned,
}

/// JᵀJ.
#[derive(Clone, Debug)]
pub(crate) enum Normal {
    /// Summed: U + Uᵀ = JᵀJ.
    Products(Panels),
    /// From the QR factorisation of J: RᵀR = JᵀJ, with Qᵀr as the right-hand side.
    Triangle(Panels),
    /// No J at all: the system then projects onto the constraints.
    Zero,
}

/// One rank's place in a job.
#[derive(Clone)]
pub(crate) struct Site<'a> {
    pub analysis: &'a Analysis,
    pub team: &'a Team<'a>,
    /// The shards of this rank.
    pub own: Range<usize>,
}

impl<'a> Site<'a> {
    pub fn new(analysis: &'a Analysis, team: &'a Team<'a>) -> Self {
        Self {
            analysis,
            team,
            own: team.own(analysis.shards()),
        }
    }

    pub fn domains(&self) -> &'a [Domain] {
        &self.analysis.domains[self.own.clone()]
    }

    /// Whether work that is linear in the size of the factor is spread over threads.
    fn threads(&self) -> Threads {
        if self.analysis.top.storage.start < WORTH_THREADS {
            Threads::One
        } else {
            Threads::All
        }
    }

    /// Gives `work` each own shard with its item, and merges the results of all ranks.
    pub fn reduce<I: Send, T: crate::team::Message>(
        &self,
        items: impl IntoIterator<Item = I>,
        threads: Threads,
        work: impl Fn(&Domain, &mut I) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        let domains = &self.analysis.domains;
        let mut items: Vec<I> = items.into_iter().collect();
        let work = |shard: usize, item: &mut I| work(&domains[shard], item);
        self.team
            .reduce(domains.len(), &mut items, threads, work, merge)
    }

    /// The interiors of the own shards in a vector, and its top.
    pub fn split<'v>(&self, vector: &'v mut [f64]) -> (Vec<&'v mut [f64]>, &'v mut [f64]) {
        let (interiors, top) = vector.split_at_mut(self.analysis.top.columns.start);
        let start = self
            .domains()
            .first()
            .map_or(0, |domain| domain.interior.columns.start);
        let mut rest = &mut interiors[start..];
        let take = |domain: &Domain| rest.split_off_mut(..domain.interior.columns.len());
        (self.domains().iter().filter_map(take).collect(), top)
    }

    /// Completes a vector of which each rank has computed its own interiors and the top.
    pub fn share(&self, vector: &mut [f64]) {
        let Analysis { domains, top, .. } = self.analysis;
        let start = |k: usize| {
            domains
                .get(k)
                .map_or(top, |domain| &domain.interior)
                .columns
                .start
        };
        self.team.share(domains.len(), vector, start);
    }

    /// The zones that this rank holds, each with its part of `panels`.
    pub fn zones<'p>(&self, panels: &'p Panels) -> impl Iterator<Item = (&'a Zone, &'p [f64])> {
        let interiors = self
            .domains()
            .iter()
            .map(|domain| &domain.interior)
            .zip(&panels.own);
        interiors
            .chain([(&self.analysis.top, &panels.top)])
            .map(|(zone, values)| (zone, &**values))
    }

    fn zones_mut<'p>(
        &self,
        r: &'p mut Panels,
    ) -> impl Iterator<Item = (&'a Zone, &'p mut Aligned)> {
        let interiors = self.domains().iter().map(|domain| &domain.interior);
        (interiors.zip(&mut r.own)).chain([(&self.analysis.top, &mut r.top)])
    }

    /// The stored diagonal: of a triangle, or half that of a symmetric matrix.
    pub fn diagonal(&self, panels: &Panels) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.analysis.parameters()];
        for (zone, values) in self.zones(panels) {
            for node in &self.analysis.tree.nodes[zone.nodes.clone()] {
                let entries = values[node.offset - zone.storage.start..].iter();
                let entries = entries.step_by(node.stride + 1);
                diagonal[node.columns()]
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(to, from)| *to = *from);
            }
        }
        self.share(&mut diagonal);
        diagonal
    }

    /// The right-hand side of a triangle, over the own interiors and the top. Zeros take its place.
    pub fn take_right_side(&self, r: &mut Panels) -> Vec<f64> {
        let mut right_side = vec![0.0; self.analysis.parameters()];
        for (zone, values) in self.zones_mut(r) {
            for node in &self.analysis.tree.nodes[zone.nodes.clone()] {
                let first = node.offset - zone.storage.start + node.width;
                for (i, value) in right_side[node.columns()].iter_mut().enumerate() {
                    *value = std::mem::take(&mut values[first + i * node.stride]);
                }
            }
        }
        right_side
    }

    /// Makes `r` the triangle of JᵀJ + diag(`shift`), without the `fixed` columns. Its right-hand
    /// side is zero.
    pub fn factorise(&self, r: &mut Panels, normal: &Normal, shift: &[f64], fixed: &[bool]) {
        r.own.resize_with(self.own.len(), Aligned::default);
        match normal {
            Normal::Products(products) => self.cholesky(r, products, shift, fixed),
            Normal::Triangle(triangle) => {
                self.damp(r, triangle, shift, fixed);
                self.take_right_side(r);
            }
            Normal::Zero => self.set_diagonal(r, |j| if fixed[j] { 0.0 } else { shift[j].sqrt() }),
        }
    }

    fn set_diagonal(&self, r: &mut Panels, entry: impl Fn(usize) -> f64) {
        for (zone, values) in self.zones_mut(r) {
            values.reset(zone.storage.len());
            for node in &self.analysis.tree.nodes[zone.nodes.clone()] {
                let diagonal = values[node.offset - zone.storage.start..]
                    .iter_mut()
                    .step_by(node.stride + 1);
                diagonal
                    .zip(node.columns())
                    .for_each(|(value, column)| *value = entry(column));
            }
        }
    }
}

#[cfg(test)]
mod tests;
