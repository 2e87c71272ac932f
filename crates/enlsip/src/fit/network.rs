//! What joins the ranks of a job.

use enlsip_sparse::Link;

/// A [`Link`] that also carries messages that are not numbers.
pub(super) trait Network: Link {
    /// Every rank's `bytes`, by rank.
    fn gather_bytes(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Sends each rank its list of `words`, and gives the list that each has sent to this one.
    fn exchange(&self, words: Vec<Vec<u64>>) -> Vec<Vec<u64>>;
}
