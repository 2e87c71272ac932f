//! The ranks of a job, and the fixed tree in which the shards' results are combined.

use std::cell::Cell;
use std::ops::Range;
use std::time::Instant;

use crate::problem::lanes::Aligned;

/// Moves numbers between the ranks of a job. It never adds them: the order would be its own.
///
/// Only the thread that called the solver uses it. A failure must end the whole job.
pub trait Link {
    /// This rank, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn ranks(&self) -> usize;

    /// Sends a message, perhaps waiting until it is received.
    fn send(&self, to: usize, values: &[f64]);

    /// Waits until the next message of a rank can be received.
    fn wait_for(&self, from: usize);

    /// Receives the next message of a rank.
    fn receive(&self, from: usize) -> Vec<f64>;

    /// Gives every rank the values of rank 0, whatever their length.
    fn broadcast(&self, values: &mut Vec<f64>);

    /// Gives every rank the part `ends[k]..ends[k + 1]` of `values` that rank k holds.
    fn gather(&self, values: &mut [f64], ends: &[usize]);

    /// Waits until every rank has made this call.
    fn barrier(&self);
}

/// A result of some shards that can travel between ranks.
pub(crate) trait Message: Send + Sized {
    fn write(&self, to: &mut Vec<f64>);

    /// Takes one message off the front of `from`.
    fn read(from: &mut &[f64]) -> Self;
}

impl Message for f64 {
    fn write(&self, to: &mut Vec<f64>) {
        to.push(*self);
    }

    fn read(from: &mut &[f64]) -> Self {
        *from
            .split_off_first()
            .expect("a message is read as it was written")
    }
}

impl<T: Message> Message for Vec<T> {
    fn write(&self, to: &mut Vec<f64>) {
        to.push(self.len() as f64);
        self.iter().for_each(|item| item.write(to));
    }

    fn read(from: &mut &[f64]) -> Self {
        (0..f64::read(from) as usize)
            .map(|_| T::read(from))
            .collect()
    }
}

impl<A: Message, B: Message> Message for (A, B) {
    fn write(&self, to: &mut Vec<f64>) {
        self.0.write(to);
        self.1.write(to);
    }

    fn read(from: &mut &[f64]) -> Self {
        (A::read(from), B::read(from))
    }
}

impl Message for Aligned {
    fn write(&self, to: &mut Vec<f64>) {
        to.push(self.len() as f64);
        to.extend_from_slice(self);
    }

    fn read(from: &mut &[f64]) -> Self {
        let (values, rest) = from[1..].split_at(from[0] as usize);
        *from = rest;
        Self::from_slice(values)
    }
}

/// The merge that keeps all records, in the order of the shards.
pub(crate) fn concatenate<T>(mut first: Vec<T>, second: Vec<T>) -> Vec<T> {
    first.extend(second);
    first
}

/// Whether a rank spreads its shards over its threads. The result is the same either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Threads {
    All,
    /// For work too short to be worth waking a thread.
    One,
}

/// The ranks that solve a problem together. Each uses the threads of the current rayon pool.
#[derive(Default)]
pub struct Team<'a> {
    link: Option<&'a dyn Link>,
    communication: Cell<f64>,
    waiting: Cell<f64>,
}

impl<'a> Team<'a> {
    /// This process alone.
    pub fn alone() -> Self {
        Self::default()
    }

    /// The ranks that `link` joins.
    pub fn new(link: &'a dyn Link) -> Self {
        Self {
            link: (link.ranks() > 1).then_some(link),
            ..Self::default()
        }
    }

    /// Which of `shards` shards are this rank's. There may be none.
    #[inline]
    pub fn own(&self, shards: usize) -> Range<usize> {
        self.link
            .map_or(0..shards, |link| self.share_of(link.rank(), shards))
    }

    pub(crate) fn rank(&self) -> usize {
        self.link.map_or(0, Link::rank)
    }

    pub(crate) fn ranks(&self) -> usize {
        self.link.map_or(1, Link::ranks)
    }

    /// Rounding up gives shard 0, and with it the root of the tree, to rank 0.
    fn share_of(&self, rank: usize, shards: usize) -> Range<usize> {
        (rank * shards).div_ceil(self.ranks())..((rank + 1) * shards).div_ceil(self.ranks())
    }

    fn owner(&self, shard: usize, shards: usize) -> usize {
        shard * self.ranks() / shards
    }

    /// Seconds spent so far in moving data, and in waiting for other ranks.
    pub(crate) fn seconds(&self) -> (f64, f64) {
        (self.communication.get(), self.waiting.get())
    }

