//! The step along a direction: its bounds, its line search, and what it achieved (`step.md`, `STPLNG`).

use super::Exit;
use super::arithmetic::{min, norm, square, sum, unless};
use super::backend::{Algebra, Answer, Line, Occasion};
use super::driver::Run;
use super::line_search::{Search, Trial, point_along, weighted, weighted_values};
use super::linearisation::Linearisation;
use super::models::{Interval, Sample};
use super::state::{Outcome, State};
use super::weights::{Along, PenaltyTerms};

/// An inactive constraint further along the direction than this does not block.
const HORIZON: f64 = 1e6;
/// The longest step length.
const LONGEST: f64 = 3.0;
/// α_max/α_min.
const LENGTH_RANGE: f64 = 3000.0;
/// A step that ends further than this from α_max has not met the blocking constraint.
const BLOCKING_MARGIN: f64 = 0.1;

/// A point with its residuals and constraint values.
pub(super) struct Point<Vector> {
    pub x: Vec<f64>,
    pub residuals: Vector,
    pub constraints: Vec<f64>,
}

/// A step that has been taken, but not yet committed.
pub(super) struct Step<Vector> {
    /// Where it ends; `None` after *no descent*.
    pub end: Option<Point<Vector>>,
    /// α.
    pub length: f64,
    /// α ≤ α_min.
    pub too_short: bool,
    pub blocking: Option<usize>,
}

/// The linearised merit function at α = 0 (§2).
struct Merit {
    /// B = ‖Jp‖².
    residual_curvature: f64,
    /// C = rᵀJp.
    residual_slope: f64,
    penalty: PenaltyTerms,
    /// ψ₀, which is not always ψ(0) (Q10).
    value: f64,
    /// ψ₀′.
    slope: f64,
}

