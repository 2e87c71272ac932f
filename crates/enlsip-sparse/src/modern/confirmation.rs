//! The last word on a descent that the model, or the radius, would end.

use enlsip_core::Status;

use super::damping::with_damping;
use super::merit::Merit;
use super::model::{Model, Step};
use super::state::Ending;
use super::stopping::{SMALL_GAIN, examine, is_feasible};
use super::trial::Attempt;
use super::{Arrival, Descent};
use crate::problem::Point;
use crate::system::PENALTY;
use crate::vector::combine;

/// While the penalty is less than this many times f, the objective has a say in the violation.
const YIELDING: f64 = 1e4;

impl Descent<'_> {
    /// The model sees nothing to gain; ends the descent if the trial and the certificate agree.
    pub(super) fn confirm(
        &mut self,
        step: &Step,
        merit: &Merit,
        trial: &Point,
        fall: f64,
        y: &[f64],
    ) -> Option<Ending> {
        let negligible = SMALL_GAIN * self.point.objective() + merit.noise;
        if !is_feasible(self.problem, &self.state, &self.point) {
            let is_least = fall <= 10.0 * (negligible + SMALL_GAIN * merit.base_penalty());
            let ending = examine(self.problem, &self.state, &self.point, &vec![0.0; y.len()]);
            // Nearly dependent constraints yield to the objective, though they could all be met.
            let yields = PENALTY * step.violation.powi(2) < YIELDING * self.point.objective();
            let is_final = is_least && !(yields && self.state.emphasise(&self.point));
            let status = if yields {
                Status::Stalled
            } else {
                Status::Infeasible
            };
            return is_final.then_some(Ending { status, ..ending });
        }
        // On a plateau the model is blind to a slope that the trial shows.
        // And a fall that is just what was promised is no rounding, however large other rows are.
        let is_real = (fall / merit.predicted - 1.0).abs() < 0.25
            && fall > 10.0 * SMALL_GAIN * self.point.objective();
        if is_real || fall > 10.0 * (negligible + merit.base_penalty()) {
            return None;
        }
        if fall >= -10.0 * merit.noise {
            let ending = examine(self.problem, &self.state, trial, y);
            if ending.status == Status::Converged {
                self.point = trial.clone();
                self.last_arrival = Some(Arrival {
                    kind: self.kind_of(step),
                    length: step.length,
                    damping: step.damping,
                });
                return Some(ending);
            }
        }
        let ending = self.examine_afresh(y);
        self.state.doubts += 1;
        (ending.status == Status::Converged).then_some(ending)
    }

    /// Checks the point with the multipliers `y`, and if they fail with those of a projected gradient.
    /// Where a constraint's gradient vanishes at the solution, Newton's multipliers lag behind it.
    fn examine_afresh(&mut self, y: &[f64]) -> Ending {
        let ending = examine(self.problem, &self.state, &self.point, y);
        if ending.status == Status::Converged || !ending.is_feasible || y.is_empty() {
            return ending;
        }
        let Some(y) = self.projected_multipliers() else {
            return ending;
        };
        let again = examine(self.problem, &self.state, &self.point, &y);
        if again.status == Status::Converged {
            again
        } else {
            ending
        }
    }

    /// The unscaled multipliers that best balance the gradient here: those of a heavily damped step.
    pub(super) fn projected_multipliers(&mut self) -> Option<Vec<f64>> {
        let model = Model::new(self.problem, &self.state, &self.point);
        let step = with_damping(&model, &self.state.working_set, 1.0, &mut self.memory)?;
        Some(combine(&step.y, &self.state.scales.rows, |y, weight| {
            y * weight
        }))
    }

    /// No step is left to try with this factor. The point may pass the check all the same, as where
    /// derivatives are noisy.
    pub(super) fn stall(&mut self) -> Attempt {
        let ending = self.examine_afresh(&self.state.multipliers.clone());
        if ending.status != Status::Converged && self.turn_to_qr() {
            self.state.radius = self
                .state
                .scaled_norm(&self.point.x)
                .max(self.point.residual());
            self.state.doubts = 0;
            return Attempt::Rejected;
        }
        Attempt::Ended(Box::new(ending))
    }
}
