//! `enlsip report`.

use std::path::PathBuf;

use clap::Args;
use enlsip_io::Output;

use crate::error::Error;

const AFTER_HELP: &str = "\
Example:
  enlsip solve year.toml --data year.h5 --output fit.h5
  enlsip report fit.h5 --output fit.html";

#[derive(Debug, Args)]
#[command(after_help = AFTER_HELP)]
pub struct Arguments {
    /// The file that solve, predict or backtest wrote
    #[arg(value_name = "FILE.h5")]
    file: PathBuf,
    /// The page to write
    #[arg(short, long, value_name = "REPORT.html")]
    output: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Error> {
    let output = Output::new(&arguments.output, [&arguments.file])?;
    Ok(output.write(enlsip::report::of_file(&arguments.file)?.as_bytes())?)
}
