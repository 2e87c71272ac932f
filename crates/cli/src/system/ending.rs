//! Ending the process at once, and with the right status when an MPI library does so.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use enlsip::fit::Ranks;

use crate::error::Exit;

/// The time that a launcher gets to pass on what has been printed. An abort makes Slurm drop the rest.
const FORWARDING: Duration = Duration::from_millis(300);

static ABORTS_JOB: AtomicBool = AtomicBool::new(false);
static IS_STARTING_MPI: AtomicBool = AtomicBool::new(false);

/// Makes [`end_now`] end all ranks, which would else wait for this one for ever.
pub fn abort_job_at_sudden_end() {
    ABORTS_JOB.store(true, Ordering::Relaxed);
}

/// Ends the run without the libraries' exit handlers, which other threads may be using.
pub fn end_now(exit: Exit) -> ! {
    if ABORTS_JOB.swap(false, Ordering::Relaxed) {
        thread::sleep(FORWARDING);
        Ranks::abort(exit as i32);
    }
    leave_now(exit)
}

/// The same for this process alone.
pub fn leave_now(exit: Exit) -> ! {
    // SAFETY: `_exit` may be called in any state.
    unsafe { libc::_exit(exit as i32) }
}

/// Writes to standard error without allocating or locking.
pub(super) fn say(message: &[u8]) {
    // SAFETY: the pointer and the length are those of a slice.
    unsafe { libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len()) };
}

/// Runs `start`, which starts MPI. If that fails, the library ends the process by itself, with
/// the status 1 that here means "not converged". This makes it the status of a failed system.
pub fn starting_mpi<T>(start: impl FnOnce() -> T) -> T {
    extern "C" fn at_exit() {
        if has_mpi_failed() {
            leave_now(Exit::System);
        }
    }
    // SAFETY: the handler makes only calls that are allowed in any state.
    unsafe { libc::atexit(at_exit) };
    IS_STARTING_MPI.store(true, Ordering::Relaxed);
    let started = start();
    IS_STARTING_MPI.store(false, Ordering::Relaxed);
    started
}

/// Whether the process is ending while MPI starts. If so, it says that, once.
fn has_mpi_failed() -> bool {
    let has_failed = IS_STARTING_MPI.swap(false, Ordering::Relaxed);
    if has_failed {
        say(
            b"error: MPI cannot start. It starts only once in each task of a launcher: give \
              --no-mpi to the commands that are to work alone\n",
        );
    }
    has_failed
}

/// Stands in for the C library's function in this process. Open MPI calls it where it cannot
/// start, which passes the exit handlers by, and MPI has no error handler until it has started.
#[cfg(target_os = "linux")]
// SAFETY: it has the signature of the function that it replaces, and makes the same system call.
#[unsafe(no_mangle)]
extern "C" fn _exit(status: libc::c_int) -> ! {
    let status = match status != 0 && has_mpi_failed() {
        true => Exit::System as libc::c_int,
        false => status,
    };
    loop {
        // SAFETY: the call takes a number.
        unsafe { libc::syscall(libc::SYS_exit_group, status) };
    }
}
