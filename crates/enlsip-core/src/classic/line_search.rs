//! The rough minimisation of the merit function along a direction (`step.md` §6, `LINEC`).

use super::Exit;
use super::arithmetic::{SQRT_EPSILON, largest_magnitude, max, min, square, sum, unless};
use super::backend::{Answer, Line, Occasion, Residuals};
use super::models::{Interval, Minima, Sample, parabola, quartic_minima};
use super::state::{Outcome, State};

/// The share of the slope's promise that a step must realise (Armijo's condition).
const SUFFICIENT_DECREASE: f64 = 0.25;
/// A step that leaves less than this share of the merit is acceptable whatever the slope.
const LARGE_DECREASE: f64 = 0.4;
/// Refining goes on while it adds this share to the decrease so far.
const WORTH_REFINING: f64 = 0.3;
/// It also goes on after a trial that leaves no more than this share of the merit.
const STEEP_REFINEMENT: f64 = 0.2;
/// Ends the two loops that have no bound in the original (Q11). Halving reaches 0 sooner.
const TRIAL_LIMIT: usize = 2000;

/// An evaluation along the direction.
pub(super) struct Trial<Vector> {
    pub sample: Sample,
    pub residuals: Vector,
    pub constraints: Vec<f64>,
}

/// The merit function ψ along one direction.
pub(super) struct Search<'a, B: Residuals> {
    pub backend: &'a mut B,
    pub state: &'a State,
    pub step: &'a [f64],
    pub line: Line<'a, B>,
    pub interval: Interval,
    /// (0, ψ₀).
    pub origin: Sample,
    /// ψ₀′.
    pub slope: f64,
    /// Whether each constraint is in the working set.
    pub is_member: Vec<bool>,
    /// The trials that were computable.
    pub trials: usize,
}

/// x + α·p.
pub(super) fn point_along(x: &[f64], step: &[f64], length: f64) -> Vec<f64> {
    x.iter().zip(step).map(|(x, p)| x + length * p).collect()
}

/// The constraints' part of a model vector: √w·value for the members, then the same for the
/// inactive constraints that `constraints` violates, and 0 for the rest. `values` is in that order.
pub(super) fn weighted(
    state: &State,
    constraints: &[f64],
    values: impl Iterator<Item = f64>,
) -> Vec<f64> {
    let set = &state.working_set;
    let entries = set.members.iter().chain(&set.inactive).zip(values);
    entries
        .enumerate()
        .map(|(position, (&index, value))| {
            if position < set.len() || constraints[index] <= 0.0 {
                state.weights.values[index].sqrt() * value
            } else {
                0.0
            }
        })
        .collect()
}

/// The constraints' part of F(r, c).
pub(super) fn weighted_values(state: &State, constraints: &[f64]) -> Vec<f64> {
    let set = &state.working_set;
    let order = set.members.iter().chain(&set.inactive);
    weighted(state, constraints, order.map(|&index| constraints[index]))
}

