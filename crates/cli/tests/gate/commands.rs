//! The cases that are solved by the real command, and read back from its three outputs.

use std::path::{Path, PathBuf};
use std::{env, fs};

use enlsip_io::result::{Entries, Record};
use serde_json::Value;

use crate::outcome::{COUNTS, Hash, Hashes, Method, Outcome};
use crate::support::{BINARY, Folder, run};

/// How a case is run. No setting may change its outcome.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub ranks: usize,
    pub threads: usize,
    /// The value of `ENLSIP_SIMD`.
    pub instructions: Option<&'static str>,
}

impl Setting {
    pub const PLAIN: Self = Self {
        ranks: 1,
        threads: 1,
        instructions: None,
    };
}

/// One problem with one method.
#[derive(Clone)]
pub struct Case {
    problem: String,
    pub method: Method,
    model: PathBuf,
    data: Option<PathBuf>,
    /// A checkpoint to resume from.
    checkpoint: Option<PathBuf>,
    flags: &'static str,
}

/// The generated data files and their models.
pub struct Inputs(Folder);

impl Inputs {
    pub fn new() -> Self {
        let folder = Folder::with_model("");
        for line in [
            "tiny --output tiny.h5",
            "small --output small.h5",
            "medium --hours 504 --output medium.h5",
            "small --gas-share 0.3 --bounds-only --output gas.h5",
        ] {
            folder.run(&format!("generate {line}")).exits(0);
        }
        let meters = String::from_utf8(folder.read("small.toml")).unwrap();
        let robust = "[[residuals]]\nloss = 'huber'\nloss_scale = 0.3";
        folder.write("robust.toml", meters.replace("[[residuals]]", robust));
        write_table(&folder);
        Self(folder)
    }
}

/// Readings of 200 meters in the order of time, each row with its meter's number.
fn write_table(folder: &Folder) {
    const ROWS: usize = 60_000;
    let column = |entry: &dyn Fn(usize) -> f64| (0..ROWS).map(entry).collect::<Vec<_>>();
    let meter = column(&|row| (row * 77 % 200) as f64);
    let time = column(&|row| row as f64 / ROWS as f64);
    let reading = column(&|row| {
        let noise = (row * row % 1009) as f64 / 1009.0 - 0.5;
        let value = (1.0 + meter[row] / 100.0) / (1.0 + 2.0 * time[row]) + 0.1 * noise;
        if row % 97 == 0 { f64::NAN } else { value }
    });
    let columns = [("/meter", &meter), ("/time", &time), ("/reading", &reading)];
    let datasets = columns.map(|(path, values)| (path, &[ROWS][..], &values[..]));
    folder.write_data("table.h5", &datasets);
}

/// The files with this extension in `folder` and below, in order, each with its relative name.
fn listed(folder: &Path, extension: &str) -> Vec<(String, PathBuf)> {
    let (mut files, mut pending) = (Vec::new(), vec![folder.to_owned()]);
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|it| it.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == extension) {
            let name = path.strip_prefix(folder).unwrap().with_extension("");
            files.push((name.display().to_string(), path));
        }
    }
    files.sort();
    files
}

/// The large problems that the classic method is given. On others it takes dense steps, which cost
/// seconds each.
const LARGE_FOR_CLASSIC: [&str; 5] = [
    "large/chained_hs46",
    "large/chained_powell_ineq",
    "large/chained_rosenbrock",
    "large/chained_wood",
    "large/orthreg_ellipse",
];

