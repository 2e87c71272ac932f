//! Model files, solved on data in HDF5, in one process or on the ranks of an MPI job.
//!
//! ```no_run
//! use enlsip::{Options, model::Model};
//!
//! let model = Model::builder("meters.toml")
//!     .data("year.h5")
//!     .set("design_temperature", -25.0)
//!     .open()?;
//! let options = Options::default();
//! let calibration = model.load(&options)?;
//! let solution = calibration.solve(&options)?;
//! println!("{}: {:?}", solution.status, calibration.parameter("base", &solution.x));
//! calibration.write("fit.h5", &solution, &options)?;
//! # Ok::<(), enlsip::Error>(())
//! ```
//!
//! In an MPI job, with the feature `mpi`, every rank passes `Ranks::world()` to
//! [`ModelBuilder::open_on`] and [`Model::load_on`], and then makes the same calls.

mod calibration;
mod file;
mod fit;
mod inspection;
#[cfg(feature = "mpi")]
mod mpi;
mod predict;
mod ranks;
mod record;
mod score;
mod stored;

pub use calibration::Calibration;
#[doc(hidden)]
pub use calibration::SetUp;
pub use file::{Model, ModelBuilder};
#[doc(hidden)]
pub use inspection::Census;
pub use ranks::Ranks;
pub use score::Score;
