//! Further descents, where one has ended at a point that may be a trap.

use enlsip_core::{Status, StepKind};

use super::plateau::FEW_PARAMETERS;
use super::state::Ending;
use super::stopping::SMALL_GAIN;
use super::{Descent, Options};
use crate::Problem;
use crate::assembly::Reduction;
use crate::vector::norm_of;

/// Enough for a remedy from the end point, one from the start, and one for where those lead.
pub(super) const MOST_RESTARTS: usize = 3;
/// The first radius of a cautious descent, against the usual one.
const CAUTION: f64 = 0.01;
/// Its scales count a change of a parameter by its own size as at least this many times ‖r‖. A column
/// that is small at the start would otherwise let its parameter move by orders in one step.
const RELATIVE: f64 = 10.0;
/// Newton's method needs fewer steps than this within a basin, so a longer descent may have left it.
const WANDERING: usize = 12;
/// After this many steps in all, a remedy that is still unfinished no longer casts doubt on a failure.
const FAIR_TRIAL: usize = 100;
/// Sums of squares must differ by this share to overrule a certificate, or nearness to the start.
const CERTAIN: f64 = 1e-6;
/// Two minima are distinct if their relative distances from the start differ by this.
const DISTINCT: f64 = 1e-3;

/// What the earlier descents have left.
#[derive(Clone, Debug, Default)]
pub(super) struct History {
    /// The ending to report, of theirs.
    pub best: Option<Ending>,
    pub restarts: usize,
    /// One of them, or this one, has gone back to the start with a small radius.
    pub was_cautious: bool,
}

impl History {
    /// Whether a cautious descent would follow if this one stalled.
    pub fn may_give_up(&self) -> bool {
        !self.was_cautious && self.restarts < MOST_RESTARTS
    }
}

/// How a further descent begins.
pub(super) struct Restart {
    x: Vec<f64>,
    is_cautious: bool,
    /// The last ending has been shown to be no minimum.
    is_downhill: bool,
}

impl Restart {
    fn at(x: Vec<f64>) -> Self {
        Self {
            x,
            is_cautious: false,
            is_downhill: false,
        }
    }

    fn downhill(x: Vec<f64>) -> Self {
        Self {
            is_downhill: true,
            ..Self::at(x)
        }
    }
}

