//! Generated problems of many sparse shapes, against peers for which each is written by hand.

use std::cell::RefCell;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use clap::{Parser, ValueEnum};

use crate::contest::{Contestant, hold};
use crate::process::{Server, measure, measure_into, succeed};
use crate::results::{CERES, Entry, IPOPT, Layout, OURS, Part, Run, Section};
use crate::suite::{Job, Suite, model_files};

/// Time for Python to start and to build a shape's functions, which is not measured.
const PREPARATION: Duration = Duration::from_secs(300);
/// Ceres does not take the step that meets its tolerance, so this is half of the gap allowed.
const CERES_TOLERANCE: &str = "function_tolerance=5e-7";
/// Up to this scale, which has 120 cameras, Ceres gets the dense Schur complement of `bundle`.
const MOST_DENSE_SCALE: f64 = 2.0;

#[derive(Debug, Parser)]
pub struct Arguments {
    /// Of the random data
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Multiplies the number of parameters
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0)]
    scale: f64,
    /// Only these shapes, such as bundle,grid3d
    #[arg(long, value_delimiter = ',', value_name = "NAME")]
    only: Vec<String>,
    /// Threads for enlsip's second time; the first is on one, as are the peers'
    #[arg(long, value_name = "N", default_value_t = 2)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(2..))]
    threads: usize,
    /// The peers; without a value, none
    #[arg(long, value_delimiter = ',', num_args = 0.., default_value = "ipopt,ceres")]
    peers: Vec<Peer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Peer {
    Ipopt,
    /// On `bundle` and `pose_graph`
    Ceres,
}

pub fn run(suite: &Suite, arguments: &Arguments) -> Result<Section> {
    let Arguments { seed, scale, .. } = arguments;
    let folder = suite.scratch()?;
    let mut generator = suite.peer("make_shapes")?;
    generator
        .arg(folder.path())
        .args([format!("--seed={seed}"), format!("--scale={scale}")]);
    if !arguments.only.is_empty() {
        generator.arg(format!("--only={}", arguments.only.join(",")));
    }
    succeed(&mut generator)?;
    let mut entries = Vec::new();
    for model in model_files(folder.path())? {
        entries.extend(race(suite, arguments, &model)?);
    }
    let subject = format!("seed {seed}, scale {scale}");
    Ok(Section::new(Part::Shapes, subject, entries))
}

fn race(suite: &Suite, arguments: &Arguments, model: &Path) -> Result<Vec<Entry>> {
    let shape = model.file_stem().unwrap_or_default().to_string_lossy();
    let (data, limit) = (model.with_extension("h5"), suite.time_limit());
    let job = &Job {
        model: model.to_owned(),
        data: Some(data.clone()),
        set: Vec::new(),
    };
    let judge = Server::start(suite.peer("judge_shapes")?.arg(model), PREPARATION)?;
    let judge = &RefCell::new(judge);
    let ours = |threads, options: &'static [&str]| {
        let layout = Some(Layout { ranks: 1, threads });
        Contestant::new(OURS, layout, move || {
            let mut command = suite.solver(job, layout)?;
            judged(command.args(options), limit, &mut judge.borrow_mut())
        })
    };
    let mut contestants = vec![
        ours(1, &["--no-standard-errors"]),
        ours(1, &[]).with_standard_errors(),
        ours(arguments.threads, &["--no-standard-errors"]),
    ];
    if arguments.peers.contains(&Peer::Ipopt) {
        let mut command = one_thread(suite.peer("ipopt_shapes")?);
        command.arg(model).arg(limit.as_secs().to_string());
        // The driver keeps the time limit itself, in each of its two first tries.
        let mut ipopt = Server::start(&mut command, 3 * limit + PREPARATION)?;
        contestants.push(Contestant::new(IPOPT, None, move || {
            let summary = ipopt.solve()?;
            summary.require_convergence()?;
            Run::of_solve_alone(summary.peak_mib, summary)
        }));
    }
    if arguments.peers.contains(&Peer::Ceres)
        && let Some(options) = ceres_options(&shape, arguments.scale)
    {
        let mut command = one_thread(suite.peer("ceres_shapes")?);
        command
            .arg(&data)
            .args([&format!("shape={shape}"), CERES_TOLERANCE])
            .args(options.split_whitespace());
        contestants.push(Contestant::new(CERES, None, move || {
            let run = measure(&mut command, limit)?;
            run.summary.require_convergence()?;
            Run::of_solve_alone(run.peak_mib, run.summary)
        }));
    }
    Ok(hold(&shape, contestants, suite.repeats(), &[]))
}

/// Times enlsip, and has the judge compute the sum of squares and the violation from its point.
fn judged(command: &mut Command, limit: Duration, judge: &mut Server) -> Result<Run> {
    let output = tempfile::NamedTempFile::new()?;
    let run = measure_into(command, limit, output.reopen()?)?;
    run.summary.require_convergence()?;
    let path = output.path().to_str();
    let path = path.context("the path of the temporary folder is not UTF-8")?;
    let summary = judge.ask(path).context("the judge failed")?;
    Ok(Run { summary, ..run })
}

/// The best options found, for the shapes that Ceres has. A large first radius of the trust region
/// makes its first steps those of Gauss and Newton.
fn ceres_options(shape: &str, scale: f64) -> Option<&'static str> {
    match shape {
        "bundle" if scale <= MOST_DENSE_SCALE => Some("linear_solver=DENSE_SCHUR radius=1e12"),
        "bundle" => Some("linear_solver=SPARSE_SCHUR radius=1e12"),
        "pose_graph" => {
            Some("linear_solver=SPARSE_NORMAL_CHOLESKY sparse=EIGEN_SPARSE radius=1e16")
        }
        _ => None,
    }
}

fn one_thread(mut peer: Command) -> Command {
    peer.env("OMP_NUM_THREADS", "1");
    peer
}
