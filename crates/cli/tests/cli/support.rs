//! Running the binary.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use enlsip::data::Source;
use enlsip_io::result::{self, Record};
use enlsip_io::stream::{Declaration, Writer};
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_enlsip");

/// Keeps Open MPI on this machine, whatever its cores and its user, and ends a job that hangs.
const MPIRUN: &str = "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 \
    --mca btl self,vader --mca oob_tcp_if_include lo --timeout 120";

/// The binary, with these arguments.
pub fn enlsip(arguments: &[&str]) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments);
    command
}

/// A command that has ended.
#[derive(Debug)]
pub struct Run {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command to its end.
pub fn run(command: &mut Command) -> Run {
    command.output().expect("the command starts").into()
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

impl Run {
    /// Checks the exit status.
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self
    }

    /// Checks the exit status, and that there is one error, which has all of `words`.
    #[track_caller]
    pub fn fails(self, status: i32, words: &[&str]) -> Self {
        assert_eq!(self.stderr.matches("error: ").count(), 1, "{}", self.stderr);
        has(&self.stderr, words);
        assert!(!self.stderr.contains("HDF5-DIAG"), "{}", self.stderr);
        self.exits(status)
    }

    /// Standard output, which must be one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

#[track_caller]
pub fn has(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no `{word}` in:\n{text}");
    }
}

#[track_caller]
pub fn close(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance * expected.abs(),
        "{found} is not {expected}"
    );
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

/// All of a summary that must not depend on threads, ranks or interruptions. Different floats
/// print differently.
pub fn bits(summary: &Value) -> String {
    let names = [
        "status",
        "sum_of_squares",
        "iterations",
        "evaluations",
        "parameters",
        "standard_errors",
    ];
    names.map(|name| summary[name].to_string()).join("\n")
}

/// A temporary folder to run commands in. A command line is split at its blanks.
pub struct Folder(TempDir);

impl Folder {
    /// With `model.toml` holding `text`.
    pub fn with_model(text: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("model.toml", text);
        folder
    }

    /// With a copy of one of the repository's test problems.
    pub fn with_problem(name: &str) -> Self {
        let problems = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../datasets/problems");
        Self::with_model(&fs::read_to_string(problems.join(format!("{name}.toml"))).unwrap())
    }

    /// With the meters' `model.toml` and `data.h5`.
    pub fn with_meters(size: &str) -> Self {
        let folder = Self::with_model("");
        folder
            .run(&format!(
                "generate {size} --output data.h5 --model model.toml"
            ))
            .exits(0);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The names of all files, hidden ones included, in order.
    pub fn names(&self) -> Vec<String> {
        let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
        let mut names: Vec<_> = fs::read_dir(&self.0).unwrap().flatten().map(name).collect();
        names.sort();
        names
    }

    /// Writes an HDF5 file of datasets, each a path, a shape and values.
    pub fn write_data(&self, name: &str, datasets: &[(&str, &[usize], &[f64])]) {
        let output = enlsip_io::Output::new(&self.path(name), None::<&Path>).unwrap();
        let declare = |(path, shape, _): &(&str, &[usize], _)| Declaration::new::<f64>(path, shape);
        let declarations: Vec<_> = datasets.iter().map(declare).collect();
        let writer = Writer::create(&output, &declarations).unwrap();
        for (position, (_, _, values)) in datasets.iter().enumerate() {
            writer.write(position, 0, values).unwrap();
        }
        writer.finish().unwrap();
    }

    /// The shape and the values of a dataset.
    pub fn dataset(&self, name: &str, path: &str) -> (Vec<usize>, Vec<f64>) {
        let file = enlsip_io::DataFile::open(&self.path(name)).unwrap();
        let dataset = file.open(path).unwrap().expect("the dataset exists");
        let shape = dataset.shape().to_vec();
        let ranges: Vec<_> = shape.iter().map(|&length| 0..length).collect();
        let mut values = vec![0.0; shape.iter().product()];
        dataset.read(&ranges, &mut values).unwrap();
        (shape, values)
    }

    pub fn result(&self, name: &str) -> Record {
        result::read(&self.path(name)).unwrap()
    }

    /// The lines of a trace.
    pub fn trace(&self, name: &str) -> Vec<Value> {
        let text = String::from_utf8(self.read(name)).unwrap();
        text.lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// `program` with the arguments of `line`.
    pub fn program(&self, program: &str, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    /// The binary, under `mpirun` if there are several ranks.
    pub fn command(&self, ranks: usize, line: &str) -> Command {
        if ranks == 1 {
            return self.program(BINARY, line);
        }
        let mut command = self.mpirun();
        command
            .args(["-n", &ranks.to_string(), BINARY])
            .args(line.split_whitespace());
        command
    }

    pub fn mpirun(&self) -> Command {
        self.program("mpirun", MPIRUN)
    }

    pub fn run(&self, line: &str) -> Run {
        self.run_on(1, line)
    }

    pub fn run_on(&self, ranks: usize, line: &str) -> Run {
        run(&mut self.command(ranks, line))
    }

    /// Runs the binary after the shell commands `limits`, such as `ulimit -f 1`.
    pub fn run_under(&self, limits: &str, line: &str) -> Run {
        let script = format!("{limits} && exec \"$0\" \"$@\"");
        run(self
            .program("sh", "-c")
            .args([&script, BINARY])
            .args(line.split_whitespace()))
    }
}
