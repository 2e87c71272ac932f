//! Files that are replaced whole or not at all.

use std::fmt::Display;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// The end of a temporary file's name.
const SUFFIX: &str = ".enlsip-partial";

/// The random letters in that name.
const RANDOM_LETTERS: usize = 6;

/// How many bytes of the target's name go into it, so that it stays within the 255 allowed.
const STEM_BYTES: usize = 200;

/// How many symbolic links are followed, as in Linux.
const MAX_LINKS: usize = 40;

/// A path that has been found writable.
///
/// Its contents go to a temporary file beside it, which is synchronised and then renamed. A failure
/// leaves the earlier file whole and no temporary one. A symbolic link is written through. A device
/// or a pipe, such as `/dev/null`, is written directly and never replaced.
#[derive(Clone, Debug)]
pub struct Output {
    /// As the user gave it, for messages.
    path: PathBuf,
    /// With all links resolved; `None` for a device or a pipe.
    target: Option<PathBuf>,
}

impl Output {
    /// Checks, before any work is done, that `path` can be written and is none of `others` under
    /// any name. Those are the inputs and the other outputs, and need not exist yet.
    ///
    /// It also removes the temporary files that killed runs have left for this path.
    pub fn new(path: &Path, others: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self> {
        let refuse = |error: io::Error| {
            let cause = format!("cannot write the file: {error}");
            match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    Error::system(path, cause)
                }
                _ => Error::input(path, cause),
            }
        };
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(fs::Metadata::is_dir)
            || path.as_os_str().as_encoded_bytes().ends_with(b"/")
        {
            return Err(Error::input(
                path,
                "this is a folder; an output needs a file's name",
            ));
        }
        let mut output = Self {
            path: path.to_owned(),
            target: None,
        };
        if existing.is_some_and(|existing| !existing.is_file()) {
            return Ok(output);
        }
        let target = resolve(path).map_err(refuse)?;
        if let Some(other) = others
            .into_iter()
            .find(|other| is_same(&target, other.as_ref()))
        {
            let other = other.as_ref().display();
            let cause = format!(
                "this output would replace {other}, which the run also uses; choose another name"
            );
            return Err(Error::input(path, cause));
        }
        // Renaming needs no right to the file itself, but a write-protected one is meant to stay.
        if let Err(error) = OpenOptions::new().write(true).open(&target)
            && error.kind() != io::ErrorKind::NotFound
        {
            return Err(refuse(error));
        }
        sweep(&target);
        temporary(&target).map_err(refuse)?;
        output.target = Some(target);
        Ok(output)
    }

    /// The path as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Replaces the file's contents by `bytes`. It makes no HDF5 call.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.write_with(|mut file| file.write_all(bytes).map_err(|error| self.failed(error)))
    }

    /// Replaces the file's contents by what `write` writes.
    pub fn write_with(&self, write: impl FnOnce(&File) -> Result<()>) -> Result<()> {
        if self.target.is_none() {
            let device = OpenOptions::new().write(true).open(&self.path);
            return write(&device.map_err(|error| self.failed(error))?);
        }
        let pending = self.begin()?;
        pending.claim();
        write(pending.file())?;
        pending.commit()
    }

    pub(crate) fn begin(&self) -> Result<Pending> {
        let Some(target) = self.target.clone() else {
            return Err(Error::input(
                &self.path,
                "this output must be a file, not a device or a pipe",
            ));
        };
        Ok(Pending {
            temporary: temporary(&target).map_err(|error| self.failed(error))?,
            target,
            output: self.clone(),
        })
    }

    /// The error of a write to it that has failed.
    pub fn failed(&self, cause: impl Display) -> Error {
        Error::system(&self.path, format!("cannot write the file: {cause}"))
    }
}

/// The next contents of an output. Dropping it removes them.
#[derive(Debug)]
pub(crate) struct Pending {
    temporary: NamedTempFile,
    target: PathBuf,
    pub(crate) output: Output,
}

impl Pending {
    pub(crate) fn file(&self) -> &File {
        self.temporary.as_file()
    }

    #[cfg(feature = "hdf5")]
    pub(crate) fn path(&self) -> &Path {
        self.temporary.path()
    }

    /// Marks the file as in use, against [`sweep`]. Where locks fail, nothing is swept either.
    pub(crate) fn claim(&self) {
        let _ = self.file().try_lock();
    }

    pub(crate) fn commit(self) -> Result<()> {
        let Self {
            temporary,
            target,
            output,
        } = self;
        if let Ok(earlier) = fs::metadata(&target) {
            // Some file systems have no permissions to keep.
            let _ = temporary.as_file().set_permissions(earlier.permissions());
        }
        temporary
            .as_file()
            .sync_all()
            .map_err(|error| output.failed(error))?;
        // A reader that locks, as h5py does, may come the moment that the name appears.
        let _ = temporary.as_file().unlock();
        temporary
            .persist(&target)
            .map_err(|error| output.failed(error.error))?;
        // This makes the new name outlast a power cut, on the file systems that can.
        let _ = File::open(folder(&target)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn folder(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// The absolute path, free of links, at which writing to `path` would make a file.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(link) = fs::read_link(&path) else {
            let name = path.file_name().ok_or(io::ErrorKind::InvalidFilename)?;
            return Ok(folder(&path).canonicalize()?.join(name));
        };
        path = folder(&path).join(link);
    }
    Err(io::Error::other("its symbolic links form a cycle"))
}

/// The device and the inode, which hard links share.
#[cfg(unix)]
fn node(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    let found = fs::metadata(path).ok()?;
    Some((found.dev(), found.ino()))
}

#[cfg(not(unix))]
fn node(_: &Path) -> Option<(u64, u64)> {
    None
}

fn is_same(target: &Path, other: &Path) -> bool {
    node(target).is_some_and(|target| node(other) == Some(target))
        || resolve(other).is_ok_and(|other| other == target)
}

fn prefix(target: &Path) -> String {
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    format!(".{}.", &name[..name.floor_char_boundary(STEM_BYTES)])
}

fn temporary(target: &Path) -> io::Result<NamedTempFile> {
    // Made by hand for the usual permissions, and for errors that do not name the temporary file.
    let create = |path: &Path| OpenOptions::new().write(true).create_new(true).open(path);
    tempfile::Builder::new()
        .prefix(&prefix(target))
        .rand_bytes(RANDOM_LETTERS)
        .suffix(SUFFIX)
        .make_in(folder(target), create)
}

/// Removes the temporary files of `target` that no living process has claimed.
fn sweep(target: &Path) {
    let prefix = prefix(target);
    for entry in fs::read_dir(folder(target)).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let letters = name
            .to_str()
            .and_then(|name| name.strip_prefix(&prefix)?.strip_suffix(SUFFIX));
        if letters.is_some_and(|letters| letters.len() == RANDOM_LETTERS)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && OpenOptions::new()
                .write(true)
                .open(entry.path())
                .is_ok_and(|file| file.try_lock().is_ok())
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}
