//! A problem given as closures, and its solves.

use std::sync::OnceLock;

use enlsip_core::{Bounds, Observer, Solution, Unobserved};
use enlsip_sparse::{Analysis, Gradients, Shard, Team};
use sprs::CsMat;

use super::block::Domain;
use super::constraints::ConstraintRows;
use super::function::Function;
use super::part::Part;
use super::residuals::ResidualRows;
use crate::compare::compare;
use crate::{Comparison, Error, Method, Options, dispatch, uncertainty};

/// A problem given as closures, which may borrow data for `'a`.
///
/// Closures have no second derivatives, so where the modern method wants curvature it estimates it
/// from the last steps.
pub struct Problem<'a> {
    pub(super) start: Vec<f64>,
    bounds: Bounds,
    pub(super) residuals: Vec<Part<'a>>,
    pub(super) equalities: Vec<Part<'a>>,
    pub(super) inequalities: Vec<Part<'a>>,
}

impl<'a> Problem<'a> {
    pub(super) fn new(start: Vec<f64>, bounds: Bounds, parts: Vec<(Function, Part<'a>)>) -> Self {
        let (mut residuals, mut equalities, mut inequalities) =
            (Vec::new(), Vec::new(), Vec::new());
        for (function, part) in parts.into_iter().filter(|(_, part)| part.rows() > 0) {
            match function {
                Function::Residuals => residuals.push(part),
                Function::Equalities => equalities.push(part),
                Function::Inequalities => inequalities.push(part),
            }
        }
        Self {
            start,
            bounds,
            residuals,
            equalities,
            inequalities,
        }
    }

    /// Solves from the start values.
    pub fn solve(&self, options: &Options) -> Result<Solution, Error> {
        self.solve_observed(options, &mut Unobserved)
    }

    /// The same, showing every iterate to `observer`, which may stop the run. A closure
    /// `|iterate: &Iterate| -> Control` is an observer.
    pub fn solve_observed(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.with_loaded(options, options.effective_method(), |problem, options| {
            let errors = uncertainty::kind(options, false, false)?;
            let settings = uncertainty::for_solver(options, errors);
            let mut solution = dispatch::solve(problem, &self.start, &settings, observer, None)?;
            if options.standard_errors {
                let none = Gradients::default();
                uncertainty::complete(
                    problem,
                    &mut solution,
                    uncertainty::request(errors, None, &none),
                );
            }
            Ok(solution)
        })
    }

    /// The covariance matrix of the `parameters` at these positions in x, with the kind of errors that
    /// the `solution` has. A parameter without a standard error has NaN throughout its row and column.
    pub fn covariance(
        &self,
        solution: &Solution,
        parameters: &[usize],
        options: &Options,
    ) -> Result<CsMat<f64>, Error> {
        self.with_loaded(options, options.effective_method(), |problem, _| {
            uncertainty::covariance(problem, solution, None, parameters)
        })
    }

    /// Runs the dense reference and the sparse classic method. Their iterates match if
    /// max|Δx| ≤ `tolerance`·(1 + max|x|) throughout, which needs the Jacobians: the two solvers take
    /// differences in different ways.
    pub fn compare(&self, options: &Options, tolerance: f64) -> Result<Comparison, Error> {
        self.with_loaded(options, Method::Classic, |problem, options| {
            compare(problem, &self.start, options, tolerance)
        })
    }

    fn with_loaded<T>(
        &self,
        options: &Options,
        method: Method,
        work: impl FnOnce(&enlsip_sparse::Problem<'_>, &Options) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let fault = OnceLock::new();
        let residuals = ResidualRows::new(&self.residuals, self.domain(), &fault);
        let constraints =
            ConstraintRows::new(&self.equalities, &self.inequalities, self.domain(), &fault);
        let (parameters, limit) = (self.start.len(), options.memory_limit);
        // A closure that fills many parts' rows at once would be called again for each of them.
        let has_only_blocks = self.residuals.iter().all(|it| matches!(it, Part::Block(_)));
        let analyse = match method {
            Method::Modern if has_only_blocks => Analysis::by_parts,
            _ => Analysis::new,
        };
        let analysis = analyse(parameters, &residuals.groups, &constraints, limit)?;
        let shards = residuals.shards(&analysis);
        let shards: Vec<&dyn Shard> = shards.iter().map(|shard| shard as &dyn Shard).collect();

        let mut options = options.clone();
        let is_differenced = |parts: &[Part<'_>]| parts.iter().any(|part| !part.has_jacobian());
        options.differenced_residuals |= is_differenced(&self.residuals);
        options.differenced_constraints |=
            is_differenced(&self.equalities) || is_differenced(&self.inequalities);
        let team = Team::alone();
        let problem =
            enlsip_sparse::Problem::new(&analysis, &team, &shards, &constraints, &self.bounds)?;
        let outcome = work(&problem, &options);
        fault
            .get()
            .cloned()
            .map(Error::Invalid)
            .map_or(outcome, Err)
    }

    pub(super) fn domain(&self) -> Domain<'_> {
        Domain {
            bounds: &self.bounds,
            start: &self.start,
        }
    }
}
