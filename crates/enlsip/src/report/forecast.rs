//! The report on a forecast.

use std::collections::BTreeMap;

use enlsip_data::numerals::{counted, whole};
use enlsip_data::time::Clock;
use enlsip_io::forecast::Layout;
use enlsip_io::result::Fit;
use maud::{Markup, html};

use super::accuracy::{self, Figure};
use super::bands::{self, Step};
use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, in_unit, left_out, long_table, name, number_cell, percent, quantity};
use super::page::Page;
use super::{calendar, fit, margins};
use crate::fit::{Digest, Histogram, MOST_PAIRS};

/// The rows of a table that are open, and the most in all.
const LISTED: (usize, usize) = (6, 100);

/// What a forecast says beside its blocks.
pub struct Heading<'a> {
    pub title: &'a str,
    pub version: &'a str,
    pub levels: &'a [f64],
    pub warnings: &'a [String],
}

/// A block whose rows are being summed.
pub struct Block<'a> {
    layout: &'a Layout,
    rows: usize,
    /// The rows that have both values.
    scored: (Digest, Histogram),
    /// Those that have a prediction, as if it had been observed.
    predicted: (Digest, Histogram),
    /// If there are quantiles, the steps of each series, by its indices.
    series: BTreeMap<Vec<i64>, Vec<Step>>,
}

impl<'a> Block<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let empty = (Digest::new(layout), Histogram::default());
        Self {
            layout,
            rows: 0,
            scored: empty.clone(),
            predicted: empty,
            series: BTreeMap::new(),
        }
    }

    /// Adds the rows from `first` on. `observed` may be empty.
    pub fn add(
        &mut self,
        first: usize,
        [observed, predicted]: [&[f64]; 2],
        quantiles: &[Vec<f64>],
        listed: &[i64],
    ) {
        let (layout, mut others) = (self.layout, Vec::new());
        let length = self.clock().map_or(0, |it| it.times.len() as i64);
        let band = quantiles.first().zip(quantiles.last());
        layout.for_each_row(first..first + predicted.len(), listed, |row, indices| {
            let (observed, predicted) =
                (observed.get(row).map_or(f64::NAN, |it| *it), predicted[row]);
            self.scored
                .0
                .add(indices, [observed, predicted], &mut self.scored.1);
            self.predicted
                .0
                .add(indices, [predicted; 2], &mut self.predicted.1);
            let time = layout
                .time
                .filter(|&time| (0..length).contains(&indices[time]));
            if let (Some((low, high)), Some(time)) = (band, time) {
                indices.clone_into(&mut others);
                let position = others.remove(time) as usize;
                let band = [low[row], high[row]];
                let step = Step {
                    position,
                    observed,
                    predicted,
                    band,
                };
                self.series.entry(others.clone()).or_default().push(step);
            }
        });
        self.scored
            .0
            .sample(observed, predicted, if first == 0 { MOST_PAIRS } else { 0 });
        self.rows += predicted.len();
    }

    fn clock(&self) -> Option<Clock<'a>> {
        Clock::of(self.layout.axes[self.layout.time?].as_ref()?)
    }

    fn finish(self) -> Summary<'a> {
        let (layout, clock) = (self.layout, self.clock());
        let peak = |(indices, mut steps): (Vec<i64>, Vec<Step>)| {
            steps.sort_by_key(|it| it.position);
            let known = steps.iter().filter(|it| it.predicted.is_finite());
            let peak = *known.max_by(|a, b| a.predicted.total_cmp(&b.predicted))?;
            Some(Series {
                indices,
                peak,
                steps,
            })
        };
        let mut series = Vec::from_iter(self.series.into_iter().filter_map(peak));
        series.sort_by(|a, b| b.peak.predicted.total_cmp(&a.peak.predicted));
        Summary {
            layout,
            clock,
            rows: self.rows,
            scored: self.scored.0.finish(layout, &self.scored.1),
            predicted: self.predicted.0.finish(layout, &self.predicted.1),
            series,
        }
    }
}

struct Series {
    indices: Vec<i64>,
    peak: Step,
    steps: Vec<Step>,
}

/// A block whose rows have all been summed.
struct Summary<'a> {
    layout: &'a Layout,
    clock: Option<Clock<'a>>,
    rows: usize,
    scored: Fit,
    predicted: Fit,
    /// From the highest peak down.
    series: Vec<Series>,
}

pub fn page<'a>(heading: &Heading<'a>, blocks: Vec<Block<'_>>) -> Page<'a> {
    let count = blocks.len();
    let blocks = Vec::from_iter(
        blocks
            .into_iter()
            .take(fit::MOST_PLOTTED)
            .map(Block::finish),
    );
    let period = blocks
        .iter()
        .flat_map(|it| &it.predicted.margins)
        .find_map(calendar::period);
    let (scored, unscored): (Vec<_>, Vec<_>) = blocks.iter().partition(|it| it.scored.rows > 0);
    let fits = Vec::from_iter(scored.iter().map(|it| it.scored.clone()));
    let ahead = html! { @for block in &unscored { (block.article(heading.levels)) } };
    let sections = [
        (!unscored.is_empty()).then_some(("forecast", "Forecast", ahead)),
        (!fits.is_empty()).then(|| ("fit", "Errors", fit::section(&fits))),
    ];
    Page {
        title: heading.title,
        version: heading.version,
        subject: period.map_or_else(
            || "A forecast.".to_owned(),
            |it| format!("A forecast {it}."),
        ),
        summary: html! {
            @for block in &blocks { (block.card()) }
            (left_out(count, fit::MOST_PLOTTED))
        },
        alarm: None,
        warnings: heading.warnings,
        sections: sections.into_iter().flatten().collect(),
    }
}

