//! The subproblem near kinks, where the model is quadratic only piece by piece.
//!
//! Each kink is a *wall* that keeps the step on one side of it: a bound if the kink depends on one
//! parameter, and else a linear inequality. A step that presses on a wall by more than the kink's
//! jump would gain by crossing it, so the model moves on to that piece. At the end, the walls'
//! multipliers give a subgradient that the certificate can check.

use enlsip_core::Bounds;

use super::damping::{NoStep, fit_radius};
use super::model::{Model, Step};
use super::subproblem::SMALL_GRADIENT;
use super::working_set::{Side, WorkingSet};
use crate::kkt::KktSystem;
use crate::linearise::{Kink, Subgradient};
use crate::problem::vector::norm_of;

/// The most pieces that one step visits. Each lowers the model, so the last gives a valid step.
const MOST_PIECES: usize = 10;
/// A subgradient may draw on kinks whose distances times their forces add up to this share of f.
const NEAR_ENOUGH: f64 = 1e-9;

struct Wall {
    kink: Kink,
    /// The step is kept where the switching function is positive.
    is_above: bool,
    /// The length of the scaled normal.
    length: f64,
}

/// Whether a step must respect this kink. Beyond a concave one, f is only lower than the model.
pub(crate) fn is_obstacle(kink: &Kink) -> bool {
    kink.is_resting() || kink.objective.whole > 0.0 || !kink.constraints.is_empty()
}

/// The step of the piecewise model, given the `smooth` one that ignores the `kinks`. Those in several
/// parameters need a triangular factor.
pub(crate) fn step_among_kinks(
    model: &Model<'_>,
    kinks: Vec<Kink>,
    smooth: &Step,
    radius: f64,
    system: &mut dyn KktSystem,
) -> Result<(Step, Option<Subgradient>), NoStep> {
    let mut walls: Vec<Wall> = kinks
        .into_iter()
        .map(|it| Wall::new(it, model, smooth))
        .collect();
    let (mut set, mut damping) = (smooth.working_set.clone(), smooth.damping);
    let count = model.values.len() + oblique(&walls).count();
    set.active.resize(count, false);
    let mut pieces = 0;
    loop {
        let bounds = bounds_of_piece(model, &walls).ok_or(NoStep::Failed)?;
        let step = fit_radius(
            &model_of_piece(model, &bounds, &walls),
            &set,
            radius,
            damping,
            system,
        )?;
        (set, damping, pieces) = (step.working_set.clone(), step.damping, pieces + 1);
        let forces = forces(model, &bounds, &walls, &step);
        let crosses = |(wall, force): (&Wall, &Option<f64>)| {
            let margin = SMALL_GRADIENT * model.point.residual() / wall.length;
            force.is_some_and(|it| it > wall.kink.lagrangian(&step.multipliers).whole + margin)
        };
        let crossings: Vec<bool> = walls.iter().zip(&forces).map(crosses).collect();
        if pieces == MOST_PIECES || !crossings.contains(&true) {
            let subgradient = subgradient(model, &walls, &forces, &step);
            return Ok((without_walls(model, &walls, step), subgradient));
        }
        cross(&mut walls, &crossings, &mut set, model.values.len());
    }
}

impl Wall {
    /// On a kink, the step begins with the side that the bounds leave it, or else that it tends to.
    fn new(kink: Kink, model: &Model<'_>, smooth: &Step) -> Self {
        let scales = &model.scales.variables;
        let mut wall = Self {
            is_above: kink.switch > 0.0,
            length: norm_of(kink.normal.iter().map(|&(j, n)| n / scales[j])),
            kink,
        };
        if wall.kink.is_resting() {
            wall.is_above = wall
                .side_within_bounds(model)
                .unwrap_or(wall.change(model, smooth) > 0.0);
        }
        wall
    }

    /// The side, if the bounds allow only one.
    fn side_within_bounds(&self, model: &Model<'_>) -> Option<bool> {
        let (j, place) = self.place(model)?;
        let (lower, upper) = (model.bounds.lower()[j], model.bounds.upper()[j]);
        let is_at_lower = place <= lower + self.kink.tolerance;
        (is_at_lower || place >= upper - self.kink.tolerance).then_some(is_at_lower)
    }

    /// The parameter and its value on the wall, if the kink has only one.
    fn place(&self, model: &Model<'_>) -> Option<(usize, f64)> {
        self.kink
            .parameter()
            .map(|j| (j, model.point.x[j] - self.kink.switch))
    }

    /// The change of the switching function along a step.
    fn change(&self, model: &Model<'_>, step: &Step) -> f64 {
        let terms = self.kink.normal.iter();
        terms
            .map(|&(j, n)| n * (step.x[j] - model.point.x[j]))
            .sum()
    }

    fn sign(&self) -> f64 {
        if self.is_above { 1.0 } else { -1.0 }
    }
}

/// The walls that are rows, in the order in which they follow the constraints.
fn oblique(walls: &[Wall]) -> impl Iterator<Item = &Wall> {
    walls.iter().filter(|it| it.kink.parameter().is_none())
}

