//! The enlsip command.

mod commands;
mod error;
mod format;
mod job;
mod launcher;
mod system;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Cli;
use crate::error::Exit;

fn main() -> ExitCode {
    system::prepare();
    let exit = match Cli::try_parse() {
        Ok(cli) => cli
            .command
            .run()
            .unwrap_or_else(|error| terminal::report(&error)),
        // Rank 0 alone fails: the launcher would kill it, unheard, if another rank failed first.
        Err(_) if !launcher::is_first() => Exit::Success,
        Err(usage) => {
            // Nothing can be done about a closed stream here.
            let _ = usage.print();
            if usage.use_stderr() {
                Exit::BadInput
            } else {
                Exit::Success
            }
        }
    };
    ExitCode::from(exit as u8)
}
