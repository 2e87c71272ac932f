//! How well some blocks fit: against time, by each dimension, and as a distribution of errors.

use enlsip_data::numerals::whole;
use enlsip_io::result::Fit;
use maud::{Markup, html};

use super::axis::Axis;
use super::margins;
use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, extent, in_unit, long_table, name, number, number_cell};
use super::plot::Plot;

/// The rows of the table that are open, and the most in all.
const LISTED: (usize, usize) = (12, 200);
pub const MOST_PLOTTED: usize = 6;
const MOST_POINTS: usize = 4000;
const MOST_BINS: usize = 128;
/// Fewer rows than this have no distribution to speak of.
const FEWEST_FOR_HISTOGRAM: usize = 8;
/// An outer bin this much wider than the middle one holds outliers. Drawn, it would squeeze the rest.
const STRETCHED: f64 = 1.5;

/// How the errors and the totals are meant.
pub const NOTE: &str = "An error is observed less predicted, without its weight. A total is over the \
    series that have both values at that step, so it dips where readings are missing.";

pub fn section(fits: &[Fit]) -> Markup {
    let headings = [
        Words("Block"),
        Numbers("Rows"),
        Numbers("RMSE"),
        Numbers("MAE"),
        Numbers("Bias"),
    ];
    let rows = fits.iter().map(|fit| {
        let errors = [fit.rmse, fit.mae, fit.bias].map(|error| number_cell(error, 4));
        [name(&fit.name), cell(whole(fit.rows))]
            .into_iter()
            .chain(errors)
            .collect()
    });
    html! {
        @for fit in fits.iter().take(MOST_PLOTTED) {
            @let against_time = margins::sequence(fit).map(|it| margins::against_time(fit, it, true));
            (article(fit, against_time.unwrap_or_default()))
        }
        (long_table(&headings, rows, fits.len(), LISTED))
        p.note { (NOTE) }
    }
}

/// The plots and the tables of one block, after some plots `first`.
pub fn article(fit: &Fit, first: Vec<Markup>) -> Markup {
    let by_hour = margins::sequence(fit).and_then(|it| margins::by_hour(fit, it));
    let ranked = margins::others(fit).filter_map(|it| margins::ranked(fit, it));
    let figures = first.into_iter().chain(by_hour).chain(ranked);
    let figures = Vec::from_iter(figures.chain(scatter(fit)).chain(histogram(fit)));
    html! {
        @if !figures.is_empty() {
            article {
                h3 { (name(&fit.name)) }
                div.plots { @for figure in figures { (figure) } }
                @for margin in margins::others(fit) { (margins::worst(fit, margin)) }
            }
        }
    }
}

/// Only if the sample is all the rows.
fn scatter(fit: &Fit) -> Option<Markup> {
    let is_whole = fit.observed.len() == fit.rows && fit.rows <= MOST_POINTS;
    let pairs = fit
        .predicted
        .iter()
        .copied()
        .zip(fit.observed.iter().copied());
    let points: Vec<_> = pairs
        .filter(|(predicted, observed)| is_whole && predicted.is_finite() && observed.is_finite())
        .collect();
    let (low, high) = extent(points.iter().flat_map(|&(x, y)| [x, y]))?;
    let axis = Axis::linear([low, high]);
    let mut plot = Plot::new(axis.clone(), axis);
    plot.dots("", points);
    plot.line(
        "guide",
        [
            (f64::NEG_INFINITY, f64::NEG_INFINITY),
            (f64::INFINITY, f64::INFINITY),
        ],
    );
    Some(plot.figure(
        &in_unit("Observed against predicted", &fit.unit),
        "predicted",
    ))
}

/// The rows whose errors lie in a range.
#[derive(Clone, Copy)]
struct Bin {
    from: f64,
    to: f64,
    rows: u64,
}

fn histogram(fit: &Fit) -> Option<Markup> {
    let ranges = fit.histogram_edges.windows(2).zip(&fit.histogram_counts);
    let bin = |(edges, &rows): (&[f64], _)| Bin {
        from: edges[0],
        to: edges[1],
        rows,
    };
    let bins: Vec<_> = ranges.map(bin).collect();
    let middle = bins
        .get(bins.len() / 2)
        .filter(|_| fit.rows >= FEWEST_FOR_HISTOGRAM)?;
    let is_stretched = |bin: &&Bin| bin.to - bin.from > STRETCHED * (middle.to - middle.from);
    let below = bins.first().filter(is_stretched);
    let above = bins.last().filter(is_stretched);
    let even = bins.get(below.iter().len()..bins.len() - above.iter().len())?;
    let merge = |bins: &[Bin]| {
        let rows = bins.iter().map(|bin| bin.rows as f64).sum();
        ((bins[0].from, 0.0), (bins[bins.len() - 1].to, rows))
    };
    let bars: Vec<_> = even
        .chunks(even.len().div_ceil(MOST_BINS).max(1))
        .map(merge)
        .collect();
    let errors = bars
        .iter()
        .flat_map(|(from, to)| [from.0, to.0])
        .chain([0.0]);
    let heights = bars.iter().map(|(_, (_, rows))| *rows);
    let mut plot = Plot::new(Axis::linear(errors), Axis::counts(heights));
    plot.boxes("bars", bars);
    plot.line("guide", [(0.0, 0.0), (0.0, f64::INFINITY)]);
    let tails = [
        below.map(|bin| (bin.rows, "down", bin.from)),
        above.map(|bin| (bin.rows, "up", bin.to)),
    ];
    let tail = |(rows, way, end)| format!("{} more {way} to {}", whole(rows), number(end, 3));
    let tails: Vec<_> = tails.into_iter().flatten().map(tail).collect();
    let across = match tails.is_empty() {
        true => in_unit("error", &fit.unit),
        false => format!("error ({})", tails.join(", ")),
    };
    Some(plot.figure("Rows, by the size of their error", &across))
}
