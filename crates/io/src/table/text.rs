//! A table in delimited text, such as CSV.
//!
//! A chunk ends at the first line end after a fixed number of bytes, so that no rank has to read
//! another's part. If that line end is within a quoted cell, the chunk before it tells, and the
//! boundaries are then found by reading from the start.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use enlsip_data::DataError;
use enlsip_data::table::{Ending, Format, Mark, Sink, Table, decisive_mark, find_column};

use super::collect::{Collector, Value, decode};
use super::contents::Contents;
use super::dialect::{Dialect, NO_DELIMITER};
use super::records::{Fault, MOST_ROW_BYTES, Records, is_blank};

/// Large enough that a chunk meets most of its keys many times.
const CHUNK_BYTES: u64 = 4 << 20;

/// The first window of a search, which usually ends within a few rows.
const FIRST_WINDOW: u64 = 1 << 12;

pub(super) struct Text {
    contents: Contents,
    dialect: Dialect,
    format: Format,
    /// The cells that a row must have: the header's, but for empty ones at its end.
    width: usize,
    /// The first byte of each chunk and then the end, if they have been found by reading.
    boundaries: Option<Vec<u64>>,
    mark: OnceLock<Option<Mark>>,
}

impl Text {
    pub fn open(contents: Contents, wanted: &[&str], format: &Format) -> Result<Self, DataError> {
        let dialect = Dialect::of(&contents, wanted, format.delimiter)?;
        Ok(Self {
            width: dialect
                .header
                .iter()
                .rposition(|it| !it.is_empty())
                .map_or(0, |last| last + 1),
            contents,
            dialect,
            format: format.clone(),
            boundaries: None,
            mark: OnceLock::new(),
        })
    }

    /// The first byte of a chunk, or the end.
    fn boundary(&self, chunk: usize) -> Result<u64, DataError> {
        if let Some(boundaries) = &self.boundaries {
            return Ok(boundaries[chunk]);
        }
        let (guess, length) = (
            self.dialect.body + chunk as u64 * CHUNK_BYTES,
            self.contents.length,
        );
        if chunk == 0 || guess >= length {
            return Ok(guess.min(length));
        }
        for window in [FIRST_WINDOW, MOST_ROW_BYTES as u64] {
            if let Some(at) = memchr::memchr2(b'\n', b'\r', &self.contents.part(guess, window)?) {
                return Ok(guess + at as u64 + 1);
            }
        }
        // The file ends, or the row is too long and the chunk before this one refuses it.
        Ok(length.min(guess + 2 * MOST_ROW_BYTES as u64))
    }

    /// The bytes from `start` to `end`. The file's last row gets a line end.
    fn bytes(&self, start: u64, end: u64) -> Result<Vec<u8>, DataError> {
        let mut bytes = self.contents.part(start, end.saturating_sub(start))?;
        bytes.extend((end >= self.contents.length).then_some(b'\n'));
        Ok(bytes)
    }

    /// Whether the row repeats the header, as it does in files that were put end to end.
    #[inline]
    fn is_header(&self, row: &Records<'_>) -> bool {
        let header = &self.dialect.header[..self.width];
        let is_name = |(cell, name): (&[u8], &String)| {
            cell.strip_prefix("\u{feff}".as_bytes()).unwrap_or(cell) == name.as_bytes()
        };
        row.width() >= self.width && row.cells().zip(header).all(is_name)
    }

    /// Shows `visit` each row from the byte `start` on, with its first byte, until it breaks.
    fn walk<T>(
        &self,
        mut start: u64,
        mut visit: impl FnMut(u64, &Records<'_>) -> ControlFlow<T>,
    ) -> Result<Option<T>, DataError> {
        let mut window = FIRST_WINDOW;
        while start < self.contents.length {
            let bytes = self.bytes(start, start + window)?;
            let mut rows = Records::new(&bytes, self.dialect.delimiter);
            loop {
                match rows.advance() {
                    Ok(true) if self.is_header(&rows) => {}
                    Ok(true) => {
                        if let ControlFlow::Break(found) = visit(start + rows.start as u64, &rows) {
                            return Ok(Some(found));
                        }
                    }
                    Ok(false) => break,
                    Err(Fault::Unfinished) if start + window < self.contents.length => break,
                    Err(fault) => return Err(self.refuse(start + rows.start as u64, fault)),
                }
            }
            start += rows.start as u64;
            window = CHUNK_BYTES.min(4 * window);
        }
        Ok(None)
    }

    /// The decimal mark of `text`: that of the first number in these columns that shows its own.
    fn mark(&self, columns: &[usize], text: &str) -> Option<Mark> {
        let in_row = |_, row: &Records<'_>| {
            let mut cells = columns.iter().filter(|&&at| at < row.width());
            let found = cells.find_map(|&at| decisive_mark(&decode(row.cell(at))));
            found.map_or(ControlFlow::Continue(()), ControlFlow::Break)
        };
        // A fault is left for the chunk that has it.
        let search = || self.walk(self.dialect.body, in_row).unwrap_or_default();
        self.mark.get_or_init(search).or_else(|| {
            // Those who write a decimal comma put something else between their cells.
            let is_english = matches!(self.dialect.delimiter, b',' | b' ' | NO_DELIMITER);
            (is_english && !text.contains(',')).then_some(Mark::Point)
        })
    }

