//! When the method may stop, and the check without which it may not say `converged`.

use std::cell::LazyCell;

use enlsip_core::{Certificate, Status};

use super::merit::{Merit, ROUNDING};
use super::model::Step;
use super::state::{Ending, State};
use crate::Problem;
use crate::factor::Normal;
use crate::problem::Point;
use crate::system::PENALTY;
use crate::vector::{all_finite, combine, largest, norm_of};

/// A gain below this share of f is not worth a step. It leaves six digits in the gradient, and the
/// step that confirms it adds more.
pub(super) const SMALL_GAIN: f64 = 1e-12;
/// That holds for a step shorter than this share of x. A longer one must gain no more than rounding.
const SHORT_STEP: f64 = 1e-3;
/// The share of ‖r‖ below which a component of the Lagrangian's gradient is nothing to the model.
pub(super) const SMALL_GRADIENT: f64 = 1e-7;
/// A relative change in x that is next to rounding,
const TINY_STEP: f64 = 1e-12;
/// and a scaled length, against ‖r‖, whose gain would be a thousandth of the rounding in f.
const TINY_LENGTH: f64 = 1e-9;
/// The same where passes are dear. The gain is then rounding in f, and the change in x a thousandth
/// of a standard error even with 10⁸ rows.
const TINY_LENGTH_OF_LARGE_FIT: f64 = 1e-7;
/// Residuals this small against their terms are rounding. Any looser, and a tiny amplitude times a
/// huge exponential would pass.
const ZERO_RESIDUAL: f64 = 1e-14;
/// A violation is accepted up to this share of the constraint's size so far, and up to this value,
const FEASIBLE: f64 = 1e-8;
/// or up to this share of its terms, as rounding,
const FEASIBLE_ROUNDING: f64 = 1e-13;
/// or up to this share of ‖r‖ in scaled variables, for a row like x = 0 that has no size of its own.
const FEASIBLE_SCALED: f64 = 1e-12;
/// The certificate's limit on stationarity, signs and complementarity: √[`SMALL_GAIN`].
const CERTIFIED: f64 = 1e-6;

/// Whether every constraint holds, each by its own size.
pub(super) fn is_feasible(problem: &Problem<'_>, state: &State, point: &Point) -> bool {
    is_within(problem, state, point, 1.0)
}

/// The same, with only this `share` of a constraint's past size to excuse it.
fn is_within(problem: &Problem<'_>, state: &State, point: &Point, share: f64) -> bool {
    let violations = problem.violations(point.constraints.iter().copied());
    let lengths = LazyCell::new(|| state.row_lengths(point));
    violations
        .map(f64::abs)
        .enumerate()
        .all(|(row, violation)| {
            let scaled = || FEASIBLE_SCALED * point.residual() * lengths[row];
            let past = state.scales.largest_sizes[row];
            let size = (share * past).max(past.min(point.constraint_sizes[row]));
            violation <= FEASIBLE * size.min(1.0)
                || violation <= FEASIBLE_ROUNDING * point.constraint_sizes[row]
                || violation <= FEASIBLE.min(scaled())
                // A row without parameters shows nothing of its terms' size, and nothing can change it.
                || (violation <= ROUNDING && point.jacobian.range(row).is_empty())
        })
}

fn has_zero_residual(state: &State, point: &Point) -> bool {
    // Where the answer is x = 0 the terms vanish with the residuals; the path then gives their size.
    let sizes = point.fit.norms.iter().zip(&state.scales.largest_x);
    let past_terms = norm_of(sizes.map(|(norm, x)| norm * x.min(1.0))).min(1.0);
    point.residual() <= ZERO_RESIDUAL * point.term_size.max(past_terms)
}

/// Whether no parameter on its own would still move. One huge row can make the residuals of all the
/// others look like its rounding, and so can a start far above tiny data.
fn is_settled(state: &State, point: &Point) -> bool {
    let is_rounding = point.residual() <= ZERO_RESIDUAL * point.term_size;
    (0..point.x.len()).all(|j| {
        let (norm, size, past) = (
            point.fit.norms[j],
            point.x[j].abs(),
            state.scales.largest_x[j],
        );
        let mut term = norm * size;
        if is_rounding || size <= ZERO_RESIDUAL * past.min(1.0) {
            term = term.max((state.scales.largest_norms[j] * past).min(1.0));
        }
        point.fit.gradient[j].abs() <= TINY_STEP * norm * term
    })
}

/// Whether the fit is exact and the constraints hold to rounding, so that no step is worth finding.
pub(super) fn is_exact(problem: &Problem<'_>, state: &State, point: &Point) -> bool {
    has_zero_residual(state, point)
        && is_settled(state, point)
        && is_within(problem, state, point, ROUNDING / FEASIBLE)
}

/// Whether the step is too short for a trial to show anything.
pub(super) fn is_tiny(point: &Point, step: &Step) -> bool {
    let is_same = |(old, new): (&f64, &f64)| (new - old).abs() <= TINY_STEP * old.abs();
    let share = match point.fit.normal {
        Normal::Products(_) => TINY_LENGTH_OF_LARGE_FIT,
        _ => TINY_LENGTH,
    };
    step.damping == 0.0
        && (step.length <= share * point.residual() || point.x.iter().zip(&step.x).all(is_same))
}

