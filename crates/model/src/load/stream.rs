//! The packed values of one formula of the data.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use enlsip_sparse::{LANES, Lanes};

use crate::checksum;
use crate::tape::Column;

/// A value for each slot of a layout.
#[derive(Debug)]
pub(super) enum Stream {
    Single(Vec<[f32; LANES]>),
    Double(Vec<Lanes>),
}

impl Stream {
    pub fn zeros(single: bool, rows: usize) -> Self {
        if single {
            Self::Single(vec![[0.0; LANES]; rows])
        } else {
            Self::Double(vec![Lanes::ZERO; rows])
        }
    }

    pub fn column(&self, rows: Range<usize>) -> Column<'_> {
        match self {
            Self::Single(all) => Column::Single(&all[rows]),
            Self::Double(all) => Column::Double(&all[rows]),
        }
    }

    pub fn is_nan(&self, slot: usize) -> bool {
        match self {
            Self::Single(all) => all.as_flattened()[slot].is_nan(),
            Self::Double(all) => all[slot / LANES].0[slot % LANES].is_nan(),
        }
    }

    pub fn write(&mut self, first: usize, values: &[f64]) {
        match self {
            Self::Single(all) => {
                let slots = all.as_flattened_mut()[first..].iter_mut();
                slots
                    .zip(values)
                    .for_each(|(slot, &value)| *slot = value as f32);
            }
            Self::Double(all) => {
                cast_slice_mut(all)[first..][..values.len()].copy_from_slice(values)
            }
        }
    }

    /// Writes each of `values` to its slot.
    pub fn scatter(&mut self, slots: &[usize], values: &[f64]) {
        let pairs = slots.iter().zip(values);
        match self {
            Self::Single(all) => {
                pairs.for_each(|(&slot, &value)| all.as_flattened_mut()[slot] = value as f32)
            }
            Self::Double(all) => {
                pairs.for_each(|(&slot, &value)| all[slot / LANES].0[slot % LANES] = value)
            }
        }
    }

    pub fn checksum(&self) -> u64 {
        match self {
            Self::Single(all) => checksum::of_words(cast_slice(all)),
            Self::Double(all) => checksum::of_numbers(cast_slice(all)),
        }
    }
}
