//! One second descent from beside a point where first derivatives cannot lead on.

use enlsip_core::Status;

use super::state::{Ending, State};
use super::stopping::SMALL_GAIN;
use crate::Problem;

/// A nudge is this share of the parameter,
const NUDGE: f64 = 0.01;
/// times a factor that differs between parameters, to break any symmetry: multiples of the golden
/// ratio are the numbers that repeat least.
const GOLDEN: f64 = 0.618_034;

/// The start of the second descent, if this ending calls for one.
pub(super) fn nudged(problem: &Problem<'_>, state: &State, ending: &Ending) -> Option<Vec<f64>> {
    let (lower, upper) = (problem.bounds.lower(), problem.bounds.upper());
    let is_optimal = ending
        .certificate
        .is_some_and(|certificate| certificate.zero_residual);
    let is_on_bound =
        |j: usize| ending.x[j] <= state.bounds.lower()[j] || ending.x[j] >= state.bounds.upper()[j];
    let is_suspect = |j: usize| match ending.status {
        // A domain often ends at a bound.
        Status::NotComputable => is_on_bound(j),
        // The violation may have a saddle, or a local minimum, where a constraint is flat.
        Status::Infeasible => true,
        // A parameter that never had any effect may sit on a saddle by symmetry.
        Status::Converged => !is_optimal && !state.has_acted[j],
        _ => false,
    };
    let mut x = ending.x.clone();
    for j in (0..x.len()).filter(|&j| problem.site.analysis.is_used[j] && is_suspect(j)) {
        let size = if x[j] == 0.0 { 1.0 } else { x[j].abs() };
        let nudge = (NUDGE * size).min(0.25 * (upper[j] - lower[j]))
            * (1.0 + 0.5 * (GOLDEN * j as f64).fract());
        x[j] += if x[j] + nudge <= upper[j] {
            nudge
        } else {
            -nudge
        };
    }
    (x != ending.x).then_some(x)
}

/// Whether `new` is the better point: feasible first, then lower, by more than `margin` of `old`.
pub(super) fn is_better(problem: &Problem<'_>, new: &Ending, old: &Ending, margin: f64) -> bool {
    let violation = |ending: &Ending| problem.max_violation(&ending.x, &ending.constraints);
    match (new.is_feasible, old.is_feasible) {
        _ if new.certificate.is_none() || old.certificate.is_none() => new.certificate.is_some(),
        (true, true) => new.sum_of_squares < (1.0 - margin) * old.sum_of_squares,
        (false, false) => violation(new) < (1.0 - margin) * violation(old),
        (is_feasible, _) => is_feasible,
    }
}

/// The ending to report, of the two descents.
pub(super) fn choose(problem: &Problem<'_>, first: Ending, second: Ending) -> Ending {
    // Two descents into one minimum differ by their tolerance; the first is nearer to the start.
    let second_wins = is_better(problem, &second, &first, 100.0 * SMALL_GAIN);
    match second.status {
        Status::Interrupted | Status::TimeLimit if !second_wins => Ending {
            status: second.status,
            ..first
        },
        _ if second_wins => second,
        _ => first,
    }
}
