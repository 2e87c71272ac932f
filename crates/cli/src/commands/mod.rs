//! The commands, each in a module with its `Arguments` and its `run`.

mod backtest;
mod check;
mod classic;
mod compare;
mod completions;
mod export;
mod generate;
mod input;
mod predict;
mod report;
mod solve;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::{Error, Exit};
use crate::launcher;

const EXIT_STATUSES: &str = "\
Exit status:
  0  converged, or done
  1  stopped without converging; the best point is still reported
  2  bad input or usage
  3  a failure of the system: disk, memory or MPI";

/// Constrained nonlinear least squares: calibrates a model file on tables or HDF5 data, alone or under mpirun.
#[derive(Debug, Parser)]
#[command(name = "enlsip", version, after_help = EXIT_STATUSES, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Calibrate a model
    Solve(Box<solve::Arguments>),
    /// Forecast with fitted parameters
    Predict(Box<predict::Arguments>),
    /// Refit and forecast from origins in the past, and score the forecasts
    Backtest(Box<backtest::Arguments>),
    /// Write parameters or predictions as a table, in CSV or Parquet
    Export(export::Arguments),
    /// Turn a result, a forecast or a backtest into one page of HTML
    Report(report::Arguments),
    /// Read a model and its data, and show their sizes, sparsity and memory, without solving
    Check(Box<check::Arguments>),
    /// Run the dense reference and the sparse classic method, and compare their iterates
    Compare(Box<compare::Arguments>),
    /// Write synthetic smart-meter readings and the model file for them
    Generate(Box<generate::Arguments>),
    /// Print a completion script for a shell
    Completions(completions::Arguments),
}

impl Command {
    pub fn run(self) -> Result<Exit, Error> {
        match self {
            Self::Solve(arguments) => solve::run(&arguments),
            Self::Predict(arguments) => predict::run(&arguments),
            Self::Backtest(arguments) => backtest::run(&arguments),
            Self::Export(arguments) => on_first_rank(|| export::run(&arguments)),
            Self::Report(arguments) => on_first_rank(|| report::run(&arguments)),
            Self::Check(arguments) => check::run(&arguments),
            Self::Compare(arguments) => compare::run(&arguments),
            Self::Generate(arguments) => on_first_rank(|| generate::run(&arguments)),
            Self::Completions(arguments) => {
                on_first_rank(|| completions::run(&arguments, Cli::command()))
            }
        }
    }
}

/// Runs a command that has no work for a second rank, without starting MPI.
fn on_first_rank(command: impl FnOnce() -> Result<(), Error>) -> Result<Exit, Error> {
    if launcher::is_first() {
        command()?;
    }
    Ok(Exit::Success)
}
