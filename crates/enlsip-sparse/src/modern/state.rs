//! All that one iteration hands to the next.

use std::cell::LazyCell;

use enlsip_core::{Bounds, Certificate, Status};

use super::model::{FLOOR_FOR_CHOLESKY, FLOORS_FOR_QR};
use super::restart::History;
use super::working_set::{Side, WorkingSet};
use crate::Problem;
use crate::assembly::Reduction;
use crate::problem::Point;
use crate::vector::{combine, norm, norm_of};

/// What the weights of the constraints grow by, and how often they may.
const EMPHASIS: f64 = 100.0;
pub(super) const MOST_EMPHASIS: usize = 3;
/// A parameter that has grown this many times past its start no longer takes its scale from there.
const OUTGROWN: f64 = 100.0;

/// Which second derivatives the model has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Curvature {
    /// None: the Gauss-Newton model.
    Off,
    /// Those of the Lagrangian.
    Normal,
    /// The same, for as long as they leave the model convex.
    Tentative,
    /// Those of the penalty function.
    Restoring,
}

/// An accepted step and the change in the gradient that JᵀJ does not explain, both unscaled.
#[derive(Clone, Debug)]
pub(super) struct SecantPair {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
}

/// The sizes that take units out of the problem.
#[derive(Clone, Debug)]
pub(super) struct Scales {
    /// D: a change of 1/Dⱼ in xⱼ changes the residuals by at most about 1 (Moré 1978).
    pub variables: Vec<f64>,
    /// ‖r‖ at the start, or 1 if that was 0.
    pub first_residual: f64,
    /// w: makes each row of the constraints' Jacobian a unit vector.
    pub rows: Vec<f64>,
    /// N: the largest norm of each column of J so far.
    pub largest_norms: Vec<f64>,
    /// The largest |xⱼ| so far.
    pub largest_x: Vec<f64>,
    /// The largest |cᵢ| + aᵢ so far.
    pub largest_sizes: Vec<f64>,
}

/// A point at which the method stopped, or could.
#[derive(Clone, Debug)]
pub(super) struct Ending {
    pub status: Status,
    pub x: Vec<f64>,
    pub sum_of_squares: f64,
    pub constraints: Vec<f64>,
    pub is_feasible: bool,
    pub multipliers: Vec<f64>,
    pub bound_multipliers: Vec<f64>,
    pub active: Vec<bool>,
    pub certificate: Option<Certificate>,
}

#[derive(Clone, Debug)]
pub(super) struct State {
    pub iterations: usize,
    /// The problem's, or a hair inside them where a derivative is infinite on a bound.
    pub bounds: Bounds,
    pub scales: Scales,
    pub working_set: WorkingSet,
    /// Δ.
    pub radius: f64,
    /// λ.
    pub damping: f64,
    /// ν.
    pub penalty: f64,
    /// The multipliers of the last normal step, unscaled.
    pub multipliers: Vec<f64>,
    pub curvature: Curvature,
    /// Oldest first; kept only where second derivatives are not available.
    pub secants: Vec<SecantPair>,
    pub reduction: Reduction,
    /// Which of [`FLOORS_FOR_QR`] is in use.
    pub floor_level: usize,
    /// Times that the constraints have been made heavier, as the objective was holding them violated.
    pub emphasis: usize,
    /// The last accepted step was a restoring one.
    pub restoring: bool,
    /// Restoring steps that the radius has held back.
    pub held_back: usize,
    /// Steps since the last real gain that ended in rounding, or in a refused certificate.
    pub doubts: usize,
    /// f at the latest iteration whose number is a power of two: a cycle comes back to it (Brent).
    pub landmark: f64,
    /// One has been seen, so ν may no longer fall.
    pub has_cycled: bool,
    /// Steps since the last good gain that have followed a flat valley.
    pub drift: usize,
    /// By parameter: the gradient or a constraint has depended on it at some point.
    pub has_acted: Vec<bool>,
    /// The best point of this descent.
    pub best: Option<Ending>,
    pub history: History,
}

impl State {
    /// The state before the first step from `point`.
    pub fn new(problem: &Problem<'_>, point: &Point, bounds: Bounds, reduction: Reduction) -> Self {
        let (parameters, rows) = (point.x.len(), point.constraints.len());
        let residual = if point.residual() > 0.0 {
            point.residual()
        } else {
            1.0
        };
        let mut state = Self {
            iterations: 0,
            scales: Scales {
                // A column that is still zero may move by its own size, or by 1.
                variables: point
                    .x
                    .iter()
                    .map(|x| residual / x.abs().max(1.0))
                    .collect(),
                first_residual: residual,
                rows: vec![1.0; rows],
                largest_norms: vec![0.0; parameters],
                largest_x: vec![0.0; parameters],
                largest_sizes: vec![0.0; rows],
            },
            working_set: WorkingSet::at(point, &bounds, problem.constraints.equalities()),
            bounds,
            radius: 1.0,
            damping: 0.0,
            penalty: 0.0,
            multipliers: vec![0.0; rows],
            curvature: Curvature::Off,
            secants: Vec::new(),
            reduction,
            floor_level: 0,
            emphasis: 0,
            restoring: false,
            held_back: 0,
            doubts: 0,
            landmark: 0.0,
            has_cycled: false,
            drift: 0,
            has_acted: vec![false; parameters],
            best: None,
            history: History::default(),
        };
        if point.is_computable() {
            state.arrive(problem, point);
            let radius = state.scaled_norm(&point.x).max(point.residual());
            state.radius = if radius > 0.0 { radius } else { 1.0 };
        }
        state
    }

