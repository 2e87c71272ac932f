//! The bytes of a table, which any thread may read at any place.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use enlsip_data::DataError;
use tempfile::{SpooledData, SpooledTempFile};

/// A compressed file may grow to this many bytes, and [`MOST_GROWTH`] more for each of its own.
const LEAST_ALLOWANCE: u64 = 64 << 20;
const MOST_GROWTH: u64 = 250;

/// Unpacked bytes beyond these go to a temporary file.
const MOST_IN_MEMORY: usize = 16 << 20;

#[derive(Debug)]
enum Store {
    File(File),
    Memory(Vec<u8>),
}

/// A file's bytes, or what they unpack to. Clones share them, and each has its own position.
#[derive(Clone, Debug)]
pub(super) struct Contents {
    pub name: Arc<str>,
    pub length: u64,
    store: Arc<Store>,
    position: u64,
    bytes_read: Arc<AtomicU64>,
}

impl Contents {
    /// The file at `path`. Reading it adds to `bytes_read`.
    pub fn open(path: &Path, bytes_read: &Arc<AtomicU64>) -> Result<Self, DataError> {
        let name = path.display().to_string();
        let open = || match fs::metadata(path)? {
            found if found.is_file() => Ok((File::open(path)?, found.len())),
            _ => Err(io::Error::other(
                "it is a pipe or a device, and a table is read in parts",
            )),
        };
        let (file, length) = open()
            .map_err(|cause| DataError::new(format!("{name}: cannot open the file: {cause}")))?;
        Ok(Self {
            bytes_read: Arc::clone(bytes_read),
            ..Self::new(&name, Store::File(file), length)
        })
    }

    pub fn in_memory(name: &str, bytes: Vec<u8>) -> Self {
        let length = bytes.len() as u64;
        Self::new(name, Store::Memory(bytes), length)
    }

    fn new(name: &str, store: Store, length: u64) -> Self {
        Self {
            name: name.into(),
            length,
            store: Arc::new(store),
            position: 0,
            bytes_read: Arc::default(),
        }
    }

    /// An error about the whole file.
    pub fn refuse(&self, cause: impl Display) -> DataError {
        DataError::new(format!("{}: {cause}", self.name))
    }

    /// A reader from the byte `position` on.
    pub fn at(&self, position: u64) -> Self {
        Self {
            position,
            ..self.clone()
        }
    }

    /// The `count` bytes from `start` on, or as many as there are.
    pub fn part(&self, start: u64, count: u64) -> Result<Vec<u8>, DataError> {
        let count = count.min(self.length.saturating_sub(start)) as usize;
        // One more, so that a line end can be added without a copy.
        let mut bytes = vec![0; count + 1];
        bytes.truncate(count);
        let read = self.at(start).read_exact(&mut bytes);
        read.map_err(|cause| self.refuse(format_args!("cannot read the file: {cause}")))?;
        Ok(bytes)
    }

    /// The most bytes that these may unpack to.
    pub fn allowance(&self) -> u64 {
        LEAST_ALLOWANCE + MOST_GROWTH.saturating_mul(self.length)
    }

    /// Refuses these contents if they unpack to `bytes`, past their allowance.
    pub fn check_growth(&self, bytes: u64) -> Result<(), DataError> {
        if bytes <= self.allowance() {
            return Ok(());
        }
        Err(self.refuse(format_args!(
            "unpacked, it passes the limit of {} MiB plus {MOST_GROWTH} times its size; store it \
             without compression",
            LEAST_ALLOWANCE >> 20
        )))
    }

    /// The contents that `write` makes of these.
    pub fn converted(
        &self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Self, DataError> {
        let mut spool = SpooledTempFile::new(MOST_IN_MEMORY);
        let length = write(&mut spool).and_then(|()| spool.stream_position());
        let length =
            length.map_err(|cause| self.refuse(format_args!("cannot unpack it: {cause}")))?;
        self.check_growth(length)?;
        let store = match spool.into_inner() {
            SpooledData::InMemory(cursor) => Store::Memory(cursor.into_inner()),
            SpooledData::OnDisk(file) => Store::File(file),
        };
        Ok(Self::new(&self.name, store, length))
    }
}

impl Read for Contents {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &*self.store {
            Store::File(file) => file.read_at(buffer, self.position)?,
            Store::Memory(all) => all
                .get(self.position as usize..)
                .unwrap_or_default()
                .read(buffer)?,
        };
        self.position += count as u64;
        self.bytes_read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Seek for Contents {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
