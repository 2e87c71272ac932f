//! The work of loading as it is shared out, and its progress.

use std::sync::atomic::{AtomicU64, Ordering};

use super::shard::Piece;

/// The groups of one part in one shard, counted from the part's first.
pub(super) struct Share {
    pub shard: usize,
    pub part: usize,
    pub groups: Vec<usize>,
}

/// Tells the caller how many of all rows are done.
pub(super) struct Progress<'a> {
    pub done: AtomicU64,
    pub total: u64,
    pub report: &'a (dyn Fn(u64, u64) + Sync),
}

impl Progress<'_> {
    pub fn advance(&self, rows: usize) {
        let before = self.done.fetch_add(rows as u64, Ordering::Relaxed);
        (self.report)(before + rows as u64, self.total);
    }
}

/// Pieces with the numbers of their shards.
pub(super) type Packed = Vec<(usize, Piece)>;
