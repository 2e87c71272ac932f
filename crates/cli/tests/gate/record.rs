//! The files of recorded outcomes: a table with one line for each case.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::outcome::{Hash, Outcome, columns};

fn path(file: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/gate/recorded");
    folder.join(file)
}

fn is_recording() -> bool {
    env::var_os("ENLSIP_GATE_RECORD").is_some()
}

/// Prints a line even if the test passes, which `eprintln!` would not do.
fn announce(text: &str) {
    let line = format!("{}\n", text.trim_end());
    io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Identifies the system's maths library by its values of the functions that the classic method
/// calls. Libraries differ in the last place for a small share of arguments.
pub fn maths_library() -> String {
    let mut hash = Hash::default();
    for step in 1..200_000 {
        let z = black_box(f64::from(step) / 30_011.0);
        hash.numbers(&[z.powf(1.0 / 3.0), z.atan(), z.cos(), z.log2()]);
    }
    hash.digits()
}

/// Whether this system has no record `file` to be held to. If so, that is announced.
pub fn is_skipped(file: &str) -> bool {
    let is_skipped = !is_recording() && !path(file).exists();
    if is_skipped {
        announce(&format!(
            "SKIPPED: the classic method has no record for this system's maths library; \
             `scripts/gate.sh record` writes {file}"
        ));
    }
    is_skipped
}

/// Requires that `outcomes` are those of the record `file`, or records them if that was asked for.
pub fn hold(file: &str, outcomes: &[(String, Outcome)]) {
    let recorded = fs::read_to_string(path(file)).unwrap_or_default();
    let changes = changes(&recorded, outcomes);
    let (count, list) = (changes.len(), changes.join("\n"));
    if is_recording() {
        fs::write(path(file), table(outcomes)).unwrap();
        announce(&format!("{file}: recorded {count} changes\n{list}"));
    } else {
        assert!(
            changes.is_empty(),
            "{count} of {} cases differ from {file} (recorded -> found):\n{list}\n\
             If that is intended, run `scripts/gate.sh record`.",
            outcomes.len()
        );
    }
}

/// The widths are fixed, so that a new case changes no other line.
fn table(outcomes: &[(String, Outcome)]) -> String {
    let line = |name: &str, cells: &[String]| {
        let mut line = format!("{name:<50} {:<15}", cells[0]);
        for (cell, column) in cells.iter().zip(columns()).skip(1) {
            line += &format!(" {cell:>0$}", column.len().max(8));
        }
        line + "\n"
    };
    let heading = line("case", &columns().map(String::from).collect::<Vec<_>>());
    let lines = outcomes.iter().map(|(name, it)| line(name, &it.0));
    heading + &lines.collect::<String>()
}

/// A sentence for each case that differs from the table `recorded`, is new or has gone.
fn changes(recorded: &str, outcomes: &[(String, Outcome)]) -> Vec<String> {
    let parse = |line: &str| {
        let mut cells = line.split_whitespace().map(String::from);
        Some((cells.next()?, Outcome(cells.collect())))
    };
    let mut recorded: BTreeMap<_, _> = recorded.lines().skip(1).filter_map(parse).collect();
    let mut changes = Vec::new();
    for (name, found) in outcomes {
        let change = match recorded.remove(name) {
            Some(earlier) => found.changes_from(&earlier),
            None => Some(format!("new, {}", found.0[0])),
        };
        changes.extend(change.map(|change| format!("  {name}: {change}")));
    }
    changes.extend(recorded.keys().map(|name| format!("  {name}: gone")));
    changes
}

#[test]
fn changed_new_and_lost_cases_are_all_reported() {
    let case = |name: &str, iterations| {
        let counts = [iterations, 0, 0, 0, 0, 0, 0, 0];
        let outcome = Outcome::new("converged", 1.0, counts, &Default::default());
        (name.to_owned(), outcome)
    };
    let recorded = table(&[case("a", 3), case("b", 4), case("c", 5)]);
    assert_eq!(
        changes(&recorded, &[case("a", 3), case("b", 6), case("d", 5)]),
        ["  b: iterations 4 -> 6", "  d: new, converged", "  c: gone"]
    );
}
