//! The enlsip command.

mod commands;
mod error;
mod format;
mod job;
mod launcher;
mod system;
mod terminal;

use std::env;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use crate::commands::Cli;
use crate::error::{Error, Exit};
use crate::job::Job;

fn main() -> ExitCode {
    system::prepare();
    let outcome = parse().map_or_else(|usage| refuse(&usage), |cli| cli.command.run());
    ExitCode::from(outcome.unwrap_or_else(|error| terminal::report(&error)) as u8)
}

fn parse() -> Result<Cli, clap::Error> {
    Cli::from_arg_matches(&Cli::command().arg(launcher::flag()).try_get_matches()?)
}

/// Whether other ranks may be waiting for this one, whose command line is wrong.
fn may_be_a_job() -> bool {
    let (cli, name) = (Cli::command(), env::args_os().nth(1));
    let has_ranks = |it: &clap::Command| it.get_arguments().any(|it| it.get_id() == "memory_limit");
    name.is_some_and(|name| cli.find_subcommand(name).is_none_or(has_ranks))
}

/// Prints the help, the version, or what is wrong with the command line.
fn refuse(usage: &clap::Error) -> Result<Exit, Error> {
    if usage.use_stderr() && launcher::rank().is_some() && may_be_a_job() {
        let text = usage.render().to_string();
        return Job::refuse(Error::input(text.trim_start_matches("error: ").trim_end()));
    }
    // Rank 0 alone fails: the launcher would kill it, unheard, if another rank failed first.
    if !launcher::is_first() {
        return Ok(Exit::Success);
    }
    // Nothing can be done about a closed stream here.
    let _ = usage.print();
    Ok(if usage.use_stderr() {
        Exit::BadInput
    } else {
        Exit::Success
    })
}
