//! Axes whose positions have labels.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::error::DataError;
use crate::time::Zone;

/// For each axis of an array, its dimension if it has one. Absent trailing items mean none.
pub type Axes = Vec<Option<Arc<Dimension>>>;

/// A size whose positions have labels, all different.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dimension {
    /// Its name in the model.
    pub name: String,
    /// The label of each position.
    pub labels: Labels,
}

/// The labels of a [`Dimension`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Labels {
    /// Names or ids.
    Text(Vec<String>),
    /// Numbers, of which none is NaN.
    Numbers(Vec<f64>),
    /// Microseconds since 1970 began in UTC, and the zone of their local clock.
    Times(Vec<i64>, Zone),
}

impl Eq for Labels {}

impl Labels {
    /// The most labels of one dimension.
    pub const MOST: usize = 50_000_000;

    /// How many labels a dataset of this shape holds. `file` and `path` name it in messages.
    pub fn count_in(shape: &[usize], file: &str, path: &str) -> Result<usize, DataError> {
        let count = shape.iter().copied().fold(1, usize::saturating_mul);
        if shape.iter().filter(|&&length| length != 1).count() <= 1 && count <= Self::MOST {
            return Ok(count);
        }
        Err(DataError::new(format!(
            "{file}: dataset {path} has the shape {shape:?}, but labels are a vector within the \
             limit of {} elements",
            Self::MOST
        )))
    }
}

impl Dimension {
    /// The dimension `name` with these labels.
    pub fn new(name: &str, labels: Labels) -> Self {
        let name = name.to_owned();
        Self { name, labels }
    }

    /// The number of its labels.
    pub fn size(&self) -> usize {
        match &self.labels {
            Labels::Text(all) => all.len(),
            Labels::Numbers(all) => all.len(),
            Labels::Times(all, _) => all.len(),
        }
    }

    /// Whether its labels are times.
    pub fn is_time(&self) -> bool {
        matches!(self.labels, Labels::Times(..))
    }

    /// The label at `position` as text. A time is in ISO 8601, with its offset.
    ///
    /// # Panics
    /// If there is no such position.
    pub fn label(&self, position: usize) -> String {
        match &self.labels {
            Labels::Text(all) => all[position].clone(),
            Labels::Numbers(all) => all[position].to_string(),
            Labels::Times(all, zone) => zone.format(all[position]),
        }
    }

    /// A position as a message names it, such as `Meter=004711`, if there is such a position.
    pub fn describe(&self, position: i64) -> Option<String> {
        let position = usize::try_from(position).ok()?;
        (position < self.size()).then(|| format!("{}={}", self.name, self.label(position)))
    }

    /// The dimension of `count` of these labels from `first` on, if there are so many.
    pub fn part(&self, first: usize, count: usize) -> Option<Self> {
        let range = first..first.checked_add(count)?;
        let labels = match &self.labels {
            Labels::Text(all) => Labels::Text(all.get(range)?.to_vec()),
            Labels::Numbers(all) => Labels::Numbers(all.get(range)?.to_vec()),
            Labels::Times(all, zone) => Labels::Times(all.get(range)?.to_vec(), zone.clone()),
        };
        Some(Self::new(&self.name, labels))
    }

    /// For each of its labels, the position of the same label in `other`.
    pub fn positions_in(&self, other: &Self) -> Vec<Option<usize>> {
        // One instant is one label, whatever the zone.
        let identity = |dimension: &Self, position: usize| match &dimension.labels {
            Labels::Times(all, _) => Zone::utc().format(all[position]),
            _ => dimension.label(position),
        };
        let known = (0..other.size()).map(|position| (identity(other, position), position));
        let known: FxHashMap<String, usize> = known.collect();
        let find = |position| known.get(&identity(self, position)).copied();
        (0..self.size()).map(find).collect()
    }
}

/// The name of an array's element, counted row-major, such as `profile[Meter=004711, 17]`.
pub fn element_name(
    name: &str,
    shape: &[usize],
    axes: &[Option<Arc<Dimension>>],
    mut element: usize,
) -> String {
    let mut indices = vec![String::new(); shape.len()];
    for (axis, &length) in shape.iter().enumerate().rev() {
        let index = element % length.max(1);
        let label = axes
            .get(axis)
            .and_then(|it| it.as_ref()?.describe(index as i64));
        indices[axis] = label.unwrap_or_else(|| index.to_string());
        element /= length.max(1);
    }
    match shape {
        [] => name.to_owned(),
        _ => format!("{name}[{}]", indices.join(", ")),
    }
}
