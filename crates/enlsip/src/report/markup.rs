//! The pieces that the sections share.

use maud::{Markup, html};

use enlsip_data::numerals::{real, whole};

/// The most characters of a name or a label.
const LONGEST_NAME: usize = 120;
const LONGEST_UNIT: usize = 20;
/// A number with more digits than this before its point takes an exponent.
const PLAIN_DIGITS: usize = 6;

/// At most `most` characters of a user's text, without the control codes that HTML forbids.
pub fn excerpt(text: &str, most: usize) -> String {
    let visible = |character: char| match character {
        '\n' | '\r' | '\t' => character,
        _ if character.is_control() => char::REPLACEMENT_CHARACTER,
        _ => character,
    };
    let mut characters = text.chars().map(visible);
    let mut excerpt: String = characters.by_ref().take(most).collect();
    excerpt.extend(characters.next().map(|_| '…'));
    excerpt
}

/// A name from the result file.
pub fn name(text: &str) -> Markup {
    html! { code { (excerpt(text, LONGEST_NAME)) } }
}

/// A number to so many significant digits, and a dash for NaN.
pub fn number(value: f64, digits: usize) -> String {
    if value.is_nan() {
        return "–".to_owned();
    }
    let text = match format!("{value:.*e}", digits - 1).parse::<f64>() {
        // Adding 0 takes the sign off a negative zero.
        Ok(rounded) if rounded.is_finite() => real(rounded + 0.0, digits.max(PLAIN_DIGITS)),
        _ => real(value, digits),
    };
    text.replace("inf", "∞").replace('-', "−")
}

/// A share as a percentage, and a dash if it is not finite.
pub fn percent(share: f64) -> String {
    match share.is_finite() {
        true => format!("{} %", number(100.0 * share, 3)),
        false => number(f64::NAN, 1),
    }
}

/// A number of 3 digits, or of all up to its point, with its unit if it has one.
pub fn quantity(value: f64, unit: &str) -> String {
    let before_point = value.abs().log10().floor() as usize;
    let digits = if before_point < PLAIN_DIGITS {
        before_point.max(2) + 1
    } else {
        3
    };
    let text = format!("{} {}", number(value, digits), excerpt(unit, LONGEST_UNIT));
    text.trim_end().to_owned()
}

/// A caption with the unit of what it names.
pub fn in_unit(caption: &str, unit: &str) -> String {
    match unit {
        "" => caption.to_owned(),
        _ => format!("{caption}, in {}", excerpt(unit, LONGEST_UNIT)),
    }
}

/// The least and the greatest of the finite values.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    (finite.map(|value| (value, value))).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// A column's heading, which also says how its cells are set.
#[derive(Clone, Copy)]
pub enum Heading<'a> {
    Words(&'a str),
    Numbers(&'a str),
}

/// The contents of a row's cells.
pub type Row = Vec<Markup>;

/// A cell of plain text.
pub fn cell(text: impl AsRef<str>) -> Markup {
    html! { (text.as_ref()) }
}

/// A cell that holds a [`number`].
pub fn number_cell(value: f64, digits: usize) -> Markup {
    cell(number(value, digits))
}

pub fn table(headings: &[Heading<'_>], rows: impl Iterator<Item = Row>) -> Markup {
    let is_number = |heading: &Heading<'_>| matches!(heading, Heading::Numbers(_));
    let class = |heading| is_number(heading).then_some("n");
    html! {
        div.table { table {
            thead { tr {
                @for heading in headings {
                    @let (Heading::Words(text) | Heading::Numbers(text)) = heading;
                    th class=[class(heading)] { (excerpt(text, LONGEST_NAME)) }
                }
            } }
            tbody {
                @for row in rows {
                    tr { @for (cell, heading) in row.iter().zip(headings) {
                        td class=[class(heading)] { (cell) }
                    } }
                }
            }
        } }
    }
}

/// A table of `count` rows that shows the first `open`, folds away the others up to `most`, and
/// says how many it leaves out.
pub fn long_table(
    headings: &[Heading<'_>],
    mut rows: impl Iterator<Item = Row>,
    count: usize,
    (open, most): (usize, usize),
) -> Markup {
    html! {
        (table(headings, rows.by_ref().take(open)))
        @if count > open {
            details {
                summary { (whole(count - open)) " more" }
                (table(headings, rows.take(most - open)))
                (left_out(count, most))
            }
        }
    }
}

/// Says so if `count` items are more than the `most` that are shown.
pub fn left_out(count: usize, most: usize) -> Markup {
    html! {
        @if count > most {
            p.note { "The file has " (whole(count - most)) " more." }
        }
    }
}
