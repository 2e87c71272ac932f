//! An HDF5 file as the source of a model's datasets.

mod array;
mod cache;
mod contiguous;
mod conventions;
mod element;
mod external;
mod labels;
mod opening;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::iter;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use enlsip_data::{DataError, Dataset, Identity, Labels, Source};
use hdf5_sys::h5i::H5I_type_t;

use crate::error::{Error, Result};
use crate::{identity, library};
pub(crate) use array::Array;

/// How many links are visited to list a file's datasets. Links can form cycles.
const MAX_LISTED: usize = 10_000;

/// An HDF5 file, open to read, without locks.
#[derive(Debug)]
pub struct DataFile {
    path: PathBuf,
    name: String,
    file: hdf5::File,
    used: Mutex<Used>,
}

/// What has been opened so far.
#[derive(Debug, Default)]
struct Used {
    /// The other files, by their real paths.
    linked: BTreeSet<PathBuf>,
    bytes: BTreeMap<String, Arc<AtomicU64>>,
    /// What reading each dataset takes.
    memory: BTreeMap<String, u64>,
}

impl DataFile {
    /// Opens the file at `path`.
    pub fn open(path: &Path) -> Result<Self> {
        let access =
            library::unlocked().map_err(|error| Error::system(path, library::cause(&error)))?;
        let file = opening::file(path, &access).map_err(|cause| Error::input(path, cause))?;
        Ok(Self {
            path: path.to_owned(),
            name: path.display().to_string(),
            file,
            used: Mutex::default(),
        })
    }

    /// For each dataset opened so far, by the path that it was opened with, the bytes of the
    /// elements read from it: as they are stored, before any compression.
    pub fn bytes_read(&self) -> BTreeMap<String, u64> {
        let used = self.used();
        (used.bytes.iter())
            .map(|(path, bytes)| (path.clone(), bytes.load(Ordering::Relaxed)))
            .collect()
    }

    /// This file, and those that the datasets opened so far reach through external links, virtual
    /// mappings and external storage. All of them are inputs, which no output may replace.
    pub fn files(&self) -> Vec<PathBuf> {
        let used = self.used();
        iter::once(&self.path)
            .chain(&used.linked)
            .cloned()
            .collect()
    }

    /// A cheap identity of the [`files`](Self::files), for ranks to compare.
    pub fn identity(&self) -> Result<Identity> {
        identity::sampled(&self.files())
    }

    /// A hash of every byte of the [`files`](Self::files), whatever their names and dates.
    pub fn checksum(&self) -> Result<u64> {
        identity::checksum(&self.files())
    }

    pub(crate) fn root(&self) -> &hdf5::Group {
        &self.file
    }

    /// The numeric dataset at `path`, or `None` if nothing is there.
    pub(crate) fn array(&self, path: &str) -> Result<Option<Array>> {
        let Some(opened) = self.dataset(path)? else {
            return Ok(None);
        };
        let label = format!("dataset {path}");
        let refuse =
            |error| Error::input(&self.path, format!("{label}: {}", library::cause(&error)));
        let counter = Arc::clone(self.used().bytes.entry(path.to_owned()).or_default());
        let label = format!("{}: {label}", self.name);
        Array::new(opened, label, counter).map(Some).map_err(refuse)
    }

    /// Opens the dataset at `path`, of any type, and notes the files behind it.
    pub(crate) fn dataset(&self, path: &str) -> Result<Option<opening::Opened>> {
        let label = format!("dataset {path}");
        let refuse =
            |error| Error::input(&self.path, format!("{label}: {}", library::cause(&error)));
        let Some(opened) = opening::dataset(&self.file, path).map_err(refuse)? else {
            return Ok(None);
        };
        let mut used = self.used();
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let (own, files) = (real(&self.path), opened.behind.files.iter());
        (used.linked).extend(files.map(|file| real(file)).filter(|file| *file != own));
        used.memory.insert(path.to_owned(), opened.behind.memory);
        Ok(Some(opened))
    }

    fn used(&self) -> MutexGuard<'_, Used> {
        self.used.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Source for DataFile {
    fn name(&self) -> &str {
        &self.name
    }

    fn open(&self, path: &str) -> std::result::Result<Option<Box<dyn Dataset + '_>>, DataError> {
        Ok(self.array(path)?.map(|array| Box::new(array) as _))
    }

    fn labels(&self, path: &str) -> std::result::Result<Option<Labels>, DataError> {
        let refuse = |error| {
            let cause = format!("dataset {path}: {}", library::cause(&error));
            DataError::from(Error::input(&self.path, cause))
        };
        let Some(opened) = self.dataset(path)? else {
            return Ok(None);
        };
        if let Some(texts) = labels::texts(&opened.dataset).map_err(refuse)? {
            return Ok(Some(texts));
        }
        let numbers = self.open(path)?.map(|it| it.vector(&self.name, path));
        let numbers = numbers.transpose()?.unwrap_or_default();
        labels::of_numbers(&opened.dataset, numbers)
            .map(Some)
            .map_err(refuse)
    }

    fn fingerprint(&self) -> std::result::Result<u64, DataError> {
        Ok(self.checksum()?)
    }

    fn identity(&self) -> std::result::Result<Identity, DataError> {
        Ok(DataFile::identity(self)?)
    }

    fn files(&self) -> Vec<PathBuf> {
        DataFile::files(self)
    }

    fn bytes_read(&self) -> BTreeMap<String, u64> {
        DataFile::bytes_read(self)
    }

    fn memory(&self) -> u64 {
        self.used()
            .memory
            .values()
            .copied()
            .fold(0, u64::saturating_add)
    }

    fn paths(&self) -> Vec<String> {
        let mut found = Vec::new();
        let mut groups = Vec::new();
        let mut pending = VecDeque::from([String::new()]);
        for _ in 0..MAX_LISTED {
            let Some(path) = pending.pop_front() else {
                break;
            };
            let Ok(object) = library::open_object(&self.file, &format!("/{path}")) else {
                continue;
            };
            if object.id_type() == H5I_type_t::H5I_DATASET {
                found.push(path);
            } else if let (Ok(info), Ok(group)) = (object.loc_info(), object.as_group()) {
                if groups.contains(&(info.fileno, info.token)) {
                    continue;
                }
                groups.push((info.fileno, info.token));
                let members = library::members(&group).unwrap_or_default();
                pending.extend(members.iter().map(|member| format!("{path}/{member}")));
            }
        }
        found
    }
}
