//! One solve of a calibration: who watches it, what it keeps, and what stops it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use enlsip_io::checkpoint::fingerprint;

use super::calibration::Calibration;
use super::checkpoint::options_fingerprint;
use super::error::{Error, ErrorKind};
use super::journal::Journal;
use super::outcome::Fit;
use super::outputs::Outputs;
use super::ranks::Ranks;
use crate::{Control, Iterate, Observer, Options, Snapshot, Status, dispatch, uncertainty};

/// The conditions of one solve. If an observer or a flag stops one rank, all ranks stop.
#[must_use]
pub struct Run<'a> {
    ranks: &'a Ranks,
    observer: Option<&'a mut dyn Observer>,
    journal: Journal,
    stop: Option<&'a AtomicBool>,
    state: Option<&'a Snapshot>,
    covariance: Vec<String>,
}

impl Default for Run<'_> {
    fn default() -> Self {
        Self::on(Ranks::ALONE)
    }
}

impl<'a> Run<'a> {
    /// In this process alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// On the ranks that the calibration was loaded on.
    pub fn on(ranks: &'a Ranks) -> Self {
        Self {
            ranks,
            observer: None,
            journal: Journal::new(),
            stop: None,
            state: None,
            covariance: Vec::new(),
        }
    }

    /// Shows every iterate to `observer`, which may stop the run. With a robust loss, an iterate's
    /// sum of squares is the objective; the solution's is the plain one.
    pub fn observer(mut self, observer: &'a mut dyn Observer) -> Self {
        self.observer = Some(observer);
        self
    }

    /// Keeps the iterates in `journal`, and resumes from its checkpoint if it has one.
    pub fn journal(mut self, journal: &Journal) -> Self {
        self.journal = journal.clone();
        self
    }

    /// Ends the run with [`Status::Interrupted`] at the first iterate
    /// after `flag` is raised.
    pub fn stop_flag(mut self, flag: &'a AtomicBool) -> Self {
        self.stop = Some(flag);
        self
    }

    /// Gives the fit the [`covariance`](Fit::covariance) of the parameters `names`, in that order and
    /// each row-major.
    pub fn covariance(mut self, names: &[impl AsRef<str>]) -> Self {
        self.covariance = names.iter().map(|name| name.as_ref().to_owned()).collect();
        self
    }

    /// Goes on from a `state` that an observer saved with this model and these options.
    pub fn resume(mut self, state: &'a Snapshot) -> Self {
        self.state = Some(state);
        self
    }
}

impl Calibration {
    /// Solves from the [`start`](Self::start).
    pub fn solve(&self, options: &Options, run: Run<'_>) -> Result<Fit, Error> {
        let (ranks, journal) = (run.ranks, run.journal.clone());
        let saved = ranks.agree(journal.begin())?;
        let state = run.state.or(saved.as_ref());
        check_same_options(
            options,
            [journal.keeps_state(), state.is_some()],
            &run.covariance,
            ranks,
        )?;
        let errors = self.errors(options)?;
        self.positions(&run.covariance)?;

        let (began, mut set_up) = (Instant::now(), self.set_up());
        let mut monitor = Monitor { run, failure: None };
        let mut solution = self.with_problem(options.effective_method(), ranks, |problem| {
            set_up.analysis += began.elapsed().as_secs_f64();
            let start = self.start();
            Ok(dispatch::solve(
                problem,
                start,
                &uncertainty::for_solver(options, errors),
                &mut monitor,
                state,
            )?)
        })?;
        monitor.note(journal.save());
        if self.is_robust() {
            let x = &solution.x;
            solution.sum_of_squares = self.sum_over_shards(ranks, |it| it.plain_sum_of_squares(x));
        }

        let mut fit = Fit::new(self, solution, options, ranks);
        if !matches!(fit.status(), Status::Interrupted | Status::TimeLimit) {
            let x = &fit.solution().x;
            match Outputs::at(x, &self.model, &self.compiled, &self.bound, ranks) {
                Ok(outputs) => fit.outputs = outputs,
                Err(error) => monitor.note(Err(error)),
            }
            if options.standard_errors {
                self.assess(&mut fit, errors, &monitor.run.covariance, ranks)?;
            }
        }
        let doubts = self.describe_doubts(fit.solution());
        fit.warnings.splice(0..0, doubts);
        (fit.history, fit.set_up) = (journal.columns(), set_up);
        fit.failure = ranks.agree(monitor.failure.map_or(Ok(()), Err)).err();
        Ok(fit)
    }
}

/// Ranks with different options would make different exchanges, and wait for each other for ever.
fn check_same_options(
    options: &Options,
    states: [bool; 2],
    covariance: &[String],
    ranks: &Ranks,
) -> Result<(), Error> {
    let limits = (
        options.max_iterations,
        options.standard_errors,
        options.errors,
        covariance,
    );
    let all = format!("{:?}", (options_fingerprint(options), limits, states));
    let dissenter = ranks.dissenter(fingerprint(all.as_bytes()));
    dissenter.map_or(Ok(()), |rank| {
        let cause = format!("ranks 0 and {rank} were given different options");
        Err(Error::new(ErrorKind::Input, cause))
    })
}

/// The solver's observer: it keeps the iterates, passes them on, and stops all ranks together.
struct Monitor<'a> {
    run: Run<'a>,
    /// The first thing that went wrong on this rank.
    failure: Option<Error>,
}

impl Monitor<'_> {
    fn note(&mut self, outcome: Result<(), Error>) {
        self.failure = self.failure.take().or(outcome.err());
    }

    /// The first reason to stop that any rank has.
    fn agree(&mut self, own: Control, x: &[f64]) -> Control {
        const ANSWERS: [Control; 3] = [Control::Continue, Control::OutOfTime, Control::Stop];
        let ranks = self.run.ranks;
        if ranks.count() == 1 {
            return own;
        }
        let answer = ANSWERS.iter().position(|it| *it == own).unwrap_or(2) as u64;
        let point = fingerprint(bytemuck::cast_slice(x));
        let all = ranks.gather_values(&[[answer, point]]).concat();
        if let Some(rank) = all.iter().position(|[_, point]| *point != all[0][1]) {
            let cause = format!(
                "ranks 0 and {rank} have computed different iterates: run one build of enlsip, on \
                 machines of one kind"
            );
            self.note(Err(Error::new(ErrorKind::System, cause)));
            return Control::Stop;
        }
        let mut answers = all.iter().map(|&[answer, _]| ANSWERS[answer as usize]);
        (answers.find(|it| *it != Control::Continue)).unwrap_or(Control::Continue)
    }
}

impl Observer for Monitor<'_> {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        let run = &mut self.run;
        run.journal.record(iterate);
        let answer = (run.observer.as_mut()).map_or(Control::Continue, |it| it.iterate(iterate));
        let is_flagged = run.stop.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let must_stop = is_flagged || self.failure.is_some();
        self.agree(if must_stop { Control::Stop } else { answer }, iterate.x)
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        if self.run.journal.keeps_state() {
            // Every rank takes the state, which a method may have to gather.
            let outcome = self.run.journal.offer(state());
            self.note(outcome);
        }
        if let Some(observer) = &mut self.run.observer {
            observer.checkpoint(state);
        }
    }
}
