//! The scales of the variables and the weights of the constraints, and the largest sizes seen so
//! far, from which they and the tolerances follow.

use enlsip_core::{Bounds, SnapshotError};

use super::entries::{Reader, Writer};
use crate::Problem;
use crate::linearise::Point;
use crate::parallel::remedies::Remedy;
use crate::problem::vector::{combine, norm};
use crate::qp::Scales;

/// The factor by which the constraints are made heavier.
const HEAVIER: f64 = 100.0;
/// They are made heavier at most this often. Beyond that, their rounding errors would outweigh J.
const MOST_RAISES: usize = 3;
/// A parameter that has grown this many times past its start no longer takes its scale from there.
const OUTGROWN: f64 = 100.0;
/// A solve that is in trouble renews D if ‖r‖ has fallen to this share.
const STALE: f64 = 1e-12;
/// Any solve renews it at this share, before the scaled JᵀJ can underflow.
const UNUSABLE: f64 = 1e-40;
/// In a cautious solve, changing a parameter by its own size is a step of at least this many times
/// ‖r‖. Otherwise a column that is small at the start lets its parameter move by orders at once.
const CAUTIOUS_SCALE: f64 = 10.0;

#[derive(Clone, Debug)]
pub(super) struct Scaling {
    /// A change of 1/Dⱼ in xⱼ changes the residuals by at most about 1 (Moré 1978), and each
    /// weighted constraint has a gradient of the length [`constraint_weight`](Self::constraint_weight).
    scales: Scales,
    first_residual: f64,
    largest_norms: Vec<f64>,
    largest_x: Vec<f64>,
    largest_sizes: Vec<f64>,
    /// How often the constraints have been made heavier.
    raises: usize,
}

impl Scaling {
    pub fn new(point: &Point) -> Self {
        Self {
            scales: Scales::by_size(point),
            first_residual: point.residual_or_one(),
            largest_norms: vec![0.0; point.x.len()],
            largest_x: vec![0.0; point.x.len()],
            largest_sizes: vec![0.0; point.constraints.len()],
            raises: 0,
        }
    }

    pub fn scales(&self) -> &Scales {
        &self.scales
    }

    /// D.
    pub fn variables(&self) -> &[f64] {
        &self.scales.variables
    }

    pub fn variables_mut(&mut self) -> &mut [f64] {
        &mut self.scales.variables
    }

    /// w.
    pub fn rows(&self) -> &[f64] {
        &self.scales.rows
    }

    /// ‖r‖ at the start or when D was last renewed, or 1 if that was 0.
    pub fn first_residual(&self) -> f64 {
        self.first_residual
    }

    /// The largest norm of each column of J so far.
    pub fn largest_norms(&self) -> &[f64] {
        &self.largest_norms
    }

    /// The largest |xⱼ| so far.
    pub fn largest_x(&self) -> &[f64] {
        &self.largest_x
    }

    /// For each constraint, the largest sum so far of its magnitude and that of its terms.
    pub fn largest_sizes(&self) -> &[f64] {
        &self.largest_sizes
    }

    /// ‖Dx‖.
    pub fn norm(&self, x: &[f64]) -> f64 {
        norm(&combine(x, self.variables(), |x, scale| x * scale))
    }

    /// The length that the weights give to the gradient of a constraint: 1, until it is raised.
    pub fn constraint_weight(&self) -> f64 {
        HEAVIER.powi(self.raises as i32)
    }

    /// `None` if the weight may not rise further.
    pub fn raise_constraint_weight(&mut self) -> Option<()> {
        (self.raises < MOST_RAISES).then(|| self.raises += 1)
    }

    /// Takes in the sizes at a new `point`, which lies within `bounds`, and updates D.
    pub fn scale_variables(&mut self, problem: &Problem<'_>, point: &Point, bounds: &Bounds) {
        // Whether the remedy is allowed is asked once for the point, when it is first needed.
        let mut may_outgrow = None;
        for (j, (&x, &norm)) in point.x.iter().zip(&point.fit.norms).enumerate() {
            let scale = &mut self.scales.variables[j];
            // On a bound that was moved inwards the slope is all but infinite, and gives no scale.
            let is_moved = |own: &[f64], given: &[f64]| x == own[j] && x != given[j];
            if !is_moved(bounds.lower(), problem.bounds.lower())
                && !is_moved(bounds.upper(), problem.bounds.upper())
            {
                *scale = scale.max(norm);
                self.largest_norms[j] = self.largest_norms[j].max(norm);
            }
            self.largest_x[j] = self.largest_x[j].max(x.abs());
            let by_size = OUTGROWN * self.first_residual / self.largest_x[j];
            let most = by_size.max(self.largest_norms[j]);
            if most < *scale
                && *may_outgrow
                    .get_or_insert_with(|| problem.remedies.allow(Remedy::OutgrownScales))
            {
                *scale = most;
            }
        }
        for (row, value) in point.constraints.iter().enumerate() {
            let size = value.abs() + point.constraint_sizes[row];
            self.largest_sizes[row] = self.largest_sizes[row].max(size);
        }
    }

