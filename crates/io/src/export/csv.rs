//! A long table as CSV.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use super::long::{Kind, Long};
use crate::Output;
use crate::error::Result;

pub(super) fn write(table: &Long, file: &File, output: &Output) -> Result<()> {
    let failed = |error| output.failed(error);
    let labels = |(_, kind): &(String, Kind)| match kind {
        Kind::Labels(dimension) => (0..dimension.size())
            .map(|at| cell(&dimension.label(at)))
            .collect(),
        _ => Vec::new(),
    };
    let labels: Vec<Vec<String>> = table.columns.iter().map(labels).collect();
    let header: Vec<String> = table.columns.iter().map(|(name, _)| cell(name)).collect();
    let mut text = BufWriter::new(file);
    writeln!(text, "{}", header.join(",")).map_err(failed)?;
    for batch in table.batches() {
        rows(table, &batch?, &labels, &mut text).map_err(failed)?;
    }
    text.flush().map_err(failed)
}

fn rows(
    table: &Long,
    batch: &[Vec<f64>],
    labels: &[Vec<String>],
    text: &mut impl Write,
) -> io::Result<()> {
    for row in 0..batch[0].len() {
        for (column, (_, kind)) in table.columns.iter().enumerate() {
            match (batch[column][row], kind) {
                (value, _) if value.is_nan() => {}
                (position, Kind::Labels(_)) => {
                    text.write_all(labels[column][position as usize].as_bytes())?
                }
                (value, Kind::Whole) => write!(text, "{}", value as i64)?,
                (value, Kind::Real) => write!(text, "{value:?}")?,
            }
            text.write_all(if column + 1 == batch.len() {
                b"\n"
            } else {
                b","
            })?;
        }
    }
    Ok(())
}

/// A text as a cell that a spreadsheet shows as it is, and does not run as a formula.
fn cell(text: &str) -> String {
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
    let guard = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) && !is_number {
        "'"
    } else {
        ""
    };
    // Some spreadsheets also cut cells at semicolons and tabs.
    match text.contains([',', ';', '\t', '"', '\n', '\r']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}
