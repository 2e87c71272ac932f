//! Chooses the kind of standard errors, and has them computed.
//!
//! Classic errors come from the solver's last pass. All else takes passes of its own, after the solve.

use std::time::Instant;

use enlsip_sparse::{Assessment, Clusters, Gradients, Problem, Request};
use sprs::CsMat;

use crate::{Error, Errors, Options, Solution, Status};

/// The most parameters of a covariance matrix. A result file and the JSON hold it dense.
const MOST_COVARIED: usize = 2000;

/// The kind of errors that `options` ask of a problem, which may have a loss and clusters.
pub(crate) fn kind(options: &Options, has_loss: bool, has_clusters: bool) -> Result<Errors, Error> {
    match (options.errors, has_clusters) {
        (None | Some(Errors::Clustered), true) => Ok(Errors::Clustered),
        (Some(other), true) => Err(Error::Refused(format!(
            "the model has a `cluster`, so its errors are clustered and cannot be {}; leave out one of the two",
            other.name()
        ))),
        (Some(Errors::Clustered), false) => Err(Error::Refused(
            "clustered errors need a `cluster` in a residual block".to_owned(),
        )),
        (None, false) if has_loss => Ok(Errors::Robust),
        (asked, false) => Ok(asked.unwrap_or_default()),
    }
}

/// Refuses a covariance matrix of `count` parameters if it is too large.
pub(crate) fn check_covariance(count: usize) -> Result<(), Error> {
    if count <= MOST_COVARIED {
        return Ok(());
    }
    Err(Error::Refused(format!(
        "the covariance of {count} parameters is past the limit of {MOST_COVARIED}; for the error of \
         a quantity that depends on many, make it one of the `[[outputs]]`"
    )))
}

/// The options for the solver, which leaves errors of other kinds than the classic to [`complete`].
pub(crate) fn for_solver(options: &Options, errors: Errors) -> Options {
    let mut options = options.clone();
    options.standard_errors &= errors == Errors::Classic;
    options
}

/// A request for `errors` and these `functions`, with no covariances.
pub(crate) fn request<'a>(
    errors: Errors,
    clusters: Option<&'a dyn Clusters>,
    functions: &'a Gradients,
) -> Request<'a> {
    Request {
        errors,
        clusters,
        functions,
        is_patient: false,
        covariance: &[],
    }
}

/// Gives a `solution` the errors that the solver has left out, and returns what else was asked for.
pub(crate) fn complete(
    problem: &Problem<'_>,
    solution: &mut Solution,
    request: Request<'_>,
) -> Option<Assessment> {
    let is_classic = request.errors == Errors::Classic;
    let has_extras = !(request.functions.is_empty() && request.covariance.is_empty());
    // Parts that were stopped on their way would spoil what is pooled.
    if matches!(solution.status, Status::Interrupted | Status::TimeLimit)
        || (is_classic && !has_extras)
    {
        return None;
    }
    let began = Instant::now();
    let assessment = problem.assess(solution, request)?;
    // Classic errors stay the solver's, so that asking for more changes none of their bits.
    solution
        .uncertainty
        .get_or_insert_with(|| assessment.uncertainty.clone());
    solution.timings.standard_errors += began.elapsed().as_secs_f64();
    Some(assessment)
}

/// The covariances of some `parameters`, of the kind that the `solution` has.
pub(crate) fn covariance(
    problem: &Problem<'_>,
    solution: &Solution,
    clusters: Option<&dyn Clusters>,
    parameters: &[usize],
) -> Result<CsMat<f64>, Error> {
    check_covariance(parameters.len())?;
    if (solution.x.len(), solution.constraints.len()) != problem.sizes() {
        return Err(Error::Invalid(
            "the solution is not one of this problem".to_owned(),
        ));
    }
    if let Some(position) = parameters.iter().find(|&&it| it >= solution.x.len()) {
        return Err(Error::Invalid(format!(
            "there is no parameter {position} among {}",
            solution.x.len()
        )));
    }
    let none = Gradients::default();
    let assessment = solution.uncertainty.as_ref().and_then(|uncertainty| {
        let mut request = request(uncertainty.errors, clusters, &none);
        request.covariance = parameters;
        problem.assess(solution, request)
    });
    let lack =
        || Error::Refused("a solution without standard errors has no covariances".to_owned());
    assessment.map(|it| it.covariance).ok_or_else(lack)
}
