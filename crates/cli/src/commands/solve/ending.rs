//! How a run ended, and the telling of it.

use std::time::Instant;

use enlsip::model::SetUp;
use enlsip::{Status, Timings, Work};
use enlsip_io::Output;
use enlsip_io::result::{self, Record};

use super::journal::Journal;
use super::{advice, json, summary};
use crate::commands::input::Usage;
use crate::error::Error;
use crate::terminal;

/// All that the summary and the result file say.
#[derive(Clone, Debug)]
pub struct Ending {
    pub status: Status,
    pub record: Record,
    /// The constraints in conflict, or the sentence on what cannot be computed.
    pub blamed: Vec<String>,
    /// The iteration that the run resumed from.
    pub resumed: Option<usize>,
    pub has_checkpoint: bool,
    pub work: Work,
    pub ranks: usize,
    pub threads: usize,
    /// By rank; empty if there was no time to ask.
    pub usage: Vec<Usage>,
    pub clock: Clock,
}

/// Where the time went on rank 0.
#[derive(Clone, Debug)]
pub struct Clock {
    pub began: Instant,
    pub set_up: SetUp,
    /// When the solver was called.
    pub solving_since: Instant,
    /// Seconds in the solver, as is `output` in the fit's summary and the result file.
    pub solver: f64,
    pub parts: Timings,
    pub output: f64,
}

impl Clock {
    /// Notes that the solver has returned, having added to the set-up and timed its `parts`.
    pub fn stop(&mut self, set_up: SetUp, parts: Timings) {
        let added = set_up.analysis - self.set_up.analysis;
        self.solver = self.solving_since.elapsed().as_secs_f64() - added;
        (self.set_up, self.parts) = (set_up, parts);
    }

    /// From the compiled model with its data in memory to the solution.
    pub fn solve(&self) -> f64 {
        self.set_up.analysis + self.solver
    }

    pub fn total(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    /// Seconds by part. The last two are shares of the others.
    pub fn parts(&self) -> [(&'static str, f64); 9] {
        let (set_up, parts) = (&self.set_up, &self.parts);
        let timed = parts.passes + parts.factorisations + parts.standard_errors;
        [
            ("read", set_up.read),
            ("setup", set_up.compile + set_up.analysis),
            ("passes", parts.passes),
            ("factorisations", parts.factorisations),
            ("subproblems", (self.solver - timed).max(0.0)),
            ("standard_errors", parts.standard_errors),
            ("output", self.output),
            ("communication", parts.communication),
            ("waiting", parts.waiting),
        ]
    }
}

impl Ending {
    /// Makes an outline the ending of a run whose solver did not return.
    pub fn cut_short(&mut self, status: Status, journal: &Journal) {
        let record = &mut self.record;
        (self.status, record.status) = (status, status.name().to_owned());
        self.clock.stop(self.clock.set_up, Timings::default());
        record.iterations = journal.iteration().unwrap_or(0);
        record.evaluations = journal.evaluations;
        let Some(best) = &journal.best else { return };
        // With a robust loss the solver knows only the sum that it minimises.
        *record
            .objective
            .as_mut()
            .unwrap_or(&mut record.sum_of_squares) = best.sum_of_squares;
        record.max_violation = best.max_violation;
        let values = record.parameters.iter_mut().flat_map(|it| &mut it.values);
        values.zip(&best.x).for_each(|(value, x)| *value = *x);
    }
}

/// Where an ending goes.
#[derive(Debug, Default)]
pub struct Reporter {
    pub result: Option<Output>,
    pub json: bool,
    pub timings: bool,
}

impl Reporter {
    /// Writes the result file, and prints the summary even if that fails.
    pub fn report(&self, ending: &mut Ending) -> Result<(), Error> {
        let began = Instant::now();
        // A start point that was never even evaluated is no reason to lose an earlier result.
        let was_evaluated = ending.record.evaluations.passes > 0 || ending.resumed.is_some();
        let output = (self.result.as_ref()).filter(|it| was_evaluated || !it.path().exists());
        let written = output.map_or(Ok(()), |output| result::write(output, &ending.record));
        ending.clock.output += began.elapsed().as_secs_f64();
        let advice = advice::of(ending);
        let printed = if self.json {
            advice.iter().for_each(terminal::note);
            terminal::print(json::summary(ending, advice.as_deref()))
        } else {
            let path = output.filter(|_| written.is_ok()).map(Output::path);
            let text = summary::text(ending, advice.as_deref(), path, self.timings);
            terminal::print(terminal::plain(&text))
        };
        written.map_err(Error::from).and(printed)
    }

    /// Tells of a run that was stopped before its model was loaded.
    pub fn report_nothing(&self, status: Status) -> Result<(), Error> {
        let message = "The run was stopped while it was reading its input, and wrote nothing.";
        terminal::print(match self.json {
            true => json::bare(status, message),
            false => format!("{status}\n\n{message}\n").into_bytes(),
        })
    }
}