fn bounds_of_piece(model: &Model<'_>, walls: &[Wall]) -> Option<Bounds> {
    let (mut lower, mut upper) = (model.bounds.lower().to_vec(), model.bounds.upper().to_vec());
    for wall in walls
        .iter()
        .filter(|it| it.side_within_bounds(model).is_none())
    {
        match wall.place(model) {
            Some((j, place)) if wall.is_above => lower[j] = lower[j].max(place),
            Some((j, place)) => upper[j] = upper[j].min(place),
            None => {}
        }
    }
    Bounds::new(lower, upper).ok()
}

/// The model with the derivatives of the piece that the walls enclose.
fn model_of_piece<'b>(model: &'b Model<'_>, bounds: &'b Bounds, walls: &[Wall]) -> Model<'b> {
    let (mut piece, scales) = (model.within(bounds), model.scales);
    let scaled = |wall: &Wall, multiple: f64| -> Vec<(usize, f64)> {
        let normal = wall.kink.normal.iter();
        normal
            .map(|&(j, n)| (j, multiple * n / scales.variables[j]))
            .collect()
    };
    for wall in walls {
        for (j, change) in scaled(wall, wall.kink.objective.excess(wall.is_above)) {
            piece.gradient[j] += change;
        }
        for &(row, jump) in &wall.kink.constraints {
            let excess = scales.rows[row] * jump.excess(wall.is_above);
            piece.values[row] += excess * wall.kink.switch;
            piece.rows.add_to_row(row, &scaled(wall, excess));
        }
    }
    let unit = |wall: &Wall| wall.sign() / wall.length;
    let rows: Vec<_> = oblique(walls).map(|it| scaled(it, unit(it))).collect();
    if !rows.is_empty() {
        piece
            .values
            .extend(oblique(walls).map(|it| unit(it) * it.kink.switch));
        piece.rows = piece.rows.with_rows(&rows);
    }
    piece
}

/// The unscaled multiplier of each wall that the step ends on.
fn forces(model: &Model<'_>, bounds: &Bounds, walls: &[Wall], step: &Step) -> Vec<Option<f64>> {
    let mut rows = model.values.len()..;
    let force = |wall: &Wall| {
        let touches =
            wall.sign() * (wall.kink.switch + wall.change(model, step)) <= wall.kink.tolerance;
        let Some((j, place)) = wall.place(model) else {
            let row = rows.next()?;
            return (touches || step.working_set.active[row])
                .then(|| step.y[row].max(0.0) / wall.length);
        };
        let limits = if wall.is_above {
            bounds.lower()
        } else {
            bounds.upper()
        };
        let is_nearest = limits[j] == place && wall.side_within_bounds(model).is_none();
        (touches && is_nearest)
            .then(|| (wall.sign() * step.reduced_gradient[j]).max(0.0) / wall.length)
    };
    walls.iter().map(force).collect()
}

/// Moves on to the piece beyond the walls that are marked in `crossings`.
fn cross(walls: &mut [Wall], crossings: &[bool], set: &mut WorkingSet, mut row: usize) {
    for (wall, &crosses) in walls.iter_mut().zip(crossings) {
        wall.is_above ^= crosses;
        match wall.kink.parameter() {
            Some(j) if crosses => set.sides[j] = Side::Free,
            Some(_) => {}
            None => {
                set.active[row] &= !crosses;
                row += 1;
            }
        }
    }
}

/// `None` if the step has drawn on kinks that the point is not on.
fn subgradient(
    model: &Model<'_>,
    walls: &[Wall],
    forces: &[Option<f64>],
    step: &Step,
) -> Option<Subgradient> {
    let (mut found, mut error) = (Subgradient::default(), 0.0);
    for (wall, force) in walls.iter().zip(forces) {
        let (kink, jump) = (&wall.kink, wall.kink.lagrangian(&step.multipliers));
        let pressure = force.unwrap_or(0.0).min(jump.whole.max(0.0));
        let multiple = jump.excess(wall.is_above) - wall.sign() * pressure;
        if multiple != 0.0 {
            (found.additions).extend(kink.normal.iter().map(|&(j, n)| (j, multiple * n)));
            error += multiple.abs() * (kink.switch.abs() - kink.tolerance).max(0.0);
        }
        found
            .held
            .extend(kink.parameter().filter(|_| pressure > 0.0));
    }
    (error <= NEAR_ENOUGH * model.point.objective()).then_some(found)
}

/// The step as one of the problem itself, with the reduction that the piecewise model predicts.
fn without_walls(model: &Model<'_>, walls: &[Wall], mut step: Step) -> Step {
    let rows = model.values.len();
    step.y.truncate(rows);
    step.linearised.truncate(rows);
    step.working_set.active.truncate(rows);
    for (j, side) in step.working_set.sides.iter_mut().enumerate() {
        *side = match step.x[j] {
            _ if *side == Side::Free => Side::Free,
            x if x == model.bounds.lower()[j] => Side::Lower,
            x if x == model.bounds.upper()[j] => Side::Upper,
            _ => Side::Free,
        };
    }
    let offset = |wall: &Wall| wall.kink.objective.excess(wall.is_above) * wall.kink.switch;
    step.slope += walls.iter().map(offset).sum::<f64>();
    model.measure_violations(&mut step);
    step
}