    /// The file and the line of a byte, as an editor counts lines.
    fn place_of(&self, byte: u64) -> String {
        let (mut line, mut before) = (1_u64, 0);
        for start in (0..byte).step_by(CHUNK_BYTES as usize) {
            for now in self
                .contents
                .part(start, CHUNK_BYTES.min(byte - start))
                .unwrap_or_default()
            {
                line += u64::from(now == b'\r' || (now == b'\n' && before != b'\r'));
                before = now;
            }
        }
        format!("{}:{line}", self.name())
    }

    fn refuse(&self, byte: u64, cause: impl std::fmt::Display) -> DataError {
        DataError::new(format!("{}: {cause}", self.place_of(byte)))
    }

    /// A row that has lost or gained a cell would put its values into the wrong columns.
    #[inline]
    fn check_width(&self, row: &Records<'_>) -> Result<(), String> {
        let (found, width) = (row.width(), self.width);
        let mut surplus = (self.dialect.header.len()..found).map(|at| row.cell(at));
        match found < width || !surplus.all(is_blank) {
            false => Ok(()),
            true if found < width => Err(format!(
                "this row has {found} of the header's {width} cells"
            )),
            true => Err(format!(
                "this row has {found} cells, but the header has {width}; a cell that holds the \
                 `delimiter` needs quotes"
            )),
        }
    }
}

impl Table for Text {
    fn name(&self) -> &str {
        &self.contents.name
    }

    fn check_column(&self, name: &str) -> Result<(), DataError> {
        find_column(self.name(), &self.dialect.header, name).map(drop)
    }

    fn chunks(&self) -> usize {
        let body = self.contents.length.saturating_sub(self.dialect.body);
        (self.boundaries.as_ref()).map_or(body.div_ceil(CHUNK_BYTES) as usize, |all| all.len() - 1)
    }

    fn read(&self, chunk: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError> {
        let (mut positions, mut numeric) = (Vec::new(), Vec::new());
        for wanted in sink.wanted() {
            positions.push(find_column(
                self.name(),
                &self.dialect.header,
                &wanted.name,
            )?);
            numeric.extend(positions.last().filter(|_| !wanted.is_key));
        }
        let (start, end) = (self.boundary(chunk)?, self.boundary(chunk + 1)?);
        let bytes = self.bytes(start, end)?;
        let mut rows = Records::new(&bytes, self.dialect.delimiter);
        let (mut collectors, mut buffers) = (Collector::all(sink, &self.format), sink.buffers());
        let mut count = 0;
        loop {
            let found = rows.advance();
            let byte = start + rows.start as u64;
            match found {
                Ok(true) if self.is_header(&rows) => continue,
                Ok(true) => self
                    .check_width(&rows)
                    .map_err(|cause| self.refuse(byte, cause))?,
                Ok(false) => break,
                Err(Fault::Unfinished) if end < self.contents.length => {
                    return Ok(Ending::WithinRow);
                }
                Err(fault) => return Err(self.refuse(byte, fault)),
            }
            for ((collector, buffer), &at) in
                collectors.iter_mut().zip(&mut buffers).zip(&positions)
            {
                let mark = |text: &str| self.mark(&numeric, text);
                let pushed = collector.push(Value::Text(rows.cell(at)), buffer, mark);
                pushed.map_err(|cause| self.refuse(byte, cause))?;
            }
            count += 1;
            if count % Sink::BATCH_ROWS == 0 {
                sink.push(&mut buffers);
            }
        }
        sink.push(&mut buffers);
        Ok(Ending::AfterRow)
    }

    fn find_boundaries(&mut self) -> Result<(), DataError> {
        let mut starts = vec![self.dialect.body];
        self.walk(self.dialect.body, |byte, _| {
            if byte >= starts[starts.len() - 1] + CHUNK_BYTES {
                starts.push(byte);
            }
            ControlFlow::<()>::Continue(())
        })?;
        starts.push(self.contents.length);
        self.boundaries = Some(starts);
        Ok(())
    }

    fn place(&self, chunk: usize, row: usize) -> String {
        let mut rows = 0..row;
        let visit = |byte, _: &Records<'_>| match rows.next() {
            Some(_) => ControlFlow::Continue(()),
            None => ControlFlow::Break(byte),
        };
        match self
            .boundary(chunk)
            .and_then(|start| self.walk(start, visit))
        {
            Ok(Some(byte)) => self.place_of(byte),
            _ => self.name().to_owned(),
        }
    }
}
