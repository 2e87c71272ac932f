//! A pandas store in table format, as `to_hdf(format="table")` writes it.
//!
//! A frame is one dataset of records. A field of these is the index, one column, or a block of
//! columns of one type. Attributes give their names and types, some as pickles, which are only parsed.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use enlsip_data::table::{Ending, Format, Sink, Table, find_column};
use enlsip_data::words::{quoted, some_of};
use enlsip_data::{DataError, Source};
use hdf5::{Dataset, Group, Location};
use serde_pickle::{DeOptions, HashableValue, Value as Pickle};

use super::collect::{Collector, Value, own_mark};
use crate::{DataFile, library};

/// About how many bytes of records make a chunk.
const CHUNK_BYTES: usize = 4 << 20;

/// How a column's bytes are read. They are little-endian.
#[derive(Clone)]
enum Kind {
    Float,
    Signed,
    Unsigned,
    Text,
    /// The microseconds of a unit as a fraction, and whether the times are in UTC.
    Time([i64; 2], bool),
    /// Positions among the values of this frame.
    Category(Box<Frame>),
    /// NumPy's name of a type that cannot be read.
    Other(String),
}

/// A dataset of records with its columns.
#[derive(Clone)]
struct Frame {
    dataset: Dataset,
    rows: usize,
    record_bytes: usize,
    header: Vec<String>,
    columns: Vec<(Range<usize>, Kind)>,
}

pub(super) struct Store {
    name: String,
    frame: Frame,
    format: Format,
    bytes_read: Arc<AtomicU64>,
}

impl Store {
    pub fn open(
        path: &Path,
        format: &Format,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<Self, DataError> {
        let (file, name) = (DataFile::open(path)?, path.display().to_string());
        let refuse = |cause: String| DataError::new(format!("{name}: {cause}"));
        let kind = |key: &str| {
            let group = file.root().group(key).ok()?;
            library::text_attribute(&group, "pandas_type").ok()?
        };
        let paths = file.paths();
        let keys = paths.iter().filter_map(|path| path.strip_suffix("/table"));
        let mut keys: Vec<&str> = keys
            .filter(|key| !key.contains("/meta/") && kind(key).is_some())
            .collect();
        let listed = some_of(keys.iter().map(|key| quoted(key)));
        if keys.is_empty() {
            return Err(refuse(
                "it is an HDF5 file, but no pandas store in table format; write it with \
                 `to_hdf(format=\"table\")`, or give it with --data"
                    .to_owned(),
            ));
        }
        let sheet = format.sheet.as_deref().map(|key| key.trim_matches('/'));
        keys.retain(|key| sheet.is_none_or(|sheet| key.trim_matches('/') == sheet));
        let [key] = keys[..] else {
            return Err(refuse(format!(
                "set the table's `sheet` to one of its keys: {listed}"
            )));
        };
        // Only the store's own file is known as an input, which no output may replace.
        file.dataset(&format!("{key}/table"))?;
        if let Some(other) = file.files().get(1) {
            let other = other.display();
            return Err(refuse(format!(
                "the rows of {key} lie in {other}; give that file"
            )));
        }
        let frame = file
            .root()
            .group(key)
            .and_then(|group| Frame::open(&group, true));
        Ok(Self {
            frame: frame.map_err(|error| refuse(format!("{key}: {}", library::cause(&error))))?,
            name,
            format: format.clone(),
            bytes_read: Arc::clone(bytes_read),
        })
    }

    fn chunk_rows(&self) -> usize {
        CHUNK_BYTES.div_ceil(self.frame.record_bytes)
    }

    fn column(&self, name: &str) -> Result<&(Range<usize>, Kind), DataError> {
        match &self.frame.columns[find_column(&self.name, &self.frame.header, name)?] {
            (_, Kind::Other(kind)) => Err(DataError::new(format!(
                "{}: the column {} has the type {}, which cannot be read",
                self.name,
                quoted(name),
                quoted(kind)
            ))),
            column => Ok(column),
        }
    }
}

fn pickle(owner: &Location, name: &str) -> hdf5::Result<Pickle> {
    let bytes = library::bytes_attribute(owner, name)?.unwrap_or_default();
    let options = DeOptions::new()
        .replace_unresolved_globals()
        .decode_strings();
    serde_pickle::value_from_slice(&bytes, options)
        .map_err(|_| format!("its attribute {name} is not as pandas writes it").into())
}

fn get<'a>(dictionary: &'a Pickle, key: &str) -> Option<&'a Pickle> {
    match dictionary {
        Pickle::Dict(entries) => entries.get(&HashableValue::String(key.to_owned())),
        _ => None,
    }
}

