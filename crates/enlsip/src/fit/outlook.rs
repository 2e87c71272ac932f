//! What is asked of a forecast beside its data, and why some of its rows have no prediction.

use std::ops::Range;

use enlsip_data::join::{Timed, Timing};
use enlsip_data::words::{counted, quoted, some_of};
use enlsip_io::forecast::Backtest;

use super::bound::{Bound, Reach};
use super::error::{Error, ErrorKind};
use super::intervals::levels;
use super::model::Model;
use super::period::duration;
use super::ranks::Ranks;
use super::score::Score;

/// What is asked of a forecast. The default predicts every row of the data.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Outlook<'a> {
    /// A length of time, such as `48h`. The time dimension is lengthened by it, and only the new
    /// steps are predicted. They have no readings; states and lags see the steps before them.
    pub horizon: Option<&'a str>,
    /// The probabilities of the quantiles to give each prediction. They need the two other fields.
    pub quantiles: &'a [f64],
    /// The backtest whose errors give the quantiles.
    pub backtest: Option<&'a Backtest>,
    /// Whether each prediction gets its standard error, by the delta method. The data must then hold
    /// the rows that were fitted.
    pub standard_errors: bool,
}

impl<'a> Outlook<'a> {
    /// A forecast over `horizon`.
    pub fn ahead(horizon: &'a str) -> Self {
        Self {
            horizon: Some(horizon),
            ..Self::default()
        }
    }

    /// Checks it, and gives what it does to the time dimension.
    pub(super) fn reach(&self, ranks: &Ranks) -> Result<Reach, Error> {
        let asked = (
            self.horizon,
            self.quantiles,
            self.backtest.is_some(),
            self.standard_errors,
        );
        ranks.check_same(&asked, "horizons or quantiles")?;
        if !levels(self.quantiles)?.is_empty() && self.horizon.and(self.backtest).is_none() {
            let cause = "quantiles need a horizon, and a backtest to take the errors from";
            return Err(Error::new(ErrorKind::Input, cause));
        }
        let horizon = self.horizon.map(|it| duration(it, "horizon")).transpose()?;
        Ok(horizon.map_or(Reach::Nothing, Reach::Ahead))
    }
}

/// For each block with rows in the horizon that could not be predicted, a sentence on their number
/// and on the inputs that they lack.
pub(super) fn shortfalls(
    model: &Model,
    bound: &Bound,
    scores: &[Score],
    ranks: &Ranks,
) -> Vec<String> {
    let (Some(period), Some(time), Some(origin)) = (&bound.period, bound.time(), bound.origin())
    else {
        return Vec::new();
    };
    let sentence = |score: &Score| {
        let inputs = model.document.inputs_of(&score.name);
        let read = (period.timeline.entries.iter()).filter(|it| inputs.contains(it.name.as_str()));
        let lack = |entry: &Timed| {
            let gaps = bound.reading(ranks, |_| gaps(bound, entry, origin..time.size()));
            let (first, steps) = (
                time.label(*gaps.first()?),
                counted(gaps.len() as u64, "step"),
            );
            Some(format!(
                "{} is missing in {steps}, from {first}",
                quoted(&entry.name)
            ))
        };
        let lacks = Vec::from_iter(read.clone().filter(|it| !it.is_reading).filter_map(lack));
        let readings = Vec::from_iter(read.filter(|it| it.is_reading).map(|it| quoted(&it.name)));
        let cause = match (&lacks[..], &readings[..]) {
            ([], []) => "they lack a parameter, or an input from before the horizon".to_owned(),
            ([], _) => format!(
                "they lack a parameter, or a reading of {}, which the horizon has none of",
                some_of(readings.into_iter())
            ),
            _ => lacks.join("; "),
        };
        let (lost, rows) = (
            score.rows - score.rows_predicted,
            counted(score.rows, "row"),
        );
        format!(
            "{lost} of the {rows} of {} could not be predicted: {cause}",
            quoted(&score.name)
        )
    };
    let short = scores.iter().filter(|it| it.rows_predicted < it.rows);
    short.map(sentence).collect()
}

/// Those of `steps` in which an entry has a missing value.
fn gaps(bound: &Bound, entry: &Timed, steps: Range<usize>) -> Vec<usize> {
    let found = bound.source().and_then(|it| it.entry(&entry.name)?.ok());
    let (Some(dataset), &Timing::Along { axis, .. }) = (found, &entry.timing) else {
        return Vec::new();
    };
    let mut ranges = Vec::from_iter(dataset.shape().iter().map(|&length| 0..length));
    ranges[axis] = steps.start..steps.end.min(ranges[axis].end);
    let mut values = vec![0.0; ranges.iter().map(Range::len).product()];
    let mut is_missing = vec![false; steps.len()];
    let stride: usize = ranges[axis + 1..].iter().map(Range::len).product();
    if dataset.read(&ranges, &mut values).is_ok() {
        let cells = (0..values.len()).filter(|&cell| values[cell].is_nan());
        cells.for_each(|cell| is_missing[cell / stride % ranges[axis].len()] = true);
    }
    steps
        .zip(is_missing)
        .filter(|it| it.1)
        .map(|it| it.0)
        .collect()
}
