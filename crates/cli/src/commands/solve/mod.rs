//! `enlsip solve`.

mod advice;
mod arguments;
mod checkpoint;
mod ending;
mod journal;
mod json;
mod monitor;
mod summary;
mod table;
mod trace;
mod watcher;

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::time::Instant;

use enlsip::model::{Calibration, Model};
use enlsip::{Options, Snapshot, Solution, Status};
use enlsip_io::Output;
use enlsip_io::checkpoint::{Fingerprints, decode, encode, fingerprint};

pub use self::arguments::Arguments;
use self::checkpoint::{Checkpoint, options_fingerprint};
use self::ending::{Clock, Ending, Reporter};
use self::journal::Journal;
use self::monitor::Monitor;
use self::table::Table;
use self::trace::Trace;
use self::watcher::Watcher;
use super::input::{self, Usage};
use crate::error::{Error, Exit};
use crate::job::Job;
use crate::{format, terminal};

/// The most parameters that a warning names.
const MOST_NAMED: usize = 20;

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    Job::run(&arguments.resources, |job| {
        let options = job.agree(arguments.options(job.memory_limit))?;
        let reporter = Reporter {
            result: None,
            json: arguments.outputs.json,
            timings: arguments.outputs.timings,
        };
        let watcher = job.agree(Watcher::start(job, arguments.settings.time_limit, reporter))?;
        Solve {
            arguments,
            job,
            options,
            watcher,
        }
        .run()
    })
}

/// One run of the command, on one rank.
struct Solve<'a> {
    arguments: &'a Arguments,
    job: &'a Job,
    options: Options,
    watcher: Watcher,
}

