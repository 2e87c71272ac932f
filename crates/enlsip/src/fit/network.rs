//! What joins the ranks of a job.

use enlsip_sparse::Link;

/// A [`Link`] that also carries messages that are not numbers.
pub(super) trait Network: Link {
    /// Every rank's `bytes`, by rank.
    fn gather_bytes(&self, bytes: &[u8]) -> Vec<Vec<u8>>;
}