impl Summary<'_> {
    fn card(&self) -> Markup {
        let (all, unit) = (&self.predicted, &self.layout.unit);
        let note = match all.rows == self.rows {
            true => format!("{} predicted", counted(self.rows, "row")),
            false => format!(
                "only {} of {} predicted",
                whole(all.rows),
                counted(self.rows, "row")
            ),
        };
        if self.scored.rows > 0 {
            return html! {
                (accuracy::card(&self.scored))
                @if all.rows < self.rows { p.note { (name(&all.name)) ": " (note) } }
            };
        }
        let mut figures: Vec<Figure> = Vec::new();
        if let Some(sequence) = margins::sequence(all).filter(|it| it.stride == 1) {
            let totals = margins::ranking(sequence, |it| it.predicted);
            let when = |stretch: usize| match calendar::steps(sequence) {
                Some((clock, steps)) => calendar::moment(clock, steps.start + stretch),
                None => margins::label(sequence, stretch),
            };
            let labels = match all.margins.len() {
                1 => ["Peak", "Lowest", "Mean"],
                _ => ["Peak of the total", "Lowest total", "Mean total"],
            };
            for (label, &(stretch, sums)) in labels
                .into_iter()
                .zip(totals.first().into_iter().chain(totals.last()))
            {
                figures.push((label, quantity(sums.predicted, unit), when(stretch)));
            }
            let mean = margins::Sums::of(&sequence.sums).predicted / totals.len() as f64;
            figures.push((
                labels[2],
                quantity(mean, unit),
                format!("over {}", counted(totals.len(), "step")),
            ));
        } else {
            figures.push((
                "Mean",
                quantity(all.mean.unwrap_or(f64::NAN), unit),
                String::new(),
            ));
        }
        accuracy::card_of(&all.name, &note, &figures, &html! {})
    }

    fn article(&self, levels: &[f64]) -> Markup {
        let (all, layout) = (&self.predicted, self.layout);
        let total = margins::sequence(all).filter(|_| self.series.len() != 1);
        let total = total.map(|it| margins::against_time(all, it, false));
        let drawn = self.series.iter().take(bands::MOST_DRAWN).filter_map(|it| {
            let caption = bands::series_name(layout, &it.indices);
            bands::figure(&caption, &layout.unit, self.clock?, &it.steps, levels)
        });
        html! {
            article {
                h3 { (name(&layout.name)) }
                div.plots { @for figure in total.into_iter().flatten().chain(drawn) { (figure) } }
                @match self.clock.filter(|_| !self.series.is_empty()) {
                    Some(clock) => (self.peaks(clock, levels)),
                    None => (self.largest()),
                }
            }
        }
    }

    /// A table of the series' peaks, with their quantiles.
    fn peaks(&self, clock: Clock<'_>, levels: &[f64]) -> Markup {
        let level = |level: Option<&f64>| level.map_or_else(String::new, |&it| percent(it));
        let (peak, low, high) = (
            in_unit("Peak", &self.layout.unit),
            level(levels.first()),
            level(levels.last()),
        );
        let headings = [
            Words("Series"),
            Numbers(&peak),
            Numbers(&low),
            Numbers(&high),
            Words("At"),
        ];
        let rows = self.series.iter().map(|Series { indices, peak, .. }| {
            let values = [peak.predicted, peak.band[0], peak.band[1]].map(|it| number_cell(it, 4));
            let first = [name(&bands::series_name(self.layout, indices))]
                .into_iter()
                .chain(values);
            first
                .chain([cell(calendar::moment(clock, peak.position))])
                .collect()
        });
        html! {
            h4 { "The highest peaks, with the quantiles of that step" }
            (long_table(&headings, rows, self.series.len(), LISTED))
        }
    }

    /// For each dimension, a table of the labels with the largest predictions.
    fn largest(&self) -> Markup {
        let mean = in_unit("Mean", &self.layout.unit);
        html! {
            @for margin in margins::others(&self.predicted) {
                @let all = margins::ranking(margin, |it| it.predicted / it.rows);
                @let rows = all.iter().map(|&(stretch, sums)| {
                    vec![name(&margins::label(margin, stretch)), number_cell(sums.predicted / sums.rows, 4)]
                });
                h4 { "The largest predictions" }
                (long_table(&[Words(&margins::subject(margin)), Numbers(&mean)], rows, all.len(), LISTED))
            }
        }
    }
}