fn texts(value: &Pickle) -> Vec<String> {
    match value {
        Pickle::List(items) => items.iter().map(|item| texts(item).concat()).collect(),
        Pickle::String(text) => vec![text.clone()],
        other => vec![other.to_string()],
    }
}

impl Frame {
    fn open(group: &Group, has_categories: bool) -> hdf5::Result<Self> {
        let dataset = group.dataset("table")?;
        let (record, info) = (dataset.dtype()?, pickle(group, "info")?);
        let ([rows], 1..=CHUNK_BYTES) = (&dataset.get_shape()?[..], record.size()) else {
            return Err("its table is no list of records".into());
        };
        let text =
            |name: String| library::text_attribute(&dataset, &name).map(Option::unwrap_or_default);
        let (mut header, mut columns) = (Vec::new(), Vec::new());
        for field in ["index".to_owned()]
            .into_iter()
            .chain(texts(&pickle(group, "values_cols")?))
        {
            let detail = |key| get(get(&info, &field)?, key);
            let (names, dtype) = match field.as_str() {
                "index" => (
                    detail("index_name").map_or(vec![field.clone()], texts),
                    text("index_kind".into())?,
                ),
                _ => (
                    texts(&pickle(&dataset, &format!("{field}_kind"))?),
                    text(format!("{field}_dtype"))?,
                ),
            };
            let bytes = library::member(&record, &field)?;
            let size = bytes.len() / names.len().max(1);
            let kind = match has_categories && text(format!("{field}_meta"))? == "category" {
                true => Kind::Category(
                    Self::open(&group.group(&format!("meta/{field}/meta"))?, false)?.into(),
                ),
                false => Kind::of(&dtype, size, detail("tz").is_some()),
            };
            for (number, name) in names.into_iter().enumerate() {
                let start = bytes.start + number * size;
                header.push(name);
                columns.push((start..start + size, kind.clone()));
            }
        }
        Ok(Self {
            rows: *rows,
            record_bytes: record.size(),
            dataset,
            header,
            columns,
        })
    }

    fn records(&self, rows: Range<usize>) -> hdf5::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let length = rows.len().saturating_mul(self.record_bytes);
        bytes
            .try_reserve_exact(length)
            .map_err(|_| "its categories do not fit in memory")?;
        bytes.resize(length, 0);
        library::read_box(
            &self.dataset,
            &self.dataset.dtype()?,
            (&[rows.start], &[rows.len()]),
            &mut bytes,
        )?;
        Ok(bytes)
    }
}

impl Kind {
    fn of(dtype: &str, size: usize, has_zone: bool) -> Self {
        let is = |prefixes: &[&str]| prefixes.iter().any(|it| dtype.starts_with(it));
        // The type of a column with a zone may name it.
        let has_zone = has_zone || dtype.contains(',');
        match size {
            4 | 8 if is(&["float"]) => Self::Float,
            1 | 2 | 4 | 8 if is(&["int"]) => Self::Signed,
            1 | 2 | 4 | 8 if is(&["uint", "bool"]) => Self::Unsigned,
            _ if is(&["bytes", "string"]) => Self::Text,
            8 if is(&["datetime64[s"]) => Self::Time([1_000_000, 1], has_zone),
            8 if is(&["datetime64[ms"]) => Self::Time([1000, 1], has_zone),
            8 if is(&["datetime64[us"]) => Self::Time([1, 1], has_zone),
            8 if is(&["datetime64"]) => Self::Time([1, 1000], has_zone),
            _ => Self::Other(dtype.to_owned()),
        }
    }

