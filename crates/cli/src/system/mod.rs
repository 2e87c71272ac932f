//! What the command asks of the operating system. Where Linux's files are absent, nothing is known.

mod allocator;
mod ending;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc;
pub mod memory;

use std::{fs, io, panic};

pub use self::ending::{abort_job_at_sudden_end, end_now, leave_now, starting_mpi};
use crate::error::Exit;
use crate::terminal;

/// Sets the process up, before any thread is started.
pub fn prepare() {
    allocator::tune();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    glibc::tune();
    // SAFETY: ignoring a signal runs no handler. A write past `ulimit -f` now fails like one to a
    // full disk, where it would have killed the process.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    panic::set_hook(Box::new(|panic| {
        if enlsip_io::table::is_panic_caught() {
            return;
        }
        terminal::note(format_args!(
            "error: a defect in enlsip {}, please report it: {panic}",
            env!("CARGO_PKG_VERSION")
        ));
        end_now(Exit::System)
    }));
}

/// The value of `name` in a file of `name: value` lines under `/proc`.
fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let value = (text.lines()).find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    Some(value.trim().to_owned())
}

/// The same for processes under one running kernel, and for no others.
pub fn machine() -> Option<String> {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
}

/// The same for the processes of a machine that know each other by the same process ids.
pub fn process_namespace() -> Option<String> {
    let link = fs::read_link("/proc/self/ns/pid").ok()?;
    Some(link.display().to_string())
}

/// The cores that this process may run on.
pub fn cores() -> Option<String> {
    field("/proc/self/status", "Cpus_allowed")
}

/// Whether the process with this id has ended.
pub fn has_ended(process: u32) -> bool {
    match fs::read_to_string(format!("/proc/{process}/status")) {
        Ok(status) => status.contains("\nState:\tZ"),
        Err(cause) => cause.kind() == io::ErrorKind::NotFound,
    }
}

/// Whether this process was started with `signal` ignored, as `nohup` does.
pub fn ignores(signal: i32) -> bool {
    let mask =
        field("/proc/self/status", "SigIgn").and_then(|it| u64::from_str_radix(&it, 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal - 1)) != 0)
}
