//! The report on a backtest.

use std::ops::Range;
use std::sync::Arc;

use enlsip_data::numerals::counted;
use enlsip_io::forecast::{Backtest, Forecasts, Layout};
use enlsip_io::result::Fit;
use maud::{Markup, html};

use super::axis::Axis;
use super::bands::{self, Step};
use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, in_unit, left_out, name, number, number_cell, percent, quantity, table};
use super::page::Page;
use super::plot::Plot;
use super::{accuracy, calendar, fit, margins};
use crate::Status;
use crate::fit::{Digest, Histogram, Skill};

/// The most bands of leads in a table, and in a plot.
const MOST_BANDS: (usize, usize) = (8, 200);
/// The hours at the end over which one series is drawn with its band.
const DRAWN_HOURS: f64 = 168.0;
/// The fewest steps that it is drawn over.
const FEWEST_DRAWN: usize = 28;

pub fn page(backtest: &Backtest) -> Page<'_> {
    let shown = backtest.blocks.iter().take(fit::MOST_PLOTTED);
    let blocks = Vec::from_iter(shown.map(|block| Block::new(backtest, block)));
    let failed = backtest
        .statuses
        .iter()
        .filter(|it| *it != Status::Converged.name())
        .count();
    Page {
        title: &backtest.title,
        version: env!("CARGO_PKG_VERSION"),
        subject: format!(
            "A backtest {}: {}, each up to {} hours ahead.",
            calendar::span(backtest.clock(), &(0..backtest.time.size())),
            counted(backtest.origins.len(), "forecast"),
            number(backtest.lead_hours(backtest.horizon - 1), 6)
        ),
        summary: html! {
            @for block in &blocks { (block.card()) }
            (left_out(backtest.blocks.len(), fit::MOST_PLOTTED))
        },
        alarm: (failed > 0)
            .then(|| html! { h3 { "Not converged: the fit at " (counted(failed, "origin")) } }),
        warnings: &backtest.warnings,
        sections: vec![
            (
                "fit",
                "Errors",
                html! {
                    @for block in &blocks { (block.errors()) }
                    p.note {
                        (fit::NOTE) " A plot against time shows the latest forecast \
                        of each step; all else covers every forecast."
                    }
                },
            ),
            (
                "leads",
                "By lead",
                html! {
                    @for block in &blocks { (block.by_lead()) }
                    p.note { "“Last week” forecasts the same local hour of the last week before the origin." }
                },
            ),
        ],
    }
}

struct Block<'a> {
    backtest: &'a Backtest,
    own: &'a Forecasts,
    /// Of every forecast.
    all: Fit,
}

/// The leads of an origin that no later one forecasts.
fn latest(backtest: &Backtest, origin: usize) -> Range<usize> {
    let next = backtest.origins.get(origin + 1);
    let gap = next.map_or(usize::MAX, |next| {
        next.saturating_sub(backtest.origins[origin])
    });
    0..gap.min(backtest.horizon)
}

/// The summary of each origin's `leads`, with the time as the last loop.
fn summary(backtest: &Backtest, block: &Forecasts, leads: impl Fn(usize) -> Range<usize>) -> Fit {
    let (series, mut layout): (_, Layout) = (&block.series, block.series.clone());
    (layout.time, layout.shape) = (Some(layout.axes.len()), None);
    layout.axes.push(Some(Arc::clone(&backtest.time)));
    layout.index_names.push(backtest.time.name.clone());
    let (mut digest, mut histogram, mut indices) =
        (Digest::new(&layout), Histogram::default(), Vec::new());
    for (number, &origin) in backtest.origins.iter().enumerate() {
        series.for_each_row(0..series.rows(), &[], |row, others| {
            let first = (number * series.rows() + row) * backtest.horizon;
            for lead in leads(number) {
                others.clone_into(&mut indices);
                indices.push((origin + lead) as i64);
                let values = [block.observed[first + lead], block.predicted[first + lead]];
                digest.add(&indices, values, &mut histogram);
            }
        });
    }
    digest.finish(&layout, &histogram)
}

impl<'a> Block<'a> {
    fn new(backtest: &'a Backtest, own: &'a Forecasts) -> Self {
        let all = summary(backtest, own, |_| 0..backtest.horizon);
        Self { backtest, own, all }
    }

    fn card(&self) -> Markup {
        let (backtest, series) = (self.backtest, &self.own.series);
        let skill = Skill::of(backtest, self.own, 0..backtest.horizon);
        let figure = |label, text: &dyn Fn(&crate::fit::Accuracy) -> String| {
            let before = (skill.last_week.rows > 0)
                .then(|| format!("last week: {}", text(&skill.last_week)));
            (label, text(&skill.model), before.unwrap_or_default())
        };
        let mape = if series.rows() > 1 {
            "MAPE of the total"
        } else {
            "MAPE"
        };
        let mut figures = vec![
            figure("RMSE", &|it| quantity(it.rmse, &series.unit)),
            figure("CV(RMSE)", &|it| percent(it.rmse / it.mean.abs())),
            figure("Bias", &|it| accuracy::bias(it.bias, it.rmse, &series.unit)),
            figure(mape, &|it| percent(it.mape_of_total)),
        ];
        if backtest.levels.len() > 1 {
            let remark = format!("by the {}", bands::meaning(&backtest.levels));
            figures.push(("Covered", percent(skill.coverage), remark));
        }
        let note = format!(
            "over all {} that were observed",
            counted(self.all.rows, "value")
        );
        accuracy::card_of(&series.name, &note, &figures, &margins::culprits(&self.all))
    }

