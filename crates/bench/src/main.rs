//! The benchmark suite. `scripts/bench.sh` builds it, with the peers, and runs it.

mod channels;
mod compare;
mod contest;
mod context;
mod parts;
mod plot;
mod process;
mod projection;
mod results;
mod suite;
mod table;
mod terminal;

use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};

use crate::parts::{problems, rehearsal, scaling, shapes, workload};
use crate::results::{OURS, Part};
use crate::suite::Suite;
use crate::terminal::note;

const EXIT_STATUSES: &str = "\
Exit status:
  0  done
  1  enlsip missed an optimum of the workload, a shape or your model, or `compare` found a regression
  2  the suite could not run";

/// Times enlsip and its peers in turn, and writes JSON, Markdown tables and SVG plots.
#[derive(Debug, Parser)]
#[command(bin_name = "scripts/bench.sh", after_help = EXIT_STATUSES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    suite: Suite,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// The next five parts, with their defaults
    All,
    /// Time and memory against size on the smart-meter workload, beside the peers
    Workload(workload::Arguments),
    /// Speed-up against threads and ranks; by default 1, 2, 4... up to the number of cores
    Scaling(scaling::Arguments),
    /// Project the time on 16 to 1,024 ranks from the serial share and the messages
    Projection(rehearsal::Arguments),
    /// A performance profile on a folder of model files, against IPOPT through CasADi
    Problems(problems::Arguments),
    /// Time and memory on 16 sparse problems of other shapes, beside IPOPT and Ceres
    Shapes(shapes::Arguments),
    /// Time enlsip on your own model and data
    Model(scaling::ModelArguments),
    /// Compare two result files
    Compare(compare::Arguments),
    /// Write the tables and plots again from results.json
    Render,
    #[command(hide = true)]
    Rehearse(suite::Job),
}

fn main() -> ExitCode {
    let Cli { command, suite } = Cli::parse();
    match run(&suite, &command) {
        Ok(is_well) => ExitCode::from(u8::from(!is_well)),
        Err(error) => {
            note(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}

/// Whether all is well with enlsip.
fn run(suite: &Suite, command: &Command) -> Result<bool> {
    let part = |measure: &dyn Fn() -> Result<results::Section>| {
        // An unusable folder is found before the measurements, not after.
        suite.results()?;
        let section = measure()?;
        let mut ours = section.entries.iter().filter(|entry| entry.solver == OURS);
        let is_well = section.part == Part::Problems || ours.all(|entry| entry.reached);
        suite.record(section).map(|()| is_well)
    };
    match command {
        Command::All => [
            Command::Workload(defaults()),
            Command::Scaling(defaults()),
            Command::Projection(defaults()),
            Command::Problems(defaults()),
            Command::Shapes(defaults()),
        ]
        .iter()
        .try_fold(true, |is_well, command| Ok(run(suite, command)? && is_well)),
        Command::Workload(arguments) => part(&|| workload::run(suite, arguments)),
        Command::Scaling(arguments) => part(&|| scaling::run(suite, arguments)),
        Command::Projection(arguments) => part(&|| rehearsal::run(suite, arguments)),
        Command::Problems(arguments) => part(&|| problems::run(suite, arguments)),
        Command::Shapes(arguments) => part(&|| shapes::run(suite, arguments)),
        Command::Model(arguments) => part(&|| scaling::run_model(suite, arguments)),
        Command::Compare(arguments) => compare::run(arguments),
        Command::Render => {
            let results = suite.results()?;
            ensure!(
                !results.sections.is_empty(),
                "the output folder holds no results.json"
            );
            suite.render(&results).map(|()| true)
        }
        Command::Rehearse(job) => rehearsal::measure(job, suite.repeats()).map(|()| true),
    }
}

fn defaults<Arguments: Parser>() -> Arguments {
    Arguments::parse_from([""])
}
