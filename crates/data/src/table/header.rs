//! Finds columns by their names.

use unicode_normalization::UnicodeNormalization;

use crate::error::DataError;
use crate::words::{nearest, quoted, some_of};

/// The most columns of a table: those of a spreadsheet.
pub const MOST_COLUMNS: usize = 16_384;

/// The most rows that may come before the header.
pub const MOST_TITLE_ROWS: usize = 200;

/// A name without its case, and with one `_` for each run of blanks and underscores.
fn plain(name: &str) -> String {
    let name = name.nfc().collect::<String>().to_lowercase();
    let words = name.split(|it: char| it.is_whitespace() || it == '_' || it == '\u{feff}');
    Vec::from_iter(words.filter(|word| !word.is_empty())).join("_")
}

/// How many of the `wanted` names a row has. The header is the row that has the most.
pub fn count_found(row: &[String], wanted: &[&str]) -> usize {
    let names: Vec<String> = row.iter().map(|name| plain(name)).collect();
    wanted
        .iter()
        .filter(|it| names.contains(&plain(it)))
        .count()
}

/// The position of the column `name` in the `header` of `file`, whatever its case and blanks.
pub fn find_column(file: &str, header: &[String], name: &str) -> Result<usize, DataError> {
    let alike = |tidy: fn(&str) -> String| {
        let name = tidy(name);
        Vec::from_iter((0..header.len()).filter(|&at| tidy(&header[at]) == name))
    };
    let exact = alike(|name| name.trim().to_owned());
    let found = if exact.is_empty() {
        alike(plain)
    } else {
        exact
    };
    let cause = match (&found[..], nearest(name, header.iter().map(|it| it.trim()))) {
        (&[position], _) => return Ok(position),
        (&[first, second, ..], _) => format!(
            "columns {} and {} are both called {}; rename one",
            first + 1,
            second + 1,
            quoted(name)
        ),
        (_, Some(near)) => {
            format!(
                "there is no column {}; did you mean {}?",
                quoted(name),
                quoted(near)
            )
        }
        (_, None) => format!(
            "there is no column {}; the header has {}",
            quoted(name),
            some_of(header.iter().map(|it| quoted(it)))
        ),
    };
    Err(DataError::new(format!("{file}: {cause}")))
}
