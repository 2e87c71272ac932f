//! Solvers take turns on one case, and are judged by the points that they return.

use anyhow::Result;

use crate::results::{Entry, Layout, Run, Summary, median};
use crate::table;
use crate::terminal::note;

/// The usual test of benchmarks for constrained problems: a point is feasible to 1e-6, and its
/// value within 1e-6 of the best, with some slack where that is zero.
const MOST_VIOLATION: f64 = 1e-6;
const MOST_GAP: f64 = 1e-6;
const SLACK: f64 = 1e-10;

pub struct Contestant<'a> {
    entry: Entry,
    run: Box<dyn FnMut() -> Result<Run> + 'a>,
}

impl<'a> Contestant<'a> {
    pub fn new(
        solver: &str,
        layout: Option<Layout>,
        run: impl FnMut() -> Result<Run> + 'a,
    ) -> Self {
        Self {
            entry: Entry {
                solver: solver.to_owned(),
                layout,
                ..Entry::default()
            },
            run: Box::new(run),
        }
    }

    pub fn with_standard_errors(mut self) -> Self {
        self.entry.adds_standard_errors = true;
        self
    }
}

/// Runs the contestants in turn, so that a drift in the machine's speed falls on all alike.
///
/// Any of the `minima` counts as the optimum. Without them it is the best value found.
pub fn hold(
    case: &str,
    mut contestants: Vec<Contestant<'_>>,
    rounds: usize,
    minima: &[f64],
) -> Vec<Entry> {
    for _ in 0..rounds {
        for Contestant { entry, run } in &mut contestants {
            if entry.failure.is_none() {
                match run() {
                    Ok(run) => entry.runs.push(run),
                    Err(cause) => entry.failure = Some(format!("{cause:#}")),
                }
            }
        }
    }
    let mut entries: Vec<Entry> = contestants.into_iter().map(|each| each.entry).collect();
    let found = best_found(&entries);
    for entry in &mut entries {
        entry.case = case.to_owned();
        judge(
            entry,
            if minima.is_empty() {
                found.as_slice()
            } else {
                minima
            },
        );
        let (seconds, verdict) = (table::time(entry.seconds), table::verdict(entry));
        note(format_args!(
            "{case}: {}: {seconds}, optimum: {verdict}",
            entry.label()
        ));
    }
    entries
}

fn feasible_value(summary: &Summary) -> Option<f64> {
    summary
        .sum_of_squares
        .filter(|_| summary.max_violation.is_some_and(|v| v <= MOST_VIOLATION))
}

/// The least feasible value. It is no optimum unless some solver has converged.
fn best_found(entries: &[Entry]) -> Option<f64> {
    let summaries = entries
        .iter()
        .flat_map(|entry| &entry.runs)
        .map(|run| &run.summary);
    let is_solved = summaries
        .clone()
        .any(|summary| summary.status == "converged");
    summaries
        .filter_map(feasible_value)
        .reduce(f64::min)
        .filter(|_| is_solved)
}

fn judge(entry: &mut Entry, minima: &[f64]) {
    if entry.failure.is_some() {
        return;
    }
    let runs = entry.runs.iter();
    entry.seconds = median(runs.clone().map(|run| run.seconds));
    entry.peak_mib = median(runs.clone().filter_map(|run| run.peak_mib));
    let values: Option<Vec<f64>> = runs.map(|run| feasible_value(&run.summary)).collect();
    if let Some(worst) = values.into_iter().flatten().reduce(f64::max) {
        entry.reached = minima
            .iter()
            .any(|minimum| worst <= minimum * (1.0 + MOST_GAP) + SLACK);
        let best = minima.iter().copied().reduce(f64::min);
        entry.gap = best
            .filter(|&best| best > SLACK)
            .map(|best| worst / best - 1.0);
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use anyhow::bail;

    use super::{Contestant, hold};
    use crate::results::{Run, Summary};

    fn run(status: &str, value: f64, violation: f64) -> Run {
        let summary = Summary {
            status: status.to_owned(),
            sum_of_squares: Some(value),
            max_violation: Some(violation),
            ..Summary::default()
        };
        Run {
            seconds: 1.0,
            peak_mib: None,
            summary,
        }
    }

    fn reached(endings: &[Run], minima: &[f64]) -> Vec<bool> {
        let contestants = endings
            .iter()
            .map(|run| Contestant::new("", None, || Ok(run.clone())));
        hold("", contestants.collect(), 2, minima)
            .iter()
            .map(|entry| entry.reached)
            .collect()
    }

    #[test]
    fn solvers_alternate_and_a_failed_one_drops_out() {
        let order = &RefCell::new(String::new());
        let contestant = |name: &'static str| {
            Contestant::new(name, None, move || {
                order.borrow_mut().push_str(name);
                if name == "b" {
                    bail!("out of memory");
                }
                Ok(Run {
                    seconds: order.borrow().len() as f64,
                    ..run("converged", 1.0, 0.0)
                })
            })
        };
        let entries = hold("case", ["a", "b", "c"].map(contestant).into(), 3, &[]);
        assert_eq!(*order.borrow(), "abcacac");
        let medians: Vec<_> = entries.iter().map(|entry| entry.seconds).collect();
        assert_eq!(medians, [Some(4.0), None, Some(5.0)]);
        assert_eq!(entries[1].failure.as_deref(), Some("out of memory"));
    }

    #[test]
    fn the_best_feasible_value_is_the_optimum_whatever_the_status() {
        let endings = [
            run("stalled", 100.0, 0.0),
            run("converged", 100.000_05, 1e-7),
            run("converged", 100.003, 0.0),
            run("converged", 90.0, 1e-3),
        ];
        assert_eq!(reached(&endings, &[]), [true, true, false, false]);
        assert_eq!(
            reached(&endings, &[50.0, 100.003]),
            [true, true, true, false]
        );
        assert_eq!(reached(&endings[..1], &[]), [false]);
    }
}
