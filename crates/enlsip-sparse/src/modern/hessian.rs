//! Whether the model has the second-order term S, and the multipliers and secants that S is made of.

use enlsip_core::{SnapshotError, StepKind};

use super::current::Current;
use super::entries::{Reader, Writer};
use super::merit::Trial;
use super::region::{GOOD, POOR};
use crate::kkt::PENALTY;
use crate::linearise::Point;
use crate::parallel::remedies::Remedy;
use crate::problem::vector::{add_multiple, combine};
use crate::qp::{SecantPair, SecondOrder, Step};
use crate::{Order, Problem};

/// While a step reduces f by this share, Gauss-Newton is doing well (Fletcher and Xu 1987).
pub(super) const FAST_REDUCTION: f64 = 0.2;
/// Below this share the solution is near, and Newton's method saves passes in any case.
const SLOW_REDUCTION: f64 = 0.01;
/// S pays once the change in f that Gauss-Newton fails to predict is this share of dᵀJᵀJd.
const UNEXPLAINED: f64 = 0.05;
/// Restoration is slow when a step leaves this share of the violation.
const SLOW_RESTORATION: f64 = 0.8;
/// The share of S that is left out at first, and at most, where S is blended in.
const FIRST_DISTRUST: f64 = 0.25;
/// That share falls by this factor after a good step. After a poor one it grows by it, to at least
/// [`LEAST_DISTRUST`].
const DISTRUST_FACTOR: f64 = 6.0;
const LEAST_DISTRUST: f64 = 1e-4;
/// The number of secant pairs that are kept where second derivatives are not available.
const SECANT_MEMORY: usize = 8;

/// Which second derivatives the model has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Curvature {
    /// The model is Gauss-Newton's, without S.
    Off,
    /// S comes from the Lagrangian.
    Lagrangian,
    /// S comes from the Lagrangian, but is dropped if it makes the model nonconvex.
    Tentative,
    /// S comes from the penalty function that restoration minimises.
    Restoration,
}

const CURVATURES: [Curvature; 4] = [
    Curvature::Off,
    Curvature::Lagrangian,
    Curvature::Restoration,
    Curvature::Tentative,
];

#[derive(Clone, Debug)]
pub(super) struct Hessian {
    curvature: Curvature,
    multipliers: Vec<f64>,
    /// The oldest comes first.
    secants: Vec<SecantPair>,
    /// The share of S that the model leaves out.
    distrust: f64,
}

impl Hessian {
    pub fn new(problem: &Problem<'_>) -> Self {
        Self {
            curvature: Curvature::Off,
            multipliers: vec![0.0; problem.constraint_count()],
            secants: Vec::new(),
            distrust: if problem.has_loss {
                FIRST_DISTRUST
            } else {
                0.0
            },
        }
    }

    pub fn curvature(&self) -> Curvature {
        self.curvature
    }

    pub fn set_curvature(&mut self, curvature: Curvature) {
        self.curvature = curvature;
    }

    /// The unscaled multipliers of the last optimality step.
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    /// Keeps the multipliers of an optimality step. A restoration step's only measure the violation.
    pub fn set_multipliers(&mut self, step: &Step) {
        if !step.is_restoring {
            self.multipliers.clone_from(&step.multipliers);
        }
    }

    pub fn replace_multipliers(&mut self, multipliers: Vec<f64>) {
        self.multipliers = multipliers;
    }

    /// Gives the model all of the Lagrangian's S.
    pub fn make_exact(&mut self) {
        (self.curvature, self.distrust) = (Curvature::Lagrangian, 0.0);
    }

    /// Returns to Gauss-Newton after a move that the secants do not describe.
    pub fn forget(&mut self) {
        self.curvature = Curvature::Off;
        self.secants.clear();
    }

    pub fn kind_of(&self, step: &Step) -> StepKind {
        match self.curvature {
            _ if step.is_restoring => StepKind::Restoring,
            Curvature::Off => StepKind::GaussNewton,
            _ => StepKind::Newton,
        }
    }

    /// The derivatives that the model needs at its point.
    pub fn order(&self, problem: &Problem<'_>) -> Order {
        problem.order(self.curvature != Curvature::Off)
    }

    /// The derivatives to take at the end of `step`. Second derivatives are taken as soon as they
    /// are likely to be wanted, which spares them a pass of their own.
    pub fn order_after(&self, current: &Current<'_>, step: &Step) -> Order {
        let is_slowing =
            step.predicted_reduction().abs() < FAST_REDUCTION * current.point.objective();
        let is_in_use = step.is_restoring && self.curvature != Curvature::Off;
        current.problem.order(is_slowing || is_in_use)
    }

