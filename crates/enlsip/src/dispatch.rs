//! Hands a loaded problem to the solver and method that the options name.

use enlsip_core::{Observer, Snapshot, Solution, Status};
use enlsip_sparse::reference::Densified;
use enlsip_sparse::{Problem, classic, modern};

use crate::{Error, Method, Options, Solver};

/// ENLSIP's tests can pass high up in an ill-conditioned valley. Its end point counts as a minimum only
/// if the modern method gains less than this share of the sum of squares from there.
const NEGLIGIBLE_GAIN: f64 = 1e-4;

/// Solves from `start`, or goes on from the state `resume` of an earlier run with the same options.
pub(crate) fn solve(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    let mut solution = match (options.solver, options.method) {
        (Solver::Dense, _) => solve_densely(problem, start, options, 0, observer, resume)?,
        (_, Method::Classic) => {
            classic::solve(problem, start, &options.for_classic(), observer, resume)?
        }
        _ => modern::solve(
            problem,
            start,
            &options.for_modern(problem),
            observer,
            resume,
        )?,
    };
    if options.effective_method() == Method::Classic {
        complete_classic(problem, options, &mut solution);
    }
    solution.doubts = modern::doubts(problem, start, &solution);
    Ok(solution)
}

/// Confirms that the classic method has reached a minimum, and adds its standard errors.
fn complete_classic(problem: &Problem<'_>, options: &Options, solution: &mut Solution) {
    let leaves_residuals = solution.certificate.is_some_and(|it| !it.zero_residual);
    if solution.status == Status::Converged
        && leaves_residuals
        && modern::improves_on(problem, solution, NEGLIGIBLE_GAIN)
    {
        solution.status = Status::Stalled;
    }
    if options.standard_errors && solution.status == Status::Converged {
        solution.uncertainty = problem.uncertainty(solution);
    }
}

/// Runs the reference, with its values disturbed in the last place if `disturbance` is not 0.
pub(crate) fn solve_densely(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    disturbance: u64,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    let mut dense = Densified::new(problem);
    dense.differences_residuals = options.differenced_residuals;
    dense.differences_constraints = options.differenced_constraints;
    dense.disturbance = disturbance;
    let (settings, limit) = (options.for_classic(), options.memory_limit);
    enlsip_dense::solve(
        &mut dense,
        problem.bounds(),
        start,
        &settings,
        limit,
        observer,
        resume,
    )
    .map_err(|error| Error::Refused(error.to_string()))
}
