//! The files that release 0.1.0 wrote. These tests hold however the methods change; that a
//! checkpoint resumes to the same bits is part of the gate.

use std::fs;
use std::path::Path;

use enlsip::ParameterState::{AtUpper, Free};
use enlsip_io::result::{ConstraintKind, Entries};
use serde_json::Value;

use crate::support::{Folder, close, has, number};

/// The least sum of squares of `cups.toml`.
const CUPS: f64 = 1.929_577_495_09;

/// A folder with a copy of every released file.
fn released() -> Folder {
    let folder = Folder::with_model("");
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release/files");
    for entry in fs::read_dir(files).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        folder.write(&name, fs::read(entry.path()).unwrap());
    }
    folder
}

/// The summary that was printed when `result.h5` was written.
fn summary(folder: &Folder) -> Value {
    serde_json::from_slice(&folder.read("summary.json")).unwrap()
}

/// The elements of a parameter in a summary, as text that shows every bit and in which NaN equals NaN.
fn elements(value: &Value) -> String {
    let all = (value.as_array()).map_or(std::slice::from_ref(value), Vec::as_slice);
    let all = all.iter().map(|it| it.as_f64().unwrap_or(f64::NAN));
    format!("{:?}", all.collect::<Vec<_>>())
}

#[test]
fn the_result_file_opens_whole() {
    let folder = released();
    let (record, summary) = (folder.result("result.h5"), summary(&folder));
    assert_eq!(record.model.as_bytes(), folder.read("cups.toml"));
    assert_eq!(
        [&record.program_version, &record.title, &record.status],
        ["0.1.0", "Cooling cups", "converged"]
    );
    assert_eq!([&record.solver, &record.method], ["sparse", "modern"]);
    assert_eq!(summary["sum_of_squares"], record.sum_of_squares);
    assert_eq!(summary["max_violation"], record.max_violation);
    assert_eq!([record.iterations, record.evaluations.passes], [5, 7]);
    assert_eq!([record.rows, record.rows_skipped], [11, 1]);
    assert_eq!(record.degrees_of_freedom, Some(9));
    let stationarity = record.certificate.unwrap().stationarity;
    assert_eq!(summary["certificate"]["stationarity"], stationarity);

    let [_, _, rate] = &record.parameters[..] else {
        panic!("{:?}", record.parameters);
    };
    for it in &record.parameters {
        let stored = [&it.values, &it.standard_errors].map(|list| format!("{list:?}"));
        let keys = ["parameters", "standard_errors"];
        assert_eq!(stored, keys.map(|key| elements(&summary[key][&it.name])));
    }
    assert_eq!([&rate.lower, &rate.upper], [&[0.0, 0.0], &[1.0, 0.078]]);
    assert_eq!(rate.states, [Free, AtUpper]);
    assert!(rate.bound_multipliers[0] == 0.0 && rate.bound_multipliers[1] < 0.0);

    let [first, drinkable, ordered] = &record.constraints[..] else {
        panic!("{:?}", record.constraints);
    };
    assert_eq!(first.kind, ConstraintKind::Equality);
    assert_eq!(drinkable.active, [false, true, false, false]);
    assert_eq!(drinkable.name_of(1), "drinkable[c=0] (upper)");
    assert!(drinkable.multipliers[1] > 0.0);
    close(drinkable.values[0], 62.0 - 40.0, 1e-9);
    assert_eq!(ordered.name_of(0), "ordered[c=1, d=0]");

    assert_eq!(record.history.len(), 8);
    assert_eq!(record.history[0].entries, Entries::Counts((0..6).collect()));
    let fit = &record.fits[0];
    assert_eq!([record.fits.len(), fit.rows, fit.observed.len()], [2, 9, 9]);
    assert_eq!(fit.histogram_counts.iter().sum::<u64>(), 9);
    close(fit.rmse, 0.447_629_311_6, 1e-9);
}

#[test]
fn the_result_file_makes_a_report() {
    let folder = released();
    folder.run("report result.h5 --output page.html").exits(0);
    let page = String::from_utf8(folder.read("page.html")).unwrap();
    has(
        &page,
        &["Cooling cups", "excess", "drinkable", "19.81", "<svg"],
    );
}

