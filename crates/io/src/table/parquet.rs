//! A Parquet file as a table. Each row group is a chunk.

use std::io::BufReader;

use bytes::Bytes;
use enlsip_data::DataError;
use enlsip_data::table::{Ending, Format, Sink, Table, Values, find_column};
use enlsip_data::time::DAY;
use enlsip_data::words::quoted;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::collect::{Collector, Value, own_mark};
use super::contents::Contents;
use super::guard::guarded;
use super::pages;

/// Enough for the header of a page.
const HEADER_BYTES: usize = 512;

impl Length for Contents {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Contents {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(HEADER_BYTES, self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        match self.part(start, length as u64) {
            Ok(bytes) if bytes.len() == length => Ok(bytes.into()),
            Ok(_) => Err(ParquetError::EOF("the file is cut short".to_owned())),
            Err(error) => Err(ParquetError::General(error.message)),
        }
    }
}

/// What a column's stored integers or bytes stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    /// With this many decimals.
    Decimal(i32),
    /// The microseconds of a unit as a fraction, and whether the times are in UTC.
    Time([i64; 2], bool),
    HalfFloat,
    /// Bytes that are no text, such as a UUID.
    Opaque,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Result<Self, &'static str> {
        Ok(match (column.logical_type_ref(), column.converted_type()) {
            _ if column.max_rep_level() > 0 => return Err("lists"),
            (Some(LogicalType::Timestamp(time)), _) => {
                let unit = match time.unit {
                    TimeUnit::MILLIS => [1000, 1],
                    TimeUnit::MICROS => [1, 1],
                    TimeUnit::NANOS => [1, 1000],
                };
                Self::Time(unit, time.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(_)), _)
            | (_, ConvertedType::TIME_MILLIS | ConvertedType::TIME_MICROS) => {
                return Err("times of day without dates");
            }
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (Some(LogicalType::Uuid), _) => Self::Opaque,
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Time([1000, 1], true),
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Time([1, 1], true),
            (_, ConvertedType::DATE) => Self::Time([DAY, 1], false),
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            (_, ConvertedType::INTERVAL) => return Err("intervals"),
            _ => Self::Plain,
        })
    }

    /// The value of an integer. One that 64 bits cannot hold becomes text, in `scratch`.
    #[inline(always)]
    fn of_integer(self, integer: i128, scratch: &mut String) -> Value<'_> {
        match (self, i64::try_from(integer)) {
            (Self::Time([times, 1], is_utc), Ok(time)) => {
                Value::Time(time.saturating_mul(times), is_utc)
            }
            (Self::Time([_, parts], is_utc), Ok(time)) => {
                Value::Time(time.div_euclid(parts), is_utc)
            }
            // Both numbers are exact, so their quotient is rounded as the digits would be.
            (Self::Decimal(scale @ 1..=15), Ok(small)) if small.unsigned_abs() < 1 << 53 => {
                Value::Number(small as f64 / 10_i64.pow(scale as u32) as f64)
            }
            (Self::Decimal(scale @ 1..), _) => {
                Value::Number(format!("{integer}e-{scale}").parse().unwrap_or(f64::NAN))
            }
            (_, Ok(integer)) => Value::Integer(integer),
            (_, Err(_)) => {
                *scratch = integer.to_string();
                Value::Text(scratch.as_bytes())
            }
        }
    }

    #[inline(always)]
    fn of_bytes<'a>(self, bytes: &'a [u8], scratch: &'a mut String) -> Value<'a> {
        match (self, bytes) {
            (Self::Decimal(_), [first, rest @ ..]) if rest.len() < size_of::<i128>() => {
                let append = |high: i128, &byte: &u8| (high << 8) | i128::from(byte);
                self.of_integer(rest.iter().fold((*first as i8).into(), append), scratch)
            }
            (Self::HalfFloat, &[low, high]) => {
                Value::Number(half_float(u16::from_le_bytes([low, high])))
            }
            (Self::Decimal(_) | Self::HalfFloat | Self::Opaque, _) => {
                *scratch = "0x".to_owned();
                scratch.extend(bytes.iter().map(|byte| format!("{byte:02x}")));
                Value::Text(scratch.as_bytes())
            }
            _ => Value::Text(bytes),
        }
    }
}

