//! Computes steps and evaluates their ends. It owns the factorisation, and decides how exact that
//! must be.

use enlsip_core::{Bounds, SnapshotError, Solution, Uncertainty};

use super::current::Current;
use super::entries::{Reader, Writer};
use super::hessian::Hessian;
use super::merit::{Prediction, Trial};
use super::region::{ACCEPTABLE, TrustRegion};
use super::separable::project;
use crate::kkt::{AugmentedSystem, KktSystem, Systems};
use crate::linearise::{Kink, Point, Reduction};
use crate::parallel::remedies::Remedy;
use crate::qp::{
    self, CHOLESKY_REGULARISATION, LDL_REGULARISATIONS, Model, NoStep, QR_REGULARISATIONS, Step,
    WorkingSet,
};
use crate::{Factorisation, Order, Problem, statistics};

/// A factor is trusted while the regularisation E gives at most this share of the step's curvature.
/// For Cholesky's method that means a condition number of JᵀJ below 10⁹ along the step.
const REGULARISATION_SHARE: f64 = 1e-3;
/// The rounding error in a component of the scaled gradient, relative to ‖r‖, with room for long sums.
const SLOPE_NOISE: f64 = 2e-14;
/// A second-order correction is at most this share of the step's length.
const CORRECTION_LENGTH: f64 = 0.5;
/// A correction is evaluated only if its model predicts a ratio above this.
const PROMISING: f64 = 0.5;
/// A bound at 0 with an infinite slope moves inwards by this share of the parameter's size. Even a
/// cube root then changes by no more than 10⁻¹³.
const INWARD_SHIFT: f64 = 1e-39;
/// With this λ a step is a projected gradient, whose multipliers are first-order estimates.
const HEAVY_DAMPING: f64 = 1.0;

const REDUCTIONS: [Reduction; 2] = [Reduction::Products, Reduction::Triangle];

pub(super) struct Steps {
    systems: Systems,
    reduction: Reduction,
    /// Which of the factorisation's values of E is in use.
    regularisation_level: usize,
    may_switch_to_qr: bool,
    was_convex: bool,
    /// Whether the model has the kinks near its point.
    follows_kinks: bool,
}

impl Steps {
    pub fn new(problem: &Problem<'_>, factorisation: Factorisation) -> Self {
        Self::with(factorisation.first_reduction(problem), factorisation)
    }

    fn with(reduction: Reduction, factorisation: Factorisation) -> Self {
        Self {
            systems: Systems::default(),
            reduction,
            regularisation_level: 0,
            was_convex: false,
            follows_kinks: false,
            may_switch_to_qr: factorisation == Factorisation::Automatic,
        }
    }

    pub fn uses_qr(&self) -> bool {
        self.reduction == Reduction::Triangle
    }

    /// Whether the last step came from a factorisation that showed the undamped Newton model convex.
    pub fn was_convex(&self) -> bool {
        self.was_convex
    }

    /// Makes a pass at `x`, in the form that the factorisation needs.
    pub fn linearise(&self, problem: &Problem<'_>, x: Vec<f64>, order: Order) -> Point {
        problem.linearise_reweighted(x, self.reduction, order)
    }

    pub fn repeat_pass(&self, current: &mut Current<'_>, order: Order) {
        current.point = self.linearise(current.problem, current.point.x.clone(), order);
    }

