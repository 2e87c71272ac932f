//! What a join asks of a table.

use std::path::PathBuf;

use super::format::Format;
use super::sink::Sink;
use crate::error::DataError;
use crate::source::Identity;

/// A table that has not been looked into, such as the path of a file.
pub trait TableSource: Send + Sync {
    /// Finds the header, which is the row with the most of the `wanted` names.
    fn open(&self, wanted: &[&str], format: &Format) -> Result<Box<dyn Table + '_>, DataError>;

    /// A hash of all its contents, by which a checkpoint knows them.
    fn fingerprint(&self) -> Result<u64, DataError>;

    /// What ranks compare to learn whether they see the same table.
    fn identity(&self) -> Result<Identity, DataError> {
        Ok(Identity::new(self.fingerprint()?, 0))
    }

    /// The files behind it. No output may replace one of them.
    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// The bytes of those files that have been read so far.
    fn bytes_read(&self) -> u64 {
        0
    }
}

/// An open table. Its rows lie in chunks, which depend on the table alone.
pub trait Table: Sync {
    /// Its name in messages.
    fn name(&self) -> &str;

    /// Fails unless it has this column.
    fn check_column(&self, name: &str) -> Result<(), DataError>;

    /// The number of its chunks.
    fn chunks(&self) -> usize;

    /// Gives `sink` the wanted columns of a chunk's rows, in order. Threads read chunks at once.
    fn read(&self, chunk: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError>;

    /// Finds the chunks' true boundaries, after one has ended [`Ending::WithinRow`].
    fn find_boundaries(&mut self) -> Result<(), DataError> {
        Ok(())
    }

    /// Whether a plain number that stands for a time is a spreadsheet's count of days from 1900.
    fn has_serial_dates(&self) -> bool {
        false
    }

    /// Where a row of a chunk is, such as `readings.csv:102`. `row` may count on into later chunks.
    /// Only messages need it.
    fn place(&self, chunk: usize, row: usize) -> String;
}

/// How a chunk ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// After a whole row.
    AfterRow,
    /// A text file is cut at line ends without reading it, and this one lay within a quoted cell.
    WithinRow,
}
