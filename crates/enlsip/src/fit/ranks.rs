//! The processes that solve a model together.

use std::fmt;
use std::ops::Range;

use enlsip_data::join::Peers;
use enlsip_sparse::{Link, Team};

use super::error::{Details, Error, ErrorKind, Location};
use super::network::Network;

/// The processes that solve a model together. Each holds only its own part of the data.
///
/// All ranks must make the same calls in the same order. They then get the same answers, errors
/// included, and these do not depend on their number.
#[derive(Default)]
pub struct Ranks {
    network: Option<Box<dyn Network>>,
}

impl Ranks {
    pub(crate) const ALONE: &'static Self = &Self { network: None };

    /// This process alone.
    pub fn alone() -> Self {
        Self::default()
    }

    /// The ranks of `MPI_COMM_WORLD`. Only the calling thread will make MPI calls.
    ///
    /// If MPI is not running, it is started, and ends when the value is dropped. Dropping the value
    /// in a panic aborts the whole job, whose other ranks would wait for ever.
    #[cfg(feature = "mpi")]
    pub fn world() -> Result<Self, crate::Error> {
        let world = super::mpi::World::join();
        let world = world.map_err(|cause| crate::Error::System(cause.to_owned()))?;
        Ok(Self {
            network: Some(Box::new(world)),
        })
    }

    /// Ends every rank with `status`, if MPI is running.
    #[cfg(feature = "mpi")]
    pub fn abort(status: i32) {
        super::mpi::World::abort(status);
    }

    /// This process's rank, from 0.
    pub fn rank(&self) -> usize {
        self.link().map_or(0, Link::rank)
    }

    /// The number of ranks.
    pub fn count(&self) -> usize {
        self.link().map_or(1, Link::ranks)
    }

    fn link(&self) -> Option<&dyn Link> {
        self.network.as_deref().map(|network| network as &dyn Link)
    }

    pub(super) fn team(&self) -> Team<'_> {
        self.link().map_or_else(Team::alone, Team::new)
    }

    /// Every rank's `bytes`, by rank.
    pub fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        match &self.network {
            Some(network) => network.gather_bytes(bytes),
            None => vec![bytes.to_vec()],
        }
    }

    /// Every rank's `values`, by rank.
    pub(super) fn gather_values<T: bytemuck::Pod>(&self, values: &[T]) -> Vec<Vec<T>> {
        let read = |bytes: &Vec<u8>| {
            let items = bytes.chunks_exact(size_of::<T>());
            items.map(bytemuck::pod_read_unaligned).collect()
        };
        let all = self.gather(bytemuck::cast_slice(values));
        all.iter().map(read).collect()
    }

    /// The sum of all ranks' `count`.
    pub(super) fn sum(&self, count: u64) -> u64 {
        self.gather_values(&[count]).into_iter().flatten().sum()
    }

    /// Rank 0's `values`.
    #[cfg(feature = "hdf5")]
    pub(super) fn broadcast(&self, mut values: Vec<f64>) -> Vec<f64> {
        self.link().inspect(|link| link.broadcast(&mut values));
        values
    }

    /// Rank 0's `lines`.
    #[cfg(feature = "hdf5")]
    pub(super) fn broadcast_lines(&self, lines: &[String]) -> Vec<String> {
        let bytes = self.gather(lines.join("\0").as_bytes()).swap_remove(0);
        String::from_utf8_lossy(&bytes)
            .split_terminator('\0')
            .map(str::to_owned)
            .collect()
    }

    /// From another rank; the bits arrive as they are.
    #[cfg(feature = "hdf5")]
    pub(super) fn send_to_first(&self, values: &[f64]) {
        self.link().inspect(|link| link.send(0, values));
    }

    #[cfg(feature = "hdf5")]
    pub(super) fn receive(&self, from: usize) -> Vec<f64> {
        self.link().map_or_else(Vec::new, |link| link.receive(from))
    }

    /// Which of `count` items are those of `rank`.
    pub(super) fn share(&self, rank: usize, count: usize) -> Range<usize> {
        (rank * count).div_ceil(self.count())..((rank + 1) * count).div_ceil(self.count())
    }

    /// The lowest rank whose `value` is not that of rank 0.
    pub fn dissenter(&self, value: u64) -> Option<usize> {
        let all = self.gather_values(&[value]);
        all.iter().position(|other| *other != all[0])
    }

    /// Fails unless all ranks were given the same `value`, or they might wait for each other for ever.
    pub(super) fn check_same(&self, value: &impl fmt::Debug, what: &str) -> Result<(), Error> {
        let hash = enlsip_io::checkpoint::fingerprint(format!("{value:?}").as_bytes());
        self.dissenter(hash).map_or(Ok(()), |rank| {
            let cause = format!("ranks 0 and {rank} were given different {what}");
            Err(Error::new(ErrorKind::Input, cause))
        })
    }

    /// Fails on every rank if it failed on any, with the error of the lowest.
    pub fn agree<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        let failed = self.gather(&[outcome.is_err().into()]).concat();
        let Some(rank) = failed.iter().position(|&failed| failed != 0) else {
            return outcome;
        };
        let own = (outcome.err()).unwrap_or_else(|| Error::new(ErrorKind::System, ""));
        Err(self.error_of(rank, *own.0))
    }

    /// The error that `rank` has, on every rank.
    fn error_of(&self, rank: usize, own: Details) -> Error {
        let share =
            |text: &str| String::from_utf8_lossy(&self.gather(text.as_bytes())[rank]).into_owned();
        let location = own.location.as_ref();
        // Lines count from 1, so that 0 can stand for no position.
        let (line, column) = location.and_then(|it| it.position).unwrap_or((0, 0));
        let numbers = [own.kind as usize, location.is_some().into(), line, column];
        let [kind, is_located, line, column] = self.gather_values(&[numbers])[rank][0];
        let file = share(location.map_or("", |it| &it.file));
        Error(Box::new(Details {
            kind: ErrorKind::ALL[kind],
            location: (is_located != 0).then(|| Location {
                file,
                position: (line != 0).then_some((line, column)),
            }),
            cause: share(&own.cause),
            text: match share(&own.text) {
                text if rank == 0 => text,
                text => format!("on rank {rank}: {text}"),
            },
            source: own.source.filter(|_| rank == self.rank()),
        }))
    }

    /// Does `work` on rank 0, and tells all ranks if it fails.
    pub fn on_first<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<Option<T>, Error> {
        self.agree((self.rank() == 0).then(work).transpose())
    }
}

impl Peers for Ranks {
    fn rank(&self) -> usize {
        self.rank()
    }

    fn count(&self) -> usize {
        self.count()
    }

    fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.gather(bytes)
    }

    fn exchange(&self, words: Vec<Vec<u64>>) -> Vec<Vec<u64>> {
        match &self.network {
            Some(network) => network.exchange(words),
            None => words,
        }
    }
}

impl fmt::Debug for Ranks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rank {} of {}", self.rank(), self.count())
    }
}
