//! The live iteration table.

use std::time::Instant;

use enlsip::{Iterate, Method, StepKind};

use crate::terminal;

pub struct Table {
    method: Method,
    /// Whether a robust loss makes the minimised sum another than the sum of squares.
    is_robust: bool,
    began: Instant,
    has_heading: bool,
}

impl Table {
    pub fn new(method: Method, is_robust: bool, began: Instant) -> Self {
        Self {
            method,
            is_robust,
            began,
            has_heading: false,
        }
    }

    pub fn show(&mut self, iterate: &Iterate<'_>) {
        let (heading, row) = match self.method {
            Method::Classic => classic(iterate),
            _ => self.modern(iterate),
        };
        if !std::mem::replace(&mut self.has_heading, true) {
            terminal::note(heading);
        }
        row.into_iter().for_each(terminal::note);
    }

    fn modern(&self, iterate: &Iterate<'_>) -> (String, Option<String>) {
        let line = |cells: [&str; 9]| {
            let [
                iteration,
                sum,
                violation,
                active,
                step,
                length,
                damping,
                passes,
                seconds,
            ] = cells;
            format!(
                "{iteration:>5}  {sum:>16}  {violation:>9}  {active:>7}  {step:<12}  {length:>8}  \
                 {damping:>8}  {passes:>6}  {seconds:>8}"
            )
        };
        let short = |value: f64| match value {
            0.0 => "0".to_owned(),
            _ => format!("{value:.1e}"),
        };
        let of_step = |value: f64| match iterate.step {
            StepKind::Start | StepKind::Restart => String::new(),
            _ => short(value),
        };
        let sum = if self.is_robust {
            "objective"
        } else {
            "sum of squares"
        };
        let heading = [
            "iter",
            sum,
            "violation",
            "active",
            "step",
            "length",
            "damping",
            "passes",
            "seconds",
        ];
        let row = line([
            &iterate.iteration.to_string(),
            &format!("{:.9e}", iterate.sum_of_squares),
            &short(iterate.max_violation),
            &iterate.working_set.len().to_string(),
            iterate.step.name(),
            &of_step(iterate.step_length),
            &of_step(iterate.damping),
            &iterate.evaluations.passes.to_string(),
            &format!("{:.3}", self.began.elapsed().as_secs_f64()),
        ]);
        (line(heading), Some(row))
    }
}

/// The original's table, whose rows describe steps: the start point has none.
fn classic(iterate: &Iterate<'_>) -> (String, Option<String>) {
    /// Three of the original's lines. A large problem has thousands of constraints at work.
    const MOST_NUMBERS: usize = 18;
    let row = iterate.row.map(|row| {
        let mut row = row.clone();
        let more = row.working_set.len().saturating_sub(MOST_NUMBERS);
        row.working_set.truncate(MOST_NUMBERS);
        match more {
            0 => format!("{row:#}"),
            more => format!("{row:#} and {more} more"),
        }
    });
    (enlsip_core::classic::Row::HEADING.to_owned(), row)
}
