//! What all parts share: the options, the commands of the solvers and the folder of results.

use std::env;
use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use enlsip_bench::Files;
use tempfile::TempDir;

use crate::process::{measure, succeed};
use crate::results::{Layout, Results, Run, Section};
use crate::terminal::{note, print};
use crate::{plot, table};

/// Open MPI on this machine alone, whatever its number of cores and whoever the user is.
const LAUNCHER: &str = "mpirun --allow-run-as-root --oversubscribe --bind-to none \
    --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo";

#[derive(Debug, Args)]
#[command(next_help_heading = "Options of every part")]
pub struct Suite {
    /// Where results.json, results.md and the plots go [default: target/bench]
    #[arg(long, global = true, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// Runs of each solver, of which the median counts
    #[arg(long, global = true, value_name = "N", default_value = "5")]
    repeats: NonZero<usize>,
    /// A run is stopped after this long
    #[arg(long, global = true, value_name = "SECONDS", default_value = "120")]
    time_limit: NonZero<u32>,
    /// The binary to measure [default: the one built beside the suite]
    #[arg(long, global = true, value_name = "FILE")]
    enlsip: Option<PathBuf>,
    /// The command that starts ranks; `-n K` is added
    #[arg(long, global = true, value_name = "COMMAND", default_value = LAUNCHER)]
    launcher: String,
}

/// A model with its data.
#[derive(Clone, Debug, Default, Args)]
pub struct Job {
    /// The model file
    pub model: PathBuf,
    /// Its HDF5 data
    #[arg(long, value_name = "FILE")]
    pub data: Option<PathBuf>,
    /// Override a size or a constant of the model
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
}

impl Job {
    /// The workload in `files`, under the model that has this text.
    pub fn workload(files: &Files, model: &str) -> Result<Self> {
        write(&files.model(), model)?;
        Ok(Self {
            model: files.model(),
            data: Some(files.data()),
            set: Vec::new(),
        })
    }

    pub fn add_to<'c>(&self, command: &'c mut Command) -> &'c mut Command {
        if let Some(data) = &self.data {
            command.arg("--data").arg(data);
        }
        command
            .args(self.set.iter().flat_map(|set| ["--set", set]))
            .arg(&self.model)
    }

    pub fn name(&self) -> String {
        let data = self
            .data
            .iter()
            .map(|data| format!("on {}", data.display()));
        let sets = self.set.iter().map(|set| format!("with {set}"));
        let words: Vec<_> = [self.model.display().to_string()]
            .into_iter()
            .chain(data)
            .chain(sets)
            .collect();
        words.join(" ")
    }
}

impl Suite {
    pub fn repeats(&self) -> usize {
        self.repeats.get()
    }

    pub fn time_limit(&self) -> Duration {
        Duration::from_secs(self.time_limit.get().into())
    }

    fn binary(&self) -> Result<PathBuf> {
        let beside = || Ok(env::current_exe()?.with_file_name("enlsip"));
        self.enlsip.clone().map_or_else(beside, Ok)
    }

    /// Fails with the solver's message if it does not accept the job.
    pub fn check(&self, job: &Job) -> Result<()> {
        succeed(job.add_to(Command::new(self.binary()?).arg("check")))
    }

    /// Times `enlsip solve`, with its defaults unless a layout is given.
    pub fn solve(&self, job: &Job, layout: Option<Layout>) -> Result<Run> {
        measure(&mut self.solver(job, layout)?, self.time_limit())
    }

    /// The command that [`Self::solve`] times.
    pub fn solver(&self, job: &Job, layout: Option<Layout>) -> Result<Command> {
        let mut command = Command::new(self.binary()?);
        if let Some(Layout {
            ranks: ranks @ 2.., ..
        }) = layout
        {
            let mut words = self.launcher.split_whitespace();
            command = Command::new(words.next().context("the launcher is empty")?);
            command
                .args(words)
                .args(["-n", &ranks.to_string()])
                .arg(self.binary()?);
        }
        command.args(["solve", "--json", "--quiet"]);
        if let Some(Layout { threads, .. }) = layout {
            command.args(["--threads", &threads.to_string()]);
        }
        job.add_to(&mut command);
        Ok(command)
    }

    /// One of the programs that `scripts/bench.sh` has built, in the setting in which it is fastest.
    pub fn peer(&self, program: &str) -> Result<Command> {
        let folder = env::var_os("ENLSIP_PEERS").map_or_else(
            || Ok(target()?.join("peers")),
            |folder| anyhow::Ok(folder.into()),
        )?;
        let path = folder.join(program);
        ensure!(
            path.exists(),
            "there is no {}; scripts/bench.sh builds it",
            path.display()
        );
        let mut command = Command::new(path);
        // OpenBLAS picks its kernels for this processor, and leaves the cores to the callbacks.
        command
            .env_remove("OPENBLAS_CORETYPE")
            .env_remove("OPENBLAS_L2_SIZE");
        command
            .env("OPENBLAS_NUM_THREADS", "1")
            .env("OMP_WAIT_POLICY", "passive");
        Ok(command)
    }

    /// The files are fresh, and so in the page cache for every solver alike.
    pub fn generate(&self, size: &str) -> Result<Files> {
        let files = Files::within(&self.folder()?)?;
        let mut command = Command::new(self.binary()?);
        succeed(
            command
                .args(["generate", size, "--output"])
                .arg(files.data()),
        )?;
        Ok(files)
    }

    /// A folder for generated data, which is removed on drop.
    pub fn scratch(&self) -> Result<TempDir> {
        Ok(TempDir::with_prefix_in("data-", self.folder()?)?)
    }

    fn folder(&self) -> Result<PathBuf> {
        let folder = self
            .output
            .clone()
            .map_or_else(|| anyhow::Ok(target()?.join("bench")), Ok)?;
        fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
        Ok(folder)
    }

    /// What the folder holds already.
    pub fn results(&self) -> Result<Results> {
        let path = self.folder()?.join("results.json");
        if path.exists() {
            Results::read(&path)
        } else {
            Ok(Results::default())
        }
    }

    /// Adds a section to the folder, and prints its table.
    pub fn record(&self, section: Section) -> Result<()> {
        let (text, mut results) = (table::section(&section), self.results()?);
        results.insert(section);
        results.write(&self.folder()?.join("results.json"))?;
        print(&text)?;
        self.render(&results)
    }

    /// Writes the tables and the plots.
    pub fn render(&self, results: &Results) -> Result<()> {
        let (folder, mut page) = (self.folder()?, "# Benchmarks\n\n".to_owned());
        for section in &results.sections {
            page += &table::section(section);
            for chart in plot::charts(section) {
                write(&folder.join(&chart.file), &chart.svg()?)?;
                page += &format!("![{}]({})\n\n", chart.title, chart.file);
            }
        }
        write(&folder.join("results.md"), &page)?;
        note(format_args!("The results are in {}", folder.display()));
        Ok(())
    }
}

/// The model files in a folder and its subfolders, in the order of their paths.
pub fn model_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let (is_folder, path) =
            entry.and_then(|entry| Ok((entry.file_type()?.is_dir(), entry.path())))?;
        if is_folder {
            files.extend(model_files(&path)?);
        } else if path
            .extension()
            .is_some_and(|extension| extension == "toml")
        {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}

/// Cargo's folder, of which this program is in `release`.
fn target() -> Result<PathBuf> {
    let program = env::current_exe()?;
    Ok(program
        .ancestors()
        .nth(2)
        .context("the suite is not in cargo's folder")?
        .to_owned())
}
