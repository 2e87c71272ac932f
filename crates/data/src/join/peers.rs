//! The ranks that join tables together.

use std::ops::Range;

use crate::error::DataError;

/// The ranks of a job. All must make the same calls in the same order.
pub trait Peers {
    /// This rank, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn count(&self) -> usize;

    /// Every rank's `bytes`, by rank.
    fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Sends each rank its list of `words`, and gives the list that each has sent to this one.
    fn exchange(&self, words: Vec<Vec<u64>>) -> Vec<Vec<u64>>;
}

impl dyn Peers + '_ {
    /// All ranks' `words`, one rank's after another's.
    pub(super) fn pool(&self, words: &[u64]) -> Vec<u64> {
        let bytes = self.gather(bytemuck::cast_slice(words)).concat();
        bytes
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u64::from_ne_bytes)
            .collect()
    }

    pub(super) fn sum(&self, count: u64) -> u64 {
        self.pool(&[count]).into_iter().sum()
    }

    /// The text of the lowest rank that has one.
    pub(super) fn first(&self, text: Option<String>) -> Option<String> {
        let all = self.gather(text.unwrap_or_default().as_bytes());
        let first = all.into_iter().find(|bytes| !bytes.is_empty())?;
        Some(String::from_utf8_lossy(&first).into_owned())
    }

    /// Fails on every rank if it failed on any, with the error of the lowest.
    pub(super) fn agree<T>(&self, outcome: Result<T, DataError>) -> Result<T, DataError> {
        let own = outcome.as_ref().err();
        let Some(message) = self.first(own.map(|error| error.message.clone())) else {
            return outcome;
        };
        let blame = own.map(|error| u64::from(error.is_of_system));
        let is_of_system = self.pool(blame.as_slice())[0] != 0;
        Err(DataError::new(message).of_system_if(is_of_system))
    }

    /// Which of `count` items are this rank's.
    pub(super) fn share(&self, count: usize) -> Range<usize> {
        let edge = |rank: usize| (rank * count).div_ceil(self.count());
        edge(self.rank())..edge(self.rank() + 1)
    }
}
