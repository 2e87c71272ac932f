//! Why the sparse solver refuses a problem. A numerical ending is a status, never an error.

use enlsip_core::SnapshotError;
use enlsip_core::classic::Refusal;

/// The problem cannot be solved as it is posed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options disable a remedy that does not exist.
    #[error("there is no remedy named `{name}`")]
    UnknownRemedy {
        /// The name that was given.
        name: String,
    },
    /// A pattern names a parameter that does not exist.
    #[error("a row refers to parameter {index}, but there are only {parameters}")]
    UnknownParameter {
        /// The parameter named.
        index: usize,
        /// The number of parameters.
        parameters: usize,
    },
    /// The pattern of the constraints is not as [`Constraints`](crate::Constraints) requires.
    #[error("the parameters of each constraint must be ascending, without repeats")]
    UnsortedConstraint,
    /// Two sizes that must agree do not.
    #[error("there are {found} {what}, where {expected} are needed")]
    Size {
        /// What was counted.
        what: &'static str,
        /// The number given.
        found: usize,
        /// The number that the problem has.
        expected: usize,
    },
    /// The factor fills in beyond the limit on memory.
    #[error(
        "the factors need at least {:.1} GB, past the memory limit of {:.1} GB: \
         the residuals or constraints couple too many parameters with each other",
        *needed as f64 / 1e9,
        *limit as f64 / 1e9
    )]
    FactorTooLarge {
        /// Bytes counted when the analysis gave up.
        needed: u64,
        /// Bytes allowed.
        limit: u64,
    },
    /// The classic method does not start on this problem, or with these options.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The classic method needs a step that only the dense algebra can take.
    #[error(
        "the classic method needs a truncated or rank-deficient step, which takes dense algebra \
         and is limited to {limit} parameters, but there are {parameters}; use the modern method"
    )]
    DenseStep {
        /// The number of parameters.
        parameters: usize,
        /// The most for which such a step is taken.
        limit: usize,
    },
    /// The state to resume from is not one of this problem and method.
    #[error(transparent)]
    Snapshot(#[from] SnapshotError),
}

impl Error {
    pub(crate) fn unless_equal(
        what: &'static str,
        found: usize,
        expected: usize,
    ) -> Result<(), Self> {
        if found == expected {
            Ok(())
        } else {
            Err(Self::Size {
                what,
                found,
                expected,
            })
        }
    }
}
