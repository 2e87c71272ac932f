//! The files of a folder as one table, in the order of their names.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use enlsip_data::DataError;
use enlsip_data::table::{Ending, Format, Sink, Table};

use super::formats::open_file;

/// A smaller file is one chunk, and is open only while it is read, so that there may be thousands.
const SMALL_FILE_BYTES: u64 = 16 << 20;

/// How deep folders may nest. Links can make them cycle.
const MOST_DEPTH: usize = 8;

/// The files in and below `folder`, but for hidden ones and those like Spark's `_SUCCESS`.
pub(super) fn files_in(folder: &Path) -> Result<Vec<PathBuf>, DataError> {
    let refuse = |cause: &dyn std::fmt::Display| {
        DataError::new(format!(
            "{}: cannot read the folder: {cause}",
            folder.display()
        ))
    };
    let (mut files, mut pending) = (Vec::new(), vec![(folder.to_owned(), 0)]);
    while let Some((folder, depth)) = pending.pop() {
        for entry in fs::read_dir(&folder).map_err(|cause| refuse(&cause))? {
            let entry = entry.map_err(|cause| refuse(&cause))?;
            match entry.file_name().as_encoded_bytes() {
                [b'.' | b'_', ..] | [b'~', b'$', ..] => {}
                _ if !entry.path().is_dir() => files.push(entry.path()),
                _ if depth < MOST_DEPTH => pending.push((entry.path(), depth + 1)),
                _ => {
                    return Err(refuse(&format!(
                        "it nests past the limit of {MOST_DEPTH} folders"
                    )));
                }
            }
        }
    }
    files.sort();
    Ok(files)
}

pub(super) struct Folder {
    name: String,
    /// Each file, and its table if that stays open. The first does, to show the columns.
    members: Vec<(PathBuf, Option<Box<dyn Table>>)>,
    /// For each chunk, its member and its number there.
    chunks: Vec<(usize, usize)>,
    wanted: Vec<String>,
    format: Format,
    bytes_read: Arc<AtomicU64>,
}

impl Folder {
    pub fn open(
        path: &Path,
        wanted: &[&str],
        format: &Format,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<Self, DataError> {
        let mut folder = Self {
            name: path.display().to_string(),
            members: Vec::new(),
            chunks: Vec::new(),
            wanted: wanted.iter().map(|&name| name.to_owned()).collect(),
            format: format.clone(),
            bytes_read: Arc::clone(bytes_read),
        };
        for file in files_in(path)? {
            let is_small = fs::metadata(&file).is_ok_and(|it| it.len() <= SMALL_FILE_BYTES);
            let stays_open = folder.members.is_empty() || !is_small;
            let table = stays_open.then(|| folder.open_member(&file)).transpose()?;
            folder.members.push((file, table));
        }
        if folder.members.is_empty() {
            return Err(DataError::new(format!(
                "{}: the folder has no files, and so no rows",
                folder.name
            )));
        }
        folder.list_chunks();
        Ok(folder)
    }

    fn open_member(&self, file: &Path) -> Result<Box<dyn Table>, DataError> {
        let wanted: Vec<&str> = self.wanted.iter().map(String::as_str).collect();
        open_file(file, &wanted, &self.format, &self.bytes_read)
    }

    /// Opens a small file, whose chunks will all be read by one thread.
    fn open_small(&self, file: &Path) -> Result<Box<dyn Table>, DataError> {
        let mut table = self.open_member(file)?;
        if table.chunks() > 1 {
            table.find_boundaries()?;
        }
        Ok(table)
    }

    fn list_chunks(&mut self) {
        let counts = self
            .members
            .iter()
            .map(|(_, table)| table.as_ref().map_or(1, |it| it.chunks()));
        let chunks = |(member, count)| (0..count).map(move |chunk| (member, chunk));
        self.chunks = counts.enumerate().flat_map(chunks).collect();
    }
}

impl Table for Folder {
    fn name(&self) -> &str {
        &self.name
    }

    fn check_column(&self, name: &str) -> Result<(), DataError> {
        let mut open = self.members.iter().filter_map(|(_, table)| table.as_ref());
        open.try_for_each(|table| table.check_column(name))
    }

    fn chunks(&self) -> usize {
        self.chunks.len()
    }

    fn read(&self, chunk: usize, sink: &mut Sink<'_>) -> Result<Ending, DataError> {
        let (member, chunk) = self.chunks[chunk];
        match &self.members[member] {
            (_, Some(table)) => table.read(chunk, sink),
            (file, None) => {
                let table = self.open_small(file)?;
                sink.wanted()
                    .iter()
                    .try_for_each(|it| table.check_column(&it.name))?;
                (0..table.chunks()).try_for_each(|chunk| table.read(chunk, sink).map(drop))?;
                Ok(Ending::AfterRow)
            }
        }
    }

    fn find_boundaries(&mut self) -> Result<(), DataError> {
        let mut open = self
            .members
            .iter_mut()
            .filter_map(|(_, table)| table.as_mut());
        open.try_for_each(|table| table.find_boundaries())?;
        self.list_chunks();
        Ok(())
    }

    fn place(&self, chunk: usize, row: usize) -> String {
        let (member, chunk) = self.chunks[chunk];
        match &self.members[member] {
            (_, Some(table)) => table.place(chunk, row),
            (file, None) => (self.open_small(file))
                .map_or_else(|_| file.display().to_string(), |table| table.place(0, row)),
        }
    }
}
