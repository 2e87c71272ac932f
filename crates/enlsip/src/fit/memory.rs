//! The memory that a rank will need, and the refusal of a problem that needs more than it may use.

use enlsip_data::words::bytes;
use enlsip_model::{Footprint, Model};
use enlsip_sparse::Constraints;

use super::bound::Bound;
use super::error::{Error, ErrorKind};

/// The sample of residuals that is examined after a solve has one row in this many, but between these numbers of rows.
const THINNING: u64 = 32;
const SAMPLE_ROWS: (u64, u64) = (1 << 13, 1 << 17);
/// A row of it takes 24 bytes in each of four lists, as it is collected, gathered and grouped.
const BYTES_PER_SAMPLED_ROW: u64 = 4 * 24;
/// What a solve holds for each parameter and each constraint beside the factors: some tens of
/// vectors, at the current point, at trial points and in the result.
const BYTES_PER_UNKNOWN: u64 = 64 * size_of::<f64>() as u64;
/// The same for each entry of the constraints' Jacobian.
const BYTES_PER_GRADIENT_ENTRY: u64 = 8 * size_of::<f64>() as u64;

/// Compiling and analysing a problem take less than its solve by this factor, at least.
const FORESIGHT: u64 = 8;
/// Problems up to the first size are always analysed, and those past the second only if they fit.
const FORESEEN_BYTES: (u64, u64) = (256 << 20, 2 << 30);

/// The bytes that a rank may use.
#[derive(Clone, Copy)]
pub(super) struct Limit(pub u64);

impl Limit {
    /// The largest need that is worked out in full, so that a refusal can name it.
    pub fn foreseen(self) -> u64 {
        let (least, most) = FORESEEN_BYTES;
        self.0
            .max(self.0.saturating_mul(FORESIGHT).clamp(least, most))
    }

    /// Refuses a problem early, if `what` alone needs too much to go on.
    pub fn check_part(self, needed: u64, what: &str) -> Result<(), Error> {
        match needed <= self.foreseen() {
            true => Ok(()),
            false => Err(self.refusal("at least", needed, what)),
        }
    }

    pub fn check(self, needed: u64) -> Result<(), Error> {
        match needed <= self.0 {
            true => Ok(()),
            false => Err(self.refusal("about", needed, "its data and factors")),
        }
    }

    fn refusal(self, bound: &str, needed: u64, what: &str) -> Error {
        let cause = format!(
            "the problem needs {bound} {} on a rank for {what}, past the memory limit of {}",
            bytes(needed),
            bytes(self.0)
        );
        Error::new(ErrorKind::Refused, cause)
    }
}

pub(super) fn of_parameters(count: usize) -> u64 {
    BYTES_PER_UNKNOWN * count as u64
}

/// The solver's vectors.
pub(super) fn of_vectors(compiled: &Model) -> u64 {
    let pattern = Constraints::pattern(compiled.constraints());
    of_parameters(compiled.start().len() + pattern.len())
        + BYTES_PER_GRADIENT_ENTRY * pattern.columns().len() as u64
}

/// The rows in the sample of so many.
pub(super) fn sample_rows(rows: u64) -> u64 {
    (rows / THINNING).clamp(SAMPLE_ROWS.0, SAMPLE_ROWS.1)
}

/// That sample.
pub(super) fn of_sample(compiled: &Model) -> u64 {
    let rows = compiled.groups().rows.iter().sum();
    BYTES_PER_SAMPLED_ROW * sample_rows(rows).min(rows)
}

/// The most that a rank holds: while it joins tables, while it packs the data, or while it solves.
pub(super) fn at_peak(bound: &Bound, shards: Footprint, solver: u64) -> u64 {
    let reading = bound.source().map_or(0, |source| source.memory());
    let kept = shards.kept.saturating_add(bound.bytes());
    let loading = shards.loading.saturating_add(reading);
    let solving = shards.solving.saturating_add(solver);
    (kept.saturating_add(loading.max(solving))).max(bound.peak_bytes())
}