impl Descent<'_> {
    /// The next descent, if the `latest` ending or the `best` of all calls for one.
    pub(super) fn restart_after(
        &mut self,
        latest: &Ending,
        best: &Ending,
        start: &[f64],
    ) -> Option<Restart> {
        let History {
            restarts,
            was_cautious,
            ..
        } = self.state.history;
        let was_stopped = matches!(
            latest.status,
            Status::Interrupted | Status::TimeLimit | Status::IterationLimit
        );
        if restarts >= MOST_RESTARTS || was_stopped {
            return None;
        }
        // A descent that gained nothing has come back to a point whose remedy has been tried.
        if (restarts == 0 || latest.x == best.x)
            && let Some(restart) = self.way_on(latest, start)
        {
            return Some(restart);
        }
        // The first long steps may have left the basin, for a plateau, a valley that runs off to
        // infinity, or a place from which the constraints cannot be reached.
        let is_lost = match best.status {
            Status::Stalled | Status::Infeasible => true,
            Status::Converged => {
                self.has_wandered(best)
                    || (latest.status == best.status && !self.faded(latest).is_empty())
            }
            _ => false,
        };
        (is_lost && !was_cautious).then(|| Restart {
            is_cautious: true,
            ..Restart::at(start.to_vec())
        })
    }

    /// The `best` ending, unless the limit on iterations has cut off its remedy: the `latest`
    /// descent, or one that is `due`.
    pub(super) fn last_word(&self, best: Ending, latest: &Ending, due: Option<Restart>) -> Ending {
        let is_cut = match due {
            Some(restart) => restart.is_downhill || best.status != Status::Converged,
            None => {
                latest.status == Status::IterationLimit
                    && best.status != Status::Converged
                    && self.state.iterations < FAIR_TRIAL
            }
        };
        match is_cut && best.status != Status::NotComputable {
            true => Ending {
                status: Status::IterationLimit,
                ..best
            },
            false => best,
        }
    }

    /// A point near this descent's `ending` from which another may get further.
    fn way_on(&mut self, ending: &Ending, start: &[f64]) -> Option<Restart> {
        let state = &self.state;
        let was_nearer =
            (state.best.as_ref()).is_some_and(|best| is_better(self.problem, best, ending, 0.9));
        let x = match ending.status {
            // The method has itself walked away from the constraints.
            Status::Infeasible if was_nearer && state.history.may_give_up() => None,
            // The violation may have a saddle, or a local minimum, where a constraint is flat.
            Status::Infeasible => self.nudged(&ending.x, |_| true),
            Status::Stalled => self.has_stale_scales().then(|| ending.x.clone()),
            // A distance or a root has a value at its tip, but no slope.
            Status::NotComputable if self.point.has_values() => self.nudged(&ending.x, |_| true),
            // A domain often ends at a bound.
            Status::NotComputable => self.nudged(&ending.x, |j| {
                ending.x[j] <= state.bounds.lower()[j] || ending.x[j] >= state.bounds.upper()[j]
            }),
            Status::Converged if !ending.certificate?.zero_residual => {
                // A parameter that never had any effect may sit on a saddle by symmetry.
                let is_symmetric =
                    |j: usize| self.state.history.restarts == 0 && !self.state.has_acted[j];
                let nudged = self.nudged(&ending.x, is_symmetric);
                if let Some(x) = self.off_plateau(ending, start) {
                    return Some(Restart::downhill(x));
                }
                if let Some(x) = self.off_saddle(ending) {
                    return Some(Restart::downhill(nudged.unwrap_or(x)));
                }
                nudged
            }
            _ => None,
        };
        x.map(Restart::at)
    }

    /// Whether a second opinion on `ending` is both called for and all but free. The cost of a
    /// closure, which has no curvature, is unknown.
    fn has_wandered(&self, ending: &Ending) -> bool {
        self.state.iterations >= WANDERING
            && ending.certificate.is_some_and(|it| !it.zero_residual)
            && ending.x.len() <= FEW_PARAMETERS
            && self.problem.has_curvature
            && Reduction::cheapest(self.problem) == Reduction::Triangle
    }

    /// Whether the residuals have fallen so far that the scales of the start are all rounding.
    fn has_stale_scales(&self) -> bool {
        self.point.residual() < f64::EPSILON * self.state.scales.first_residual
    }

    /// The descent that follows this one; `best` is the ending to report so far.
    pub(super) fn restarted(self, options: &Options, restart: Restart, best: Ending) -> Self {
        let mut next = Self::begin(self.problem, options, restart.x, StepKind::Restart);
        next.state.iterations = self.state.iterations + 1;
        next.state.history = History {
            best: Some(best),
            restarts: self.state.history.restarts + 1,
            was_cautious: self.state.history.was_cautious || restart.is_cautious,
        };
        if restart.is_cautious {
            next.take_care();
        }
        next
    }

    /// Makes the first steps short, and shorter than any parameter's own size.
    fn take_care(&mut self) {
        let (state, residual) = (&mut self.state, self.point.residual());
        for (scale, x) in state.scales.variables.iter_mut().zip(&self.point.x) {
            let relative = RELATIVE * residual / x.abs();
            if relative.is_finite() {
                *scale = scale.max(relative);
            }
        }
        state.radius = CAUTION * state.radius.max(state.scaled_norm(&self.point.x));
    }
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

/// A distance in which no parameter counts for more than 1, whatever its unit.
fn relative_distance(a: &[f64], b: &[f64]) -> f64 {
    let pairs = a.iter().zip(b).filter(|(a, b)| a != b);
    norm_of(pairs.map(|(a, b)| (a - b) / (a.abs() + b.abs())))
}

/// The ending to report, of an earlier one and a later.
pub(super) fn choose(
    problem: &Problem<'_>,
    start: &[f64],
    first: Ending,
    second: Ending,
) -> Ending {
    // Two descents into one minimum differ by their tolerance.
    let second_wins = is_better(problem, &second, &first, 100.0 * SMALL_GAIN);
    let is_no_worse = !is_better(problem, &first, &second, CERTAIN);
    // Of equal fits, as with two terms exchanged, the start shows which one is meant.
    let is_nearer =
        relative_distance(&second.x, start) < relative_distance(&first.x, start) - DISTINCT;
    match second.status {
        Status::Converged if is_no_worse && (first.status == Status::Stalled || is_nearer) => {
            second
        }
        Status::Stalled | Status::IterationLimit
            if first.status == Status::Converged
                && !is_better(problem, &second, &first, CERTAIN) =>
        {
            first
        }
        Status::Interrupted | Status::TimeLimit if !second_wins => Ending {
            status: second.status,
            ..first
        },
        _ if second_wins => second,
        _ => first,
    }
}