impl<B: Algebra> Run<'_, B> {
    /// §8: the full step, with no test of decrease.
    pub(super) fn newton_step(&mut self, step: &[f64]) -> Answer<Step<B::Vector>, B> {
        let state = &mut self.state;
        let x = point_along(&state.x, step, 1.0);
        let moves = state.x.iter().zip(&x);
        state.displacement = sum(moves.map(|(old, new)| square(old - new))).sqrt();
        let mut constraints = vec![0.0; state.constraints.len()];
        let residuals = (self.backend)
            .evaluate(&x, Occasion::NewtonStep, &mut constraints)?
            .ok_or(Exit::NotFinite)?;
        state.counters.functions += 1;
        state.counters.steps += 1;
        state.outcome = Outcome::Normal;
        Ok(Step {
            end: Some(Point {
                x,
                residuals,
                constraints,
            }),
            length: 1.0,
            too_short: false,
            blocking: None,
        })
    }

    /// §2–§7, for the direction in `local`, whose ω_A is `dimension`.
    pub(super) fn searched_step(
        &mut self,
        local: &mut Linearisation<B::Image>,
        dimension: usize,
    ) -> Answer<Step<B::Vector>, B> {
        let merit = self.update_weights(local, dimension)?;
        if merit.slope >= 0.0 {
            self.state.outcome = Outcome::NoDescent;
            return Ok(Step {
                end: None,
                length: self.state.previous.step_length,
                too_short: false,
                blocking: None,
            });
        }
        let inactive_slopes = self.inactive_slopes(local)?;
        let (interval, blocking) = bound_step(&self.state, &inactive_slopes);
        let result = self.search(local, &merit, inactive_slopes, interval)?;

        let (step, length) = (&local.direction.step, result.sample.length);
        self.record_reductions(&merit, &result, interval);
        self.state.displacement = norm(&step.iter().map(|p| length * p).collect::<Vec<_>>());
        Ok(Step {
            end: (self.state.outcome != Outcome::NoDescent).then(|| Point {
                x: point_along(&self.state.x, step, length),
                residuals: result.residuals,
                constraints: result.constraints,
            }),
            length,
            too_short: length <= interval.shortest,
            blocking: blocking
                .filter(|_| unless((length - interval.longest).abs() > BLOCKING_MARGIN)),
        })
    }

    fn update_weights(
        &mut self,
        local: &mut Linearisation<B::Image>,
        dimension: usize,
    ) -> Answer<Merit, B> {
        let state = &mut self.state;
        let direction = &mut local.direction;
        // A restart takes the weights back, but not their records.
        state.weights.values.copy_from_slice(&local.saved_weights);
        let products = self.backend.products(
            &mut self.residuals,
            &mut direction.image,
            state.sum_of_squares,
        )?;
        let along = Along {
            members: &state.working_set.members,
            constraints: &mut state.constraints,
            slopes: &mut direction.constraint_image,
            dimension,
        };
        let weight_norm = self.options.weight_norm_for(self.sizes.parameters);
        let penalty = state.weights.update(weight_norm, along, products);
        state.penalty = penalty.value;
        let (residual_curvature, residual_slope) = products;
        Ok(Merit {
            residual_curvature,
            residual_slope,
            value: (penalty.value + state.sum_of_squares) * 0.5,
            slope: penalty.slope + residual_slope,
            penalty,
        })
    }

    fn inactive_slopes(&mut self, local: &Linearisation<B::Image>) -> Answer<Vec<f64>, B> {
        let inactive = &self.state.working_set.inactive;
        let mut slopes = self.backend.slopes(inactive, &local.direction.step)?;
        // A deleted constraint stands last, and its slope comes from the factors.
        if let (Some(last), Some(slope)) = (slopes.last_mut(), local.direction.deleted_slope) {
            *last = slope;
        }
        Ok(slopes)
    }

    /// Runs the line search, and records its outcome and its evaluations.
    fn search(
        &mut self,
        local: &mut Linearisation<B::Image>,
        merit: &Merit,
        inactive_slopes: Vec<f64>,
        interval: Interval,
    ) -> Answer<Trial<B::Vector>, B> {
        let state = &self.state;
        let direction = &mut local.direction;
        let rank_fell = (local.residual_rank as isize) < state.last_dimensions.residuals;
        let growth = if rank_fell { 6.0 } else { 3.0 };
        let guess = min(1.0, growth * state.previous.step_length);

        let mut is_member = vec![false; state.constraints.len()];
        for &member in &state.working_set.members {
            is_member[member] = true;
        }
        let slopes = direction.constraint_image.iter().copied();
        let mut search = Search {
            backend: &mut *self.backend,
            state,
            step: &direction.step,
            line: Line {
                residuals: &mut self.residuals,
                image: &mut direction.image,
                constraints: [
                    weighted_values(state, &state.constraints),
                    weighted(state, &state.constraints, slopes.chain(inactive_slopes)),
                    Vec::new(),
                ],
            },
            interval,
            origin: Sample {
                length: 0.0,
                merit: merit.value,
            },
            slope: merit.slope,
            is_member,
            trials: 0,
        };
        let (result, outcome) = search.run(min(guess, interval.longest))?;
        let (trials, last_slope) = (search.trials, search.line.constraints[1].pop());

        let state = &mut self.state;
        state.outcome = outcome;
        state.counters.functions += trials;
        state.counters.steps += trials;
        state.leftovers.slope = last_slope.unwrap_or(state.leftovers.slope);
        Ok(result)
    }

    fn record_reductions(&mut self, merit: &Merit, result: &Trial<B::Vector>, interval: Interval) {
        let state = &mut self.state;
        let full = min(1.0, interval.longest);
        state.predicted_reduction = full
            * (-2.0 * merit.residual_slope - full * merit.residual_curvature
                + (2.0 - square(full)) * merit.penalty.curvature);
        let members = state.working_set.members.iter();
        let penalty =
            sum(members.map(|&i| state.weights.values[i] * square(result.constraints[i])));
        let sum_of_squares = square(self.backend.norm(&result.residuals));
        state.actual_reduction = merit.value * 2.0 - sum_of_squares - penalty;
    }
}

/// The interval of step lengths, and the inactive constraint that is met first (§4, `UPBND`).
fn bound_step(state: &State, slopes: &[f64]) -> (Interval, Option<usize>) {
    let (mut bound, mut blocking) = (HORIZON, None);
    for (&index, &slope) in state.working_set.inactive.iter().zip(slopes) {
        let value = state.constraints[index];
        if unless(slope >= 0.0 || value <= 0.0 || -value / slope > bound) {
            (bound, blocking) = (-value / slope, Some(index));
        }
    }
    let longest = min(bound, LONGEST);
    let shortest = longest / LENGTH_RANGE;
    (Interval { shortest, longest }, blocking)
}
