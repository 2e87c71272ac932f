//! Reading and writing, through real files.

mod checkpoints;
mod conventions;
mod data;
mod links;
mod outputs;
mod results;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use enlsip_data::Source;
use enlsip_io::{DataFile, Output};
use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..Config::default()
    }
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

fn output(path: &Path) -> Output {
    Output::new(path, [""; 0]).unwrap()
}

/// Writes the HDF5 file `name` in `folder`.
fn written(folder: &Path, name: &str, fill: impl FnOnce(&hdf5::File)) -> PathBuf {
    let path = folder.join(name);
    fill(
        &hdf5::File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .create(&path)
            .unwrap(),
    );
    path
}

/// All of a dataset, or the message that refuses it.
fn whole(path: &Path, name: &str) -> Result<Vec<f64>, String> {
    let file = DataFile::open(path).map_err(|error| error.to_string())?;
    let dataset = file
        .open(name)
        .map_err(|error| error.message)?
        .ok_or("absent")?;
    let ranges: Vec<_> = dataset.shape().iter().map(|&length| 0..length).collect();
    let mut values = vec![-7.0; dataset.shape().iter().product()];
    dataset
        .read(&ranges, &mut values)
        .map_err(|error| error.message)?;
    Ok(values)
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// Runs the calling test's `body` in a process of its own, after the shell commands `setup`. That
/// process must end well and print nothing on standard error.
fn in_own_process(setup: &str, body: impl FnOnce()) {
    const MARK: &str = "ENLSIP_TEST_CHILD";
    if env::var_os(MARK).is_some() {
        return body();
    }
    let child = Command::new("bash")
        .args(["-c", &format!("{setup}; exec \"$0\" --exact \"$1\"")])
        .arg(env::current_exe().unwrap())
        .arg(thread::current().name().unwrap())
        .env(MARK, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&child.stdout);
    assert_eq!(String::from_utf8_lossy(&child.stderr), "", "{report}");
    assert!(
        child.status.success() && report.contains("1 passed"),
        "{report}"
    );
}
