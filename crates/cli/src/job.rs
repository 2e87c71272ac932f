//! The ranks and threads of a command that reads a model.

use std::num::NonZero;
use std::time::Instant;
use std::{env, process, thread};

use clap::Args;
use enlsip::fit::Ranks;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Exit};
use crate::system::memory::{self, Pool};
use crate::{format, launcher, system, terminal};

/// More threads than this are a slip of the keyboard.
const MOST_THREADS: i64 = 4096;
/// Workers get the stack that Linux gives the main thread, since any of them may take any task.
const STACK_BYTES: usize = 8 << 20;

#[derive(Debug, Args)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// Threads on each rank [default: the cores that the rank has to itself, or that Slurm gives it]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MOST_THREADS))]
    threads: Option<u16>,

    /// Refuse a problem that needs more on a rank, as in 500M or 16G [default: the rank's share of
    /// what the machine, the control group and ulimit allow]
    #[arg(long, value_name = "SIZE", value_parser = format::parse_bytes)]
    memory_limit: Option<u64>,
}

/// This process, as a member of its job.
pub struct Job {
    pub ranks: Ranks,
    /// When the command began.
    pub began: Instant,
    /// The threads of this rank, the main one included.
    pub threads: usize,
    /// The bytes that a rank may use: the same on all, so that all refuse the same problems.
    pub memory_limit: u64,
    /// The other ranks whose processes this one can see and signal, with the ids of those.
    pub in_sight: Vec<(usize, u32)>,
}

/// Where a rank runs.
#[derive(Serialize, Deserialize)]
struct Place {
    machine: Option<String>,
    cores: Option<String>,
    namespace: Option<String>,
    process: u32,
    pools: Vec<Pool>,
    command: Option<String>,
}

impl Job {
    /// Runs `command` on every rank, and gives all of them its exit status.
    ///
    /// It must [`agree`](Self::agree) on each failure that it meets before its last exchange.
    pub fn run(
        resources: &Resources,
        command: impl FnOnce(&Self) -> Result<Exit, Error>,
    ) -> Result<Exit, Error> {
        let (began, ranks) = (Instant::now(), launcher::connect()?);
        if let Err(error) = agree(&ranks, Ok(())) {
            return Ok(report(&ranks, &error));
        }
        let places = exchange(&ranks, &Place::here());
        let job = Self::new(resources, began, ranks, &places);
        let outcome = check_same_command(&places)
            .and_then(|()| job.agree(job.start_threads()))
            .and_then(|()| job.agree(command(&job)));
        Ok(outcome.unwrap_or_else(|error| report(&job.ranks, &error)))
    }

    /// Ends a job in which this rank's command line is wrong. The others wait for it in [`run`](Self::run).
    pub fn refuse(usage: Error) -> Result<Exit, Error> {
        let ranks = launcher::connect()?;
        let error = agree::<()>(&ranks, Err(usage.clone())).err();
        Ok(report(&ranks, &error.unwrap_or(usage)))
    }

    fn new(resources: &Resources, began: Instant, ranks: Ranks, places: &[Place]) -> Self {
        let here = &places[ranks.rank()];
        let neighbours = || places.iter().filter(|it| it.machine == here.machine);
        let rivals = neighbours().filter(|it| it.cores == here.cores).count();
        let pools = Vec::from_iter(neighbours().map(|it| &it.pools[..]));
        let memory =
            (resources.memory_limit).unwrap_or_else(|| memory::available(&here.pools, &pools));
        let others = places
            .iter()
            .enumerate()
            .filter(|&(rank, _)| rank != ranks.rank());
        Self {
            began,
            threads: (resources.threads).map_or_else(|| default_threads(rivals), usize::from),
            memory_limit: exchange(&ranks, &memory).into_iter().fold(memory, u64::min),
            in_sight: (others.filter(|(_, other)| here.can_signal(other)))
                .map(|(rank, other)| (rank, other.process))
                .collect(),
            ranks,
        }
    }

    /// The main thread is one of the pool's: it alone may call MPI, and it should not idle.
    fn start_threads(&self) -> Result<(), Error> {
        rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .stack_size(STACK_BYTES)
            .use_current_thread()
            .build_global()
            .map_err(|cause| {
                let threads = self.threads;
                Error::system(format_args!("cannot start {threads} threads: {cause}"))
            })
    }

    /// Whether this is the rank that prints and writes.
    pub fn is_first(&self) -> bool {
        self.ranks.rank() == 0
    }

    /// Every rank's `value`, by rank.
    pub fn exchange<T: Serialize + DeserializeOwned>(&self, value: &T) -> Vec<T> {
        exchange(&self.ranks, value)
    }

    /// Fails on every rank if it failed on any, with the error of the lowest.
    pub fn agree<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        agree(&self.ranks, outcome)
    }

    /// Does `work` on rank 0, and tells all ranks if it fails.
    pub fn on_first<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<Option<T>, Error> {
        self.agree(self.is_first().then(work).transpose())
    }
}

/// The threads of a rank that shares its cores with `rivals` ranks, itself included.
fn default_threads(rivals: usize) -> usize {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let share = (cores / rivals).max(1);
    match launcher::processors() {
        Some((given, true)) => given.min(cores),
        Some((given, false)) => given.min(share),
        None => share,
    }
}

/// Different commands would make different exchanges, and wait for each other for ever.
fn check_same_command(places: &[Place]) -> Result<(), Error> {
    let dissenter = places.iter().position(|it| it.command != places[0].command);
    dissenter.map_or(Ok(()), |rank| {
        Err(Error::input(format_args!(
            "ranks 0 and {rank} were given different commands"
        )))
    })
}

/// Tells of an error that all ranks have. It must come before MPI ends: the launcher kills rank 0
/// once another rank has failed.
fn report(ranks: &Ranks, error: &Error) -> Exit {
    match ranks.rank() {
        0 => terminal::report(error),
        _ => error.exit(),
    }
}

fn agree<T>(ranks: &Ranks, outcome: Result<T, Error>) -> Result<T, Error> {
    Ok(ranks.agree(outcome.map_err(Into::into))?)
}

fn exchange<T: Serialize + DeserializeOwned>(ranks: &Ranks, value: &T) -> Vec<T> {
    let bytes = serde_json::to_vec(value).expect("plain data can be serialised");
    let read = |bytes: &Vec<u8>| {
        serde_json::from_slice(bytes).expect("all ranks run one command of one release")
    };
    ranks.gather(&bytes).iter().map(read).collect()
}

impl Place {
    fn here() -> Self {
        Self {
            machine: system::machine(),
            cores: system::cores(),
            namespace: system::process_namespace(),
            process: process::id(),
            pools: memory::pools(),
            command: env::args_os().nth(1).map(|it| it.display().to_string()),
        }
    }

    fn can_signal(&self, other: &Self) -> bool {
        self.machine.is_some()
            && self.namespace.is_some()
            && (&self.machine, &self.namespace) == (&other.machine, &other.namespace)
            && !system::has_ended(other.process)
    }
}
