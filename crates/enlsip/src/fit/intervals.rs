//! Quantiles of forecasts, from the errors of earlier forecasts of the same series.

use enlsip_data::time::Clock;
use enlsip_data::words::{quoted, some_of};
use enlsip_io::forecast::{Backtest, Forecasts, Layout};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::error::{Error, ErrorKind};

/// Fewer errors than this give no quantile.
const FEWEST_ERRORS: usize = 50;
/// The errors of ever further leads are pooled until they are this many,
const ENOUGH_ERRORS: usize = 200;
/// but only of leads within this share of the horizon, or within this many steps if that is more.
const NEARBY: (usize, usize) = (8, 3);

/// The probabilities of some quantiles, rising and each once.
pub(super) fn levels(wanted: &[f64]) -> Result<Vec<f64>, Error> {
    if let Some(level) = wanted.iter().find(|&&it| !(it > 0.0 && it < 1.0)) {
        let cause = format!("a quantile must lie between 0 and 1, as 0.05 does; {level} does not");
        return Err(Error::new(ErrorKind::Input, cause));
    }
    let mut levels = wanted.to_vec();
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    Ok(levels)
}

/// By series, level and lead, the quantiles of a block's errors that were known before `instant`.
fn error_quantiles(
    backtest: &Backtest,
    block: &Forecasts,
    levels: &[f64],
    instant: i64,
) -> Vec<f64> {
    let (horizon, count) = (backtest.horizon, block.series.rows());
    let now = backtest.clock().steps_before(instant);
    let of_series = |series: usize| {
        let mut by_lead = vec![Vec::new(); horizon];
        for (number, &origin) in backtest.origins.iter().enumerate() {
            let first = (number * count + series) * horizon;
            for (errors, at) in by_lead
                .iter_mut()
                .zip(first..)
                .take(now.saturating_sub(origin))
            {
                let error = block.observed[at] - block.predicted[at];
                errors.extend(error.is_finite().then_some(error));
            }
        }
        let (mut quantiles, mut errors) = (vec![f64::NAN; levels.len() * horizon], Vec::new());
        for lead in 0..horizon {
            pool(&by_lead, lead, &mut errors);
            for (number, &level) in levels.iter().enumerate() {
                if errors.len() >= FEWEST_ERRORS {
                    quantiles[number * horizon + lead] = quantile(&mut errors, level);
                }
            }
        }
        quantiles
    };
    (0..count)
        .into_par_iter()
        .flat_map_iter(of_series)
        .collect()
}

/// Replaces `errors` by those of `lead` and the leads near it.
fn pool(by_lead: &[Vec<f64>], lead: usize, errors: &mut Vec<f64>) {
    errors.clone_from(&by_lead[lead]);
    for distance in 1..=(by_lead.len() / NEARBY.0).max(NEARBY.1) {
        if errors.len() >= ENOUGH_ERRORS {
            break;
        }
        let leads = lead
            .checked_sub(distance)
            .into_iter()
            .chain([lead + distance]);
        errors.extend(leads.filter_map(|it| by_lead.get(it)).flatten());
    }
}

