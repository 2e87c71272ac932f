//! What a backtest found.

use std::sync::Arc;

use enlsip_data::Dimension;
use enlsip_data::time::Clock;

use super::layout::Layout;

/// The forecasts that a model would have made from some origins in the past.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Backtest {
    /// The model's title, or nothing.
    pub title: String,
    /// The time dimension, from the first origin to the end of the last horizon.
    pub time: Arc<Dimension>,
    /// The length of its step, in hours.
    pub step_hours: f64,
    /// The position there of each origin, which is the first step of its forecast.
    pub origins: Vec<usize>,
    /// The steps of each forecast.
    pub horizon: usize,
    /// How the fit at each origin ended: the [name](enlsip_core::Status::name) of its status.
    pub statuses: Vec<String>,
    /// The probabilities of the quantiles, rising.
    pub levels: Vec<f64>,
    /// The blocks that run over the time, in the model's order.
    pub blocks: Vec<Forecasts>,
    /// What may be a mistake, a sentence for each.
    pub warnings: Vec<String>,
}

/// One block of a [`Backtest`]. Each array is by origin, series and lead, with NaN for what is unknown.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Forecasts {
    /// The block's loops but that over the time. It has a shape, and each row is a *series*.
    pub series: Layout,
    /// The forecasts.
    pub predicted: Vec<f64>,
    /// What was then observed.
    pub observed: Vec<f64>,
    /// What was observed at the same local time in the last week before the origin.
    pub last_week: Vec<f64>,
    /// An array for each of the [`levels`](Backtest::levels).
    pub quantiles: Vec<Vec<f64>>,
}

impl Backtest {
    /// A backtest without any forecast yet.
    ///
    /// # Panics
    /// If the labels of `time` are not times.
    pub fn new(time: Arc<Dimension>, step_hours: f64, origins: Vec<usize>, horizon: usize) -> Self {
        assert!(time.is_time());
        Self {
            title: String::new(),
            time,
            step_hours,
            origins,
            horizon,
            statuses: Vec::new(),
            levels: Vec::new(),
            blocks: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// The times of its steps.
    pub fn clock(&self) -> Clock<'_> {
        Clock::of(&self.time).expect("its labels are times")
    }

    /// The hours from an origin to the end of the step `lead`, which counts from 0.
    pub fn lead_hours(&self, lead: usize) -> f64 {
        (lead + 1) as f64 * self.step_hours
    }
}
