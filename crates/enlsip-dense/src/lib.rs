//! The dense ENLSIP reference: the iterates of Lindström and Wedin's Fortran code, bit for bit.
//!
//! Implement [`Problem`] and call [`solve`]. The method is specified in `docs/method/`, whose pages
//! the comments cite. All arithmetic is in plain loops, since a library's would round differently.
//! There is no global state, so solves may run side by side.
//!
//! ```
//! use enlsip_core::{Bounds, Status, Unobserved, classic::Options};
//! use enlsip_dense::{Problem, solve};
//!
//! /// The point of the unit disc that is nearest to (3, 4).
//! struct Nearest;
//!
//! impl Problem for Nearest {
//!     fn residual_count(&self) -> usize {
//!         2
//!     }
//!     fn inequality_count(&self) -> usize {
//!         1
//!     }
//!     fn residuals(&mut self, x: &[f64], r: &mut [f64]) {
//!         r.copy_from_slice(&[x[0] - 3.0, x[1] - 4.0]);
//!     }
//!     fn constraints(&mut self, x: &[f64], c: &mut [f64]) {
//!         c[0] = 1.0 - x[0] * x[0] - x[1] * x[1];
//!     }
//! }
//!
//! let (bounds, options, memory) = (Bounds::none(2), Options::default(), 1 << 30);
//! let solution = solve(&mut Nearest, &bounds, &[0.0, 0.0], &options, memory, &mut Unobserved, None)?;
//! assert_eq!(solution.status, Status::Converged);
//! assert!((solution.sum_of_squares - 16.0).abs() < 1e-6);
//! # Ok::<(), enlsip_dense::Error>(())
//! ```

pub mod algebra;
mod backend;
pub mod callbacks;
mod certify;
mod differences;
mod matrix;
mod problem;
mod solve;

pub use matrix::Matrix;
pub use problem::Problem;
pub use solve::{Error, memory_needed, solve};