impl Solve<'_> {
    fn run(&self) -> Result<Exit, Error> {
        let (job, outputs) = (self.job, &self.arguments.outputs);
        self.check_same_flags()?;
        // Freeing the data would only delay the exit.
        let model = ManuallyDrop::new(self.arguments.input.open(job)?);
        // A wrong output should not wait for the reading. Only that shows the linked data files.
        let inputs = model.files().len();
        let mut files = job.on_first(|| self.outputs(&model))?;
        let calibration = input::load(&model, job, &self.options, outputs.quiet)?;
        let mut calibration = ManuallyDrop::new(calibration);
        if job.exchange(&(model.files().len() > inputs))[0] {
            files = job.on_first(|| self.outputs(&model))?;
        }
        let [result, checkpoint, _] = files.unwrap_or_default();

        self.start_from(&mut calibration)?;
        let resume = self.resume(checkpoint, &calibration)?;
        let resumed = self.watcher.progress().journal.iteration();
        let outline = self.outline(&calibration, resumed);
        if job.is_first() {
            let mut progress = self.watcher.progress();
            (progress.reporter.result, progress.outline) = (result, Some(outline.clone()));
        }

        let mut monitor = self.monitor(&calibration, resumed);
        let solution = calibration.resume(&self.options, &mut monitor, resume.as_ref())?;
        let ending = self.ending(outline, &calibration, &solution);
        let ended = job.is_first().then(|| self.watcher.progress().end(ending));
        monitor
            .failure
            .map_or(Ok(()), Err)
            .and(ended.unwrap_or(Ok(())))?;
        Ok(match solution.status {
            Status::Converged => Exit::Success,
            _ => Exit::Stopped,
        })
    }

    /// Ranks with different flags would make different exchanges, and wait for each other for ever.
    fn check_same_flags(&self) -> Result<(), Error> {
        let (arguments, options) = (self.arguments, &self.options);
        let files = [
            &arguments.start_from,
            &arguments.outputs.output,
            &arguments.outputs.checkpoint,
        ];
        let limits = (options.max_iterations, options.standard_errors);
        let flags = (
            options_fingerprint(options),
            limits,
            files.map(Option::is_some),
        );
        let dissenter = (self.job.ranks).dissenter(fingerprint(format!("{flags:?}").as_bytes()));
        dissenter.map_or(Ok(()), |rank| {
            Err(Error::input(format_args!(
                "ranks 0 and {rank} were given different flags"
            )))
        })
    }

    /// The result, the checkpoint and the trace, each writable and no other file of the run.
    fn outputs(&self, model: &Model) -> Result<[Option<Output>; 3], Error> {
        let outputs = &self.arguments.outputs;
        let mut others: Vec<PathBuf> = model.files();
        others.extend(self.arguments.start_from.clone());
        let [result, checkpoint, trace] = [&outputs.output, &outputs.checkpoint, &outputs.trace]
            .map(|path| {
                let output = path.as_ref().map(|path| Output::new(path, &others));
                others.extend(path.clone());
                output.transpose()
            });
        Ok([result?, checkpoint?, trace?])
    }

    fn start_from(&self, calibration: &mut Calibration<'_>) -> Result<(), Error> {
        let Some(path) = &self.arguments.start_from else {
            return Ok(());
        };
        let kept = calibration.start_from(path)?;
        if !kept.is_empty() {
            let names = kept.iter().map(|name| format!("`{name}`"));
            let warning = format!(
                "{} has no parameter of the same name and shape as {}; the model's start is used",
                path.display(),
                format::some(names, kept.len(), MOST_NAMED)
            );
            input::warn(self.job, &warning);
        }
        Ok(())
    }

    /// Opens the checkpoint on rank 0, and gives every rank the state that it holds.
    fn resume(
        &self,
        output: Option<Output>,
        calibration: &Calibration<'_>,
    ) -> Result<Option<Snapshot>, Error> {
        let Some(path) = &self.arguments.outputs.checkpoint else {
            return Ok(None);
        };
        let open = |output| Checkpoint::open(output, calibration, &self.options);
        let (checkpoint, state) = self.job.agree(output.map(open).transpose())?.unzip();
        let encoded = state
            .flatten()
            .map(|state| encode(Fingerprints::new(0, 0, 0), &state));
        let encoded = self
            .job
            .ranks
            .gather(&encoded.unwrap_or_default())
            .swap_remove(0);
        let state = (!encoded.is_empty())
            .then(|| decode(path, &encoded))
            .transpose()?;
        let state = state.map(|(_, state)| state);

        let mut progress = self.watcher.progress();
        progress.checkpoint = checkpoint;
        if let Some(state) = &state {
            progress.journal = Journal::restore(state, calibration.start().len());
        }
        if let Some(iteration) = progress.journal.iteration().filter(|_| self.is_shown()) {
            let path = path.display();
            terminal::note(format_args!(
                "resuming from iteration {iteration} of {path}"
            ));
        }
        Ok(state)
    }

    fn is_shown(&self) -> bool {
        self.job.is_first() && !self.arguments.outputs.quiet
    }

    fn monitor(&self, calibration: &Calibration<'_>, resumed: Option<usize>) -> Monitor<'_> {
        let (job, outputs) = (self.job, &self.arguments.outputs);
        let method = self.options.effective_method();
        Monitor {
            job,
            watcher: &self.watcher,
            table: (self.is_shown())
                .then(|| Table::new(method, calibration.is_robust(), job.began)),
            trace: (outputs.trace.as_ref().filter(|_| job.is_first()))
                .map(|path| Trace::new(path, resumed)),
            keeps_state: outputs.checkpoint.is_some(),
            failure: None,
        }
    }

    /// The ending of a run that has not begun.
    fn outline(&self, calibration: &Calibration<'_>, resumed: Option<usize>) -> Ending {
        Ending {
            status: Status::Interrupted,
            record: calibration.outline(&self.options),
            blamed: Vec::new(),
            resumed,
            has_checkpoint: self.arguments.outputs.checkpoint.is_some(),
            work: enlsip::Work::default(),
            ranks: self.job.ranks.count(),
            threads: self.job.threads,
            usage: Vec::new(),
            clock: Clock {
                began: self.job.began,
                set_up: calibration.set_up(),
                solving_since: Instant::now(),
                solver: 0.0,
                parts: enlsip::Timings::default(),
                output: 0.0,
            },
        }
    }

    fn ending(
        &self,
        mut ending: Ending,
        calibration: &Calibration<'_>,
        solution: &Solution,
    ) -> Ending {
        ending.clock.stop(calibration.set_up(), solution.timings);
        let began = Instant::now();
        let is_hurried = matches!(solution.status, Status::Interrupted | Status::TimeLimit);
        let wants_fits = self.arguments.outputs.output.is_some() && !is_hurried;
        ending.record = calibration.record(solution, &self.options, wants_fits);
        ending.blamed = match solution.status {
            Status::NotComputable => Vec::from_iter(calibration.culprit(&solution.x)),
            Status::Infeasible => calibration.conflicts(solution),
            _ => Vec::new(),
        };
        (ending.status, ending.work) = (solution.status, solution.work);
        ending.usage = Usage::of_all(self.job, calibration.model());
        ending.clock.output = began.elapsed().as_secs_f64();
        ending
    }
}