    /// S at the current point, if the model is to have it.
    pub fn second_order<'c>(&self, current: &'c Current<'_>) -> Option<SecondOrder<'c>> {
        let Current {
            problem,
            point,
            scaling,
            ..
        } = current;
        let weights: Vec<f64> = match self.curvature {
            Curvature::Off => return None,
            Curvature::Restoration => {
                let violations = problem.violations(point.constraints.iter().copied());
                let rows = violations.zip(scaling.rows());
                rows.map(|(c, w)| PENALTY * c * w * w).collect()
            }
            _ => self.multipliers.iter().map(|y| -y).collect(),
        };
        SecondOrder::new(problem, point, scaling.variables(), &weights, &self.secants)
            .map(|whole| whole.scaled(1.0 - self.distrust))
    }

    /// Whether negative curvature is a reason to use less of S, rather than to damp.
    pub fn must_be_convex(&self, current: &Current<'_>) -> bool {
        self.curvature == Curvature::Tentative || self.is_blending(current)
    }

    /// With a robust loss, S takes away the curvature that reweighting gives the outliers. All of it
    /// is right only once it is known which rows those are, so the model has a share of it, which is
    /// adjusted in place of the radius.
    pub fn is_blending(&self, current: &Current<'_>) -> bool {
        current.problem.has_loss
            && matches!(self.curvature, Curvature::Lagrangian | Curvature::Tentative)
    }

    /// Uses less of S, or none.
    pub fn retreat(&mut self, current: &Current<'_>) {
        if self.is_blending(current) && self.distrust < FIRST_DISTRUST {
            self.distrust = (DISTRUST_FACTOR * self.distrust).clamp(LEAST_DISTRUST, FIRST_DISTRUST);
        } else {
            self.curvature = Curvature::Off;
        }
    }

    /// Adjusts the share of S by the `ratio` of a trial. Returns whether S takes the blame for a poor one.
    pub fn adjust_share(&mut self, current: &Current<'_>, ratio: f64) -> bool {
        if !self.is_blending(current) {
            return false;
        }
        let is_to_blame = ratio < POOR && self.distrust < FIRST_DISTRUST;
        if is_to_blame {
            self.retreat(current);
        } else if ratio > GOOD {
            self.distrust /= DISTRUST_FACTOR;
        }
        is_to_blame
    }

    /// Whether S is to blame for a subproblem that gave no `step`, or one of the wrong kind.
    pub fn has_misled(&self, step: Option<&Step>) -> bool {
        match self.curvature {
            Curvature::Off => false,
            Curvature::Restoration => step.is_none_or(|step| !step.is_restoring),
            _ => step.is_none(),
        }
    }

    /// Decides from the `trial` whether the next model has S. In a curved valley, a Gauss-Newton step
    /// that fails is blamed on the lack of S, however much it has changed f.
    pub fn choose_next(
        &mut self,
        current: &Current<'_>,
        step: &Step,
        trial: &Trial,
        is_in_valley: bool,
    ) {
        let has_failed = self.curvature == Curvature::Off && trial.ratio < 0.0;
        if trial.point.is_computable() {
            self.curvature = match step.is_restoring {
                true => self.after_restoration(current, step, trial),
                false if is_in_valley && has_failed => Curvature::Lagrangian,
                false => self.after_optimality(current, step, &trial.point),
            };
        }
    }

    fn after_restoration(&self, current: &Current<'_>, step: &Step, trial: &Trial) -> Curvature {
        let is_slow = current.violation(&trial.point) > SLOW_RESTORATION * step.violation
            && (trial.ratio < GOOD || self.curvature == Curvature::Restoration);
        match is_slow && current.problem.remedies.allow(Remedy::RestorationCurvature) {
            true => Curvature::Restoration,
            false => Curvature::Off,
        }
    }

    fn after_optimality(&self, current: &Current<'_>, step: &Step, trial: &Point) -> Curvature {
        let objective = current.point.objective();
        let change = trial.objective() - objective;
        let of_constraints = current.nonlinearity(step, trial);
        let unexplained = change - step.slope - 0.5 * step.gauss_newton_curvature - of_constraints;
        let is_slow = change.abs() < SLOW_REDUCTION * objective;
        let pays = change.abs() < FAST_REDUCTION * objective
            && (self.curvature != Curvature::Off
                || is_slow
                || unexplained.abs() > UNEXPLAINED * step.gauss_newton_curvature);
        // While f still falls, the multipliers are rough. Negative curvature is then more likely
        // their error than a saddle point, and damping it would hold back a good step.
        match pays {
            true if !is_slow && step.damping == 0.0 => Curvature::Tentative,
            true => Curvature::Lagrangian,
            false => Curvature::Off,
        }
    }

