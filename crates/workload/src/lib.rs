//! Synthetic smart-meter readings and their model files, for trying and timing enlsip.
//!
//! A home draws a base load that follows its class's weekly profile, heats below its own balance
//! temperature and cools above 21 °C. Every third feeder is too weak for the true loads on the
//! design day, so the constraints bind.
//!
//! ```no_run
//! use enlsip_io::Output;
//! use enlsip_workload::{Recipe, Workload};
//!
//! let workload = Workload::new(Recipe::named("medium").unwrap())?;
//! workload.write(&Output::new("year.h5".as_ref(), ["meters.toml"])?, |_meters| {})?;
//! std::fs::write("meters.toml", enlsip_workload::METERS)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod file;
mod random;
mod recipe;
mod simulation;
mod town;

pub use recipe::{Recipe, RecipeError};
pub use simulation::Workload;
pub use town::Town;

/// The model file for the tables of a [`Town`], with a smoothed temperature and a fading error.
pub const HOMES: &str = include_str!("../models/homes.toml");

/// The model file, with bounds, the profiles' means and the feeders' capacities.
pub const METERS: &str = include_str!("../models/meters.toml");

/// The model file with bounds only, which solvers without general constraints can run too.
pub const METERS_BOUNDS: &str = include_str!("../models/meters-bounds.toml");
