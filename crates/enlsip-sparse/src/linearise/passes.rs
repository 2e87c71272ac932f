//! Makes passes, on whichever route the problem takes.

use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::joined::{Joined, Recorded};
use super::pass::{Pass, Reduction};
use super::point::Point;
use super::problem::Problem;
use super::reweighted::Reweighted;
use super::subdomains::{self, Assembler};
use super::targets::{SubdomainPlaces, Targets};
use crate::parallel::team::{Message, Threads, concatenate, timed};
use crate::{Order, Shard};

impl Problem<'_> {
    /// Makes one pass over the data, and evaluates the constraints.
    pub(crate) fn linearise(&self, x: Vec<f64>, reduction: Reduction, order: Order) -> Point {
        self.point(x, reduction, order, |x| {
            self.pass(&self.shards, x, reduction, order)
        })
    }

    /// The same, with JᵀJ as iteratively reweighted least squares has it for rows with a robust loss.
    pub(crate) fn linearise_reweighted(
        &self,
        x: Vec<f64>,
        reduction: Reduction,
        order: Order,
    ) -> Point {
        if !self.has_loss {
            return self.linearise(x, reduction, order);
        }
        self.point(x, reduction, order, |x| {
            let mut reweighted: Vec<_> =
                self.shards.iter().map(|&it| Reweighted::new(it)).collect();
            let shards: Vec<_> = reweighted.iter().map(|it| it as &dyn Shard).collect();
            let mut fit = self.pass(&shards, x, reduction, order);
            let lost = |_, shard: &mut Reweighted<'_>| shard.lost_squares();
            fit.sum_of_squares += (self.team).reduce(
                self.analysis.shards(),
                &mut reweighted,
                Threads::One,
                lost,
                |a, b| a + b,
            );
            fit
        })
    }

    fn point(
        &self,
        x: Vec<f64>,
        reduction: Reduction,
        order: Order,
        pass: impl FnOnce(&[f64]) -> Pass,
    ) -> Point {
        self.ledger.count_pass(order);
        self.ledger.work.borrow_mut().qr_passes += usize::from(reduction == Reduction::Triangle);
        timed(&self.ledger.passes, || {
            let fit = self.embedded(&x, pass);
            let (constraints, jacobian) = self.linearise_constraints(&x);
            Point::new(x, fit, constraints, jacobian)
        })
    }

    pub(super) fn pass(
        &self,
        shards: &[&dyn Shard],
        x: &[f64],
        reduction: Reduction,
        order: Order,
    ) -> Pass {
        match (&self.compact, reduction) {
            _ if self.analysis.has_subdomains() => {
                self.pass_by_subdomains(shards, x, reduction, order)
            }
            (Some(compact), Reduction::Products) => {
                compact.pass(self.augmented(), self.team, shards, x, order)
            }
            _ => {
                let recorded;
                let all = if self.team.ranks() == 1 {
                    shards.to_vec()
                } else {
                    recorded = self.reduce(
                        shards,
                        |shard| vec![Recorded::new(shard, x, order)],
                        concatenate,
                    );
                    recorded.iter().map(|it| it as &dyn Shard).collect()
                };
                self.pass_by_subdomains(&[&Joined::new(all)], x, reduction, order)
            }
        }
    }

    fn pass_by_subdomains(
        &self,
        shards: &[&dyn Shard],
        x: &[f64],
        reduction: Reduction,
        order: Order,
    ) -> Pass {
        let partition = self.partition();
        let tree = &partition.layout.tree;
        let targets = self.targets.get_or_init(|| {
            (shards.par_iter().zip(partition.subdomains()))
                .map(|(&shard, subdomain)| {
                    Targets::new(shard, &mut SubdomainPlaces { tree, subdomain })
                })
                .collect()
        });
        let assemblers: Vec<_> = (shards.iter().zip(targets))
            .map(|(&shard, targets)| Assembler { shard, targets })
            .collect();
        subdomains::pass(&partition, &assemblers, x, reduction, order)
    }

    /// Gives `work` each of the own `shards`, and merges the results of all ranks.
    pub(super) fn reduce<T: Message>(
        &self,
        shards: &[&dyn Shard],
        work: impl Fn(&dyn Shard) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        if self.analysis.parts().is_none() {
            let (count, shards) = (self.analysis.shards(), &mut shards.to_vec());
            return (self.team).reduce(count, shards, Threads::All, |_, shard| work(*shard), merge);
        }
        // A rank's shards of several parts do not follow each other, as those of one tree must.
        let own = self.analysis.own(self.team);
        let numbered = own.par_iter().zip(shards);
        let results: Vec<_> = numbered
            .map(|(&it, &shard)| (it as f64, work(shard)))
            .collect();
        let mut all: Vec<_> = self.team.collect(results).into_iter().flatten().collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        all.into_iter()
            .map(|it| it.1)
            .reduce(merge)
            .expect("there is a shard")
    }
}
