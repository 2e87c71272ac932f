//! How the rows of a block of predictions are arranged.

use std::ops::Range;

use enlsip_data::Axes;

/// The loops of a block of predictions.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Layout {
    /// The block's name.
    pub name: String,
    /// The unit of its values, or nothing.
    pub unit: String,
    /// The names of its loop indices.
    pub index_names: Vec<String>,
    /// For each, the dimension whose positions it takes.
    pub axes: Axes,
    /// The first value of each range, if the block has a shape.
    pub starts: Vec<i64>,
    /// The length of each range. A block without a shape lists the loop indices of each row.
    pub shape: Option<Vec<usize>>,
    /// Which loop runs over the time dimension.
    pub time: Option<usize>,
}

impl Layout {
    /// Shows `visit` each of `rows`, counted from 0, with its loop indices. A block without a shape
    /// takes them from `listed`.
    pub fn for_each_row(
        &self,
        rows: Range<usize>,
        listed: &[i64],
        mut visit: impl FnMut(usize, &[i64]),
    ) {
        let loops = self.index_names.len();
        let Some(shape) = &self.shape else {
            return (0..rows.len()).for_each(|row| visit(row, &listed[row * loops..][..loops]));
        };
        let mut indices = self.indices_of(rows.start);
        for row in 0..rows.len() {
            visit(row, &indices);
            for axis in (0..loops).rev() {
                indices[axis] += 1;
                if indices[axis] - self.starts[axis] < shape[axis] as i64 {
                    break;
                }
                indices[axis] = self.starts[axis];
            }
        }
    }

    /// The loop indices of a row of a block that has a shape.
    pub fn indices_of(&self, mut row: usize) -> Vec<i64> {
        let mut indices = self.starts.clone();
        let shape = self.shape.as_deref().unwrap_or_default();
        for (index, &length) in indices.iter_mut().zip(shape).rev() {
            *index += (row % length.max(1)) as i64;
            row /= length.max(1);
        }
        indices
    }

    /// The row that has these loop indices, in a block that has a shape.
    pub fn row_of(&self, indices: impl Iterator<Item = i64>) -> Option<usize> {
        let mut ranges = indices.zip(&self.starts).zip(self.shape.as_ref()?);
        ranges.try_fold(0, |row, ((index, start), &length)| {
            let offset = usize::try_from(index - start).ok()?;
            (offset < length).then_some(row * length + offset)
        })
    }

    /// The rows of a block that has a shape.
    pub fn rows(&self) -> usize {
        self.shape.iter().flatten().product()
    }

    /// A loop index's value as people read it, such as `Meter=004711` or `m=17`.
    pub fn describe(&self, axis: usize, index: i64) -> String {
        let labelled = self.axes[axis].as_ref().and_then(|it| it.describe(index));
        labelled.unwrap_or_else(|| format!("{}={index}", self.index_names[axis]))
    }
}
