//! The damping λ for which the step fits the trust region (Moré and Sorensen 1983).

use super::minimiser::Failure;
use super::model::{Model, Step};
use super::subproblem::Subproblem;
use super::working_set::WorkingSet;
use crate::kkt::KktSystem;
use crate::parallel::remedies::Remedy;
use crate::problem::vector::norm;

/// A damped step's length may miss the radius by this share: a closer fit gains nothing.
const MISS: f64 = 0.25;
const MOST_TRIES: usize = 30;
/// A bracket this narrow holds a jump in the length, where the working set changes.
const NARROW: f64 = 1.01;
/// Below this share of ‖d‖², dᵀB⁻¹d shows a step that the constraints alone decide.
const RIGID: f64 = 1e-30;
/// A step whose length the constraints decide may be this many times the radius. Damping would
/// shorten it only by violating them, and restoring them costs more than the shorter step saves.
const STRETCH: f64 = 4.0;
/// The sensitivity of the length to λ is −d(log ‖d‖)/d(log λ) = λ·dᵀB⁻¹d/‖d‖². Below this value,
/// raising λ barely shortens the step.
const INSENSITIVE_TO_MORE: f64 = 0.1;
/// Below this sensitivity, lowering λ barely lengthens the step.
const INSENSITIVE_TO_LESS: f64 = 1e-3;
/// If the curvature along a step is below this, a flat model explains its length, not constraints.
const FLAT: f64 = 0.1;
/// After a step this many times too long, the search returns to the working set that it began with.
const FAR: f64 = 10.0;
/// With no better guess, λ grows by this factor, to at least [`FIRST_DAMPING`].
const GROWTH: f64 = 10.0;
const FIRST_DAMPING: f64 = 1e-6;
/// λ changes by this factor where the length gives no slope to follow.
const JUMP: f64 = 1000.0;
/// The least λ that answers negative curvature.
const LEAST_SHIFT: f64 = 1e-10;
/// Within this factor of a λ that failed, less damping is not worth a try.
const NEAR_FAILURE: f64 = 4.0;

/// Why the subproblem gave no step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoStep {
    /// The working set did not settle, and the model allows giving up.
    Unsettled,
    /// No λ gave a step that fits.
    Failed,
}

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
            (low * self.high).sqrt().max(self.high / JUMP)
        } else {
            (GROWTH * low).max(FIRST_DAMPING)
        }
    }
}

/// The step of length about `radius`, or the undamped one if that is shorter. The search begins at
/// `damping`, and with `working_set`.
pub(crate) fn fit_radius(
    model: &Model<'_>,
    working_set: &WorkingSet,
    radius: f64,
    mut damping: f64,
    system: &mut dyn KktSystem,
) -> Result<Step, NoStep> {
    let mut subproblem = Subproblem::new(model, working_set.clone(), system);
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
                    Failure::Curvature(_) if model.must_be_convex => return Err(NoStep::Failed),
                    Failure::Unsettled if model.may_give_up => return Err(NoStep::Unsettled),
                    Failure::Curvature(curvature) => (2.0 * (damping - curvature)).max(LEAST_SHIFT),
                    Failure::Unsettled | Failure::Breakdown => {
                        (GROWTH * damping).max(FIRST_DAMPING)
                    }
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
                    || (has_failed && bracket.low.is_some_and(|low| damping <= NEAR_FAILURE * low));
                if fits && (is_least || length >= (1.0 - MISS) * radius || length == 0.0) {
                    return Ok(model.step(
                        candidate.ok_or(NoStep::Failed)?,
                        subproblem.working_set,
                        damping,
                    ));
                }
                let sensitivity = subproblem.minimiser.sensitivity(d);
                let response = damping * sensitivity / (length * length);
                let is_near_enough = match fits {
                    // The undamped step is too long only for its own working set.
                    true => bracket.low == Some(0.0) && response < INSENSITIVE_TO_LESS,
                    false => {
                        length <= STRETCH * radius
                            && damping > 0.0
                            && response < INSENSITIVE_TO_MORE
                            && FLAT * sensitivity < length * length
                            && subproblem.working_set.rows().next().is_some()
                            && model.problem.remedies.allow(Remedy::StepBeyondRadius)
                    }
                };
                if is_near_enough {
                    return Ok(model.step(
                        candidate.ok_or(NoStep::Failed)?,
                        subproblem.working_set,
                        damping,
                    ));
                }
                if fits {
                    bracket.high = damping;
                    fitting = Some((
                        candidate.ok_or(NoStep::Failed)?,
                        subproblem.working_set.clone(),
                        damping,
                    ));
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
                    false => (JUMP * damping).max(1.0),
                }
            }
        };
        if bracket.low.is_some_and(|low| bracket.high <= NARROW * low) {
            break;
        }
        damping = bracket.confine(next);
    }
    let (candidate, working_set, damping) = fitting.ok_or(NoStep::Failed)?;
    Ok(model.step(candidate, working_set, damping))
}

/// The step for a given λ, whatever its length.
pub(crate) fn with_damping(
    model: &Model<'_>,
    working_set: &WorkingSet,
    damping: f64,
    system: &mut dyn KktSystem,
) -> Option<Step> {
    let mut subproblem = Subproblem::new(model, working_set.clone(), system);
    let candidate = subproblem.solve(damping, f64::INFINITY).ok()??;
    Some(model.step(candidate, subproblem.working_set, damping))
}
