//! Outputs that cannot be written, and outputs that must not be.

use std::fs::File;
use std::io;
use std::os::unix::fs::symlink;

use crate::support::{Folder, has, run};

const SOLVE: &str = "solve model.toml --data data.h5";
const FLAGS: [&str; 3] = ["--output", "--checkpoint", "--trace"];

#[test]
fn an_unwritable_output_is_found_before_solving() {
    let folder = Folder::with_meters("tiny");
    for flag in FLAGS {
        for path in ["absent/file", ".", "model.toml/file"] {
            let refusal = folder
                .run(&format!("{SOLVE} {flag} {path}"))
                .fails(2, &[path]);
            assert_eq!(refusal.stderr.lines().count(), 1, "{}", refusal.stderr);
        }
    }
}

#[test]
fn an_output_never_replaces_another_file_of_the_run() {
    let folder = Folder::with_meters("tiny");
    folder.run(&format!("{SOLVE} --output fit.h5")).exits(0);
    symlink("data.h5", folder.path("link.h5")).unwrap();
    let inputs = || ["model.toml", "data.h5", "fit.h5"].map(|name| folder.read(name));
    let before = inputs();
    for flag in FLAGS {
        for path in ["./model.toml", "link.h5", "fit.h5"] {
            let line = format!("{SOLVE} --start-from fit.h5 {flag} {path}");
            folder.run(&line).fails(2, &["would replace"]);
        }
    }
    folder
        .run(&format!("{SOLVE} --output twice --trace twice"))
        .fails(2, &["would replace"]);
    let predict = "predict model.toml --data data.h5 --from fit.h5 --output fit.h5";
    folder.run(predict).fails(2, &["would replace"]);
    assert!(inputs() == before);
}

#[test]
fn a_full_disk_leaves_the_earlier_file_whole_and_the_answer_printed() {
    let folder = Folder::with_meters("tiny");
    for (flag, name) in [("--output", "fit.h5"), ("--checkpoint", "state")] {
        let line = format!("{SOLVE} --json {flag} {name}");
        folder.run(&format!("{line} --max-iterations 1")).exits(1);
        let earlier = folder.read(name);
        let failure = folder
            .run_under("ulimit -f 1", &line)
            .fails(3, &[name, "cannot write"]);
        assert!(failure.json()["parameters"].is_object());
        assert!(folder.read(name) == earlier);
        has(failure.json()["failure"].as_str().unwrap(), &[name]);
    }
    assert_eq!(folder.names(), ["data.h5", "fit.h5", "model.toml", "state"]);
    for (ranks, flag) in [(1, "--trace"), (2, "--trace"), (2, "--output")] {
        folder
            .run_on(ranks, &format!("{SOLVE} {flag} /dev/full"))
            .fails(3, &["/dev/full"]);
    }
    let full = File::create("/dev/full").unwrap();
    run(folder.command(1, SOLVE).stdout(full)).fails(3, &["standard output"]);
}

#[test]
fn a_run_that_a_failure_stops_is_not_called_interrupted() {
    let folder = Folder::with_meters("tiny");
    let line = format!("{SOLVE} --json --checkpoint state");
    let summary = folder.run_under("ulimit -f 1", &line).exits(3).json();
    assert_eq!(summary["status"], "failed");
    has(
        summary["message"].as_str().unwrap(),
        &["no state has been saved"],
    );
}

#[test]
fn a_closed_pipe_costs_no_work() {
    let folder = Folder::with_meters("tiny");
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let mut command = folder.command(1, &format!("{SOLVE} --output fit.h5"));
    run(command.stdout(writer.try_clone().unwrap()).stderr(writer)).exits(0);
    assert_eq!(folder.result("fit.h5").status, "converged");
}