/// The value of rank (n + 1)·`level` among n: a new one of their kind lies below it with that
/// probability.
fn quantile(values: &mut [f64], level: f64) -> f64 {
    let rank = ((values.len() + 1) as f64 * level - 1.0).clamp(0.0, (values.len() - 1) as f64);
    let (_, &mut low, above) = values.select_nth_unstable_by(rank as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    low + rank.fract() * (high - low)
}

/// Gives each forecast of a backtest the quantiles that the errors before its origin imply.
pub(super) fn add_quantiles(backtest: &mut Backtest, levels: &[f64]) {
    let horizon = backtest.horizon;
    for number in 0..backtest.blocks.len() * usize::from(!levels.is_empty()) {
        let (block, mut all) = (&backtest.blocks[number], vec![Vec::new(); levels.len()]);
        let mut forecasts = block.predicted.chunks(horizon);
        for &origin in &backtest.origins {
            let errors = error_quantiles(backtest, block, levels, backtest.clock().times[origin]);
            for (errors, predicted) in errors.chunks(levels.len() * horizon).zip(&mut forecasts) {
                for (all, errors) in all.iter_mut().zip(errors.chunks(horizon)) {
                    all.extend(
                        predicted
                            .iter()
                            .zip(errors)
                            .map(|(value, error)| value + error),
                    );
                }
            }
        }
        backtest.blocks[number].quantiles = all;
    }
    backtest.levels = levels.to_vec();
}

/// What a backtest says of the errors of one block of a new forecast.
pub(super) struct Bands {
    /// The backtest's series.
    series: Layout,
    /// For each of their axes that has labels, the backtest's position of each of the forecast's.
    positions: Vec<Option<Vec<Option<usize>>>>,
    /// By series, level and lead.
    errors: Vec<f64>,
    pub levels: usize,
    horizon: usize,
}

impl Bands {
    /// For the block `layout`, whose time dimension begins at the origin. `None` if the backtest
    /// has no such block.
    pub fn new(backtest: &Backtest, layout: &Layout, levels: &[f64]) -> Option<Self> {
        let (time, mut axes) = (layout.time?, layout.axes.clone());
        let origin = Clock::of(&*axes.remove(time)?)?.times[0];
        let block = (backtest.blocks.iter())
            .find(|it| it.series.name == layout.name && it.series.axes.len() == axes.len())?;
        let both = axes.iter().zip(&block.series.axes);
        let positions = both.map(|(new, old)| Some(new.as_ref()?.positions_in(old.as_ref()?)));
        Some(Self {
            series: block.series.clone(),
            positions: positions.collect(),
            errors: error_quantiles(backtest, block, levels, origin),
            levels: levels.len(),
            horizon: backtest.horizon,
        })
    }

    /// For each level, the quantiles of the `predicted` rows from `first` on.
    pub fn of(
        &self,
        layout: &Layout,
        first: usize,
        predicted: &[f64],
        listed: &[i64],
    ) -> Vec<Vec<f64>> {
        let mut all = vec![vec![f64::NAN; predicted.len()]; self.levels];
        layout.for_each_row(first..first + predicted.len(), listed, |row, indices| {
            let Some((series, lead)) = self.place(layout, indices) else {
                return;
            };
            for (level, all) in all.iter_mut().enumerate() {
                let at = (series * self.levels + level) * self.horizon + lead;
                all[row] = predicted[row] + self.errors[at];
            }
        });
        all
    }

    /// A warning if some series of the forecast get no quantiles at all.
    pub fn lacking(&self, layout: &Layout) -> Option<String> {
        let has_none = |errors: &&[f64]| errors.iter().all(|it| it.is_nan());
        let few = self
            .errors
            .chunks(self.levels * self.horizon)
            .filter(has_none)
            .count();
        let axes = (0..layout.axes.len()).filter(|&axis| Some(axis) != layout.time);
        let new = axes.zip(&self.positions).flat_map(|(axis, positions)| {
            let absent = (0..)
                .zip(positions.iter().flatten())
                .filter(|it| it.1.is_none());
            absent.map(move |(index, _)| quoted(&layout.describe(axis, index)))
        });
        let mut lacking = Vec::from_iter(new);
        lacking.extend((few > 0).then(|| format!("{few} of its series")));
        (!lacking.is_empty()).then(|| {
            format!(
                "{} gets no quantiles where the backtest has fewer than {FEWEST_ERRORS} errors \
                 from before the forecast: {}",
                quoted(&layout.name),
                some_of(lacking.into_iter())
            )
        })
    }

    /// The backtest's series and lead for a row of the forecast.
    fn place(&self, layout: &Layout, indices: &[i64]) -> Option<(usize, usize)> {
        let time = layout.time?;
        let lead = usize::try_from(indices[time])
            .ok()
            .filter(|&it| it < self.horizon)?;
        let others = indices[..time].iter().chain(&indices[time + 1..]);
        let old = |(&index, positions): (&i64, &Option<Vec<Option<usize>>>)| match positions {
            Some(positions) => Some((*positions.get(usize::try_from(index).ok()?)?)? as i64),
            None => Some(index),
        };
        let old = others
            .zip(&self.positions)
            .map(old)
            .collect::<Option<Vec<_>>>()?;
        Some((self.series.row_of(old.into_iter())?, lead))
    }
}

#[cfg(test)]
mod tests {
    use super::{pool, quantile};

    #[test]
    fn a_quantile_is_an_order_statistic_or_lies_between_two() {
        let values = &mut Vec::from_iter((1..=99).rev().map(f64::from));
        let found = [0.001, 0.25, 0.505, 0.999].map(|level| quantile(values, level));
        assert_eq!(found, [1.0, 25.0, 50.5, 99.0]);
    }

    #[test]
    fn leads_are_pooled_only_until_the_errors_are_enough() {
        let leads = |origins: usize, lead| {
            let by_lead = Vec::from_iter((0..48).map(|lead| vec![f64::from(lead); origins]));
            let mut errors = Vec::new();
            pool(&by_lead, lead, &mut errors);
            errors.len() / origins
        };
        assert_eq!(
            [leads(5, 0), leads(5, 20), leads(70, 20), leads(200, 20)],
            [7, 13, 3, 1]
        );
    }
}
