//! Runs the dense reference and the sparse classic method, and compares their iterates.

use std::time::Instant;

use enlsip_core::{Control, Iterate, Observer, Solution, StepKind};
use enlsip_sparse::Problem;

use crate::{Error, Method, Options, Solver, dispatch};

/// Disturbed runs of the reference. A single one may miss a decision that is close to its threshold.
const DISTURBED_RUNS: u64 = 3;

/// One solver's iterate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Visit {
    /// The parameters.
    pub x: Vec<f64>,
    /// ‖r(x)‖².
    pub sum_of_squares: f64,
    /// The kind of step that led here.
    pub step: StepKind,
    /// The length α of that step.
    pub step_length: f64,
    /// The numbers of the active constraints, ascending.
    pub working_set: Vec<usize>,
    dimensions: (isize, isize),
}

/// One solver's run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Path {
    /// The iterates, from the start point on.
    pub visits: Vec<Visit>,
    /// How it ended.
    pub solution: Solution,
    /// Seconds of wall time.
    pub seconds: f64,
}

/// The decision in which two runs differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision {
    /// They hold other constraints active.
    WorkingSet,
    /// They take another kind of step.
    KindOfStep,
    /// They truncate the direction to other dimensions.
    Dimensions,
    /// The line search gives another length.
    StepLength,
    /// All decisions agree, and the directions differ.
    Direction,
    /// One stops, and the other takes two more steps or more.
    Stopping,
}

impl Decision {
    /// The name that JSON uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::WorkingSet => "working_set",
            Self::KindOfStep => "kind_of_step",
            Self::Dimensions => "dimensions",
            Self::StepLength => "step_length",
            Self::Direction => "direction",
            Self::Stopping => "stopping",
        }
    }
}

/// The first iterate at which two runs differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parting {
    /// Its number.
    pub iteration: usize,
    /// What differs in the step that led to it.
    pub decision: Decision,
}

/// The two solvers side by side.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The reference's run.
    pub dense: Path,
    /// The sparse classic method's.
    pub sparse: Path,
    /// `None` if they match: every iterate within the tolerance, and the counts within one.
    pub parting: Option<Parting>,
    /// After a mismatch, the earliest iterate at which the reference parts from itself when its
    /// values are disturbed in the last place. `None` if it does not by one iterate after the mismatch.
    pub reference_parting: Option<usize>,
}

impl Visit {
    /// max|Δx|/(1 + max|x|), with this iterate as the reference.
    pub fn distance(&self, other: &Self) -> f64 {
        let largest = |values: &mut dyn Iterator<Item = f64>| {
            values.map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
        };
        largest(&mut self.x.iter().zip(&other.x).map(|(a, b)| a - b))
            / (1.0 + largest(&mut self.x.iter().copied()))
    }
}

impl Comparison {
    /// Whether rounding explains the mismatch: the reference parts from itself about as early.
    pub fn is_within_rounding(&self) -> bool {
        self.reference_parting.is_some()
    }
}

pub(crate) fn compare(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    tolerance: f64,
) -> Result<Comparison, Error> {
    let options = Options {
        solver: Solver::Sparse,
        method: Method::Classic,
        standard_errors: false,
        ..options.clone()
    };
    let reference = |disturbance: u64, last: usize| {
        record(last, |observer| {
            dispatch::solve_densely(problem, start, &options, disturbance, observer, None)
        })
    };
    let dense = reference(0, usize::MAX)?;
    let sparse = record(usize::MAX, |observer| {
        dispatch::solve(problem, start, &options, observer, None)
    })?;
    let parting = parting(&dense.visits, &sparse.visits, tolerance);
    let mut reference_parting = None;
    if let Some(Parting { iteration, .. }) = parting {
        let undisturbed = &dense.visits[..dense.visits.len().min(iteration + 2)];
        for disturbance in 1..=DISTURBED_RUNS {
            let disturbed = reference(disturbance, iteration + 1)?.visits;
            let found =
                self::parting(undisturbed, &disturbed, tolerance).map(|parting| parting.iteration);
            reference_parting = found.into_iter().chain(reference_parting).min();
        }
    }
    Ok(Comparison {
        dense,
        sparse,
        parting,
        reference_parting,
    })
}

/// Runs a solver up to iterate `last` at most.
fn record(
    last: usize,
    solve: impl FnOnce(&mut dyn Observer) -> Result<Solution, Error>,
) -> Result<Path, Error> {
    let (clock, mut visits) = (Instant::now(), Vec::new());
    let solution = solve(&mut |iterate: &Iterate<'_>| {
        let mut working_set = iterate.working_set.to_vec();
        working_set.sort_unstable();
        visits.push(Visit {
            x: iterate.x.to_vec(),
            sum_of_squares: iterate.sum_of_squares,
            step: iterate.step,
            step_length: iterate.step_length,
            working_set,
            dimensions: iterate.row.map_or((0, 0), |row| {
                (row.constraint_dimension, row.residual_dimension)
            }),
        });
        if iterate.iteration < last {
            Control::Continue
        } else {
            Control::Stop
        }
    })?;
    Ok(Path {
        visits,
        solution,
        seconds: clock.elapsed().as_secs_f64(),
    })
}

fn parting(reference: &[Visit], other: &[Visit], tolerance: f64) -> Option<Parting> {
    let agreeing = reference
        .iter()
        .zip(other)
        .take_while(|(a, b)| a.distance(b) <= tolerance)
        .count();
    let decision = match (reference.get(agreeing), other.get(agreeing)) {
        (Some(a), Some(b)) => {
            let before = agreeing.saturating_sub(1);
            if reference[before].working_set != other[before].working_set {
                Decision::WorkingSet
            } else if a.step != b.step {
                Decision::KindOfStep
            } else if a.dimensions != b.dimensions {
                Decision::Dimensions
            } else if a.working_set != b.working_set {
                Decision::WorkingSet
            } else if (a.step_length - b.step_length).abs() > tolerance * a.step_length.abs() {
                Decision::StepLength
            } else {
                Decision::Direction
            }
        }
        _ if reference.len().abs_diff(other.len()) > 1 => Decision::Stopping,
        _ => return None,
    };
    Some(Parting {
        iteration: agreeing,
        decision,
    })
}
