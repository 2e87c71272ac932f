//! Typed access to the named arrays of a checkpoint. The names that the parts use are part of the
//! checkpoint format: add to them, never change them.

use enlsip_core::{Snapshot, SnapshotError};

use crate::Problem;

/// The choices of an entry that is true or false.
pub(super) const FLAGS: [bool; 2] = [false, true];

pub(super) struct Writer<'a>(pub &'a mut Snapshot);

impl Writer<'_> {
    pub fn vector(&mut self, name: &str, values: &[f64]) {
        self.0.put(name, values.iter().copied());
    }

    pub fn number(&mut self, name: &str, value: f64) {
        self.0.put(name, [value]);
    }

    pub fn count(&mut self, name: &str, count: usize) {
        self.number(name, count as f64);
    }

    pub fn flag(&mut self, name: &str, flag: bool) {
        self.number(name, flag.into());
    }

    pub fn parameters(&mut self, name: &str, list: &[usize]) {
        self.0.put(name, list.iter().map(|&j| j as f64));
    }

    /// Stores each of the `values` as its position in `list`.
    pub fn choices<T: PartialEq>(&mut self, name: &str, list: &[T], values: &[T]) {
        let position = |value| list.iter().take_while(|item| *item != value).count() as f64;
        self.0.put(name, values.iter().map(position));
    }
}

pub(super) struct Reader<'a> {
    pub snapshot: &'a Snapshot,
    pub parameters: usize,
    pub rows: usize,
}

impl<'a> Reader<'a> {
    pub fn new(problem: &Problem<'_>, snapshot: &'a Snapshot) -> Self {
        Self {
            snapshot,
            parameters: problem.parameters(),
            rows: problem.constraint_count(),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.snapshot.list(name).is_ok()
    }

    pub fn by_parameter(&self, name: &str) -> Result<Vec<f64>, SnapshotError> {
        Ok(self.snapshot.vector(name, self.parameters)?.to_vec())
    }

    /// A list of parameters, which is empty if the entry is absent.
    pub fn some_parameters(&self, name: &str) -> Result<Vec<usize>, SnapshotError> {
        let list = self.snapshot.list(name).unwrap_or_default().iter();
        let parameter = |&j: &f64| Some(j as usize).filter(|&j| j < self.parameters);
        (list.map(parameter).collect::<Option<_>>()).ok_or_else(|| SnapshotError::new(name))
    }

    pub fn by_row(&self, name: &str) -> Result<Vec<f64>, SnapshotError> {
        Ok(self.snapshot.vector(name, self.rows)?.to_vec())
    }

    pub fn number(&self, name: &str) -> Result<f64, SnapshotError> {
        self.snapshot.number(name)
    }

    pub fn count(&self, name: &str) -> Result<usize, SnapshotError> {
        self.snapshot.count(name)
    }

    /// A count that must not exceed `most`.
    pub fn count_to(&self, name: &str, most: usize) -> Result<usize, SnapshotError> {
        let count = Some(self.count(name)?).filter(|&count| count <= most);
        count.ok_or_else(|| SnapshotError::new(name))
    }

    pub fn flag(&self, name: &str) -> Result<bool, SnapshotError> {
        self.choice(name, &FLAGS)
    }

    pub fn choice<T: Copy>(&self, name: &str, list: &[T]) -> Result<T, SnapshotError> {
        Ok(self.choices(name, 1, list)?[0])
    }

    pub fn choices<T: Copy>(
        &self,
        name: &str,
        count: usize,
        list: &[T],
    ) -> Result<Vec<T>, SnapshotError> {
        let item = |&position: &f64| {
            let item = list.get(position as usize);
            item.copied().ok_or_else(|| SnapshotError::new(name))
        };
        self.snapshot
            .vector(name, count)?
            .iter()
            .map(item)
            .collect()
    }
}
