//! The forecasts of single series, with the bands of their quantiles.
//!
//! Quantiles do not add up, so a total has a band only if the model has a block for it.

use enlsip_data::time::Clock;
use enlsip_io::forecast::Layout;
use maud::Markup;

use super::axis::Axis;
use super::calendar;
use super::markup::{excerpt, extent, in_unit, number};
use super::plot::Plot;

/// The most series of a block that are drawn.
pub const MOST_DRAWN: usize = 5;
/// The most steps of a series that are drawn: the last ones.
const MOST_STEPS: usize = 700;
const LONGEST_NAME: usize = 80;

/// One step of a series. What is unknown is NaN.
#[derive(Clone, Copy)]
pub struct Step {
    /// Its position in the time dimension.
    pub position: usize,
    pub observed: f64,
    pub predicted: f64,
    /// The lowest and the highest quantile.
    pub band: [f64; 2],
}

/// What lies between the lowest and the highest of `levels`, as in `90 % interval`.
pub fn meaning(levels: &[f64]) -> String {
    match levels {
        [low, .., high] => format!("{} % interval", number(100.0 * (high - low), 4)),
        _ => format!("quantile {}", levels.first().unwrap_or(&f64::NAN)),
    }
}

/// The name of the series that has these `indices` in the loops of `layout` that are not the time.
pub fn series_name(layout: &Layout, indices: &[i64]) -> String {
    let axes = (0..layout.axes.len()).filter(|&axis| Some(axis) != layout.time);
    let labels = Vec::from_iter(
        axes.zip(indices)
            .map(|(axis, &index)| layout.describe(axis, index)),
    );
    let name = if labels.is_empty() {
        layout.name.clone()
    } else {
        labels.join(", ")
    };
    excerpt(&name, LONGEST_NAME)
}

/// The plot of a series, whose `steps` rise and lie within `clock`.
pub fn figure(
    caption: &str,
    unit: &str,
    clock: Clock<'_>,
    steps: &[Step],
    levels: &[f64],
) -> Option<Markup> {
    let steps = &steps[steps.len().saturating_sub(MOST_STEPS)..];
    let values = steps
        .iter()
        .flat_map(|it| [it.observed, it.predicted, it.band[0], it.band[1]]);
    let (low, high) = extent(values)?;
    let across = calendar::axis(clock, steps.first()?.position..steps.last()?.position + 1);
    let mut plot = Plot::new(across, Axis::linear([low, high]));
    let line =
        |value: fn(&Step) -> f64| steps.iter().map(move |it| (it.position as f64, value(it)));
    if levels.len() > 1 {
        plot.band(
            "band",
            steps
                .iter()
                .map(|it| (it.position as f64, it.band[0], it.band[1])),
        );
    } else {
        plot.line("band", line(|it| it.band[0]));
    }
    if steps.iter().any(|it| it.observed.is_finite()) {
        plot.line("observed", line(|it| it.observed));
        plot.key("observed", "observed");
    }
    plot.line("", line(|it| it.predicted));
    plot.dots("", line(|it| it.predicted).filter(|_| steps.len() == 1));
    plot.key("", "forecast");
    if steps.iter().any(|it| it.band[0].is_finite()) {
        plot.key("band", &meaning(levels));
    }
    Some(plot.figure(&in_unit(caption, unit), "local time"))
}
