//! A long table as Parquet.

use std::fs::File;
use std::sync::Arc;

use enlsip_data::Labels;
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use super::long::{Kind, Long};
use crate::Output;
use crate::error::Result;

/// How a column's cells are stored.
enum Storage<'a> {
    Texts(Vec<ByteArray>),
    Numbers(&'a [f64]),
    Times(&'a [i64]),
    Whole,
    Real,
}

impl<'a> Storage<'a> {
    fn of(kind: &'a Kind) -> Self {
        match kind {
            Kind::Labels(dimension) => match &dimension.labels {
                Labels::Numbers(all) => Self::Numbers(all),
                Labels::Times(all, _) => Self::Times(all),
                _ => Self::Texts(
                    (0..dimension.size())
                        .map(|at| dimension.label(at).into_bytes().into())
                        .collect(),
                ),
            },
            Kind::Whole => Self::Whole,
            Kind::Real => Self::Real,
        }
    }

    fn field(&self, name: &str) -> std::result::Result<Arc<Type>, ParquetError> {
        let (physical, logical) = match self {
            Self::Texts(_) => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
            Self::Times(_) => (
                Physical::INT64,
                Some(LogicalType::timestamp(true, TimeUnit::MICROS)),
            ),
            Self::Whole => (Physical::INT64, None),
            Self::Numbers(_) | Self::Real => (Physical::DOUBLE, None),
        };
        let field = Type::primitive_type_builder(name, physical).with_logical_type(logical);
        field
            .with_repetition(Repetition::OPTIONAL)
            .build()
            .map(Arc::new)
    }

    fn write(
        &self,
        cells: &[f64],
        mut to: SerializedColumnWriter<'_>,
    ) -> std::result::Result<(), ParquetError> {
        match self {
            Self::Texts(all) => put::<ByteArrayType>(cells, &mut to, |at| all[at as usize].clone()),
            Self::Numbers(all) => put::<DoubleType>(cells, &mut to, |at| all[at as usize]),
            Self::Times(all) => put::<Int64Type>(cells, &mut to, |at| all[at as usize]),
            Self::Whole => put::<Int64Type>(cells, &mut to, |value| value as i64),
            Self::Real => put::<DoubleType>(cells, &mut to, |value| value),
        }?;
        to.close()
    }
}

fn put<T: DataType>(
    cells: &[f64],
    to: &mut SerializedColumnWriter<'_>,
    convert: impl Fn(f64) -> T::T,
) -> std::result::Result<usize, ParquetError> {
    let levels: Vec<i16> = cells.iter().map(|cell| (!cell.is_nan()).into()).collect();
    let values: Vec<T::T> = cells
        .iter()
        .copied()
        .filter(|it| !it.is_nan())
        .map(convert)
        .collect();
    to.typed::<T>().write_batch(&values, Some(&levels), None)
}

pub(super) fn write(table: &Long, file: &File, output: &Output) -> Result<()> {
    let failed = |error: ParquetError| output.failed(error);
    let storages: Vec<Storage<'_>> = table
        .columns
        .iter()
        .map(|(_, kind)| Storage::of(kind))
        .collect();
    let fields = storages
        .iter()
        .zip(&table.columns)
        .map(|(storage, (name, _))| storage.field(name));
    let fields = fields
        .collect::<std::result::Result<_, _>>()
        .map_err(failed)?;
    let schema = Type::group_type_builder("table")
        .with_fields(fields)
        .build()
        .map_err(failed)?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .build();
    let mut writer =
        SerializedFileWriter::new(file, schema.into(), properties.into()).map_err(failed)?;
    for batch in table.batches() {
        let mut group = writer.next_row_group().map_err(failed)?;
        for (storage, cells) in storages.iter().zip(batch?) {
            if let Some(column) = group.next_column().map_err(failed)? {
                storage.write(&cells, column).map_err(failed)?;
            }
        }
        group.close().map_err(failed)?;
    }
    writer.close().map(drop).map_err(failed)
}
