//! Reads the readings of a few units at a time as one box of their dataset, which is not kept.

use std::ops::Range;

use bytemuck::cast_slice_mut;

use super::pack::Slots;
use super::stream::Stream;
use crate::error::Result;
use crate::formula::{Context, INFINITE, Id, MISSING, RowList, Values, row_major_strides};

/// The values in a box of units that lie one after another: it should stay in the second-level
/// cache.
const BOX_VALUES: usize = 1 << 16;
/// The units in a box where they lie side by side, as in a transposed dataset. It is no power of
/// two, so that a unit's values do not crowd into a few sets of the cache.
const INTERLEAVED_UNITS: usize = 112;

/// Where the readings of some units are in a dataset. On each axis, an element's index is a
/// unit's plus a slot's.
pub(super) struct Readings {
    array: u32,
    single: bool,
    rank: usize,
    /// The indices of each unit, and of each slot counted from `span`'s start.
    units: Vec<usize>,
    slots: Vec<usize>,
    span: Vec<Range<usize>>,
    /// Units in one cell of a grid with these sides are read together.
    cell: Vec<usize>,
    /// Whether units that are not wanted can be left unread at little cost.
    can_skip: bool,
}

impl Readings {
    /// `None` if an index has a fault, which is left to the general code.
    pub fn new(
        context: Context<'_>,
        array: u32,
        offsets: [Id; 2],
        units: &RowList,
        slots: &Slots,
    ) -> Result<Option<Self>> {
        let description = &context.names.arrays[array as usize];
        let (shape, rank) = (&description.stored_shape, description.stored_shape.len());
        let strides = row_major_strides(shape);
        let indices = |offsets: Vec<f64>| -> Vec<usize> {
            let axes = || strides.iter().zip(shape);
            let of = |&offset: &f64| axes().map(move |(step, end)| offset as usize / step % end);
            offsets.iter().flat_map(of).collect()
        };
        let units = context.sound_values(offsets[0], units)?;
        let slots = context.sound_values(offsets[1], &RowList::Listed(slots.rows.clone()))?;
        let Some((units, mut slots)) = units.map(indices).zip(slots.map(indices)) else {
            return Ok(None);
        };
        let span = bounds(slots.chunks(rank), rank);
        for (index, range) in slots.iter_mut().zip(span.iter().cycle()) {
            *index -= range.start;
        }

        let first_inner = span
            .iter()
            .position(|range| range.len() > 1)
            .unwrap_or(rank);
        let is_outer = |axis: &usize| units.chunks(rank).any(|unit| unit[*axis] != units[*axis]);
        let last_outer = (0..rank).rfind(is_outer).unwrap_or(0);
        let mut cell = vec![1; rank];
        cell[last_outer] = if last_outer > first_inner {
            INTERLEAVED_UNITS
        } else {
            BOX_VALUES.div_ceil(span.iter().map(ExactSizeIterator::len).product())
        };
        Ok(Some(Self {
            array,
            single: description.single,
            rank,
            units,
            slots,
            span,
            can_skip: description.chunk.is_none() && last_outer <= first_inner,
            cell: description.chunk.clone().unwrap_or(cell),
        }))
    }

    fn unit(&self, unit: usize) -> &[usize] {
        &self.units[unit * self.rank..][..self.rank]
    }

    /// How costly it is to read the units in another order than this dataset's own.
    pub fn rigidity(&self) -> (bool, usize) {
        (!self.can_skip, self.cell.iter().product())
    }

    /// The units, in lists that are each best read as one box.
    pub fn boxes(&self) -> Vec<Vec<usize>> {
        let cell = |unit| {
            self.unit(unit)
                .iter()
                .zip(&self.cell)
                .map(|(at, side)| at / side.max(&1))
        };
        let mut order: Vec<usize> = (0..self.units.len() / self.rank).collect();
        order.sort_by(|&a, &b| {
            cell(a)
                .cmp(cell(b))
                .then_with(|| self.unit(a).cmp(self.unit(b)))
        });
        let together = |&a: &usize, &b: &usize| {
            let adjacent = self
                .unit(a)
                .iter()
                .zip(self.unit(b))
                .all(|(a, b)| *b <= a + 1);
            cell(a).eq(cell(b)) && (adjacent || !self.can_skip)
        };
        order.chunk_by(together).map(<[usize]>::to_vec).collect()
    }
}

