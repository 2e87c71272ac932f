//! How a run ended.

use std::path::PathBuf;
use std::time::Instant;

use enlsip::data::TableCount;
use enlsip::fit::{Calibration, Journal, SetUp};
use enlsip::{RemedyCount, Solution, Status, Timings, Work};
use enlsip_io::result::Record;

use crate::commands::input::Usage;
use crate::error::Error;

/// The most parts that the JSON names.
const MOST_LISTED: usize = 100;

/// All that the summary and the result file say.
#[derive(Clone, Debug)]
pub struct Ending {
    pub status: Status,
    pub record: Record,
    pub tables: Vec<TableCount>,
    /// The constraints in conflict, or the sentence on what cannot be computed.
    pub blamed: Vec<String>,
    /// The outputs that are too large to be stored.
    pub skipped_outputs: Vec<String>,
    /// The strongest first, each with the names of its two parameters.
    pub correlations: Vec<(String, f64)>,
    /// The warnings about the fit and its standard errors.
    pub doubts: Vec<String>,
    pub parts: Parts,
    /// The iteration that the run resumed from.
    pub resumed: Option<usize>,
    pub checkpoint: Option<PathBuf>,
    /// The signal that stopped it.
    pub signal: Option<i32>,
    /// The first failure of the system.
    pub failure: Option<Error>,
    pub work: Work,
    pub remedies: Vec<RemedyCount>,
    pub ranks: usize,
    pub threads: usize,
    /// By rank; empty if there was no time to ask.
    pub usage: Vec<Usage>,
    pub clock: Clock,
}

/// The independent parts that were solved each on its own.
#[derive(Clone, Debug, Default)]
pub struct Parts {
    /// Below 2 if the problem was solved as one.
    pub count: usize,
    pub unconverged: usize,
    /// The first parameter and the status of at most [`MOST_LISTED`] that did not converge.
    pub listed: Vec<(String, Status)>,
}

impl Parts {
    pub fn of(solution: &Solution, calibration: &Calibration) -> Self {
        let mut all = solution.unconverged_parts.clone();
        // Those that gave the whole its status come first.
        all.sort_by_key(|it| it.status != solution.status);
        let name = |position| calibration.parameter_name(position).unwrap_or_default();
        Self {
            count: solution.parts,
            unconverged: all.len(),
            listed: (all.iter().take(MOST_LISTED))
                .map(|it| (name(it.parameter), it.status))
                .collect(),
        }
    }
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
    /// Takes note of a failure. A run that was cut short has then failed, since the same command
    /// may well not get further.
    pub fn note(&mut self, failure: Option<Error>) {
        if failure.is_some() && matches!(self.status, Status::Interrupted | Status::TimeLimit) {
            self.status = Status::Failed;
            self.status.name().clone_into(&mut self.record.status);
        }
        self.failure = self.failure.take().or(failure);
    }

    /// Makes an outline the ending of a run whose solver did not return.
    pub fn cut_short(&mut self, status: Status, journal: &Journal) {
        self.status = status;
        self.clock.stop(self.clock.set_up, Timings::default());
        journal.complete(&mut self.record, status);
    }
}
