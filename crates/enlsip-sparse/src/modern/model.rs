//! The quadratic model of the problem at a point, in scaled variables.

use enlsip_core::Bounds;

use super::curvature::SecondOrder;
use super::state::{Curvature, State};
use super::working_set::{Member, Side, WorkingSet};
use crate::Problem;
use crate::jacobian::Jacobian;
use crate::problem::Point;
use crate::system::Operators;
use crate::vector::{combine, dot, norm, norm_of};

/// E, relative to a column's squared norm, under QR: keeps the factor regular whatever J's rank.
/// It is lowered, down to the rounding errors in J, only where it hides a direction with a real slope.
pub(super) const FLOORS_FOR_QR: [f64; 3] = [1e-16, 1e-22, 1e-28];
/// The same under Cholesky's method, where it must also outweigh the rounding errors in JᵀJ.
pub(super) const FLOOR_FOR_CHOLESKY: f64 = 1e-12;
/// A step is normal if it leaves at most this share of the violation in the linearised constraints,
const NORMAL_SHARE: f64 = 1e-3;
/// or this share of ‖r‖ + ‖d‖, which is what the finite penalty lets large multipliers leave.
const NORMAL_SLACK: f64 = 1e-10;

/// Minimise gᵀd + ½dᵀ(JᵀJ + S + E)d + ½ρ‖(c + Ad)⁻‖² for lower ≤ d ≤ upper.
pub(super) struct Model<'a> {
    pub problem: &'a Problem<'a>,
    pub point: &'a Point,
    state: &'a State,
    pub gradient: Vec<f64>,
    pub values: Vec<f64>,
    pub rows: Jacobian,
    /// The diagonal of E.
    pub floor: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub second_order: Option<SecondOrder<'a>>,
}

/// A solution of the subproblem, with what the model predicts for it.
pub(super) struct Step {
    pub d: Vec<f64>,
    /// x + d/D, with the fixed variables exactly on their bounds.
    pub x: Vec<f64>,
    /// Scaled multipliers.
    pub y: Vec<f64>,
    pub working_set: WorkingSet,
    pub damping: f64,
    /// ‖d‖.
    pub length: f64,
    /// gᵀd.
    pub slope: f64,
    /// dᵀJᵀJd.
    pub normal_curvature: f64,
    /// dᵀSd.
    pub second_curvature: f64,
    /// dᵀEd over the columns that are not zero.
    pub floor_curvature: f64,
    /// c + Ad.
    pub linearised: Vec<f64>,
    /// v = ‖c⁻‖, and v′ = ‖(c + Ad)⁻‖.
    pub violation: f64,
    pub violation_left: f64,
    /// The linearised constraints are not met.
    pub is_restoring: bool,
    /// The largest multiplier of the wrong sign that the subproblem could not get rid of.
    pub wrong_sign: f64,
}

/// The minimiser of the model on a working set.
#[derive(Clone)]
pub(super) struct Candidate {
    pub d: Vec<f64>,
    pub y: Vec<f64>,
    /// The gradient of the model's Lagrangian: the multipliers of the fixed variables.
    pub reduced_gradient: Vec<f64>,
    pub normal_curvature: f64,
    pub second_curvature: f64,
    /// The model's value, with the rows of the working set as equalities.
    pub objective: f64,
    pub wrong_sign: f64,
}

impl<'a> Model<'a> {
    /// The Gauss-Newton model at `point`, in the scales of `state`.
    pub fn new(problem: &'a Problem<'a>, state: &'a State, point: &'a Point) -> Self {
        let (scales, weights) = (&state.scales.variables, &state.scales.rows);
        let floor = state.floor();
        let distance = |bounds: &[f64]| -> Vec<f64> {
            bounds
                .iter()
                .zip(&point.x)
                .zip(scales)
                .map(|((b, x), scale)| (b - x) * scale)
                .collect()
        };
        Self {
            problem,
            point,
            state,
            gradient: combine(&point.fit.gradient, scales, |g, scale| g / scale),
            values: combine(&point.constraints, weights, |c, weight| c * weight),
            rows: point.jacobian.scaled(weights, scales),
            floor: combine(&point.fit.norms, scales, |norm, scale| {
                if norm > 0.0 {
                    (floor * (norm / scale).powi(2)).max(1e-200)
                } else {
                    FLOORS_FOR_QR[0]
                }
            }),
            lower: distance(state.bounds.lower()),
            upper: distance(state.bounds.upper()),
            second_order: None,
        }
    }

    /// The same with the curvature that the state asks for.
    pub fn with_curvature(self) -> Self {
        Self {
            second_order: SecondOrder::new(self.problem, self.state, self.point),
            ..self
        }
    }

    pub fn operators(&self) -> Operators<'_> {
        Operators {
            problem: self.problem,
            normal: &self.point.fit.normal,
            scales: &self.state.scales.variables,
            rows: &self.rows,
        }
    }

    /// Whether negative curvature is a reason to do without S, rather than to damp.
    pub fn must_be_convex(&self) -> bool {
        self.state.curvature == Curvature::Tentative
    }

    /// Those of x, unscaled.
    pub fn bounds(&self) -> &Bounds {
        &self.state.bounds
    }

    /// How far `d` is inside a bound, or a linearised row.
    #[inline]
    pub fn slack(&self, member: Member, d: &[f64]) -> f64 {
        match member {
            Member::Bound(j, Side::Upper) => self.upper[j] - d[j],
            Member::Bound(j, _) => d[j] - self.lower[j],
            Member::Row(row) => self.values[row] + self.rows.row_times(row, d),
        }
    }

    /// c + Ad.
    pub fn linearised(&self, d: &[f64]) -> Vec<f64> {
        combine(&self.values, &self.rows.times(d), |value, change| {
            value + change
        })
    }

    pub fn step(&self, candidate: Candidate, working_set: WorkingSet, damping: f64) -> Step {
        let Candidate {
            d,
            y,
            normal_curvature,
            second_curvature,
            wrong_sign,
            ..
        } = candidate;
        let State { bounds, scales, .. } = self.state;
        let moved = |(j, side): (usize, &Side)| match side {
            Side::Free => self.point.x[j] + d[j] / scales.variables[j],
            Side::Lower => bounds.lower()[j],
            Side::Upper => bounds.upper()[j],
        };
        let mut x: Vec<f64> = working_set.sides.iter().enumerate().map(moved).collect();
        bounds.clip(&mut x);
        let (length, linearised) = (norm(&d), self.linearised(&d));
        let violation = norm_of(self.problem.violations(self.values.iter().copied()));
        let violation_left = norm_of(self.problem.violations(linearised.iter().copied()));
        let allowed = NORMAL_SHARE * violation + NORMAL_SLACK * (self.point.residual() + length);
        let columns = (0..d.len()).filter(|&j| self.point.fit.norms[j] > 0.0);
        Step {
            slope: dot(&self.gradient, &d),
            floor_curvature: columns.map(|j| self.floor[j] * d[j] * d[j]).sum(),
            is_restoring: violation_left > allowed,
            d,
            x,
            y,
            working_set,
            damping,
            length,
            normal_curvature,
            second_curvature,
            linearised,
            violation,
            violation_left,
            wrong_sign,
        }
    }
}

impl Step {
    /// dᵀ(JᵀJ + S)d.
    pub fn curvature(&self) -> f64 {
        self.normal_curvature + self.second_curvature
    }

    /// q, the fall of ½‖r‖² in the model.
    pub fn gain(&self) -> f64 {
        -self.slope - 0.5 * self.curvature()
    }
}
