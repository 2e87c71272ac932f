//! A solver's state in a file of its own format.
//!
//! No HDF5 call is made here, so a thread that watches for signals can save a state while another
//! holds the library's lock. The manual's page on result files gives the layout.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use enlsip_core::Snapshot;
use xxhash_rust::xxh3::xxh3_64;

use crate::Output;
use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"ENLSIPCK";

/// The newest format, which this release writes.
pub const FORMAT_VERSION: u64 = 1;

/// What a state belongs to. The parts are kept apart so that a refusal can name the one that differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fingerprints {
    /// Of the model, with its overrides and its start point.
    pub model: u64,
    /// Of the data.
    pub data: u64,
    /// Of the options that change the iterates.
    pub options: u64,
}

impl Fingerprints {
    /// From three hashes, such as those of [`fingerprint`].
    pub fn new(model: u64, data: u64, options: u64) -> Self {
        Self {
            model,
            data,
            options,
        }
    }
}

/// A hash of `bytes` that is the same on every machine and in every release (XXH3).
pub fn fingerprint(bytes: &[u8]) -> u64 {
    xxh3_64(bytes)
}

/// Saves `state`, atomically.
pub fn write(output: &Output, fingerprints: Fingerprints, state: &Snapshot) -> Result<()> {
    output.write(&encode(fingerprints, state))
}

/// The state saved at `path`, or `None` if there is no file. One that is no checkpoint, or is
/// damaged, newer, or of another job than `expected`, is refused with the reason.
pub fn read(path: &Path, expected: Fingerprints) -> Result<Option<Snapshot>> {
    let bytes = match contents(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => {
            return Err(Error::input(
                path,
                format!("cannot read the checkpoint: {error}"),
            ));
        }
        Ok(bytes) => bytes,
    };
    let (found, state) = decode(path, &bytes)?;
    let differences: Vec<_> = [
        (found.model != expected.model, "another model"),
        (found.data != expected.data, "other data"),
        (found.options != expected.options, "other solver options"),
    ]
    .into_iter()
    .filter_map(|(differs, what)| differs.then_some(what))
    .collect();
    if differences.is_empty() {
        return Ok(Some(state));
    }
    Err(refusal(
        path,
        &format!(
            "this checkpoint was made with {}",
            differences.join(" and ")
        ),
    ))
}

/// The file's bytes, but only the first few of what is no checkpoint: it may be a huge data file.
fn contents(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if fs::metadata(path)?.is_file() {
        let mut file = File::open(path)?;
        (&mut file)
            .take(MAGIC.len() as u64)
            .read_to_end(&mut bytes)?;
        if bytes == MAGIC {
            file.read_to_end(&mut bytes)?;
        }
    }
    Ok(bytes)
}

fn refusal(path: &Path, cause: &str) -> Error {
    Error::input(
        path,
        format!("{cause}; to start afresh, remove it or name another file"),
    )
}

/// The bytes of a checkpoint.
pub fn encode(fingerprints: Fingerprints, state: &Snapshot) -> Vec<u8> {
    let Fingerprints {
        model,
        data,
        options,
    } = fingerprints;
    let mut bytes = MAGIC.to_vec();
    bytes.extend(
        [FORMAT_VERSION, model, data, options]
            .map(u64::to_le_bytes)
            .as_flattened(),
    );
    for (name, values) in state.entries() {
        bytes.extend((name.len() as u64).to_le_bytes());
        bytes.extend(name.as_bytes());
        bytes.extend((values.len() as u64).to_le_bytes());
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    bytes.extend(fingerprint(&bytes).to_le_bytes());
    bytes
}

/// The contents of a checkpoint's `bytes`. `path` is the file's name in messages.
pub fn decode(path: &Path, bytes: &[u8]) -> Result<(Fingerprints, Snapshot)> {
    let Some(mut rest) = bytes.strip_prefix(MAGIC) else {
        return Err(refusal(path, "this is not a checkpoint of enlsip"));
    };
    // The version comes before the checksum, which a later format may compute in another way.
    let version = word(&mut rest);
    if let Some(version) = version.filter(|&version| version > FORMAT_VERSION) {
        let cause = format!(
            "this checkpoint has format version {version}, newer than the {FORMAT_VERSION} that this \
             release of enlsip reads"
        );
        return Err(refusal(path, &cause));
    }
    (rest.split_last_chunk())
        .filter(|(_, sum)| {
            u64::from_le_bytes(**sum) == fingerprint(&bytes[..bytes.len() - sum.len()])
        })
        .filter(|_| version == Some(FORMAT_VERSION))
        .and_then(|(body, _)| parse(body))
        .ok_or_else(|| refusal(path, "this checkpoint is damaged or cut short"))
}

fn parse(mut rest: &[u8]) -> Option<(Fingerprints, Snapshot)> {
    let fingerprints = Fingerprints::new(word(&mut rest)?, word(&mut rest)?, word(&mut rest)?);
    let mut state = Snapshot::default();
    while !rest.is_empty() {
        let name = str::from_utf8(counted(&mut rest, 1)?).ok()?;
        let (values, _) = counted(&mut rest, size_of::<f64>())?.as_chunks();
        state.put(name, values.iter().copied().map(f64::from_le_bytes));
    }
    Some((fingerprints, state))
}

fn word(rest: &mut &[u8]) -> Option<u64> {
    let (word, after) = rest.split_first_chunk()?;
    *rest = after;
    Some(u64::from_le_bytes(*word))
}

/// Takes a count, and then that many items of `size` bytes.
fn counted<'a>(rest: &mut &'a [u8], size: usize) -> Option<&'a [u8]> {
    let length = usize::try_from(word(rest)?).ok()?.checked_mul(size)?;
    rest.split_off(..length)
}
