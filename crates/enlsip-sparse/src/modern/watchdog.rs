//! Watchdog steps: undamped steps that are judged only by where the last of them ends. A
//! discretised differential equation started from zero needs such long steps to become feasible, and
//! they cut across a curved valley that leads to zero residuals.

use enlsip_core::SnapshotError;

use super::certificate::is_feasible;
use super::current::Current;
use super::entries::{Reader, Writer};
use super::steps::Steps;
use crate::Order;
use crate::linearise::Point;
use crate::qp::Step;

/// The most undamped steps in a row in place of a restoration step.
const RESTORATION_STEPS: usize = 3;
/// After undamped steps across a valley, this many return to its floor. Their damping is in proportion
/// to ‖r‖ (Fan and Yuan 2005), so that they converge fast without moving along it.
const RETURNING_STEPS: usize = 8;
/// The steps must bring the violation down to this share, or all are discarded.
const GOAL: f64 = 0.1;
/// The same share of f, for steps across a valley.
const GOAL_OF_OBJECTIVE: f64 = 0.5;
/// This many poor trials in a local solve show a curved valley.
const CURVED_VALLEY: usize = 12;
/// The poor trials after which undamped steps are first tried in place of an optimality step.
const FIRST_PATIENCE: usize = 16;
/// The patience grows by this factor after each failure, and so does the number of steps allowed.
/// All failures together then cost about as much as the trials between them.
const GROWTH: usize = 4;

#[derive(Clone, Debug)]
pub(super) struct Watchdog {
    /// The number of restoration steps that the radius has shortened.
    held_back: usize,
    /// The number of optimality steps whose first trial was not good.
    poor_trials: usize,
    patience: usize,
}

impl Default for Watchdog {
    fn default() -> Self {
        Self {
            held_back: 0,
            poor_trials: 0,
            patience: FIRST_PATIENCE,
        }
    }
}

impl Watchdog {
    /// Counts a trial that was not good. Returns whether it is the one that shows a curved valley.
    pub fn count_poor_trial(&mut self) -> bool {
        self.poor_trials += 1;
        self.poor_trials == CURVED_VALLEY
    }

    pub fn is_in_valley(&self) -> bool {
        self.poor_trials >= CURVED_VALLEY
    }

    /// How many undamped steps may replace `step`, if any are due. Of the restoration steps that the
    /// radius has shortened, the 1st, 4th, 16th, … are replaced.
    pub fn allowance(&mut self, step: &Step) -> Option<usize> {
        if !step.is_restoring {
            return (self.poor_trials >= self.patience).then(|| {
                let allowance = self.patience / 2;
                self.patience = self.patience.saturating_mul(GROWTH);
                allowance
            });
        }
        self.held_back += usize::from(step.damping > 0.0);
        let is_due =
            self.held_back.is_power_of_two() && self.held_back.trailing_zeros().is_multiple_of(2);
        (step.damping > 0.0 && is_due).then_some(RESTORATION_STEPS)
    }

    /// Undamped steps in place of an optimality step have paid, so they are soon due again.
    pub fn reward(&mut self) {
        self.patience /= GROWTH;
        self.poor_trials = self.patience.saturating_sub(1);
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.count("held_back", self.held_back);
        to.count("poor_trials", self.poor_trials);
        to.count("patience", self.patience);
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        Ok(Self {
            held_back: from.count("held_back")?,
            poor_trials: from.count("poor_trials").unwrap_or(0),
            patience: from.count("patience").unwrap_or(0).max(FIRST_PATIENCE),
        })
    }
}

/// The last of at most `allowance` undamped steps that replace the restoration step `damped`, and its
/// end, if they reach the goal.
pub(super) fn restore_undamped(
    current: &Current<'_>,
    steps: &mut Steps,
    damped: &Step,
    allowance: usize,
) -> Option<(Step, Point)> {
    let mut last = None;
    for _ in 0..allowance {
        let (step, point) = step_on(current, steps, last.as_ref(), 0.0)?;
        if current.violation(&point) <= GOAL * damped.violation {
            return Some((step, point));
        }
        last = Some((step, point));
    }
    None
}

/// The same in place of an optimality step, for which the goal concerns f. The undamped steps end
/// early, before a point that is worse than the start.
pub(super) fn cross_valley(
    current: &Current<'_>,
    steps: &mut Steps,
    damped: &Step,
    allowance: usize,
) -> Option<(Step, Point)> {
    let goal = GOAL_OF_OBJECTIVE * current.point.objective();
    let whole = steps.with_damping(current, &current.point, &current.working_set, 0.0)?;
    if current.point.objective() - whole.predicted_reduction() > goal {
        return None;
    }
    let is_reached = |(_, point): &(Step, Point)| {
        point.objective() <= goal
            && (current.violation(point) <= damped.violation || is_feasible(current, point))
    };
    let is_tame = |(_, point): &(Step, Point)| point.residual() <= current.scaling.first_residual();
    let mut last = step_on(current, steps, None, 0.0).filter(is_tame)?;
    for _ in 1..allowance {
        if is_reached(&last) {
            break;
        }
        match step_on(current, steps, Some(&last), 0.0).filter(is_tame) {
            Some(next) => last = next,
            None => break,
        }
    }
    for _ in 0..RETURNING_STEPS {
        if is_reached(&last) {
            break;
        }
        let residual = last.1.residual();
        let damping = residual / current.scaling.norm(&last.1.x).max(residual);
        last = step_on(current, steps, Some(&last), damping)?;
    }
    Some(last).filter(is_reached)
}

/// The Gauss-Newton step after the `last` one, or else from the current point, with its end. `None`
/// unless it meets the linearised constraints and its end is computable.
fn step_on(
    current: &Current<'_>,
    steps: &mut Steps,
    last: Option<&(Step, Point)>,
    damping: f64,
) -> Option<(Step, Point)> {
    let (set, from) = match last {
        Some((step, point)) => (&step.working_set, point),
        None => (&current.working_set, &current.point),
    };
    let step = (steps.with_damping(current, from, set, damping)).filter(|it| !it.is_restoring)?;
    let point = steps.linearise(current.problem, step.x.clone(), Order::Jacobian);
    point.is_computable().then_some((step, point))
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{CIRCLE, next_step};
    use super::*;

    #[test]
    fn it_is_due_ever_more_rarely_and_only_for_damped_restoration() {
        CIRCLE.starting_at([0.1, 0.0], |state| {
            let mut step = next_step(state);
            assert!(step.is_restoring && step.damping > 0.0);
            let due: Vec<_> = (1..100)
                .filter(|_| state.watchdog.allowance(&step).is_some())
                .collect();
            assert_eq!(due, [1, 4, 16, 64]);
            step.damping = 0.0;
            assert_eq!(Watchdog::default().allowance(&step), None);
        });
    }

    #[test]
    fn undamped_steps_may_overshoot_if_they_come_back_in_time() {
        // Newton's method on x² = 4 goes from 0.5 to 4.25, 2.60 and 2.07, but from 0.1 only to 5.2.
        for (start, end) in [(0.5, Some(207.0)), (0.1, None)] {
            CIRCLE.starting_at([start, 0.0], |state| {
                let damped = next_step(state);
                let reached =
                    restore_undamped(&state.current, &mut state.steps, &damped, RESTORATION_STEPS);
                assert_eq!(reached.map(|(_, it)| (100.0 * it.x[0]).round()), end);
            });
        }
    }
}
