//! The ranks of `MPI_COMM_WORLD`.

use std::thread;

use enlsip_sparse::Link;
use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::{self, Universe};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Root, Source};
use mpi::{Count, Threading};

use super::network::Network;

/// The status of a job that a panic ends, as of any Rust program.
const PANIC_STATUS: i32 = 101;

pub(super) struct World {
    /// A duplicate, so that the caller's own messages cannot meet ours. It is freed before MPI ends.
    communicator: SimpleCommunicator,
    /// Ends MPI when dropped. There is none if the caller started MPI.
    _universe: Option<Universe>,
}

impl World {
    /// Starts MPI, unless the caller has.
    pub fn join() -> Result<Self, &'static str> {
        if environment::is_finalized() {
            return Err("MPI has been ended, and cannot start again");
        }
        let started = mpi::initialize_with_threading(Threading::Funneled);
        let universe = started.map(|(universe, _)| universe);
        if !is_main_thread() {
            return Err("only the thread that started MPI can join its ranks");
        }
        Ok(Self {
            communicator: SimpleCommunicator::world().duplicate(),
            _universe: universe,
        })
    }

    /// Ends every rank with `status`, if MPI is running and this thread may call it.
    pub fn abort(status: i32) {
        if environment::is_initialized() && !environment::is_finalized() && is_main_thread() {
            SimpleCommunicator::world().abort(status);
        }
    }

    fn gather_into<T: Equivalence>(&self, own: &[T], all: &mut [T], ends: &[usize]) {
        let (starts, counts) = parts(ends);
        let mut parts = PartitionMut::new(all, counts, starts);
        self.communicator.all_gather_varcount_into(own, &mut parts);
    }
}

/// The start and the length of each part between `ends`.
fn parts(ends: &[usize]) -> (Vec<Count>, Vec<Count>) {
    let count = |count: usize| Count::try_from(count).expect("MPI counts up to 2^31");
    (ends.windows(2))
        .map(|ends| (count(ends[0]), count(ends[1] - ends[0])))
        .unzip()
}

/// 0, and then where each of the parts with these `lengths` ends.
fn ends(lengths: &[usize]) -> Vec<usize> {
    let mut ends = vec![0];
    (lengths.iter()).for_each(|length| ends.push(ends[ends.len() - 1] + length));
    ends
}

fn is_main_thread() -> bool {
    let mut answer = 0;
    // SAFETY: MPI is running, the pointer is to a live integer, and any thread may make this call.
    unsafe { mpi::ffi::MPI_Is_thread_main(&raw mut answer) };
    answer != 0
}

impl Drop for World {
    fn drop(&mut self) {
        // An orderly end would wait for the other ranks, which are waiting for this one.
        if thread::panicking() {
            Self::abort(PANIC_STATUS);
        }
    }
}

impl Network for World {
    fn gather_bytes(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let mut lengths = vec![0; self.ranks()];
        self.communicator
            .all_gather_into(&bytes.len(), &mut lengths);
        let ends = ends(&lengths);
        let mut all = vec![0; ends[lengths.len()]];
        if !all.is_empty() {
            self.gather_into(bytes, &mut all, &ends);
        }
        let part = |ends: &[usize]| all[ends[0]..ends[1]].to_vec();
        ends.windows(2).map(part).collect()
    }

    fn exchange(&self, words: Vec<Vec<u64>>) -> Vec<Vec<u64>> {
        let lengths: Vec<usize> = words.iter().map(Vec::len).collect();
        let mut incoming = vec![0; lengths.len()];
        self.communicator.all_to_all_into(&lengths, &mut incoming);
        let (sent_starts, sent_counts) = parts(&ends(&lengths));
        let ends = ends(&incoming);
        let (starts, counts) = parts(&ends);
        // A spare word keeps empty buffers apart: MPI takes equal addresses for a special request.
        let sent: Vec<u64> = words.into_iter().flatten().chain([0]).collect();
        let mut received = vec![0_u64; ends[incoming.len()] + 1];
        self.communicator.all_to_all_varcount_into(
            &Partition::new(&sent[..], sent_counts, sent_starts),
            &mut PartitionMut::new(&mut received[..], counts, starts),
        );
        ends.windows(2)
            .map(|ends| received[ends[0]..ends[1]].to_vec())
            .collect()
    }
}

impl Link for World {
    fn rank(&self) -> usize {
        self.communicator.rank() as usize
    }

    fn ranks(&self) -> usize {
        self.communicator.size() as usize
    }

    fn send(&self, to: usize, values: &[f64]) {
        self.communicator.process_at_rank(to as i32).send(values);
    }

    fn wait_for(&self, from: usize) {
        self.communicator.process_at_rank(from as i32).probe();
    }

    fn receive(&self, from: usize) -> Vec<f64> {
        self.communicator
            .process_at_rank(from as i32)
            .receive_vec()
            .0
    }

    fn broadcast(&self, values: &mut Vec<f64>) {
        let (first, mut length) = (self.communicator.process_at_rank(0), values.len());
        first.broadcast_into(&mut length);
        values.resize(length, 0.0);
        first.broadcast_into(values.as_mut_slice());
    }

    fn gather(&self, values: &mut [f64], ends: &[usize]) {
        let own = values[ends[self.rank()]..ends[self.rank() + 1]].to_vec();
        self.gather_into(&own, values, ends);
    }

    fn barrier(&self) {
        self.communicator.barrier();
    }
}
