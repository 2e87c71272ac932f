//! The unit in which the factor is stored.

use std::ops::Range;

use crate::LANES;

/// The most columns of a panel. A wider supernode is cut into several, so that the part of an
/// update that is used again and again stays in the first-level cache.
pub(crate) const WIDEST: usize = 12 * LANES;

/// Adjacent columns of L with the same rows, stored row by row.
///
/// First comes the square of its own rows, with D on the diagonal and nothing of use above it. The
/// rows below are its *tail*. A *narrow* panel has at most [`LANES`] columns and no padding. The
/// rows of a *wide* one are padded with zeros to whole chunks, and start on a cache line.
#[derive(Clone, Copy)]
pub(crate) struct Panel {
    pub(super) offset: usize,
    pub(super) tail_start: usize,
    pub(super) tail_length: u32,
    pub(super) first: u32,
    pub(super) width: u32,
}

impl Panel {
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width as usize
    }

    /// The number of rows, its own and the tail's.
    #[inline(always)]
    pub fn height(&self) -> usize {
        self.width() + self.tail_length as usize
    }

    #[inline(always)]
    pub fn columns(&self) -> Range<usize> {
        self.first as usize..self.first as usize + self.width()
    }

    #[inline(always)]
    pub fn is_narrow(&self) -> bool {
        self.width() <= LANES
    }

    /// The number of chunks that cover a row.
    #[inline(always)]
    pub fn chunks(&self) -> usize {
        self.width().div_ceil(LANES)
    }

    /// The distance between its rows in the factor.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        match self.is_narrow() {
            true => self.width(),
            false => self.chunks() * LANES,
        }
    }

    /// Where it lies in a part of the factor that starts at the value `start`.
    #[inline(always)]
    pub fn values_from(&self, start: usize) -> Range<usize> {
        self.offset - start..self.offset - start + self.height() * self.stride()
    }

    /// Where it starts in the factor.
    #[inline(always)]
    pub fn offset(&self) -> usize {
        self.offset
    }
}
