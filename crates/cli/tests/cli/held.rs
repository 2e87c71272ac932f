//! A real run, held at a chosen iterate so that a test can signal it there.
//!
//! The run writes its trace to a pipe of one page, and so cannot get far ahead of the test that
//! reads it. While nobody reads, its main thread is as stuck as in a long pass.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::fd::AsRawFd;
use std::process::{Child, Stdio};

use libc::c_int;

use crate::support::{Folder, Run, run};

/// Only a guard against hangs.
const PATIENCE_MILLISECONDS: c_int = 120_000;

pub struct Held {
    child: Child,
    trace: Option<BufReader<File>>,
}

/// Who gets a signal.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// The process started: `mpirun`, or the only rank.
    Leader,
    Rank(usize),
}

impl Held {
    /// Starts a run, and lets it go on until it has shown its iterate number `iteration`.
    pub fn at(iteration: usize, folder: &Folder, ranks: usize, line: &str) -> Self {
        let _ = fs::remove_file(folder.path("pipe"));
        run(&mut folder.program("mkfifo", "pipe")).exits(0);
        // Open for writing too, the pipe waits for no partner, and can be shrunk while it is empty.
        let pipe = File::options()
            .read(true)
            .write(true)
            .open(folder.path("pipe"))
            .unwrap();
        // SAFETY: the descriptor is open, and this command takes a number.
        assert!(unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETPIPE_SZ, 1) } > 0);
        let mut command = folder.command(ranks, &format!("{line} --trace pipe --quiet"));
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let child = command.spawn().unwrap();
        let mut trace = BufReader::with_capacity(256, pipe);
        for _ in 0..=iteration {
            let mut ready = libc::pollfd {
                fd: trace.get_ref().as_raw_fd(),
                events: libc::POLLIN,
                revents: 0,
            };
            // SAFETY: the pointer is to one live entry.
            let count = unsafe { libc::poll(&raw mut ready, 1, PATIENCE_MILLISECONDS) };
            assert_eq!(count, 1);
            trace.skip_until(b'\n').unwrap();
        }
        Self {
            child,
            trace: Some(trace),
        }
    }

    pub fn signal(&self, target: Target, signal: c_int) {
        let process = match target {
            Target::Leader => self.child.id(),
            Target::Rank(rank) => self.process_of(rank),
        };
        // SAFETY: `kill` takes no pointer.
        assert_eq!(unsafe { libc::kill(process as libc::pid_t, signal) }, 0);
    }

    /// Waits until the process started has taken the signals sent to it, lest two merge into one.
    pub fn await_delivery(&self) {
        let status = || fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        while !status().contains("ShdPnd:\t0000000000000000") {
            std::thread::yield_now();
        }
    }

    /// The child of our `mpirun` that has this rank.
    fn process_of(&self, rank: usize) -> u32 {
        let parent = format!("PPid:\t{}\n", self.child.id());
        let variable = format!("OMPI_COMM_WORLD_RANK={rank}\0");
        let has = |process: u32, file: &str, text: &str| {
            let bytes = fs::read(format!("/proc/{process}/{file}")).unwrap_or_default();
            String::from_utf8_lossy(&bytes).contains(text)
        };
        (fs::read_dir("/proc").unwrap().flatten())
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .find(|&it| has(it, "status", &parent) && has(it, "environ", &variable))
            .unwrap()
    }

    /// Lets the run go on.
    pub fn release(&mut self) {
        self.trace = None;
    }

    pub fn wait(self) -> Run {
        self.child.wait_with_output().unwrap().into()
    }
}
