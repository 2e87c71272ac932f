//! External storage: a dataset whose values lie in raw files beside the HDF5 file.

use std::path::{Path, PathBuf};
use std::{env, fs};

use hdf5::Dataset;

use crate::library;

/// The raw files of a dataset. The library would read zeros past the end of one that is too short.
pub(super) fn files(dataset: &Dataset) -> hdf5::Result<Vec<PathBuf>> {
    let segments = dataset.dcpl()?.get_external()?;
    if segments.is_empty() {
        return Ok(Vec::new());
    }
    let (shape, folder) = (dataset.get_shape()?, folder(dataset)?);
    let mut left = shape
        .into_iter()
        .fold(dataset.dtype()?.size(), usize::saturating_mul);
    let mut files = Vec::new();
    for segment in segments {
        // The binding gives a segment without an end the size 0.
        let used = if segment.size == 0 {
            left
        } else {
            left.min(segment.size)
        };
        let (path, end) = (
            folder.join(&segment.name),
            segment.offset.saturating_add(used),
        );
        let refuse = |cause: String| format!("its raw file {} {cause}", path.display());
        left -= used;
        match fs::metadata(&path) {
            Ok(it) if !it.is_file() => Err(refuse("is a folder, a pipe or a device".into()))?,
            Ok(it) if used > 0 && it.len() < end as u64 => {
                Err(refuse(format!(
                    "is cut short: it has {} bytes of {end}",
                    it.len()
                )))?;
            }
            Ok(_) => files.push(path),
            // A dataset that can grow may name files that it does not need yet.
            Err(_) if used == 0 => {}
            Err(cause) => Err(refuse(format!("cannot be opened: {cause}")))?,
        }
    }
    Ok(files)
}

/// Where the library looks for a raw file with a relative name: by default, in the working folder.
fn folder(dataset: &Dataset) -> hdf5::Result<PathBuf> {
    let prefix = env::var("HDF5_EXTFILE_PREFIX").unwrap_or_default();
    let Some(rest) = prefix.strip_prefix("${ORIGIN}") else {
        return Ok(prefix.into());
    };
    let home = Path::new(".").join(library::path_of(dataset)?);
    Ok(home.with_file_name(rest.trim_start_matches('/')))
}
