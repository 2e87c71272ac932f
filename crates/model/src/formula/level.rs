//! A loop range whose ends, or whose condition, depend on the loops around it.

/// A range that differs between the rows of the nest above it, its parents.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub(super) variable: u8,
    /// Each parent's first row, and then the number of rows.
    pub(super) starts: Vec<u64>,
    /// The index in each row if `listed`, else in each parent's first row.
    pub(super) values: Vec<f64>,
    pub(super) listed: bool,
}

impl Level {
    pub(super) fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }

    pub(super) fn parent(&self, row: u64, hint: &mut usize) -> usize {
        if !(self.starts[*hint]..self.starts[*hint + 1]).contains(&row) {
            *hint = self.starts.partition_point(|&start| start <= row) - 1;
        }
        *hint
    }

    pub(super) fn value(&self, parent: usize, row: u64) -> f64 {
        if self.listed {
            self.values[row as usize]
        } else {
            self.values[parent] + (row - self.starts[parent]) as f64
        }
    }

    /// The index in the row at `position` among a parent's, or NaN if it has fewer.
    pub fn child(&self, parent: usize, position: u64) -> f64 {
        let row = self.starts[parent] + position;
        if row < self.starts[parent + 1] {
            self.value(parent, row)
        } else {
            f64::NAN
        }
    }

    /// Turns counts of rows, stored one place to the right of their parents, into starts.
    pub(super) fn accumulate(mut self) -> Self {
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self
    }
}
