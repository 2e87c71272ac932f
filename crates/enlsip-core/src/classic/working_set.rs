//! The working and inactive lists, and who may leave or join (`working-set.md` §1, §4, §7).

use super::arithmetic::{SQRT_EPSILON, square, sum, unless};

/// Mark of a constraint with no history.
const UNMARKED: isize = 0;
/// Mark of one that has been in the working set and is free to leave.
const FREE_TO_LEAVE: isize = 1;
/// Mark of one deleted recently. If it comes back, the iteration count becomes its mark.
const DELETED: isize = -1;
/// Iterations for which a constraint that came back must stay, unless progress has ceased.
const QUARANTINE: isize = 4;
/// A deletion waits until the stationarity residual is within this multiple of the scaled multiplier.
const RESIDUAL_TO_MULTIPLIER: f64 = 10.0;
/// Below this value a constraint counts as near: it joins if it blocks, and it bars Newton's method.
pub(super) const NEAR: f64 = 0.1;

/// The two ordered lists. Their order decides rounding and ties.
#[derive(Clone, Debug)]
pub(super) struct WorkingSet {
    /// q. So many leading *positions* are never deleted, whoever holds them (Q3).
    pub equalities: usize,
    /// W.
    pub members: Vec<usize>,
    /// I.
    pub inactive: Vec<usize>,
    /// The guards against cycling, by constraint. Those of equalities are never read.
    pub marks: Vec<isize>,
}

/// Multipliers with the lengths of their constraints' gradients, by position in the working set.
#[derive(Clone, Debug)]
pub(super) struct Multipliers {
    pub values: Vec<f64>,
    pub row_lengths: Vec<f64>,
}

impl Multipliers {
    /// The positions from `first` on with a clearly negative multiplier, and λ·ℓ there.
    pub fn clearly_negative(&self, first: usize) -> impl Iterator<Item = (usize, f64)> {
        let scaled = self.values.iter().zip(&self.row_lengths);
        scaled
            .map(|(multiplier, length)| multiplier * length)
            .enumerate()
            .skip(first)
            .filter(|&(_, scaled)| unless(-SQRT_EPSILON < scaled))
    }
}

impl WorkingSet {
    /// The equalities, and every inequality that is not strictly satisfied.
    pub fn new(constraints: &[f64], equalities: usize) -> Self {
        let starts_inside = |&index: &usize| index < equalities || constraints[index] <= 0.0;
        let (members, inactive): (Vec<_>, _) = (0..constraints.len()).partition(starts_inside);
        let mut marks = vec![UNMARKED; constraints.len()];
        for &member in &members {
            marks[member] = FREE_TO_LEAVE;
        }
        Self {
            equalities,
            members,
            inactive,
            marks,
        }
    }

    /// t.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// The members' entries of a vector indexed by constraint.
    pub fn gather(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        self.members.iter().map(|&member| values[member])
    }

    /// S_c.
    pub fn sum_of_squares(&self, constraints: &[f64]) -> f64 {
        sum(self.gather(constraints).map(square))
    }

    /// W as tables show it, counted from 1.
    pub fn numbers(&self) -> Vec<usize> {
        self.members.iter().map(|member| member + 1).collect()
    }

    /// Chooses a position to delete and marks its constraint (§4, `SIGNCH`). `progress` is the
    /// pair (reducible part, whole) of the residuals.
    pub fn nominate(
        &mut self,
        multipliers: &Multipliers,
        stationarity: f64,
        (reducible, whole): (f64, f64),
        iteration: usize,
    ) -> Option<usize> {
        let (position, scaled) = multipliers
            .clearly_negative(self.equalities)
            // An evicted equality may have come back at a later position (Q3).
            .filter(|&(position, _)| self.members[position] >= self.equalities)
            .reduce(|least, next| if next.1 >= least.1 { least } else { next })?;
        if stationarity > -scaled * RESIDUAL_TO_MULTIPLIER {
            return None;
        }
        let mark = &mut self.marks[self.members[position]];
        let quarantined = *mark != FREE_TO_LEAVE && iteration as isize - *mark < QUARANTINE;
        if quarantined && reducible > 0.5 * whole {
            return None;
        }
        *mark = DELETED;
        if reducible <= 0.5 * whole {
            self.declare_amnesty();
        }
        Some(position)
    }

    /// Moves a member to the end of the inactive list, and returns it.
    pub fn remove(&mut self, position: usize) -> usize {
        let constraint = self.members.remove(position);
        self.inactive.push(constraint);
        constraint
    }

    /// Brings back the constraint just removed, to the end of the working list.
    pub fn reject_deletion(&mut self) {
        self.members.extend(self.inactive.pop());
        self.declare_amnesty();
    }

    fn declare_amnesty(&mut self) {
        for mark in &mut self.marks {
            *mark = (*mark).clamp(UNMARKED, FREE_TO_LEAVE);
        }
    }

    /// Adds the constraints met at a new point, up to `capacity` members and then one more by
    /// eviction (§7, `EVADD`). Returns whether any joined.
    pub fn add_met(
        &mut self,
        constraints: &[f64],
        blocking: Option<usize>,
        capacity: usize,
        iteration: usize,
    ) -> bool {
        let mut added = false;
        let mut evicted = None;
        for index in std::mem::take(&mut self.inactive) {
            let value = constraints[index];
            let met = value < SQRT_EPSILON || (blocking == Some(index) && value < NEAR);
            if !met || evicted.is_some() {
                self.inactive.push(index);
                continue;
            }
            if self.len() == capacity {
                evicted = Some(self.members.remove(self.least_needed(constraints)));
            }
            self.members.push(index);
            self.marks[index] = match self.marks[index] {
                DELETED => iteration as isize,
                UNMARKED => FREE_TO_LEAVE,
                mark => mark,
            };
            added = true;
        }
        self.inactive.extend(evicted);
        added
    }

    /// The position to evict: the most satisfied member, else the least violated, be it an equality (Q3).
    fn least_needed(&self, constraints: &[f64]) -> usize {
        self.gather(constraints)
            .enumerate()
            .reduce(|largest, next| if next.1 > largest.1 { next } else { largest })
            .map_or(0, |(position, _)| position)
    }
}
