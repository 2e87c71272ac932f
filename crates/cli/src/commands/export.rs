//! `enlsip export`.

use std::path::PathBuf;

use clap::Args;
use enlsip_io::Output;
use enlsip_io::export::export;

use crate::error::Error;
use crate::{format, terminal};

const EXAMPLES: &str = "\
Examples:
  enlsip export fit.h5 heat balance --output meters.csv
  enlsip export forecast.h5 fit --output forecast.parquet";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A result file or a forecast
    #[arg(value_name = "FILE.h5")]
    file: PathBuf,

    /// Parameters that have the same axes, or one block of a forecast
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,

    /// The table to write, whose name ends in .csv or .parquet
    #[arg(long, short, value_name = "TABLE")]
    output: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Error> {
    let output = Output::new(&arguments.output, [&arguments.file])?;
    let rows = format::counted(
        export(&arguments.file, &arguments.names, &output)? as usize,
        "row",
    );
    terminal::note(format_args!("{}: {rows}", arguments.output.display()));
    Ok(())
}
