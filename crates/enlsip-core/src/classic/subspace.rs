//! Subspace minimisation: how many columns of each triangular factor to use (`direction.md` §4, `SUBSPC`).

use super::arithmetic::{head_norm, norm, square};
use super::backend::{Algebra, Answer, Profile};
use super::driver::Run;
use super::linearisation::Linearisation;
use super::state::{Dimensions, State};

/// After a step at least this long, the dimensions may not fall.
const GOOD_STEP: f64 = 0.2;
/// A system is left out if its side of the balance pair is below this share of the other.
const BALANCE_SHARE: f64 = 0.1;
/// A dimension that keeps this share of the right-hand side is large enough.
const ENOUGH: f64 = 0.7;

/// The dimension of one system, and the factor by which dropping its last column shortens the step.
#[derive(Clone, Copy)]
struct Choice {
    dimension: usize,
    ratio: f64,
}

impl Choice {
    const NOTHING: Self = Self {
        dimension: 0,
        ratio: 1.0,
    };
}

/// How the previous step went for one system.
struct History {
    /// o: its dimension then, adjusted for changes of the working set.
    dimension: isize,
    gain: f64,
    forecast: f64,
}

impl<B: Algebra> Run<'_, B> {
    /// Puts the truncated direction in `local`, and returns its dimensions.
    pub(super) fn subspace_direction(
        &mut self,
        local: &mut Linearisation<B::Image>,
    ) -> Answer<Dimensions, B> {
        let dimensions = if self.backend.takes_shortcuts() && self.stays_full(local) {
            Dimensions::new(local.constraint_rank, local.residual_rank)
        } else {
            self.prepare(local)?;
            let dimensions = self.choose_dimensions(local)?;
            let leftovers = &mut self.state.leftovers;
            local.direction =
                self.backend
                    .truncated(&self.residuals, dimensions.effective(), leftovers)?;
            self.leave_slope(&local.direction, local.deleted);
            dimensions
        };
        self.state.detours += 1;
        Ok(dimensions)
    }

    /// Whether the ranks are full and the dimensions cannot fall below them (§6).
    fn stays_full(&self, local: &Linearisation<B::Image>) -> bool {
        let working = self.state.working_set.len();
        let free = self.sizes.residuals.min(self.sizes.parameters - working);
        let old = self.old_dimensions(local);
        !local.restarting
            && self.state.previous.step_length >= GOOD_STEP
            && (local.constraint_rank, local.residual_rank) == (working, free)
            && old.constraints >= working as isize
            && old.residuals >= free as isize
    }

    /// §4.1. The original takes χ ≤ 1 for "not yet stabilised", which can be wrong both ways (Q7).
    fn prepare(&mut self, local: &mut Linearisation<B::Image>) -> Answer<(), B> {
        let working = self.state.working_set.len();
        let due = self.state.detours <= 1 || !local.stabilised;
        if due && working > 0 && local.constraint_rank == working {
            self.state.leftovers.balance = self.backend.stabilise(&self.residuals)?;
            local.stabilised = true;
        }
        Ok(())
    }

    fn old_dimensions(&self, local: &Linearisation<B::Image>) -> Dimensions {
        let (last, growth) = (self.state.last_dimensions, self.state.working_growth());
        Dimensions {
            constraints: match local.constraint_rank {
                0 => 0,
                _ => last.constraints.abs() + growth,
            },
            residuals: last.residuals.abs() - growth,
        }
    }

    /// §4.2.
    fn choose_dimensions(&mut self, local: &Linearisation<B::Image>) -> Answer<Dimensions, B> {
        let old = self.old_dimensions(local);
        let constraints = self.constraint_choice(local, old.constraints)?;
        let used = constraints.dimension.min(local.constraint_rank);
        let profile = self.backend.residual_profile(&self.residuals, used)?;
        let residuals = self.residual_choice(local, &profile, old.residuals);

        let mut chosen = Dimensions::new(constraints.dimension, residuals.dimension);
        if local.restarting {
            let ratios = (constraints.ratio, residuals.ratio);
            chosen = lower_after_restart(&mut self.state, ratios, local.constraint_rank);
        } else if self.state.previous.step_length >= GOOD_STEP {
            chosen.constraints = chosen.constraints.max(old.constraints);
            chosen.residuals = chosen.residuals.max(old.residuals);
        }

        // Beyond the triangles, or past a zero on the diagonal, the original is undefined (Q5).
        chosen.constraints = chosen.constraints.min(local.constraint_rank as isize);
        chosen.residuals = chosen.residuals.min(profile.diagonal.len() as isize);
        let pivots = &profile.diagonal[..chosen.effective()[1]];
        if pivots.contains(&0.0) {
            chosen.residuals = chosen.residuals.min(local.residual_rank as isize);
        }
        Ok(chosen)
    }

    fn constraint_choice(
        &mut self,
        local: &Linearisation<B::Image>,
        old: isize,
    ) -> Answer<Choice, B> {
        let state = &mut self.state;
        let [own, other] = state.leftovers.balance;
        if local.constraint_rank == 0 || (!local.restarting && own < BALANCE_SHARE * other) {
            return Ok(Choice::NOTHING);
        }
        let profile = self.backend.constraint_profile()?;
        let growth = Growth::new(&profile, local.constraint_rank, &mut state.leftovers.floor);
        if local.restarting {
            return Ok(growth.after_restart(old, &local.direction.step));
        }
        let history = History {
            dimension: old,
            gain: state.previous.constraint_squares - local.constraint_squares,
            forecast: state.previous.constraint_size,
        };
        Ok(growth.choose(&history, state.previous.step_length))
    }

    fn residual_choice(
        &mut self,
        local: &Linearisation<B::Image>,
        profile: &Profile,
        old: isize,
    ) -> Choice {
        let state = &mut self.state;
        let [other, own] = state.leftovers.balance;
        if local.residual_rank == 0 || (!local.restarting && own < BALANCE_SHARE * other) {
            return Choice::NOTHING;
        }
        let growth = Growth::new(profile, local.residual_rank, &mut state.leftovers.floor);
        if local.restarting {
            return growth.after_restart(old, &profile.right_side);
        }
        let history = History {
            dimension: old,
            gain: state.previous.sum_of_squares - state.sum_of_squares,
            forecast: state.previous.reducible_size,
        };
        growth.choose(&history, state.previous.step_length)
    }
}

