//! The error of all reading and writing.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use enlsip_data::DataError;

/// A file cannot be read or written. The message names the file and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    kind: ErrorKind,
    path: PathBuf,
    cause: String,
}

/// Whose fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or a path that the user gave is wrong: exit status 2.
    Input,
    /// The system failed, as with a full disk: exit status 3.
    System,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn input(path: &Path, cause: impl Display) -> Self {
        Self {
            kind: ErrorKind::Input,
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }

    pub(crate) fn system(path: &Path, cause: impl Display) -> Self {
        Self {
            kind: ErrorKind::System,
            ..Self::input(path, cause)
        }
    }

    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The cause, without the file.
    pub fn message(&self) -> &str {
        &self.cause
    }
}

impl From<Error> for DataError {
    fn from(error: Error) -> Self {
        Self::new(error.to_string()).of_system_if(error.kind == ErrorKind::System)
    }
}
