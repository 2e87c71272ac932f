//! `enlsip predict`.

use std::path::PathBuf;

use clap::Args;
use enlsip::fit::{Backtest, Outlook, Score};
use enlsip_io::Output;
use serde_json::{Value, json};

use super::input::{self, Bar, Input, Usage};
use crate::error::{Error, Exit};
use crate::format::{self, real, whole};
use crate::job::{Job, Resources};
use crate::terminal;

const EXAMPLE: &str = "\
Examples:
  enlsip predict model.toml --data next-year.h5 --from fit.h5 --output forecast.h5
  enlsip predict model.toml --from fit.h5 --horizon 48h --output ahead.h5
  enlsip predict model.toml --from fit.h5 --horizon 48h --output ahead.h5 \\
      --quantiles 0.05,0.95 --backtest back.h5";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLE)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    /// The result file whose parameters to use
    #[arg(long, value_name = "RESULT.h5")]
    from: PathBuf,

    /// The forecast file to write
    #[arg(long, short, value_name = "FORECAST.h5")]
    output: PathBuf,

    /// Forecast so far past the end of the time dimension, as in 48h, and write only those steps
    #[arg(long, value_name = "LENGTH")]
    horizon: Option<String>,

    /// Give each prediction these quantiles, as in 0.05,0.95
    #[arg(long, value_name = "P,P", value_delimiter = ',', requires = "backtest")]
    quantiles: Vec<f64>,

    /// The backtest whose errors give the quantiles
    #[arg(long, value_name = "BACK.h5", requires_all = ["quantiles", "horizon"])]
    backtest: Option<PathBuf>,

    /// Give each prediction its standard error; the data must hold the rows that were fitted
    #[arg(long)]
    standard_errors: bool,

    /// Print the summary as one JSON object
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
        job.on_first(|| Ok(Output::new(&arguments.output, &arguments.backtest)?))?;
        let backtest = arguments.backtest.as_ref().map(Backtest::read).transpose();
        let backtest = job.agree(backtest.map_err(Error::from))?;
        let mut outlook = Outlook::default();
        outlook.horizon = arguments.horizon.as_deref();
        (outlook.quantiles, outlook.backtest) = (&arguments.quantiles, backtest.as_ref());
        outlook.standard_errors = arguments.standard_errors;
        let scores = {
            let bar = Bar::new("predicting", job, arguments.quiet);
            let progress = |done, of| bar.show(done, of);
            let (from, output) = (&arguments.from, &arguments.output);
            model.write_forecast(&data, from, output, &outlook, &job.ranks, &progress)?
        };
        scores
            .warnings
            .iter()
            .for_each(|warning| input::warn(job, warning));
        let (scores, warnings) = (scores.blocks, scores.warnings);
        let usage = Usage::of_all(job, &data);
        job.on_first(|| match arguments.json {
            true => terminal::print(json(&scores, &warnings, &usage, job)),
            false => {
                let text = format!(
                    "{}: forecast\n{}",
                    arguments.output.display(),
                    table(&scores)
                );
                terminal::print(terminal::plain(&text))
            }
        })?;
        Ok(Exit::Success)
    })
}

fn table(scores: &[Score]) -> String {
    let line = |score: &Score| {
        let counts = [score.rows, score.rows_predicted, score.rows_scored].map(whole);
        let errors = [score.rmse, score.mae, score.bias].map(|error| real(error, 6));
        let errors = errors.into_iter().filter(|_| score.rows_scored > 0);
        [score.name.clone()]
            .into_iter()
            .chain(counts)
            .chain(errors)
            .collect()
    };
    let heading = [
        "block",
        "rows",
        "predicted",
        "scored",
        "RMSE",
        "MAE",
        "bias",
    ];
    let mut rows = vec![heading.map(str::to_owned).to_vec()];
    rows.extend(scores.iter().map(line));
    format::table(&rows)
}

fn json(scores: &[Score], warnings: &[String], usage: &[Usage], job: &Job) -> Vec<u8> {
    let block = |score: &Score| (score.name.clone(), pooled(std::slice::from_ref(score)));
    let mut summary = pooled(scores);
    summary["blocks"] = Value::Object(scores.iter().map(block).collect());
    summary["warnings"] = json!(warnings);
    summary["ranks"] = json!(job.ranks.count());
    summary["threads"] = json!(job.threads);
    summary["per_rank"] = json!(usage);
    summary["seconds"] = json!({ "total": job.began.elapsed().as_secs_f64() });
    format::json_line(&summary)
}

/// The counts and errors of some blocks' rows together.
fn pooled(scores: &[Score]) -> Value {
    let count = |count: fn(&Score) -> u64| scores.iter().map(count).sum::<u64>();
    let scored = count(|it| it.rows_scored);
    let mean = |error: fn(&Score) -> f64| {
        let share = |it: &Score| error(it) * (it.rows_scored as f64 / scored as f64);
        scores
            .iter()
            .filter(|it| it.rows_scored > 0)
            .map(share)
            .reduce(|a, b| a + b)
    };
    json!({
        "rows": count(|it| it.rows),
        "rows_predicted": count(|it| it.rows_predicted),
        "rows_scored": scored,
        "rmse": mean(|it| it.rmse * it.rmse).map(f64::sqrt),
        "mae": mean(|it| it.mae),
        "bias": mean(|it| it.bias),
    })
}
