//! What the commands that read a model share.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use enlsip::Options;
use enlsip::data::{Dimension, Labels, TableCount, TableFile};
use enlsip::fit::{Calibration, Data, Model};
use indicatif::{ProgressBar, ProgressStyle};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::error::Error;
use crate::job::Job;
use crate::{format, system, terminal};

/// A shorter wait needs no progress bar.
const PATIENCE: Duration = Duration::from_millis(300);

#[derive(Debug, Args)]
pub struct Input {
    /// The model file
    #[arg(value_name = "MODEL.toml")]
    pub model: PathBuf,

    /// The HDF5 file that holds the model's datasets, or a table that holds them as columns
    #[arg(long, short, value_name = "FILE")]
    pub data: Option<PathBuf>,

    /// Read a table of [tables] from this file or folder; may be repeated
    #[arg(long = "table", value_name = "NAME=PATH", value_parser = named_path)]
    pub tables: Vec<(String, PathBuf)>,

    /// Override a size, or a constant of [data]; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE")]
    pub overrides: Vec<String>,

    /// Leave out the time before this, as in 2025-11-16 or 2025-11-16T06:00, in the dimension's zone
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,

    /// Leave out the time from this on
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
}

fn named_path(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text.split_once('=').filter(|(_, path)| !path.is_empty());
    let (name, path) = parts.ok_or("expected NAME=PATH, as in readings=today.csv")?;
    Ok((name.trim().to_owned(), path.into()))
}

impl Input {
    /// Opens the files on every rank.
    pub fn open(&self, job: &Job) -> Result<(Model, Data), Error> {
        let open = || {
            let mut model = Model::read(&self.model)?;
            for assignment in &self.overrides {
                model.assign(assignment)?;
            }
            let data = self.data.as_ref().map(Data::open).transpose()?;
            let add = |data: Data, (name, path): &(String, PathBuf)| {
                data.table(name, TableFile::new(path))
            };
            let data = self
                .tables
                .iter()
                .fold(data.unwrap_or_default(), add)
                .with_tables_of(&model)?;
            let data = self.since.as_deref().into_iter().fold(data, Data::since);
            let data = self.until.as_deref().into_iter().fold(data, Data::until);
            Ok((model, data))
        };
        job.agree(open())
    }
}

/// Loads this rank's part of a model, with a progress bar unless `quiet`, and shows its warnings.
pub fn load(
    model: &Model,
    data: &Data,
    job: &Job,
    options: &Options,
    quiet: bool,
) -> Result<Calibration, Error> {
    let bar = Bar::new("reading", job, quiet);
    let calibration =
        model.load_observed(data, options, &job.ranks, &|done, of| bar.show(done, of));
    drop(bar);
    let calibration = calibration?;
    calibration
        .warnings()
        .iter()
        .for_each(|warning| warn(job, warning));
    Ok(calibration)
}

/// A line of a summary for each table.
pub fn table_facts(tables: &[TableCount]) -> impl Iterator<Item = (&'static str, String)> {
    tables.iter().map(|table| {
        let rows = format!(
            "{}: {}",
            table.name,
            format::counted(table.rows as usize, "row")
        );
        match table.rows_outside {
            0 => ("table", rows),
            outside => (
                "table",
                format!("{rows} ({} outside the dimensions)", format::whole(outside)),
            ),
        }
    })
}

/// Adds `dimensions` and `tables` to a JSON summary, if there are any.
pub fn add_labels(summary: &mut Value, dimensions: &[Arc<Dimension>], tables: &[TableCount]) {
    for dimension in dimensions {
        summary["dimensions"][&dimension.name] = match &dimension.labels {
            Labels::Numbers(numbers) => json!(numbers),
            _ => (0..dimension.size())
                .map(|at| dimension.label(at))
                .collect(),
        };
    }
    for table in tables {
        summary["tables"][&table.name] =
            json!({ "rows": table.rows, "rows_outside": table.rows_outside });
    }
}

/// Shows a warning once, whatever the number of ranks.
pub fn warn(job: &Job, warning: &str) {
    if job.is_first() {
        terminal::note(format_args!("warning: {warning}"));
    }
}

/// A progress bar on rank 0's terminal, which shows once the work has proved long.
pub struct Bar(Option<ProgressBar>);

impl Bar {
    pub fn new(label: &'static str, job: &Job, quiet: bool) -> Self {
        let is_wanted = job.is_first() && !quiet && io::stderr().is_terminal();
        Self(is_wanted.then(|| {
            let style = ProgressStyle::with_template("{msg} {bar:40} {percent}%, {eta} left");
            let bar = ProgressBar::no_length().with_style(style.expect("the template is valid"));
            bar.with_message(label)
        }))
    }

    pub fn show(&self, done: u64, of: u64) {
        if let Some(bar) = self.0.as_ref().filter(|bar| bar.elapsed() > PATIENCE) {
            bar.set_length(of);
            bar.set_position(done);
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.iter().for_each(ProgressBar::finish_and_clear);
    }
}

/// What one rank has read and used.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Usage {
    threads: usize,
    /// Of the elements as they are stored, before any compression.
    bytes_read: u64,
    bytes_read_by_dataset: BTreeMap<String, u64>,
    peak_memory_bytes: Option<u64>,
}

impl Usage {
    /// Every rank's, so far.
    pub fn of_all(job: &Job, data: &Data) -> Vec<Self> {
        let by_dataset = data.bytes_read();
        job.exchange(&Self {
            threads: job.threads,
            bytes_read: by_dataset.values().sum(),
            bytes_read_by_dataset: by_dataset,
            peak_memory_bytes: system::memory::peak(),
        })
    }
}
