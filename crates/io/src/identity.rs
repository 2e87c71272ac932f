//! Telling whether two processes see the same data.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use enlsip_data::Identity;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::error::{Error, Result};

/// A sample is this many pieces of a file, spread evenly from its first byte to its last.
const PIECES: u64 = 32;
const PIECE_BYTES: u64 = 512;

/// The buffer for hashing a whole file, which fits the second-level cache.
const BUFFER_BYTES: usize = 256 << 10;

/// From 16 kB of each file, its length, its inode and its dates.
pub(crate) fn sampled(paths: &[PathBuf]) -> Result<Identity> {
    let modified = |file: File| {
        let metadata = file.metadata()?;
        // A copy can be given the original's time of modification, but not its time of change.
        Ok(xxh3_64(bytemuck::bytes_of(&[
            metadata.ino() as i64,
            metadata.mtime(),
            metadata.mtime_nsec(),
            metadata.ctime(),
            metadata.ctime_nsec(),
        ])))
    };
    Ok(Identity::new(
        combined(paths, sample)?,
        combined(paths, modified)?,
    ))
}

pub(crate) fn checksum(paths: &[PathBuf]) -> Result<u64> {
    combined(paths, |file| {
        let (mut reader, mut hash) = (BufReader::with_capacity(BUFFER_BYTES, file), Xxh3::new());
        while !reader.fill_buf()?.is_empty() {
            hash.update(reader.buffer());
            reader.consume(reader.buffer().len());
        }
        Ok(hash.digest())
    })
}

fn sample(file: File) -> io::Result<u64> {
    let length = file.metadata()?.len();
    let mut piece = vec![0; length.min(PIECE_BYTES) as usize];
    let last = length - piece.len() as u64;
    let mut hash = Xxh3::with_seed(length);
    for number in 0..PIECES {
        file.read_exact_at(&mut piece, last * number / (PIECES - 1))?;
        hash.update(&piece);
    }
    Ok(hash.digest())
}

/// Hashes the hashes of the files, in order.
fn combined(paths: &[PathBuf], hash: impl Fn(File) -> io::Result<u64>) -> Result<u64> {
    let mut all = Xxh3::new();
    for path in paths {
        let one = File::open(path).and_then(&hash);
        let one =
            one.map_err(|error| Error::input(path, format!("cannot read the file: {error}")))?;
        all.update(&one.to_le_bytes());
    }
    Ok(all.digest())
}
