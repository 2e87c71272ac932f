//! The size of a dataset's cache of decompressed chunks.

use std::{iter, thread};

/// A dataset of up to this size is held whole, so that it can be read in any order at no extra cost.
const WHOLE_BYTES: usize = 64 << 20;
/// The least and the most that the cache of a larger one may grow to.
const LEAST_BYTES: usize = 8 << 20;
const MOST_BYTES: usize = 1 << 30;

/// Two chunks that hash to one slot evict each other; HDF5's manual asks for 10 slots a chunk.
const SLOTS_PER_CHUNK: usize = 10;

/// Bounds the table of slots, of 8 bytes each, where chunks are tiny.
const MAX_SLOTS: usize = 1 << 20;

/// A cache in which each thread keeps the band of chunks that its rows cross, so that reading row
/// by row decompresses each chunk once.
pub(super) struct Cache {
    pub slots: usize,
    pub bytes: usize,
    /// About how many bytes reading takes: the full cache, and the band that each thread copies.
    pub memory: usize,
}

impl Cache {
    /// For one of `shares` datasets that divide a cache, with elements of `element` bytes.
    pub fn new(shape: &[usize], chunk: &[usize], element: usize, shares: usize) -> Self {
        let chunk_bytes = (chunk.iter().copied().fold(element, usize::saturating_mul)).max(1);
        let counts = iter::zip(shape, chunk).map(|(&length, &piece)| length.div_ceil(piece.max(1)));
        let band = counts
            .clone()
            .skip(1)
            .fold(chunk_bytes, usize::saturating_mul);
        let whole = counts.fold(chunk_bytes, usize::saturating_mul);
        let threads = thread::available_parallelism().map_or(1, usize::from);
        let wanted = match whole <= WHOLE_BYTES / shares {
            true => whole,
            false => {
                (band.saturating_mul(threads + 1)).clamp(LEAST_BYTES / shares, MOST_BYTES / shares)
            }
        };
        // A chunk that does not fit would be decompressed at every read.
        let bytes = wanted.min(whole).max(chunk_bytes);
        let copies = (band.saturating_mul(threads) / shares).min(whole);
        // The filters double a buffer until its chunk fits, and evicted ones are reused in full.
        let cache = if bytes < whole {
            bytes.saturating_mul(2)
        } else {
            bytes
        };
        Self {
            // An odd count spreads the hash, which is the chunk's coordinates shifted together.
            slots: (bytes / chunk_bytes)
                .saturating_mul(SLOTS_PER_CHUNK)
                .min(MAX_SLOTS)
                | 1,
            bytes,
            memory: cache.saturating_add(copies),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Cache, MOST_BYTES};

    #[test]
    fn the_cache_holds_a_band_and_is_bounded() {
        let bytes = |shape, chunk, element, shares| Cache::new(shape, chunk, element, shares).bytes;
        assert!(bytes(&[100_000, 8_760], &[5_000, 120], 4, 1) >= 2 * 5_000 * 8_760 * 4);
        assert_eq!(
            bytes(&[1 << 30, 1 << 30], &[1 << 10, 1 << 10], 8, 1),
            MOST_BYTES
        );
        assert_eq!(bytes(&[1 << 30], &[1 << 28], 8, 12), 1 << 31);
        assert_eq!(bytes(&[1000], &[100], 8, 1), 8000);
    }
}
