//! Two result files side by side, to show a regression.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use crate::results::{Entry, OURS, Results, count};
use crate::table::{markdown, number, time};

/// Smaller changes are within what starting a process varies by.
const LEAST_SECONDS: f64 = 1e-3;
const LEAST_MIB: f64 = 2.0;

#[derive(Debug, Args)]
pub struct Arguments {
    /// The earlier results.json
    old: PathBuf,
    /// The later one
    new: PathBuf,
    /// How much more time or memory is a regression
    #[arg(long, value_name = "PERCENT", default_value_t = 10)]
    threshold: u32,
}

/// Whether enlsip has held its ground.
pub fn run(arguments: &Arguments) -> Result<bool> {
    let (old, new) = (
        Results::read(&arguments.old)?,
        Results::read(&arguments.new)?,
    );
    let factor = 1.0 + f64::from(arguments.threshold) / 100.0;
    let (mut rows, mut regressions, mut is_same_machine) = (Vec::new(), 0, true);
    for section in &new.sections {
        let Some(earlier) = old
            .sections
            .iter()
            .find(|earlier| earlier.is_counterpart(section))
        else {
            continue;
        };
        is_same_machine &= earlier.context.machine == section.context.machine;
        for entry in &section.entries {
            let is_same = |old: &&Entry| old.case == entry.case && old.label() == entry.label();
            if let Some(old) = earlier.entries.iter().find(is_same) {
                let losses = losses(old, entry, factor);
                regressions += usize::from(entry.solver == OURS && !losses.is_empty());
                rows.push(row(old, entry, &losses));
            }
        }
    }
    ensure!(
        !rows.is_empty(),
        "the two files have no measurement in common"
    );
    let entries = |results: &Results| {
        results
            .sections
            .iter()
            .map(|section| section.entries.len())
            .sum::<usize>()
    };
    let unmatched = (entries(&old) + entries(&new)).saturating_sub(2 * rows.len());
    let header = ["Case", "Solver", "Old", "New", "Time", "Memory", "Change"];
    let mut text = markdown(header, rows.into_iter()) + "\n";
    if unmatched > 0 {
        text += &format!("In one file only: {}.\n", count(unmatched, "measurement"));
    }
    if !is_same_machine {
        text += "The files come from different machines.\n";
    }
    crate::terminal::print(&format!(
        "{text}{} of {OURS}.\n",
        count(regressions, "regression")
    ))?;
    Ok(regressions == 0)
}

/// The ways in which `new` is worse. A time counts only if every new run is slower than every old one.
fn losses(old: &Entry, new: &Entry, factor: f64) -> Vec<&'static str> {
    let grew = |old: Option<f64>, new: Option<f64>, least: f64| {
        old.zip(new)
            .is_some_and(|(old, new)| new > factor * old && new > old + least)
    };
    let is_slower =
        grew(old.seconds, new.seconds, LEAST_SECONDS) && new.spread().0 > old.spread().1;
    let losses = [
        (old.reached && !new.reached, "optimum lost"),
        (old.reached && is_slower, "slower"),
        (
            old.reached && grew(old.peak_mib, new.peak_mib, LEAST_MIB),
            "larger",
        ),
    ];
    losses
        .into_iter()
        .filter_map(|(holds, loss)| holds.then_some(loss))
        .collect()
}

fn row(old: &Entry, new: &Entry, losses: &[&str]) -> [String; 7] {
    let ratio =
        |old: Option<f64>, new: Option<f64>| number(old.zip(new).map(|(old, new)| new / old), "×");
    [
        new.case.clone(),
        new.label(),
        time(old.seconds),
        time(new.seconds),
        ratio(old.seconds, new.seconds),
        ratio(old.peak_mib, new.peak_mib),
        losses.join(", "),
    ]
}