    /// Records the secant pair of a step to `next`, if the problem has no second derivatives.
    pub fn accept(
        &mut self,
        current: &Current<'_>,
        step: &Step,
        next: &Point,
        was_restoring: bool,
    ) {
        let (problem, last) = (current.problem, &current.point);
        if problem.has_curvature {
            return;
        }
        let moved = combine(&next.x, &last.x, |new, old| new - old);
        let mut change = vec![0.0; moved.len()];
        if !step.is_restoring {
            change = combine(&next.fit.gradient, &last.fit.gradient, |new, old| new - old);
            for point in [last, next] {
                add_multiple(
                    &mut change,
                    -0.5,
                    &problem.normal_times(&point.fit.normal, &moved),
                );
            }
        }
        next.jacobian
            .add_transposed(&mut change, -1.0, &step.multipliers);
        last.jacobian
            .add_transposed(&mut change, 1.0, &step.multipliers);
        // The two kinds of step have multipliers fourteen orders apart, so their pairs do not mix.
        if step.is_restoring != was_restoring {
            self.secants.clear();
        }
        if self.secants.len() == SECANT_MEMORY {
            self.secants.remove(0);
        }
        self.secants.push(SecantPair {
            step: moved,
            change,
        });
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.choices("curvature", &CURVATURES, &[self.curvature]);
        to.vector("multipliers", &self.multipliers);
        to.number("distrust", self.distrust);
        let pairs = self.secants.iter();
        let values = pairs.flat_map(|pair| pair.step.iter().chain(&pair.change));
        to.0.put("secants", values.copied());
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        let pair = |both: &[f64]| {
            let (step, change) = both.split_at(both.len() / 2);
            SecantPair {
                step: step.to_vec(),
                change: change.to_vec(),
            }
        };
        let pairs = (from.snapshot.list("secants")?).chunks_exact(2 * from.parameters.max(1));
        Ok(Self {
            curvature: from.choice("curvature", &CURVATURES)?,
            multipliers: from.by_row("multipliers")?,
            secants: pairs.map(pair).collect(),
            distrust: from.number("distrust").unwrap_or(0.0),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{CIRCLE, Example, SQUARE, next_step, point_at, trial_at};
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn second_derivatives_come_in_once_the_objective_falls_slowly() {
        let large_residual = Example {
            residuals: &[|x, _| [x - 1.0, 1.0, 0.0], |_, _| [10.0, 0.0, 0.0]],
            equalities: &[],
        };
        // The step to x = 1 removes 80%, 8% and 0.25% of f, all of which Gauss-Newton predicts.
        for (x, curvature) in [
            (21.0, Curvature::Off),
            (4.0, Curvature::Off),
            (1.5, Curvature::Lagrangian),
        ] {
            large_residual.starting_at([x, 0.0], |state| {
                let step = next_step(state);
                let trial = trial_at(state, &step.x, 1.0, step.predicted_reduction());
                state
                    .hessian
                    .choose_next(&state.current, &step, &trial, false);
                assert_eq!(state.hessian.curvature(), curvature, "from {x}");
            });
        }
    }

    #[test]
    fn a_secant_pair_measures_what_gauss_newton_leaves_out() {
        SQUARE.starting_at([4.0, 0.0], |state| {
            let (step, next) = (next_step(state), point_at(state, &[3.9, 0.0]));
            for _ in 0..2 * SECANT_MEMORY {
                state.hessian.accept(&state.current, &step, &next, false);
            }
            assert_eq!(state.hessian.secants.len(), SECANT_MEMORY);
            // For r = x², S = r·r″ = 2x².
            let pair = &state.hessian.secants[0];
            let expected = 2.0 * 3.95 * 3.95;
            assert_close(
                &[pair.change[0] / pair.step[0]],
                [expected].into_iter(),
                1e-3,
            );
            state.hessian.accept(&state.current, &step, &next, true);
            assert_eq!(state.hessian.secants.len(), 1);
        });
    }

    #[test]
    fn only_an_optimality_step_gives_multipliers() {
        CIRCLE.starting_at([2.0, 0.0], |state| {
            let mut step = next_step(state);
            step.is_restoring = true;
            state.hessian.set_multipliers(&step);
            assert_eq!(state.hessian.multipliers(), [0.0]);
            step.is_restoring = false;
            state.hessian.set_multipliers(&step);
            // On the circle, ∇f is half of ∇c.
            assert_close(state.hessian.multipliers(), [0.5].into_iter(), 1e-9);
        });
    }
}
