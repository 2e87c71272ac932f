//! The parameters with their errors: a table of the single ones, and plots of the arrays.

use std::ops::Range;

use crate::ParameterState;
use enlsip_io::result::{Parameter, Record};
use maud::{Markup, html};

use super::axis::Axis;
use super::markup::Heading::{self, Numbers, Words};
use super::markup::{Row, cell, extent, left_out, long_table, name, number, number_cell, table};
use super::plot::Plot;
use enlsip_data::numerals::{self, whole};

/// An array of no more elements is listed with the scalars.
const SHORT_ARRAY: usize = 6;
/// The rows of the tables that are open, and the most in all.
const LISTED: (usize, usize) = (30, 500);
const MOST_PLOTTED: usize = 20;
/// The most elements of an array that are listed under its plots.
const MOST_ELEMENTS: usize = 250;
/// A longer array is drawn in [`STRETCHES`] of neighbouring elements.
const MOST_DOTS: usize = 1200;
const STRETCHES: usize = 150;
/// A matrix of this many rows, one for each colour of the style sheet, is drawn as a line a row.
const MOST_LINES: usize = 7;

/// The states that are marked, each with the class that colours it and its words.
const MARKS: [(ParameterState, &str, &str); 4] = [
    (ParameterState::AtLower, "state-lower", "at lower bound"),
    (ParameterState::AtUpper, "state-upper", "at upper bound"),
    (ParameterState::Fixed, "state-fixed", "fixed"),
    (ParameterState::Undetermined, "state-open", "undetermined"),
];

const ELEMENTS: [Heading<'_>; 6] = [
    Words("Parameter"),
    Numbers("Value"),
    Numbers("Standard error"),
    Numbers("Lower bound"),
    Numbers("Upper bound"),
    Words("State"),
];

pub fn section(record: &Record) -> Markup {
    let (short, arrays): (Vec<_>, Vec<_>) =
        (record.parameters.iter()).partition(|it| it.values.len() <= SHORT_ARRAY);
    let count = short.iter().map(|it| it.values.len()).sum();
    let rows = short
        .iter()
        .flat_map(|it| (0..it.values.len()).map(|element| element_row(it, element)));
    let (plotted, others) = arrays.split_at(arrays.len().min(MOST_PLOTTED));
    let headings = [
        Words("Array"),
        Words("Shape"),
        Numbers("Values"),
        Numbers("Standard errors"),
        Words("States"),
    ];
    html! {
        p { (about_errors(record)) }
        @if count > 0 { (long_table(&ELEMENTS, rows, count, LISTED)) }
        @for parameter in plotted { (array(parameter)) }
        @if !others.is_empty() {
            h3 { "Further arrays" }
            (long_table(&headings, others.iter().map(|it| array_row(it)), others.len(), LISTED))
        }
    }
}

fn about_errors(record: &Record) -> Markup {
    html! {
        @if let Some(freedom) = record.degrees_of_freedom {
            "The standard errors respect the active constraints, and rest on " (whole(freedom))
            @if freedom == 1 { " degree" } @else { " degrees" }
            " of freedom. They take the residuals to be independent and of equal variance, and are \
             too small where errors persist from one row to the next."
            @if record.objective.is_some() { " Under a robust loss they are approximate." }
        } @else {
            "There are no standard errors: the solve did not converge, or did not compute them."
        }
    }
}

fn element_row(parameter: &Parameter, element: usize) -> Row {
    let finite = |list: &[f64]| list.get(element).copied().filter(|it| it.is_finite());
    let optional = |list, digits| {
        finite(list)
            .map(|it| number_cell(it, digits))
            .unwrap_or_default()
    };
    let mark = MARKS
        .iter()
        .find(|(state, ..)| parameter.states.get(element) == Some(state));
    vec![
        name(&parameter.name_of(element)),
        number_cell(parameter.values[element], 8),
        optional(&parameter.standard_errors, 3),
        optional(&parameter.lower, 6),
        optional(&parameter.upper, 6),
        html! { @if let Some((_, class, words)) = mark { i class=(class) {} (words) } },
    ]
}

