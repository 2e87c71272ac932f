//! Tells how a run ended: in the result file and in the summary.

use std::time::Instant;

use enlsip::Status;
use enlsip_io::{Output, result};

use super::ending::Ending;
use super::{advice, json, summary};
use crate::error::Error;
use crate::terminal;

/// Where an ending goes.
#[derive(Debug, Default)]
pub struct Reporter {
    pub result: Option<Output>,
    pub json: bool,
    pub timings: bool,
}

impl Reporter {
    /// Writes the result file, and prints the summary even if that fails, which the ending notes.
    pub fn report(&self, ending: &mut Ending) -> Result<(), Error> {
        let began = Instant::now();
        // A start point that was never even evaluated is no reason to lose an earlier result.
        let was_evaluated = ending.record.evaluations.passes > 0 || ending.resumed.is_some();
        let output = (self.result.as_ref()).filter(|it| was_evaluated || !it.path().exists());
        let written = output.map_or(Ok(()), |output| result::write(output, &ending.record));
        ending.clock.output += began.elapsed().as_secs_f64();
        ending.note(written.clone().err().map(Error::from));
        let advice = advice::of(ending);
        if self.json {
            (ending.doubts.iter()).for_each(|it| terminal::note(format_args!("warning: {it}")));
            advice.iter().for_each(terminal::note);
            terminal::print(json::summary(ending, advice.as_deref()))
        } else {
            let path = output.filter(|_| written.is_ok()).map(Output::path);
            let text = summary::text(ending, advice.as_deref(), path, self.timings);
            terminal::print(terminal::plain(&text))
        }
    }

    /// Tells of a run that was stopped before its model was loaded.
    pub fn report_nothing(
        &self,
        status: Status,
        signal: Option<i32>,
        failure: Option<&Error>,
    ) -> Result<(), Error> {
        let status = failure.map_or(status, |_| Status::Failed);
        let message = "The run was stopped while it was reading its input, and wrote nothing.";
        terminal::print(match self.json {
            true => json::bare(status, message, signal, failure),
            false => format!("{status}\n\n{message}\n").into_bytes(),
        })
    }
}
