//! `enlsip solve`.

mod advice;
mod arguments;
mod correlations;
mod ending;
mod json;
mod monitor;
mod reporter;
mod signals;
mod summary;
mod table;
mod trace;
mod watcher;

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::time::Instant;

use enlsip::fit::{Calibration, Data, Fit, Journal, Run};
use enlsip::{Options, Status};
use enlsip_io::Output;
use enlsip_io::checkpoint::fingerprint;

pub use self::arguments::Arguments;
use self::ending::{Clock, Ending, Parts};
use self::monitor::Monitor;
use self::reporter::Reporter;
use self::signals::Signals;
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
    let signals = Signals::catch_warning()?;
    Job::run(&arguments.resources, |job| {
        let options = job.agree(arguments.options(job.memory_limit))?;
        let reporter = Reporter {
            result: None,
            json: arguments.outputs.json,
            timings: arguments.outputs.timings,
        };
        let limit = arguments.settings.time_limit;
        let watcher = job.agree(Watcher::start(job, signals, limit, reporter))?;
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
        let (model, data) = &*ManuallyDrop::new(self.arguments.input.open(job)?);
        // A wrong output should not wait for the reading. Only that shows the linked data files.
        let inputs = data.files().len();
        let mut result = job.on_first(|| self.check_outputs(data))?;
        let calibration = input::load(model, data, job, &self.options, outputs.quiet)?;
        let mut calibration = ManuallyDrop::new(calibration);
        if job.exchange(&(data.files().len() > inputs))[0] {
            result = job.on_first(|| self.check_outputs(data))?;
        }

        self.start_from(&mut calibration)?;
        let journal = self.journal(&calibration)?;
        let resumed = journal.iteration();
        let outline = self.outline(&calibration, resumed);
        if job.is_first() {
            let mut progress = self.watcher.progress();
            progress.journal = journal.clone();
            (progress.reporter.result, progress.outline) =
                (result.flatten(), Some(outline.clone()));
        }

        let mut monitor = self.monitor(&calibration, resumed);
        let run = Run::on(&job.ranks).journal(&journal).observer(&mut monitor);
        let run = run.covariance(&outputs.covariance);
        let fit = calibration.solve(&self.options, run)?;
        let mut ending = self.ending(outline, &calibration, &fit)?;
        ending.note(monitor.failure.or(fit.failure().cloned().map(Error::from)));
        match job.is_first() {
            true => self.watcher.progress().end(ending),
            false => ending.failure.map_or(Ok(Exit::of(fit.status())), Err),
        }
    }

    /// Ranks with different flags would make different exchanges, and wait for each other for ever.
    fn check_same_flags(&self) -> Result<(), Error> {
        let arguments = self.arguments;
        let files = [
            &arguments.start_from,
            &arguments.outputs.output,
            &arguments.outputs.checkpoint,
        ];
        let flags = format!(
            "{:?}",
            (
                &self.options,
                files.map(Option::is_some),
                arguments.outputs.json
            )
        );
        let dissenter = self.job.ranks.dissenter(fingerprint(flags.as_bytes()));
        dissenter.map_or(Ok(()), |rank| {
            Err(Error::input(format_args!(
                "ranks 0 and {rank} were given different flags"
            )))
        })
    }

    /// Checks that the result, the checkpoint and the trace are each writable and no other file of
    /// the run, and gives the result.
    fn check_outputs(&self, data: &Data) -> Result<Option<Output>, Error> {
        let outputs = &self.arguments.outputs;
        let mut others: Vec<PathBuf> = data.files();
        others.push(self.arguments.input.model.clone());
        others.extend(self.arguments.start_from.clone());
        let [result, checkpoint, trace] = [&outputs.output, &outputs.checkpoint, &outputs.trace]
            .map(|path| {
                let output = path.as_ref().map(|path| Output::new(path, &others));
                others.extend(path.clone());
                output.transpose()
            });
        let result = result?;
        checkpoint.and(trace)?;
        Ok(result)
    }

    fn start_from(&self, calibration: &mut Calibration) -> Result<(), Error> {
        let Some(path) = &self.arguments.start_from else {
            return Ok(());
        };
        let shown = calibration.warnings().len();
        let kept = calibration.start_from_file(path, &self.job.ranks)?;
        (calibration.warnings()[shown..].iter()).for_each(|it| input::warn(self.job, it));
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

    /// The run's journal, with what its checkpoint holds.
    fn journal(&self, calibration: &Calibration) -> Result<Journal, Error> {
        let Some(path) = &self.arguments.outputs.checkpoint else {
            return Ok(Journal::new());
        };
        let journal = Journal::with_checkpoint(path, calibration, &self.options, &self.job.ranks)?;
        if let Some(iteration) = journal.iteration().filter(|_| self.is_shown()) {
            let path = path.display();
            terminal::note(format_args!(
                "resuming from iteration {iteration} of {path}"
            ));
        }
        Ok(journal)
    }

    fn is_shown(&self) -> bool {
        self.job.is_first() && !self.arguments.outputs.quiet
    }

    fn monitor(&self, calibration: &Calibration, resumed: Option<usize>) -> Monitor<'_> {
        let (job, outputs) = (self.job, &self.arguments.outputs);
        let method = self.options.effective_method();
        Monitor {
            watcher: &self.watcher,
            table: (self.is_shown())
                .then(|| Table::new(method, calibration.is_robust(), job.began)),
            trace: (outputs.trace.as_ref().filter(|_| job.is_first()))
                .map(|path| Trace::new(path, resumed)),
            failure: None,
        }
    }

    /// The ending of a run that has not begun.
    fn outline(&self, calibration: &Calibration, resumed: Option<usize>) -> Ending {
        Ending {
            status: Status::Interrupted,
            record: calibration.outline(&self.options),
            tables: calibration.tables().to_vec(),
            blamed: Vec::new(),
            skipped_outputs: Vec::new(),
            correlations: Vec::new(),
            doubts: Vec::new(),
            parts: Parts::default(),
            resumed,
            checkpoint: self.arguments.outputs.checkpoint.clone(),
            signal: None,
            failure: None,
            work: enlsip::Work::default(),
            remedies: Vec::new(),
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
        calibration: &Calibration,
        fit: &Fit,
    ) -> Result<Ending, Error> {
        let (solution, ranks) = (fit.solution(), &self.job.ranks);
        ending.clock.stop(fit.set_up(), solution.timings);
        let began = Instant::now();
        let is_hurried = matches!(solution.status, Status::Interrupted | Status::TimeLimit);
        let wants_fits = self.arguments.outputs.output.is_some() && !is_hurried;
        ending.record = calibration.record(fit, wants_fits, ranks)?;
        ending.blamed = match solution.status {
            Status::NotComputable => Vec::from_iter(calibration.culprit(&solution.x, ranks)),
            Status::Infeasible => calibration.conflicts(solution),
            _ => Vec::new(),
        };
        ending.skipped_outputs = fit.skipped_outputs().to_vec();
        ending.doubts = fit.warnings().to_vec();
        if !self.arguments.outputs.json {
            ending.correlations = correlations::strong(calibration, fit, ranks);
        }
        ending.parts = Parts::of(solution, calibration);
        (ending.status, ending.work) = (solution.status, solution.work);
        ending.remedies.clone_from(&solution.remedies);
        ending.signal = self
            .job
            .exchange(&self.watcher.signal())
            .into_iter()
            .flatten()
            .next();
        ending.usage = Usage::of_all(self.job, calibration.data());
        ending.clock.output = began.elapsed().as_secs_f64();
        Ok(ending)
    }
}
