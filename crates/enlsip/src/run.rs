//! Hands a loaded problem to the solver and method that the options name.

use enlsip_core::{Observer, Snapshot, Solution};
use enlsip_sparse::{Problem, modern};

use crate::{Error, Method, Options};

/// Solves from `start`, or goes on from the state `resume` of an earlier run with the same options.
pub(crate) fn solve(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    if options.effective_method() == Method::Classic {
        return Err(Error::Refused(
            "this build has only the modern method".to_owned(),
        ));
    }
    let mut settings = modern::Options::default();
    settings.max_iterations = options.max_iterations.unwrap_or(settings.max_iterations);
    settings.factorisation = options.factorisation;
    settings.standard_errors = options.standard_errors;
    Ok(modern::solve(problem, start, &settings, observer, resume)?)
}
