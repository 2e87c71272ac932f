//! What the criterion benches and the suite share: the workload in files, and a loaded problem.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};
use enlsip_io::{DataFile, Output};
use enlsip_model::data::Source;
use enlsip_model::{Document, Model};
use enlsip_sparse::{Analysis, Problem, Shard, Team};
use enlsip_workload::{METERS, Recipe, Workload};
use tempfile::TempDir;

/// Whether `cargo bench` runs this bench. `cargo test` runs it only for its assertions, for which
/// small sizes serve.
pub fn is_measuring() -> bool {
    env::args().any(|argument| argument == "--bench")
}

/// The workload's data and its model, in a folder that is removed on drop.
pub struct Files(TempDir);

impl Files {
    /// Writes one of the named sizes.
    pub fn generate(size: &str) -> Result<Self> {
        Self::write(Recipe::named(size).context("no such size")?)
    }

    /// Writes the size `tiny`, but with this many meters.
    pub fn of_meters(meters: usize) -> Result<Self> {
        let mut recipe = Recipe::named("tiny").context("no such size")?;
        recipe.meters = meters;
        Self::write(recipe)
    }

    fn write(recipe: Recipe) -> Result<Self> {
        let files = Self(TempDir::new()?);
        let workload = Workload::new(recipe)?;
        workload.write(&Output::new(&files.data(), [files.model()])?, |_| {})?;
        fs::write(files.model(), METERS)?;
        Ok(files)
    }

    /// Room for the files in `folder`, for another process to write them.
    pub fn within(folder: &Path) -> Result<Self> {
        Ok(Self(TempDir::with_prefix_in("data-", folder)?))
    }

    /// The HDF5 file.
    pub fn data(&self) -> PathBuf {
        self.0.path().join("meters.h5")
    }

    /// The model file.
    pub fn model(&self) -> PathBuf {
        self.0.path().join("meters.toml")
    }
}

/// Loads this rank's part of a model, and hands `work` the problem, its analysis and its start.
pub fn with_problem<T>(
    model: &Path,
    data: Option<&Path>,
    team: &Team<'_>,
    work: impl FnOnce(&Problem<'_>, &Analysis, &[f64]) -> Result<T>,
) -> Result<T> {
    let data = data.map(DataFile::open).transpose()?;
    let source = data.as_ref().map(|data| data as &dyn Source);
    let model = Model::compile(&Document::read(model)?, source)?;
    let (start, constraints) = (model.start(), model.constraints());
    let analysis = Analysis::new(start.len(), model.groups(), constraints, u64::MAX)?;
    let own: Vec<_> = team
        .own(analysis.shards())
        .map(|shard| analysis.groups(shard))
        .collect();
    let loaded = model.load(source, &own, |_, _| {})?;
    let shards: Vec<_> = loaded.iter().map(|shard| shard as &dyn Shard).collect();
    work(
        &Problem::new(&analysis, team, &shards, constraints, model.bounds())?,
        &analysis,
        start,
    )
}
