//! Numbers and lists as people read them.

use std::fmt::Display;

/// Decimal units, as every message uses them.
const UNITS: [(char, f64); 4] = [('T', 1e12), ('G', 1e9), ('M', 1e6), ('k', 1e3)];

/// A real number to so many significant digits, with an exponent only where it is shorter.
pub fn real(value: f64, digits: usize) -> String {
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return scientific;
    };
    match exponent.parse::<isize>() {
        Ok(exponent) if (-4..digits as isize).contains(&exponent) => {
            let decimals = (digits as isize - 1 - exponent) as usize;
            trimmed(&format!("{value:.decimals$}"))
        }
        _ => format!("{}e{exponent}", trimmed(mantissa)),
    }
}

/// A whole number with its thousands set apart.
pub fn whole(count: impl Display) -> String {
    let digits = count.to_string();
    let mut text = String::new();
    for (place, digit) in digits.chars().enumerate() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// A count of a noun whose plural is regular.
pub fn counted(count: usize, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", whole(count)),
        _ if noun.ends_with('s') => format!("{} {noun}es", whole(count)),
        _ => format!("{} {noun}s", whole(count)),
    }
}

/// The rows that count, and those left out.
pub fn rows(rows: u64, skipped: u64) -> String {
    match skipped {
        0 => whole(rows),
        _ => format!(
            "{} ({} more skipped for missing readings)",
            whole(rows),
            whole(skipped)
        ),
    }
}

/// The lengths of an array's axes.
pub fn shape(shape: &[usize]) -> String {
    let lengths: Vec<_> = shape.iter().map(whole).collect();
    lengths.join(" × ")
}

/// A value on a line of its own.
pub fn json_line(value: &serde_json::Value) -> Vec<u8> {
    format!("{value}\n").into_bytes()
}

/// An amount of memory.
pub fn bytes(bytes: u64) -> String {
    match UNITS.iter().find(|(_, size)| bytes as f64 >= *size) {
        Some((prefix, size)) => format!("{:.1} {prefix}B", bytes as f64 / size),
        None => format!("{bytes} B"),
    }
}

/// Reads an amount of memory such as `500M`, `1.5 GB` or `4GiB`.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let unit = text.trim()[number.len()..].to_lowercase();
    let unit = unit.strip_suffix('b').unwrap_or(&unit);
    let (prefix, base) = unit
        .strip_suffix('i')
        .map_or((unit, 1e3_f64), |it| (it, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|it| *it == prefix);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number > 0.0 => Ok((number * base.powi(power as i32)) as u64),
        _ => Err("expected a size such as 500M or 16G".to_owned()),
    }
}

/// The first `most` of `count` items, and how many more there are.
pub fn some(items: impl Iterator<Item = String>, count: usize, most: usize) -> String {
    let shown = items.take(most).collect::<Vec<_>>().join(", ");
    match count.saturating_sub(most) {
        0 => shown,
        more => format!("{shown} and {} more", whole(more)),
    }
}

/// Rows of cells as indented lines, in columns.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let widths: Vec<usize> = (0..columns).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths);
        let line: String = cells
            .map(|(cell, &width)| format!("  {cell:<width$}"))
            .collect();
        format!("{}\n", line.trim_end())
    };
    rows.iter().map(line).collect()
}

/// Labelled values as indented lines.
pub fn facts(facts: &[(&str, String)]) -> String {
    let width = facts
        .iter()
        .map(|(label, _)| label.len())
        .max()
        .unwrap_or(0);
    let line = |(label, value): &(&str, String)| format!("  {label:<width$}  {value}\n");
    facts.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::{counted, parse_bytes, real};

    #[test]
    fn reals_keep_their_digits() {
        let values = [0.0, 1200.0, 0.953_528_856, -3e-7, 999_999.7, f64::NAN];
        let expected = ["0", "1200", "0.953529", "-3e-7", "1e6", "NaN"];
        assert_eq!(values.map(|value| real(value, 6)), expected);
    }

    #[test]
    fn nouns_agree_with_their_counts() {
        assert_eq!(counted(1, "pass"), "1 pass");
        assert_eq!(counted(0, "pass"), "0 passes");
        assert_eq!(counted(1_234_567, "equality"), "1,234,567 equalities");
    }

    #[test]
    fn sizes_are_read_with_their_units() {
        assert_eq!(parse_bytes("1.5 GB"), Ok(1_500_000_000));
        assert_eq!(parse_bytes("4KiB"), Ok(4096));
        assert_eq!(parse_bytes("2e9"), Ok(2_000_000_000));
        for bad in ["", "G", "-1M", "3 apples", "nan", "1,5G"] {
            assert!(parse_bytes(bad).is_err(), "{bad}");
        }
    }
}