/// The smallest box around some points.
fn bounds<'a>(points: impl Iterator<Item = &'a [usize]> + Clone, rank: usize) -> Vec<Range<usize>> {
    let range = |axis: usize| {
        let indices = points.clone().map(|point| point[axis]);
        indices.clone().min().unwrap_or(0)..indices.max().unwrap_or(0) + 1
    };
    (0..rank).map(range).collect()
}

/// The box that was read last.
pub(super) struct Window<'a> {
    readings: &'a Readings,
    values: Values,
    corner: Vec<usize>,
    strides: Vec<usize>,
    /// The offset of each slot from its unit's first value, and the strides that it is for.
    offsets: Vec<usize>,
    offset_strides: Vec<usize>,
}

impl<'a> Window<'a> {
    pub fn new(readings: &'a Readings) -> Self {
        Self {
            readings,
            values: Values::new(readings.single),
            corner: Vec::new(),
            strides: Vec::new(),
            offsets: Vec::new(),
            offset_strides: Vec::new(),
        }
    }

    pub fn read(&mut self, context: Context<'_>, units: &[usize]) -> Result<()> {
        let readings = self.readings;
        let own = bounds(units.iter().map(|&unit| readings.unit(unit)), readings.rank);
        let sum = |(a, b): (&Range<usize>, &Range<usize>)| a.start + b.start..a.end + b.end - 1;
        let ranges: Vec<_> = own.iter().zip(&readings.span).map(sum).collect();
        context
            .store
            .read(readings.array, &ranges, &mut self.values)?;

        let lengths: Vec<usize> = ranges.iter().map(ExactSizeIterator::len).collect();
        self.corner = own.iter().map(|range| range.start).collect();
        self.strides = row_major_strides(&lengths);
        let inner = self.strides.iter().zip(&readings.span);
        let inner: Vec<usize> = inner
            .map(|(&step, span)| if span.len() > 1 { step } else { 0 })
            .collect();
        if inner != self.offset_strides {
            let offset = |slot: &[usize]| slot.iter().zip(&inner).map(|(at, step)| at * step).sum();
            self.offsets = readings.slots.chunks(readings.rank).map(offset).collect();
            self.offset_strides = inner;
        }
        Ok(())
    }

    /// The stream of a unit in the box. Its faults are added to `faults`.
    pub fn stream(&self, unit: usize, faults: &mut [u8]) -> Stream {
        let indices = self.readings.unit(unit).iter().zip(&self.corner);
        let first: usize = indices
            .zip(&self.strides)
            .map(|((at, low), step)| (at - low) * step)
            .sum();
        let mut stream = Stream::zeros(
            self.readings.single,
            self.offsets.len() / enlsip_sparse::LANES,
        );
        match (&self.values, &mut stream) {
            (Values::Single(values), Stream::Single(stream)) => {
                let stream = stream.as_flattened_mut();
                gather(&values[first..], &self.offsets, stream);
                note_faults(stream, faults, |value| {
                    (value.is_nan(), value.is_infinite())
                });
            }
            (Values::Double(values), Stream::Double(stream)) => {
                let stream = cast_slice_mut(stream);
                gather(&values[first..], &self.offsets, stream);
                note_faults(stream, faults, |value: f64| {
                    (value.is_nan(), value.is_infinite())
                });
            }
            _ => unreachable!("both have the type of the dataset"),
        }
        stream
    }
}

fn gather<T: Copy>(values: &[T], offsets: &[usize], stream: &mut [T]) {
    for (slot, &offset) in stream.iter_mut().zip(offsets) {
        *slot = values[offset];
    }
}

fn note_faults<T: Copy>(stream: &[T], faults: &mut [u8], test: impl Fn(T) -> (bool, bool)) {
    enlsip_sparse::instructions().dispatch(
        #[inline(always)]
        || {
            for (fault, &value) in faults.iter_mut().zip(stream) {
                let (missing, infinite) = test(value);
                *fault |= (u8::from(missing) * MISSING) | (u8::from(infinite) * INFINITE);
            }
        },
    );
}
