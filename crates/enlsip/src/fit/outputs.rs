//! The values of the model's `[[outputs]]` that a solve stores.

use enlsip_io::result::{Indices, OutputBlock};
use enlsip_model::{Forecast, Predictions, Stretch};

use super::bound::Bound;
use super::error::Error;
use super::model::Model;
use super::ranks::Ranks;
use super::summary::forecast_of;

/// The most rows of an output that is stored.
const MOST_ROWS: usize = 10_000;
/// The most rows that are searched for those in which an output's `if` holds.
const MOST_SEARCHED: u64 = 1 << 22;
/// The rows that a thread evaluates in one go. They are few, since each may be a long sum.
const STRETCH_ROWS: u64 = 256;
/// The stretches that all ranks evaluate before they count the rows found.
const ROUND: usize = 64;

/// The outputs at one point.
#[derive(Clone, Debug, Default)]
pub(super) struct Outputs {
    pub stored: Vec<OutputBlock>,
    /// The names of those with more than [`MOST_ROWS`] rows.
    pub skipped: Vec<String>,
}

impl Outputs {
    pub fn at(
        x: &[f64],
        model: &Model,
        compiled: &enlsip_model::Model,
        data: &Bound,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let mut outputs = Self::default();
        if model.document.outputs.is_empty() {
            return Ok(outputs);
        }
        let mut forecast = forecast_of(model, compiled, data, ranks)?;
        let all = Vec::from_iter((0..forecast.blocks().len()).filter(|&it| forecast.is_output(it)));
        for block in all {
            match evaluate(&mut forecast, block, x, data, ranks)? {
                Some(rows) => outputs.stored.push(stored(&forecast, block, rows)),
                None => outputs.skipped.push(forecast.blocks()[block].name.clone()),
            }
        }
        Ok(outputs)
    }
}

/// All rows of a block, on every rank, unless they are too many.
fn evaluate(
    forecast: &mut Forecast<'_>,
    block: usize,
    x: &[f64],
    data: &Bound,
    ranks: &Ranks,
) -> Result<Option<Predictions>, Error> {
    let count = forecast.rows(block);
    let has_shape = forecast.blocks()[block].shape.is_some();
    if count
        > if has_shape {
            MOST_ROWS as u64
        } else {
            MOST_SEARCHED
        }
    {
        return Ok(None);
    }
    let stretch = |first| Stretch {
        block,
        rows: first..count.min(first + STRETCH_ROWS),
    };
    let stretches = Vec::from_iter((0..count).step_by(STRETCH_ROWS as usize).map(stretch));
    let mut all = Predictions::default();
    for round in stretches.chunks(ROUND) {
        let own = data.reading(ranks, |is_repeated| {
            if is_repeated {
                forecast.forget();
            }
            forecast.predict(x, &round[ranks.share(ranks.rank(), round.len())])
        });
        let mut joined = Predictions::default();
        for rows in ranks.agree(own.map_err(Error::from))? {
            joined.predicted.extend(rows.predicted);
            joined.observed.extend(rows.observed);
            joined.indices.extend(rows.indices);
        }
        all.predicted
            .extend(ranks.gather_values(&joined.predicted).concat());
        all.observed
            .extend(ranks.gather_values(&joined.observed).concat());
        all.indices
            .extend(ranks.gather_values(&joined.indices).concat());
        if all.predicted.len() > MOST_ROWS {
            return Ok(None);
        }
    }
    Ok(Some(all))
}

fn stored(forecast: &Forecast<'_>, block: usize, rows: Predictions) -> OutputBlock {
    let (layout, mut output) = (forecast.blocks()[block].clone(), OutputBlock::default());
    (output.name, output.index_names) = (layout.name, layout.indices);
    if layout.axes.iter().any(Option::is_some) {
        output.axes = layout.axes;
    }
    (output.shape, output.indices) = match layout.shape {
        Some(shape) => (shape, Indices::Ranges(layout.starts)),
        None => (vec![rows.predicted.len()], Indices::Listed(rows.indices)),
    };
    output.predicted = rows.predicted;
    if forecast.has_observed(block) {
        output.observed = rows.observed;
    }
    output
}
