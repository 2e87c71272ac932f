//! How a command ends.

use std::fmt::Display;

use enlsip::Status;
use enlsip::fit::{self, ErrorKind};

/// The exit status of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Done; for a solve, converged.
    Success = 0,
    /// Stopped without converging.
    Stopped = 1,
    /// Bad input or usage.
    BadInput = 2,
    /// A failure of the disk, the memory or MPI.
    System = 3,
}

impl Exit {
    /// That of a solve which has ended with `status`.
    pub fn of(status: Status) -> Self {
        match status {
            Status::Converged => Self::Success,
            Status::Failed => Self::System,
            _ => Self::Stopped,
        }
    }
}

/// Why a command cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    exit: Exit,
    message: String,
}

impl Error {
    /// A failure of the system.
    pub fn system(message: impl Display) -> Self {
        Self {
            exit: Exit::System,
            message: message.to_string(),
        }
    }

    /// A fault in what the user gave. The message names the file, the place and the cause.
    pub fn input(message: impl Display) -> Self {
        Self {
            exit: Exit::BadInput,
            message: message.to_string(),
        }
    }

    /// The status to exit with.
    pub fn exit(&self) -> Exit {
        self.exit
    }
}

impl From<enlsip::Error> for Error {
    fn from(error: enlsip::Error) -> Self {
        match error {
            enlsip::Error::System(_) => Self::system(error),
            _ => Self::input(error),
        }
    }
}

impl From<fit::Error> for Error {
    fn from(error: fit::Error) -> Self {
        enlsip::Error::from(error).into()
    }
}

impl From<Error> for fit::Error {
    fn from(error: Error) -> Self {
        match error.exit {
            Exit::System => Self::new(ErrorKind::System, error),
            _ => Self::new(ErrorKind::Input, error),
        }
    }
}

impl From<enlsip_io::Error> for Error {
    fn from(error: enlsip_io::Error) -> Self {
        enlsip::Error::from(error).into()
    }
}
