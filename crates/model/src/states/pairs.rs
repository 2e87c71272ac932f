//! The pairs of slots by which the elements of a series have second derivatives.

use std::collections::BTreeSet;

use super::equation::{Column, Equation, Operand};
use crate::limits::{MAX_STATE_CURVATURE_VALUES, MAX_STATE_PAIRS};

/// With more slots, the table of their pairs is not made, and there are no second derivatives.
const MOST_PAIRED_SLOTS: usize = 2048;

/// The position of a pair that is not in the list.
pub(super) const NO_PLACE: u32 = u32::MAX;

/// Where each pair is in their list.
#[derive(Debug)]
pub(super) struct Pairs {
    /// For each slot in turn, the position of its pair with each slot.
    places: Vec<u32>,
    slots: usize,
}

impl Pairs {
    /// The list and its table, unless the pairs are too many for a series of this many `elements`.
    pub fn new(
        equations: &[Equation],
        columns: &[Column],
        slots: usize,
        elements: usize,
    ) -> Option<(Vec<(usize, usize)>, Self)> {
        if slots > MOST_PAIRED_SLOTS || !equations.iter().all(|it| it.program.has_curvature()) {
            return None;
        }
        let mut meeting = BTreeSet::new();
        for equation in equations {
            // Every element of the series may depend on every slot.
            let operand = |number: u32| match equation.operands[number as usize] {
                Operand::Earlier(_) => None,
                operand => Some(operand),
            };
            meeting.extend(
                equation
                    .program
                    .pairs()
                    .iter()
                    .map(|&(a, b)| (operand(a), operand(b))),
            );
        }
        let reach = |operand: Option<Operand>| -> Vec<usize> {
            match operand {
                Some(Operand::Fixed(slot)) => vec![slot],
                Some(Operand::Varying(column)) => match &columns[column] {
                    Column::Slot(_, reach) => reach.slots.iter().map(|slot| slot.1).collect(),
                    _ => unreachable!("a parameter that varies has a column of slots"),
                },
                _ => (0..slots).collect(),
            }
        };
        let most = MAX_STATE_PAIRS.min(MAX_STATE_CURVATURE_VALUES / elements.max(1));
        let (mut list, mut places) = (Vec::new(), vec![NO_PLACE; slots * slots]);
        for (a, b) in meeting {
            let others = reach(b);
            for (i, &j) in reach(a)
                .into_iter()
                .flat_map(|i| others.iter().map(move |j| (i, j)))
            {
                if places[i * slots + j] == NO_PLACE {
                    places[i * slots + j] = list.len() as u32;
                    places[j * slots + i] = list.len() as u32;
                    list.push((i, j));
                }
            }
        }
        (list.len() <= most).then_some((list, Self { places, slots }))
    }

    /// The position of the pair of `slot` with each slot.
    #[inline]
    pub fn places(&self, slot: usize) -> &[u32] {
        &self.places[slot * self.slots..][..self.slots]
    }
}
