//! The signals that ask a solve to stop.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXCPU};
use signal_hook::flag;

use crate::error::Error;
use crate::system;

/// Notes the last signal, and wakes the thread that waits for one.
pub struct Signals {
    last: Arc<AtomicUsize>,
    alarm: UnixStream,
    bell: UnixStream,
}

impl Signals {
    /// Catches SIGUSR1, a scheduler's warning, which may come while MPI starts. The other signals
    /// must still end a start that hangs.
    pub fn catch_warning() -> Result<Self, Error> {
        let (alarm, bell) = UnixStream::pair().map_err(failure)?;
        let last = Arc::default();
        let signals = Self { last, alarm, bell };
        signals.catch(SIGUSR1).map_err(failure)?;
        Ok(signals)
    }

    pub fn catch_all(&self) -> Result<(), Error> {
        // A second SIGINT finds this flag raised, and ends the process at once.
        let is_impatient = Arc::new(AtomicBool::new(false));
        flag::register_conditional_default(SIGINT, Arc::clone(&is_impatient))
            .and_then(|_| flag::register(SIGINT, is_impatient))
            .map_err(failure)?;
        let hang_up = Some(SIGHUP).filter(|&signal| !system::ignores(signal));
        let mut all = [SIGTERM, SIGINT, SIGXCPU].into_iter().chain(hang_up);
        all.try_for_each(|it| self.catch(it)).map_err(failure)
    }

    fn catch(&self, signal: i32) -> io::Result<()> {
        flag::register_usize(signal, Arc::clone(&self.last), signal as usize)?;
        signal_hook::low_level::pipe::register(signal, self.bell.try_clone()?).map(drop)
    }

    /// The last signal that came.
    pub fn last(&self) -> Option<i32> {
        Some(self.last.load(Ordering::Relaxed) as i32).filter(|&signal| signal != 0)
    }

    /// Sleeps until a signal comes, or for `longest`.
    pub fn wait(&self, longest: Option<Duration>) {
        // Whatever ends the wait, the caller looks at what has happened.
        let _ = (self.alarm.set_read_timeout(longest)).and_then(|()| (&self.alarm).read(&mut [0]));
    }
}

pub fn failure(cause: io::Error) -> Error {
    Error::system(format_args!("cannot watch for signals: {cause}"))
}
