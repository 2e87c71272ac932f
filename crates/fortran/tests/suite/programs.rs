//! The examples, compiled by the real compilers and linked to the real libraries.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::tape::Tape;

const SOURCES: &str = env!("CARGO_MANIFEST_DIR");
const TITLE: &str = "\n\n\n\n          COLLECTED INFORMATION FOR ITERATION STEPS\n\n";

/// Cargo builds every form of the library before this test, and puts them beside it.
fn library(extension: &str) -> PathBuf {
    let name = format!("libenlsip_fortran.{extension}");
    std::env::current_exe().unwrap().with_file_name(name)
}

/// Standard output and standard error of a command that must succeed.
fn output(command: &mut Command) -> (String, String) {
    let output =
        (command.output()).unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success(), "{command:?}: {out}{err}");
    (out, err)
}

fn build_and_run(compiler: &str, example: &str, library: &Path, folder: &Path) -> (String, String) {
    let program = folder.join("program");
    output(
        Command::new(compiler)
            .args(["-ffp-contract=off", "-I", &format!("{SOURCES}/include")])
            .arg(format!("{SOURCES}/examples/{example}"))
            .arg(library)
            .args(["-lm", "-lpthread", "-ldl", "-o"])
            .arg(&program),
    );
    output(Command::new(program).current_dir(folder))
}

#[test]
fn the_fortran_example_prints_the_originals_table_through_both_entry_points() {
    let table = format!("{TITLE}{}\n", Tape::named("hs065").table.join("\n"));
    let result = ": exit    40 after 12 iterations\n  sum of squares 0.9535288568\n  \
        x  3.65046  3.65046  4.62042\n  active  1\n";
    for extension in [std::env::consts::DLL_EXTENSION, "a"] {
        let folder = TempDir::new().unwrap();
        let unit = folder.path().join("fort.10");
        std::fs::write(&unit, "left by an earlier run").unwrap();
        let (out, _) = build_and_run("gfortran", "hs65.f", &library(extension), folder.path());
        assert_eq!(out, format!("ENLSIP{result}{table}NLSNIP{result}"));
        assert_eq!(std::fs::read_to_string(unit).unwrap(), table);
    }
}

#[test]
fn the_c_example_prints_its_table_on_standard_error() {
    let folder = TempDir::new().unwrap();
    let library = library(std::env::consts::DLL_EXTENSION);
    let (out, err) = build_and_run("cc", "circle.c", &library, folder.path());
    assert_eq!(out, "x = (0.60000, 0.80000)\n");
    let rows: Vec<&str> = err.strip_prefix(TITLE).unwrap().lines().collect();
    assert!(rows[1].starts_with("   0   .200E+02   .000E+00") && rows[2].starts_with("   2"));
}