    /// The value of a cell. `categories` are the records of a category's frame.
    fn value<'a>(&self, bytes: &'a [u8], categories: &'a [u8]) -> Value<'a> {
        let unsigned = || {
            bytes
                .iter()
                .rev()
                .fold(0_u64, |high, &byte| (high << 8) | u64::from(byte))
        };
        let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
        let signed = || (unsigned() << unused_bits) as i64 >> unused_bits;
        match self {
            Self::Float if bytes.len() == 4 => {
                Value::Number(f32::from_bits(unsigned() as u32).into())
            }
            Self::Float => Value::Number(f64::from_bits(unsigned())),
            Self::Signed => Value::Integer(signed()),
            Self::Unsigned => {
                i64::try_from(unsigned()).map_or(Value::Number(unsigned() as f64), Value::Integer)
            }
            Self::Text => match bytes.split(|&byte| byte == 0).next().unwrap_or_default() {
                b"nan" => Value::Null,
                text => Value::Text(text),
            },
            // The least integer is pandas' NaT.
            Self::Time(..) if signed() == i64::MIN => Value::Null,
            Self::Time([times, parts], is_utc) => {
                Value::Time(signed().saturating_mul(*times).div_euclid(*parts), *is_utc)
            }
            Self::Category(frame) => {
                let mut records = categories.chunks_exact(frame.record_bytes);
                let record = usize::try_from(signed())
                    .ok()
                    .and_then(|at| records.nth(at));
                let found = record.zip(frame.columns.last());
                found.map_or(Value::Null, |(record, (at, kind))| {
                    kind.value(&record[at.clone()], &[])
                })
            }
            Self::Other(_) => Value::Null,
        }
    }
}

impl Table for Store {
    fn name(&self) -> &str {
        &self.name
    }

    fn check_column(&self, name: &str) -> Result<(), DataError> {
        self.column(name).map(drop)
    }

    fn chunks(&self) -> usize {
        self.frame.rows.div_ceil(self.chunk_rows())
    }

    fn read(&self, chunk: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError> {
        let failed = |error| {
            DataError::new(format!("{}: {}", self.name, library::cause(&error)))
                .of_system_if(library::is_out_of_memory(&error))
        };
        let first = chunk * self.chunk_rows();
        let rows = first..self.frame.rows.min(first + self.chunk_rows());
        let records = self.frame.records(rows).map_err(failed)?;
        self.bytes_read
            .fetch_add(records.len() as u64, Ordering::Relaxed);
        let (collectors, mut buffers) = (Collector::all(sink, &self.format), sink.buffers());
        for ((wanted, mut collector), buffer) in
            sink.wanted().iter().zip(collectors).zip(&mut buffers)
        {
            let (bytes, kind) = self.column(&wanted.name)?;
            let categories = match kind {
                Kind::Category(frame) => frame.records(0..frame.rows).map_err(failed)?,
                _ => Vec::new(),
            };
            for (row, record) in records.chunks_exact(self.frame.record_bytes).enumerate() {
                let value = kind.value(&record[bytes.clone()], &categories);
                let pushed = collector.push(value, buffer, own_mark);
                pushed.map_err(|cause| {
                    DataError::new(format!("{}: {cause}", self.place(chunk, row)))
                })?;
            }
        }
        sink.push(&mut buffers);
        Ok(Ending::AfterRow)
    }

    fn place(&self, chunk: usize, row: usize) -> String {
        format!("{}, row {}", self.name, chunk * self.chunk_rows() + row + 1)
    }
}