    /// The values that E may take in turn, relative to a column's squared norm.
    fn regularisations(&self, point: &Point) -> &'static [f64] {
        match self.uses_qr() {
            true => &QR_REGULARISATIONS,
            false if point.fit.is_compact() => &LDL_REGULARISATIONS,
            false => &[CHOLESKY_REGULARISATION],
        }
    }

    /// E, relative to a column's squared norm.
    fn regularisation(&self, point: &Point) -> f64 {
        let values = self.regularisations(point);
        values[self.regularisation_level.min(values.len() - 1)]
    }

    /// The Gauss-Newton model at `point`, in the current scaling.
    pub fn model<'m>(&self, current: &'m Current<'_>, point: &'m Point) -> Model<'m> {
        let scales = current.scaling.scales();
        Model::new(
            current.problem,
            point,
            scales,
            &current.bounds,
            self.regularisation(point),
        )
    }

    /// The model at the current point, with S if that is in use.
    fn curved_model<'m>(&self, current: &'m Current<'_>, hessian: &Hessian) -> Model<'m> {
        let mut model = self.model(current, &current.point);
        model.second_order = hessian.second_order(current);
        model.must_be_convex = hessian.must_be_convex(current);
        model
    }

    /// The factorisation that suits a model.
    pub fn system(&mut self, model: &Model<'_>) -> &mut dyn KktSystem {
        self.systems.for_pass(&model.point.fit)
    }

    /// The step that fits the trust region. If S misleads or the factor is too coarse, it solves
    /// again without S or with a finer factor.
    pub fn compute(
        &mut self,
        current: &mut Current<'_>,
        hessian: &mut Hessian,
        region: &mut TrustRegion,
        may_give_up: bool,
    ) -> Result<Step, NoStep> {
        let problem = current.problem;
        let has_ldl =
            problem.analysis.augmented().is_some() && (self.may_switch_to_qr || !self.uses_qr());
        let may_give_up = may_give_up && has_ldl;
        loop {
            if hessian.order(problem) == Order::Curvature && current.point.fit.curvature.is_none() {
                self.repeat_pass(current, Order::Curvature);
            }
            let mut model = self.curved_model(current, hessian);
            model.may_give_up = may_give_up;
            let (set, radius) = (&current.working_set, region.radius());
            let step = qp::fit_radius(&model, set, radius, region.damping(), self.system(&model));
            self.was_convex = step
                .as_ref()
                .is_ok_and(|it| it.is_proved_convex && it.damping == 0.0 && !problem.has_loss);
            let step = match step {
                Err(NoStep::Unsettled) => return step,
                Ok(smooth) if self.follows_kinks => {
                    self.among_kinks(current, hessian, smooth, radius)
                }
                other => other,
            };
            if hessian.has_misled(step.as_ref().ok())
                && problem.remedies.allow(Remedy::DropCurvature)
            {
                hessian.retreat(current);
                region.set_damping(0.0);
                continue;
            }
            let has_finer_factor = match &step {
                Ok(step) if step.is_inexact => {
                    self.vary_least_pivots(problem) || self.switch_to_qr(current, hessian)
                }
                Ok(step) if self.is_well_conditioned(current, step) => false,
                _ => self.lower_regularisation(current) || self.switch_to_qr(current, hessian),
            };
            if !has_finer_factor {
                return step;
            }
        }
    }

    /// Gives the model the kinks from now on. Returns whether it has lacked them so far.
    pub fn begin_following_kinks(&mut self, problem: &Problem<'_>) -> bool {
        let begins =
            problem.has_kinks && !self.follows_kinks && problem.remedies.allow(Remedy::Kinks);
        self.follows_kinks |= begins;
        begins
    }

    /// The step that respects the kinks near the `smooth` one. It gives the point its subgradient.
    fn among_kinks(
        &mut self,
        current: &mut Current<'_>,
        hessian: &Hessian,
        smooth: Step,
        radius: f64,
    ) -> Result<Step, NoStep> {
        let (point, scales) = (&current.point, current.scaling.variables());
        let mut kinks = (current.problem).kinks_near(&point.x, &smooth.x, scales, point.residual());
        kinks.retain(qp::is_obstacle);
        let is_oblique = |kink: &Kink| kink.parameter().is_none();
        if point.fit.is_compact()
            && kinks.iter().any(is_oblique)
            && !self.switch_to_qr(current, hessian)
        {
            kinks.retain(|kink| !is_oblique(kink));
        }
        if kinks.is_empty() {
            return Ok(smooth);
        }
        let model = self.curved_model(current, hessian);
        let (step, subgradient) =
            qp::step_among_kinks(&model, kinks, &smooth, radius, self.system(&model))?;
        current.point.subgradient = subgradient;
        Ok(step)
    }

    fn vary_least_pivots(&mut self, problem: &Problem<'_>) -> bool {
        let next = self.systems.augmented.level() + 1;
        let varies =
            next < AugmentedSystem::LEVELS && problem.remedies.allow(Remedy::LowerRegularisation);
        if varies {
            self.systems.augmented.set_level(next);
        }
        varies
    }

    /// Returns to LDLᵀ, which the barrier method needs. The current point must then be replaced.
    pub fn return_to_ldl(&mut self) {
        *self = Self {
            may_switch_to_qr: self.may_switch_to_qr,
            ..Self::with(Reduction::Products, Factorisation::Cholesky)
        };
    }

    /// Whether the regularisation has no effect on the step that matters. Unlike a test of the
    /// pivots, this passes a J that is singular by construction, as no step goes that way.
    fn is_well_conditioned(&self, current: &Current<'_>, step: &Step) -> bool {
        let curvature = step.gauss_newton_curvature + step.damping * step.length * step.length;
        // Along a direction whose only curvature is E, dᵀEd is the squared slope over E.
        let slope = (step.regularisation_curvature * self.regularisation(&current.point)).sqrt();
        step.regularisation_curvature <= REGULARISATION_SHARE * curvature
            || slope <= SLOPE_NOISE * current.point.residual()
    }

    fn lower_regularisation(&mut self, current: &Current<'_>) -> bool {
        let lowers = self.regularisation_level + 1 < self.regularisations(&current.point).len()
            && current.problem.remedies.allow(Remedy::LowerRegularisation);
        self.regularisation_level += usize::from(lowers);
        lowers
    }

    /// Leaves Cholesky's method or LDLᵀ; false if QR is already in use, or may not be used.
    fn switch_to_qr(&mut self, current: &mut Current<'_>, hessian: &Hessian) -> bool {
        let switches = self.may_switch_to_qr
            && !self.uses_qr()
            && current.problem.triangular().is_ok()
            && current.problem.remedies.allow(Remedy::SwitchToQr);
        if switches {
            (self.reduction, self.systems) = (Reduction::Triangle, Systems::default());
            self.regularisation_level = 0;
            self.repeat_pass(current, hessian.order(current.problem));
        }
        switches
    }

    /// The Gauss-Newton step from `point` for a given λ, whatever its length.
    pub fn with_damping(
        &mut self,
        current: &Current<'_>,
        point: &Point,
        set: &WorkingSet,
        damping: f64,
    ) -> Option<Step> {
        let model = self.model(current, point);
        qp::with_damping(&model, set, damping, self.system(&model))
    }

    /// The unscaled multipliers that best balance the gradient at the current point.
    pub fn first_order_multipliers(&mut self, current: &Current<'_>) -> Option<Vec<f64>> {
        let step =
            self.with_damping(current, &current.point, &current.working_set, HEAVY_DAMPING)?;
        Some(step.multipliers)
    }

    /// See [`qp::negative_curvature`].
    pub fn negative_curvature(
        &mut self,
        model: &Model<'_>,
        set: &WorkingSet,
        margin: f64,
        iterations: usize,
    ) -> Option<Vec<f64>> {
        qp::negative_curvature(model, set, margin, iterations, self.system(model))
    }

    /// Makes a pass at the end of `step`, and compares it with the prediction.
    pub fn evaluate(
        &mut self,
        current: &mut Current<'_>,
        hessian: &Hessian,
        step: &Step,
        prediction: &Prediction,
    ) -> Trial {
        let order = hessian.order_after(current, step);
        let point = self.try_point(current, hessian, step.x.clone(), order);
        let actual_reduction = prediction.actual_reduction(current, &point);
        Trial {
            ratio: prediction.ratio(actual_reduction),
            actual_reduction,
            is_blocked: step.damping > 0.0 && !point.is_computable(),
            point,
        }
    }

    /// The second-order correction: a short Gauss-Newton step from a disappointing `trial`, which
    /// follows curved constraints and curved valleys alike. It replaces the trial if it does better.
    pub fn correct(
        &mut self,
        current: &mut Current<'_>,
        hessian: &Hessian,
        step: &Step,
        prediction: &Prediction,
        trial: &mut Trial,
    ) {
        if !(prediction.reduction > 0.0 && trial.point.is_computable()) {
            return;
        }
        let problem = current.problem;
        problem.remedies.attempt(Remedy::SecondOrderCorrection, || {
            let (model, radius) = (
                self.model(current, &trial.point),
                CORRECTION_LENGTH * step.length,
            );
            let mut next = qp::fit_radius(
                &model,
                &step.working_set,
                radius,
                step.damping,
                self.system(&model),
            )
            .ok()?;
            let objective = trial.point.objective() - next.predicted_reduction();
            if prediction.ratio(prediction.reduction_to(objective, next.violation_left))
                <= PROMISING
            {
                return None;
            }
            current.solve_derived(&mut next.x)?;
            let order = hessian
                .order(problem)
                .max(hessian.order_after(current, step));
            let point = self.try_point(current, hessian, next.x, order);
            let ratio = prediction.ratio(prediction.actual_reduction(current, &point));
            (ratio > trial.ratio.max(ACCEPTABLE)).then(|| {
                current.working_set = next.working_set;
                (trial.point, trial.ratio) = (point, ratio);
            })
        });
    }

    /// Makes a pass at `x`, or slightly inside the bounds if a derivative is infinite on them.
    /// Under variable projection, the linear parameters are solved for first.
    fn try_point(
        &mut self,
        current: &mut Current<'_>,
        hessian: &Hessian,
        mut x: Vec<f64>,
        order: Order,
    ) -> Point {
        let problem = current.problem;
        if !current.linear.is_empty() {
            let regularisation = self.regularisation(&current.point);
            x = project(
                current,
                x,
                self.reduction,
                regularisation,
                &mut self.systems,
            );
        }
        let trial = self.linearise(problem, x, order);
        if trial.is_computable() || !trial.has_values() {
            return trial;
        }
        let inside = problem.remedies.attempt(Remedy::InnerBound, || {
            let (bounds, mut x) = (inner_bounds(current, &trial)?, trial.x.clone());
            bounds.clip(&mut x);
            let inside = (x != trial.x).then(|| self.linearise(problem, x, order))?;
            let mut slopes = inside.fit.gradient.clone();
            (inside.jacobian).add_transposed(&mut slopes, -1.0, hessian.multipliers());
            // The move is harmless only if the minimum lies against the bound.
            let pushes = (0..slopes.len()).all(|j| slopes[j] * (inside.x[j] - trial.x[j]) >= 0.0);
            (pushes && inside.is_computable()).then(|| {
                current.bounds = bounds;
                inside
            })
        });
        inside.unwrap_or(trial)
    }

    /// The standard errors of `solution`, from the pass and the memory at hand if they serve.
    pub fn uncertainty(mut self, current: Current<'_>, solution: &Solution) -> Option<Uncertainty> {
        let Current {
            problem, mut point, ..
        } = current;
        if solution.x != point.x || problem.has_loss {
            point = problem.linearise(solution.x.clone(), self.reduction, Order::Jacobian);
        }
        statistics::estimate(problem, &point, solution, &mut self.systems)
            .or_else(|| problem.uncertainty(solution))
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.choices("reduction", &REDUCTIONS, &[self.reduction]);
        to.flag("follows_kinks", self.follows_kinks);
        to.count("floor_level", self.regularisation_level);
        to.count("pivot_level", self.systems.augmented.level());
    }

    pub fn restore(from: &Reader<'_>, factorisation: Factorisation) -> Result<Self, SnapshotError> {
        let mut steps = Self::with(from.choice("reduction", &REDUCTIONS)?, factorisation);
        steps.regularisation_level = from.count_to("floor_level", QR_REGULARISATIONS.len() - 1)?;
        steps.follows_kinks = from.flag("follows_kinks").unwrap_or(false);
        if from.has("pivot_level") {
            let level = from.count_to("pivot_level", AugmentedSystem::LEVELS - 1)?;
            steps.systems.augmented.set_level(level);
        }
        Ok(steps)
    }
}

