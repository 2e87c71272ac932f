//! The solver's observer: it shows and keeps the iterates, and stops all ranks together.

use enlsip::{Control, Iterate, Observer, Snapshot};
use enlsip_io::checkpoint::fingerprint;

use super::table::Table;
use super::trace::Trace;
use super::watcher::{Stop, Watcher};
use crate::error::Error;
use crate::job::Job;

pub struct Monitor<'a> {
    pub job: &'a Job,
    pub watcher: &'a Watcher,
    pub table: Option<Table>,
    pub trace: Option<Trace>,
    /// Whether rank 0 has a checkpoint.
    pub keeps_state: bool,
    /// What went wrong on this rank. It stops the run, whose best point is still reported.
    pub failure: Option<Error>,
}

impl Monitor<'_> {
    fn note(&mut self, outcome: Result<(), Error>) {
        self.failure = self.failure.take().or(outcome.err());
    }

    /// The first reason to stop that any rank has.
    fn agree(&mut self, x: &[f64]) -> Option<Stop> {
        let own = (self.failure.as_ref().map(|_| Stop::Interrupted)).or(self.watcher.stop());
        if self.job.ranks.count() == 1 {
            return own;
        }
        let all = (self.job).exchange(&(own, fingerprint(bytemuck::cast_slice(x))));
        if let Some(rank) = all.iter().position(|(_, point)| *point != all[0].1) {
            self.note(Err(Error::system(format_args!(
                "ranks 0 and {rank} have computed different iterates: run one build of enlsip, on \
                 machines of one kind"
            ))));
            return Some(Stop::Interrupted);
        }
        all.into_iter().find_map(|(stop, _)| stop)
    }
}

impl Observer for Monitor<'_> {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        if self.job.is_first() {
            self.watcher.progress().journal.record(iterate);
        }
        if let Some(table) = &mut self.table {
            table.show(iterate);
        }
        if let Some(outcome) = self.trace.as_mut().map(|trace| trace.write(iterate)) {
            self.note(outcome);
        }
        match self.agree(iterate.x) {
            None => Control::Continue,
            Some(Stop::Interrupted) => Control::Stop,
            Some(Stop::OutOfTime) => Control::OutOfTime,
        }
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        if self.keeps_state {
            // Every rank takes the state, which a method may have to gather.
            let state = state();
            let outcome = self.watcher.progress().offer(state);
            self.note(outcome);
        }
    }
}