    /// Updates w from the `lengths` of the constraints' gradients. During restoration no weight
    /// rises, because a row whose gradient vanishes would grow ever heavier.
    pub fn weigh_rows(&mut self, lengths: &[f64], is_restoring: bool) {
        let target = self.constraint_weight();
        for (weight, length) in self.scales.rows.iter_mut().zip(lengths) {
            let new = target / length;
            if new.is_finite() {
                *weight = if is_restoring { new.min(*weight) } else { new };
            }
        }
    }

    /// Raises a parameter's scale to at least what its size alone would give it.
    pub fn raise_to_size(&mut self, j: usize) {
        let by_size = self.first_residual / self.largest_x[j].max(1.0);
        self.scales.variables[j] = self.scales.variables[j].max(by_size);
    }

    /// Whether the residuals have fallen so far that D describes another problem.
    pub fn is_stale(&self, point: &Point, is_in_trouble: bool) -> bool {
        let share = if is_in_trouble { STALE } else { UNUSABLE };
        0.0 < point.residual() && point.residual() < share * self.first_residual
    }

    /// Gives D the value that a solve from `point` would begin with.
    pub fn renew(&mut self, point: &Point) {
        self.scales.variables = Scales::by_size(point).variables;
        self.first_residual = point.residual();
    }

    /// Raises D so that a short step changes each parameter by little relative to its size.
    pub fn make_cautious(&mut self, point: &Point) {
        for (scale, x) in self.scales.variables.iter_mut().zip(&point.x) {
            let relative = CAUTIOUS_SCALE * point.residual() / x.abs();
            if relative.is_finite() {
                *scale = scale.max(relative);
            }
        }
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.vector("variable_scales", self.variables());
        to.vector("row_scales", self.rows());
        to.number("first_residual", self.first_residual);
        to.vector("largest_norms", &self.largest_norms);
        to.vector("largest_x", &self.largest_x);
        to.vector("largest_sizes", &self.largest_sizes);
        to.count("emphasis", self.raises);
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        Ok(Self {
            scales: Scales {
                variables: from.by_parameter("variable_scales")?,
                rows: from.by_row("row_scales")?,
            },
            first_residual: from.number("first_residual")?,
            largest_norms: from.by_parameter("largest_norms")?,
            largest_x: from.by_parameter("largest_x")?,
            largest_sizes: from.by_row("largest_sizes")?,
            raises: from.count_to("emphasis", MOST_RAISES)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{CIRCLE, SQUARE, point_at};
    use crate::testing::assert_close;

    #[test]
    fn a_scale_keeps_the_largest_norm_of_its_column_until_the_start_is_outgrown() {
        SQUARE.starting_at([4.0, 0.0], |state| {
            // The column of x has the norm 8. That of y is tiny, so ‖r‖ = 16 takes its place.
            for (x, scales) in [
                ([4.0, 0.0], [8.0, 16.0]),
                ([1.0, 50.0], [8.0, 16.0]),
                ([5.0, 1e4], [10.0, 0.16]),
            ] {
                state.current.point = point_at(state, &x);
                state.current.rescale(false);
                assert_close(state.current.scaling.variables(), scales.into_iter(), 1e-15);
            }
        });
    }

    #[test]
    fn a_weight_gives_a_unit_gradient_but_does_not_rise_during_restoration() {
        CIRCLE.starting_at([1.0, 0.0], |state| {
            let mut weight = |length: f64, is_restoring| {
                state.current.scaling.weigh_rows(&[length], is_restoring);
                state.current.scaling.rows()[0]
            };
            assert_eq!(weight(4.0, false), 0.25);
            assert_eq!(weight(2.0, true), 0.25);
            assert_eq!(weight(8.0, true), 0.125);
            assert_eq!(weight(0.0, false), 0.125);
        });
    }

    #[test]
    fn constraints_become_at_most_a_million_times_heavier() {
        CIRCLE.starting_at([1.0, 0.0], |state| {
            let first = state.current.scaling.rows()[0];
            while state.current.make_constraints_heavier().is_some() {}
            assert_eq!(state.current.scaling.rows(), [1e6 * first]);
        });
    }
}
