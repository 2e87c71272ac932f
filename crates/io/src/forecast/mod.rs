//! Forecasts and backtests. The manual's page on result files gives their layouts.

mod backtest;
mod layout;
#[cfg(feature = "hdf5")]
mod read;
#[cfg(feature = "hdf5")]
mod write;

pub use backtest::{Backtest, Forecasts};
pub use layout::Layout;
#[cfg(feature = "hdf5")]
pub use read::{ForecastFile, Kind, Rows};
#[cfg(all(feature = "hdf5", feature = "tables"))]
pub(crate) use read::{levels, origins};
