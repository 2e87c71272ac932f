//! The check of the KKT conditions, without which the method may not say `converged`.

use std::cell::LazyCell;

use enlsip_core::{Certificate, Status};

use super::current::Current;
use super::termination::Termination;
use crate::Problem;
use crate::linearise::Point;
use crate::problem::vector::{all_finite, combine, largest, norm_of};

/// The relative error of a computed value: a few roundings.
pub(super) const ROUNDING: f64 = 1e-15;
/// A relative change in x below this is next to rounding.
pub(super) const TINY_STEP: f64 = 1e-12;
/// Residuals this small relative to their terms are rounding error. Any looser, and a tiny amplitude
/// times a huge exponential would pass.
pub(super) const ZERO_RESIDUAL: f64 = 1e-14;
/// A violation is accepted if it is below both this value and this share of the constraint's size.
const FEASIBLE: f64 = 1e-8;
/// It is also accepted as rounding error below this share of the constraint's terms.
const FEASIBLE_ROUNDING: f64 = 1e-13;
/// A row like x = 0 has no size of its own. It may be violated by this share of ‖r‖, when scaled.
const FEASIBLE_SCALED: f64 = 1e-12;
/// The limit on stationarity, signs and complementarity. It is the square root of the relative
/// reduction at which the method stops.
const CERTIFIED: f64 = 1e-6;
/// A rounding error in the gradient below this share of ‖r‖ needs no closer estimate.
const HARMLESS: f64 = 0.01 * CERTIFIED;

/// Checks the conditions of optimality at `point`, from its own derivatives and the unscaled
/// multipliers `y`. The status is `Converged` if they hold, and else `Stalled`.
pub(super) fn examine(current: &Current<'_>, point: &Point, y: &[f64]) -> Termination {
    let mut end = Termination {
        status: Status::NotComputable,
        x: point.x.clone(),
        sum_of_squares: point.fit.sum_of_squares,
        constraints: point.constraints.clone(),
        is_feasible: false,
        multipliers: y.to_vec(),
        bound_multipliers: vec![0.0; point.x.len()],
        active: current.working_set.active.clone(),
        on_kinks: Vec::new(),
        certificate: None,
    };
    if !point.is_computable() {
        end.is_feasible = point.has_values()
            && current.problem.max_violation(&point.x, &point.constraints) <= FEASIBLE_SCALED;
        return end;
    }
    let mut certificate = Certificate::default();
    certificate.feasibility = current.problem.max_violation(&point.x, &point.constraints);
    let noise = gradient_noise(current.problem, point);
    let is_noise =
        |(gradient, noise): (&f64, &f64)| gradient.abs() <= ZERO_RESIDUAL / ROUNDING * noise;
    certificate.zero_residual = has_zero_residual(current, point)
        && (is_settled(current, point) || point.fit.gradient.iter().zip(&noise).all(is_noise));
    if certificate.zero_residual {
        end.multipliers.fill(0.0);
    } else {
        check_multipliers(current, point, noise, &mut end, &mut certificate);
    }
    end.is_feasible = is_feasible(current, point);
    let Certificate {
        stationarity,
        multiplier_signs,
        complementarity,
        ..
    } = certificate;
    let holds = [stationarity, multiplier_signs, complementarity]
        .iter()
        .all(|&v| v <= CERTIFIED);
    end.status = if end.is_feasible && holds {
        Status::Converged
    } else {
        Status::Stalled
    };
    end.certificate = Some(certificate);
    end
}

/// Whether every constraint holds, each by its own size.
pub(super) fn is_feasible(current: &Current<'_>, point: &Point) -> bool {
    is_within(current, point, 1.0)
}

/// The same, with only this `share` of a constraint's past size to excuse it.
fn is_within(current: &Current<'_>, point: &Point, share: f64) -> bool {
    let violations = current
        .problem
        .violations(point.constraints.iter().copied());
    let lengths = LazyCell::new(|| current.row_lengths(point));
    violations
        .map(f64::abs)
        .enumerate()
        .all(|(row, violation)| {
            let scaled = || FEASIBLE_SCALED * point.residual() * lengths[row];
            let past = current.scaling.largest_sizes()[row];
            let size = (share * past).max(past.min(point.constraint_sizes[row]));
            violation <= FEASIBLE * size.min(1.0)
                || violation <= FEASIBLE_ROUNDING * point.constraint_sizes[row]
                || violation <= FEASIBLE.min(scaled())
                // A row without parameters shows nothing of its terms' size, and nothing can change it.
                || (violation <= ROUNDING && point.jacobian.range(row).is_empty())
        })
}

/// Whether ‖r‖ is no more than the rounding error of all terms together.
pub(super) fn has_zero_residual(current: &Current<'_>, point: &Point) -> bool {
    // Where the answer is x = 0 the terms vanish with the residuals; the path then gives their size.
    let sizes = point.fit.norms.iter().zip(current.scaling.largest_x());
    let past_terms = norm_of(sizes.map(|(norm, x)| norm * x.min(1.0))).min(1.0);
    point.residual() <= ZERO_RESIDUAL * point.term_size.max(past_terms)
}

