//! The quadratic model of the problem at a point, in scaled variables.

use enlsip_core::Bounds;

use super::second_order::SecondOrder;
use super::working_set::{Member, Side, WorkingSet};
use crate::Problem;
use crate::kkt::Operators;
use crate::linearise::Point;
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{combine, dot, norm, norm_of};

/// The diagonal regularisation E under QR, relative to a column's squared norm. It keeps the factor
/// regular whatever J's rank. The later values, down to the rounding errors in J, are used only
/// where E hides a direction with a real slope.
pub(crate) const QR_REGULARISATIONS: [f64; 3] = [1e-16, 1e-22, 1e-28];
/// E under Cholesky's method, where it must also outweigh the rounding errors in JᵀJ.
pub(crate) const CHOLESKY_REGULARISATION: f64 = 1e-12;
/// E under LDLᵀ. It may be lowered, because that factorisation itself raises any pivot that rounding
/// has made too small.
pub(crate) const LDL_REGULARISATIONS: [f64; 2] = [CHOLESKY_REGULARISATION, 1e-15];
/// E is never below this, so that its square root and its inverse stay in range.
const LEAST_REGULARISATION: f64 = 1e-200;
/// An optimality step may leave this share of the violation in the linearised constraints.
const VIOLATION_LEFT: f64 = 1e-3;
/// It may also leave this share of ‖r‖ + ‖d‖, which large multipliers cause as ρ is finite.
const PENALTY_SLACK: f64 = 1e-10;

/// The factors that take the units out of the problem.
#[derive(Clone, Debug)]
pub(crate) struct Scales {
    /// D: a scaled variable is Dⱼ times the parameter.
    pub variables: Vec<f64>,
    /// w: a scaled constraint is wᵢ times the constraint.
    pub rows: Vec<f64>,
}

impl Scales {
    /// Scales in which a change of a parameter by its own size, or by 1, has the length ‖r‖.
    pub fn by_size(point: &Point) -> Self {
        let residual = point.residual_or_one();
        Self {
            variables: (point.x.iter().map(|x| residual / x.abs().max(1.0))).collect(),
            rows: vec![1.0; point.constraints.len()],
        }
    }
}

/// Minimise gᵀd + ½dᵀ(JᵀJ + S + E)d + ½ρ‖(c + Ad)⁻‖² for lower ≤ d ≤ upper.
pub(crate) struct Model<'a> {
    pub problem: &'a Problem<'a>,
    pub point: &'a Point,
    pub(super) scales: &'a Scales,
    /// The bounds on x, unscaled.
    pub bounds: &'a Bounds,
    /// g.
    pub gradient: Vec<f64>,
    /// c.
    pub values: Vec<f64>,
    /// A.
    pub rows: Jacobian,
    /// The diagonal of E.
    pub regularisation: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// S, unless this is the Gauss-Newton model.
    pub second_order: Option<SecondOrder<'a>>,
    /// Negative curvature makes the subproblem fail, instead of raising the damping.
    pub must_be_convex: bool,
    /// A working set that does not settle soon makes the subproblem fail, as the caller has a remedy.
    pub may_give_up: bool,
}

/// A solution of the subproblem, with what the model predicts for it.
pub(crate) struct Step {
    pub d: Vec<f64>,
    /// x + d/D, with the fixed variables exactly on their bounds.
    pub x: Vec<f64>,
    /// Scaled multipliers.
    pub y: Vec<f64>,
    /// The multipliers of the unscaled constraints.
    pub multipliers: Vec<f64>,
    /// The gradient of the model's Lagrangian at d: the multipliers of the variables on a bound.
    pub reduced_gradient: Vec<f64>,
    pub working_set: WorkingSet,
    /// λ.
    pub damping: f64,
    /// ‖d‖.
    pub length: f64,
    /// gᵀd.
    pub slope: f64,
    /// dᵀJᵀJd.
    pub gauss_newton_curvature: f64,
    /// dᵀSd.
    pub second_curvature: f64,
    /// dᵀEd over the columns that are not zero.
    pub regularisation_curvature: f64,
    /// c + Ad.
    pub linearised: Vec<f64>,
    /// v = ‖c⁻‖, and v′ = ‖(c + Ad)⁻‖.
    pub violation: f64,
    pub violation_left: f64,
    /// This is a restoration step, which does not meet the linearised constraints. One that does
    /// is an optimality step.
    pub is_restoring: bool,
    /// The largest multiplier of the wrong sign that the subproblem could not get rid of.
    pub wrong_sign: f64,
    /// S was factorised, and so the damped model is known to be convex on the working set.
    pub is_proved_convex: bool,
    /// Refinement could not make up for the pivots that the factorisation raised.
    pub is_inexact: bool,
}

