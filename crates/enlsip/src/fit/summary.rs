//! How well each `observed`/`predicted` block fits, over all its rows.

use enlsip_io::result::Fit;
use enlsip_model::document::DataValue;
use enlsip_model::{Forecast, Parameter, Predictions, Stretch};
use rayon::iter::{
    IndexedParallelIterator, IntoParallelIterator, IntoParallelRefIterator, ParallelIterator,
};

use super::bound::Bound;
use super::digest::Digest;
use super::error::{Error, ErrorKind};
use super::histogram::Histogram;
use super::model::Model;
use super::predictor::Predictor;
use super::ranks::Ranks;

/// The pairs of observed and predicted values that are kept: as many as a plot can show.
pub(crate) const MOST_PAIRS: usize = 2000;
/// A block's pieces are summed in at most this many runs, and then the runs are. A rank takes whole
/// runs, so that the order of the additions does not depend on the ranks.
const MOST_RUNS: usize = 64;
/// A chunked dataset is read a whole layer of chunks at a time. With more values than this in one,
/// a summary would need as much memory again as the solve, and none is made.
const MOST_LAYER_VALUES: usize = 1 << 24;

/// The summaries at `x`.
pub(super) fn summaries(
    model: &Model,
    compiled: &enlsip_model::Model,
    data: &Bound,
    ranks: &Ranks,
    x: &[f64],
) -> Result<Vec<Fit>, Error> {
    ranks.agree(check_layers(model, data))?;
    let forecast = forecast_of(model, compiled, data, ranks)?;
    let mut predictor = Predictor::of(forecast, 0, &model.document, data, ranks);
    predictor.x = x.to_vec();
    let blocks = predictor.layouts.len() - model.document.outputs.len();
    (0..blocks)
        .map(|block| summary(&mut predictor, block))
        .collect()
}

fn summary(predictor: &mut Predictor<'_>, block: usize) -> Result<Fit, Error> {
    let pieces = Vec::from_iter(predictor.forecast.pieces().filter(|it| it.block == block));
    let (layout, ranks) = (&predictor.layouts[block].clone(), predictor.ranks);
    let grain = pieces.len().div_ceil(MOST_RUNS).max(1);
    let digest = |(number, rows): (usize, &Predictions)| {
        let (mut digest, mut histogram) = (Digest::new(layout), Histogram::default());
        let (Stretch { rows: range, .. }, count) = (&pieces[number], rows.predicted.len());
        let first = range.start as usize;
        layout.for_each_row(first..first + count, &rows.indices, |row, indices| {
            digest.add(
                indices,
                [rows.observed[row], rows.predicted[row]],
                &mut histogram,
            );
        });
        let [before, with] = [number, number + 1].map(|it| it * MOST_PAIRS / pieces.len());
        digest.sample(&rows.observed, &rows.predicted, with - before);
        (digest, histogram)
    };
    let (mut runs, mut own) = (Vec::new(), Histogram::default());
    predictor.grain = grain;
    predictor.rounds(&pieces, |parts, done| {
        let numbers = parts[ranks.rank()].clone();
        let digests = numbers
            .clone()
            .into_par_iter()
            .zip(done.par_iter())
            .map(digest);
        for (number, (digest, histogram)) in numbers.zip(digests.collect::<Vec<_>>()) {
            runs.extend((number % grain == 0).then(|| Digest::new(layout)));
            runs.last_mut()
                .into_iter()
                .for_each(|run| run.merge(&digest));
            own.merge(&histogram);
        }
        Ok(())
    })?;

    let (mut words, mut whole, mut histogram) =
        (Vec::new(), Digest::new(layout), Histogram::default());
    runs.into_iter().for_each(|run| run.pack(&mut words));
    for words in ranks.gather_values(&words) {
        let mut words = &words[..];
        while !words.is_empty() {
            whole.merge(&Digest::unpack(layout, &mut words));
        }
    }
    let extremes = ranks.gather_values(&[own.extremes]).concat();
    for (buckets, extremes) in ranks.gather_values(&own.buckets).into_iter().zip(extremes) {
        histogram.merge(&Histogram { buckets, extremes });
    }
    Ok(whole.finish(layout, &histogram))
}

/// The predictions of a `compiled` model, from the data that it was loaded with.
pub(super) fn forecast_of<'a>(
    model: &Model,
    compiled: &enlsip_model::Model,
    data: &'a Bound,
    ranks: &Ranks,
) -> Result<Forecast<'a>, Error> {
    let recall = |wanted: &Parameter| {
        let mut derived = compiled.derived().filter(|(it, _)| it.name == wanted.name);
        Ok(derived
            .next()
            .map_or(&[][..], |it| it.1)
            .iter()
            .copied()
            .map(Some)
            .collect())
    };
    let compile = |_| Forecast::compile_recalling(&model.document, data.source(), &recall);
    let forecast = data.reading(ranks, compile);
    ranks.agree(forecast.map_err(Error::from))
}

fn check_layers(model: &Model, data: &Bound) -> Result<(), Error> {
    let is_too_thick = |path: &str| {
        let dataset = data.source()?.open(path).ok()??;
        let axis = dataset.shape().iter().position(|&length| length > 1)?;
        let across = dataset.shape()[axis + 1..].iter().copied();
        Some(across.fold(dataset.chunk()?[axis], usize::saturating_mul) > MOST_LAYER_VALUES)
    };
    let thick = model.document.data.iter().any(|entry| {
        matches!(&entry.value, DataValue::Dataset { path, .. } if is_too_thick(path) == Some(true))
    });
    match thick {
        true => Err(Error::new(
            ErrorKind::Refused,
            "the chunks are too large to read again",
        )),
        false => Ok(()),
    }
}
