//! What an MPI launcher or a scheduler tells its processes through the environment.

use std::env;

use clap::{Arg, ArgAction};
use enlsip::fit::Ranks;

use crate::error::Error;
use crate::system;

/// The variables in which Open MPI, PMIx and PMI give the rank.
const RANK: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Launcher {
    Mpirun,
    Pmi,
    Srun,
}

/// Each launcher with the variable in which it counts its tasks. The first that is set decides:
/// `mpirun` and `mpiexec` may start their own daemons with `srun`, whose count their ranks inherit.
const TASKS: [(Launcher, &str); 3] = [
    (Launcher::Mpirun, "OMPI_COMM_WORLD_SIZE"),
    (Launcher::Pmi, "PMI_SIZE"),
    (Launcher::Srun, "SLURM_STEP_NUM_TASKS"),
];

/// `--no-mpi`, which every command takes.
pub fn flag() -> Arg {
    let flag = Arg::new("no-mpi").long("no-mpi").action(ArgAction::SetTrue);
    (flag.global(true).display_order(usize::MAX))
        .help("Work alone, even as one of several tasks of mpirun or srun")
}

/// Whether `--no-mpi` is given. That must be known even of a command line that cannot be parsed.
fn is_ignored() -> bool {
    let mut flags = env::args_os().take_while(|word| word != "--");
    flags.any(|word| word == "--no-mpi")
}

fn number(name: &str) -> Option<usize> {
    env::var(name).ok()?.parse().ok()
}

/// The launcher, its variable, and the number of tasks that it has started.
fn tasks() -> Option<(Launcher, &'static str, usize)> {
    let count = |(launcher, name)| Some((launcher, name, number(name)?));
    TASKS.into_iter().find_map(count).filter(|_| !is_ignored())
}

fn is(launcher: Launcher) -> bool {
    tasks().is_some_and(|(found, ..)| found == launcher)
}

/// This process's rank, if a launcher started it as part of an MPI job.
pub fn rank() -> Option<usize> {
    RANK.into_iter().find_map(number).filter(|_| !is_ignored())
}

/// Whether this process is the one that prints and writes.
pub fn is_first() -> bool {
    rank().is_none_or(|rank| rank == 0)
}

/// The processors that Slurm has given each task, and whether this process has a task to itself.
/// Under `mpirun` or `mpiexec`, several ranks may share one.
pub fn processors() -> Option<(usize, bool)> {
    let count = number("SLURM_CPUS_PER_TASK").filter(|&count| count > 0)?;
    Some((count, rank().is_none() || is(Launcher::Srun)))
}

/// Joins the other tasks, or fails if the launcher has started some that MPI does not know of.
pub fn connect() -> Result<Ranks, Error> {
    // Without a launcher, starting MPI takes longer than most solves.
    let ranks = match rank() {
        Some(_) => system::starting_mpi(Ranks::world)?,
        None => Ranks::alone(),
    };
    // `mpirun` ends a job as soon as one rank has left it. Other launchers may wait for the rest.
    if ranks.count() > 1 && !is(Launcher::Mpirun) {
        system::abort_job_at_sudden_end();
    }
    let Some((launcher, name, count)) = tasks().filter(|it| it.2 != ranks.count()) else {
        return Ok(ranks);
    };
    let advice = match launcher {
        Launcher::Srun => "`srun --mpi=pmix`",
        _ => "the mpirun of the MPI library that enlsip was built with",
    };
    Err(Error::input(format_args!(
        "the launcher has started {count} tasks ({name}), but MPI joins {} of them, so they would \
         solve separate copies of the problem. Launch with {advice}, or give --no-mpi if each task \
         is to work alone",
        ranks.count()
    )))
}