impl<B: Residuals> Search<'_, B> {
    pub fn run(&mut self, guess: f64) -> Answer<(Trial<B::Vector>, Outcome), B> {
        let first = self.first_trial(guess)?;
        let decreased = self.origin.merit - first.sample.merit >= 0.0;
        let anchor = if decreased { first.sample.length } else { 0.0 };
        let proposal = self.quartic_proposal(&first, anchor)?;
        if self.is_acceptable(first.sample) {
            return Ok((self.refine(self.origin, first, proposal)?, Outcome::Normal));
        }

        let second = self.trial(proposal.length)?;
        if !self.is_acceptable(second.sample) {
            return self.backtrack(second.sample.length);
        }
        let (older, proposal) = if self.origin.merit > first.sample.merit {
            let samples = [second.sample, first.sample, self.origin];
            (first.sample, self.parabola(samples))
        } else {
            let anchor = second.sample.length;
            (self.origin, self.quartic_proposal(&second, anchor)?)
        };
        Ok((self.refine(older, second, proposal)?, Outcome::Normal))
    }

    fn is_acceptable(&self, sample: Sample) -> bool {
        sample.merit - self.origin.merit <= SUFFICIENT_DECREASE * self.slope * sample.length
            || sample.merit < LARGE_DECREASE * self.origin.merit
    }

    /// §6.1.
    fn refine(
        &mut self,
        mut older: Sample,
        mut current: Trial<B::Vector>,
        mut proposal: Sample,
    ) -> Answer<Trial<B::Vector>, B> {
        for _ in 0..TRIAL_LIMIT {
            let merit = current.sample.merit;
            let worthwhile = WORTH_REFINING * (self.origin.merit - merit);
            if merit - proposal.merit < worthwhile {
                return Ok(current);
            }
            let trial = self.trial(proposal.length)?;
            let reached = trial.sample.merit;
            if merit - reached < worthwhile && reached > STEEP_REFINEMENT * merit {
                return Ok(if merit <= reached { current } else { trial });
            }
            proposal = self.parabola([trial.sample, current.sample, older]);
            older = current.sample;
            current = trial;
        }
        Err(Exit::NoDescent.into())
    }

    /// §6.2, `GAC`.
    fn backtrack(&mut self, length: f64) -> Answer<(Trial<B::Vector>, Outcome), B> {
        // If the search stalls at once, x moves while r and c stay behind (Q6).
        let mut trial = Trial {
            sample: Sample {
                length,
                ..self.origin
            },
            residuals: self.line.residuals.clone(),
            constraints: self.state.constraints.clone(),
        };
        let longest_entry = self.longest_entry();
        loop {
            let length = trial.sample.length;
            if longest_entry * length < SQRT_EPSILON || length <= self.interval.shortest {
                let outcome = self.check_slope(trial.sample)?;
                return Ok((trial, outcome));
            }
            trial = self.trial(length * 0.5)?;
            let Sample { length, merit } = trial.sample;
            if unless(merit > self.origin.merit + SUFFICIENT_DECREASE * length * self.slope) {
                return Ok((trial, Outcome::Normal));
            }
        }
    }

    /// Tells a stall from a wrong Jacobian, by differences of ψ (`CHDER`).
    fn check_slope(&mut self, ahead: Sample) -> Answer<Outcome, B> {
        let behind = self.trial(-ahead.length)?.sample;
        let forward = (ahead.merit - self.origin.merit) / ahead.length;
        let backward = (self.origin.merit - behind.merit) / ahead.length;
        let central = (ahead.merit - behind.merit) / 2.0 / ahead.length;
        let spread = max(
            max((forward - backward).abs(), (forward - central).abs()),
            (backward - central).abs(),
        );
        let contradicts = |difference: f64| (difference - self.slope).abs() > spread;
        Ok(if contradicts(forward) && contradicts(central) {
            Outcome::NoDescent
        } else {
            Outcome::Stalled
        })
    }

    /// Fits the quartic to a trial (§5.1).
    fn quartic_proposal(&mut self, trial: &Trial<B::Vector>, anchor: f64) -> Answer<Sample, B> {
        let tried = trial.sample.length;
        let [values, slopes, bend] = &mut self.line.constraints;
        *bend = weighted_values(self.state, &trial.constraints);
        for ((bend, value), slope) in bend.iter_mut().zip(values.iter()).zip(slopes.iter()) {
            *bend = ((*bend - value) / tried - slope) / tried;
        }
        let (bend, moments) = self.backend.fit(&mut self.line, &trial.residuals, tried)?;

        let (near, far) = match quartic_minima(moments, anchor) {
            Minima::One(near) => (near, None),
            Minima::Two { near, far } => (near, Some(far)),
        };
        let length = self.interval.clamp(near);
        let merit = self.backend.model_value(&self.line, &bend, length)?;
        if let Some(far) = far {
            let far_length = self.interval.clamp(far);
            if far_length != length && unless(far_length > tried) {
                // The original takes this value at the unclamped root.
                let far_merit = self.backend.model_value(&self.line, &bend, far)?;
                if unless(merit <= far_merit) {
                    return Ok(Sample {
                        length: far_length,
                        merit: far_merit,
                    });
                }
            }
        }
        Ok(Sample { length, merit })
    }

    fn parabola(&self, samples: [Sample; 3]) -> Sample {
        parabola(samples, SQRT_EPSILON / self.longest_entry(), self.interval)
    }

    /// p_max.
    fn longest_entry(&self) -> f64 {
        largest_magnitude(self.step.iter().copied())
    }

    /// Halves the guess until the functions are computable.
    fn first_trial(&mut self, mut length: f64) -> Answer<Trial<B::Vector>, B> {
        for _ in 0..TRIAL_LIMIT {
            if let Some(trial) = self.evaluate(length, Occasion::FirstTrial)? {
                return Ok(trial);
            }
            length *= 0.5;
        }
        Err(Exit::NoDescent.into())
    }

    fn trial(&mut self, length: f64) -> Answer<Trial<B::Vector>, B> {
        let trial = self.evaluate(length, Occasion::Trial)?;
        Ok(trial.ok_or(Exit::NotFinite)?)
    }

    fn evaluate(&mut self, length: f64, occasion: Occasion) -> Answer<Option<Trial<B::Vector>>, B> {
        let x = point_along(&self.state.x, self.step, length);
        let mut constraints = vec![0.0; self.is_member.len()];
        let Some(residuals) = self.backend.evaluate(&x, occasion, &mut constraints)? else {
            return Ok(None);
        };
        self.trials += 1;
        let violations = (constraints.iter().zip(&self.is_member))
            .map(|(&value, &member)| if member { value } else { min(0.0, value) });
        let weighted = violations.zip(&self.state.weights.values);
        let penalty = sum(weighted.map(|(violation, weight)| weight * square(violation)));
        let merit = (square(self.backend.norm(&residuals)) + penalty) * 0.5;
        Ok(Some(Trial {
            sample: Sample { length, merit },
            residuals,
            constraints,
        }))
    }
}
