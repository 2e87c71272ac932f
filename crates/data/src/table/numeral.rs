//! Numbers as people write them.

use super::format::{Format, Mark};

/// What programs and people write for a missing value, in any case.
const MISSING: [&str; 16] = [
    "", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "#n/a", "#na", "#nv", "<na>", "\\n",
    "-", "–", "—",
];

/// The value of a cell, or NaN for a missing one. `mark` gives the table's decimal mark if that
/// can be told, and is only asked where it matters.
///
/// # Errors
/// The cause, as the rest of a sentence that begins with the cell.
#[inline]
pub fn read_number(
    text: &str,
    format: &Format,
    mark: impl FnOnce() -> Option<Mark>,
) -> Result<f64, String> {
    let has_mark = text.bytes().any(|byte| byte == b'.' || byte == b',');
    let mark = match has_mark {
        true => format.decimal.or_else(mark),
        false => Some(Mark::Point),
    };
    match text.parse() {
        Ok(number) if mark == Some(Mark::Point) => Ok(number),
        _ => read_unusual(text.trim(), format, mark),
    }
}

fn read_unusual(text: &str, format: &Format, mark: Option<Mark>) -> Result<f64, String> {
    let is = |word: &str| word.eq_ignore_ascii_case(text);
    if format.missing.iter().any(|word| is(word)) || MISSING.into_iter().any(is) {
        return Ok(f64::NAN);
    }
    if let Some(number) = mark.and_then(|mark| parse(text, mark)) {
        return Ok(number);
    }
    if is("true") || is("false") {
        return Ok(is("true").into());
    }
    Err(match (parse(text, Mark::Point), parse(text, Mark::Comma)) {
        (None, None) => "is not a number; if it stands for a missing value, list it in the \
                         table's `missing`"
            .to_owned(),
        (Some(one), Some(other)) => format!(
            "is ambiguous: it may be {one} or {other}; set the table's `decimal` to \".\" or \",\""
        ),
        _ => "has another decimal mark than the table's other numbers, or than its `decimal`"
            .to_owned(),
    })
}

/// The decimal mark, if `text` is a number with just one of them. `1,234` is one with either.
pub fn decisive_mark(text: &str) -> Option<Mark> {
    match [Mark::Point, Mark::Comma].map(|mark| parse(text.trim(), mark)) {
        [Some(_), None] => Some(Mark::Point),
        [None, Some(_)] => Some(Mark::Comma),
        _ => None,
    }
}

/// A number whose whole part may be in groups of three digits.
fn parse(text: &str, mark: Mark) -> Option<f64> {
    let (mark, other) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let (sign, text) = match text.strip_prefix(['-', '−']) {
        Some(rest) => ("-", rest),
        None => ("+", text.strip_prefix('+').unwrap_or(text)),
    };
    let (whole, fraction) = text.split_at(text.find(mark).unwrap_or(text.len()));
    let is_separator = |it: char| it == other || it == '\'' || it == '’' || it.is_whitespace();
    let mut groups = whole.split(is_separator);
    let mut digits = format!("{sign}{}", groups.next()?);
    let may_have_groups = (2..=4).contains(&digits.len()) && !whole.starts_with('0');
    for group in groups {
        let is_group = group.len() == 3 && group.bytes().all(|it| it.is_ascii_digit());
        digits += (may_have_groups && is_group).then_some(group)?;
    }
    if let Some(fraction) = fraction.get(1..) {
        digits.extend([".", fraction]);
    }
    digits.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::{Format, Mark, decisive_mark, read_number};

    fn read(text: &str, mark: Option<Mark>) -> Result<f64, String> {
        read_number(text, &Format::default(), || mark)
    }

    #[test]
    fn the_mark_decides_what_a_separator_means() {
        for (text, mark, number) in [
            ("1,234.5", Mark::Point, 1234.5),
            ("1.234,5", Mark::Comma, 1234.5),
            ("1,234", Mark::Point, 1234.0),
            ("1,234", Mark::Comma, 1.234),
            ("1.234", Mark::Comma, 1234.0),
            (" −1 234 567,25 ", Mark::Comma, -1_234_567.25),
            ("1'234.5", Mark::Point, 1234.5),
            ("1,5E-3", Mark::Comma, 0.0015),
            ("TRUE", Mark::Point, 1.0),
        ] {
            assert_eq!(read(text, Some(mark)), Ok(number), "{text}");
        }
        assert!(read("#N/A", None).unwrap().is_nan() && read("n.a.", None).unwrap().is_nan());
    }

    #[test]
    fn what_is_ambiguous_or_malformed_is_refused() {
        assert!(read("1.234", None).unwrap_err().contains("`decimal`"));
        for text in ["1,5", "12,34.5", "0,123", "1.2.3", "5 kWh", "--1", "1 2"] {
            assert!(read(text, Some(Mark::Point)).is_err(), "{text}");
        }
        let marks = ["0.123", "1,5", "1234,567", "1,234", "12"].map(decisive_mark);
        let (point, comma) = (Some(Mark::Point), Some(Mark::Comma));
        assert_eq!(marks, [point, comma, comma, None, None]);
    }
}
