//! Fitting a model that is written as formulas. The types own their contents and are `Send`, and
//! no step needs a file.
//!
//! ```
//! use enlsip::data::Arrays;
//! use enlsip::fit::{Data, Model, Ranks, Run};
//! use enlsip::Options;
//!
//! let model = Model::parse("line", r#"
//!     data = { t = "/t", y = "/y" }
//!     parameters = { slope = { start = 1 } }
//!     residuals = [{ for = "i in 0..3", observed = "y[i]", predicted = "slope * t[i]" }]
//! "#)?;
//! let mut arrays = Arrays::new();
//! arrays.insert("t", &[3], [1.0, 2.0, 3.0])?;
//! arrays.insert("y", &[3], [2.0, 4.0, 6.0])?;
//!
//! let options = Options::default();
//! let calibration = model.load(&Data::new(arrays), &options, &Ranks::alone())?;
//! let fit = calibration.solve(&options, Run::new())?;
//! assert!((fit.parameter("slope").unwrap()[0] - 2.0).abs() < 1e-9);
//! # Ok::<(), enlsip::fit::Error>(())
//! ```
//!
//! A [`Model`] and its [`Data`] are loaded as a [`Calibration`]. Solving that under the conditions
//! of a [`Run`] gives a [`Fit`], which predicts, also over the horizon of an [`Outlook`]. A
//! [`Backtest`] repeats both at the origins of a [`Schedule`]. In an MPI job every rank makes the same calls, each
//! with the same [`Ranks`].
//!
//! Functions that a program computes itself, and that may fail, are solved by [`solve`].

mod assessment;
mod backtest;
mod bound;
mod calibration;
mod callbacks;
mod checkpoint;
mod data;
mod diagnosis;
mod digest;
mod doubts;
mod error;
#[cfg(feature = "hdf5")]
mod forecast_file;
mod histogram;
mod history;
mod ingredients;
mod inspection;
mod intervals;
mod journal;
mod memory;
mod model;
#[cfg(feature = "mpi")]
mod mpi;
mod network;
mod outcome;
mod outlook;
mod outputs;
mod period;
mod predict;
mod prediction_errors;
mod predictor;
mod ranks;
mod record;
mod run;
mod score;
mod skill;
mod stored;
mod summary;
mod unread;

#[cfg(feature = "report")]
pub(crate) use {digest::Digest, histogram::Histogram, skill::Mape, summary::MOST_PAIRS};

pub use backtest::Schedule;
pub use calibration::{Calibration, SetUp};
pub use callbacks::{Callbacks, Derivatives, solve};
pub use data::Data;
pub use enlsip_io::forecast::{Backtest, Forecasts, Layout};
pub use enlsip_io::result::{OutputBlock, Record};
pub use error::{Cause, Error, ErrorKind, Location};
#[cfg(feature = "hdf5")]
pub use forecast_file::Scores;
pub use inspection::Census;
pub use journal::Journal;
pub use model::Model;
pub use outcome::Fit;
pub use outlook::Outlook;
pub use predict::{Forecast, Prediction};
pub use ranks::Ranks;
pub use run::Run;
pub use score::Score;
pub use skill::{Accuracy, Skill};
