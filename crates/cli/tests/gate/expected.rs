//! The test problems' known answers, which hold whatever the record says.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Folder, Run, number, run};

/// A solved problem violates no constraint by more.
const VIOLATION: f64 = 1e-6;
/// Its sum of squares has this relative error at most.
const ERROR: f64 = 1e-6;
/// A sum of squares below this counts as 0.
const ZERO: f64 = 1e-16;

fn problems() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../datasets/problems")
}

/// The first three cells of each row of `folder`'s table. Only later cells have quoted commas.
///
/// Every model in a folder that the table draws on must have a row.
fn table(folder: &Path) -> Vec<(PathBuf, String, String)> {
    let text = fs::read_to_string(folder.join("expected.csv")).unwrap();
    let row = |line: &str| {
        let cells: Vec<_> = line.split(',').collect();
        (folder.join(cells[0]), cells[1].into(), cells[2].into())
    };
    let rows: Vec<(PathBuf, _, _)> = text.lines().skip(1).map(row).collect();
    let listed: BTreeSet<_> = rows.iter().map(|row| row.0.clone()).collect();
    let folders: BTreeSet<_> = listed.iter().filter_map(|it| it.parent()).collect();
    let files = folders.iter().flat_map(|it| fs::read_dir(it).unwrap());
    let models = (files.map(|entry| entry.unwrap().path()))
        .filter(|path| path.extension().is_some_and(|it| it == "toml"));
    let unlisted: Vec<_> = models.filter(|it| !listed.contains(it)).collect();
    assert!(
        !rows.is_empty() && unlisted.is_empty(),
        "expected.csv has no row for {unlisted:?}"
    );
    rows
}

fn solve(model: &Path) -> Run {
    let folder = Folder::with_model("");
    run(folder.command(1, "solve --json --quiet").arg(model))
}

/// Why `run` has not ended with `status` and, if it converged, at one of the `minima`.
fn fault(run: &Run, status: &str, minima: &[&str]) -> Option<String> {
    let exit = match status {
        "converged" => 0,
        "bad_input" => 2,
        _ => 1,
    };
    if run.status != Some(exit) || (exit != 2 && run.json()["status"] != status) {
        return Some(format!("it must end as {status}: {run:?}"));
    }
    if status != "converged" {
        return None;
    }
    let summary = run.json();
    let [found, violation] = ["sum_of_squares", "max_violation"].map(|key| number(&summary[key]));
    let minima: Vec<f64> = minima.iter().map(|it| it.parse().unwrap()).collect();
    let is_reached = |&minimum: &f64| match minimum {
        0.0 => found < ZERO,
        _ => (found - minimum).abs() <= ERROR * minimum,
    };
    // Where a constraint's gradient vanishes, as at the cusp of hs013, a tiny violation allows a
    // sum of squares well below the minimum.
    let is_below = violation > 0.0 && minima.iter().all(|&minimum| found < minimum);
    let is_solved = violation <= VIOLATION && (is_below || minima.iter().any(is_reached));
    (!is_solved)
        .then(|| format!("{found:e}, with a violation of {violation:e}, is not one of {minima:?}"))
}

#[test]
fn every_problem_reaches_a_known_minimum() {
    let mut faults = Vec::new();
    for (model, best, others) in table(&problems()) {
        let others = others.split(';').filter(|it| !it.is_empty());
        let minima: Vec<_> = others.chain([best.as_str()]).collect();
        let fault = fault(&solve(&model), "converged", &minima);
        faults.extend(fault.map(|fault| format!("{}: {fault}", model.display())));
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn every_awkward_problem_ends_as_it_must() {
    let mut faults = Vec::new();
    for (model, status, minimum) in table(&problems().join("awkward")) {
        let fault = fault(&solve(&model), &status, &[&minimum]);
        faults.extend(fault.map(|fault| format!("{}: {fault}", model.display())));
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}
