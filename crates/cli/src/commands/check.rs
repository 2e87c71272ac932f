//! `enlsip check`.

use clap::Args;
use enlsip::Options;
use enlsip::fit::{Calibration, Census};
use serde_json::{Map, json};

use super::input::{self, Input};
use crate::error::{Error, Exit};
use crate::format::{self, counted, real, whole};
use crate::job::{Job, Resources};
use crate::terminal;

/// The most entries of `[sizes]` that are shown.
const MOST_SIZES: usize = 20;

#[derive(Debug, Args)]
#[command(after_help = "Example:\n  enlsip check model.toml --data year.h5")]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    /// Print the counts as one JSON object
    #[arg(long)]
    json: bool,

    /// Show no progress
    #[arg(long, short)]
    quiet: bool,

    #[command(flatten)]
    resources: Resources,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    Job::run(&arguments.resources, |job| {
        let (model, data) = arguments.input.open(job)?;
        let mut options = Options::default();
        options.memory_limit = job.memory_limit;
        let calibration = input::load(&model, &data, job, &options, arguments.quiet)?;
        let census = calibration.census(&job.ranks);
        job.on_first(|| match arguments.json {
            true => terminal::print(json(&census, &calibration)),
            false => {
                let name = arguments.input.model.display().to_string();
                terminal::print(terminal::plain(&text(
                    model.title().unwrap_or(&name),
                    &census,
                    &calibration,
                    job,
                )))
            }
        })?;
        Ok(Exit::Success)
    })
}

fn text(title: &str, census: &Census, calibration: &Calibration, job: &Job) -> String {
    let sizes = census
        .sizes
        .iter()
        .map(|(name, size)| format!("{name} = {size}"));
    let (bounds, fixed) = (counted(census.bounds, "finite bound"), whole(census.fixed));
    let constraints = [
        counted(census.equalities, "equality"),
        counted(census.inequalities, "inequality"),
        counted(census.constraint_nonzeros, "nonzero"),
    ];
    let per_row = real(census.jacobian_nonzeros as f64 / census.rows as f64, 3);
    let memory = format!(
        "about {} on {}, of {} allowed",
        format::bytes(census.memory),
        match job.ranks.count() {
            1 => "one rank".to_owned(),
            ranks => format!("the fullest of {ranks} ranks"),
        },
        format::bytes(job.memory_limit)
    );
    let facts = [
        ("sizes", format::some(sizes, census.sizes.len(), MOST_SIZES)),
        (
            "parameters",
            format!("{} ({bounds}, {fixed} fixed)", whole(census.parameters)),
        ),
        ("rows", format::rows(census.rows, census.rows_skipped)),
        ("constraints", constraints.join(", ")),
        (
            "Jacobian",
            format!(
                "{} nonzeros, {per_row} in a row",
                whole(census.jacobian_nonzeros)
            ),
        ),
        ("factor", counted(census.factor_nonzeros, "nonzero")),
        ("shards", whole(census.shards)),
        ("memory", memory),
    ];
    let facts = facts.into_iter().skip(census.sizes.is_empty().into());
    let facts = &Vec::from_iter(input::table_facts(calibration.tables()).chain(facts));
    format!("{title}: ready to solve\n{}", format::facts(facts))
}

fn json(census: &Census, calibration: &Calibration) -> Vec<u8> {
    let sizes = census
        .sizes
        .iter()
        .map(|(name, size)| (name.clone(), json!(size)));
    let mut summary = json!({
        "sizes": Map::from_iter(sizes),
        "parameters": census.parameters,
        "fixed": census.fixed,
        "bounds": census.bounds,
        "equalities": census.equalities,
        "inequalities": census.inequalities,
        "rows": census.rows,
        "rows_skipped": census.rows_skipped,
        "jacobian_nonzeros": census.jacobian_nonzeros,
        "constraint_nonzeros": census.constraint_nonzeros,
        "factor_nonzeros": census.factor_nonzeros,
        "shards": census.shards,
        "memory_bytes": census.memory,
        "warnings": calibration.warnings(),
    });
    input::add_labels(&mut summary, calibration.dimensions(), calibration.tables());
    format::json_line(&summary)
}
