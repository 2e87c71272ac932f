//! The suite's binary on result files whose contents are known.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

/// The exit status, and all that was printed.
fn suite(folder: &Path, arguments: &[&str]) -> (i32, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_enlsip-bench"));
    let output = command
        .args(arguments)
        .current_dir(folder)
        .output()
        .unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

fn entry(case: &str, solver: &str, times: [f64; 3], peak_mib: f64, reached: bool) -> Value {
    let summary = json!({"status": "converged", "iterations": 7, "seconds": {}});
    json!({
        "case": case, "solver": solver, "seconds": times[1], "peak_mib": peak_mib, "reached": reached,
        "runs": times.map(|seconds| json!({"seconds": seconds, "summary": summary})),
    })
}

fn write(path: &Path, part: &str, entries: &[Value]) {
    let context = json!({"machine": "a machine", "revision": "abc", "date": "today"});
    let section = json!({"part": part, "subject": "", "context": context, "entries": entries, "left_out": []});
    fs::write(
        path,
        json!({"format_version": 1, "sections": [section]}).to_string(),
    )
    .unwrap();
}

#[test]
fn only_our_clear_losses_are_regressions() {
    let folder = tempdir().unwrap();
    let (usual, slow) = ([0.9, 1.0, 1.1], [1.2, 1.3, 1.4]);
    let old = ["enlsip", "IPOPT"].map(|solver| entry("meters large", solver, usual, 100.0, true));
    write(&folder.path().join("old.json"), "workload", &old);
    for (solver, times, peak_mib, reached, status, word) in [
        ("enlsip", usual, 105.0, true, 0, "0 regressions"),
        ("enlsip", [1.0, 1.3, 1.4], 100.0, true, 0, "1.30×"),
        ("enlsip", slow, 100.0, true, 1, "slower"),
        ("enlsip", usual, 120.0, true, 1, "larger"),
        ("enlsip", usual, 100.0, false, 1, "optimum lost"),
        ("IPOPT", slow, 100.0, true, 0, "slower"),
        ("Ceres", usual, 100.0, true, 2, "no measurement in common"),
    ] {
        let new = entry("meters large", solver, times, peak_mib, reached);
        write(&folder.path().join("new.json"), "workload", &[new]);
        let ended = suite(folder.path(), &["compare", "old.json", "new.json"]);
        assert!(
            ended.0 == status && ended.1.contains(word),
            "{word}: {ended:?}"
        );
    }
}

#[test]
fn a_profile_counts_only_times_to_the_optimum() {
    let folder = tempdir().unwrap();
    let pair = |case, ours: f64, peers: f64, reached| {
        [
            entry(case, "enlsip", [ours; 3], 0.0, true),
            entry(case, "IPOPT", [peers; 3], 0.0, reached),
        ]
    };
    let pairs = [
        pair("a", 1.0, 8.0, true),
        pair("b", 2.0, 1.0, true),
        pair("<c>|", 9.0, 1.0, false),
    ];
    write(
        &folder.path().join("results.json"),
        "problems",
        &pairs.concat(),
    );
    assert_eq!(suite(folder.path(), &["render", "--output", "."]).0, 0);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    for expected in [
        "Of 3 problems, enlsip solves 3 and IPOPT 2.",
        "2.00 times as fast in the geometric mean, and slower on 1.",
        r"| \<c>\| | 9.00 s | yes | 1.00 s | no | – |",
        "(profile.svg)",
    ] {
        assert!(
            read("results.md").contains(expected),
            "{}",
            read("results.md")
        );
    }
    assert!(read("profile.svg").contains("IPOPT"));
}

#[test]
fn a_wrong_answer_to_a_shape_is_shown_and_has_no_ratio() {
    let folder = tempdir().unwrap();
    let shape = |case, reached, peers: &[(&str, f64, bool)]| {
        let ours = [(1, 2.0, false), (1, 3.0, true), (4, 0.8, false)];
        let ours = ours.map(|(threads, seconds, errors)| {
            let mut entry = entry(case, "enlsip", [seconds; 3], 100.0, reached);
            entry["layout"] = json!({"ranks": 1, "threads": threads});
            entry["adds_standard_errors"] = json!(errors);
            entry
        });
        let peers = peers
            .iter()
            .map(|&(peer, seconds, reached)| entry(case, peer, [seconds; 3], 300.0, reached));
        ours.into_iter().chain(peers).collect::<Vec<_>>()
    };
    let shapes = [
        shape("a", true, &[("IPOPT", 36.0, false), ("Ceres", 3.0, true)]),
        shape("b", true, &[("IPOPT", 1.0, true)]),
        shape("c", false, &[("IPOPT", 99.0, true)]),
    ];
    let results = folder.path().join("results.json");
    write(&results, "shapes", &shapes.concat());
    assert_eq!(suite(folder.path(), &["render", "--output", "."]).0, 0);
    let page = fs::read_to_string(folder.path().join("results.md")).unwrap();
    for expected in [
        "Of 3 shapes, enlsip reaches the optimum of 2.",
        "On 2 of 3 shapes, enlsip is 3.00 times as fast as IPOPT in the geometric mean, and slower on 1.",
        "1.50 times as fast as Ceres",
        "| a | 2.00 s | 100 MiB | yes | 36.0 s | 300 MiB | no | 18.0× |",
        "| c | 2.00 s | 100 MiB | no | 99.0 s | 300 MiB | yes | – |",
        "| 4 threads |",
        "| b | 2.00 s | 3.00 s | 1.50× | 800 ms | 2.50× | yes |",
    ] {
        assert!(page.contains(expected), "{expected}\n{page}");
    }
    // The three entries of enlsip are told apart, or the slower would be a regression of the faster.
    let compared = suite(folder.path(), &["compare", "results.json", "results.json"]);
    assert_eq!(compared.0, 0, "{}", compared.1);
}

#[test]
fn a_foreign_result_file_is_refused_before_anything_is_run() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("results.json");
    fs::write(&path, "[1]").unwrap();
    let (status, message) = suite(folder.path(), &["scaling", "--output", "."]);
    assert!(status == 2 && message.contains("results.json"), "{message}");
    assert_eq!(fs::read_to_string(path).unwrap(), "[1]");
}
