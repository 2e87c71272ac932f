//! The current iterate, with the scaling, bounds and working set in which every part sees it.

use std::cell::LazyCell;

use enlsip_core::{Bounds, SnapshotError};

use super::derived::Derived;
use super::entries::{FLAGS, Reader, Writer};
use super::scaling::Scaling;
use crate::linearise::Point;
use crate::parallel::remedies::Remedy;
use crate::problem::vector::norm_of;
use crate::qp::{Side, Step, WorkingSet};
use crate::{Order, Problem};

/// With this share of its column's norm as its scale, a parameter is all but free of damping.
const UNDAMPED: f64 = 1e-7;

const SIDES: [Side; 3] = [Side::Free, Side::Lower, Side::Upper];

pub(super) struct Current<'a> {
    pub problem: &'a Problem<'a>,
    /// The last accepted point.
    pub point: Point,
    pub scaling: Scaling,
    /// The problem's bounds, moved slightly inwards where a derivative is infinite on one.
    pub bounds: Bounds,
    /// The working set of the last subproblem.
    pub working_set: WorkingSet,
    pub derived: Derived,
    /// The parameters that variable projection solves for; none while it is not in use.
    pub linear: Vec<usize>,
}

impl<'a> Current<'a> {
    /// The iterate at `x`, once that is inside the bounds and its derived parameters are solved for.
    pub fn new(
        problem: &'a Problem<'a>,
        mut x: Vec<f64>,
        linearise: impl FnOnce(Vec<f64>) -> Point,
    ) -> Self {
        problem.bounds.clip(&mut x);
        let mut derived = Derived::find(problem);
        let given = x.clone();
        if derived.is_empty()
            || !problem.remedies.allow(Remedy::DerivedParameters)
            || !derived.solve(problem, problem.bounds, &mut x, &given)
        {
            derived = Derived::default();
        }
        let point = linearise(x);
        let mut current = Self {
            problem,
            derived,
            linear: Vec::new(),
            scaling: Scaling::new(&point),
            bounds: problem.bounds.clone(),
            working_set: WorkingSet::at(&point, problem.bounds, problem.constraints.equalities()),
            point,
        };
        if current.point.is_computable() {
            current.rescale(false);
        }
        current
    }

    /// Brings the scaling up to date at a new point.
    pub fn rescale(&mut self, is_restoring: bool) {
        (self.scaling).scale_variables(self.problem, &self.point, &self.bounds);
        self.scale_linear(UNDAMPED);
        (self.derived).scale(&self.point, &self.bounds, self.scaling.variables_mut());
        let lengths = self.row_lengths(&self.point);
        self.scaling.weigh_rows(&lengths, is_restoring);
    }

    /// Solves for the derived parameters at a trial point; `None` if some definition cannot be met.
    pub fn solve_derived(&self, x: &mut [f64]) -> Option<()> {
        (self
            .derived
            .solve(self.problem, &self.bounds, x, &self.point.x))
        .then_some(())
    }

    /// Makes the derived parameters ordinary ones.
    pub fn release_derived(&mut self) {
        for j in std::mem::take(&mut self.derived).parameters() {
            self.scaling.raise_to_size(j);
        }
        self.rescale(false);
    }

    /// Gives each linear parameter this `share` of its column's norm as its scale.
    fn scale_linear(&mut self, share: f64) {
        for &j in &self.linear {
            let scale = share * self.point.fit.norms[j];
            if scale.is_normal() {
                self.scaling.variables_mut()[j] = scale;
            }
        }
    }

    /// Takes these parameters out of the trust region, for variable projection.
    pub fn begin_projecting(&mut self, linear: Vec<usize>) {
        self.linear = linear;
        self.scale_linear(UNDAMPED);
    }

    pub fn stop_projecting(&mut self) {
        self.scale_linear(1.0);
        self.linear.clear();
    }

    /// Raises the weights of the constraints; `None` if they are as high as rounding allows.
    pub fn make_constraints_heavier(&mut self) -> Option<()> {
        self.scaling.raise_constraint_weight()?;
        let lengths = self.row_lengths(&self.point);
        self.scaling.weigh_rows(&lengths, false);
        Some(())
    }