    /// Runs `work` on each own shard with its item, and gives every rank the results of all
    /// `shards`, merged in a tree that depends on their number alone.
    pub(crate) fn reduce<I: Send, T: Message>(
        &self,
        shards: usize,
        items: &mut [I],
        threads: Threads,
        work: impl Fn(usize, &mut I) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        if shards == 1 && self.link.is_none() {
            return work(0, &mut items[0]);
        }
        let own = self.own(shards);
        let job = Job {
            own: own.clone(),
            threads,
            work,
            merge,
        };
        let local = job.run(0..shards, items);
        let Some(link) = self.link else {
            return local.into_whole().expect("a lone rank owns every shard");
        };
        let root = self.climb(link, local, 0..shards, shards, &job.merge);
        let mut values = Vec::new();
        root.iter().for_each(|root| root.write(&mut values));
        timed(&self.waiting, || link.barrier());
        timed(&self.communication, || link.broadcast(&mut values));
        root.unwrap_or_else(|| T::read(&mut values.as_slice()))
    }

    /// Gives every rank the message of each, in the order of the ranks.
    pub(crate) fn collect<T: Message>(&self, own: T) -> Vec<T> {
        let (own, take) = (&mut [vec![own]], |_, own: &mut Vec<T>| std::mem::take(own));
        self.reduce(self.ranks(), own, Threads::One, take, concatenate)
    }

    /// Finishes the nodes that span several ranks. A node belongs to the owner of its first shard,
    /// who alone gets its value.
    fn climb<T: Message>(
        &self,
        link: &dyn Link,
        node: Node<T>,
        range: Range<usize>,
        shards: usize,
        merge: &impl Fn(T, T) -> T,
    ) -> Option<T> {
        let (left, right) = match node {
            Node::Whole(value) => return Some(value),
            Node::Foreign => return None,
            Node::Split(halves) => *halves,
        };
        let middle = middle(&range);
        let left = self.climb(link, left, range.start..middle, shards, merge);
        let right = self.climb(link, right, middle..range.end, shards, merge);
        match (left, right) {
            (Some(left), Some(right)) => Some(merge(left, right)),
            (Some(left), None) => {
                let from = self.owner(middle, shards);
                timed(&self.waiting, || link.wait_for(from));
                let values = timed(&self.communication, || link.receive(from));
                Some(merge(left, T::read(&mut values.as_slice())))
            }
            (None, Some(right)) => {
                let mut values = Vec::new();
                right.write(&mut values);
                timed(&self.waiting, || {
                    link.send(self.owner(range.start, shards), &values)
                });
                None
            }
            (None, None) => None,
        }
    }

    /// Gives every rank the parts of `values` that the others hold. Shard k's starts at `start(k)`.
    pub(crate) fn share(&self, shards: usize, values: &mut [f64], start: impl Fn(usize) -> usize) {
        let Some(link) = self.link else { return };
        let ends: Vec<usize> = (0..=link.ranks())
            .map(|rank| start(self.share_of(rank, shards).start))
            .collect();
        timed(&self.waiting, || link.barrier());
        timed(&self.communication, || link.gather(values, &ends));
    }
}

/// Adds the time that `work` takes to `clock`.
pub(crate) fn timed<T>(clock: &Cell<f64>, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let value = work();
    clock.set(clock.get() + start.elapsed().as_secs_f64());
    value
}

fn middle(range: &Range<usize>) -> usize {
    range.start + range.len().div_ceil(2)
}

/// What one rank knows of a node of the tree.
enum Node<T> {
    Whole(T),
    Split(Box<(Node<T>, Node<T>)>),
    Foreign,
}

impl<T> Node<T> {
    fn into_whole(self) -> Option<T> {
        if let Self::Whole(value) = self {
            Some(value)
        } else {
            None
        }
    }
}

struct Job<W, M> {
    own: Range<usize>,
    threads: Threads,
    work: W,
    merge: M,
}

impl<W: Sync, M: Sync> Job<W, M> {
    /// Computes all that needs no other rank. `items` are those of the own shards in `range`.
    fn run<I: Send, T: Send>(&self, range: Range<usize>, items: &mut [I]) -> Node<T>
    where
        W: Fn(usize, &mut I) -> T,
        M: Fn(T, T) -> T,
    {
        if items.is_empty() {
            return Node::Foreign;
        }
        if range.len() == 1 {
            return Node::Whole((self.work)(range.start, &mut items[0]));
        }
        let middle = middle(&range);
        let before = middle
            .saturating_sub(range.start.max(self.own.start))
            .min(items.len());
        let (first, second) = items.split_at_mut(before);
        let mut left = || self.run(range.start..middle, first);
        let mut right = || self.run(middle..range.end, second);
        let halves = match self.threads {
            Threads::All => rayon::join(left, right),
            Threads::One => (left(), right()),
        };
        match halves {
            (Node::Whole(left), Node::Whole(right)) => Node::Whole((self.merge)(left, right)),
            halves => Node::Split(Box::new(halves)),
        }
    }
}