/// Every case, in the order of the record.
pub fn cases(inputs: &Inputs) -> Vec<Case> {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let all = [&Method::MODERN[..], &Method::CLASSIC].concat();
    let sparse = [&Method::MODERN[..], &[Method::Classic]].concat();
    let mut cases = Vec::new();
    let mut add = |case: Case, methods: &[Method]| {
        cases.extend(methods.iter().map(|&method| Case {
            method,
            ..case.clone()
        }));
    };

    for (name, model) in listed(&package.join("../../datasets/problems"), "toml") {
        let mut case = Case::new(&name, model);
        if name.starts_with("large/") {
            add(case.clone(), &Method::MODERN);
            if LARGE_FOR_CLASSIC.contains(&name.as_str()) {
                // It changes one constraint in each iteration, and could need hundreds.
                case.flags = "--max-iterations 8";
                add(case, &[Method::Classic]);
            }
        } else {
            add(case, &all);
        }
    }

    let own = |name: &str| package.join(format!("tests/gate/models/{name}.toml"));
    add(Case::new("losses", own("losses")), &Method::MODERN);
    add(Case::new("grid", own("grid")), &Method::MODERN);
    for (name, model) in listed(&package.join("tests/gate/models/remedies"), "toml") {
        add(
            Case::new(&format!("remedies/{name}"), model),
            &[Method::Auto],
        );
    }
    add(Case::new("totals", own("totals")), &Method::MODERN);
    for name in ["dense", "diffusion"] {
        add(Case::new(name, own(name)), &[Method::Auto]);
    }
    let generated = |name: &str| inputs.0.path(&format!("{name}.toml"));
    for (name, model, data, methods) in [
        ("table", own("table"), "table.h5", &sparse[..]),
        ("meters/tiny", generated("tiny"), "tiny.h5", &all),
        ("meters/small", generated("small"), "small.h5", &sparse),
        ("meters/medium", generated("medium"), "medium.h5", &all[..3]),
        ("meters/gas", generated("gas"), "gas.h5", &all[..3]),
        ("meters/robust", generated("robust"), "small.h5", &all[..3]),
    ] {
        let mut case = Case::new(name, model);
        case.data = Some(inputs.0.path(data));
        add(case, methods);
    }

    // A released checkpoint is named MODEL.METHOD.ITERATION, and lies beside its model.
    for (name, checkpoint) in listed(&package.join("tests/release/files"), "checkpoint") {
        let [model, method, iteration] = name.split('.').collect::<Vec<_>>()[..] else {
            panic!("the checkpoint {name} is misnamed");
        };
        let problem = format!("resumed/{model}@{iteration}");
        let mut case = Case::new(&problem, checkpoint.with_file_name(format!("{model}.toml")));
        case.checkpoint = Some(checkpoint);
        add(case, &[*all.iter().find(|it| it.name() == method).unwrap()]);
    }
    cases
}

impl Case {
    fn new(problem: &str, model: PathBuf) -> Self {
        Self {
            problem: problem.to_owned(),
            method: Method::Auto,
            model,
            data: None,
            checkpoint: None,
            flags: "",
        }
    }

    pub fn name(&self) -> String {
        format!("{}:{}", self.problem, self.method.name())
    }

    pub fn solve(&self, setting: Setting) -> Outcome {
        let folder = Folder::with_model("");
        let binary = env::var("ENLSIP_GATE_BINARY").unwrap_or_else(|_| BINARY.to_owned());
        let mut command = folder.program(&binary, "");
        if setting.ranks > 1 {
            command = folder.mpirun();
            // The ranks may outnumber the cores, so one that spins would hold up the others.
            command.args(["--mca", "mpi_yield_when_idle", "1"]);
            command.args(["-n", &setting.ranks.to_string(), &binary]);
        }
        let method = match self.method {
            Method::Auto => "",
            Method::Qr => "--factorisation qr",
            Method::Cholesky => "--factorisation cholesky",
            Method::Classic => "--method classic",
            Method::Dense => "--solver dense",
        };
        let flags = format!(
            "--json --quiet --output fit.h5 --trace trace.jsonl --threads {} {method} {}",
            setting.threads, self.flags
        );
        command.arg("solve").arg(&self.model);
        command.args(flags.split_whitespace());
        if let Some(data) = &self.data {
            command.arg("--data").arg(data);
        }
        if let Some(checkpoint) = &self.checkpoint {
            folder.write("state", fs::read(checkpoint).unwrap());
            command.args(["--checkpoint", "state"]);
        }
        match setting.instructions {
            Some(set) => command.env("ENLSIP_SIMD", set),
            None => command.env_remove("ENLSIP_SIMD"),
        };

        let run = run(&mut command);
        match run.status {
            Some(0 | 1) => outcome(&folder, &run.json()),
            Some(2) => Outcome::refused(),
            _ => panic!("{} with {setting:?} has failed: {run:?}", self.name()),
        }
    }
}

