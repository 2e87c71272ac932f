//! A table of cells in memory.

use std::borrow::Borrow;
use std::sync::OnceLock;

use xxhash_rust::xxh3::xxh3_64;

use super::format::Format;
use super::header::find_column;
use super::key::Key;
use super::numeral::{decisive_mark, read_number};
use super::reading::{Ending, Table, TableSource};
use super::sink::{Sink, Values};
use crate::error::DataError;
use crate::words::quoted;

/// A cell of a [`Sheet`].
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    /// A number. NaN is a missing value.
    Number(f64),
    /// Nothing, a text or a time.
    Key(Key),
}

impl From<f64> for Cell {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Key(Key::text(text))
    }
}

/// A table in memory, whose columns may mix numbers, texts and times.
///
/// ```
/// let meters = enlsip_data::table::Sheet::new("meters")
///     .column("meter_id", ["007", "012"])
///     .column("floor_area", [84.0, 120.5]);
/// ```
#[derive(Clone, Debug)]
pub struct Sheet {
    name: String,
    header: Vec<String>,
    columns: Vec<Vec<Cell>>,
    /// The number that messages give each row, unless they count from 1.
    lines: Vec<u32>,
    has_serial_dates: bool,
}

impl Sheet {
    /// A table without columns. `name` stands for it in messages.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            header: Vec::new(),
            columns: Vec::new(),
            lines: Vec::new(),
            has_serial_dates: false,
        }
    }

    /// Adds a column. All must have one length.
    #[must_use]
    pub fn column(mut self, name: &str, cells: impl IntoIterator<Item = impl Into<Cell>>) -> Self {
        self.header.push(name.to_owned());
        self.columns
            .push(cells.into_iter().map(Into::into).collect());
        self
    }

    /// Gives each row the number that messages name it by.
    #[must_use]
    pub fn lines(mut self, lines: Vec<u32>) -> Self {
        self.lines = lines;
        self
    }

    /// Says whether it [`has_serial_dates`](Table::has_serial_dates).
    #[must_use]
    pub fn serial_dates(mut self, has_them: bool) -> Self {
        self.has_serial_dates = has_them;
        self
    }

    /// The sheet as a table that owns it.
    pub fn into_table(self, format: &Format) -> Result<Box<dyn Table>, DataError> {
        Opened::boxed(self, format)
    }
}

impl TableSource for Sheet {
    fn open(&self, _: &[&str], format: &Format) -> Result<Box<dyn Table + '_>, DataError> {
        Opened::boxed(self, format)
    }

    fn fingerprint(&self) -> Result<u64, DataError> {
        let mut bytes = self.header.join("\0").into_bytes();
        for cell in self.columns.iter().flatten() {
            match cell {
                Cell::Number(number) => bytes.extend(number.to_le_bytes()),
                Cell::Key(key) => key.encode(&mut bytes),
            }
        }
        Ok(xxh3_64(&bytes))
    }
}

struct Opened<S> {
    sheet: S,
    format: Format,
    rows: usize,
}

impl<S: Borrow<Sheet> + Sync> Opened<S> {
    fn boxed<'a>(sheet: S, format: &Format) -> Result<Box<dyn Table + 'a>, DataError>
    where
        S: 'a,
    {
        let Sheet { name, columns, .. } = sheet.borrow();
        let rows = columns.first().map_or(0, Vec::len);
        if columns.iter().any(|column| column.len() != rows) {
            return Err(DataError::new(format!(
                "{name}: its columns differ in length"
            )));
        }
        let format = format.clone();
        Ok(Box::new(Self {
            sheet,
            format,
            rows,
        }))
    }

    fn read_numbers(&self, position: usize, numbers: &mut Vec<f64>) -> Result<(), DataError> {
        let (sheet, decided) = (self.sheet.borrow(), OnceLock::new());
        let cells = &sheet.columns[position];
        let decisive = |cell: &Cell| match cell {
            Cell::Key(Key::Text(text)) => decisive_mark(text),
            _ => None,
        };
        let mark = || *decided.get_or_init(|| cells.iter().find_map(decisive));
        for (row, cell) in cells.iter().enumerate() {
            let number = match cell {
                Cell::Number(number) => Ok(*number),
                Cell::Key(Key::Empty) => Ok(f64::NAN),
                Cell::Key(Key::Text(text)) => read_number(text, &self.format, mark)
                    .map_err(|cause| format!("{} {cause}", quoted(text))),
                Cell::Key(_) => Err("there is a time, where a number is needed".to_owned()),
            };
            numbers.push(number.map_err(|cause| {
                let (place, column) = (self.place(0, row), quoted(&sheet.header[position]));
                DataError::new(format!("{place}: in the column {column}, {cause}"))
            })?);
        }
        Ok(())
    }
}

impl<S: Borrow<Sheet> + Sync> Table for Opened<S> {
    fn name(&self) -> &str {
        &self.sheet.borrow().name
    }

    fn check_column(&self, name: &str) -> Result<(), DataError> {
        find_column(self.name(), &self.sheet.borrow().header, name).map(drop)
    }

    fn chunks(&self) -> usize {
        usize::from(self.rows > 0)
    }

    fn read(&self, _: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError> {
        let (sheet, mut buffers) = (self.sheet.borrow(), sink.buffers());
        for (column, (wanted, buffer)) in sink.wanted().iter().zip(&mut buffers).enumerate() {
            let position = find_column(&sheet.name, &sheet.header, &wanted.name)?;
            let coder = sink.coder(column);
            let code = |cell: &Cell| match cell {
                Cell::Number(number) => coder.code(Key::number(*number)),
                Cell::Key(key) => coder.code(key.clone()),
            };
            match buffer {
                Values::Numbers(numbers) => self.read_numbers(position, numbers)?,
                Values::Codes(codes) => codes.extend(sheet.columns[position].iter().map(code)),
            }
        }
        sink.push(&mut buffers);
        Ok(Ending::AfterRow)
    }

    fn has_serial_dates(&self) -> bool {
        self.sheet.borrow().has_serial_dates
    }

    fn place(&self, _: usize, row: usize) -> String {
        match self.sheet.borrow().lines.get(row) {
            Some(line) => format!("{}:{line}", self.name()),
            None => format!("{}, row {}", self.name(), row + 1),
        }
    }
}
