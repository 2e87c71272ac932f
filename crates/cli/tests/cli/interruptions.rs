//! Checkpoints, signals and the time limit, on runs that are really killed.

use std::time::Duration;
use std::{fs, thread};

use libc::{SIGHUP, SIGINT, SIGKILL, SIGTERM, SIGUSR1, SIGXCPU};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::held::{Held, Target};
use crate::support::{Folder, bits, has, number};

const JOB: &str = "solve model.toml --data data.h5 --json --output fit.h5 --checkpoint state";

/// The summary's bits, and the whole result file with its history.
fn finish(folder: &Folder, ranks: usize, line: &str) -> (String, Option<u64>) {
    let summary = folder.run_on(ranks, line).json();
    let all = format!("{}{:?}", bits(&summary), folder.result("fit.h5"));
    (all, summary["resumed_from_iteration"].as_u64())
}

fn forget_the_run(folder: &Folder) {
    for name in ["state", "fit.h5"] {
        fs::remove_file(folder.path(name)).unwrap();
    }
}

#[test]
fn a_killed_run_resumes_on_other_ranks_with_the_same_bits() {
    let folder = Folder::with_meters("medium");
    let (undisturbed, _) = finish(&folder, 1, JOB);
    let mut random = SmallRng::seed_from_u64(7);
    for (ranks, target, signal, later) in [
        (1, Target::Leader, SIGKILL, 2),
        (1, Target::Leader, SIGKILL, 1),
        (1, Target::Leader, SIGTERM, 3),
        (2, Target::Leader, SIGTERM, 1),
        (2, Target::Leader, SIGUSR1, 3),
        (2, Target::Rank(0), SIGKILL, 1),
        (3, Target::Rank(1), SIGKILL, 2),
        (3, Target::Rank(2), SIGTERM, 1),
    ] {
        forget_the_run(&folder);
        let iteration = random.random_range(2..5);
        let held = Held::at(iteration, &folder, ranks, JOB);
        thread::sleep(Duration::from_micros(random.random_range(0..10_000)));
        held.signal(target, signal);
        let killed = held.wait();
        let case = format!("signal {signal} to {target:?} of {ranks} at iteration {iteration}");
        assert_ne!(killed.status, Some(0), "{case}");
        if signal != SIGKILL {
            assert_eq!(folder.result("fit.h5").status, "interrupted", "{case}");
            killed.exits(1);
        }
        let (resumed, from) = finish(&folder, later, JOB);
        let earliest = if signal == SIGKILL { 1 } else { iteration - 1 };
        assert!(from >= Some(earliest as u64), "{case}: {from:?}");
        assert!(resumed == undisturbed, "{case}");
    }
}

#[test]
fn every_method_resumes_with_the_same_bits() {
    for (size, flags) in [("tiny", "--solver dense"), ("small", "--method classic")] {
        let (folder, line) = (Folder::with_meters(size), format!("{JOB} {flags}"));
        let (undisturbed, _) = finish(&folder, 1, &line);
        for (signal, later) in [(SIGKILL, 1), (SIGTERM, 2)] {
            forget_the_run(&folder);
            let held = Held::at(2, &folder, 1, &line);
            held.signal(Target::Leader, signal);
            assert_ne!(held.wait().status, Some(0));
            let (resumed, from) = finish(&folder, later, &line);
            assert!(
                from.is_some() && resumed == undisturbed,
                "{flags}, signal {signal}"
            );
        }
    }
}

#[test]
fn a_signal_does_not_wait_for_the_solver() {
    let folder = Folder::with_meters("small");
    for (signal, name) in [
        (SIGTERM, "SIGTERM"),
        (SIGINT, "SIGINT"),
        (SIGUSR1, "SIGUSR1"),
        (SIGHUP, "SIGHUP"),
        (SIGXCPU, "SIGXCPU"),
    ] {
        let held = Held::at(3, &folder, 1, JOB);
        held.signal(Target::Leader, signal);
        let summary = held.wait().exits(1).json();
        assert_eq!(
            [&summary["status"], &summary["signal"]],
            ["interrupted", name]
        );
        let record = folder.result("fit.h5");
        assert_eq!(record.sum_of_squares, number(&summary["sum_of_squares"]));
        // The point reported is the one that has this sum of squares.
        let line = "solve model.toml --data data.h5 --json --start-from fit.h5 --max-iterations 0";
        assert_eq!(
            folder.run(line).json()["sum_of_squares"],
            summary["sum_of_squares"]
        );
        forget_the_run(&folder);
    }
}

#[test]
fn the_time_limit_does_not_wait_for_the_solver() {
    let folder = Folder::with_meters("small");
    let held = Held::at(0, &folder, 1, &format!("{JOB} --time-limit 3"));
    assert_eq!(held.wait().exits(1).json()["status"], "time_limit");
    assert_eq!(folder.result("fit.h5").status, "time_limit");
    assert!(folder.run(JOB).exits(0).json()["resumed_from_iteration"].is_u64());
}

#[test]
fn a_signal_to_one_rank_stops_all_at_one_iterate() {
    let folder = Folder::with_meters("small");
    let mut held = Held::at(1, &folder, 2, JOB);
    held.signal(Target::Rank(1), SIGUSR1);
    held.release();
    has(
        &held.wait().exits(1).stdout,
        &["\"status\":\"interrupted\""],
    );
}

#[test]
fn a_second_sigint_ends_at_once() {
    let folder = Folder::with_meters("small");
    // Nobody reads this pipe, so the first signal's result can never be written.
    crate::support::run(&mut folder.program("mkfifo", "stuck")).exits(0);
    let held = Held::at(
        1,
        &folder,
        1,
        "solve model.toml --data data.h5 --output stuck",
    );
    held.signal(Target::Leader, SIGINT);
    held.await_delivery();
    thread::sleep(Duration::from_millis(100));
    held.signal(Target::Leader, SIGINT);
    assert_eq!(held.wait().status, None);
}

#[test]
fn limits_are_no_part_of_a_checkpoint_and_a_finished_job_can_run_again() {
    let folder = Folder::with_meters("tiny");
    let line = format!("{JOB} --trace trace.jsonl");
    let (undisturbed, _) = finish(&folder, 1, &line);
    let trace = folder.read("trace.jsonl");
    forget_the_run(&folder);
    folder
        .run(&format!("{line} --max-iterations 2 --threads 1"))
        .exits(1);
    for _ in 0..2 {
        let (again, from) = finish(&folder, 1, &line);
        assert!(from >= Some(2) && again == undisturbed);
        assert!(folder.read("trace.jsonl") == trace);
    }
}

#[test]
fn a_foreign_or_damaged_checkpoint_is_refused_and_kept() {
    let folder = Folder::with_meters("tiny");
    folder
        .run("generate tiny --seed 2 --output other.h5")
        .exits(0);
    folder.run(JOB).exits(0);
    let state = folder.read("state");
    for (line, cause) in [
        (
            format!("{JOB} --set design_temperature=-20"),
            "another model",
        ),
        (JOB.replace("data.h5", "other.h5"), "other data"),
        (format!("{JOB} --solver dense"), "other solver options"),
        (
            format!("{JOB} --search-effort quick"),
            "other solver options",
        ),
        (
            format!("{JOB} --disable-remedy cycle"),
            "other solver options",
        ),
    ] {
        folder.run(&line).fails(2, &["state", cause]);
        assert!(folder.read("state") == state);
    }
    folder.write("state", &state[..state.len() / 2]);
    folder.run_on(2, JOB).fails(2, &["damaged"]);
    assert_eq!(folder.read("state").len(), state.len() / 2);
}
