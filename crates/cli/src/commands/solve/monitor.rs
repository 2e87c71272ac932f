//! The solver's observer: it shows the iterates, and passes on a signal or the time limit.

use enlsip::{Control, Iterate, Observer};

use super::table::Table;
use super::trace::Trace;
use super::watcher::{Stop, Watcher};
use crate::error::Error;

pub struct Monitor<'a> {
    pub watcher: &'a Watcher,
    pub table: Option<Table>,
    pub trace: Option<Trace>,
    /// Why the trace could not be written. It stops the run, whose best point is still reported.
    pub failure: Option<Error>,
}

impl Observer for Monitor<'_> {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        // If the watcher is ending the run, no line may follow its summary.
        drop(self.watcher.progress());
        if let Some(table) = &mut self.table {
            table.show(iterate);
        }
        if let Some(Err(failure)) = self.trace.as_mut().map(|trace| trace.write(iterate)) {
            self.failure.get_or_insert(failure);
            return Control::Stop;
        }
        match self.watcher.stop() {
            None => Control::Continue,
            Some(Stop::Interrupted) => Control::Stop,
            Some(Stop::OutOfTime) => Control::OutOfTime,
        }
    }
}
