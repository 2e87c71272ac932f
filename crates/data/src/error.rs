//! Why data cannot be read.

use std::ops::Range;

/// Data cannot be read. The message names the file, the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct DataError {
    /// The whole message.
    pub message: String,
    /// Whether the machine failed, as when memory runs out, and the data may be sound.
    pub is_of_system: bool,
}

impl DataError {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            is_of_system: false,
        }
    }

    /// Blames the machine, and not the data, if `condition` holds.
    #[must_use]
    pub fn of_system_if(mut self, condition: bool) -> Self {
        self.is_of_system |= condition;
        self
    }

    /// Checks the arguments of [`Dataset::read`]: `ranges` must lie within `shape`, and hold
    /// `count` values.
    pub fn unless_box_fits(
        shape: &[usize],
        ranges: &[Range<usize>],
        count: usize,
    ) -> Result<(), Self> {
        let inside =
            |(range, &length): (&Range<usize>, _)| range.start <= range.end && range.end <= length;
        let fits = ranges.len() == shape.len()
            && ranges.iter().zip(shape).all(inside)
            && ranges.iter().map(Range::len).product::<usize>() == count;
        match fits {
            true => Ok(()),
            false => Err(Self::new(format!(
                "cannot read {count} values at {ranges:?} of the shape {shape:?}"
            ))),
        }
    }
}
