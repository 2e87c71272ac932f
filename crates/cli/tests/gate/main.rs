//! The gate: every solve of a fixed set must repeat its recorded bits and counts of work.
//!
//! `scripts/gate.sh` runs it, and `scripts/gate.sh record` records it again. `docs/testing.md`
//! says when to do that.

mod closures;
mod commands;
mod expected;
mod outcome;
mod record;
mod remedies;
#[allow(dead_code, reason = "the tests of the command use the rest")]
#[path = "../cli/support.rs"]
mod support;

use rayon::prelude::*;

use commands::{Case, Inputs, Setting};
use outcome::{Method, Outcome};

/// Solves every case with one of `methods` in the plain setting.
fn outcomes(methods: &[Method]) -> Vec<(String, Outcome)> {
    let inputs = Inputs::new();
    let mut cases = commands::cases(&inputs);
    cases.retain(|case| methods.contains(&case.method));
    let solve = |case: &Case| (case.name(), case.solve(Setting::PLAIN));
    let mut outcomes: Vec<_> = cases.par_iter().map(solve).collect();
    outcomes.extend(closures::outcomes(methods, 1));
    outcomes
}

#[test]
fn the_modern_method_repeats_its_record() {
    record::hold("modern.txt", &outcomes(&Method::MODERN));
}

#[test]
fn the_classic_method_repeats_its_record() {
    let file = format!("classic-{}.txt", record::maths_library());
    if record::is_skipped(&file) {
        return;
    }
    record::hold(&file, &outcomes(&Method::CLASSIC));
}

/// Solves the cases `names` in each of `settings`, and requires the bits of the plain setting.
fn require_same_bits(names: &[&str], settings: &[Setting]) {
    let inputs = Inputs::new();
    let cases = commands::cases(&inputs);
    let mut faults = Vec::new();
    for name in names {
        let case = cases.iter().find(|case| case.name() == *name);
        let case = case.unwrap_or_else(|| panic!("there is no case {name}"));
        let plain = case.solve(Setting::PLAIN);
        for &setting in settings {
            let changes = case.solve(setting).changes_from(&plain);
            faults.extend(changes.map(|changes| format!("{name} with {setting:?}: {changes}")));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

/// Cases with several shards, whose sums could depend on who adds them.
const SHARDED: [&str; 10] = [
    "diffusion:auto",
    "totals:auto",
    "totals:qr",
    "remedies/path:auto",
    "meters/small:auto",
    "meters/small:classic",
    "meters/medium:cholesky",
    "meters/robust:qr",
    "table:auto",
    "table:qr",
];

#[test]
fn threads_change_no_bit() {
    let threads = [2, 5].map(|threads| Setting {
        threads,
        ..Setting::PLAIN
    });
    require_same_bits(&SHARDED, &threads);
    let methods = [Method::Auto, Method::Qr, Method::Classic];
    assert_eq!(
        closures::outcomes(&methods, 3),
        closures::outcomes(&methods, 1)
    );
}

#[test]
fn ranks_change_no_bit() {
    let jobs = [(2, 1), (3, 2)].map(|(ranks, threads)| Setting {
        ranks,
        threads,
        ..Setting::PLAIN
    });
    require_same_bits(&SHARDED, &jobs[1..]);
    require_same_bits(&["meters/medium:auto", "hs/hs013:auto"], &jobs[..1]);
}

#[test]
fn instruction_sets_change_no_bit() {
    let sets = ["avx2", "portable"].map(|set| Setting {
        instructions: Some(set),
        ..Setting::PLAIN
    });
    let names = [
        "meters/small:qr",
        "meters/small:cholesky",
        "meters/tiny:classic",
        "table:auto",
        "dense:auto",
        "diffusion:auto",
        "remedies/path:auto",
        "grid:qr",
        "grid:cholesky",
        "losses:auto",
        "hs/hs077:auto",
        "hs/hs118:auto",
        "mgh/mgh07:auto",
        "mgh/mgh19:auto",
        "awkward/power-of-zero:auto",
        "large/beam_load:auto",
        "large/monotone_spline:auto",
    ];
    require_same_bits(&names, &sets);
}
