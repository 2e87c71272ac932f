//! Finds Z(T,T), the inverse on the rows and columns of one panel's tail, in the later panels.

use std::ops::Range;

use crate::symbolic::supernodal::{AssemblyTree, Panel};

/// The columns of Z(T,T) that one later panel holds, from their diagonal block down.
pub(super) struct Segment {
    pub panel: Panel,
    /// The positions in the tail of those columns.
    pub positions: Range<usize>,
    /// Where its offsets start among those of all segments.
    start: usize,
}

/// The places of the entries of Z(T,T).
#[derive(Default)]
pub(super) struct Gather {
    pub segments: Vec<Segment>,
    /// For each segment, the offsets in its panel of its columns and then those of its rows.
    offsets: Vec<u32>,
}

impl Gather {
    #[inline(always)]
    pub fn locate(&mut self, tree: &AssemblyTree, panel_of: &[u32], tail: &[u32]) {
        self.segments.clear();
        self.offsets.clear();
        let mut next = 0;
        while let Some(&row) = tail.get(next) {
            let panel = tree.panels()[panel_of[row as usize] as usize];
            let (first, end) = (panel.columns().start as u32, panel.columns().end as u32);
            let count = tail[next..].iter().take_while(|&&row| row < end).count();
            let (inside, below) = tail[next..].split_at(count);
            let (start, stride) = (self.offsets.len(), panel.stride() as u32);
            self.offsets.extend(inside.iter().map(|row| row - first));
            self.offsets
                .extend(inside.iter().map(|row| (row - first) * stride));
            let (rows, mut position) = (tree.tail(&panel), 0);
            self.offsets.extend(below.iter().map(|&row| {
                position += gallop(&rows[position..], row) + 1;
                (panel.width() + position - 1) as u32 * stride
            }));
            self.segments.push(Segment {
                panel,
                positions: next..next + count,
                start,
            });
            next += count;
        }
    }

    /// The offsets of a segment's columns, and of its rows in a tail of `length` rows.
    #[inline(always)]
    pub fn offsets(&self, segment: &Segment, length: usize) -> (&[u32], &[u32]) {
        let (columns, rest) = self.offsets[segment.start..].split_at(segment.positions.len());
        (columns, &rest[..length - segment.positions.start])
    }
}

/// The position of `row` in an ascending list that holds it, most likely near the start.
#[inline(always)]
fn gallop(rows: &[u32], row: u32) -> usize {
    if rows[0] == row {
        return 0;
    }
    let mut end = 2;
    while end < rows.len() && rows[end - 1] < row {
        end *= 2;
    }
    end / 2 + rows[end / 2..end.min(rows.len())].partition_point(|&other| other < row)
}
