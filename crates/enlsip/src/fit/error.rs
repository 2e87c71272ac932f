//! Why a step of a fit failed.

use std::fmt;
use std::sync::Arc;

use enlsip_data::DataError;

/// The error of a user's callback.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

/// What failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The model has a fault, or does not fit its data.
    Model,
    /// The data cannot be read.
    Data,
    /// Another argument is wrong, such as a result file, a checkpoint or an output's path.
    Input,
    /// The solver cannot take this problem, or this saved state.
    Refused,
    /// A callback failed. Its own error is the [`source`](std::error::Error::source).
    Callback,
    /// The disk, the memory or MPI failed.
    System,
}

impl ErrorKind {
    /// Every kind, at the position of its discriminant.
    pub(super) const ALL: [Self; 6] = [
        Self::Model,
        Self::Data,
        Self::Input,
        Self::Refused,
        Self::Callback,
        Self::System,
    ];
}

/// Where a fault lies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The path of a file, or the name that a model's text was given.
    pub file: String,
    /// The line and the column, both from 1.
    pub position: Option<(usize, usize)>,
}

/// Bad input or a failed system. A numerical ending is a [`Status`](crate::Status), never this.
///
/// It displays as the location and the cause, and for a model as the line at fault too.
#[derive(Clone, Debug)]
pub struct Error(pub(super) Box<Details>);

#[derive(Clone, Debug)]
pub(super) struct Details {
    pub kind: ErrorKind,
    pub location: Option<Location>,
    pub cause: String,
    /// The whole message.
    pub text: String,
    pub source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    /// An error without a location.
    pub fn new(kind: ErrorKind, cause: impl fmt::Display) -> Self {
        Self(Box::new(Details {
            kind,
            location: None,
            cause: cause.to_string(),
            text: cause.to_string(),
            source: None,
        }))
    }

    /// An error that concerns `file` as a whole.
    pub(super) fn in_file(kind: ErrorKind, file: &str, cause: impl fmt::Display) -> Self {
        let mut error = Self::new(kind, &cause);
        error.0.text = format!("{file}: {cause}");
        error.0.location = Some(Location {
            file: file.to_owned(),
            position: None,
        });
        error
    }

    /// The failure of the callback that computes `what`.
    pub(super) fn of_callback(what: &str, source: Cause) -> Self {
        let cause = format!("the callback for {what} failed: {source}");
        let mut error = Self::new(ErrorKind::Callback, cause);
        error.0.source = Some(source.into());
        error
    }

    /// The same error, which says that it arose `when`.
    pub(super) fn during(mut self, when: &str) -> Self {
        self.0.text = format!("{when}: {}", self.0.text);
        self
    }

    /// What failed.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Where the fault lies, if it has a place.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// The cause, without the location.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

impl From<enlsip_model::Error> for Error {
    fn from(error: enlsip_model::Error) -> Self {
        let kind = match error.is_of_source() {
            _ if error.is_of_system() => ErrorKind::System,
            true => ErrorKind::Data,
            false => ErrorKind::Model,
        };
        Self(Box::new(Details {
            kind,
            location: error.file().map(|file| Location {
                file: file.to_owned(),
                position: error.position(),
            }),
            cause: error.message().to_owned(),
            text: error.to_string(),
            source: None,
        }))
    }
}

impl From<DataError> for Error {
    fn from(error: DataError) -> Self {
        match error.is_of_system {
            true => Self::new(ErrorKind::System, error),
            false => Self::new(ErrorKind::Data, error),
        }
    }
}

impl From<enlsip_io::Error> for Error {
    fn from(error: enlsip_io::Error) -> Self {
        let kind = match error.kind() {
            enlsip_io::ErrorKind::Input => ErrorKind::Input,
            _ => ErrorKind::System,
        };
        Self::in_file(kind, &error.path().display().to_string(), error.message())
    }
}

impl From<enlsip_sparse::Error> for Error {
    fn from(error: enlsip_sparse::Error) -> Self {
        Self::new(ErrorKind::Refused, error)
    }
}

impl From<crate::Error> for Error {
    fn from(error: crate::Error) -> Self {
        let kind = match error {
            crate::Error::Invalid(_) => ErrorKind::Input,
            crate::Error::Refused(_) => ErrorKind::Refused,
            crate::Error::System(_) => ErrorKind::System,
        };
        Self::new(kind, error)
    }
}

impl From<Error> for crate::Error {
    fn from(error: Error) -> Self {
        let Details { kind, text, .. } = *error.0;
        match kind {
            ErrorKind::Refused => Self::Refused(text),
            ErrorKind::System => Self::System(text),
            _ => Self::Invalid(text),
        }
    }
}
