//! The path from the start to the end point.

use enlsip_io::result::{Column, Entries, Record};
use maud::{Markup, html};

use super::axis::Axis;
use super::markup::{Heading, cell, extent, name, number_cell, table};
use super::plot::{Plot, Point};
use enlsip_data::numerals::whole;

/// A longer history is cut into this many stretches, and each is drawn by its extremes.
const MOST_STRETCHES: usize = 300;
/// With more iterates than this, dots would hide the line.
const MOST_DOTS: usize = 60;
/// The table has this many iterates from either end.
const LISTED_AT_ENDS: usize = 100;
const MOST_COLUMNS: usize = 16;

pub fn section(record: &Record) -> Markup {
    let lengths = record.history.iter().map(length);
    let iterates = lengths.max().unwrap_or(0);
    if iterates == 0 {
        return html! { p { "No iterate was recorded." } };
    }
    let sums = numbers(record, "sum_of_squares");
    let changes = sums.windows(2).map(|it| ((it[1] - it[0]) / it[0]).abs());
    let changes: Vec<_> = [f64::NAN].into_iter().chain(changes).collect();
    let (violations, active) = (numbers(record, "max_violation"), numbers(record, "active"));
    let sizes = |values: &[f64]| Axis::sizes(values.iter().copied());
    // With a robust loss, that is what the column holds.
    let minimised = if record.objective.is_some() {
        "Robust objective"
    } else {
        "Sum of squares"
    };
    let figures = [
        figure(minimised, &sums, sizes(&sums)),
        figure(
            "Its relative change in each step",
            &changes,
            sizes(&changes),
        ),
        figure("Largest violation", &violations, sizes(&violations)),
        figure(
            "Constraints and bounds held active",
            &active,
            Axis::counts(active.clone()),
        ),
    ];
    html! {
        @if iterates == 1 {
            p { "The solver took no step from the start." }
        } @else if figures.iter().any(Option::is_some) {
            article { div.plots { @for figure in figures.iter().flatten() { (figure) } } }
        }
        details { summary { "The iteration table" } (iteration_table(record, iterates)) }
    }
}

fn length(column: &Column) -> usize {
    match &column.entries {
        Entries::Numbers(entries) => entries.len(),
        Entries::Counts(entries) => entries.len(),
        Entries::Labels(entries) => entries.len(),
        _ => 0,
    }
}

/// The column of that name, or nothing.
fn numbers(record: &Record, name: &str) -> Vec<f64> {
    let column = record.history.iter().find(|column| column.name == name);
    match column.map(|column| &column.entries) {
        Some(Entries::Numbers(entries)) => entries.clone(),
        Some(Entries::Counts(entries)) => entries.iter().map(|&it| it as f64).collect(),
        _ => Vec::new(),
    }
}

/// A plot of one value for each iterate, unless all are 0 or not finite.
fn figure(caption: &str, values: &[f64], axis: Axis) -> Option<Markup> {
    extent(values.iter().copied()).filter(|&ends| ends != (0.0, 0.0))?;
    let points = outline(values);
    let mut plot = Plot::new(Axis::whole(0, values.len() - 1), axis);
    plot.line("", points.iter().copied());
    if points.len() <= MOST_DOTS {
        plot.dots("", points);
    }
    Some(plot.figure(caption, "iteration"))
}

/// The least and the greatest finite value of each stretch, in their order.
fn outline(values: &[f64]) -> Vec<Point> {
    let points = values
        .iter()
        .enumerate()
        .map(|(k, &value)| (k as f64, value));
    let points: Vec<_> = points.filter(|(_, value)| value.is_finite()).collect();
    let extremes = |stretch: &[Point]| {
        let mut sorted = stretch.to_vec();
        sorted.sort_by(|a, b| a.1.total_cmp(&b.1));
        [sorted[0], sorted[sorted.len() - 1]]
    };
    let stretches = points.chunks(points.len().div_ceil(MOST_STRETCHES).max(1));
    let mut outline: Vec<_> = stretches.flat_map(extremes).collect();
    outline.sort_by(|a, b| a.0.total_cmp(&b.0));
    outline.dedup();
    outline
}

fn iteration_table(record: &Record, iterates: usize) -> Markup {
    let columns = &record.history[..record.history.len().min(MOST_COLUMNS)];
    let headings = columns.iter().map(|column| match column.entries {
        Entries::Labels(_) => Heading::Words(&column.name),
        _ => Heading::Numbers(&column.name),
    });
    let is_listed = |k: &usize| *k < LISTED_AT_ENDS || k + LISTED_AT_ENDS >= iterates;
    let row = |k| {
        columns
            .iter()
            .map(|column| entry(column, k).unwrap_or_default())
            .collect()
    };
    html! {
        (table(&headings.collect::<Vec<_>>(), (0..iterates).filter(is_listed).map(row)))
        @if iterates > 2 * LISTED_AT_ENDS {
            p.note {
                "These are the first and the last " (LISTED_AT_ENDS)
                " of " (whole(iterates)) " iterates."
            }
        }
    }
}

fn entry(column: &Column, iterate: usize) -> Option<Markup> {
    let digits = if column.name == "sum_of_squares" {
        12
    } else {
        3
    };
    match &column.entries {
        Entries::Numbers(entries) => entries.get(iterate).map(|&it| number_cell(it, digits)),
        Entries::Counts(entries) => entries.get(iterate).map(|it| cell(it.to_string())),
        Entries::Labels(entries) => entries.get(iterate).map(|it| name(it)),
        _ => None,
    }
}
