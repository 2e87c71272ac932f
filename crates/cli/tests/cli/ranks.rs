//! Jobs of several ranks, under the real `mpirun`.

use std::env;
use std::fs::File;

use enlsip::model::Ranks;

use crate::support::{BINARY, Folder, Run, bits, has, number, run};

const SOLVE: &str = "solve model.toml --data data.h5 --json";

/// Enough readings for several shards.
const METERS: usize = 200;
const HOURS: usize = 10_000;

const LEVELS: &str = r#"
[data]
load = "/load"
[parameters]
level = { shape = ["size(load, 0)"] }
slope = { shape = ["size(load, 0)"] }
[[residuals]]
for = "m in 0..size(load, 0), t in 0..size(load, 1)"
observed = "load[m, t]"
predicted = "level[m] + slope[m] * t"
"#;

/// Two ranks, each with a command line of its own.
fn run_apart(folder: &Folder, lines: [&str; 2]) -> Run {
    let mut command = folder.mpirun();
    command.args(["-n", "1", BINARY]).args(lines[0].split(' '));
    run(command
        .args([":", "-n", "1", BINARY])
        .args(lines[1].split(' ')))
}

#[test]
fn threads_and_ranks_give_the_same_bits_and_share_the_reading() {
    let folder = Folder::with_meters("medium");
    let solve = |ranks, threads| {
        let line = format!("{SOLVE} --threads {threads} --output fit.h5");
        let summary = folder.run_on(ranks, &line).exits(0).json();
        assert_eq!([&summary["ranks"], &summary["threads"]], [ranks, threads]);
        // NaN is not equal to itself, but prints like itself.
        (summary, format!("{:?}", folder.result("fit.h5")))
    };
    let (alone, record) = solve(1, 1);
    let read = |rank: &serde_json::Value| number(&rank["bytes_read_by_dataset"]["/load"]);
    // The fit's summary reads all rows again.
    let readings = read(&alone["per_rank"][0]) / (500.0 * 2184.0 * 4.0);
    assert!((2.0..2.15).contains(&readings), "{readings}");
    for (ranks, threads) in [(1, 2), (2, 1), (3, 2)] {
        let (summary, found) = solve(ranks, threads);
        assert_eq!(bits(&summary), bits(&alone));
        assert!(found == record, "the result file differs on {ranks} ranks");
        for rank in summary["per_rank"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|_| ranks == 2)
        {
            let share = read(rank) / read(&alone["per_rank"][0]);
            assert!((0.4..0.6).contains(&share), "{share}");
        }
    }
}

#[test]
fn ranks_without_a_shard_keep_in_step() {
    let folder = Folder::with_meters("tiny");
    let shards = &folder
        .run_on(3, "check model.toml --data data.h5 --json")
        .exits(0)
        .json()["shards"];
    assert_eq!(shards, 1);
    for flags in ["", "--solver dense"] {
        let line = format!("{SOLVE} {flags}");
        let together = folder.run_on(3, &line).exits(0).json();
        assert_eq!(bits(&together), bits(&folder.run(&line).exits(0).json()));
    }
}

#[test]
fn unbound_ranks_divide_the_cores() {
    let folder = Folder::with_problem("hs/hs065");
    let threads =
        |ranks| number(&folder.run_on(ranks, "solve model.toml --json").json()["threads"]);
    assert_eq!(threads(2), (threads(1) / 2.0).floor().max(1.0));
}

#[test]
fn bad_input_is_reported_once() {
    let folder = Folder::with_meters("tiny");
    folder.write(
        "typo.toml",
        "[parameters]\nx = {}\n[[residuals]]\nexpr = 'x +'\n",
    );
    folder.write_data("other.h5", &[("/laod", &[1], &[1.0])]);
    for (line, cause) in [
        ("solve model.toml --data absent.h5", "absent.h5"),
        ("solve model.toml --data other.h5", "/laod"),
        ("solve typo.toml", "typo.toml:4:"),
        (
            "solve model.toml --data data.h5 --frobnicate",
            "--frobnicate",
        ),
    ] {
        let refusal = folder
            .run_on(3, &format!("{line} --output fit.h5"))
            .fails(2, &[cause]);
        assert_eq!(refusal.stdout.trim_matches(|c: char| c != '{'), "");
    }
    assert_eq!(
        folder.names(),
        ["data.h5", "model.toml", "other.h5", "typo.toml"]
    );
}

#[test]
fn a_fault_in_one_ranks_slice_ends_all() {
    let folder = Folder::with_model(LEVELS);
    let mut messages = String::new();
    for meter in [0, METERS - 1] {
        let mut load = vec![1.0; METERS * HOURS];
        load[meter * HOURS + 7] = f64::INFINITY;
        folder.write_data("data.h5", &[("/load", &[METERS, HOURS], &load)]);
        let cause = format!("`load[{meter}, 7]` is infinite");
        messages += &folder.run_on(2, SOLVE).fails(2, &[&cause]).stderr;
    }
    assert_eq!(messages.matches("on rank 1").count(), 1, "{messages}");
}

#[test]
fn ranks_must_see_the_same_files() {
    let folder = Folder::with_model(LEVELS);
    let mut load = vec![1.0; 2 * HOURS];
    for name in ["data.h5", "copy.h5"] {
        folder.write_data(name, &[("/load", &[2, HOURS], &load)]);
    }
    folder.write("copy.h5", folder.read("data.h5"));
    load[HOURS / 3] = 2.0;
    folder.write_data("edited.h5", &[("/load", &[2, HOURS], &load)]);
    // This copy has the date of the original, and differs where a sample does not look.
    let date = folder
        .path("data.h5")
        .metadata()
        .unwrap()
        .modified()
        .unwrap();
    let edited = File::options().write(true).open(folder.path("edited.h5"));
    edited.unwrap().set_modified(date).unwrap();
    folder.write("edited.toml", LEVELS.replace("* t", "* t * t"));
    let apart = |second: &str| run_apart(&folder, [SOLVE, second]);
    apart(&SOLVE.replace("data.h5", "copy.h5")).exits(0);
    apart(&SOLVE.replace("data.h5", "absent.h5")).fails(2, &["on rank 1", "absent.h5"]);
    apart(&SOLVE.replace("data.h5", "edited.h5")).fails(2, &["different data files"]);
    apart(&SOLVE.replace("model.toml", "edited.toml")).fails(2, &["different model files"]);
    apart(&format!("{SOLVE} --max-iterations 1")).fails(2, &["different flags"]);
}

/// Runs itself on two ranks, of which the second panics while the first waits for it.
#[test]
fn a_panic_aborts_the_job() {
    if env::var_os("OMPI_COMM_WORLD_RANK").is_some() {
        let ranks = Ranks::world().unwrap();
        assert_eq!(ranks.rank(), 0, "planted");
        ranks.gather(b"waiting");
        return;
    }
    let mut command = Folder::with_model("").mpirun();
    command
        .current_dir(env::temp_dir())
        .args(["-n", "2"])
        .arg(env::current_exe().unwrap());
    let job = run(command.args(["--exact", "ranks::a_panic_aborts_the_job", "--nocapture"]));
    has(&job.exits(101).stderr, &["planted"]);
}
