//! Numbers and lists as people read them.

pub use enlsip_data::numerals::{counted, real, shape, whole};

/// Decimal units, as every message uses them.
const UNITS: [(char, f64); 4] = [('T', 1e12), ('G', 1e9), ('M', 1e6), ('k', 1e3)];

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
    use super::parse_bytes;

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