/// The keys of a line of the trace.
const TRACE: &str =
    "iteration sum_of_squares max_violation step step_length damping passes working_set x";

/// The columns of the result file's history.
const HISTORY: &str = "iteration sum_of_squares max_violation active step step_length damping \
    passes constraint_squares stationarity direction_norm constraint_dimension residual_dimension \
    convergence_speed largest_weight predicted_reduction actual_reduction";

/// The parts of the JSON summary that describe the point reached.
const RESULT: &str = "/sum_of_squares /objective /max_violation /parameters /rows /rows_skipped \
    /exit_code /conflicts /active_inequalities /resumed_from_iteration /certificate/feasibility \
    /certificate/stationarity /certificate/multiplier_signs /certificate/complementarity \
    /certificate/zero_residual";

fn outcome(folder: &Folder, summary: &Value) -> Outcome {
    let mut hashes = Hashes::default();
    if folder.path("trace.jsonl").exists() {
        for line in folder.trace("trace.jsonl") {
            (TRACE.split(' ')).for_each(|key| add_json(&mut hashes.iterates, &line[key]));
        }
    }
    for pointer in RESULT.split(' ') {
        let value = summary.pointer(pointer).unwrap_or(&Value::Null);
        add_json(&mut hashes.result, value);
    }
    for key in ["standard_errors", "parameter_state", "degrees_of_freedom"] {
        add_json(&mut hashes.standard_errors, &summary[key]);
    }
    add_result_file(&mut hashes, &folder.result("fit.h5"));

    let counts = COUNTS.map(|key| {
        let count = summary.get(key).unwrap_or(&summary["evaluations"][key]);
        count.as_u64().expect(key) as usize
    });
    let sum_of_squares = summary["sum_of_squares"].as_f64().unwrap_or(f64::NAN);
    let status = summary["status"].as_str().unwrap();
    Outcome::new(status, sum_of_squares, counts, &hashes)
}

/// Adds the bits of the numbers, so that the way in which they were printed does not count.
fn add_json(hash: &mut Hash, value: &Value) {
    match value {
        Value::Number(number) => hash.numbers(&[number.as_f64().unwrap()]),
        Value::Array(items) => {
            hash.counts([items.len()]);
            items.iter().for_each(|item| add_json(hash, item));
        }
        Value::Object(entries) => entries.values().for_each(|item| add_json(hash, item)),
        _ => hash.text(&value.to_string()),
    }
}

fn add_result_file(hashes: &mut Hashes, record: &Record) {
    for name in HISTORY.split(' ') {
        let column = record.history.iter().find(|column| column.name == name);
        match column.map(|column| &column.entries) {
            Some(Entries::Numbers(values)) => hashes.iterates.numbers(values),
            Some(Entries::Counts(all)) => hashes.iterates.counts(all.iter().map(|&it| it as usize)),
            Some(Entries::Labels(labels)) => hashes.iterates.text(&labels.join(" ")),
            _ => hashes.iterates.text("absent"),
        }
    }
    for parameter in &record.parameters {
        hashes.result.numbers(&parameter.values);
        hashes.multipliers.numbers(&parameter.bound_multipliers);
        hashes.standard_errors.numbers(&parameter.standard_errors);
    }
    for block in &record.constraints {
        hashes.result.numbers(&block.values);
        (hashes.result).counts(block.active.iter().map(|&it| usize::from(it)));
        hashes.multipliers.numbers(&block.multipliers);
    }
    for fit in &record.fits {
        hashes.result.numbers(&[fit.rmse, fit.mae, fit.bias]);
        hashes.result.numbers(&fit.predicted);
    }
}
