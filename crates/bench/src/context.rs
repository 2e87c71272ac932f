//! Where and when a measurement was taken.

use std::fs;
use std::num::NonZero;
use std::process::Command;
use std::thread;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Context {
    pub machine: String,
    /// Of the checkout, as `git describe` gives it.
    pub revision: String,
    pub date: String,
}

impl Context {
    pub fn here() -> Self {
        let processor = field("/proc/cpuinfo", "model name");
        let kib = field("/proc/meminfo", "MemTotal")
            .and_then(|total| total.trim_end_matches(" kB").parse::<u64>().ok());
        let machine = [
            processor,
            Some(format!("{} logical cores", cores())),
            kib.map(|kib| format!("{} GiB", kib.div_ceil(1 << 20))),
        ];
        let describe = [
            "-C",
            env!("CARGO_MANIFEST_DIR"),
            "describe",
            "--always",
            "--dirty",
        ];
        Self {
            machine: machine.into_iter().flatten().collect::<Vec<_>>().join(", "),
            revision: answer("git", &describe),
            date: answer("date", &["-u", "+%Y-%m-%d"]),
        }
    }
}

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let (_, value) = text
        .lines()
        .find(|line| line.starts_with(name))?
        .split_once(':')?;
    Some(value.trim().to_owned())
}

fn answer(program: &str, arguments: &[&str]) -> String {
    match Command::new(program).args(arguments).output() {
        Ok(output) if output.status.success() => {
            String::from_utf8_lossy(&output.stdout).trim().to_owned()
        }
        _ => "unknown".to_owned(),
    }
}
