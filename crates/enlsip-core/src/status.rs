//! How a solve ended.

use std::fmt;

/// How a solve ended. Every ending comes with the best point found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The point is feasible and stationary, by a check made at that very point.
    Converged,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The limit on time was reached.
    TimeLimit,
    /// The constraints are violated and no nearby point violates them less.
    Infeasible,
    /// A value or a derivative is not finite at the start point.
    NotComputable,
    /// No step makes progress, yet the point does not pass the check of optimality.
    Stalled,
    /// An observer, a callback or a signal stopped the run.
    Interrupted,
    /// A failure of the system, such as a full disk or a lost rank, stopped the run. Only the
    /// command reports it; a program gets [`Interrupted`](Self::Interrupted), and the error.
    Failed,
}

impl Status {
    const ALL: [Self; 8] = [
        Self::Converged,
        Self::IterationLimit,
        Self::TimeLimit,
        Self::Infeasible,
        Self::NotComputable,
        Self::Stalled,
        Self::Interrupted,
        Self::Failed,
    ];

    /// The name that JSON summaries and result files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Infeasible => "infeasible",
            Self::NotComputable => "not_computable",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
            Self::Failed => "failed",
        }
    }

    /// The status of that [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|status| status.name() == name)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
