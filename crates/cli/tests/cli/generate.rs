//! `enlsip generate`.

use std::fs;
use std::path::Path;

use enlsip_workload::{METERS, METERS_BOUNDS};
use tempfile::tempdir;

use crate::support::{Folder, Run, close, enlsip, number, run};

fn generate(folder: &Path, arguments: &str) -> Run {
    run(enlsip(&["generate"])
        .args(arguments.split(' '))
        .current_dir(folder))
}

#[test]
fn an_edited_model_is_replaced_only_when_it_is_named() {
    let folder = tempdir().unwrap();
    let (folder, model) = (folder.path(), folder.path().join("year.toml"));
    generate(folder, "tiny --output year.h5").exits(0);
    assert_eq!(fs::read_to_string(&model).unwrap(), METERS);
    assert_eq!(
        generate(folder, "tiny --output year.h5").exits(0).stderr,
        ""
    );

    fs::write(&model, "mine").unwrap();
    assert!(
        generate(folder, "tiny --output year.h5")
            .exits(0)
            .stderr
            .contains("--model")
    );
    assert_eq!(fs::read_to_string(&model).unwrap(), "mine");

    generate(
        folder,
        "tiny --output year.h5 --model year.toml --bounds-only",
    )
    .exits(0);
    assert_eq!(fs::read_to_string(&model).unwrap(), METERS_BOUNDS);
}

#[test]
fn bad_requests_name_the_cause_and_write_nothing() {
    let folder = tempdir().unwrap();
    for (arguments, cause) in [
        ("enormous --output a.h5", "huge"),
        ("--meters 0 --output a.h5", "meters must be from 1"),
        (
            "--meters 9999999 --hours 999999 --output a.h5",
            "meters × hours",
        ),
        (
            "--hours 18446744073709551615 --output a.h5",
            "hours must be from 1",
        ),
        ("--gas-share -0.1 --output a.h5", "gas share"),
        ("--gas-share nan --output a.h5", "gas share"),
        ("--output absent/a.h5", "absent/a.h5"),
        ("--output a.h5 --model absent/a.toml", "absent/a.toml"),
        ("--output a.toml", "choose another name"),
    ] {
        let ended = generate(folder.path(), arguments).exits(2);
        assert!(
            ended.stderr.contains(cause),
            "{arguments}: {}",
            ended.stderr
        );
        assert_eq!(
            fs::read_dir(folder.path()).unwrap().count(),
            0,
            "{arguments}"
        );
    }
}

#[test]
fn a_fit_finds_the_truth_within_its_standard_errors() {
    let folder = Folder::with_model("");
    let generate =
        "generate small --meters 40 --seed 7 --bounds-only --model model.toml -o data.h5";
    folder.run(generate).exits(0);
    let summary = folder
        .run("solve model.toml --data data.h5 --output fit.h5 --json")
        .exits(0)
        .json();
    close(
        number(&summary["sum_of_squares"]) / number(&summary["rows"]),
        0.3 * 0.3,
        0.03,
    );

    let values = |file, group| folder.dataset(file, &format!("/{group}/heat")).1;
    let (truth, balances) = (
        values("data.h5", "truth"),
        folder.dataset("data.h5", "/truth/balance").1,
    );
    let (fit, errors) = (
        values("fit.h5", "parameters"),
        values("fit.h5", "standard_errors"),
    );
    assert_eq!(truth.len(), 40);
    // The model cannot follow a home whose balance lies outside its bounds.
    for home in (0..40).filter(|&home| (8.0..=20.0).contains(&balances[home])) {
        assert!(
            (fit[home] - truth[home]).abs() < 4.0 * errors[home],
            "home {home}"
        );
    }
}

#[test]
fn a_larger_town_keeps_every_row_and_no_table_is_replaced() {
    let folder = Folder::with_model("");
    folder.run("generate tiny --tables a --days 3").exits(0);
    folder
        .run("generate tiny --tables b --days 4 --meters 9")
        .exits(0);
    for (table, more) in [
        ("readings", 280..=288),
        ("weather", 24..=24),
        ("meters", 1..=1),
    ] {
        let text = |town| String::from_utf8(folder.read(&format!("{town}/{table}.csv"))).unwrap();
        let (small, large) = (text("a"), text("b"));
        assert!(small.lines().all(|line| large.contains(line)), "{table}");
        assert!(
            more.contains(&(large.lines().count() - small.lines().count())),
            "{table}"
        );
    }
    folder
        .run("generate tiny --tables a")
        .fails(2, &["a/readings.csv exists"]);
}
