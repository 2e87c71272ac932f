//! `enlsip report`: a result file as one page of HTML.
//!
//! The page has no script and loads nothing. All markup is made by `maud`, which escapes what it is
//! given, and every list has a limit, so that the page does not grow with the problem.

mod axis;
mod constraints;
mod convergence;
mod fit;
mod markup;
mod page;
mod parameters;
mod plot;
mod verdict;

use std::path::PathBuf;

use clap::Args;
use enlsip_io::{Output, result};

use crate::error::Error;

const AFTER_HELP: &str = "\
Example:
  enlsip solve year.toml --data year.h5 --output fit.h5
  enlsip report fit.h5 --output fit.html";

#[derive(Debug, Args)]
#[command(after_help = AFTER_HELP)]
pub struct Arguments {
    /// The result file of a solve
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The page to write
    #[arg(short, long, value_name = "REPORT.html")]
    output: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Error> {
    let output = Output::new(&arguments.output, [&arguments.result])?;
    let record = result::read(&arguments.result)?;
    let file_name = arguments.result.file_name().unwrap_or_default();
    let page = page::of(&record, &file_name.to_string_lossy());
    Ok(output.write(page.into_string().as_bytes())?)
}
