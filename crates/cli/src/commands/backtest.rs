//! `enlsip backtest`.

use std::ops::Range;
use std::path::PathBuf;

use clap::Args;
use enlsip::fit::{Accuracy, Backtest, Forecasts, Schedule, Skill};
use enlsip::{Options, Status};
use enlsip_io::Output;
use serde_json::{Value, json};

use super::input::{self, Bar, Input, Usage};
use crate::error::{Error, Exit};
use crate::format::{self, counted, real, whole};
use crate::job::{Job, Resources};
use crate::terminal;

/// The summary puts the leads in at most this many bands.
const MOST_BANDS: usize = 8;

const EXAMPLE: &str = "\
Example:
  enlsip backtest model.toml --first 2025-11-16 --every 24h --horizon 48h \\
      --quantiles 0.05,0.95 --output back.h5";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLE)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    /// The first origin, as in 2025-11-16 or 2025-11-16T06:00, in the time dimension's zone
    #[arg(long, value_name = "TIME")]
    first: String,

    /// The time between origins, as in 24h; 1d keeps the time of day across a clock change
    #[arg(long, value_name = "LENGTH")]
    every: String,

    /// How far each forecast looks ahead, as in 48h
    #[arg(long, value_name = "LENGTH")]
    horizon: String,

    /// Give each forecast these quantiles, as in 0.05,0.95, from the errors before its origin
    #[arg(long, value_name = "P,P", value_delimiter = ',')]
    quantiles: Vec<f64>,

    /// Write the forecasts to an HDF5 file
    #[arg(long, short, value_name = "BACK.h5")]
    output: Option<PathBuf>,

    /// Stop each fit after so many steps [default: 1000]
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,

    /// Print the summary as one JSON object, with every lead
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
        let check_output = || {
            let inputs = data
                .files()
                .into_iter()
                .chain([arguments.input.model.clone()]);
            let output = arguments.output.as_ref().map(|it| Output::new(it, inputs));
            Ok(output.transpose().map(drop)?)
        };
        job.on_first(check_output)?;
        let mut options = Options::default();
        (options.max_iterations, options.memory_limit) =
            (arguments.max_iterations, job.memory_limit);
        let mut schedule = Schedule::new(&arguments.first, &arguments.every, &arguments.horizon);
        schedule.quantiles = &arguments.quantiles;
        let backtest = {
            let bar = Bar::new("backtesting", job, arguments.quiet);
            let progress = |done, of| bar.show(done, of);
            model.backtest(&data, &schedule, &options, &job.ranks, &progress)?
        };
        backtest.warnings.iter().for_each(|it| input::warn(job, it));
        let usage = Usage::of_all(job, &data);
        job.on_first(|| {
            let printed = match arguments.json {
                true => terminal::print(json(&backtest, &usage, job)),
                false => terminal::print(terminal::plain(&text(&backtest))),
            };
            // Only the reading has shown the files that the data link to.
            check_output()?;
            arguments
                .output
                .iter()
                .try_for_each(|it| backtest.write(it))?;
            printed
        })?;
        let has_converged = backtest
            .statuses
            .iter()
            .all(|it| it == Status::Converged.name());
        Ok(if has_converged {
            Exit::Success
        } else {
            Exit::Stopped
        })
    })
}

fn percent(share: f64) -> String {
    match share.is_nan() {
        true => "-".to_owned(),
        false => format!("{:.2}%", 100.0 * share),
    }
}

fn text(backtest: &Backtest) -> String {
    let (origins, time) = (&backtest.origins, &backtest.time);
    let mut text = format!(
        "backtest of {} from {} to {}, each {} hours ahead\n",
        counted(origins.len(), "origin"),
        time.label(origins[0]),
        time.label(origins[origins.len() - 1]),
        real(backtest.lead_hours(backtest.horizon - 1), 6),
    );
    for block in &backtest.blocks {
        text += &format!("\n{}", block_text(backtest, block));
    }
    text
}

