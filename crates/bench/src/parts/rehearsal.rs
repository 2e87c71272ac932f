//! Measures what a solve on many ranks repeats and sends, without needing a core for each.
//!
//! The ranks are threads of one process, joined by channels. Each one's processor time is its own
//! work alone, since waiting for a message takes none.

use std::process::{Command, Stdio};
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use enlsip_bench::with_problem;
use enlsip_core::{Status, Unobserved};
use enlsip_sparse::{Team, modern};
use enlsip_workload::{METERS, Recipe};
use rayon::ThreadPoolBuilder;

use crate::channels::{Channels, Traffic, processor_seconds};
use crate::projection::{Network, Projection, Rehearsal};
use crate::results::{Part, Section, median};
use crate::suite::{Job, Suite};
use crate::terminal::print;

/// Enough that the serial part stands out, and few enough that their shared data fit in memory.
const RANKS: usize = 16;

#[derive(Debug, Parser)]
pub struct Arguments {
    /// A size of `enlsip generate`
    #[arg(long, default_value = "huge", value_parser = PossibleValuesParser::new(Recipe::NAMES))]
    size: String,
    #[command(flatten)]
    network: Network,
}

pub fn run(suite: &Suite, &Arguments { ref size, network }: &Arguments) -> Result<Section> {
    let is_positive = |value: f64| value > 0.0 && value.is_finite();
    ensure!(
        is_positive(network.latency) && is_positive(network.bandwidth),
        "the latency and the bandwidth must be positive"
    );
    let files = suite.generate(size)?;
    let rehearsal = in_another_process(&Job::workload(&files, METERS)?, suite.repeats())?;
    let mut section = Section::new(Part::Projection, format!("meters {size}"), Vec::new());
    section.projection = Some(Projection { rehearsal, network });
    Ok(section)
}

/// The suite's own process must stay small: see [`crate::process::measure`].
fn in_another_process(job: &Job, repeats: usize) -> Result<Rehearsal> {
    let mut command = Command::new(env::current_exe()?);
    command.args(["rehearse", "--repeats", &repeats.to_string()]);
    let output = job.add_to(&mut command).stderr(Stdio::inherit()).output()?;
    ensure!(
        output.status.success(),
        "the rehearsal failed ({})",
        output.status
    );
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// Prints the [`Rehearsal`] of a job, with the median times of `repeats`.
pub fn measure(job: &Job, repeats: usize) -> Result<()> {
    let options = &modern::Options::default();
    let rounds =
        (0..repeats).map(|_| Ok([perform(job, options, 1)?, perform(job, options, RANKS)?]));
    let rounds: Vec<[Performance; 2]> = rounds.collect::<Result<_>>()?;
    let seconds =
        |which: usize| median(rounds.iter().map(|round| round[which].seconds)).context("no run");
    let [_, together] = rounds.first().context("no run")?;
    let rehearsal = Rehearsal {
        shards: together.shards,
        ranks: RANKS,
        seconds_alone: seconds(0)?,
        seconds_busiest: seconds(1)?,
        reductions: together.traffic.reductions,
        gathers: together.traffic.gathers,
    };
    print(&serde_json::to_string(&rehearsal)?)
}

/// What one rank did in a solve.
struct Performance {
    seconds: f64,
    shards: usize,
    traffic: Traffic,
}

/// Solves the job on `ranks` ranks, and gives the busiest one's part.
fn perform(job: &Job, options: &modern::Options, ranks: usize) -> Result<Performance> {
    let parts = thread::scope(|scope| {
        let start = |channels| {
            scope.spawn(move || {
                let pool = ThreadPoolBuilder::new().num_threads(1).build()?;
                pool.install(move || play(job, options, &channels))
            })
        };
        let threads: Vec<_> = Channels::between(ranks).into_iter().map(start).collect();
        let ends = threads
            .into_iter()
            .map(|rank| rank.join().unwrap_or_else(|_| bail!("a rank panicked")));
        ends.collect::<Vec<Result<_>>>()
    });
    let parts = parts.into_iter().collect::<Result<Vec<_>>>()?;
    parts
        .into_iter()
        .max_by(|a, b| a.seconds.total_cmp(&b.seconds))
        .context("no rank")
}

fn play(job: &Job, options: &modern::Options, channels: &Channels) -> Result<Performance> {
    let (began, team) = (processor_seconds(), Team::new(channels));
    with_problem(
        &job.model,
        job.data.as_deref(),
        &team,
        |problem, analysis, start| {
            let solution = modern::solve(problem, start, options, &mut Unobserved, None)?;
            ensure!(
                solution.status == Status::Converged,
                "the solve ended as {}",
                solution.status
            );
            let traffic = channels.traffic();
            Ok(Performance {
                seconds: processor_seconds() - began - traffic.seconds,
                shards: analysis.shards(),
                traffic,
            })
        },
    )
}

#[cfg(test)]
mod tests {
    use enlsip_bench::Files;

    use super::perform;
    use crate::suite::Job;

    #[test]
    fn ranks_converge_and_exchange_the_same_results_whatever_their_number() {
        let files = Files::generate("small").unwrap();
        let job = Job::workload(&files, enlsip_workload::METERS).unwrap();
        let mut options = enlsip_sparse::modern::Options::default();
        let [one, two, five] =
            [1, 2, 5].map(|ranks| perform(&job, &options, ranks).unwrap().traffic);
        assert_eq!((one.reductions.count, one.gathers.count), (0, 0));
        assert!(two.reductions.count > 0 && two.gathers.count > 0);
        assert_eq!(
            (two.reductions, two.gathers),
            (five.reductions, five.gathers)
        );
        // Standard errors solve for a vector in each lane, and the steps for one. Each has at most
        // the 288 parameters.
        assert!(two.gathers.largest_bytes <= enlsip_sparse::LANES as u64 * 8 * 288);
        options.standard_errors = false;
        assert!(
            perform(&job, &options, 2)
                .unwrap()
                .traffic
                .gathers
                .largest_bytes
                <= 8 * 288
        );
    }
}
