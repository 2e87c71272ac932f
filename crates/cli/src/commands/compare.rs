//! `enlsip compare`.

use clap::Args;
use enlsip::compare::{Decision, Parting, Path, Visit};
use enlsip::{Comparison, Options};
use serde_json::{Value, json};

use super::classic::Classic;
use super::input::{self, Input};
use crate::error::{Error, Exit};
use crate::format::{self, counted, real};
use crate::job::{Job, Resources};
use crate::terminal;

const AFTER_HELP: &str = "\
Exit status: 0 if the iterates match, 1 if they do not.

Example:
  enlsip compare model.toml --data week.h5";

#[derive(Debug, Args)]
#[command(after_help = AFTER_HELP)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    /// Iterates match if max|Δx| is at most this times 1 + max|x|
    #[arg(long, value_name = "T", default_value = "1e-7", allow_hyphen_values = true, value_parser = tolerance)]
    tolerance: f64,

    /// Stop both solvers after this many iterations [default: 20 for each parameter]
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,

    /// Print the comparison as one JSON object
    #[arg(long)]
    json: bool,

    /// Show no progress
    #[arg(long, short)]
    quiet: bool,

    #[command(flatten)]
    classic: Classic,

    #[command(flatten)]
    resources: Resources,
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.ok_or("expected a number that is not negative")
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    Job::run(&arguments.resources, |job| {
        let (model, data) = arguments.input.open(job)?;
        let mut options = Options::default();
        arguments.classic.apply(&mut options);
        (options.memory_limit, options.max_iterations) =
            (job.memory_limit, arguments.max_iterations);
        let calibration = input::load(&model, &data, job, &options, arguments.quiet)?;
        let comparison = calibration.compare(&options, arguments.tolerance, &job.ranks)?;
        job.on_first(|| match arguments.json {
            true => terminal::print(format::json_line(&json(&comparison, arguments.tolerance))),
            false => terminal::print(text(&comparison, arguments.tolerance)),
        })?;
        Ok(if comparison.parting.is_none() {
            Exit::Success
        } else {
            Exit::Stopped
        })
    })
}

/// The reference's iterate and the sparse solver's, for as long as either has one.
fn pairs(comparison: &Comparison) -> impl Iterator<Item = (usize, [Option<&Visit>; 2])> {
    let paths = [&comparison.dense.visits, &comparison.sparse.visits];
    (0..paths[0].len().max(paths[1].len())).map(move |k| (k, paths.map(|visits| visits.get(k))))
}

fn text(comparison: &Comparison, tolerance: f64) -> String {
    let headings = [
        "iterate",
        "difference",
        "dense sum of squares",
        "sparse sum of squares",
        "dense step",
        "sparse step",
        "working sets",
    ];
    let mut rows = vec![headings.map(str::to_owned).to_vec()];
    for (iteration, visits) in pairs(comparison) {
        let each =
            |cell: fn(&Visit) -> String| visits.map(|visit| visit.map_or("-".to_owned(), cell));
        let (difference, sets) = match visits {
            [Some(a), Some(b)] => (
                real(a.distance(b), 2),
                if a.working_set == b.working_set {
                    "agree"
                } else {
                    "differ"
                },
            ),
            _ => ("-".to_owned(), "-"),
        };
        let mut row = vec![iteration.to_string(), difference];
        row.extend(each(|visit| real(visit.sum_of_squares, 12)));
        row.extend(each(|visit| visit.step.name().to_owned()));
        row.push(sets.to_owned());
        rows.push(row);
    }
    let Comparison { dense, sparse, .. } = comparison;
    let work = sparse.solution.work;
    let counts = [
        counted(work.refactorisations, "refactorisation"),
        counted(work.updates, "Givens update"),
        counted(work.dense_steps, "dense step"),
    ];
    let facts = [
        ("dense", ending(dense)),
        (
            "sparse",
            format!("{}; {}", ending(sparse), counts.join(", ")),
        ),
        ("speed-up", real(dense.seconds / sparse.seconds, 3)),
    ];
    format!(
        "{}\n{}\n{}\n",
        format::table(&rows),
        format::facts(&facts),
        verdict(comparison, tolerance)
    )
}

fn ending(path: &Path) -> String {
    let solution = &path.solution;
    let code = solution
        .exit_code
        .map(|code| format!(" (exit code {code})"))
        .unwrap_or_default();
    format!(
        "{}{code} after {}, {} s",
        solution.status,
        counted(solution.iterations, "iteration"),
        real(path.seconds, 3)
    )
}

fn verdict(comparison: &Comparison, tolerance: f64) -> String {
    let Some(Parting {
        iteration,
        decision,
        ..
    }) = comparison.parting
    else {
        return format!("The iterates match within {}.", real(tolerance, 3));
    };
    let cause = match decision {
        Decision::WorkingSet => "the working sets differ",
        Decision::KindOfStep => "the kinds of step differ",
        Decision::Dimensions => "the direction is truncated to other dimensions",
        Decision::StepLength => "the line search gives another step length",
        Decision::Stopping => "one solver stops and the other goes on",
        _ => "the same decisions give another direction",
    };
    let rounding = match comparison.reference_parting {
        Some(own) => format!("parts from itself at iterate {own}: rounding explains the mismatch"),
        None => {
            "does not part from itself as early: rounding does not explain the mismatch".to_owned()
        }
    };
    format!(
        "The iterates part at iterate {iteration}, where {cause}.\n\
         With its values disturbed in the last place, the reference {rounding}."
    )
}

fn json(comparison: &Comparison, tolerance: f64) -> Value {
    let visit = |visit: &Visit| json!({"sum_of_squares": visit.sum_of_squares, "step": visit.step.name(), "step_length": visit.step_length});
    let iterate = |(iteration, [dense, sparse]): (usize, [Option<&Visit>; 2])| {
        json!({
            "iteration": iteration,
            "difference": dense.zip(sparse).map(|(a, b)| a.distance(b)),
            "same_working_set": dense.zip(sparse).map(|(a, b)| a.working_set == b.working_set),
            "dense": dense.map(visit),
            "sparse": sparse.map(visit),
        })
    };
    let path = |path: &Path| {
        json!({
            "status": path.solution.status.name(),
            "exit_code": path.solution.exit_code,
            "iterations": path.solution.iterations,
            "sum_of_squares": path.solution.sum_of_squares,
            "seconds": path.seconds,
        })
    };
    let (mut sparse, work) = (path(&comparison.sparse), comparison.sparse.solution.work);
    sparse["refactorisations"] = work.refactorisations.into();
    sparse["updates"] = work.updates.into();
    sparse["dense_steps"] = work.dense_steps.into();
    json!({
        "match": comparison.parting.is_none(),
        "tolerance": tolerance,
        "parting": comparison.parting.map(|parting| json!({
            "iteration": parting.iteration,
            "decision": parting.decision.name(),
            "reference_parts_at": comparison.reference_parting,
        })),
        "dense": path(&comparison.dense),
        "sparse": sparse,
        "iterates": pairs(comparison).map(iterate).collect::<Vec<_>>(),
    })
}