/// Whether no parameter on its own would still move. One huge row can make the residuals of all the
/// others look like its rounding, and so can a start far above tiny data.
fn is_settled(current: &Current<'_>, point: &Point) -> bool {
    let is_rounding = point.residual() <= ZERO_RESIDUAL * point.term_size;
    let may_move = |&j: &usize| point.x[j] != bound_downhill(current, j, point.fit.gradient[j]);
    (0..point.x.len()).filter(may_move).all(|j| {
        let (norm, size, past) = (
            point.fit.norms[j],
            point.x[j].abs(),
            current.scaling.largest_x()[j],
        );
        let mut term = norm * size;
        if is_rounding || size <= ZERO_RESIDUAL * past.min(1.0) {
            term = term.max((current.scaling.largest_norms()[j] * past).min(1.0));
        }
        point.fit.gradient[j].abs() <= TINY_STEP * norm * term
    })
}

/// The bound that a parameter with this `slope` is pushed towards.
fn bound_downhill(current: &Current<'_>, j: usize, slope: f64) -> f64 {
    match slope > 0.0 {
        true => current.bounds.lower()[j],
        false => current.bounds.upper()[j],
    }
}

/// Whether the residuals are zero and the constraints hold, both to rounding.
pub(super) fn is_exact(current: &Current<'_>) -> bool {
    let point = &current.point;
    has_zero_residual(current, point)
        && is_settled(current, point)
        && is_within(current, point, ROUNDING / FEASIBLE)
}

/// What the rounding of x leaves in each component of the gradient. Where that matters, it counts
/// only the terms of the rows that the parameter enters: a huge row elsewhere excuses nothing.
pub(super) fn gradient_noise(problem: &Problem<'_>, point: &Point) -> Vec<f64> {
    let level = ROUNDING * point.term_size;
    let noise: Vec<f64> = point.fit.norms.iter().map(|norm| level * norm).collect();
    if level <= HARMLESS * point.residual() {
        return noise;
    }
    let errors: Vec<f64> = point.x.iter().map(|x| ROUNDING * x.abs()).collect();
    let own = problem.normal_magnitudes_times(&point.fit, &errors);
    combine(&noise, &own, f64::min)
}

fn check_multipliers(
    current: &Current<'_>,
    point: &Point,
    mut noise: Vec<f64>,
    end: &mut Termination,
    certificate: &mut Certificate,
) {
    let (residual, y) = (point.residual(), &mut end.multipliers);
    let scales: Vec<f64> = (0..point.x.len())
        .map(|j| gradient_scale(current, point, j))
        .collect();
    let (mut wrong, mut slackness) = (vec![0.0; scales.len()], 0.0);
    for (row, y) in y
        .iter_mut()
        .enumerate()
        .skip(current.problem.constraints.equalities())
    {
        if *y < 0.0 {
            point
                .jacobian
                .row(row)
                .for_each(|(j, value)| wrong[j] += (*y * value).abs());
            *y = 0.0;
        }
        let slack = point.constraints[row] - FEASIBLE_ROUNDING * point.constraint_sizes[row];
        slackness += *y * slack.max(0.0);
    }
    let mut gradient = point.fit.gradient.clone();
    point.jacobian.add_transposed(&mut gradient, -1.0, y);
    if let Some(subgradient) = &point.subgradient {
        (subgradient.additions.iter()).for_each(|&(j, value)| gradient[j] += value);
        end.on_kinks.clone_from(&subgradient.held);
    }
    for (row, y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
        point
            .jacobian
            .row(row)
            .for_each(|(j, value)| noise[j] += ROUNDING * (y * value).abs());
    }
    for (j, gradient) in gradient.iter_mut().enumerate() {
        if point.x[j] == bound_downhill(current, j, *gradient) {
            end.bound_multipliers[j] = std::mem::take(gradient);
        }
    }
    let worst = |values: &[f64]| {
        largest((0..values.len()).map(|j| (values[j].abs() - noise[j]) / (residual * scales[j])))
    };
    certificate.stationarity = worst(&gradient);
    certificate.multiplier_signs = worst(&wrong);
    certificate.complementarity = slackness / point.fit.sum_of_squares;
    if !(all_finite(&gradient) && all_finite(&noise)) {
        certificate.stationarity = f64::INFINITY;
    }
}

/// The norm of a column of J, against which a component of the gradient is measured. The column may
/// vanish at a true minimum (r = 1 + x²) or throughout (a slack variable). Its place is then taken
/// by the slope at which a change of the parameter's own size would double the residuals.
fn gradient_scale(current: &Current<'_>, point: &Point, j: usize) -> f64 {
    let scaling = &current.scaling;
    let size = point.x[j].abs().max(scaling.largest_x()[j].min(1.0));
    // A cautious solve's scales are larger than this, and must not loosen the certificate.
    let most = scaling.largest_norms()[j].max(scaling.first_residual());
    point.fit.norms[j].max((point.residual() / size).min(scaling.variables()[j].min(most)))
}
