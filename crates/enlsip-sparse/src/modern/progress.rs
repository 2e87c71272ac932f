//! Counts the iterations, keeps the best point, and notices stagnation, cycles and flat valleys.

use enlsip_core::{SnapshotError, Status};

use super::certificate::examine;
use super::current::Current;
use super::entries::{Reader, Writer};
use super::hessian::{FAST_REDUCTION, Hessian};
use super::merit::{CLEARLY, Prediction, Trial};
use super::region::GOOD;
use super::termination::{SMALL_REDUCTION, Termination, is_better};
use crate::linearise::Point;
use crate::parallel::remedies::Remedy;
use crate::qp::Step;

/// After more than this many steps within rounding that bring no certificate, the local solve has stalled.
const MOST_STAGNATION: usize = 12;
/// A step follows a flat valley if it is longer than ‖r‖ and changes f by less than this share. So
/// does a slow step along which J is singular to rounding.
const FLAT: f64 = 1e-4;
/// After this many steps along a flat valley, a cautious solve is likelier to succeed.
const MOST_DRIFT: usize = 100;
/// A step closes a cycle if it returns to an earlier f within this share of f and of its own change.
const CYCLE: f64 = 1e-6;

#[derive(Clone, Debug, Default)]
pub(super) struct Progress {
    /// The steps of this and all earlier local solves.
    iterations: usize,
    /// Since the last real reduction, the steps that ended in rounding or in a refused certificate.
    stagnation: usize,
    /// Since the last good reduction, the steps that followed a flat valley.
    drift: usize,
    /// f at the latest iteration whose number is a power of two. A cycle returns to it (Brent 1980).
    landmark: f64,
    has_cycled: bool,
    /// The best point that this local solve has left behind.
    best: Option<Termination>,
}

impl Progress {
    /// The progress of a local solve that begins after some `iterations` of others.
    pub fn after(iterations: usize) -> Self {
        Self {
            iterations,
            ..Self::default()
        }
    }

    /// The progress of a local solve that follows this one. The move to its start counts as a step.
    pub fn restarted(&self) -> Self {
        Self::after(self.iterations + 1)
    }

    pub fn iterations(&self) -> usize {
        self.iterations
    }

    pub fn count_iteration(&mut self) {
        self.iterations += 1;
    }

    /// Whether a cycle has been seen. The penalty ν is then no longer halved at each step.
    pub fn has_cycled(&self) -> bool {
        self.has_cycled
    }

    pub fn best(&self) -> Option<&Termination> {
        self.best.as_ref()
    }

    pub fn count_refused_certificate(&mut self) {
        self.stagnation += 1;
    }

    pub fn forget_stagnation(&mut self) {
        self.stagnation = 0;
    }

    /// Takes in a trial, and tells whether too many have been within rounding. There any step may
    /// pass or fail, and the radius would swing for ever.
    pub fn stagnates(
        &mut self,
        current: &Current<'_>,
        prediction: &Prediction,
        trial: &Trial,
    ) -> bool {
        let noise = CLEARLY * prediction.noise;
        if trial.actual_reduction > SMALL_REDUCTION * current.point.objective() + noise {
            self.stagnation = 0;
        } else if trial.ratio <= GOOD && prediction.reduction <= noise {
            self.stagnation += 1;
        }
        self.stagnation > MOST_STAGNATION
            && !trial.is_blocked
            && current.problem.remedies.allow(Remedy::Stagnation)
    }

    /// Notes whether an accepted step to `next` follows a flat valley.
    pub fn note_drift(&mut self, current: &Current<'_>, step: &Step, next: &Point) {
        let objective = current.point.objective();
        let is_singular = step.regularisation_curvature > step.gauss_newton_curvature;
        let enough = if is_singular { FAST_REDUCTION } else { FLAT };
        if step.is_restoring || (next.objective() - objective).abs() >= enough * objective {
            self.drift = 0;
        } else if is_singular || step.length > current.point.residual() {
            self.drift += 1;
        }
    }

    pub fn gives_up_valley(&self, current: &Current<'_>) -> bool {
        self.drift >= MOST_DRIFT && current.problem.remedies.allow(Remedy::FlatValley)
    }

    /// Whether an accepted step to `next` returns to an earlier f. Two steps can undo each other,
    /// because the merit function changes with the scaling and the penalty.
    pub fn closes_cycle(&mut self, current: &Current<'_>, next: &Point) -> bool {
        let change = (next.objective() - current.point.objective()).abs();
        let closes = (next.objective() - self.landmark).abs() < CYCLE * change.min(self.landmark)
            && current.problem.remedies.allow(Remedy::Cycle);
        self.has_cycled |= closes;
        if self.iterations.is_power_of_two() {
            self.landmark = current.point.objective();
        }
        closes
    }

