//! What the suite has measured: the contents of `results.json`.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::ops::Not;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::context::Context;
use crate::projection::Projection;

const FORMAT_VERSION: u32 = 1;

/// The names of our solver and of its peers in entries.
pub const OURS: &str = "enlsip";
pub const IPOPT: &str = "IPOPT";
pub const CERES: &str = "Ceres";

#[derive(Debug, Deserialize, Serialize)]
pub struct Results {
    format_version: u32,
    pub sections: Vec<Section>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    Workload,
    Scaling,
    Projection,
    Problems,
    Shapes,
    Model,
}

/// One run of one part of the suite.
#[derive(Debug, Deserialize, Serialize)]
pub struct Section {
    pub part: Part,
    /// What was solved.
    pub subject: String,
    pub context: Context,
    pub entries: Vec<Entry>,
    /// What was not run, and why.
    pub left_out: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projection: Option<Projection>,
}

/// One solver on one case.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Entry {
    pub case: String,
    pub solver: String,
    /// The size of a case of the workload.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub readings: Option<u64>,
    /// `None` where the solver chose for itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layout: Option<Layout>,
    /// Whether it differs from another entry of its case only by computing standard errors.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub adds_standard_errors: bool,
    /// The median over the runs, as is the next. `None` after a failure.
    pub seconds: Option<f64>,
    pub peak_mib: Option<f64>,
    /// Whether every run ended at the optimum.
    pub reached: bool,
    /// The worst run's sum of squares over the best known one, less 1.
    pub gap: Option<f64>,
    /// Why a run gave no point at all.
    pub failure: Option<String>,
    pub runs: Vec<Run>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
pub struct Layout {
    pub ranks: usize,
    /// Of each rank.
    pub threads: usize,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Run {
    /// The time that is compared: of the whole process, or of the solve alone.
    pub seconds: f64,
    /// Of the largest process.
    pub peak_mib: Option<f64>,
    pub summary: Summary,
}

/// What is kept of `enlsip solve --json`. The peers print the same keys.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Summary {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    pub status: String,
    pub sum_of_squares: Option<f64>,
    pub max_violation: Option<f64>,
    pub iterations: u64,
    pub seconds: BTreeMap<String, f64>,
    /// From a peer that measures its own process.
    #[serde(skip_serializing)]
    pub peak_mib: Option<f64>,
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub evaluations: Value,
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub timings: Value,
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub work: Value,
}

impl Default for Results {
    fn default() -> Self {
        Self {
            format_version: FORMAT_VERSION,
            sections: Vec::new(),
        }
    }
}

impl Results {
    pub fn read(path: &Path) -> Result<Self> {
        let parse = || {
            let document: Value = serde_json::from_slice(&fs::read(path)?)?;
            ensure!(
                document["format_version"] == FORMAT_VERSION,
                "it is not a result file of the suite's format {FORMAT_VERSION}"
            );
            Ok(serde_json::from_value(document)?)
        };
        parse().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Replaces the file whole: it may hold hours of measurements.
    pub fn write(&self, path: &Path) -> Result<()> {
        let partial = path.with_extension("partial");
        let write = || -> Result<()> {
            let mut file = fs::File::create(&partial)?;
            file.write_all(&serde_json::to_vec_pretty(self)?)?;
            file.sync_all()?;
            Ok(fs::rename(&partial, path)?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    /// Adds a section in place of an earlier run of the same part.
    pub fn insert(&mut self, section: Section) {
        self.sections
            .retain(|earlier| !earlier.is_counterpart(&section));
        self.sections.push(section);
        self.sections.sort_by_key(|section| section.part);
    }
}

impl Section {
    pub fn new(part: Part, subject: impl Into<String>, entries: Vec<Entry>) -> Self {
        Self {
            part,
            subject: subject.into(),
            context: Context::here(),
            entries,
            left_out: Vec::new(),
            projection: None,
        }
    }

    /// A file holds each part once, but any number of users' models, and of seeds and scales.
    pub fn is_counterpart(&self, other: &Self) -> bool {
        let is_single = !matches!(self.part, Part::Model | Part::Shapes);
        self.part == other.part && (is_single || self.subject == other.subject)
    }

    /// The entries of each case.
    pub fn cases(&self) -> impl Iterator<Item = &[Entry]> {
        self.entries.chunk_by(|a, b| a.case == b.case)
    }

    /// How many times as fast as one thread an entry is.
    pub fn speed_up(&self, entry: &Entry) -> Option<f64> {
        let alone = self
            .entries
            .iter()
            .find(|entry| entry.layout == Some(Layout::ALONE))?;
        Some(alone.seconds? / entry.seconds?)
    }
}

impl Entry {
    /// The solver with its layout, which tells the entries of a case apart.
    pub fn label(&self) -> String {
        let mut parts = vec![self.solver.clone()];
        if let Some(Layout { ranks, threads }) = self.layout {
            let (ranks, threads) = (count(ranks, "rank"), count(threads, "thread"));
            parts.push(format!("{ranks} × {threads}"));
        }
        if self.adds_standard_errors {
            parts.push("with standard errors".to_owned());
        }
        parts.join(", ")
    }

    /// The median time, if it was a time to the optimum.
    pub fn seconds_to_optimum(&self) -> Option<f64> {
        self.seconds.filter(|_| self.reached)
    }

    /// The times of the fastest run and of the slowest.
    pub fn spread(&self) -> (f64, f64) {
        let times = self.runs.iter().map(|run| run.seconds);
        (
            times.clone().fold(f64::INFINITY, f64::min),
            times.fold(0.0, f64::max),
        )
    }
}

impl Run {
    /// A run that counts with the time that the solver gives for its solve.
    pub fn of_solve_alone(peak_mib: Option<f64>, summary: Summary) -> Result<Self> {
        let seconds = summary.seconds.get("solve");
        Ok(Self {
            seconds: *seconds.context("its summary has no time")?,
            peak_mib,
            summary,
        })
    }
}

impl Summary {
    /// Fails with any other status than `converged`.
    pub fn require_convergence(&self) -> Result<()> {
        ensure!(self.status == "converged", "{}", self.status);
        Ok(())
    }
}

impl Layout {
    pub const ALONE: Self = Self {
        ranks: 1,
        threads: 1,
    };
}

/// "1 rank", "2 ranks".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some(f64::midpoint(values[last / 2], values[last.div_ceil(2)]))
}

pub fn geometric_mean(values: &[f64]) -> Option<f64> {
    let logarithms: f64 = values.iter().map(|value| value.ln()).sum();
    (!values.is_empty()).then(|| (logarithms / values.len() as f64).exp())
}

#[cfg(test)]
mod tests {
    use super::median;

    #[test]
    fn medians_of_odd_even_and_no_counts() {
        assert_eq!(median([9.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([9.0, 1.0, 2.0, 4.0]), Some(3.0));
        assert_eq!(median([]), None);
    }
}
