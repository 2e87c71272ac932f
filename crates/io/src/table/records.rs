//! Cuts delimited text into rows and cells.

use std::fmt;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};
use enlsip_data::table::MOST_COLUMNS;

/// The most bytes of a row, and of a cell.
pub(super) const MOST_ROW_BYTES: usize = 1 << 20;
const MOST_CELL_BYTES: usize = 1 << 16;

/// Why a row cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// The text ends within it.
    Unfinished,
    LongRow,
    LongCell,
    ManyCells,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hint = "is a quotation mark left open?";
        match self {
            Self::Unfinished => write!(f, "a quotation mark in this row is never closed"),
            Self::LongRow => write!(
                f,
                "this row passes the limit of {MOST_ROW_BYTES} bytes; {hint}"
            ),
            Self::LongCell => write!(
                f,
                "a cell passes the limit of {MOST_CELL_BYTES} bytes; {hint}"
            ),
            Self::ManyCells => write!(f, "this row passes the limit of {MOST_COLUMNS} columns"),
        }
    }
}

/// The rows of some text that begins at a row. Only a line end finishes a row.
pub(super) struct Records<'a> {
    reader: Reader,
    text: &'a [u8],
    /// Where the current row begins and ends in the text.
    pub start: usize,
    pub end: usize,
    /// Its cells without their quotes, end to end, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    count: usize,
    /// Whether a run of delimiters counts as one, as blanks do.
    merges_delimiters: bool,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a [u8], delimiter: u8) -> Self {
        Self {
            reader: ReaderBuilder::new().delimiter(delimiter).build(),
            text,
            start: 0,
            end: 0,
            bytes: vec![0; MOST_ROW_BYTES.min(text.len()) + 1],
            ends: vec![0; MOST_COLUMNS.min(text.len()) + 1],
            count: 0,
            merges_delimiters: delimiter == b' ',
        }
    }

    /// Moves to the next row that is not blank, if there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool, Fault> {
        loop {
            let is_line_end = |byte: &&u8| matches!(byte, b'\n' | b'\r');
            self.start = self.end + self.text[self.end..].iter().take_while(is_line_end).count();
            if self.start == self.text.len() {
                return Ok(false);
            }
            let (outcome, read, written, count) =
                (self.reader).read_record(&self.text[self.end..], &mut self.bytes, &mut self.ends);
            (self.end, self.count) = (self.end + read, count);
            match outcome {
                _ if count > MOST_COLUMNS => return Err(Fault::ManyCells),
                _ if self.end.saturating_sub(self.start) > MOST_ROW_BYTES => {
                    return Err(Fault::LongRow);
                }
                ReadRecordResult::Record => {}
                _ => return Err(Fault::Unfinished),
            }
            if written > MOST_CELL_BYTES && self.cells().any(|cell| cell.len() > MOST_CELL_BYTES) {
                return Err(Fault::LongCell);
            }
            if self.merges_delimiters {
                let mut ends = self.ends[..count].to_vec();
                ends.dedup();
                ends.retain(|&end| end > 0);
                self.ends[..ends.len()].copy_from_slice(&ends);
                self.count = ends.len();
            }
            if !is_blank(&self.bytes[..written]) {
                return Ok(true);
            }
        }
    }

    /// The number of the current row's cells.
    pub fn width(&self) -> usize {
        self.count
    }

    /// A cell of the current row. Quotes that follow a blank, or Excel's `=`, are taken off too.
    #[inline]
    pub fn cell(&self, position: usize) -> &[u8] {
        let start = position
            .checked_sub(1)
            .map_or(0, |before| self.ends[before]);
        let cell = self.bytes[start..self.ends[position]].trim_ascii();
        match cell {
            [b'"', inner @ .., b'"'] | [b'=', b'"', inner @ .., b'"'] => inner,
            _ => cell,
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.count).map(|position| self.cell(position))
    }
}

/// Whether there is nothing but blanks, or the end-of-file mark of DOS.
#[inline]
pub(super) fn is_blank(bytes: &[u8]) -> bool {
    bytes
        .iter()
        .all(|byte| byte.is_ascii_whitespace() || *byte == 0x1a)
}