/// Whether the model sees nothing left to gain, and not merely because the radius is small.
pub(super) fn is_exhausted(state: &State, point: &Point, step: &Step, merit: &Merit) -> bool {
    let objective = point.objective();
    if step.is_restoring {
        let negligible = SMALL_GAIN * (objective + merit.base_penalty()) + merit.noise;
        return step.damping * step.length <= SMALL_GRADIENT * PENALTY * step.violation
            && merit.predicted.abs() <= negligible;
    }
    let scales = &state.scales;
    let by_norms = (0..step.d.len()).map(|j| match scales.largest_norms[j] {
        0.0 => step.d[j],
        norm => step.d[j] * scales.variables[j] / norm,
    });
    let held_back = step.damping * norm_of(by_norms);
    let forces = step
        .working_set
        .rows()
        .map(|i| step.y[i].abs() * scales.rows[i] * point.constraint_sizes[i]);
    // Under a large residual that nothing can remove, a small gain may still be a long way in x.
    let is_short = step.length <= SHORT_STEP * state.scaled_norm(&point.x);
    let small = if is_short {
        SMALL_GAIN * objective
    } else {
        0.0
    };
    let negligible = small + merit.objective_noise + ROUNDING * forces.sum::<f64>();
    let is_stationary = held_back <= SMALL_GRADIENT * point.residual()
        && step.gain().abs().max(0.5 * step.curvature().abs()) <= negligible;
    step.wrong_sign <= SMALL_GRADIENT * point.residual() && (is_stationary || is_tiny(point, step))
}

/// Checks the conditions of optimality at `point`, from its own derivatives and the unscaled
/// multipliers `y`. The status is `Converged` if they hold, and else `Stalled`.
pub(super) fn examine(problem: &Problem<'_>, state: &State, point: &Point, y: &[f64]) -> Ending {
    let mut ending = Ending {
        status: Status::NotComputable,
        x: point.x.clone(),
        sum_of_squares: point.fit.sum_of_squares,
        constraints: point.constraints.clone(),
        is_feasible: false,
        multipliers: y.to_vec(),
        bound_multipliers: vec![0.0; point.x.len()],
        active: state.working_set.active.clone(),
        certificate: None,
    };
    if !point.is_computable() {
        return ending;
    }
    let mut certificate = Certificate::default();
    certificate.feasibility = problem.max_violation(&point.x, &point.constraints);
    let noise = gradient_noise(problem, point);
    let is_noise =
        |(gradient, noise): (&f64, &f64)| gradient.abs() <= ZERO_RESIDUAL / ROUNDING * noise;
    certificate.zero_residual = has_zero_residual(state, point)
        && (is_settled(state, point) || point.fit.gradient.iter().zip(&noise).all(is_noise));
    if certificate.zero_residual {
        ending.multipliers.fill(0.0);
    } else {
        check_multipliers(problem, state, point, noise, &mut ending, &mut certificate);
    }
    ending.is_feasible = is_feasible(problem, state, point);
    let Certificate {
        stationarity,
        multiplier_signs,
        complementarity,
        ..
    } = certificate;
    let holds = [stationarity, multiplier_signs, complementarity]
        .iter()
        .all(|&v| v <= CERTIFIED);
    ending.status = if ending.is_feasible && holds {
        Status::Converged
    } else {
        Status::Stalled
    };
    ending.certificate = Some(certificate);
    ending
}

/// What the rounding of x leaves in each component of the gradient. Where that matters, it counts
/// only the terms of the rows that the parameter enters: a huge row elsewhere excuses nothing.
pub(super) fn gradient_noise(problem: &Problem<'_>, point: &Point) -> Vec<f64> {
    let level = ROUNDING * point.term_size;
    let noise: Vec<f64> = point.fit.norms.iter().map(|norm| level * norm).collect();
    if level <= 0.01 * CERTIFIED * point.residual() {
        return noise;
    }
    let (site, tree) = (&problem.site, &problem.site.analysis.tree);
    let errors: Vec<f64> = point.x.iter().map(|x| ROUNDING * x.abs()).collect();
    let own =
        tree.by_parameter(&site.multiply_magnitudes(&point.fit.normal, &tree.by_column(&errors)));
    combine(&noise, &own, f64::min)
}

fn check_multipliers(
    problem: &Problem<'_>,
    state: &State,
    point: &Point,
    mut noise: Vec<f64>,
    ending: &mut Ending,
    certificate: &mut Certificate,
) {
    let (residual, y) = (point.residual(), &mut ending.multipliers);
    let scales: Vec<f64> = (0..point.x.len())
        .map(|j| gradient_scale(state, point, j))
        .collect();
    let (mut wrong, mut slackness) = (vec![0.0; scales.len()], 0.0);
    for (row, y) in y
        .iter_mut()
        .enumerate()
        .skip(problem.constraints.equalities())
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
    for (row, y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
        point
            .jacobian
            .row(row)
            .for_each(|(j, value)| noise[j] += ROUNDING * (y * value).abs());
    }
    for (j, gradient) in gradient.iter_mut().enumerate() {
        let bound = if *gradient > 0.0 {
            state.bounds.lower()[j]
        } else {
            state.bounds.upper()[j]
        };
        if point.x[j] == bound {
            ending.bound_multipliers[j] = std::mem::take(gradient);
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
fn gradient_scale(state: &State, point: &Point, j: usize) -> f64 {
    let scales = &state.scales;
    let size = point.x[j].abs().max(scales.largest_x[j].min(1.0));
    // A cautious descent's scales are larger than this, and must not loosen the certificate.
    let most = scales.largest_norms[j].max(scales.first_residual);
    point.fit.norms[j].max((point.residual() / size).min(scales.variables[j].min(most)))
}
