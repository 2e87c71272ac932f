//! Signals, the time limit and the loss of a rank, which must be answered while the main thread is
//! deep in a pass.
//!
//! A thread sleeps until one of them comes. On rank 0 it saves the last state at once. It then
//! gives the solver a moment to end by itself, with multipliers and a certificate; failing that, it
//! reports the best point and ends the job. On the other ranks it sees to it that none outlives rank 0.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use enlsip::Status;
use enlsip::fit::Journal;
use signal_hook::consts::{SIGTERM, SIGUSR1};

use super::ending::Ending;
use super::reporter::Reporter;
use super::signals::{self, Signals};
use crate::error::{Error, Exit};
use crate::job::Job;
use crate::{system, terminal};

/// How long the solver has to end by itself. `mpirun` kills its ranks a second after SIGTERM, and
/// the result must be on disk by then.
const GRACE: Duration = Duration::from_millis(250);
/// How long a rank that is to stop waits for the others, which may be gone.
const LINGER: Duration = Duration::from_secs(3);
/// How often a rank looks whether those on its machine are still there.
const ROLL_CALL: Duration = Duration::from_millis(250);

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
    /// The status to exit with, once the run has ended.
    exit: Option<Exit>,
}

impl Progress {
    /// Writes the result and the summary. The error is the ending's own failure, or else that of writing.
    pub fn end(&mut self, mut ending: Ending) -> Result<Exit, Error> {
        let reported = self.reporter.report(&mut ending);
        let outcome = ending.failure.map_or(reported, Err);
        let outcome = outcome.map(|()| Exit::of(ending.status));
        self.exit = Some(outcome.clone().unwrap_or_else(|error| error.exit()));
        outcome
    }

    fn end_early(
        &mut self,
        status: Status,
        signal: Option<i32>,
        failure: Option<Error>,
    ) -> Result<Exit, Error> {
        let Some(mut ending) = self.outline.take() else {
            self.reporter
                .report_nothing(status, signal, failure.as_ref())?;
            return failure.map_or(Ok(Exit::Stopped), Err);
        };
        let saved = self.journal.close().map_err(Error::from);
        ending.cut_short(status, &self.journal);
        ending.signal = signal;
        ending.note(failure.or(saved.err()));
        self.end(ending)
    }
}

struct Shared {
    progress: Mutex<Progress>,
    signals: Signals,
    deadline: Option<Instant>,
}

/// The main thread's hold on the watching thread. Dropping it leaves the ending to the main thread.
pub struct Watcher(Arc<Shared>);

impl Watcher {
    /// Catches the remaining signals, and starts the thread.
    pub fn start(
        job: &Job,
        signals: Signals,
        limit: Option<Duration>,
        reporter: Reporter,
    ) -> Result<Self, Error> {
        signals.catch_all()?;
        let shared = Arc::new(Shared {
            progress: Mutex::new(Progress {
                reporter,
                ..Progress::default()
            }),
            signals,
            // One clock decides.
            deadline: limit
                .filter(|_| job.is_first())
                .and_then(|it| job.began.checked_add(it)),
        });
        let (watched, is_first, in_sight) =
            (Arc::clone(&shared), job.is_first(), job.in_sight.clone());
        let watch = move || match in_sight.first() {
            _ if is_first => watched.lead(&in_sight),
            Some(&(0, first)) => watched.follow(first),
            _ => watched.follow_from_afar(),
        };
        thread::Builder::new()
            .spawn(watch)
            .map_err(signals::failure)?;
        Ok(Self(shared))
    }

    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        self.0.progress()
    }

    /// This rank's reason to stop, if it has one.
    pub fn stop(&self) -> Option<Stop> {
        self.0.stop()
    }

    /// The last signal that this rank got.
    pub fn signal(&self) -> Option<i32> {
        self.0.signals.last()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.progress().exit.get_or_insert(Exit::Stopped);
    }
}

impl Shared {
    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self) -> Option<Stop> {
        if self.signals.last().is_some() {
            return Some(Stop::Interrupted);
        }
        (self.deadline.filter(|&deadline| Instant::now() >= deadline)).map(|_| Stop::OutOfTime)
    }

    /// The watch of rank 0, which has these other ranks `in_sight`.
    fn lead(&self, in_sight: &[(usize, u32)]) -> ! {
        let lost = || in_sight.iter().find(|it| system::has_ended(it.1));
        while self.stop().is_none() && lost().is_none() {
            let left = (self.deadline).map(|it| it.saturating_duration_since(Instant::now()));
            let roll_call = (!in_sight.is_empty()).then_some(ROLL_CALL);
            self.signals.wait(left.into_iter().chain(roll_call).min());
        }
        let patience = Instant::now() + GRACE;
        let saved = self.progress().journal.save().map_err(Error::from);
        if saved.is_ok() {
            thread::sleep(patience.saturating_duration_since(Instant::now()));
        }
        let mut progress = self.progress();
        if let Some(exit) = progress.exit {
            drop(progress);
            thread::sleep(LINGER);
            system::end_now(exit);
        }
        let loss = lost().map(|(rank, _)| {
            Error::system(format_args!(
                "rank {rank} has ended suddenly; was it killed for lack of memory?"
            ))
        });
        let status = match self.stop() {
            Some(Stop::OutOfTime) => Status::TimeLimit,
            _ => Status::Interrupted,
        };
        let ended = progress.end_early(status, self.signals.last(), loss.or(saved.err()));
        system::end_now(ended.unwrap_or_else(|error| terminal::report(&error)))
    }

    /// The watch of a rank on the machine of rank 0, whose process is `first`. It stays as long as
    /// that does: `mpirun` kills the others as soon as one has left.
    fn follow(&self, first: u32) -> ! {
        let mut has_told = false;
        while !system::has_ended(first) {
            if let Some(signal) = self.signals.last().filter(|_| !has_told) {
                // Rank 0 would else hear of it only at the next iterate. A second SIGINT would kill it.
                let signal = if signal == SIGUSR1 { signal } else { SIGTERM };
                // SAFETY: `kill` takes no pointer.
                unsafe { libc::kill(first as libc::pid_t, signal) };
                has_told = true;
            }
            self.signals.wait(Some(ROLL_CALL));
        }
        // After an orderly end, the main thread is about to exit with the job's status.
        if self.progress().exit.is_some() {
            thread::sleep(LINGER);
        }
        self.leave()
    }

    /// The watch of a rank on another machine. SIGTERM is how a launcher says that rank 0 has left.
    fn follow_from_afar(&self) -> ! {
        while self.signals.last() != Some(SIGTERM) {
            self.signals.wait(None);
        }
        thread::sleep(LINGER);
        self.leave()
    }

    /// Launchers give the worst status of all ranks, so this one's must not hide that of rank 0.
    fn leave(&self) -> ! {
        let has_ended = self.progress().exit.is_some();
        system::leave_now(if has_ended {
            Exit::Success
        } else {
            Exit::Stopped
        })
    }
}
