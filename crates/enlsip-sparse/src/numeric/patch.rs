//! A subdomain's contribution to the separator, stored only over the stretch that it touches.

use std::ops::Range;

use crate::parallel::team::Message;
use crate::problem::lanes::Aligned;

/// A stretch of a long array that is zero elsewhere.
#[derive(Debug, Default)]
pub(crate) struct Patch {
    pub start: usize,
    pub values: Aligned,
}

impl Patch {
    pub fn new(start: usize, values: &[f64]) -> Self {
        Self {
            start,
            values: Aligned::from_slice(values),
        }
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.values.len()
    }

    /// The same array, stored over `other` as well.
    pub fn widened(self, other: Range<usize>) -> Self {
        let own = self.range();
        if own.start <= other.start && other.end <= own.end {
            return self;
        }
        let start = own.start.min(other.start);
        let mut values = Aligned::zeros(own.end.max(other.end) - start);
        values[own.start - start..own.end - start].copy_from_slice(&self.values);
        Self { start, values }
    }

    /// The sum of two arrays.
    pub fn sum(self, other: Self) -> Self {
        if self.values.is_empty() {
            return other;
        }
        if other.values.is_empty() {
            return self;
        }
        let mut sum = self.widened(other.range());
        other.add_to(&mut sum.values, sum.start);
        sum
    }

    /// Adds this array to the stretch `target`, which begins at `start` and covers it.
    pub fn add_to(&self, target: &mut [f64], start: usize) {
        if !self.values.is_empty() {
            let target = &mut target[self.start - start..][..self.values.len()];
            target
                .iter_mut()
                .zip(self.values.iter())
                .for_each(|(sum, term)| *sum += term);
        }
    }

    /// The stretch `range` of this array, which must cover what is stored.
    pub fn over(self, range: Range<usize>) -> Aligned {
        if self.values.is_empty() {
            Aligned::zeros(range.len())
        } else {
            self.widened(range).values
        }
    }
}

impl Message for Patch {
    fn write(&self, to: &mut Vec<f64>) {
        to.extend([self.start as f64, self.values.len() as f64]);
        to.extend(self.values.iter());
    }

    fn read(from: &mut &[f64]) -> Self {
        let start = from[0] as usize;
        let (values, rest) = from[2..].split_at(from[1] as usize);
        *from = rest;
        Self::new(start, values)
    }
}

/// The part of a long array that one zone may write: its own stretch in place, and its reach in the
/// separator as a patch that is made when first touched.
pub(crate) struct Split<'a> {
    own: &'a mut [f64],
    start: usize,
    reach: Range<usize>,
    pub patch: Patch,
}

impl<'a> Split<'a> {
    pub fn new(own: &'a mut [f64], start: usize, reach: Range<usize>) -> Self {
        Self {
            own,
            start,
            reach,
            patch: Patch::default(),
        }
    }

    /// For a zone that has no ancestors outside itself.
    pub fn whole(own: &'a mut [f64], start: usize) -> Self {
        Self::new(own, start, 0..0)
    }

    #[inline(always)]
    pub fn get(&mut self, range: Range<usize>) -> &mut [f64] {
        if range.start - self.start < self.own.len() {
            return &mut self.own[range.start - self.start..range.end - self.start];
        }
        let start = self.reach.start;
        &mut self.reached()[range.start - start..range.end - start]
    }

    /// The zone's own stretch.
    #[inline(always)]
    pub fn own(&mut self) -> &mut [f64] {
        self.own
    }

    #[inline(always)]
    fn reached(&mut self) -> &mut [f64] {
        if self.patch.values.is_empty() {
            self.make_patch();
        }
        &mut self.patch.values
    }

    #[cold]
    fn make_patch(&mut self) {
        self.patch = Patch {
            start: self.reach.start,
            values: Aligned::zeros(self.reach.len()),
        };
    }
}
