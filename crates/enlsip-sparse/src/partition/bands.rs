//! Cuts a symmetric matrix into bands of rows, which threads multiply by side by side.

use std::ops::Range;

use crate::Pattern;

const MOST_BANDS: usize = 32;
/// A band of fewer entries is multiplied by before another thread would wake.
const LEAST_ENTRIES: usize = 50_000;
/// Each band has a product of its own to clear and to add. That pays while the matrix has this many
/// entries for each element of those.
const ENTRIES_PER_ELEMENT: usize = 3;

pub(crate) struct Band {
    pub rows: Range<usize>,
    /// No entry of the rows lies left of this.
    pub first_column: usize,
}

/// As many bands as pay, for the first `rows` rows of a strictly lower triangle.
pub(super) fn bands(lower: &Pattern, rows: usize) -> Vec<Band> {
    let starts = &lower.starts()[..=rows];
    let cut = |count: usize| -> Vec<Band> {
        let border = |k: usize| match k < count {
            true => starts.partition_point(|&start| start < starts[rows] / count * k),
            false => rows,
        };
        let band = |rows: Range<usize>| {
            let firsts = rows.clone().filter_map(|row| lower.row(row).first());
            let first_column = firsts.fold(rows.start, |least, &j| least.min(j as usize));
            Band { rows, first_column }
        };
        (0..count).map(|k| band(border(k)..border(k + 1))).collect()
    };
    let mut count = 1 << (starts[rows] / LEAST_ENTRIES).clamp(1, MOST_BANDS).ilog2();
    loop {
        let bands = cut(count);
        let elements: usize = bands.iter().map(|it| it.rows.end - it.first_column).sum();
        if count == 1 || ENTRIES_PER_ELEMENT * elements <= starts[rows] {
            return bands;
        }
        count /= 2;
    }
}
