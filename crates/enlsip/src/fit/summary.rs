//! How well each `observed`/`predicted` block fits, at a cost that does not grow with its rows.

use enlsip_io::result::Fit;
use enlsip_model::document::DataValue;
use enlsip_model::{Forecast, Parameter, Stretch};

use super::bound::Bound;
use super::error::{Error, ErrorKind};
use super::model::Model;
use super::ranks::Ranks;
use super::score::Tally;

/// A block of up to this many rows is summarised whole. A larger one gets a stretch for each so
/// many rows, so that little of it is read again.
const WHOLE_ROWS: u64 = 1 << 16;
/// The rows of a stretch: about the least that is worth a read.
const STRETCH_ROWS: u64 = 1 << 11;
const FEWEST_STRETCHES: u64 = 16;
const MOST_STRETCHES: u64 = 64;
/// Multiples of the golden ratio place the stretches, lest they keep time with a cycle in the data.
const GOLDEN: f64 = 0.618_033_988_75;
/// The pairs of observed and predicted values that are kept: as many as a plot can show.
const MOST_PAIRS: usize = 2000;
const MOST_BINS: usize = 60;
/// The bins are even but for the outer two, which stretch to take this share of the errors each.
const TAIL: f64 = 0.001;
/// A chunked dataset is read a whole layer of chunks at a time. With more values than this in one,
/// a sample would cost as much time and memory as all the data, and none is taken.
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
    let mut forecast = forecast_of(model, compiled, data, ranks)?;
    let mut fits = Vec::new();
    for block in 0..forecast.blocks().len() - model.document.outputs.len() {
        let stretches = sample(block, forecast.rows(block));
        let own = &stretches[ranks.share(ranks.rank(), stretches.len())];
        let pairs = ranks.agree(data.reading(ranks, |is_repeated| {
            if is_repeated {
                forecast.forget();
            }
            pairs(&mut forecast, x, own)
        }))?;
        let pairs = ranks.gather_values(&pairs).concat();
        fits.push(summary(&forecast.blocks()[block].name, &pairs));
    }
    Ok(fits)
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
            "the chunks are too large to sample",
        )),
        false => Ok(()),
    }
}

fn sample(block: usize, rows: u64) -> Vec<Stretch> {
    if rows <= WHOLE_ROWS {
        let stretch = |first| Stretch {
            block,
            rows: first..rows.min(first + STRETCH_ROWS),
        };
        return (0..rows)
            .step_by(STRETCH_ROWS as usize)
            .map(stretch)
            .collect();
    }
    let count = (rows / WHOLE_ROWS).clamp(FEWEST_STRETCHES, MOST_STRETCHES);
    let spacing = rows / count;
    let stretch = |number: u64| {
        let shift = (GOLDEN * number as f64).fract() * (spacing - STRETCH_ROWS) as f64;
        let first = number * spacing + shift as u64;
        Stretch {
            block,
            rows: first..first + STRETCH_ROWS,
        }
    };
    (0..count).map(stretch).collect()
}

/// Observed and predicted, where both are finite.
fn pairs(forecast: &mut Forecast<'_>, x: &[f64], own: &[Stretch]) -> Result<Vec<[f64; 2]>, Error> {
    let mut pairs = Vec::new();
    // A few at a time, so that the data read for them are freed.
    for stretches in own.chunks(FEWEST_STRETCHES as usize) {
        for rows in forecast.predict(x, stretches)? {
            let both = rows
                .observed
                .into_iter()
                .zip(rows.predicted)
                .map(<[f64; 2]>::from);
            pairs.extend(both.filter(|[observed, predicted]| (observed - predicted).is_finite()));
        }
    }
    Ok(pairs)
}

fn summary(name: &str, pairs: &[[f64; 2]]) -> Fit {
    let (observed, predicted): (Vec<f64>, Vec<f64>) = pairs.iter().map(|&pair| pair.into()).unzip();
    let score = Tally::of(&observed, &predicted).score(name);
    let mut fit = Fit::default();
    (fit.name, fit.rows) = (score.name, pairs.len());
    (fit.rmse, fit.mae, fit.bias) = (score.rmse, score.mae, score.bias);
    let count = pairs.len().min(MOST_PAIRS);
    let thinned = |all: &[f64]| (0..count).map(|k| all[k * all.len() / count]).collect();
    (fit.observed, fit.predicted) = (thinned(&observed), thinned(&predicted));
    let mut errors: Vec<f64> = pairs
        .iter()
        .map(|[observed, predicted]| observed - predicted)
        .collect();
    (fit.histogram_edges, fit.histogram_counts) = histogram(&mut errors).unwrap_or_default();
    fit
}

/// The edges and the counts; none if the errors are all alike.
fn histogram(errors: &mut [f64]) -> Option<(Vec<f64>, Vec<u64>)> {
    let (last, tail) = (
        errors.len().checked_sub(1)?,
        (TAIL * errors.len() as f64) as usize,
    );
    let bins = errors.len().isqrt().clamp(2, MOST_BINS);
    let mut ranked = |rank| *errors.select_nth_unstable_by(rank, f64::total_cmp).1;
    let [least, low, high, most] = [0, tail, last - tail, last].map(&mut ranked);
    let width = (high - low) / bins as f64;
    let mut edges: Vec<f64> = (0..=bins).map(|bin| low + bin as f64 * width).collect();
    (edges[0], edges[bins]) = (least, most);
    let mut counts = vec![0; bins];
    for error in errors {
        counts[(((*error - low) / width) as usize).min(bins - 1)] += 1;
    }
    (width > 0.0 && edges.is_sorted_by(|a, b| a < b)).then_some((edges, counts))
}

#[cfg(test)]
mod tests {
    use super::{WHOLE_ROWS, histogram, sample};

    #[test]
    fn a_sample_stays_within_its_block_and_takes_no_row_twice() {
        for rows in [1, WHOLE_ROWS, WHOLE_ROWS + 1, 8_736_000, 100_000_000_000] {
            let stretches = sample(0, rows);
            assert!(stretches.is_sorted_by(|a, b| a.rows.end <= b.rows.start));
            assert!(stretches.last().unwrap().rows.end <= rows && stretches.len() <= 64);
        }
    }

    #[test]
    fn an_outlier_does_not_flatten_the_histogram() {
        let mut errors: Vec<f64> = (0..6000).map(f64::from).chain([1e9]).collect();
        let (edges, counts) = histogram(&mut errors).unwrap();
        assert_eq!(
            (edges[0], edges[60], counts.iter().sum::<u64>()),
            (0.0, 1e9, 6001)
        );
        assert!(
            counts.iter().all(|count| (99..=107).contains(count)),
            "{counts:?}"
        );
        assert_eq!(histogram(&mut [2.0; 9]), None);
    }
}
