//! The reference with every evaluation laid open, for the Fortran entry points.
//!
//! This is a border between enlsip's own crates; other programs call [`solve`](crate::solve).

use std::convert::Infallible;

use enlsip_core::classic::backend::Occasion;
use enlsip_core::classic::{self, Ending, Exit, Failure, Options, Sizes};
use enlsip_core::{Observer, Snapshot, SnapshotError};

use crate::Matrix;
use crate::backend::Dense;

/// One of the two vector functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// r.
    Residuals,
    /// c: all l constraints.
    Constraints,
}

/// What one function alone is evaluated for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    /// A column of a differenced Jacobian.
    Jacobian,
    /// An entry of the curvature.
    Curvature,
}

/// The evaluations of `README.md` §5. An `Err` ends the run; values that are not finite count as
/// not computable (Q11).
pub trait Callbacks {
    /// Evaluates r and then c, and tells whether both are computable.
    fn pair(
        &mut self,
        x: &[f64],
        occasion: Occasion,
        residuals: &mut [f64],
        constraints: &mut [f64],
    ) -> Result<bool, Exit>;

    /// Evaluates one function.
    fn probe(
        &mut self,
        function: Function,
        x: &[f64],
        probe: Probe,
        values: &mut [f64],
    ) -> Result<(), Exit>;

    /// Fills a zeroed Jacobian, or answers `false` to have it differenced. `values` are the
    /// function's values as currently held.
    fn jacobian(
        &mut self,
        function: Function,
        x: &[f64],
        values: &[f64],
        jacobian: &mut Matrix,
    ) -> Result<bool, Exit>;
}

/// Runs the method and returns its own results, with no check of the end point.
pub fn run(
    callbacks: &mut dyn Callbacks,
    sizes: Sizes,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Ending<Vec<f64>>, SnapshotError> {
    let mut backend = Dense::new(callbacks, sizes, options);
    classic::solve(&mut backend, sizes, start, options, observer, resume)
        .map_err(|Failure::<Infallible>::Snapshot(error)| error)
}
