//! A folder of model files, against IPOPT through CasADi.

use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::contest::{Contestant, hold};
use crate::process::Server;
use crate::results::{Entry, IPOPT, Layout, OURS, Part, Run, Section};
use crate::suite::{Job, Suite, model_files};

const DATASETS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../datasets");

#[derive(Debug, Parser)]
pub struct Arguments {
    /// Searched for *.toml, subfolders too [default: the project's datasets]
    folder: Option<PathBuf>,
    /// Threads for enlsip; IPOPT has one
    #[arg(long, value_name = "N", default_value = "1")]
    threads: NonZero<usize>,
}

pub fn run(suite: &Suite, arguments: &Arguments) -> Result<Section> {
    let given = arguments.folder.as_deref().unwrap_or(Path::new(DATASETS));
    let unreadable = || format!("cannot read the folder {}", given.display());
    let folder = given.canonicalize().with_context(unreadable)?;
    let models = model_files(&folder).with_context(unreadable)?;
    ensure!(!models.is_empty(), "{} holds no *.toml", given.display());
    let layout = Layout {
        ranks: 1,
        threads: arguments.threads.get(),
    };
    let subject = folder.file_name().unwrap_or_default().to_string_lossy();
    let mut section = Section::new(Part::Problems, subject, Vec::new());
    for model in models {
        let case = model.strip_prefix(&folder)?.display().to_string();
        let job = Job {
            model,
            ..Job::default()
        };
        let mut peer = suite.peer("ipopt_model")?;
        peer.arg(&job.model)
            .arg(suite.time_limit().as_secs().to_string());
        // IPOPT keeps the time limit itself, and then needs a moment to answer.
        match suite
            .check(&job)
            .and_then(|()| Server::start(&mut peer, 2 * suite.time_limit()))
        {
            Ok(server) => section
                .entries
                .extend(race(suite, &case, &job, layout, server)),
            Err(cause) => {
                let cause = format!("{cause:#}").replace(&format!("{}/", folder.display()), "");
                let is_named = cause.starts_with(&case);
                let line = if is_named {
                    cause
                } else {
                    format!("{case}: {cause}")
                };
                section.left_out.push(line);
            }
        }
    }
    Ok(section)
}

fn race(suite: &Suite, case: &str, job: &Job, layout: Layout, mut peer: Server) -> Vec<Entry> {
    let solve_alone = |summary| Run::of_solve_alone(None, summary);
    let ours = || solve_alone(suite.solve(job, Some(layout))?.summary);
    let contestants = vec![
        Contestant::new(OURS, Some(layout), ours),
        Contestant::new(IPOPT, None, || solve_alone(peer.solve()?)),
    ];
    hold(
        case,
        contestants,
        suite.repeats(),
        &known_minima(&job.model),
    )
}

/// The accepted sums of squares, from the nearest `expected.csv` above the model that lists it.
fn known_minima(model: &Path) -> Vec<f64> {
    let from = |folder: &Path| {
        let table = fs::read_to_string(folder.join("expected.csv")).ok()?;
        listed_minima(&table, model.strip_prefix(folder).ok()?.to_str()?)
    };
    model.ancestors().skip(1).find_map(from).unwrap_or_default()
}

/// The columns that are read come before any quoted text.
fn listed_minima(table: &str, problem: &str) -> Option<Vec<f64>> {
    let mut rows = table.lines().map(|line| line.split(','));
    let header = rows.next()?;
    let row = rows.find(|row| row.clone().next() == Some(problem))?;
    let cells = header
        .zip(row)
        .filter(|(name, _)| ["sum_of_squares", "other_minima"].contains(name));
    Some(
        cells
            .flat_map(|(_, cell)| cell.split(';'))
            .flat_map(str::parse)
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::{DATASETS, known_minima};

    #[test]
    fn known_minima_come_from_the_nearest_table_that_lists_the_model() {
        let minima = |model| known_minima(&Path::new(DATASETS).join("problems").join(model));
        assert_eq!(
            minima("large/chained_rosenbrock.toml"),
            [0.0, 6.232_458_632_44]
        );
        assert_eq!(minima("awkward/crowded-vertex.toml"), [25.0]);
        assert_eq!(minima("awkward/infeasible-linear.toml"), [0.0; 0]);
        assert_eq!(minima("hs/absent.toml"), [0.0; 0]);
    }
}
