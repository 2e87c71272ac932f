//! A solver's state as named arrays: what a checkpoint holds.

use std::collections::BTreeMap;

/// All that one iteration hands to the next. A solver resumed from it repeats the bits of an
/// undisturbed run.
///
/// Entries are named so that a later release can add one and still read older checkpoints.
/// Counts, flags and indices are stored as whole-valued floats.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    entries: BTreeMap<String, Vec<f64>>,
}

/// A snapshot does not fit the solver or the problem that it was given to.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the saved state has no valid entry `{name}` for this problem")]
#[non_exhaustive]
pub struct SnapshotError {
    /// The entry at fault.
    pub name: String,
}

impl SnapshotError {
    /// Blames the entry `name`.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
        }
    }
}

impl Snapshot {
    /// Adds or replaces an entry.
    pub fn put(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.entries
            .insert(name.to_owned(), values.into_iter().collect());
    }

    /// An entry of any length.
    pub fn list(&self, name: &str) -> Result<&[f64], SnapshotError> {
        self.entries
            .get(name)
            .map(Vec::as_slice)
            .ok_or_else(|| SnapshotError::new(name))
    }

    /// An entry that must have `length` elements.
    pub fn vector(&self, name: &str, length: usize) -> Result<&[f64], SnapshotError> {
        let values = self.list(name)?;
        if values.len() == length {
            Ok(values)
        } else {
            Err(SnapshotError::new(name))
        }
    }

    /// An entry of one element.
    pub fn number(&self, name: &str) -> Result<f64, SnapshotError> {
        Ok(self.vector(name, 1)?[0])
    }

    /// An entry that is one whole number, not negative.
    pub fn count(&self, name: &str) -> Result<usize, SnapshotError> {
        let value = self.number(name)?;
        let whole = (0.0..=2f64.powi(53)).contains(&value) && value.fract() == 0.0;
        if whole {
            Ok(value as usize)
        } else {
            Err(SnapshotError::new(name))
        }
    }

    /// Every entry, in the order of the names.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.entries
            .iter()
            .map(|(name, values)| (name.as_str(), values.as_slice()))
    }
}
