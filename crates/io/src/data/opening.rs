//! Opens files and datasets, and says why when it cannot.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{env, fs, iter, thread};

use hdf5::dataset::Layout;
use hdf5::plist::FileAccess;
use hdf5::{Dataset, File, Group};
use hdf5_sys::h5i::H5I_type_t;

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

/// The least and the most that one dataset's cache of decompressed chunks may grow to. The least
/// lets a dataset of moderate size be read in any order at no extra cost.
const CACHE_BYTES: (usize, usize) = (128 << 20, 1 << 30);

/// Two chunks that hash to one slot evict each other; HDF5's manual asks for 10 slots a chunk.
const SLOTS_PER_CHUNK: usize = 10;

/// Bounds the table of slots, of 8 bytes each, where chunks are tiny.
const MAX_SLOTS: usize = 1 << 20;

/// How deep virtual datasets may be built on virtual datasets; they can form cycles.
const MAX_VIRTUAL_DEPTH: usize = 8;

/// A dataset that can be read whole.
pub(super) struct Opened {
    pub(super) dataset: Dataset,
    /// A virtual dataset's sources. The library fills in for one that it cannot open and says
    /// nothing. It shares those that are open already, so holding them rules that out.
    pub(super) sources: Vec<Dataset>,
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

/// The dataset at `path`, or `None` if there is no link of that name.
pub(super) fn dataset(root: &Group, path: &str) -> hdf5::Result<Option<Opened>> {
    let mut sources = Vec::new();
    let dataset = checked(root, path, 1, 0, &mut sources)?;
    Ok(dataset.map(|dataset| Opened { dataset, sources }))
}

/// Opens a dataset with one of `shares` equal parts of the cache, and adds its sources.
fn checked(
    root: &Group,
    path: &str,
    shares: usize,
    depth: usize,
    sources: &mut Vec<Dataset>,
) -> hdf5::Result<Option<Dataset>> {
    if !is_dataset(root, path)? {
        return Ok(None);
    }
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
        let cache = cache(
            &dataset.get_shape()?,
            &chunk,
            dataset.dtype()?.size(),
            shares,
        );
        drop(dataset);
        dataset = library::open_dataset(root, path, Some(cache))?;
    } else if creation.get_layout()? == Layout::Virtual {
        if depth == MAX_VIRTUAL_DEPTH {
            return Err(format!("virtual datasets nest deeper than the limit of {depth}").into());
        }
        let mut mappings = library::virtual_sources(&creation)?;
        mappings.sort();
        mappings.dedup();
        let shares = shares.saturating_mul(mappings.len());
        for (name, path) in &mappings {
            let (name, path) = (first_of_series(name), first_of_series(path));
            let source = source_file(&dataset, &name)
                .and_then(|file| checked(&file, &path, shares, depth + 1, sources))
                .and_then(|source| source.ok_or_else(|| "there is no such dataset".into()));
            sources.push(source.map_err(|error| {
                format!("its source {path} in {name}: {}", library::cause(&error))
            })?);
        }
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
    let members = root.group(path).and_then(|group| library::members(&group));
    let example = members.ok().and_then(|members| members.into_iter().next());
    let example = example.map_or_else(String::new, |name| format!("; it holds {walked}/{name}"));
    Err(format!("it is a group, not a dataset{example}").into())
}

/// A source's name may stand for a series of as many as exist, numbered by `%b` from 0.
fn first_of_series(pattern: &str) -> String {
    let parts: Vec<_> = pattern
        .split("%%")
        .map(|part| part.replace("%b", "0"))
        .collect();
    parts.join("%")
}

/// Opens a source of the virtual dataset `owner`, searching in the library's own order.
fn source_file(owner: &Dataset, name: &str) -> hdf5::Result<File> {
    if name == "." {
        return owner.file();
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
    Ok(file(&found.ok_or("the file is missing")?, &access)?)
}

/// The slots and the bytes of a cache in which each thread keeps the band of chunks that its rows
/// cross, so that reading row by row decompresses each chunk once.
fn cache(shape: &[usize], chunk: &[usize], element: usize, shares: usize) -> (usize, usize) {
    let chunk_bytes = chunk
        .iter()
        .copied()
        .fold(element, usize::saturating_mul)
        .max(1);
    let counts = iter::zip(shape, chunk).map(|(&length, &piece)| length.div_ceil(piece.max(1)));
    let band = counts
        .clone()
        .skip(1)
        .fold(chunk_bytes, usize::saturating_mul);
    let threads = thread::available_parallelism().map_or(1, usize::from);
    let (least, most) = CACHE_BYTES;
    let bytes = band
        .saturating_mul(threads + 1)
        .clamp(least / shares, most / shares);
    // A chunk that does not fit would be decompressed at every read.
    let bytes = bytes.max(chunk_bytes);
    let held = counts
        .fold(1, usize::saturating_mul)
        .min(bytes / chunk_bytes);
    // An odd count spreads the hash, which is the chunk's coordinates shifted together.
    (
        held.saturating_mul(SLOTS_PER_CHUNK).min(MAX_SLOTS) | 1,
        bytes,
    )
}

#[cfg(test)]
mod tests {
    use super::{CACHE_BYTES, cache};

    #[test]
    fn the_cache_holds_a_band_and_is_bounded() {
        let band = 5_000 * 8_760 * 4;
        assert!(cache(&[100_000, 8_760], &[5_000, 120], 4, 1).1 >= 2 * band);
        assert_eq!(
            cache(&[1 << 30, 1 << 30], &[1 << 10, 1 << 10], 8, 1).1,
            CACHE_BYTES.1
        );
        assert_eq!(cache(&[1 << 30], &[1 << 28], 8, 12).1, 1 << 31);
    }
}
