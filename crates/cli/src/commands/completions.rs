//! `enlsip completions`.

use clap::{Args, Command};
use clap_complete::Shell;

use crate::error::Error;
use crate::{launcher, terminal};

#[derive(Debug, Args)]
#[command(after_help = "Example:\n  source <(enlsip completions bash)")]
pub struct Arguments {
    /// The shell; by default the one that $SHELL names
    shell: Option<Shell>,
}

pub fn run(arguments: &Arguments, command: Command) -> Result<(), Error> {
    let mut command = command.arg(launcher::flag());
    let shell = (arguments.shell.or_else(Shell::from_env))
        .ok_or_else(|| Error::input("name the shell, as in `enlsip completions bash`"))?;
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "enlsip", &mut script);
    terminal::print(script)
}
