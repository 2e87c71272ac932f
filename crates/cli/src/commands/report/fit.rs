//! Observed against predicted, and the distribution of the errors.

use enlsip_io::result::{Fit, Record};
use maud::{Markup, html};

use super::axis::Axis;
use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, extent, long_table, name, number, number_cell};
use super::plot::Plot;
use crate::format::{counted, whole};

/// The rows of the table that are open, and the most in all.
const LISTED: (usize, usize) = (12, 200);
const MOST_PLOTTED: usize = 6;
const MOST_POINTS: usize = 4000;
const MOST_BINS: usize = 128;
/// Fewer rows than this have no distribution to speak of.
const FEWEST_FOR_HISTOGRAM: usize = 8;
/// An outer bin this much wider than the middle one holds outliers. Drawn, it would squeeze the rest.
const STRETCHED: f64 = 1.5;

pub fn section(record: &Record) -> Markup {
    let fits = &record.fits;
    if fits.is_empty() {
        return html! { p {
           "The result file has no summary of the fit. One is kept for residuals that are given as "
           code { "observed" } " and " code { "predicted" } ", unless the run is interrupted or \
             the data's chunks are too large to sample."
        } };
    }
    let headings = [
        Words("Residuals"),
        Numbers("Rows examined"),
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
    let plotted = fits.iter().filter_map(|fit| {
        let figures: Vec<_> = [scatter(fit), histogram(fit)]
            .into_iter()
            .flatten()
            .collect();
        (!figures.is_empty()).then_some((fit, figures))
    });
    html! {
        @for (fit, figures) in plotted.take(MOST_PLOTTED) {
            article {
                h3 { (name(&fit.name)) span.note { (counted(fit.rows, "row")) " examined" } }
                div.plots { @for figure in figures { (figure) } }
            }
        }
        (long_table(&headings, rows, fits.len(), LISTED))
        p.note {
            "An error is observed less predicted, without its weight."
            @if fits.iter().map(|fit| fit.rows).fold(0, usize::saturating_add) < record.rows {
                " Not every row is examined: a large block is sampled, and one given by "
                code { "expr" } " is left out."
            }
        }
    }
}

fn scatter(fit: &Fit) -> Option<Markup> {
    let every = fit.observed.len().div_ceil(MOST_POINTS).max(1);
    let pairs = fit
        .predicted
        .iter()
        .copied()
        .zip(fit.observed.iter().copied());
    let points: Vec<_> = (pairs.step_by(every))
        .filter(|(predicted, observed)| predicted.is_finite() && observed.is_finite())
        .collect();
    let (low, high) = extent(points.iter().flat_map(|&(x, y)| [x, y]))?;
    let caption = match points.len() {
        shown if shown < fit.rows => {
            format!("Observed against predicted, for {}", counted(shown, "row"))
        }
        _ => "Observed against predicted".to_owned(),
    };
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
    Some(plot.figure(&caption, "predicted"))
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
        true => "error".to_owned(),
        false => format!("error ({})", tails.join(", ")),
    };
    Some(plot.figure("Rows, by the size of their error", &across))
}