    /// The larger of ‖Dx‖ and ‖r‖: the length of a step that could change everything.
    pub fn size(&self) -> f64 {
        self.scaling.norm(&self.point.x).max(self.point.residual())
    }

    /// The length of each constraint's gradient at `point`, in the scaled variables that can move.
    /// Once the constraints have been made heavier, variables on a bound do not count either.
    pub fn row_lengths(&self, point: &Point) -> Vec<f64> {
        let are_heavier = self.scaling.constraint_weight() > 1.0;
        let is_held = |j: usize| are_heavier && self.working_set.sides[j] != Side::Free;
        let unit = |(j, scale): (usize, &f64)| match self.bounds.is_fixed(j) || is_held(j) {
            true => 0.0,
            false => 1.0 / scale,
        };
        let units: Vec<f64> = self
            .scaling
            .variables()
            .iter()
            .enumerate()
            .map(unit)
            .collect();
        point.jacobian.row_lengths(&units)
    }

    /// v: the norm of the weighted violations at `point`.
    pub fn violation(&self, point: &Point) -> f64 {
        let rows = point.constraints.iter().zip(self.scaling.rows());
        norm_of(self.problem.violations(rows.map(|(c, w)| c * w)))
    }

    /// v at a trial point. An inequality that is slack at the current point may also be flat there,
    /// and so have a huge weight. If the trial violates it, the trial's own gradient limits the weight.
    pub fn violation_of_trial(&self, trial: &Point) -> f64 {
        let (problem, lengths) = (self.problem, LazyCell::new(|| self.row_lengths(trial)));
        let equalities = problem.constraints.equalities();
        let weighted = |(row, (&value, &weight)): (usize, (&f64, &f64))| {
            if row >= equalities && value < 0.0 && self.point.constraints[row] > 0.0 {
                let own = self.scaling.constraint_weight() / lengths[row];
                if own < weight && problem.remedies.allow(Remedy::ReweightInequality) {
                    return value * own;
                }
            }
            value * weight
        };
        let rows = trial.constraints.iter().zip(self.scaling.rows());
        norm_of(problem.violations(rows.enumerate().map(weighted)))
    }

    /// Σ yᵢ·(cᵢ − its linearisation) at the end of `step`: about ½dᵀ(Σ yᵢ∇²cᵢ)d.
    pub fn nonlinearity(&self, step: &Step, end: &Point) -> f64 {
        let excess = |i: usize| self.scaling.rows()[i] * end.constraints[i] - step.linearised[i];
        step.working_set.rows().map(|i| step.y[i] * excess(i)).sum()
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.vector("x", &self.point.x);
        to.flag("has_curvature", self.point.fit.curvature.is_some());
        to.vector("lower", self.bounds.lower());
        to.vector("upper", self.bounds.upper());
        to.choices("sides", &SIDES, &self.working_set.sides);
        to.choices("active", &FLAGS, &self.working_set.active);
        to.flag("has_derived", !self.derived.is_empty());
        to.parameters("linear", &self.linear);
        self.scaling.save(to);
    }

    pub fn restore(
        problem: &'a Problem<'a>,
        from: &Reader<'_>,
        linearise: impl FnOnce(Vec<f64>, Order) -> Point,
    ) -> Result<Self, SnapshotError> {
        let bounds = Bounds::new(from.by_parameter("lower")?, from.by_parameter("upper")?);
        let order = problem.order(from.flag("has_curvature")?);
        Ok(Self {
            problem,
            derived: match from.flag("has_derived") {
                Ok(true) => Derived::find(problem),
                _ => Derived::default(),
            },
            linear: from.some_parameters("linear")?,
            scaling: Scaling::restore(from)?,
            bounds: bounds.map_err(|_| SnapshotError::new("lower"))?,
            working_set: WorkingSet {
                sides: from.choices("sides", from.parameters, &SIDES)?,
                active: from.choices("active", from.rows, &FLAGS)?,
            },
            point: linearise(from.by_parameter("x")?, order),
        })
    }
}
