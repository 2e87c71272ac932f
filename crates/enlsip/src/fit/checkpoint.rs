//! When the solver's state is saved, and whose state it is.

use std::time::Instant;

use enlsip_io::Output;
use enlsip_io::checkpoint::{self, Fingerprints, fingerprint};

use super::calibration::Calibration;
use super::error::Error;
use super::history::History;
use crate::{Factorisation, Method, Options, SearchEffort, Snapshot, Solver, WeightNorm};

/// The solver works this many times as long as the last save took before the next: under 5%.
const WORK_PER_SAVE: u32 = 20;

/// The checkpoint file of a run.
#[derive(Debug)]
pub(super) struct Checkpoint {
    output: Output,
    fingerprints: Fingerprints,
    /// The last completed state, unless it is on disk, with the length of the history then.
    unsaved: Option<(Snapshot, usize)>,
    next_save: Instant,
}

impl Checkpoint {
    /// The checkpoint at `output`, and the state that it holds from an earlier run of this job.
    pub fn open(
        output: Output,
        calibration: &Calibration,
        options: &Options,
    ) -> Result<(Self, Option<Snapshot>), Error> {
        let model = calibration.model();
        let start = fingerprint(bytemuck::cast_slice(calibration.start()));
        let fingerprints = Fingerprints::new(
            fingerprint(bytemuck::bytes_of(&[model.fingerprint(), start])),
            calibration.data().fingerprint()?,
            options_fingerprint(options),
        );
        let state = checkpoint::read(output.path(), fingerprints)?;
        let checkpoint = Self {
            output,
            fingerprints,
            unsaved: None,
            next_save: Instant::now(),
        };
        Ok((checkpoint, state))
    }

    /// Takes the state at the history's last iterate, and saves it if a save is due.
    pub fn offer(&mut self, state: Snapshot, history: &History) -> Result<(), Error> {
        self.unsaved = Some((state, history.len()));
        if history.iteration() > Some(0) && Instant::now() >= self.next_save {
            self.save(history)?;
        }
        Ok(())
    }

    /// Saves the last state offered.
    pub fn save(&mut self, history: &History) -> Result<(), Error> {
        let Some((mut state, iterates)) = self.unsaved.take() else {
            return Ok(());
        };
        let began = Instant::now();
        history.save(iterates, &mut state);
        checkpoint::write(&self.output, self.fingerprints, &state)?;
        let cost = began.elapsed();
        self.next_save = Instant::now() + cost * WORK_PER_SAVE;
        Ok(())
    }
}

/// A hash of the options that change the iterates. Checkpoints hold it, so a new option must leave
/// it alone while that option has its default.
pub(super) fn options_fingerprint(options: &Options) -> u64 {
    let classic = &options.classic;
    let mut numbers = vec![f64::from(options.solver == Solver::Dense)];
    let mut names = Vec::new();
    if options.effective_method() == Method::Classic {
        numbers.extend([
            classic.rank_tolerance,
            classic.relative_tolerance,
            classic.absolute_tolerance,
            classic.step_tolerance,
            classic.constraint_tolerance,
            classic.difference_step,
            f64::from(classic.weight_norm == WeightNorm::Maximum),
            f64::from(classic.row_scaling),
            f64::from(classic.newton),
            f64::from(options.differenced_residuals),
            f64::from(options.differenced_constraints),
        ]);
        numbers.extend(&classic.initial_weights);
    } else {
        let forced = [Factorisation::Qr, Factorisation::Cholesky];
        numbers.extend(forced.map(|it| f64::from(options.factorisation == it)));
        numbers.extend((options.starts > 1).then_some(options.starts as f64));
        names.extend((options.search_effort == SearchEffort::Quick).then_some("quick"));
        names.extend((options.search_effort == SearchEffort::Thorough).then_some("thorough"));
        names.extend(options.disabled_remedies.iter().map(String::as_str));
        names.sort_unstable();
        names.dedup();
    }
    fingerprint(&[bytemuck::cast_slice(&numbers), names.join(" ").as_bytes()].concat())
}
