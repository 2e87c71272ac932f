//! Opens files and datasets, and says why when it cannot.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{env, fs, iter};

use hdf5::dataset::Layout;
use hdf5::plist::FileAccess;
use hdf5::{Dataset, File, Group};
use hdf5_sys::h5i::H5I_type_t;

use super::cache::Cache;
use super::external;
use crate::library;

const SIGNATURE: &[u8; 8] = b"\x89HDF\r\n\x1a\n";

/// What else people take for an HDF5 file, by its first bytes.
const OTHER_FORMATS: [(&[u8], &str); 6] = [
    (b"CDF", "it is netCDF-3: convert it with `nccopy -k nc4`"),
    (b"MATLAB 5", "it is an older MAT file: save it with `-v7.3`"),
    (b"\x0e\x03\x13\x01", "it is HDF4: convert it with `h4toh5`"),
    (b"\x1f\x8b", "it is compressed with gzip: unpack it first"),
    (b"PK\x03\x04", "it is a zip archive or a spreadsheet"),
    (b"PAR1", "it is Parquet"),
];

/// The registered numbers of the filters most often met.
const FILTERS: [(i32, &str); 8] = [
    (4, "szip"),
    (307, "bzip2"),
    (32001, "blosc"),
    (32004, "lz4"),
    (32008, "bitshuffle"),
    (32013, "zfp"),
    (32015, "zstd"),
    (32026, "blosc2"),
];

/// How deep virtual datasets may be built on virtual datasets; they can form cycles.
const MAX_VIRTUAL_DEPTH: usize = 8;

/// A dataset that can be read whole.
pub(crate) struct Opened {
    pub(super) dataset: Dataset,
    pub(super) behind: Behind,
}

pub(super) fn file(path: &Path, access: &FileAccess) -> Result<File, String> {
    let unreadable = |error| format!("cannot open the file: {error}");
    if !fs::metadata(path).map_err(unreadable)?.is_file() {
        return Err("not an HDF5 file; it is a folder, a pipe or a device".into());
    }
    let file = fs::File::open(path).map_err(unreadable)?;
    // The signature follows a user block of 0 bytes, or of 512 times a power of two.
    let signed = iter::once(0)
        .chain((9..63).map(|power| 1 << power))
        .map_while(|offset| {
            let mut bytes = [0; 8];
            file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
        })
        .any(|bytes| &bytes == SIGNATURE);
    if signed {
        return library::open_file(path, access).map_err(|error| library::cause(&error));
    }
    let mut head = [0; 64];
    let length = file.read_at(&mut head, 0).map_err(unreadable)?;
    let head = &head[..length];
    let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    let kind = match OTHER_FORMATS
        .iter()
        .find(|format| head.starts_with(format.0))
    {
        Some(format) => format.1,
        None if head.is_empty() => "it is empty",
        None if head.iter().all(is_text) => "it holds text, such as CSV",
        None => "it lacks the format's signature",
    };
    Err(format!("not an HDF5 file; {kind}"))
}

/// What stands behind a dataset.
#[derive(Default)]
pub(super) struct Behind {
    /// A virtual dataset's sources. The library fills in for one that it cannot open and says
    /// nothing. It shares those that are open already, so holding them rules that out.
    sources: Vec<Dataset>,
    /// Every file that its values, or the links to them, are in.
    pub(super) files: Vec<PathBuf>,
    /// About how many bytes reading it takes, beside the values that are kept.
    pub(super) memory: u64,
}

/// The dataset at `path`, or `None` if there is no link of that name.
pub(super) fn dataset(root: &Group, path: &str) -> hdf5::Result<Option<Opened>> {
    let mut behind = Behind::default();
    let dataset = checked(root, path, 1, 0, &mut behind)?;
    Ok(dataset.map(|dataset| Opened { dataset, behind }))
}

/// Opens a dataset with one of `shares` equal parts of the cache, and notes what is `behind` it.
fn checked(
    root: &Group,
    path: &str,
    shares: usize,
    depth: usize,
    behind: &mut Behind,
) -> hdf5::Result<Option<Dataset>> {
    if !is_dataset(root, path)? {
        return Ok(None);
    }
    behind.files.extend(library::files_on_path(root, path)?);
    let mut dataset = library::open_dataset(root, path, None)?;
    let creation = dataset.dcpl()?;
    if let Some((number, stored)) = library::missing_filter(&creation)? {
        let known = FILTERS.iter().find(|filter| filter.0 == number);
        let name = known.map_or(stored.as_str(), |filter| filter.1);
        let name = if name.is_empty() { "unnamed" } else { name };
        return Err(format!(
            "it needs the filter {number} ({name}), which is not installed; point HDF5_PLUGIN_PATH \
             at its plugin, or write the file with gzip or LZF"
        )
        .into());
    }
    if let Some(chunk) = creation.get_chunk()? {
        let cache = Cache::new(
            &dataset.get_shape()?,
            &chunk,
            dataset.dtype()?.size(),
            shares,
        );
        behind.memory = behind.memory.saturating_add(cache.memory as u64);
        drop(dataset);
        dataset = library::open_dataset(root, path, Some((cache.slots, cache.bytes)))?;
    } else if creation.get_layout()? == Layout::Virtual {
        if depth == MAX_VIRTUAL_DEPTH {
            return Err(format!("virtual datasets nest deeper than the limit of {depth}").into());
        }
        let sources = sources_of(&dataset)?;
        let shares = shares.saturating_mul(sources.len());
        for (file, name, path) in &sources {
            let source = checked(file, path, shares, depth + 1, behind)
                .and_then(|source| source.ok_or_else(|| "there is no such dataset".into()))
                .map_err(|error| of_source(name, path, &error))?;
            behind.sources.push(source);
        }
    } else {
        behind.files.extend(external::files(&dataset)?);
    }
    Ok(Some(dataset))
}