    fn errors(&self) -> Markup {
        let latest = summary(self.backtest, self.own, |origin| {
            latest(self.backtest, origin)
        });
        let totals = margins::sequence(&latest).map(|it| margins::against_time(&latest, it, true));
        let first = totals.into_iter().flatten().chain(self.largest_series());
        fit::article(&self.all, first.collect())
    }

    /// The end of the series that is largest at the last origin, with its band.
    fn largest_series(&self) -> Option<Markup> {
        let (backtest, own, count) = (self.backtest, self.own, self.own.series.rows());
        let (low, high) = (own.quantiles.first()?, own.quantiles.last()?);
        let first = |origin: usize, series: usize| (origin * count + series) * backtest.horizon;
        let size = |&series: &usize| {
            let last =
                &own.predicted[first(backtest.origins.len() - 1, series)..][..backtest.horizon];
            last.iter().filter(|it| it.is_finite()).sum::<f64>()
        };
        let series = (0..count).max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let steps = backtest
            .origins
            .iter()
            .enumerate()
            .flat_map(|(number, &origin)| {
                latest(backtest, number).map(move |lead| {
                    let at = first(number, series) + lead;
                    let (observed, predicted) = (own.observed[at], own.predicted[at]);
                    Step {
                        position: origin + lead,
                        observed,
                        predicted,
                        band: [low[at], high[at]],
                    }
                })
            });
        let drawn = FEWEST_DRAWN.max((DRAWN_HOURS / backtest.step_hours) as usize);
        let mut steps =
            Vec::from_iter(steps.filter(|it| backtest.time.size() - it.position <= drawn));
        steps.sort_by_key(|it| it.position);
        let name = bands::series_name(&own.series, &own.series.indices_of(series));
        let caption = if count > 1 {
            format!("The largest series, {name}")
        } else {
            name
        };
        bands::figure(
            &caption,
            &own.series.unit,
            backtest.clock(),
            &steps,
            &backtest.levels,
        )
    }

    /// The skill in at most so many bands of leads, each with its first and last hour ahead.
    fn skills(&self, most: usize) -> Vec<([f64; 2], Skill)> {
        let (backtest, horizon) = (self.backtest, self.backtest.horizon);
        let width = horizon.div_ceil(most);
        let band = |first: usize| {
            let leads = first..horizon.min(first + width);
            let hours = [first, leads.end - 1].map(|it| backtest.lead_hours(it));
            (hours, Skill::of(backtest, self.own, leads))
        };
        (0..horizon).step_by(width).map(band).collect()
    }

    fn by_lead(&self) -> Markup {
        let (series, levels) = (&self.own.series, &self.backtest.levels);
        let skills = self.skills(MOST_BANDS.1);
        let line =
            |value: fn(&Skill) -> f64| skills.iter().map(move |(hours, it)| (hours[1], value(it)));
        let across = || Axis::linear(skills.iter().map(|it| it.0[1]).chain([0.0]));
        let (model, last_week) = (line(|it| it.model.rmse), line(|it| it.last_week.rmse));
        let values = model.clone().chain(last_week.clone()).map(|it| it.1);
        let mut errors = Plot::new(across(), Axis::linear(values.chain([0.0])));
        errors.line("series-1", last_week);
        errors.line("", model.clone());
        errors.dots("", model.filter(|_| skills.len() <= MOST_BANDS.0));
        errors.key("", "the model");
        errors.key("series-1", "last week");
        let coverage = (levels.len() > 1).then(|| {
            let (promised, covered) = (
                100.0 * (levels[levels.len() - 1] - levels[0]),
                line(|it| 100.0 * it.coverage),
            );
            let values = covered
                .clone()
                .map(|it| it.1)
                .chain([promised - 10.0, 100.0]);
            let mut plot = Plot::new(across(), Axis::linear(values));
            plot.line(
                "guide",
                [(f64::NEG_INFINITY, promised), (f64::INFINITY, promised)],
            );
            plot.line("", covered);
            plot.figure(
                &format!("Covered by the {}, in %", bands::meaning(levels)),
                "hours ahead",
            )
        });
        html! {
            @if self.all.rows > 0 {
                article {
                    h3 { (name(&series.name)) }
                    div.plots {
                        (errors.figure(&in_unit("RMSE", &series.unit), "hours ahead"))
                        @if let Some(figure) = coverage { (figure) }
                    }
                    (self.table())
                }
            }
        }
    }

    fn table(&self) -> Markup {
        let headings = [
            Words("Hours ahead"),
            Numbers("RMSE"),
            Numbers("Last week"),
            Numbers(if self.own.series.rows() > 1 {
                "MAPE of the total"
            } else {
                "MAPE"
            }),
            Numbers("Last week"),
            Numbers("Bias"),
            Numbers("Covered"),
        ];
        let row = |([first, last], skill): ([f64; 2], Skill)| {
            let mut hours = vec![number(first, 6), number(last, 6)];
            hours.dedup();
            vec![
                cell(hours.join(" to ")),
                number_cell(skill.model.rmse, 3),
                number_cell(skill.last_week.rmse, 3),
                cell(percent(skill.model.mape_of_total)),
                cell(percent(skill.last_week.mape_of_total)),
                number_cell(skill.model.bias, 3),
                cell(percent(skill.coverage)),
            ]
        };
        let columns = headings.len() - usize::from(self.backtest.levels.len() < 2);
        table(
            &headings[..columns],
            self.skills(MOST_BANDS.0).into_iter().map(row),
        )
    }
}
