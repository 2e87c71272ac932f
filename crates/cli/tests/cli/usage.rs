//! Help, bad usage and completions.

use crate::support::{enlsip, run};

#[test]
fn help_states_the_exit_statuses() {
    let help = run(&mut enlsip(&["--help"])).exits(0);
    assert!(help.stdout.contains("2  bad input or usage"));
}

#[test]
fn an_unknown_command_is_bad_usage() {
    let refusal = run(&mut enlsip(&["completion"])).exits(2);
    assert!(refusal.stderr.contains("'completions'"));
    assert_eq!(refusal.stdout, "");
}

#[test]
fn completions_know_the_commands() {
    let script = run(&mut enlsip(&["completions", "bash"])).exits(0);
    assert!(script.stdout.contains("completions"));
}
