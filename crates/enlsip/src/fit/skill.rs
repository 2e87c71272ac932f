//! How good the forecasts of a backtest were.

use std::ops::Range;

use enlsip_io::forecast::{Backtest, Forecasts};

/// The errors, observed less forecast, of some rows that have both values. Without any they are NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// The rows.
    pub rows: u64,
    /// The root of the mean squared error.
    pub rmse: f64,
    /// The mean error.
    pub bias: f64,
    /// The mean observed value.
    pub mean: f64,
    /// The mean of |error / observed|, as a fraction, where something other than 0 was observed.
    pub mape: f64,
    /// The same for the sums over all series, at each origin and lead.
    pub mape_of_total: f64,
}

/// How good one block's forecasts were, at some leads.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Skill {
    /// Of the model.
    pub model: Accuracy,
    /// Of the same hour a week before, in the rows that the model is scored on.
    pub last_week: Accuracy,
    /// The rows that have an observed value and quantiles.
    pub rows_with_quantiles: u64,
    /// For each level, the share of those rows whose observed value is at most the quantile.
    pub below: Vec<f64>,
    /// The share that lies between the lowest and the highest quantile. NaN with fewer than two.
    pub coverage: f64,
}

impl Skill {
    /// The skill of a `block` of `backtest` at `leads`, which count steps from 0.
    pub fn of(backtest: &Backtest, block: &Forecasts, leads: Range<usize>) -> Self {
        let (horizon, leads) = (
            backtest.horizon,
            leads.start..leads.end.min(backtest.horizon),
        );
        let (mut judged, mut covered, mut below) = (0, 0, vec![0; block.quantiles.len()]);
        if let (Some(low), Some(high)) = (block.quantiles.first(), block.quantiles.last()) {
            let firsts = (0..block.predicted.len()).step_by(horizon);
            for at in firsts.flat_map(|first| first + leads.start..first + leads.end) {
                let observed = block.observed[at];
                if (observed - low[at]).is_finite() {
                    judged += 1;
                    covered += u64::from(low[at] <= observed && observed <= high[at]);
                    for (count, quantiles) in below.iter_mut().zip(&block.quantiles) {
                        *count += u64::from(observed <= quantiles[at]);
                    }
                }
            }
        }
        let share = |count: u64| count as f64 / judged as f64;
        Self {
            model: accuracy(block, &block.predicted, horizon, &leads),
            last_week: accuracy(block, &block.last_week, horizon, &leads),
            rows_with_quantiles: judged,
            coverage: if below.len() > 1 {
                share(covered)
            } else {
                f64::NAN
            },
            below: below.into_iter().map(share).collect(),
        }
    }
}

/// The mean of |error / observed|.
#[derive(Default)]
pub(crate) struct Mape {
    sum: f64,
    count: u64,
}

impl Mape {
    pub fn add(&mut self, observed: f64, error: f64) {
        if observed != 0.0 {
            self.sum += (error / observed).abs();
            self.count += 1;
        }
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }
}

fn accuracy(
    block: &Forecasts,
    forecasts: &[f64],
    horizon: usize,
    leads: &Range<usize>,
) -> Accuracy {
    let (mut rows, [mut squares, mut errors, mut values]) = (0, [0.0; 3]);
    let (mut mape, mut mape_of_total) = (Mape::default(), Mape::default());
    let per_origin = block.series.rows() * horizon;
    for origin in (0..forecasts.len()).step_by(per_origin.max(1)) {
        let mut totals = vec![[0.0; 2]; leads.len()];
        for first in (origin + leads.start..origin + per_origin).step_by(horizon) {
            for (at, total) in (first..).zip(&mut totals) {
                let (observed, error) = (block.observed[at], block.observed[at] - forecasts[at]);
                if error.is_finite() && block.predicted[at].is_finite() {
                    (rows, squares) = (rows + 1, squares + error * error);
                    (errors, values) = (errors + error, values + observed);
                    *total = [total[0] + observed, total[1] + error];
                    mape.add(observed, error);
                }
            }
        }
        totals
            .into_iter()
            .for_each(|[observed, error]| mape_of_total.add(observed, error));
    }
    Accuracy {
        rows,
        rmse: (squares / rows as f64).sqrt(),
        bias: errors / rows as f64,
        mean: values / rows as f64,
        mape: mape.mean(),
        mape_of_total: mape_of_total.mean(),
    }
}
