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

/// MPI counts in 32 bits, and some libraries count a message's bytes so. Longer ones go in pieces.
const LONGEST_PIECE: usize = 1 << 27;

pub(super) struct World {
    /// The most items in one call.
    longest: usize,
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
        let (universe, granted) = started.unzip();
        if granted == Some(Threading::Single) {
            return Err(
                "the MPI library allows no threads beside its own: it must grant MPI_THREAD_FUNNELED",
            );
        }
        if !is_main_thread() {
            return Err("only the thread that started MPI can join its ranks");
        }
        Ok(Self {
            longest: LONGEST_PIECE,
            communicator: SimpleCommunicator::world().duplicate(),
            _universe: universe,
        })
    }

    /// Ends every rank with `status`, if MPI is running. The standard promises this only of the
    /// main thread, but Open MPI and MPICH do it for any, and no call follows it.
    pub fn abort(status: i32) {
        if environment::is_initialized() && !environment::is_finalized() {
            SimpleCommunicator::world().abort(status);
        }
    }

    /// Fills `all` with each rank's part, which lie between `ends`.
    fn gather_into<T: Equivalence>(&self, own: &[T], all: &mut [T], ends: &[usize]) {
        let start = ends[self.rank()];
        let all = &mut all[..ends[self.ranks()]];
        for (first, piece) in (0..)
            .step_by(self.longest)
            .zip(all.chunks_mut(self.longest))
        {
            let within = |&end: &usize| end.clamp(first, first + piece.len()) - first;
            let (starts, counts) = parts(&Vec::from_iter(ends.iter().map(within)));
            let own = &own[first.saturating_sub(start).min(own.len())..];
            let own = &own[..counts[self.rank()] as usize];
            let mut parts = PartitionMut::new(piece, counts, starts);
            self.communicator.all_gather_varcount_into(own, &mut parts);
        }
    }

    /// Sends each rank its piece, and gives the piece that each has sent to this one.
    fn exchange_once(&self, pieces: &[&[u64]]) -> Vec<Vec<u64>> {
        let lengths: Vec<usize> = pieces.iter().map(|piece| piece.len()).collect();
        let mut incoming = vec![0; lengths.len()];
        self.communicator.all_to_all_into(&lengths, &mut incoming);
        let (sent_starts, sent_counts) = parts(&ends(&lengths));
        let ends = ends(&incoming);
        let (starts, counts) = parts(&ends);
        // A spare word keeps empty buffers apart: MPI takes equal addresses for a special request.
        let sent = [pieces, &[&[0]]].concat().concat();
        let mut received = vec![0_u64; ends[incoming.len()] + 1];
        self.communicator.all_to_all_varcount_into(
            &Partition::new(&sent[..], sent_counts, sent_starts),
            &mut PartitionMut::new(&mut received[..], counts, starts),
        );
        ends.windows(2)
            .map(|ends| received[ends[0]..ends[1]].to_vec())
            .collect()
    }

    /// Every rank's `length`.
    fn lengths(&self, length: usize) -> Vec<usize> {
        let mut lengths = vec![0; self.ranks()];
        self.communicator.all_gather_into(&length, &mut lengths);
        lengths
    }
}