fn array_row(parameter: &Parameter) -> Row {
    let range = |values: &[f64], digits| {
        let words = |(low, high)| {
            cell(format!(
                "{} to {}",
                number(low, digits),
                number(high, digits)
            ))
        };
        extent(values.iter().copied())
            .map(words)
            .unwrap_or_default()
    };
    vec![
        name(&parameter.name),
        cell(numerals::shape(&parameter.shape)),
        range(&parameter.values, 4),
        range(&parameter.standard_errors, 2),
        cell(tally(parameter)),
    ]
}

fn in_state(parameter: &Parameter, state: ParameterState) -> impl Iterator<Item = usize> {
    (0..parameter.states.len()).filter(move |&element| parameter.states[element] == state)
}

/// How many elements have each mark.
fn tally(parameter: &Parameter) -> String {
    let counts = MARKS.map(|(state, _, words)| (in_state(parameter, state).count(), words));
    let present = counts.iter().filter(|(count, _)| *count > 0);
    let phrases: Vec<_> = present
        .map(|(count, words)| format!("{} {words}", whole(count)))
        .collect();
    phrases.join(", ")
}

fn array(parameter: &Parameter) -> Markup {
    let count = parameter.values.len();
    // The elements that are not free come first, since they are the ones to look into.
    let is_free = |element: &usize| {
        parameter
            .states
            .get(*element)
            .is_none_or(|it| *it == ParameterState::Free)
    };
    let mut listed: Vec<_> = (0..count).collect();
    listed.sort_by_key(is_free);
    listed.truncate(MOST_ELEMENTS);
    listed.sort_unstable();
    let (layout, states) = (Layout::of(parameter), tally(parameter));
    html! {
        article {
            h3 {
                (name(&parameter.name))
                span.note {
                    (numerals::shape(&parameter.shape)) " elements"
                    @if !states.is_empty() { ": " (states) }
                }
            }
            div.plots {
                (layout.values(parameter))
                @if let Some(errors) = layout.errors(parameter) { (errors) }
            }
            details {
                summary { "As a table" }
                (table(&ELEMENTS, listed.iter().map(|&element| element_row(parameter, element))))
                (left_out(count, MOST_ELEMENTS))
            }
        }
    }
}

/// How an array's elements lie along the horizontal axis.
struct Layout {
    /// The elements of each series: the whole array, or one row of a matrix.
    series: Vec<Range<usize>>,
    /// The length of each.
    length: usize,
    across: &'static str,
}

impl Layout {
    fn of(parameter: &Parameter) -> Self {
        let count = parameter.values.len();
        let (length, across) = match parameter.shape[..] {
            [_] => (count, "index"),
            [rows, length] if rows <= MOST_LINES.min(length) && length <= MOST_DOTS => {
                (length, "second index")
            }
            _ => (count, "element, with the last index running fastest"),
        };
        let series = (0..count / length).map(|row| row * length..(row + 1) * length);
        Self {
            series: series.collect(),
            length,
            across,
        }
    }

    fn values(&self, parameter: &Parameter) -> Markup {
        let (values, errors) = (&parameter.values, &parameter.standard_errors);
        let has_bars = self.length <= MOST_DOTS && extent(errors.iter().copied()).is_some();
        let bar = |element: usize| {
            (
                values[element] - errors[element],
                values[element] + errors[element],
            )
        };
        let mut plot = self.plot(value_axis(values, if has_bars { errors } else { &[] }));
        for (row, elements) in self.series.iter().enumerate().filter(|_| has_bars) {
            let bars = elements.clone().map(bar).enumerate();
            plot.spans(
                &format!("series-{row}"),
                bars.map(|(x, (low, high))| (x as f64, low, high)),
            );
        }
        self.draw(&mut plot, values);
        self.mark_states(&mut plot, parameter);
        plot.figure(
            if has_bars {
                "Value ± standard error"
            } else {
                "Value"
            },
            self.across,
        )
    }

