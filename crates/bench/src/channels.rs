//! Ranks that are threads of one process, with their messages counted.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use enlsip_sparse::Link;
use serde::{Deserialize, Serialize};

/// A failure must end the whole job, and each rank that waits for a failed one fails in turn.
const PEER_ALIVE: &str = "the other rank is running";

type Message = Arc<[f64]>;

/// The exchanges of one kind in a solve, and the sizes of their results.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, PartialEq, Eq)]
pub struct Tally {
    pub count: u64,
    pub bytes: u64,
    pub largest_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub reductions: Tally,
    pub gathers: Tally,
    /// Processor time spent in the channels, which says nothing about a network.
    pub seconds: f64,
}

/// One rank's ends of the channels to and from every rank.
#[derive(Default)]
pub struct Channels {
    rank: usize,
    to: Vec<Sender<Message>>,
    /// Each with the message that has been waited for and not yet received.
    from: Vec<(Receiver<Message>, Cell<Option<Message>>)>,
    traffic: RefCell<Traffic>,
}

impl Tally {
    fn add(&mut self, values: &[f64]) {
        let bytes = size_of_val(values) as u64;
        self.count += 1;
        self.bytes += bytes;
        self.largest_bytes = self.largest_bytes.max(bytes);
    }
}

impl Channels {
    pub fn between(ranks: usize) -> Vec<Self> {
        let mut all: Vec<Self> = (0..ranks)
            .map(|rank| Self {
                rank,
                ..Self::default()
            })
            .collect();
        for source in 0..ranks {
            for destination in 0..ranks {
                let (sender, receiver) = mpsc::channel();
                all[source].to.push(sender);
                all[destination].from.push((receiver, Cell::default()));
            }
        }
        all
    }

    pub fn traffic(&self) -> Traffic {
        *self.traffic.borrow()
    }

    fn timed<T>(&self, exchange: impl FnOnce() -> T) -> T {
        let began = processor_seconds();
        let result = exchange();
        self.traffic.borrow_mut().seconds += processor_seconds() - began;
        result
    }

    fn next(&self, from: usize) -> Message {
        let (receiver, waiting) = &self.from[from];
        waiting
            .take()
            .unwrap_or_else(|| receiver.recv().expect(PEER_ALIVE))
    }

    /// This rank is among them.
    fn send_to_all(&self, values: &[f64]) {
        let message = Message::from(values);
        self.to
            .iter()
            .for_each(|rank| rank.send(message.clone()).expect(PEER_ALIVE));
    }
}

impl Link for Channels {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.to.len()
    }

    fn send(&self, to: usize, values: &[f64]) {
        self.timed(|| self.to[to].send(values.into()).expect(PEER_ALIVE));
    }

    fn wait_for(&self, from: usize) {
        self.timed(|| self.from[from].1.set(Some(self.next(from))));
    }

    fn receive(&self, from: usize) -> Vec<f64> {
        self.timed(|| self.next(from).to_vec())
    }

    /// Every reduction ends with one.
    fn broadcast(&self, values: &mut Vec<f64>) {
        self.timed(|| {
            if self.rank == 0 {
                self.send_to_all(values);
            }
            *values = self.next(0).to_vec();
        });
        self.traffic.borrow_mut().reductions.add(values);
    }

    fn gather(&self, values: &mut [f64], ends: &[usize]) {
        self.timed(|| {
            self.send_to_all(&values[ends[self.rank]..ends[self.rank + 1]]);
            for (rank, part) in ends.windows(2).enumerate() {
                values[part[0]..part[1]].copy_from_slice(&self.next(rank));
            }
        });
        self.traffic
            .borrow_mut()
            .gathers
            .add(&values[ends[0]..ends[self.ranks()]]);
    }

    fn barrier(&self) {
        self.timed(|| {
            self.send_to_all(&[]);
            (0..self.ranks()).for_each(|rank| drop(self.next(rank)));
        });
    }
}

/// The processor time that this thread has used.
pub fn processor_seconds() -> f64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer is to a live `timespec`. This clock always exists, so the call succeeds.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}