/// The current bounds, moved inwards where `trial` lies on one with an infinite slope, as √x at 0.
fn inner_bounds(current: &Current<'_>, trial: &Point) -> Option<Bounds> {
    let (given, bounds, x) = (current.problem.bounds, &current.bounds, &trial.x);
    let mut slopes = trial.fit.gradient.clone();
    (trial.jacobian).add_transposed(&mut slopes, 1.0, &vec![1.0; trial.constraints.len()]);
    let (mut lower, mut upper) = (bounds.lower().to_vec(), bounds.upper().to_vec());
    for j in (0..x.len()).filter(|&j| !slopes[j].is_finite() && !bounds.is_fixed(j)) {
        let shift = INWARD_SHIFT * current.scaling.largest_x()[j];
        if x[j] == given.lower()[j] {
            lower[j] = (x[j] + shift).max(x[j].next_up());
        } else if x[j] == given.upper()[j] {
            upper[j] = (x[j] - shift).min(x[j].next_down());
        }
    }
    Bounds::new(lower, upper).ok()
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{Example, LINEAR, next_step};
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_step_is_damped_only_to_fit_the_radius() {
        LINEAR.starting_at([3.0, 3.0], |state| {
            let whole = next_step(state);
            assert_eq!(whole.damping, 0.0);
            assert_close(&whole.x, [3.0, 4.0].into_iter(), 1e-14);
            state.region.break_cycle(&whole);
            let short = next_step(state);
            assert!(short.damping > 0.0);
            assert_close(&[short.length], [state.region.radius()].into_iter(), 0.25);
        });
    }

    #[test]
    fn a_correction_returns_to_the_floor_of_a_curved_valley() {
        let rosenbrock = Example {
            residuals: &[
                |x, y| [10.0 * (y - x * x), -20.0 * x, 10.0],
                |x, _| [1.0 - x, -1.0, 0.0],
            ],
            equalities: &[],
        };
        rosenbrock.starting_at([0.8, 0.64], |state| {
            let step = next_step(state);
            let prediction = state.merit.predict(&state.current, &step);
            let (current, hessian) = (&mut state.current, &state.hessian);
            let mut trial = state.steps.evaluate(current, hessian, &step, &prediction);
            assert!(trial.ratio < 0.0);
            (state.steps).correct(current, hessian, &step, &prediction, &mut trial);
            assert!(trial.ratio > 0.99);
            assert_close(&trial.point.x, [1.0, 1.0].into_iter(), 1e-9);
        });
    }

    #[test]
    fn qr_takes_over_where_the_step_is_ill_conditioned() {
        // JᵀJ has a condition number of 10¹³. The solution is (1, 1).
        let nearly_singular = Example {
            residuals: &[
                |x, y| [x + y - 2.0, 1.0, 1.0],
                |x, y| [x + y - 2.0 + 1e-6 * (y - 1.0), 1.0, 1.0 + 1e-6],
            ],
            equalities: &[],
        };
        for (example, needs_qr) in [(LINEAR, false), (nearly_singular, true)] {
            example.starting_at([1.5, 0.5], |state| {
                state.steps = Steps::with(Reduction::Products, Factorisation::Automatic);
                state.steps.repeat_pass(&mut state.current, Order::Jacobian);
                let step = next_step(state);
                assert_eq!(state.steps.uses_qr(), needs_qr);
                if needs_qr {
                    assert_close(&step.x, [1.0, 1.0].into_iter(), 1e-3);
                }
            });
        }
    }

    #[test]
    fn a_bound_with_an_infinite_slope_moves_inwards_only_if_the_minimum_is_against_it() {
        let against = Example {
            residuals: &[|x, _| [x.sqrt() + 1.0, 0.5 / x.sqrt(), 0.0]],
            equalities: &[],
        };
        let inside = Example {
            residuals: &[|x, _| [x.sqrt() - 0.1, 0.5 / x.sqrt(), 0.0]],
            equalities: &[],
        };
        for (example, bound) in [(against, INWARD_SHIFT), (inside, 0.0)] {
            example.starting_at([1.0, 1.0], |state| {
                let (current, x) = (&mut state.current, vec![0.0, 1.0]);
                let point = (state.steps).try_point(current, &state.hessian, x, Order::Jacobian);
                assert_eq!([point.x[0], current.bounds.lower()[0]], [bound; 2]);
            });
        }
    }
}
