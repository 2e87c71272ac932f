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