fn half_float(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from((bits >> 10) & 31), f64::from(bits & 1023));
    let size = match exponent {
        0 => fraction / f64::from(1 << 24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1024.0 + fraction) * f64::from(1 << exponent) / f64::from(1 << 25),
    };
    if bits >> 15 == 0 { size } else { -size }
}

pub(super) struct Parquet {
    contents: Contents,
    reader: SerializedFileReader<Contents>,
    header: Vec<String>,
    format: Format,
}

/// Why some rows of a column cannot be read.
enum Failure {
    File(ParquetError),
    /// The row, counted within those, and the cause.
    Cell(usize, String),
}

impl Parquet {
    pub fn open(contents: Contents, format: &Format) -> Result<Self, DataError> {
        let open = || SerializedFileReader::new(contents.clone());
        let reader = guarded(&contents.name, || {
            open().map_err(|it| damaged(&contents, &it))
        })?;
        let columns = reader.metadata().file_metadata().schema_descr().columns();
        let header = columns.iter().map(|column| match column.max_rep_level() {
            0 => column.path().string(),
            _ => column.path().parts().first().cloned().unwrap_or_default(),
        });
        // A row takes a byte of memory at least, however well the file packs it.
        let groups = reader.metadata().row_groups().iter();
        let sizes =
            groups.map(|group| group.total_byte_size().max(group.num_rows()).unsigned_abs());
        contents.check_growth(sizes.fold(0, u64::saturating_add))?;
        Ok(Self {
            header: header.collect(),
            contents,
            reader,
            format: format.clone(),
        })
    }

    /// The position of a column, its meaning, and the definition level of a cell that has a value.
    fn column(&self, name: &str) -> Result<(usize, Meaning, i16), DataError> {
        let position = find_column(self.name(), &self.header, name)?;
        let column = self
            .reader
            .metadata()
            .file_metadata()
            .schema_descr()
            .column(position);
        let refuse = |kind| {
            self.contents
                .refuse(format_args!("the column {} holds {kind}", quoted(name)))
        };
        Ok((
            position,
            Meaning::of(&column).map_err(refuse)?,
            column.max_def_level(),
        ))
    }

    fn read_group(&self, chunk: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError> {
        let failed = |error| damaged(&self.contents, &error);
        let group = self.reader.get_row_group(chunk).map_err(failed)?;
        let mut columns = Vec::new();
        for (wanted, collector) in sink.wanted().iter().zip(Collector::all(sink, &self.format)) {
            let (position, meaning, level) = self.column(&wanted.name)?;
            let stored = group.metadata().column(position).column_descr_ptr();
            let is_text =
                stored.physical_type() == Physical::BYTE_ARRAY && matches!(meaning, Meaning::Plain);
            let opened = match is_text && wanted.is_key {
                true => (group.get_column_page_reader(position))
                    .and_then(|it| pages::positions(stored, it)),
                false => group
                    .get_column_reader(position)
                    .map(|reader| (reader, None)),
            };
            let (reader, strings) = opened.map_err(failed)?;
            let dictionary = strings.map(|all| all.into_iter().map(|it| (it, None)).collect());
            columns.push((
                reader,
                Column {
                    meaning,
                    level,
                    collector,
                    dictionary,
                },
            ));
        }
        let (rows, mut buffers) = (group.metadata().num_rows().max(0) as usize, sink.buffers());
        for first in (0..rows).step_by(Sink::BATCH_ROWS) {
            let count = Sink::BATCH_ROWS.min(rows - first);
            for ((reader, column), buffer) in columns.iter_mut().zip(&mut buffers) {
                column
                    .read(reader, count, buffer)
                    .map_err(|failure| match failure {
                        Failure::File(error) => failed(error),
                        Failure::Cell(row, cause) => {
                            DataError::new(format!("{}: {cause}", self.place(chunk, first + row)))
                        }
                    })?;
            }
            sink.push(&mut buffers);
        }
        Ok(Ending::AfterRow)
    }
}

fn damaged(contents: &Contents, error: &ParquetError) -> DataError {
    let error = error.to_string().replace("Parquet error: ", "");
    contents.refuse(format_args!(
        "cannot read it as Parquet; it is damaged or cut short, or its compression is not Snappy, \
         Zstandard, gzip or LZ4 ({error})"
    ))
}

struct Column<'a> {
    meaning: Meaning,
    level: i16,
    collector: Collector<'a>,
    /// If the reader gives positions, their strings, and the codes of those that rows have used.
    dictionary: Option<Vec<(Bytes, Option<u32>)>>,
}

