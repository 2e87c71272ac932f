//! The iterates of a run and its checkpoint, where another thread can reach them.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use enlsip_io::Output;
use enlsip_io::checkpoint::{Fingerprints, decode, encode};
use enlsip_io::result::{Column, Record};

use super::calibration::Calibration;
use super::checkpoint::Checkpoint;
use super::error::{Error, ErrorKind};
use super::history::History;
use super::ranks::Ranks;
use crate::{Iterate, Options, Snapshot, Status};

/// What a run has done so far: its iterates, the best of them, and perhaps a checkpoint file.
///
/// Clones share it, so a thread that watches for signals can save the state and report the best
/// point while the solver is deep in a pass over the data. Only
/// [`with_checkpoint`](Self::with_checkpoint) calls MPI.
#[derive(Clone, Debug, Default)]
pub struct Journal(Arc<Mutex<Contents>>);

#[derive(Debug, Default)]
struct Contents {
    history: History,
    /// Only rank 0 has the file.
    checkpoint: Option<Checkpoint>,
    /// The state that a solve goes on from, if the journal has a checkpoint.
    state: Option<Snapshot>,
    /// Whether rank 0 has the file.
    keeps_state: bool,
    /// Whether a solve has begun with it.
    is_used: bool,
}

impl Journal {
    /// A journal in memory alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// A journal that saves the solver's state at `path` as often as costs under 5% of the time,
    /// and at the end. If the file exists, the run resumes from it, with the same bits.
    ///
    /// # Errors
    /// The path cannot be written, or holds the state of another model, start, data or options.
    pub fn with_checkpoint(
        path: impl AsRef<Path>,
        calibration: &Calibration,
        options: &Options,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let path = path.as_ref();
        let open = || {
            let output = Output::new(path, calibration.files())?;
            Checkpoint::open(output, calibration, options)
        };
        let (checkpoint, state) = ranks.on_first(open)?.unzip();
        let encoded = (state.flatten()).map(|state| encode(Fingerprints::new(0, 0, 0), &state));
        let encoded = ranks.gather(&encoded.unwrap_or_default()).swap_remove(0);
        let state = (!encoded.is_empty()).then(|| decode(path, &encoded));
        let state = state.transpose()?.map(|(_, state)| state);
        let restore = |state| History::restore(state, calibration.start().len());
        Ok(Self(Arc::new(Mutex::new(Contents {
            history: state.as_ref().map(restore).unwrap_or_default(),
            checkpoint,
            state,
            keeps_state: true,
            is_used: false,
        }))))
    }

    /// The number of the last iterate. Before a solve, it is the one that the run resumes from.
    pub fn iteration(&self) -> Option<usize> {
        self.contents().history.iteration()
    }

    /// Saves the last completed state in the checkpoint, unless that has been done.
    pub fn save(&self) -> Result<(), Error> {
        self.contents().save()
    }

    /// Saves the last completed state, and none after it. The process may then end at any moment.
    pub fn close(&self) -> Result<(), Error> {
        let mut contents = self.contents();
        let saved = contents.save();
        contents.checkpoint = None;
        saved
    }

    /// Makes an [`outline`](Calibration::outline) the record of a run that ends now with `status`,
    /// at the best point so far.
    pub fn complete(&self, outline: &mut Record, status: Status) {
        let history = &self.contents().history;
        outline.status = status.name().to_owned();
        outline.iterations = history.iteration().unwrap_or(0);
        outline.evaluations = history.evaluations;
        outline.history = history.columns();
        let Some(best) = &history.best else { return };
        // With a robust loss the solver knows only the sum that it minimises.
        *(outline.objective.as_mut()).unwrap_or(&mut outline.sum_of_squares) = best.sum_of_squares;
        outline.max_violation = best.max_violation;
        let values = outline.parameters.iter_mut().flat_map(|it| &mut it.values);
        values.zip(&best.x).for_each(|(value, x)| *value = *x);
    }

    /// Begins the one solve that a journal serves, and gives the state to resume from.
    pub(super) fn begin(&self) -> Result<Option<Snapshot>, Error> {
        let mut contents = self.contents();
        if std::mem::replace(&mut contents.is_used, true) {
            let cause = "this journal has served a solve; each needs its own";
            return Err(Error::new(ErrorKind::Input, cause));
        }
        Ok(contents.state.take())
    }

    pub(super) fn keeps_state(&self) -> bool {
        self.contents().keeps_state
    }

    pub(super) fn record(&self, iterate: &Iterate<'_>) {
        self.contents().history.record(iterate);
    }

    /// Takes the solver's state at the last iterate.
    pub(super) fn offer(&self, state: Snapshot) -> Result<(), Error> {
        let contents = &mut *self.contents();
        (contents.checkpoint.as_mut()).map_or(Ok(()), |it| it.offer(state, &contents.history))
    }

    pub(super) fn columns(&self) -> Vec<Column> {
        self.contents().history.columns()
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn save(&mut self) -> Result<(), Error> {
        (self.checkpoint.as_mut()).map_or(Ok(()), |it| it.save(&self.history))
    }
}
