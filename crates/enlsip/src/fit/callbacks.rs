//! Problems whose functions a program computes, and may fail to compute.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use sprs::CsMat;

use super::error::{Cause, Error};
use crate::{Builder, Control, Function, Iterate, Observer, Options, Problem, Snapshot, Solution};

/// How a function's Jacobian is found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Derivatives {
    /// By differences.
    #[default]
    Differences,
    /// By [`Callbacks::jacobian`].
    Dense,
    /// By [`Callbacks::sparse_jacobian`]. The stored entries of this matrix are those that may be
    /// nonzero.
    Sparse(CsMat<f64>),
}

/// A problem as methods that may fail, as those of a binding to another language do.
///
/// A NaN among the values tells the solver that a point is not computable, and it tries another.
/// An `Err` ends the solve. Any thread may make the calls.
pub trait Callbacks: Send + Sync {
    /// The point to start from.
    fn start(&self) -> Vec<f64>;

    /// One range for each parameter. An infinite end is no bound, and equal ends fix the parameter.
    fn bounds(&self) -> Option<Vec<RangeInclusive<f64>>> {
        None
    }

    /// The number of rows of `function`. One without rows is never evaluated.
    fn rows(&self, function: Function) -> usize;

    /// Fills the `values` of `function` at `x`.
    fn values(&self, function: Function, x: &[f64], values: &mut [f64]) -> Result<(), Cause>;

    /// How the Jacobian of `function` is found.
    fn derivatives(&self, function: Function) -> Derivatives {
        let _ = function;
        Derivatives::Differences
    }

    /// Fills the zeroed `jacobian` row by row, for [`Derivatives::Dense`].
    fn jacobian(&self, function: Function, x: &[f64], jacobian: &mut [f64]) -> Result<(), Cause> {
        let _ = (function, x, jacobian);
        Err("`jacobian` is not implemented".into())
    }

    /// The Jacobian, for [`Derivatives::Sparse`].
    fn sparse_jacobian(&self, function: Function, x: &[f64]) -> Result<CsMat<f64>, Cause> {
        let _ = (function, x);
        Err("`sparse_jacobian` is not implemented".into())
    }
}

/// Solves the problem of `callbacks`, showing every iterate to `observer` if there is one.
///
/// # Errors
/// The problem is not well formed, or a callback fails. No call begins after a failure.
pub fn solve(
    callbacks: &dyn Callbacks,
    options: &Options,
    observer: Option<&mut dyn Observer>,
) -> Result<Solution, Error> {
    let failure = Failure::default();
    let mut builder = Problem::builder(callbacks.start());
    if let Some(bounds) = callbacks.bounds() {
        builder = builder.bounds(bounds);
    }
    let parameters = callbacks.start().len();
    for function in Function::ALL {
        builder = add(builder, callbacks, function, parameters, &failure);
    }
    let mut watch = Watch {
        observer,
        failure: &failure,
    };
    let solution = builder.build()?.solve_observed(options, &mut watch);
    match failure.0.into_inner() {
        Some(error) => Err(error),
        None => Ok(solution?),
    }
}

fn add<'a>(
    builder: Builder<'a>,
    callbacks: &'a dyn Callbacks,
    function: Function,
    parameters: usize,
    failure: &'a Failure,
) -> Builder<'a> {
    let rows = callbacks.rows(function);
    if rows == 0 {
        return builder;
    }
    let values = move |x: &[f64], values: &mut [f64]| {
        let call = || callbacks.values(function, x, values);
        if failure.unless("values", function, call).is_none() {
            values.fill(f64::NAN);
        }
    };
    match callbacks.derivatives(function) {
        Derivatives::Differences => builder.block(function, rows, 0..parameters, values),
        Derivatives::Dense => {
            (builder.block(function, rows, 0..parameters, values)).jacobian(move |x, jacobian| {
                let call = || callbacks.jacobian(function, x, jacobian);
                if failure.unless("Jacobian", function, call).is_none() {
                    jacobian.fill(f64::NAN);
                }
            })
        }
        Derivatives::Sparse(pattern) => {
            let unknown = pattern.map(|_| f64::NAN);
            builder.sparse(function, rows, &pattern, values, move |x| {
                let call = || callbacks.sparse_jacobian(function, x);
                (failure.unless("Jacobian", function, call)).unwrap_or_else(|| unknown.clone())
            })
        }
    }
}

/// The first failure of a callback. After it the solver sees only NaN, and so ends at once.
#[derive(Default)]
struct Failure(OnceLock<Error>);

impl Failure {
    /// Makes `call` unless one has failed, and notes its failure.
    fn unless<T>(
        &self,
        part: &str,
        function: Function,
        call: impl FnOnce() -> Result<T, Cause>,
    ) -> Option<T> {
        if self.0.get().is_some() {
            return None;
        }
        let note = |cause| {
            let what = format!("the {part} of the {}", function.name());
            self.0.get_or_init(|| Error::of_callback(&what, cause));
        };
        call().map_err(note).ok()
    }
}

/// Stops the run after a failure, and keeps the iterates that follow it from the user's observer.
struct Watch<'a, 'b> {
    observer: Option<&'a mut dyn Observer>,
    failure: &'b Failure,
}

impl Observer for Watch<'_, '_> {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        match &mut self.observer {
            _ if self.failure.0.get().is_some() => Control::Stop,
            Some(observer) => observer.iterate(iterate),
            None => Control::Continue,
        }
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        if let (Some(observer), None) = (&mut self.observer, self.failure.0.get()) {
            observer.checkpoint(state);
        }
    }
}
