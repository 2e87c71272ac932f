//! The check of the end point, which decides whether a convergence code means `converged`.
//!
//! It shares nothing with the method's own tests. Any multipliers may be offered: wrong ones can
//! make the check fail, but never make it pass.

use super::Ending;
use super::arithmetic::{all_finite, dot, max, norm, sum};
use crate::{Certificate, Status};

/// The largest violation of a converged point, unscaled.
pub const FEASIBILITY_TOLERANCE: f64 = 1e-6;
/// The largest scaled gradient of the Lagrangian at a converged point. ENLSIP's own default test is
/// of this order (ε^¼), but absolute where the gradient is small.
const STATIONARITY_TOLERANCE: f64 = 1e-4;
/// The largest share of the sum of squares that the multipliers may attribute to unused slack.
const COMPLEMENTARITY_TOLERANCE: f64 = 1e-4;
/// Residuals this small beside the terms that make them are rounding errors: some 50 ε.
const ROUNDING_LEVEL: f64 = 1e-14;
/// ENLSIP does not take a last step shorter than 4√ε = 6e-8, so it leaves residuals that much
/// larger than the Jacobian where the minimum is zero. This level must hold both absolutely and
/// relative to the terms.
const RESOLUTION_LEVEL: f64 = 1e-6;
/// Residuals that vanish at x = 0 are Jx near there, so that xᵀJᵀr = ‖r‖², up to this share.
const PROPORTIONALITY: f64 = 1e-3;

/// First derivatives at the end point, evaluated afresh.
pub struct EndPoint<'a> {
    /// Jᵀr.
    pub gradient: &'a [f64],
    /// The norm of each column of J.
    pub column_norms: &'a [f64],
    /// The gradient of a constraint, as pairs (parameter, derivative) that may leave out zeros.
    pub constraint_gradient: &'a dyn Fn(usize) -> Vec<(usize, f64)>,
}

impl EndPoint<'_> {
    /// What divides each component of a gradient: its column's norm. A parameter that no residual
    /// depends on gets the least of the others, which is the strictest.
    pub fn scales(&self) -> Vec<f64> {
        let positive = self.column_norms.iter().filter(|&&norm| norm > 0.0);
        let least = positive.copied().reduce(f64::min).unwrap_or(1.0);
        let scale = |&norm: &f64| if norm > 0.0 { norm } else { least };
        self.column_norms.iter().map(scale).collect()
    }
}

/// The outcome of [`Ending::check`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// How far each condition is from holding.
    pub certificate: Certificate,
    /// The multipliers offered, with 0 for those of the wrong sign. The stationarity is theirs.
    pub multipliers: Vec<f64>,
    /// The whole Jacobian is zero, as where a model has underflowed. Stationarity is then 0/0,
    /// and shows nothing.
    pub flat: bool,
}

impl Verdict {
    /// `Converged` if the point passes; else `Infeasible` or `Stalled`.
    pub fn status(&self) -> Status {
        let certificate = &self.certificate;
        let feasible = certificate.feasibility <= FEASIBILITY_TOLERANCE;
        let stationary = !self.flat
            && certificate.stationarity <= STATIONARITY_TOLERANCE
            && certificate.complementarity <= COMPLEMENTARITY_TOLERANCE;
        match (feasible, stationary || certificate.zero_residual) {
            (true, true) => Status::Converged,
            (true, false) => Status::Stalled,
            (false, _) => Status::Infeasible,
        }
    }
}

impl<Vector> Ending<Vector> {
    /// Measures the first-order conditions at x, given one multiplier for each constraint. Call
    /// [`refresh`](Self::refresh) first.
    pub fn check(&self, point: &EndPoint<'_>, mut multipliers: Vec<f64>) -> Verdict {
        let equalities = self.sizes.equalities;
        let scales = point.scales();
        let mut lagrangian = point.gradient.to_vec();
        let mut wrong_sign = 0.0;
        for (index, multiplier) in multipliers.iter_mut().enumerate() {
            if *multiplier == 0.0 {
                continue;
            }
            let entries = (point.constraint_gradient)(index).into_iter();
            if index >= equalities && *multiplier < 0.0 {
                let pulls = entries.map(|(j, entry)| (*multiplier * entry / scales[j]).abs());
                wrong_sign = max(wrong_sign, worst(pulls));
                *multiplier = 0.0;
            } else {
                entries.for_each(|(j, entry)| lagrangian[j] -= *multiplier * entry);
            }
        }
        let scaled = lagrangian.iter().zip(&scales);
        let stationarity = worst(scaled.map(|(entry, scale)| (entry / scale).abs()));
        let slacks = multipliers.iter().zip(&self.constraints).skip(equalities);
        let unused = sum(slacks.map(|(multiplier, value)| multiplier * value.max(0.0)));

        let residual_norm = self.sum_of_squares.sqrt();
        let certificate = Certificate {
            feasibility: max_violation(&self.constraints, equalities),
            stationarity: share(stationarity, residual_norm),
            multiplier_signs: share(wrong_sign, residual_norm),
            complementarity: share(unused, self.sum_of_squares),
            zero_residual: self.is_zero_residual(point),
        };
        Verdict {
            certificate,
            multipliers,
            flat: point.column_norms.iter().all(|&norm| norm == 0.0),
        }
    }

    fn is_zero_residual(&self, point: &EndPoint<'_>) -> bool {
        let terms = |sizes: &[f64], cap: f64| {
            let columns = point.column_norms.iter().zip(sizes);
            norm(&Vec::from_iter(columns.map(|(n, x)| n * x.abs().min(cap))))
        };
        let here = terms(&self.x, f64::INFINITY);
        // A solution at x = 0 has no size of its own, so the path to it lends one.
        let on_the_way = terms(&self.reach, 1.0).min(1.0);
        let mismatch = dot(point.gradient, &self.x) - self.sum_of_squares;
        let at_origin = mismatch.abs() <= PROPORTIONALITY * self.sum_of_squares;
        let resolved = if at_origin { on_the_way } else { here.min(1.0) };
        let residual_norm = self.sum_of_squares.sqrt();
        here.is_finite()
            && residual_norm.is_finite()
            && (residual_norm <= ROUNDING_LEVEL * here.max(on_the_way)
                || residual_norm <= RESOLUTION_LEVEL * resolved)
    }
}

/// part/whole, where 0/0 is 0 and an overflowed whole excuses nothing.
fn share(part: f64, whole: f64) -> f64 {
    match whole.is_finite() {
        true if part == 0.0 => 0.0,
        true => part / whole,
        false => f64::NAN,
    }
}

/// The largest of 0 and the values, or NaN if one is not finite.
fn worst(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.collect();
    if all_finite(&values) {
        values.into_iter().fold(0.0, max)
    } else {
        f64::NAN
    }
}

/// The largest violation, by the constraints' numbers and not by their place in the working set (Q3).
pub(super) fn max_violation(constraints: &[f64], equalities: usize) -> f64 {
    let (equalities, inequalities) = constraints.split_at(equalities);
    let violations = equalities.iter().map(|value| value.abs());
    worst(violations.chain(inequalities.iter().map(|value| -value)))
}
