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
}

impl From<enlsip_sparse::Error> for Error {
    fn from(error: enlsip_sparse::Error) -> Self {
        Self::Refused(error.to_string())
    }
}