    /// Counts the step to `next`. The merit function lets a step raise f or the violation, and the
    /// point that it leaves may then be the best.
    pub fn leave(&mut self, current: &Current<'_>, hessian: &Hessian, next: &Point) {
        let violation = |point: &Point| current.problem.max_violation(&point.x, &point.constraints);
        if next.objective() > current.point.objective()
            || violation(next) > violation(&current.point)
        {
            self.keep_if_best(current, hessian);
        }
        self.count_iteration();
    }

    pub fn keep_if_best(&mut self, current: &Current<'_>, hessian: &Hessian) {
        self.best = Some(
            self.take_best(current, hessian)
                .with_status(Status::Stalled),
        );
    }

    /// The better of the current point and the best one left behind.
    pub fn take_best(&mut self, current: &Current<'_>, hessian: &Hessian) -> Termination {
        let here = examine(current, &current.point, hessian.multipliers());
        let best = self.best.take();
        (best.filter(|best| is_better(current.problem, best, &here, 0.0))).unwrap_or(here)
    }

    /// `end`, or the best point if `end` is a stall. To end infeasible after a feasible point is one.
    pub fn best_if_stalled(
        &mut self,
        current: &Current<'_>,
        hessian: &Hessian,
        end: Termination,
    ) -> Termination {
        let was_feasible = self.best.as_ref().is_some_and(|best| best.is_feasible);
        match end.status == Status::Stalled || (end.status == Status::Infeasible && was_feasible) {
            true => self
                .take_best(current, hessian)
                .with_status(Status::Stalled),
            false => end,
        }
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.count("iterations", self.iterations);
        to.count("doubts", self.stagnation);
        to.count("drift", self.drift);
        to.number("landmark", self.landmark);
        to.flag("has_cycled", self.has_cycled);
        self.best.iter().for_each(|best| best.save(to, "best"));
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        Ok(Self {
            iterations: from.count("iterations")?,
            stagnation: from.count("doubts")?,
            drift: from.count("drift")?,
            landmark: from.number("landmark")?,
            has_cycled: from.has("has_cycled") && from.flag("has_cycled")?,
            best: Termination::restore(from, "best")?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{LINEAR, next_step, point_at, trial_at};
    use super::*;

    #[test]
    fn a_cycle_is_noticed_and_a_descent_is_not_mistaken_for_one() {
        let cycle = [5.0, 7.0, 6.0].repeat(4);
        let descent: Vec<f64> = (0..12).map(|k| 3.0 + 0.5f64.powi(k)).collect();
        for (path, is_cycle) in [(cycle, true), (descent, false)] {
            LINEAR.starting_at([9.0, 4.0], |state| {
                for x in path {
                    let next = point_at(state, &[x, 4.0]);
                    state.progress.closes_cycle(&state.current, &next);
                    state.progress.count_iteration();
                    state.current.point = next;
                }
                assert_eq!(state.progress.has_cycled(), is_cycle);
            });
        }
    }

    #[test]
    fn a_run_of_steps_within_rounding_stagnates_unless_a_real_reduction_breaks_it() {
        LINEAR.starting_at([3.0, 3.0], |state| {
            let step = next_step(state);
            let mut prediction = state.merit.predict(&state.current, &step);
            prediction.reduction = prediction.noise;
            let [idle, real] = [0.0, 0.1].map(|actual| trial_at(state, &step.x, 0.5, actual));
            let mut stagnates = |it| state.progress.stagnates(&state.current, &prediction, it);
            assert!((0..MOST_STAGNATION).all(|_| !stagnates(&idle)));
            assert!(!stagnates(&real));
            assert!((0..MOST_STAGNATION).all(|_| !stagnates(&idle)));
            assert!(stagnates(&idle));
        });
    }

    #[test]
    fn long_steps_without_a_reduction_give_up_a_valley() {
        LINEAR.starting_at([3.0, 3.0], |state| {
            let mut step = next_step(state);
            step.length = 10.0;
            let [level, lower] = [5.0, 4.5].map(|y| point_at(state, &[3.0, y]));
            for _ in 0..MOST_DRIFT {
                assert!(!state.progress.gives_up_valley(&state.current));
                state.progress.note_drift(&state.current, &step, &level);
            }
            assert!(state.progress.gives_up_valley(&state.current));
            state.progress.note_drift(&state.current, &step, &lower);
            assert!(!state.progress.gives_up_valley(&state.current));
        });
    }

    #[test]
    fn the_best_point_outlasts_steps_that_raise_the_objective() {
        LINEAR.starting_at([6.0, 4.0], |state| {
            for x in [4.0, 7.0, 5.0] {
                let next = point_at(state, &[x, 4.0]);
                state.progress.leave(&state.current, &state.hessian, &next);
                state.current.point = next;
            }
            let best = state.progress.take_best(&state.current, &state.hessian);
            assert_eq!((best.x, state.progress.iterations()), (vec![4.0, 4.0], 3));
        });
    }
}