/// The start and the length of each part between `ends`.
fn parts(ends: &[usize]) -> (Vec<Count>, Vec<Count>) {
    let count = |count: usize| Count::try_from(count).expect("messages are cut into pieces");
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
        let ends = ends(&self.lengths(bytes.len()));
        let mut all = vec![0; ends[self.ranks()]];
        self.gather_into(bytes, &mut all, &ends);
        let part = |ends: &[usize]| all[ends[0]..ends[1]].to_vec();
        ends.windows(2).map(part).collect()
    }

    fn exchange(&self, words: Vec<Vec<u64>>) -> Vec<Vec<u64>> {
        let length = (self.longest / self.ranks()).max(1);
        let own = words.iter().map(Vec::len).fold(0, usize::max);
        let longest = self.lengths(own).into_iter().fold(0, usize::max);
        let mut lists = Vec::from_iter(words.iter().map(|list| list.chunks(length)));
        let mut received = vec![Vec::new(); words.len()];
        for _ in 0..longest.div_ceil(length) {
            let pieces = Vec::from_iter(lists.iter_mut().map(|it| it.next().unwrap_or_default()));
            let pieces = received.iter_mut().zip(self.exchange_once(&pieces));
            pieces.for_each(|(all, piece)| all.extend(piece));
        }
        received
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
        // A piece that is not full, and may be empty, is the last.
        for first in (0..=values.len()).step_by(self.longest) {
            let piece = &values[first..values.len().min(first + self.longest)];
            self.communicator.process_at_rank(to as i32).send(piece);
        }
    }

    fn wait_for(&self, from: usize) {
        self.communicator.process_at_rank(from as i32).probe();
    }

    fn receive(&self, from: usize) -> Vec<f64> {
        let (sender, mut values) = (self.communicator.process_at_rank(from as i32), Vec::new());
        loop {
            let (piece, _) = sender.receive_vec::<f64>();
            let is_last = piece.len() < self.longest;
            match values.is_empty() {
                true => values = piece,
                false => values.extend(piece),
            }
            if is_last {
                return values;
            }
        }
    }

    fn broadcast(&self, values: &mut Vec<f64>) {
        let (first, mut length) = (self.communicator.process_at_rank(0), values.len());
        first.broadcast_into(&mut length);
        values.resize(length, 0.0);
        (values.chunks_mut(self.longest)).for_each(|piece| first.broadcast_into(piece));
    }

    fn gather(&self, values: &mut [f64], ends: &[usize]) {
        let own = values[ends[self.rank()]..ends[self.rank() + 1]].to_vec();
        self.gather_into(&own, values, ends);
    }

    fn barrier(&self) {
        self.communicator.barrier();
    }
}

#[cfg(test)]
mod tests {
    use std::env;
    use std::process::Command;

    use super::{Link, Network, World, ends};

    const MPIRUN: &str = "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 \
        --mca btl self,vader --mca oob_tcp_if_include lo --timeout 120 -n 3";

    /// Runs itself on three ranks, with pieces of six items.
    #[test]
    fn long_messages_arrive_whole() {
        if env::var_os("OMPI_COMM_WORLD_RANK").is_none() {
            let mut job = Command::new("mpirun");
            job.args(MPIRUN.split_whitespace())
                .arg(env::current_exe().unwrap());
            let job = job.arg("long_messages_arrive_whole").output().unwrap();
            let report = String::from_utf8_lossy(&job.stdout);
            assert_eq!(report.matches("1 passed").count(), 3, "{job:?}");
            return;
        }
        let mut world = World::join().unwrap();
        world.longest = 6;
        let own = world.rank();
        for lengths in [[0, 0, 0], [13, 0, 6], [1, 12, 5]] {
            let words = |from: usize, to: usize| {
                Vec::from_iter(
                    (0..lengths[(from + to) % 3]).map(|at| (at + 20 * from + 70 * to) as u64),
                )
            };
            let bytes = |rank| Vec::from_iter(words(rank, 0).iter().map(|&it| it as u8));
            let values = |rank| Vec::from_iter(bytes(rank).into_iter().map(f64::from));
            assert_eq!(world.gather_bytes(&bytes(own)), [0, 1, 2].map(bytes));
            let sent = Vec::from([0, 1, 2].map(|to| words(own, to)));
            assert_eq!(world.exchange(sent), [0, 1, 2].map(|from| words(from, own)));

            let part = |rank| {
                if rank == own {
                    values(rank)
                } else {
                    vec![-1.0; lengths[rank]]
                }
            };
            let mut all = [0, 1, 2].map(part).concat();
            world.gather(&mut all, &ends(&lengths));
            assert_eq!(all, [0, 1, 2].map(values).concat());
            let mut first = values(own);
            world.broadcast(&mut first);
            assert_eq!(first, values(0));
            match own {
                0 => assert_eq!([1, 2].map(|from| world.receive(from)), [1, 2].map(values)),
                _ => world.send(0, &values(own)),
            }
        }
    }
}
