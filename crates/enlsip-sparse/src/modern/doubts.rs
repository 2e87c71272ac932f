//! Reasons to distrust a fit that has passed the certificate. Its tests are relative, so they also
//! pass far out on the way to infinity, and beside a residual that dwarfs all others.

use enlsip_core::{Doubt, ParameterState, Solution, Status};

use super::termination::SAME_MINIMUM;
use crate::Problem;

/// A parameter may have run off if it is this large, and this many times its start, as an exponent does.
const GROWN: f64 = 10.0;
/// It has done so if it is this many times its start, and the data hardly determine it.
const FAR_GROWN: f64 = 1000.0;
/// They hardly do if a change of its own size raises f by less than the square of this share.
const WEAK: f64 = 0.01;
/// The most parameters that are probed. Each takes up to two passes.
const MOST_PROBES: usize = 8;
/// Up to this many parameters, standard errors are computed for this purpose if there are none.
const FEW_PARAMETERS: usize = 32;
/// If the residuals' root mean square is this many times their median, then most rows together make
/// less of f than the method's tolerance.
const DWARFED: f64 = 1e7;
/// A median that has fallen to this share of its first value shows rows that are fitted exactly.
const VANISHED: f64 = 1e-5;
/// The start is moved by this share, lest rows that it happens to fit exactly pass for typical.
const NUDGE: f64 = 1e-3;

/// What speaks against a `solution` that was reached from `start`.
pub fn doubts(problem: &Problem<'_>, start: &[f64], solution: &Solution) -> Vec<Doubt> {
    if solution.status != Status::Converged {
        return Vec::new();
    }
    let mut start = start.to_vec();
    problem.bounds.clip(&mut start);
    let runs_off = |parameter| Doubt::RunsOff { parameter };
    let runaways = runaways(problem, &start, solution)
        .into_iter()
        .map(runs_off);
    runaways
        .chain(dwarfed_rows(problem, &start, solution))
        .collect()
}

/// The parameters that have grown until the fit no longer depends on them, with no bound ahead.
fn runaways(problem: &Problem<'_>, start: &[f64], solution: &Solution) -> Vec<usize> {
    let (x, bounds) = (&solution.x, problem.bounds);
    let growth = |j: usize| x[j].abs() / if start[j] == 0.0 { 1.0 } else { start[j].abs() };
    let has_grown = |&j: &usize| {
        let ahead = if x[j] > 0.0 {
            bounds.upper()
        } else {
            bounds.lower()
        };
        growth(j).min(x[j].abs()) >= GROWN
            && ahead[j].is_infinite()
            && problem.fitted_parameters()[j]
    };
    let mut grown: Vec<usize> = (0..x.len()).filter(has_grown).collect();
    // Linear residuals always have a finite minimum.
    if grown.is_empty() || (problem.is_quadratic(x) && !problem.has_kinks) {
        return Vec::new();
    }
    let is_worth_errors = solution.uncertainty.is_none() && x.len() <= FEW_PARAMETERS;
    let own = is_worth_errors
        .then(|| problem.uncertainty(solution))
        .flatten();
    let Some(uncertainty) = solution.uncertainty.as_ref().or(own.as_ref()) else {
        return Vec::new();
    };
    let is_weak = |j: usize| {
        let spread =
            uncertainty.standard_errors[j] * (uncertainty.degrees_of_freedom as f64).sqrt();
        uncertainty.states[j] == ParameterState::Undetermined
            || uncertainty.unreliable.contains(&j)
            || x[j].abs() < WEAK * spread
    };
    // Standard errors say nothing where the residuals vanish, as exp(−x) does.
    let may_fade =
        solution.certificate.is_some_and(|it| it.zero_residual) && x.len() <= FEW_PARAMETERS;
    let squares_with = |j: usize, value: f64| {
        let mut other = x.clone();
        other[j] = value;
        problem.sum_of_squares(&other)
    };
    let has_run_off = |&j: &usize| {
        let has_no_effect =
            || squares_with(j, 2.0 * x[j]) <= (1.0 + SAME_MINIMUM) * solution.sum_of_squares;
        // A parameter near 0 is weak too, and may be many times a start that is nearer still.
        let is_same_as_start = squares_with(j, start[j]) <= (1.0 + WEAK) * solution.sum_of_squares;
        !is_same_as_start && ((is_weak(j) && growth(j) >= FAR_GROWN) || has_no_effect())
    };
    grown.retain(|&j| is_weak(j) || may_fade);
    grown.sort_by(|&a, &b| growth(b).total_cmp(&growth(a)));
    grown
        .into_iter()
        .take(MOST_PROBES)
        .filter(has_run_off)
        .collect()
}

/// A huge reading shows at the start, and also at the end unless the fit has spread it over all rows.
fn dwarfed_rows(problem: &Problem<'_>, start: &[f64], solution: &Solution) -> Option<Doubt> {
    // A problem without second derivatives is given as closures, which are not called beyond need.
    (solution.certificate).filter(|it| !it.zero_residual && problem.has_curvature)?;
    let mut start: Vec<f64> = start.iter().map(|x| (1.0 + NUDGE) * x).collect();
    problem.bounds.clip(&mut start);
    let [first, last] = [&start, &solution.x].map(|x| problem.median_residual(x));
    let median = if last > VANISHED * first {
        first.min(last)
    } else {
        first
    };
    let ratio = (solution.sum_of_squares / problem.rows() as f64).sqrt() / median;
    (ratio.is_finite() && ratio > DWARFED).then_some(Doubt::DwarfedRows { ratio })
}