#[test]
fn the_result_file_gives_the_released_forecast() {
    let folder = released();
    let line = "predict cups.toml --from result.h5 --output again.h5";
    folder.run(line).exits(0);
    for path in ["/predicted/fit", "/predicted/late", "/indices/late"] {
        let [found, expected] = ["again.h5", "forecast.h5"].map(|file| folder.dataset(file, path));
        assert_eq!(found.0, expected.0, "the shape of {path}");
        for (found, expected) in found.1.into_iter().zip(expected.1) {
            close(found, expected, 1e-14);
        }
    }
}

#[test]
fn the_result_file_gives_a_start() {
    let folder = released();
    let line = "solve cups.toml --start-from result.h5 --json";
    let unmoved = folder.run(&format!("{line} --max-iterations 0")).json();
    assert_eq!(unmoved["parameters"], summary(&folder)["parameters"]);
    let solved = folder.run(line).exits(0).json();
    close(number(&solved["sum_of_squares"]), CUPS, 1e-9);
}

/// Every key of `released` must be in `found`, with a value of the same kind.
fn require_keys(released: &Value, found: &Value, path: &str) {
    let kinds = [released, found].map(std::mem::discriminant);
    assert!(
        kinds[0] == kinds[1],
        "{path} was {released}, and is {found}"
    );
    for (key, value) in released.as_object().into_iter().flatten() {
        require_keys(value, &found[key], &format!("{path}/{key}"));
    }
    if let Some(first) = released.get(0) {
        require_keys(first, &found[0], &format!("{path}/0"));
    }
}

#[test]
fn the_summary_keeps_its_keys() {
    let folder = released();
    let found = folder.run("solve cups.toml --json").exits(0).json();
    require_keys(&summary(&folder), &found, "");
}

#[test]
fn checkpoints_resume_from_their_point_and_reach_a_minimum() {
    const DECAYS: &[f64] = &[0.0, 0.014_966_261_39];
    // Each with its flags, the sum of squares of its best point, and the known minima.
    let checkpoints: [(&str, &str, f64, &[f64]); 7] = [
        ("cups.auto.2", "", 3.152_758_620_821, &[CUPS]),
        (
            "cups.cholesky.3",
            "--factorisation cholesky",
            1.916_066_729_08,
            &[CUPS],
        ),
        (
            "cups.classic.4",
            "--method classic",
            1.907_487_314_504,
            &[CUPS],
        ),
        ("cups.dense.4", "--solver dense", 1.907_487_314_505, &[CUPS]),
        ("decays.auto.10", "", 0.014_966_522_747_15, DECAYS),
        // The best point is the minimum that was found before the restart.
        ("decays.auto.25", "", 0.014_966_261_385_08, DECAYS),
        ("ellipse.auto.4", "", 0.016_769_979_607_72, &[1.0]),
    ];
    for (name, flags, saved, minima) in checkpoints {
        let parts: Vec<_> = name.split('.').collect();
        let (model, iteration) = (parts[0], parts[2].parse::<usize>().unwrap());
        let line = format!("solve {model}.toml --checkpoint {name}.checkpoint --json {flags}");

        // The limit has been passed already, so the run takes no step.
        let held = released().run(&format!("{line} --max-iterations 1")).json();
        assert_eq!(held["iterations"], iteration, "{name}");
        close(number(&held["sum_of_squares"]), saved, 1e-11);

        let folder = released();
        let run = folder.run(&format!("{line} --output fit.h5 --trace trace"));
        let summary = run.exits(0).json();
        assert_eq!(summary["resumed_from_iteration"], iteration, "{name}");
        assert_eq!(folder.trace("trace")[0]["iteration"], iteration + 1);
        let found = number(&summary["sum_of_squares"]);
        let is_reached = |minimum: &f64| (found - minimum).abs() <= 1e-8 * minimum + 1e-20;
        assert!(minima.iter().any(is_reached), "{name} ends at {found}");
        let whole = Entries::Counts((0..=summary["iterations"].as_i64().unwrap()).collect());
        assert_eq!(folder.result("fit.h5").history[0].entries, whole, "{name}");
    }
}