    /// E, relative to a column's squared norm.
    pub fn floor(&self) -> f64 {
        match self.reduction {
            Reduction::Products => FLOOR_FOR_CHOLESKY,
            Reduction::Triangle => FLOORS_FOR_QR[self.floor_level],
        }
    }

    /// Makes the constraints heavier; false if they are as heavy as rounding allows.
    pub fn emphasise(&mut self, point: &Point) -> bool {
        let can = self.emphasis < MOST_EMPHASIS;
        if can {
            self.emphasis += 1;
            (self.restoring, self.penalty) = (false, 0.0);
            self.weigh_rows(point);
        }
        can
    }

    /// ‖Dx‖.
    pub fn scaled_norm(&self, x: &[f64]) -> f64 {
        norm(&combine(x, &self.scales.variables, |x, scale| x * scale))
    }

    /// Brings the scales up to date at a new point.
    pub fn arrive(&mut self, problem: &Problem<'_>, point: &Point) {
        let scales = &mut self.scales;
        for (j, (&x, &norm)) in point.x.iter().zip(&point.fit.norms).enumerate() {
            // A slope that is all but infinite says nothing of the parameter's scale.
            let is_moved = |own: &[f64], given: &[f64]| x == own[j] && x != given[j];
            if !is_moved(self.bounds.lower(), problem.bounds.lower())
                && !is_moved(self.bounds.upper(), problem.bounds.upper())
            {
                scales.variables[j] = scales.variables[j].max(norm);
                scales.largest_norms[j] = scales.largest_norms[j].max(norm);
            }
            scales.largest_x[j] = scales.largest_x[j].max(x.abs());
            let by_size = OUTGROWN * scales.first_residual / scales.largest_x[j];
            scales.variables[j] = scales.variables[j].min(by_size.max(scales.largest_norms[j]));
            self.has_acted[j] |= point.fit.gradient[j] != 0.0;
        }
        for (row, value) in point.constraints.iter().enumerate() {
            let size = value.abs() + point.constraint_sizes[row];
            scales.largest_sizes[row] = scales.largest_sizes[row].max(size);
        }
        if self.has_acted.contains(&false) {
            (point.jacobian.entries()).for_each(|(j, value)| self.has_acted[j] |= value != 0.0);
        }
        self.weigh_rows(point);
        // What a far start needed would make the later steps crawl along the constraints.
        if !self.has_cycled {
            self.penalty *= 0.5;
        }
    }

    /// The length of each constraint's gradient in the scaled variables that can move. Once the
    /// constraints have needed emphasis, those that a bound holds do not count either.
    pub fn row_lengths(&self, point: &Point) -> Vec<f64> {
        let is_held = |j: usize| self.emphasis > 0 && self.working_set.sides[j] != Side::Free;
        let unit = |(j, scale): (usize, &f64)| match self.bounds.is_fixed(j) || is_held(j) {
            true => 0.0,
            false => 1.0 / scale,
        };
        let units: Vec<f64> = self.scales.variables.iter().enumerate().map(unit).collect();
        let length = |row| norm_of(point.jacobian.row(row).map(|(j, value)| value * units[j]));
        (0..point.constraints.len()).map(length).collect()
    }

    /// v at a `trial` from `base`. An inequality that was slack there may have been flat too, and so
    /// have a huge weight. If its gradient has grown, that gives the better distance.
    pub fn violation_of_trial(&self, problem: &Problem<'_>, base: &Point, trial: &Point) -> f64 {
        let (equalities, lengths) = (
            problem.constraints.equalities(),
            LazyCell::new(|| self.row_lengths(trial)),
        );
        let weighted = |(row, (&value, &weight)): (usize, (&f64, &f64))| match row >= equalities
            && value < 0.0
            && base.constraints[row] > 0.0
        {
            true => value * weight.min(self.emphasis() / lengths[row]),
            false => value * weight,
        };
        let rows = trial.constraints.iter().zip(&self.scales.rows);
        norm_of(problem.violations(rows.enumerate().map(weighted)))
    }

    fn emphasis(&self) -> f64 {
        EMPHASIS.powi(self.emphasis as i32)
    }

    fn weigh_rows(&mut self, point: &Point) {
        let emphasis = self.emphasis();
        for (row, length) in self.row_lengths(point).into_iter().enumerate() {
            let weight = emphasis / length;
            // While restoring, a row whose gradient fades must not grow ever heavier.
            let most = if self.restoring {
                self.scales.rows[row]
            } else {
                f64::INFINITY
            };
            if weight.is_finite() {
                self.scales.rows[row] = weight.min(most);
            }
        }
    }
}

impl Scales {
    /// v: the norm of the weighted violations.
    pub fn violation(&self, problem: &Problem<'_>, constraints: &[f64]) -> f64 {
        norm_of(problem.violations(constraints.iter().zip(&self.rows).map(|(c, w)| c * w)))
    }
}
