//! How the rows of a block are laid out in a result file.

use enlsip_data::Axes;

use crate::formula::{RowList, Scope};

/// The rows of a block of constraints or predictions.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block {
    /// Its name in the model file, or `residuals_K` or `constraints_K`.
    pub name: String,
    /// The names of its loop indices.
    pub indices: Vec<String>,
    /// The dimensions whose positions they take.
    pub axes: Axes,
    /// The first value of each range, if the block has a shape.
    pub starts: Vec<i64>,
    /// The length of each range. A block with an `if`, or with ranges that depend on each other,
    /// has none: it is stored flat, beside the loop indices of its rows.
    pub shape: Option<Vec<usize>>,
}

impl Block {
    pub(crate) fn new(scope: &Scope, has_filter: bool) -> Self {
        let lengths = scope.nest.grid.iter().map(|side| side.length as usize);
        Self {
            name: scope.name.clone(),
            indices: scope.indices.clone(),
            axes: scope.axes.clone(),
            starts: scope.nest.grid.iter().map(|side| side.start).collect(),
            shape: (scope.nest.is_grid() && !has_filter).then(|| lengths.collect()),
        }
    }
}

/// The loop indices of each of `rows` in turn.
pub(crate) fn loop_indices(scope: &Scope, rows: &RowList) -> Vec<i64> {
    let (loops, mut scratch) = (scope.indices.len(), Vec::new());
    let rows = rows.slice(0..rows.len(), &mut scratch);
    let (mut table, mut values) = (vec![0; rows.len() * loops], vec![0.0; rows.len()]);
    for (position, variable) in scope.nest.variables().enumerate() {
        scope.nest.indices(variable, rows, &mut values);
        for (row, &value) in table.chunks_exact_mut(loops).zip(&values) {
            row[position] = value as i64;
        }
    }
    table
}