impl Column<'_> {
    /// Appends the next `count` rows to `buffer`.
    fn read(
        &mut self,
        reader: &mut ColumnReader,
        count: usize,
        buffer: &mut Values,
    ) -> Result<(), Failure> {
        if let (Some(dictionary), ColumnReader::Int32ColumnReader(reader), Values::Codes(codes)) =
            (&mut self.dictionary, &mut *reader, &mut *buffer)
        {
            return each_cell(reader, count, self.level, |position| {
                codes.push(match position.map(|&at| &mut dictionary[at as usize]) {
                    Some((text, code)) => {
                        *code.get_or_insert_with(|| self.collector.code(Value::Text(text)))
                    }
                    None => self.collector.code(Value::Null),
                });
                Ok(())
            });
        }
        let meaning = self.meaning;
        let is_unsigned = matches!(meaning, Meaning::Unsigned);
        let to = (count, buffer);
        match reader {
            ColumnReader::BoolColumnReader(it) => {
                self.copy(it, to, |&it, _| Value::Integer(it.into()))
            }
            ColumnReader::Int32ColumnReader(it) => self.copy(it, to, |&it, scratch| {
                meaning.of_integer(
                    if is_unsigned {
                        (it as u32).into()
                    } else {
                        it.into()
                    },
                    scratch,
                )
            }),
            ColumnReader::Int64ColumnReader(it) => self.copy(it, to, |&it, scratch| {
                meaning.of_integer(
                    if is_unsigned {
                        (it as u64).into()
                    } else {
                        it.into()
                    },
                    scratch,
                )
            }),
            ColumnReader::Int96ColumnReader(it) => {
                self.copy(it, to, |it, _| Value::Time(it.to_micros(), true))
            }
            ColumnReader::FloatColumnReader(it) => {
                self.copy(it, to, |&it, _| Value::Number(it.into()))
            }
            ColumnReader::DoubleColumnReader(it) => self.copy(it, to, |&it, _| Value::Number(it)),
            ColumnReader::ByteArrayColumnReader(it) => {
                self.copy(it, to, |it, scratch| meaning.of_bytes(it.data(), scratch))
            }
            ColumnReader::FixedLenByteArrayColumnReader(it) => {
                self.copy(it, to, |it, scratch| meaning.of_bytes(it.data(), scratch))
            }
        }
    }

    fn copy<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        (count, buffer): (usize, &mut Values),
        convert: impl for<'v> Fn(&'v T::T, &'v mut String) -> Value<'v>,
    ) -> Result<(), Failure> {
        let mut scratch = String::new();
        each_cell(reader, count, self.level, |cell| {
            let value = cell.map_or(Value::Null, |it| convert(it, &mut scratch));
            self.collector.push(value, buffer, own_mark)
        })
    }
}

/// Shows `visit` the next `count` cells. Those whose definition level is below `level` are null.
#[inline(always)]
fn each_cell<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    count: usize,
    level: i16,
    mut visit: impl FnMut(Option<&T::T>) -> Result<(), String>,
) -> Result<(), Failure> {
    let (mut levels, mut stored) = (Vec::with_capacity(count), Vec::with_capacity(count));
    let read = reader.read_records(count, Some(&mut levels), None, &mut stored);
    if read.map_err(Failure::File)?.0 != count {
        return Err(Failure::File(ParquetError::EOF(
            "a column lacks rows".to_owned(),
        )));
    }
    let mut stored = stored.iter();
    for row in 0..count {
        let has_value = levels.get(row).is_none_or(|&own| own == level);
        visit(has_value.then(|| stored.next()).flatten())
            .map_err(|cause| Failure::Cell(row, cause))?;
    }
    Ok(())
}

impl Table for Parquet {
    fn name(&self) -> &str {
        &self.contents.name
    }

    fn check_column(&self, name: &str) -> Result<(), DataError> {
        self.column(name).map(drop)
    }

    fn chunks(&self) -> usize {
        self.reader.num_row_groups()
    }

    fn read(&self, chunk: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError> {
        guarded(self.name(), || self.read_group(chunk, sink))
    }

    fn place(&self, chunk: usize, row: usize) -> String {
        let earlier = self.reader.metadata().row_groups()[..chunk].iter();
        let before: u64 = earlier.map(|group| group.num_rows().unsigned_abs()).sum();
        format!("{}, row {}", self.name(), before + row as u64 + 1)
    }
}
