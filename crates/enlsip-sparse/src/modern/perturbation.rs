//! Small moves off a point where first derivatives vanish, or fail, by an accident of symmetry.

use super::current::Current;
use crate::problem::vector::combine;

/// A parameter moves by about this share of its size.
pub(super) const PERTURBATION: f64 = 0.01;
/// It moves by no more than about this share of the range between its bounds.
const OF_RANGE: f64 = 0.25;
/// A parameter that has stayed below this share of the others, all scaled, has no size of its own.
const NOISE: f64 = 1e-8;
/// Parameters move by different factors, to break any symmetry. The fractional parts of multiples
/// of the golden ratio are the numbers that repeat least.
const GOLDEN: f64 = 0.618_034;

/// A gentle move raises f by at most this factor.
const GENTLE: f64 = 2.0;
/// It is shortened tenfold at most this often, which leaves it a hundred times the rounding of x.
const MOST_SHORTENINGS: usize = 12;

/// The current point with all parameters moved, but by so little that the fit is not much worse.
pub(super) fn perturb_gently(current: &Current<'_>) -> Option<Vec<f64>> {
    let from = &current.point;
    let mut x = perturb(current, &from.x, |_| true)?;
    for _ in 0..MOST_SHORTENINGS {
        if current.problem.sum_of_squares(&x) <= GENTLE * from.fit.sum_of_squares {
            break;
        }
        x = combine(&from.x, &x, |from, to| from + 0.1 * (to - from));
    }
    Some(x)
}

/// `from` with the suspect parameters moved a little downhill; `None` if none can move.
pub(super) fn perturb(
    current: &Current<'_>,
    from: &[f64],
    is_suspect: impl Fn(usize) -> bool,
) -> Option<Vec<f64>> {
    let Current {
        problem,
        point,
        scaling,
        ..
    } = current;
    let (lower, upper) = (problem.bounds.lower(), problem.bounds.upper());
    let (mut x, whole) = (from.to_vec(), scaling.norm(from).max(point.residual()));
    for j in (0..x.len()).filter(|&j| problem.used_parameters()[j] && is_suspect(j)) {
        let size = match (scaling.largest_x()[j], whole / scaling.variables()[j]) {
            (own, scaled) if own > NOISE * scaled => own,
            (_, scaled) if scaling.largest_norms()[j] > 0.0 && scaled > 0.0 => scaled,
            (0.0, _) => 1.0,
            (own, _) => own,
        };
        let length = (PERTURBATION * size).min(OF_RANGE * (upper[j] - lower[j]))
            * (1.0 + 0.5 * (GOLDEN * j as f64).fract());
        let downhill = if point.fit.gradient[j] > 0.0 {
            -length
        } else {
            length
        };
        let fits = (lower[j]..=upper[j]).contains(&(x[j] + downhill));
        x[j] += if fits { downhill } else { -downhill };
    }
    (x != from).then_some(x)
}