    fn errors(&self, parameter: &Parameter) -> Option<Markup> {
        let errors = &parameter.standard_errors;
        extent(errors.iter().copied())?;
        let mut plot = self.plot(Axis::sizes(errors.iter().copied()));
        self.draw(&mut plot, errors);
        Some(plot.figure("Standard error", self.across))
    }

    fn plot(&self, axis: Axis) -> Plot {
        Plot::new(Axis::whole(0, self.length - 1), axis)
    }

    fn draw(&self, plot: &mut Plot, values: &[f64]) {
        if self.length > MOST_DOTS {
            return draw_stretches(plot, values);
        }
        for (row, elements) in self.series.iter().enumerate() {
            let points = values[elements.clone()]
                .iter()
                .enumerate()
                .map(|(x, &y)| (x as f64, y));
            let class = format!("series-{row}");
            if self.series.len() == 1 {
                plot.dots(&class, points);
            } else {
                plot.line(&class, points);
                plot.key(&class, &format!("[{row}, ·]"));
            }
        }
    }

    /// Marks the elements that are not free; in a long array, the first of each stretch.
    fn mark_states(&self, plot: &mut Plot, parameter: &Parameter) {
        let stretch = if self.length > MOST_DOTS {
            self.length.div_ceil(STRETCHES)
        } else {
            1
        };
        for (state, class, words) in MARKS {
            let mut elements: Vec<_> = in_state(parameter, state).collect();
            elements.dedup_by_key(|element| *element / stretch);
            if !elements.is_empty() {
                let point = |element| ((element % self.length) as f64, parameter.values[element]);
                plot.dots(class, elements.into_iter().map(point));
                plot.key(class, words);
            }
        }
    }
}

/// An axis with room for the error bars, unless a few huge ones would flatten all else.
fn value_axis(values: &[f64], errors: &[f64]) -> Axis {
    let (low, high) = extent(values.iter().copied()).unwrap_or_default();
    let typical = sorted(errors);
    let most = (high - low).max(
        typical
            .get(typical.len() / 2)
            .map_or(0.0, |median| 2.0 * median),
    );
    let bars = values
        .iter()
        .zip(errors)
        .filter(|(_, error)| **error <= most);
    Axis::linear(
        bars.flat_map(|(value, error)| [value - error, value + error])
            .chain([low, high]),
    )
}

/// Draws the range, the middle half and the median of each stretch of a long array.
fn draw_stretches(plot: &mut Plot, values: &[f64]) {
    let width = values.len().div_ceil(STRETCHES);
    let summary = |(position, stretch): (usize, &[f64])| {
        let (first, sorted) = (position * width, sorted(stretch));
        let last = sorted.len().checked_sub(1)?;
        let quartiles = [0, 1, 2, 3, 4].map(|quarters| sorted[(last * quarters + 2) / 4]);
        Some((
            first as f64 - 0.5,
            (first + stretch.len()) as f64 - 0.5,
            quartiles,
        ))
    };
    let stretches: Vec<_> = values
        .chunks(width)
        .enumerate()
        .filter_map(summary)
        .collect();
    let boxes = |low: usize, high: usize| {
        stretches
            .iter()
            .map(move |&(from, to, quartiles)| ((from, quartiles[low]), (to, quartiles[high])))
    };
    plot.boxes("range", boxes(0, 4));
    plot.boxes("half", boxes(1, 3));
    plot.line(
        "",
        stretches
            .iter()
            .map(|(from, to, quartiles)| (from.midpoint(*to), quartiles[2])),
    );
    plot.key("series-0", &format!("median of each {}", whole(width)));
    plot.key("half", "middle half");
    plot.key("range", "range");
}

/// The finite values, rising.
fn sorted(values: &[f64]) -> Vec<f64> {
    let mut sorted: Vec<_> = values.iter().copied().filter(|it| it.is_finite()).collect();
    sorted.sort_by(f64::total_cmp);
    sorted
}
