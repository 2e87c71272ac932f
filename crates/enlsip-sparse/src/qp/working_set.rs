//! The constraints and bounds that a subproblem holds as equalities.

use enlsip_core::Bounds;

use crate::linearise::Point;

/// Where a variable is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Free,
    Lower,
    Upper,
}

impl Side {
    /// The sign of a move away from this bound.
    pub fn inwards(self) -> f64 {
        if self == Self::Upper { -1.0 } else { 1.0 }
    }
}

/// A variable with its side, or a row.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Member {
    Bound(usize, Side),
    Row(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct WorkingSet {
    /// By parameter.
    pub sides: Vec<Side>,
    /// By constraint.
    pub active: Vec<bool>,
}

impl WorkingSet {
    /// The equalities, the inequalities that are not slack, and the variables on a bound.
    pub fn at(point: &Point, bounds: &Bounds, equalities: usize) -> Self {
        let side = |(j, &x): (usize, &f64)| match x {
            x if x <= bounds.lower()[j] => Side::Lower,
            x if x >= bounds.upper()[j] => Side::Upper,
            _ => Side::Free,
        };
        let is_active = |(row, &value): (usize, &f64)| row < equalities || value <= 0.0;
        Self {
            sides: point.x.iter().enumerate().map(side).collect(),
            active: point
                .constraints
                .iter()
                .enumerate()
                .map(is_active)
                .collect(),
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> {
        (0..self.active.len()).filter(|&row| self.active[row])
    }

    /// The members that may leave.
    pub fn removable(&self, bounds: &Bounds, equalities: usize) -> impl Iterator<Item = Member> {
        let held = self.sides.iter().enumerate();
        let held = held.filter(|&(j, &side)| side != Side::Free && !bounds.is_fixed(j));
        let rows = (equalities..self.active.len()).filter(|&row| self.active[row]);
        (held.map(|(j, &side)| Member::Bound(j, side))).chain(rows.map(Member::Row))
    }

    pub fn fixed(&self) -> Vec<bool> {
        self.sides.iter().map(|&side| side != Side::Free).collect()
    }

    pub fn add(&mut self, member: Member) {
        match member {
            Member::Bound(j, side) => self.sides[j] = side,
            Member::Row(row) => self.active[row] = true,
        }
    }

    pub fn remove(&mut self, member: Member) {
        match member {
            Member::Bound(j, _) => self.sides[j] = Side::Free,
            Member::Row(row) => self.active[row] = false,
        }
    }

    /// The members in the numbering of [`Iterate::working_set`](enlsip_core::Iterate::working_set).
    pub fn numbers(&self, bounds: &Bounds) -> Vec<usize> {
        let held = |side: Side, limits: &'_ [f64]| {
            let finite = limits
                .iter()
                .zip(&self.sides)
                .filter(|(limit, _)| limit.is_finite());
            finite.map(|(_, &held)| held == side).collect::<Vec<_>>()
        };
        let members = (self.active.iter().copied())
            .chain(held(Side::Lower, bounds.lower()))
            .chain(held(Side::Upper, bounds.upper()));
        members
            .zip(1..)
            .filter_map(|(is_member, number)| is_member.then_some(number))
            .collect()
    }
}
