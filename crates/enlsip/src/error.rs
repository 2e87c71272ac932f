//! Why there is no solution to report.

/// Bad input or a failed system. A numerical ending is a [`Status`](crate::Status), never this.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem is not well formed. The message names the part and the cause.
    #[error("{0}")]
    Invalid(String),
    /// The solver cannot take this problem, or this saved state.
    #[error("{0}")]
    Refused(String),
    /// The disk or MPI failed.
    #[error("{0}")]
    System(String),
}

impl From<enlsip_sparse::Error> for Error {
    fn from(error: enlsip_sparse::Error) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<enlsip_model::Error> for Error {
    fn from(error: enlsip_model::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<enlsip_io::Error> for Error {
    fn from(error: enlsip_io::Error) -> Self {
        match error.kind() {
            enlsip_io::ErrorKind::Input => Self::Invalid(error.to_string()),
            _ => Self::System(error.to_string()),
        }
    }
}