fn block_text(backtest: &Backtest, block: &Forecasts) -> String {
    let (series, horizon) = (&block.series, backtest.horizon);
    let all = Skill::of(backtest, block, 0..horizon);
    let unit = Some(&series.unit).filter(|it| !it.is_empty());
    let unit = unit.map(|it| format!(", in {it}")).unwrap_or_default();
    let title = format!(
        "{}{unit}: {} scored\n",
        series.name,
        counted(all.model.rows as usize, "forecast")
    );
    if all.model.rows == 0 {
        return title;
    }
    let has_coverage = backtest.levels.len() > 1;
    let line = |label: String, skill: &Skill| {
        let error = |value: f64| {
            if value.is_nan() {
                "-".to_owned()
            } else {
                real(value, 4)
            }
        };
        let cells = |it: Accuracy| [error(it.rmse), percent(it.mape), error(it.bias)];
        let errors = [skill.model, skill.last_week].into_iter().flat_map(cells);
        let coverage = has_coverage.then(|| percent(skill.coverage));
        Vec::from_iter([label].into_iter().chain(errors).chain(coverage))
    };
    let heading = [
        "hours ahead",
        "RMSE",
        "MAPE",
        "bias",
        "last week's RMSE",
        "MAPE",
        "bias",
    ];
    let heading = heading.into_iter().chain(has_coverage.then_some("covered"));
    let mut rows = vec![Vec::from_iter(heading.map(str::to_owned))];
    let width = horizon.div_ceil(MOST_BANDS);
    for first in (0..horizon).step_by(width) {
        let leads = first..horizon.min(first + width);
        rows.push(line(
            hours(backtest, &leads),
            &Skill::of(backtest, block, leads),
        ));
    }
    rows.push(line("all".to_owned(), &all));
    let mut facts = Vec::new();
    if series.rows() > 1 {
        let [model, last_week] = [all.model, all.last_week].map(|it| percent(it.mape_of_total));
        facts.push((
            "MAPE of the total",
            format!("{model} (last week's: {last_week})"),
        ));
    }
    let share = |(level, &share): (&f64, &f64)| format!("{} below {level}", percent(share));
    let shares = Vec::from_iter(backtest.levels.iter().zip(&all.below).map(share));
    if !shares.is_empty() {
        let rows = whole(all.rows_with_quantiles);
        facts.push((
            "with quantiles",
            format!("{rows}, of which {}", shares.join(" and ")),
        ));
    }
    title + &format::table(&rows) + &format::facts(&facts)
}

fn hours(backtest: &Backtest, leads: &Range<usize>) -> String {
    let [first, last] = [leads.start, leads.end - 1].map(|it| real(backtest.lead_hours(it), 6));
    if leads.len() == 1 {
        first
    } else {
        format!("{first} to {last}")
    }
}

fn json(backtest: &Backtest, usage: &[Usage], job: &Job) -> Vec<u8> {
    let accuracy = |it: Accuracy| {
        json!({
            "rows_scored": it.rows, "rmse": it.rmse, "bias": it.bias,
            "mape": it.mape, "mape_of_total": it.mape_of_total,
        })
    };
    let skill = |block, leads| {
        let skill = Skill::of(backtest, block, leads);
        let mut value = accuracy(skill.model);
        value["last_week"] = accuracy(skill.last_week);
        if !backtest.levels.is_empty() {
            value["rows_with_quantiles"] = json!(skill.rows_with_quantiles);
            (value["below"], value["coverage"]) = (json!(skill.below), json!(skill.coverage));
        }
        value
    };
    let leads = 0..backtest.horizon;
    let blocks = backtest.blocks.iter().map(|block| {
        let mut value = skill(block, leads.clone());
        value["leads"] = leads.clone().map(|it| skill(block, it..it + 1)).collect();
        (block.series.name.clone(), value)
    });
    format::json_line(&json!({
        "origins": Vec::from_iter(backtest.origins.iter().map(|&it| backtest.time.label(it))),
        "statuses": backtest.statuses,
        "lead_hours": Vec::from_iter(leads.clone().map(|it| backtest.lead_hours(it))),
        "quantiles": backtest.levels,
        "blocks": Value::Object(blocks.collect()),
        "warnings": backtest.warnings,
        "ranks": job.ranks.count(),
        "threads": job.threads,
        "per_rank": usage,
        "seconds": { "total": job.began.elapsed().as_secs_f64() },
    }))
}
