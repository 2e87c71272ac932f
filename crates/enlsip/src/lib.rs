//! Constrained nonlinear least squares: minimise ½‖r(x)‖² subject to equalities c(x) = 0,
//! inequalities c(x) ≥ 0 and bounds on x.
//!
//! ```
//! use enlsip::{Options, Problem, Status};
//!
//! let problem = Problem::builder([-5.0, 5.0, 0.0])
//!     .residuals(3, |x, r| {
//!         r[0] = x[0] - x[1];
//!         r[1] = (x[0] + x[1] - 10.0) / 3.0;
//!         r[2] = x[2] - 5.0;
//!     })
//!     .inequalities(1, |x, c| c[0] = 48.0 - x.iter().map(|v| v * v).sum::<f64>())
//!     .bounds([-4.5..=4.5, -4.5..=4.5, -5.0..=5.0])
//!     .build()?;
//!
//! let solution = problem.solve(&Options::default())?;
//! assert_eq!(solution.status, Status::Converged);
//! assert!((solution.sum_of_squares - 0.953_528_856_7).abs() < 1e-8);
//! # Ok::<(), enlsip::Error>(())
//! ```
//!
//! A model written as formulas, with its data in memory or in files, is solved through [`fit`].
//!
//! An [`Error`] means bad input or a failed system. Every numerical ending is a [`Status`] in a
//! [`Solution`], which holds the best point found.
//!
//! The sparse solver runs on the current [rayon](https://docs.rs/rayon) pool, and gives the same
//! bits on any number of threads.

mod closures;
pub mod compare;
pub mod data;
mod dispatch;
mod error;
pub mod fit;
#[cfg(feature = "hdf5")]
pub mod model;
mod options;
#[cfg(feature = "report")]
pub mod report;
mod uncertainty;

pub use closures::{Builder, DerivativeMismatch, Function, Problem};
pub use compare::Comparison;
pub use enlsip_core::classic::{Options as ClassicOptions, WeightNorm};
pub use enlsip_core::{
    Certificate, Control, Doubt, Errors, Evaluations, Iterate, Observer, ParameterState,
    RemedyCount, Snapshot, Solution, Status, StepKind, Timings, Uncertainty, UnconvergedPart, Work,
};
pub use enlsip_sparse::modern::{Factorisation, REMEDIES, SearchEffort};
pub use error::Error;
pub use options::{Method, Options, Solver};
pub use sprs;
