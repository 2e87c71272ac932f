//! Watching a solve, and stopping it.

use crate::classic::Row;
use crate::{Evaluations, Snapshot, Status};

/// The kind of step that led to an iterate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// None: this is the start point.
    #[default]
    Start,
    /// A step on the Gauss-Newton model.
    GaussNewton,
    /// A Gauss-Newton step in fewer dimensions (classic method).
    Subspace,
    /// A step that used second derivatives.
    Newton,
    /// A step towards feasibility, where the linearised constraints could not be met (modern method).
    Restoring,
    /// The move to the start of a further local solve (modern method).
    Restart,
    /// A step of the barrier method, which stays inside the bounds (modern method).
    Barrier,
}

impl StepKind {
    /// The name that tables and traces use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::GaussNewton => "gauss_newton",
            Self::Subspace => "subspace",
            Self::Newton => "newton",
            Self::Restoring => "restoring",
            Self::Restart => "restart",
            Self::Barrier => "barrier",
        }
    }
}

/// One point on the solver's path. Iterate 0 is the start.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Iterate<'a> {
    /// Number of steps taken so far.
    pub iteration: usize,
    /// The parameters.
    pub x: &'a [f64],
    /// ‖r(x)‖².
    pub sum_of_squares: f64,
    /// The largest violation of a constraint or a bound.
    pub max_violation: f64,
    /// The constraints held active, numbered from 1: equalities, inequalities, finite lower bounds
    /// and finite upper bounds.
    pub working_set: &'a [usize],
    /// The kind of step that led here.
    pub step: StepKind,
    /// Its size: the line search's α (classic method), or its scaled norm (modern method).
    pub step_length: f64,
    /// Its Levenberg-Marquardt damping λ (modern method).
    pub damping: f64,
    /// The evaluations made so far.
    pub evaluations: Evaluations,
    /// The step's row of the iteration table (classic method). The start has none, nor has an
    /// iteration that found no descent and stayed where it was.
    pub row: Option<&'a Row>,
}

/// An observer's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Control {
    /// Go on.
    Continue,
    /// End with [`Status::Interrupted`].
    Stop,
    /// End with [`Status::TimeLimit`].
    OutOfTime,
}

impl Control {
    /// The status to end with, if any.
    pub fn status(self) -> Option<Status> {
        match self {
            Self::Continue => None,
            Self::Stop => Some(Status::Interrupted),
            Self::OutOfTime => Some(Status::TimeLimit),
        }
    }
}

/// Sees every iterate. In a job of several ranks each has its own, and all must answer alike.
pub trait Observer {
    /// Called at the start point and after each step, but not for the point that a run resumes from.
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control;

    /// Called after each [`iterate`](Self::iterate), whatever it answered. `state` copies all that
    /// is needed to resume from there.
    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        let _ = state;
    }
}

impl<F: FnMut(&Iterate<'_>) -> Control> Observer for F {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        self(iterate)
    }
}

/// The observer that lets every run go on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unobserved;

impl Observer for Unobserved {
    fn iterate(&mut self, _: &Iterate<'_>) -> Control {
        Control::Continue
    }
}
