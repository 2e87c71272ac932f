//! Signals and the time limit, which must be answered while the main thread is deep in a pass.
//!
//! A thread sleeps until one of them comes. On rank 0 it saves the last state at once. It then
//! gives the solver a moment to end by itself, with multipliers and a certificate; failing that, it
//! reports the best point and ends the process. It never calls MPI.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use enlsip::Status;
use enlsip::fit::Journal;
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};

use super::ending::Ending;
use super::reporter::Reporter;
use crate::error::{Error, Exit};
use crate::job::Job;
use crate::{system, terminal};

/// How long the solver has to end by itself. `mpirun` kills its ranks a second after SIGTERM, and
/// the result must be on disk by then.
const GRACE: Duration = Duration::from_millis(250);

/// Why a run is to end early.
#[derive(Clone, Copy, Debug)]
pub enum Stop {
    Interrupted,
    OutOfTime,
}

/// All that rank 0 needs to end the run at any moment. Whoever ends it holds the lock.
#[derive(Default)]
pub struct Progress {
    pub journal: Journal,
    pub reporter: Reporter,
    /// What is known of the ending beforehand, once the model is loaded.
    pub outline: Option<Ending>,
    has_ended: bool,
}

impl Progress {
    /// Writes the result and the summary.
    pub fn end(&mut self, mut ending: Ending) -> Result<(), Error> {
        self.has_ended = true;
        self.reporter.report(&mut ending)
    }

    fn end_early(&mut self, status: Status) -> Result<(), Error> {
        let Some(mut ending) = self.outline.take() else {
            return self.reporter.report_nothing(status);
        };
        let saved = self.journal.close().map_err(Error::from);
        ending.cut_short(status, &self.journal);
        saved.and(self.end(ending))
    }
}

struct Shared {
    progress: Mutex<Progress>,
    is_signalled: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

/// The main thread's hold on the watching thread. Dropping it leaves the ending to the main thread.
pub struct Watcher(Arc<Shared>);

impl Watcher {
    /// Catches the signals, and starts the thread.
    pub fn start(job: &Job, limit: Option<Duration>, reporter: Reporter) -> Result<Self, Error> {
        let shared = Arc::new(Shared {
            progress: Mutex::new(Progress {
                reporter,
                ..Progress::default()
            }),
            is_signalled: Arc::default(),
            // One clock decides.
            deadline: limit
                .filter(|_| job.is_first())
                .and_then(|it| job.began.checked_add(it)),
        });
        let (watched, is_first, first) = (Arc::clone(&shared), job.is_first(), job.first_process);
        let watch = move |alarm| {
            let stop = watched.wait(alarm);
            if is_first {
                watched.answer(stop);
            } else if let Some(first) = first {
                // Rank 0 would else hear of it only at the next iterate. This rank stays: `mpirun`
                // kills the others as soon as one has left.
                // SAFETY: `kill` takes no pointer.
                unsafe { libc::kill(first as libc::pid_t, SIGUSR1) };
            }
        };
        catch_signals(&shared.is_signalled)
            .and_then(|alarm| thread::Builder::new().spawn(move || watch(alarm)))
            .map_err(|cause| Error::system(format_args!("cannot watch for signals: {cause}")))?;
        Ok(Self(shared))
    }

    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        self.0.progress()
    }

    /// This rank's reason to stop, if it has one.
    pub fn stop(&self) -> Option<Stop> {
        self.0.stop()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.progress().has_ended = true;
    }
}

/// Makes each signal raise `flag` and send a byte to the returned socket.
fn catch_signals(flag: &Arc<AtomicBool>) -> io::Result<UnixStream> {
    let (alarm, bell) = UnixStream::pair()?;
    // A second SIGINT finds this flag raised, and ends the process at once.
    let is_impatient = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register_conditional_default(SIGINT, Arc::clone(&is_impatient))?;
    signal_hook::flag::register(SIGINT, is_impatient)?;
    for signal in [SIGTERM, SIGINT, SIGUSR1] {
        signal_hook::flag::register(signal, Arc::clone(flag))?;
        signal_hook::low_level::pipe::register(signal, bell.try_clone()?)?;
    }
    Ok(alarm)
}

impl Shared {
    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self) -> Option<Stop> {
        if self.is_signalled.load(Ordering::Relaxed) {
            return Some(Stop::Interrupted);
        }
        (self.deadline.filter(|&deadline| Instant::now() >= deadline)).map(|_| Stop::OutOfTime)
    }

    fn wait(&self, mut alarm: UnixStream) -> Stop {
        loop {
            if let Some(stop) = self.stop() {
                return stop;
            }
            let left = (self.deadline).map(|it| it.saturating_duration_since(Instant::now()));
            // Whatever ends the wait, the flag and the clock tell what has happened.
            let _ = (alarm.set_read_timeout(left)).and_then(|()| alarm.read(&mut [0]));
        }
    }

    fn answer(&self, stop: Stop) {
        let patience = Instant::now() + GRACE;
        let saved = self.progress().journal.save().map_err(Error::from);
        if saved.is_ok() {
            thread::sleep(patience.saturating_duration_since(Instant::now()));
        }
        let mut progress = self.progress();
        if !progress.has_ended {
            let ended = progress.end_early(match stop {
                Stop::Interrupted => Status::Interrupted,
                Stop::OutOfTime => Status::TimeLimit,
            });
            system::end_now(
                saved
                    .and(ended)
                    .map_or_else(|it| terminal::report(&it), |()| Exit::Stopped),
            );
        }
    }
}
