//! The path of a table.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use enlsip_data::table::{Format, Table, TableSource};
use enlsip_data::{DataError, Identity};

use super::contents::Contents;
use super::folder::{Folder, files_in};
use super::formats;
use crate::identity;

/// A table in a file, or in a folder of files that have the same columns.
#[derive(Clone, Debug)]
pub struct TableFile {
    path: PathBuf,
    bytes_read: Arc<AtomicU64>,
}

impl TableFile {
    /// The table at `path`, of which nothing is read yet.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
            bytes_read: Arc::default(),
        }
    }

    /// Whether `path` is a table rather than an HDF5 file of arrays, as far as its start shows.
    pub fn is_table(path: &Path) -> bool {
        path.is_dir() || formats::is_table(path)
    }

    /// Opens the `bytes` of a file that is in memory. `name` stands for it in messages.
    pub fn open_bytes(
        name: &str,
        bytes: Vec<u8>,
        wanted: &[&str],
        format: &Format,
    ) -> Result<Box<dyn Table>, DataError> {
        formats::open(Contents::in_memory(name, bytes), wanted, format)
    }

    /// Its regular files. What is absent or a pipe is left for [`open`](Self::open) to refuse.
    fn regular_files(&self) -> Vec<PathBuf> {
        self.files()
            .into_iter()
            .filter(|file| file.is_file())
            .collect()
    }
}

impl TableSource for TableFile {
    fn open(&self, wanted: &[&str], format: &Format) -> Result<Box<dyn Table + '_>, DataError> {
        match self.path.is_dir() {
            true => Ok(Box::new(Folder::open(
                &self.path,
                wanted,
                format,
                &self.bytes_read,
            )?)),
            false => Ok(formats::open_file(
                &self.path,
                wanted,
                format,
                &self.bytes_read,
            )?),
        }
    }

    fn fingerprint(&self) -> Result<u64, DataError> {
        Ok(identity::checksum(&self.regular_files())?)
    }

    fn identity(&self) -> Result<Identity, DataError> {
        Ok(identity::sampled(&self.regular_files())?)
    }

    fn files(&self) -> Vec<PathBuf> {
        match self.path.is_dir() {
            true => files_in(&self.path).unwrap_or_default(),
            false => vec![self.path.clone()],
        }
    }

    fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }
}
