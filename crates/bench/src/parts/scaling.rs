//! One job on several numbers of threads and ranks: the workload, or a user's own model.

use std::iter::successors;
use std::num::NonZero;

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use clap::{Args, Parser};
use enlsip_workload::{METERS, Recipe};

use crate::contest::{Contestant, hold};
use crate::context::cores;
use crate::results::{Layout, OURS, Part, Section};
use crate::suite::{Job, Suite};

#[derive(Debug, Parser)]
pub struct Arguments {
    /// A size of `enlsip generate`
    #[arg(long, default_value = "huge", value_parser = PossibleValuesParser::new(Recipe::NAMES))]
    size: String,
    #[command(flatten)]
    counts: Counts,
}

#[derive(Debug, Args)]
pub struct ModelArguments {
    #[command(flatten)]
    job: Job,
    #[command(flatten)]
    counts: Counts,
}

#[derive(Debug, Args)]
struct Counts {
    /// Numbers of threads to try in one process, such as 2,4
    #[arg(long, value_delimiter = ',', value_name = "N")]
    threads: Vec<NonZero<usize>>,
    /// Numbers of ranks to try, each of one thread
    #[arg(long, value_delimiter = ',', value_name = "K")]
    ranks: Vec<NonZero<usize>>,
}

impl Counts {
    /// `None` if no count was given.
    fn layouts(&self) -> Option<Vec<Option<Layout>>> {
        let plain = |counts: &[NonZero<usize>]| counts.iter().map(|count| count.get()).collect();
        let is_given = !(self.threads.is_empty() && self.ranks.is_empty());
        is_given.then(|| layouts(plain(&self.threads), plain(&self.ranks)))
    }
}

/// One thread comes first, as the measure of the others.
fn layouts(threads: Vec<usize>, ranks: Vec<usize>) -> Vec<Option<Layout>> {
    let threaded = threads
        .into_iter()
        .map(|threads| Layout { ranks: 1, threads });
    let ranked = ranks.into_iter().map(|ranks| Layout { ranks, threads: 1 });
    let mut layouts: Vec<Layout> = threaded.chain(ranked).chain([Layout::ALONE]).collect();
    layouts.sort_by_key(|layout| (layout.ranks, layout.threads));
    layouts.dedup();
    layouts.into_iter().map(Some).collect()
}

pub fn run(suite: &Suite, arguments: &Arguments) -> Result<Section> {
    let layouts = arguments.counts.layouts().unwrap_or_else(|| {
        let doubling = successors(Some(1), |&count| {
            (count < cores()).then(|| cores().min(2 * count))
        });
        layouts(doubling.clone().collect(), doubling.collect())
    });
    let files = suite.generate(&arguments.size)?;
    let case = format!("meters {}", arguments.size);
    time(
        suite,
        Part::Scaling,
        &case,
        &Job::workload(&files, METERS)?,
        &layouts,
    )
}

pub fn run_model(
    suite: &Suite,
    ModelArguments { job, counts }: &ModelArguments,
) -> Result<Section> {
    let layouts = counts.layouts().unwrap_or_else(|| vec![None]);
    time(suite, Part::Model, &job.name(), job, &layouts)
}

fn time(
    suite: &Suite,
    part: Part,
    case: &str,
    job: &Job,
    layouts: &[Option<Layout>],
) -> Result<Section> {
    // Besides finding bad input, this brings the data into the page cache.
    suite.check(job)?;
    let contestant = |&layout| Contestant::new(OURS, layout, move || suite.solve(job, layout));
    let entries = hold(
        case,
        layouts.iter().map(contestant).collect(),
        suite.repeats(),
        &[],
    );
    Ok(Section::new(part, case, entries))
}
