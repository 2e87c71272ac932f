//! The damping λ for which the step fits the trust region (Moré and Sorensen 1983).

use super::minimiser::Failure;
use super::model::{Model, Step};
use super::subproblem::Subproblem;
use super::working_set::WorkingSet;
use crate::system::Factor;
use crate::vector::norm;

/// A damped step's length may miss the radius by this share: a closer fit gains nothing.
const MISS: f64 = 0.25;
const MOST_TRIES: usize = 30;
/// A bracket this narrow holds a jump in the length, where the working set changes.
const NARROW: f64 = 1.01;
/// Below this share of ‖d‖², dᵀB⁻¹d shows a step that the constraints alone decide.
const RIGID: f64 = 1e-30;
/// A step whose length the constraints decide may be this many times the radius. Damping would shorten
/// it only by giving them up, and the restoring steps that follow undo more than the radius saves.
const STRETCH: f64 = 4.0;
/// λ·dᵀB⁻¹d/‖d‖² is how the length answers to λ, both in logarithms. Below this it is deaf to more damping,
const DEAF_TO_MORE: f64 = 0.1;
/// and below this to less.
const DEAF_TO_LESS: f64 = 1e-3;
/// A step that is long because the curvature along it is below this owes nothing to constraints.
const FLAT: f64 = 0.1;
/// The working set of a step this many times too long says less about the next than the first did.
const FAR: f64 = 10.0;

/// The values of λ that are known to be too small, and too large.
struct Bracket {
    low: Option<f64>,
    high: f64,
}

impl Bracket {
    fn confine(&self, damping: f64) -> f64 {
        let low = match self.low {
            None if damping <= 0.0 => return 0.0,
            low => low.unwrap_or(0.0),
        };
        if low < damping && damping < self.high {
            damping
        } else if self.high.is_finite() {
            (low * self.high).sqrt().max(self.high / 1000.0)
        } else {
            (10.0 * low).max(1e-6)
        }
    }
}

/// The step of length about `radius`, or the undamped one if that is shorter. The search begins at
/// `damping`, and with `working_set`.
pub(super) fn fit_radius(
    model: &Model<'_>,
    working_set: &WorkingSet,
    radius: f64,
    mut damping: f64,
    memory: &mut Factor,
) -> Option<Step> {
    let mut subproblem = Subproblem::new(model, working_set.clone(), memory);
    let mut bracket = Bracket {
        low: None,
        high: f64::INFINITY,
    };
    let (mut fitting, mut has_failed) = (None, false);
    let longest = (1.0 + MISS) * radius;
    for _ in 0..MOST_TRIES {
        let next = match subproblem.solve(damping, STRETCH * radius) {
            Err(failure) => {
                (bracket.low, has_failed) = (Some(damping), true);
                match failure {
                    Failure::Curvature(_) if model.must_be_convex() => return None,
                    Failure::Curvature(curvature) => (2.0 * (damping - curvature)).max(1e-10),
                    Failure::Unsettled | Failure::Breakdown => (10.0 * damping).max(1e-6),
                }
            }
            Ok(candidate) => {
                let d = candidate
                    .as_ref()
                    .map_or(subproblem.minimiser.step(), |it| &it.d);
                let length = norm(d);
                let fits = length <= longest;
                // Near a λ that failed, the step may stay short however little damping there is.
                let is_least = damping == 0.0
                    || (has_failed && bracket.low.is_some_and(|low| damping <= 4.0 * low));
                if fits && (is_least || length >= (1.0 - MISS) * radius || length == 0.0) {
                    return Some(model.step(candidate?, subproblem.working_set, damping));
                }
                let sensitivity = subproblem.minimiser.sensitivity(d);
                let response = damping * sensitivity / (length * length);
                let is_near_enough = match fits {
                    // The undamped step is too long only for its own working set.
                    true => bracket.low == Some(0.0) && response < DEAF_TO_LESS,
                    false => {
                        length <= STRETCH * radius
                            && damping > 0.0
                            && response < DEAF_TO_MORE
                            && FLAT * sensitivity < length * length
                            && subproblem.working_set.rows().next().is_some()
                    }
                };
                if is_near_enough {
                    return Some(model.step(candidate?, subproblem.working_set, damping));
                }
                if fits {
                    bracket.high = damping;
                    fitting = Some((candidate?, subproblem.working_set.clone(), damping));
                } else {
                    bracket.low = Some(damping);
                    if length > FAR * radius {
                        subproblem.working_set.clone_from(working_set);
                    }
                }
                match sensitivity > RIGID * length * length {
                    // Newton's method on 1/‖d(λ)‖, which is nearly linear.
                    true => damping + (length / radius - 1.0) * length * length / sensitivity,
                    false if fits => 0.0,
                    false => (1000.0 * damping).max(1.0),
                }
            }
        };
        if bracket.low.is_some_and(|low| bracket.high <= NARROW * low) {
            break;
        }
        damping = bracket.confine(next);
    }
    fitting.map(|(candidate, working_set, damping)| model.step(candidate, working_set, damping))
}

/// The step for a given λ, whatever its length.
pub(super) fn with_damping(
    model: &Model<'_>,
    working_set: &WorkingSet,
    damping: f64,
    memory: &mut Factor,
) -> Option<Step> {
    let mut subproblem = Subproblem::new(model, working_set.clone(), memory);
    let candidate = subproblem.solve(damping, f64::INFINITY).ok()??;
    Some(model.step(candidate, subproblem.working_set, damping))
}
