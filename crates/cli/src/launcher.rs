//! What an MPI launcher tells its processes through the environment.

use std::env;

/// The variables in which Open MPI, PMIx and PMI give the rank.
const RANK: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"];

/// This process's rank, if a launcher started it.
pub fn rank() -> Option<usize> {
    RANK.iter()
        .find_map(|name| env::var(name).ok()?.parse().ok())
}

/// Whether this process is the one that prints and writes.
pub fn is_first() -> bool {
    rank().is_none_or(|rank| rank == 0)
}
