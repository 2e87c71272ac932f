//! The smart-meter workload at growing sizes, against peers with hand-written derivatives.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use clap::{Parser, ValueEnum};
use enlsip_workload::{METERS, METERS_BOUNDS, Recipe};

use crate::contest::{Contestant, hold};
use crate::context::cores;
use crate::process::measure;
use crate::results::{CERES, Entry, IPOPT, OURS, Part, Section};
use crate::suite::{Job, Suite};

/// The best options found for IPOPT on this workload.
const IPOPT_OPTIONS: &str = "model=full tol=1e-6 mumps_pivot_order=0 mumps_mem_percent=20 \
    mu_strategy=adaptive mu_oracle=probing corrector_type=affine fast_step_computation=yes";
/// The same for Ceres.
const CERES_OPTIONS: &str =
    "linear_solver=DENSE_SCHUR group=4 line_search=0 function_tolerance=1e-6";

#[derive(Debug, Parser)]
pub struct Arguments {
    /// Sizes of `enlsip generate`
    #[arg(long, value_delimiter = ',', default_value = "small,medium,large,huge")]
    #[arg(value_parser = PossibleValuesParser::new(Recipe::NAMES))]
    sizes: Vec<String>,
    /// The peers; without a value, none
    #[arg(long, value_delimiter = ',', num_args = 0.., default_value = "ipopt,ceres")]
    peers: Vec<Peer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Peer {
    Ipopt,
    Ceres,
    /// Ceres with an active set added to it, without which it stops short of the optimum
    CeresActiveSet,
    Scipy,
}

impl Peer {
    fn name(self) -> &'static str {
        match self {
            Self::Ipopt => IPOPT,
            Self::Ceres => CERES,
            Self::CeresActiveSet => "Ceres + active set",
            Self::Scipy => "SciPy",
        }
    }

    fn command(self, suite: &Suite, data: &Path) -> Result<Command> {
        let threads = format!("threads={}", cores());
        let (program, options) = match self {
            Self::Ipopt => ("ipopt_meters", format!("{IPOPT_OPTIONS} {threads}")),
            Self::Ceres => ("ceres_meters", format!("{CERES_OPTIONS} {threads}")),
            Self::CeresActiveSet => (
                "ceres_meters",
                format!("{CERES_OPTIONS} {threads} active_set=1"),
            ),
            Self::Scipy => ("scipy_meters", String::new()),
        };
        let mut command = suite.peer(program)?;
        command.arg(data).args(options.split_whitespace());
        Ok(command)
    }
}

pub fn run(suite: &Suite, arguments: &Arguments) -> Result<Section> {
    // Only IPOPT takes general constraints.
    let (general, bounded): (Vec<Peer>, _) = arguments
        .peers
        .iter()
        .partition(|&&peer| peer == Peer::Ipopt);
    let mut models = vec![("meters", METERS, general)];
    if !bounded.is_empty() {
        models.push(("meters-bounds", METERS_BOUNDS, bounded));
    }
    let mut section = Section::new(Part::Workload, "smart meters", Vec::new());
    // Seconds a reading, at the last size that each solver ran.
    let mut paces: HashMap<String, f64> = HashMap::new();
    let limit = suite.time_limit();
    for size in Recipe::NAMES
        .iter()
        .filter(|&name| arguments.sizes.iter().any(|size| size == name))
    {
        let readings = Recipe::named(size).context("no such size")?.readings();
        let files = suite.generate(size)?;
        for (name, model, peers) in &models {
            let (case, job) = (format!("{name} {size}"), Job::workload(&files, model)?);
            let mut contestants = vec![Contestant::new(OURS, None, || suite.solve(&job, None))];
            for peer in peers {
                let solver = peer.name();
                if paces
                    .get(solver)
                    .is_some_and(|pace| pace * readings as f64 > limit.as_secs_f64())
                {
                    let reason = "at its pace on the last size it would pass the time limit";
                    section
                        .left_out
                        .push(format!("{solver} on {case}: {reason}"));
                    continue;
                }
                let mut command = peer.command(suite, &files.data())?;
                contestants.push(Contestant::new(solver, None, move || {
                    measure(&mut command, limit)
                }));
            }
            for entry in hold(&case, contestants, suite.repeats(), &[]) {
                let seconds = entry.seconds.unwrap_or(f64::INFINITY);
                paces.insert(entry.solver.clone(), seconds / readings as f64);
                section.entries.push(Entry {
                    readings: Some(readings),
                    ..entry
                });
            }
        }
    }
    section
        .entries
        .sort_by_key(|entry| entry.case.starts_with("meters-bounds"));
    Ok(section)
}