/// Follows `path` link by link, to tell an absent name from one that cannot be opened.
fn is_dataset(root: &Group, path: &str) -> hdf5::Result<bool> {
    let (mut walked, mut kind) = (String::new(), H5I_type_t::H5I_GROUP);
    for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
        walked = format!("{walked}/{name}");
        if kind != H5I_type_t::H5I_GROUP || !library::has_link(root, &walked)? {
            return Ok(false);
        }
        let object = library::open_object(root, &walked).map_err(|error| {
            let cause = library::cause(&error);
            match library::link_target(root, &walked) {
                Some(target) => {
                    format!("{walked} links to {target}, which cannot be opened: {cause}")
                }
                None => cause,
            }
        })?;
        kind = object.id_type();
    }
    if kind == H5I_type_t::H5I_DATASET {
        return Ok(true);
    }
    if library::has_attribute(&*root.group(path)?, "MATLAB_sparse")? {
        return Err("it is a sparse matrix of MATLAB's; save `full` of it".into());
    }
    let members = root.group(path).and_then(|group| library::members(&group));
    let example = members.ok().and_then(|members| members.into_iter().next());
    let example = example.map_or_else(String::new, |name| format!("; it holds {walked}/{name}"));
    Err(format!("it is a group, not a dataset{example}").into())
}

/// The name at position `number` of a series, in which `%b` stands for that number.
fn in_series(pattern: &str, number: usize) -> String {
    let parts = pattern.split("%%");
    Vec::from_iter(parts.map(|part| part.replace("%b", &number.to_string()))).join("%")
}

/// The file, its name and the path of each source of a virtual dataset. A series ends before its
/// first absent member, as it does for the library.
fn sources_of(owner: &Dataset) -> hdf5::Result<Vec<(File, String, String)>> {
    let (mut mappings, mut sources) = (library::virtual_sources(&owner.dcpl()?)?, Vec::new());
    mappings.sort();
    mappings.dedup();
    for (names, paths) in &mappings {
        let [has_many_files, has_many_paths] =
            [names, paths].map(|pattern| in_series(pattern, 0) != in_series(pattern, 1));
        for number in 0..if has_many_files || has_many_paths {
            usize::MAX
        } else {
            1
        } {
            let (name, path) = (in_series(names, number), in_series(paths, number));
            let placed = |error| of_source(&name, &path, &error);
            let file = match source_file(owner, &name).map_err(placed)? {
                Some(file) => file,
                None if number > 0 => break,
                None => return Err(placed("the file is missing".into())),
            };
            if number > 0 && !has_many_files && !is_dataset(&file, &path).map_err(placed)? {
                break;
            }
            sources.push((file, name, path));
        }
    }
    Ok(sources)
}

fn of_source(name: &str, path: &str, error: &hdf5::Error) -> hdf5::Error {
    format!("its source {path} in {name}: {}", library::cause(error)).into()
}

/// Opens a source of the virtual dataset `owner`, searching in the library's own order.
fn source_file(owner: &Dataset, name: &str) -> hdf5::Result<Option<File>> {
    if name == "." {
        return owner.file().map(Some);
    }
    let (name, home) = (Path::new(name), library::path_of(owner)?);
    let folder = |file: &Path| file.parent().unwrap_or(file).to_owned();
    let prefixes = env::var("HDF5_VDS_PREFIX").unwrap_or_default();
    let prefixes = prefixes.replace(
        "${ORIGIN}",
        &folder(&Path::new(".").join(&home)).to_string_lossy(),
    );
    let real = fs::canonicalize(&home).unwrap_or_default();
    let relative = name
        .file_name()
        .filter(|_| name.is_absolute())
        .map_or(name, Path::new);
    let searched = (prefixes.split(':').filter(|prefix| !prefix.is_empty()))
        .map(PathBuf::from)
        .chain([folder(&home), PathBuf::new(), folder(&real)])
        .map(|folder| folder.join(relative));
    let found = (name.is_absolute().then(|| name.to_owned()).into_iter())
        .chain(searched)
        .find(|path| path.exists());
    // The library will use these settings, and cannot share a file that was opened with others.
    let access = owner.file()?.access_plist()?;
    Ok(found.map(|path| file(&path, &access)).transpose()?)
}