/// The minimiser of the model on a working set.
#[derive(Clone)]
pub(super) struct Candidate {
    pub d: Vec<f64>,
    pub y: Vec<f64>,
    /// The gradient of the model's Lagrangian: the multipliers of the fixed variables.
    pub reduced_gradient: Vec<f64>,
    pub gauss_newton_curvature: f64,
    pub second_curvature: f64,
    /// The model's value, with the rows of the working set as equalities.
    pub objective: f64,
    pub is_proved_convex: bool,
    pub is_inexact: bool,
    pub wrong_sign: f64,
}

impl<'a> Model<'a> {
    /// The Gauss-Newton model at `point`. E is `regularisation` times the diagonal of JᵀJ.
    pub fn new(
        problem: &'a Problem<'a>,
        point: &'a Point,
        scaling: &'a Scales,
        bounds: &'a Bounds,
        regularisation: f64,
    ) -> Self {
        let (scales, weights) = (&scaling.variables, &scaling.rows);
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
            scales: scaling,
            bounds,
            gradient: combine(&point.fit.gradient, scales, |g, scale| g / scale),
            values: combine(&point.constraints, weights, |c, weight| c * weight),
            rows: point.jacobian.scaled(weights, scales),
            regularisation: combine(&point.fit.norms, scales, |norm, scale| {
                if norm > 0.0 {
                    (regularisation * (norm / scale).powi(2)).max(LEAST_REGULARISATION)
                } else {
                    QR_REGULARISATIONS[0]
                }
            }),
            lower: distance(bounds.lower()),
            upper: distance(bounds.upper()),
            second_order: None,
            must_be_convex: false,
            may_give_up: false,
        }
    }

    /// The same model within other bounds.
    pub(super) fn within<'b>(&'b self, bounds: &'b Bounds) -> Model<'b> {
        Model {
            regularisation: self.regularisation.clone(),
            second_order: self.second_order.clone(),
            must_be_convex: self.must_be_convex,
            ..Model::new(self.problem, self.point, self.scales, bounds, 0.0)
        }
    }

    pub fn operators(&self) -> Operators<'_> {
        Operators::new(
            self.problem,
            &self.point.fit.normal,
            &self.scales.variables,
            &self.rows,
        )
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

    /// The size of a scaled constraint's value and terms, which its rounding error is relative to.
    pub fn size_of_row(&self, row: usize) -> f64 {
        self.values[row].abs() + self.scales.rows[row] * self.point.constraint_sizes[row]
    }

    /// c + Ad.
    pub fn linearised(&self, d: &[f64]) -> Vec<f64> {
        combine(&self.values, &self.rows.times(d), |value, change| {
            value + change
        })
    }

    /// The step that a solution of the subproblem makes.
    pub(super) fn step(&self, candidate: Candidate, working_set: WorkingSet, damping: f64) -> Step {
        let Candidate {
            d,
            y,
            reduced_gradient,
            gauss_newton_curvature,
            second_curvature,
            wrong_sign,
            is_proved_convex,
            is_inexact,
            ..
        } = candidate;
        let Self { bounds, scales, .. } = self;
        let moved = |(j, side): (usize, &Side)| match side {
            Side::Free => self.point.x[j] + d[j] / scales.variables[j],
            Side::Lower => bounds.lower()[j],
            Side::Upper => bounds.upper()[j],
        };
        let mut x: Vec<f64> = working_set.sides.iter().enumerate().map(moved).collect();
        bounds.clip(&mut x);
        let (length, linearised) = (norm(&d), self.linearised(&d));
        let columns = (0..d.len()).filter(|&j| self.point.fit.norms[j] > 0.0);
        let mut step = Step {
            slope: dot(&self.gradient, &d),
            regularisation_curvature: columns.map(|j| self.regularisation[j] * d[j] * d[j]).sum(),
            multipliers: combine(&y, &scales.rows, |y, weight| y * weight),
            is_restoring: false,
            d,
            x,
            y,
            reduced_gradient,
            working_set,
            damping,
            length,
            gauss_newton_curvature,
            second_curvature,
            linearised,
            violation: 0.0,
            violation_left: 0.0,
            wrong_sign,
            is_proved_convex,
            is_inexact,
        };
        self.measure_violations(&mut step);
        step
    }

    /// Gives a step its violations before and after, and so decides its kind.
    pub(super) fn measure_violations(&self, step: &mut Step) {
        step.violation = norm_of(self.problem.violations(self.values.iter().copied()));
        step.violation_left = norm_of(self.problem.violations(step.linearised.iter().copied()));
        let slack = PENALTY_SLACK * (self.point.residual() + step.length);
        step.is_restoring = step.violation_left > VIOLATION_LEFT * step.violation + slack;
    }
}

impl Step {
    /// dᵀ(JᵀJ + S)d.
    pub fn curvature(&self) -> f64 {
        self.gauss_newton_curvature + self.second_curvature
    }

    /// The reduction of ½‖r‖² in the model.
    pub fn predicted_reduction(&self) -> f64 {
        -self.slope - 0.5 * self.curvature()
    }
}
