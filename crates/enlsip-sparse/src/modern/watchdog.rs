//! Watchdog steps: undamped steps that are judged only by where the last of them ends. A
//! discretised differential equation started from zero needs such long steps to become feasible.

use enlsip_core::SnapshotError;

use super::current::Current;
use super::entries::{Reader, Writer};
use super::steps::Steps;
use crate::Order;
use crate::linearise::Point;
use crate::qp::Step;

/// The most undamped steps in a row.
const MOST_STEPS: usize = 3;
/// One of them must bring the violation down to this share, or all are discarded.
const GOAL: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(super) struct Watchdog {
    /// The number of restoration steps that the radius has shortened.
    held_back: usize,
}

impl Watchdog {
    /// Whether `step` is the 1st, 4th, 16th, … restoration step that the radius has shortened.
    pub fn is_due(&mut self, step: &Step) -> bool {
        if !(step.is_restoring && step.damping > 0.0) {
            return false;
        }
        self.held_back += 1;
        self.held_back.is_power_of_two() && self.held_back.trailing_zeros().is_multiple_of(2)
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.count("held_back", self.held_back);
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        let held_back = from.count("held_back")?;
        Ok(Self { held_back })
    }
}

/// The last of the undamped steps that replace `damped`, and its end, if they reach the goal.
pub(super) fn undamped_steps(
    current: &Current<'_>,
    steps: &mut Steps,
    damped: &Step,
) -> Option<(Step, Point)> {
    let mut last = None::<(Step, Point)>;
    for _ in 0..MOST_STEPS {
        let (set, from) = match &last {
            Some((step, point)) => (&step.working_set, point),
            None => (&current.working_set, &current.point),
        };
        let step = (steps.with_damping(current, from, set, 0.0)).filter(|it| !it.is_restoring)?;
        let point = steps.linearise(current.problem, step.x.clone(), Order::Jacobian);
        if !point.is_computable() {
            return None;
        }
        if current.violation(&point) <= GOAL * damped.violation {
            return Some((step, point));
        }
        last = Some((step, point));
    }
    None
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
            let due: Vec<_> = (1..100).filter(|_| state.watchdog.is_due(&step)).collect();
            assert_eq!(due, [1, 4, 16, 64]);
            step.damping = 0.0;
            assert!(!Watchdog::default().is_due(&step));
        });
    }

    #[test]
    fn undamped_steps_may_overshoot_if_they_come_back_in_time() {
        // Newton's method on x² = 4 goes from 0.5 to 4.25, 2.60 and 2.07, but from 0.1 only to 5.2.
        for (start, end) in [(0.5, Some(207.0)), (0.1, None)] {
            CIRCLE.starting_at([start, 0.0], |state| {
                let damped = next_step(state);
                let reached = undamped_steps(&state.current, &mut state.steps, &damped);
                assert_eq!(reached.map(|(_, it)| (100.0 * it.x[0]).round()), end);
            });
        }
    }
}