/// Lowers the dimension whose last column lengthens the step most (§4.4).
fn lower_after_restart(
    state: &mut State,
    (constraint_ratio, residual_ratio): (f64, f64),
    constraint_rank: usize,
) -> Dimensions {
    if state.detours <= 1 || state.actual_reduction > state.best_reduction {
        state.best_reduction = state.actual_reduction;
        state.fallback_dimensions = state.last_dimensions;
    }
    if constraint_ratio == residual_ratio && constraint_rank > 1 {
        state.last_dimensions.constraints -= 1;
    }
    let mut lowered = state.last_dimensions;
    if constraint_ratio >= residual_ratio {
        lowered.residuals = (lowered.residuals - 1).max(0);
        if lowered.residuals == 0 && constraint_rank == 1 {
            lowered.constraints = 0;
        }
    } else {
        lowered.constraints = (lowered.constraints - 1).max(0);
    }
    if lowered.effective() == [0, 0] {
        state.last_resort = true;
        return state.fallback_dimensions;
    }
    lowered
}

/// How the right-hand side and the step of one triangular system grow with its dimension (§4.3, `DIMUPP`).
struct Growth<'a> {
    right_side: &'a [f64],
    rank: usize,
    /// B, indexed by dimension, from 0.
    kept: Vec<f64>,
    /// X, likewise.
    length: Vec<f64>,
    floor: usize,
}

impl<'a> Growth<'a> {
    /// Also updates the floor, unless the right-hand side is zero (Q4).
    fn new(profile: &'a Profile, rank: usize, floor: &mut usize) -> Self {
        let extend = |norms: &mut Vec<f64>, entry: f64| {
            let next = match norms[..] {
                [_, .., last] => norm(&[last, entry]),
                _ => entry.abs(),
            };
            norms.push(next);
        };
        let (mut kept, mut length) = (vec![0.0], vec![0.0]);
        let (mut squares, mut best) = (0.0, 0.0);
        let entries = profile.right_side.iter().zip(&profile.diagonal);
        for (dimension, (&entry, &pivot)) in (1..=rank).zip(entries) {
            extend(&mut kept, entry);
            extend(&mut length, entry / pivot);
            squares += square(length[dimension]);
            let merit = squares.sqrt() * pivot.abs();
            if merit > best {
                (best, *floor) = (merit, dimension);
            }
        }
        Self {
            right_side: &profile.right_side,
            rank,
            kept,
            length,
            floor: *floor,
        }
    }

    /// Past the rank the original reads an entry of `stray` for X (Q5).
    fn after_restart(&self, old: isize, stray: &[f64]) -> Choice {
        let dimension = old.clamp(0, self.rank as isize) as usize;
        let below = (old - 1).max(1) as usize;
        let shorter = self.length.get(below).or(stray.get(below - 1));
        let ratio = match shorter {
            Some(shorter) if self.length[dimension] != 0.0 => shorter / self.length[dimension],
            _ => 1.0,
        };
        Choice { dimension, ratio }
    }

    fn choose(&self, history: &History, step_length: f64) -> Choice {
        let old = history.dimension.max(0) as usize;
        let dimension = if old == self.rank || old == 0 {
            self.after_full_step()
        } else {
            let went_well = step_length >= GOOD_STEP
                || history.gain > 0.3 * square(history.forecast)
                || history.gain > 0.1 * square(head_norm(self.right_side, old));
            self.after_truncated_step(old, went_well)
        };
        Choice {
            dimension: dimension.max(self.floor),
            ratio: 1.0,
        }
    }

    /// The largest dimension with a much shorter step that keeps most of the right-hand side (`PREGN`).
    fn after_full_step(&self) -> usize {
        let (kept, length, rank) = (&self.kept, &self.length, self.rank);
        (self.floor.max(1)..rank)
            .rfind(|&i| length[i] < 0.2 * length[rank] && kept[i] > 0.5 * kept[rank])
            .unwrap_or(rank - 1)
    }

    /// One fewer after a poor step; else as many, or more if that costs little in length (`PRESUB`).
    fn after_truncated_step(&self, old: usize, went_well: bool) -> usize {
        let (kept, length, rank) = (&self.kept, &self.length, self.rank);
        if !went_well && (2..=rank + 1).contains(&old) && kept[old - 1] > 0.1 * kept[rank] {
            return old - 1;
        }
        let enough = |dimension: usize| kept[dimension] > ENOUGH * kept[rank];
        if old > rank
            || (enough(old) && 2.0 * length[old] < length[old + 1])
            || 100.0 * length[old] < length[old + 1]
        {
            return old;
        }
        (old + 1..=rank).find(|&i| enough(i)).unwrap_or(rank)
    }
}
