//! The minimiser of the model with a working set as equalities, followed as that set changes.
//!
//! Most working sets are passed through, and only show what to add next. So each solve corrects the
//! last minimiser, and is refined no further than its use requires.

use super::interior::find_working_set;
use super::model::{Candidate, Model};
use super::second_order::SecondOrder;
use super::working_set::{Member, Side, WorkingSet};
use crate::kkt::{Effort, NegativeCurvature, conjugate_gradients};
use crate::kkt::{KktSolution, KktSolver, KktSystem, MOST_ROUNDS, PENALTY, RotatedRhs};
use crate::problem::vector::{add_multiple, all_finite, arbitrary, combine, dot, norm, norm_of};

/// A step with this relative error is accurate enough to show which constraints it violates.
const ROUGH: f64 = 1e-6;
/// Refinement ends at a correction this small relative to the step.
const REFINED: f64 = 1e-10;
/// Refinement also ends at a correction this small relative to the gradient.
const REFINED_OF_GRADIENT: f64 = 1e-13;
/// The error that is left in the step or a multiplier, as a share of the last correction.
const LEFT_BY_REFINEMENT: f64 = 0.01;
/// A correction below this share of the step is no measure of the factor: the step's own rounding
/// is then all that the next one sees.
const MEASURABLE: f64 = 1e-3;
/// Conjugate gradients need no refinement on a factor that leaves less than this share of an error.
const ACCURATE: f64 = 1e-4;
/// Three digits of a Newton step are all that the next linearisation can use: the share of dᵀBd
/// that conjugate gradients may leave.
const NEWTON_LEFT: f64 = 1e-6;
/// A damped step is no Newton step anyway, and needs only most of its reduction.
const DAMPED_LEFT: f64 = 1e-3;
/// Refined rows hold to this share of the step.
const UNMET: f64 = 1e-12;
/// A quantity within this factor of its estimated error is not told apart from that error.
const MARGIN: f64 = 10.0;
/// Centres arbitrary numbers between 1 and 2 roughly on zero, so that they take both signs.
const OFF_CENTRE: f64 = 1.4;
const CONJUGATE_STEPS: usize = 50;

/// Why there is no minimiser for this λ.
pub(super) enum Failure {
    /// Along some direction p the curvature is this many times ‖p‖², and not positive.
    Curvature(f64),
    /// The working set did not settle.
    Unsettled,
    /// A number is not finite.
    Breakdown,
}

/// What a minimiser is wanted for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    /// To see what it violates, and how long it is.
    Outline,
    Step,
    Multipliers,
}

/// The corrections made since the factor last changed.
#[derive(Clone, Copy, Default)]
struct Refinement {
    rounds: usize,
    /// The length of the last correction.
    size: f64,
    /// That correction was free of the rounding in ρAᵀb.
    is_clean: bool,
    /// That correction was not much shorter than the one before.
    is_stuck: bool,
}

pub(super) struct Minimiser<'a> {
    model: &'a Model<'a>,
    solver: KktSolver<'a>,
    damping: f64,
    /// The positive part of S's diagonal. It goes into the factor, as a better preconditioner.
    lift: Vec<f64>,
    /// The minimiser for the factored matrix B, so without S.
    base: KktSolution,
    /// JᵀJ·d for an earlier value of that minimiser.
    image: Vec<f64>,
    /// How far d has moved since the `image` was formed.
    moved: f64,
    /// The minimiser with S, once it has been found.
    curved: Option<KktSolution>,
    /// The right-hand side of the rows that entered the factor last, until a solve has used it.
    rotated: RotatedRhs,
    refinement: Refinement,
    /// The share of an error that a correction leaves, when last measured.
    contraction: f64,
}

impl<'a> Minimiser<'a> {
    pub fn new(model: &'a Model<'a>, system: &'a mut dyn KktSystem) -> Self {
        let count = model.gradient.len();
        Self {
            model,
            solver: KktSolver::new(model.operators(), system),
            damping: 0.0,
            lift: Vec::new(),
            base: KktSolution::zero(count, model.values.len()),
            image: vec![0.0; count],
            moved: 0.0,
            curved: None,
            rotated: RotatedRhs::default(),
            refinement: Refinement::default(),
            contraction: 1.0,
        }
    }

    /// Begins anew for another λ, whose step may be shorter by many orders.
    pub fn restart(&mut self, damping: f64, set: &WorkingSet) {
        (self.damping, self.moved) = (damping, 0.0);
        self.factorise_curvature(
            self.model
                .second_order
                .as_ref()
                .and_then(SecondOrder::compact),
        );
        for values in [&mut self.base.d, &mut self.base.y, &mut self.image] {
            values.fill(0.0);
        }
        self.rebuild(set);
    }

    /// Makes S part of B, or else leaves it to conjugate gradients.
    fn factorise_curvature(&mut self, compact: Option<&'a [f64]>) {
        self.solver.operators.curvature = compact;
        self.lift = match self.unfactored() {
            Some(second) => second.diagonal.iter().map(|s| s.max(0.0)).collect(),
            None => vec![0.0; self.model.gradient.len()],
        };
    }

    /// S, if the model has it and B does not.
    fn unfactored(&self) -> Option<&'a SecondOrder<'a>> {
        (self.model.second_order.as_ref()).filter(|_| self.solver.operators.curvature.is_none())
    }

    /// Whether adding to the working set costs less than dropping from it.
    pub fn has_updates(&self) -> bool {
        self.solver.system.has_updates()
    }

    /// The diagonal that B has beyond JᵀJ and S.
    fn diagonal(&self) -> Vec<f64> {
        let damping = self.damping;
        combine(&self.model.regularisation, &self.lift, |e, lift| {
            e + lift + damping
        })
    }

    /// The working set for B, by the interior-point method. A [`restart`](Self::restart) must follow.
    pub fn working_set_from_inside(&mut self) -> Option<WorkingSet> {
        self.factorise_curvature(None);
        find_working_set(self.model, &self.diagonal(), &mut self.solver)
    }

    /// Follows a working set that has lost members.
    pub fn rebuild(&mut self, set: &WorkingSet) {
        self.model.problem.ledger.work.borrow_mut().refactorisations += 1;
        let (at, diagonal) = (self.solver.operators, self.diagonal());
        self.solver.system.factorise(at, diagonal, &set.fixed());
        for (y, &is_active) in self.base.y.iter_mut().zip(&set.active) {
            *y = if is_active { *y } else { 0.0 };
        }
        for (j, &side) in set.sides.iter().enumerate() {
            self.hold(j, side);
        }
        self.enter(&[], &set.rows().collect::<Vec<_>>());
        // Conjugate gradients tell how negative the curvature is, which the factorisation cannot.
        if self.solver.system.is_indefinite() && !self.model.must_be_convex {
            self.factorise_curvature(None);
            self.rebuild(set);
        }
    }

    /// Follows a working set that has gained these members.
    pub fn add(&mut self, members: &[Member]) {
        self.model.problem.ledger.work.borrow_mut().updates += 1;
        let (mut variables, mut rows) = (Vec::new(), Vec::new());
        for &member in members {
            match member {
                Member::Bound(j, side) => {
                    self.hold(j, side);
                    variables.push(j);
                }
                Member::Row(row) => rows.push(row),
            }
        }
        self.enter(&variables, &rows);
    }

    #[inline]
    fn hold(&mut self, j: usize, side: Side) {
        let bound = match side {
            Side::Free => return,
            Side::Lower => self.model.lower[j],
            Side::Upper => self.model.upper[j],
        };
        if std::mem::replace(&mut self.base.d[j], bound) != bound {
            self.moved = f64::INFINITY;
        }
    }

    fn enter(&mut self, variables: &[usize], rows: &[usize]) {
        let (model, base) = (self.model, &self.base);
        let target = |row| shortfall(model, base, row);
        let KktSolver { operators, system } = &mut self.solver;
        self.rotated = system.activate(*operators, variables, rows, &target);
        (self.refinement, self.curved) = (Refinement::default(), None);
    }

    /// The minimiser, as far as it has been [`reach`](Self::reach)ed.
    pub fn step(&self) -> &[f64] {
        &self.curved.as_ref().unwrap_or(&self.base).d
    }

    /// An estimate of the error in the [`step`](Self::step) that refinement could still remove.
    pub fn error(&self) -> f64 {
        let Refinement { size, is_clean, .. } = self.refinement;
        match is_clean {
            _ if self.is_refined() => 0.0,
            true => self.contraction * size,
            false => size,
        }
    }

    fn negligible(&self) -> f64 {
        REFINED * norm(&self.base.d) + REFINED_OF_GRADIENT * norm(&self.model.gradient)
    }

    /// Whether a further correction would bring nothing.
    fn is_refined(&self) -> bool {
        let Refinement { rounds, size, .. } = self.refinement;
        self.refinement.is_stuck
            || rounds >= MOST_ROUNDS
            || (rounds >= 2 && size <= self.negligible())
    }

    fn suffices(&self, need: Need) -> bool {
        match need {
            _ if self.refinement.rounds == 0 => false,
            Need::Outline => self.error() <= ROUGH * norm(&self.base.d),
            // Each solve leaves a hundredth of its own length in the multipliers of such rows.
            Need::Multipliers if self.solver.system.has_rough_multipliers() => self.is_refined(),
            _ => self.error() <= LEFT_BY_REFINEMENT * self.negligible(),
        }
    }

    /// Solves, or goes on refining, until the minimiser serves this `need`.
    pub fn reach(&mut self, need: Need) -> Result<(), Failure> {
        if self.solver.system.is_indefinite() {
            return Err(Failure::Curvature(0.0));
        }
        let second = self.unfactored();
        // Conjugate gradients build on the step, and their multipliers are found afterwards.
        let need = if second.is_some() { Need::Step } else { need };
        while !self.suffices(need) {
            self.correct();
            if !self.refinement.size.is_finite() {
                return Err(Failure::Breakdown);
            }
        }
        if let Some(second) = second.filter(|_| self.curved.is_none()) {
            let left = if self.damping > 0.0 {
                DAMPED_LEFT
            } else {
                NEWTON_LEFT
            };
            let curved = self.add_curvature(second, left, CONJUGATE_STEPS);
            self.curved = Some(curved.map_err(|found| Failure::Curvature(found.curvature))?);
        }
        let KktSolution { d, y } = self.curved.as_ref().unwrap_or(&self.base);
        if all_finite(d) && all_finite(y) {
            Ok(())
        } else {
            Err(Failure::Breakdown)
        }
    }

    /// Brings the `image` up to date, unless d has moved by no more than `tolerance`.
    fn multiply(&mut self, tolerance: f64) {
        if self.moved > tolerance {
            (self.image, self.moved) = (self.solver.operators.normal_times(&self.base.d), 0.0);
        }
    }

    /// One solve on the residuals of both equations.
    fn correct(&mut self) {
        self.multiply(0.0);
        let (model, KktSolution { d, y }) = (self.model, &self.base);
        let terms = (model.gradient.iter().zip(&self.image))
            .zip(self.solver.system.diagonal().iter().zip(d));
        let mut right_side: Vec<f64> = terms
            .map(|((gradient, image), (diagonal, d))| -gradient - (image + diagonal * d))
            .collect();
        model.rows.add_transposed(&mut right_side, 1.0, y);
        if d.iter().any(|&d| d != 0.0)
            && let Some(image) = self.solver.operators.curvature_times(d)
        {
            add_multiple(&mut right_side, -1.0, &image);
        }
        let mut targets = vec![0.0; y.len()];
        for &row in self.solver.system.active_rows() {
            targets[row] = shortfall(model, &self.base, row);
        }
        let (at, rotated) = (self.solver.operators, std::mem::take(&mut self.rotated));
        let (correction, noise) = self.solver.system.solve(at, right_side, &targets, rotated);
        add_multiple(&mut self.base.d, 1.0, &correction.d);
        add_multiple(&mut self.base.y, 1.0, &correction.y);

        let (last, size, length) = (self.refinement, norm(&correction.d), norm(&self.base.d));
        model.problem.ledger.work.borrow_mut().solves += usize::from(last.rounds == 0);
        if last.is_clean && last.size > MEASURABLE * length {
            self.contraction = (size / last.size).max(f64::EPSILON);
        }
        self.moved += size;
        self.refinement = Refinement {
            rounds: last.rounds + 1,
            size,
            is_clean: noise <= MARGIN * f64::EPSILON * size.max(length),
            is_stuck: last.rounds >= 2 && size >= 0.5 * last.size,
        };
    }

    /// Carries the minimiser for B on to that for the model's matrix.
    fn add_curvature(
        &mut self,
        second: &SecondOrder<'_>,
        left: f64,
        steps: usize,
    ) -> Result<KktSolution, NegativeCurvature> {
        self.multiply(ROUGH * norm(&self.base.d));
        let effort = Effort {
            tolerance: left,
            steps,
            skips_refinement: self.contraction <= ACCURATE,
        };
        // (S − lift)·d: what the factored B lacks of the model's matrix.
        let unfactored = |d: &[f64]| {
            let mut image = second.times(&self.solver.operators, d);
            let terms = image.iter_mut().zip(&self.lift).zip(d);
            terms.for_each(|((image, lift), d)| *image -= lift * d);
            image
        };
        let mut solution = self.base.clone();
        conjugate_gradients(&self.solver, unfactored, &mut solution, &self.image, effort)?;
        Ok(solution)
    }

    /// dᵀB⁻¹d on the working set, from which the length's derivative in λ follows.
    pub fn sensitivity(&self, d: &[f64]) -> f64 {
        dot(d, &self.solver.project(d.to_vec()).d)
    }

    /// The minimiser with its multipliers, which must have been [`reach`](Self::reach)ed.
    pub fn candidate(&mut self, set: &WorkingSet) -> Candidate {
        if let (Some(second), Some(curved)) = (&self.model.second_order, &self.curved) {
            return self.curved_candidate(second, curved.clone());
        }
        self.multiply(self.negligible());
        let curved = self.solver.operators.curvature_times(&self.base.d);
        let candidate = self.describe(self.base.clone(), &self.image, curved.as_deref());
        // The last correction is not in the image, which matters only to a sign.
        let mut held = candidate.reduced_gradient.iter().zip(&set.sides);
        if held.any(|(&z, &side)| side != Side::Free && z != 0.0 && z.abs() < MARGIN * self.moved) {
            self.multiply(0.0);
            return self.describe(self.base.clone(), &self.image, curved.as_deref());
        }
        candidate
    }

    fn curved_candidate(&self, second: &SecondOrder<'_>, solution: KktSolution) -> Candidate {
        let operators = &self.solver.operators;
        let (normal, curved) = (
            operators.normal_times(&solution.d),
            second.times(operators, &solution.d),
        );
        let mut candidate = self.describe(solution, &normal, Some(&curved));
        if !self.solver.system.active_rows().is_empty() {
            // What the conjugate gradients have left along the rows belongs to the multipliers.
            let Candidate {
                y,
                reduced_gradient,
                objective,
                ..
            } = &mut candidate;
            let excess = (self.solver).solve_roughly(reduced_gradient.clone(), &vec![0.0; y.len()]);
            *objective -= 0.5 * dot(y, y) / PENALTY;
            add_multiple(y, -1.0, &excess.y);
            *objective += 0.5 * dot(y, y) / PENALTY;
            operators
                .rows
                .add_transposed(reduced_gradient, 1.0, &excess.y);
        }
        candidate
    }

    /// Whether the active rows' equations are further from holding than rounding explains. That
    /// happens if the rows are nearly dependent, or inconsistent.
    fn leaves_rows_unmet(&self) -> bool {
        let (model, rows) = (self.model, self.solver.system.active_rows());
        let unmet = norm_of(rows.iter().map(|&row| shortfall(model, &self.base, row)));
        let terms = norm_of(rows.iter().map(|&row| model.size_of_row(row)));
        unmet > UNMET * norm(&self.base.d) + MARGIN * f64::EPSILON * terms
    }

    /// The candidate for a step, given JᵀJ and S times it.
    fn describe(
        &self,
        KktSolution { d, y }: KktSolution,
        normal: &[f64],
        second: Option<&[f64]>,
    ) -> Candidate {
        let (model, damping) = (self.model, self.damping);
        let mut image = combine(&model.regularisation, &d, |e, d| (e + damping) * d);
        for term in [Some(normal), second].into_iter().flatten() {
            add_multiple(&mut image, 1.0, term);
        }
        let objective = dot(&model.gradient, &d) + 0.5 * (dot(&d, &image) + dot(&y, &y) / PENALTY);
        let mut reduced_gradient = image;
        add_multiple(&mut reduced_gradient, 1.0, &model.gradient);
        model.rows.add_transposed(&mut reduced_gradient, -1.0, &y);
        Candidate {
            gauss_newton_curvature: dot(&d, normal),
            second_curvature: second.map_or(0.0, |second| dot(&d, second)),
            d,
            y,
            reduced_gradient,
            objective,
            wrong_sign: 0.0,
            is_inexact: !self.has_updates() && self.leaves_rows_unmet(),
            is_proved_convex: self.solver.operators.curvature.is_some(),
        }
    }
}

/// Searches the null space of `set`, from an arbitrary vector and for at most `steps` steps, for
/// a direction along which the model's curvature is below −`margin`.
pub(crate) fn negative_curvature(
    model: &Model<'_>,
    set: &WorkingSet,
    margin: f64,
    steps: usize,
    system: &mut dyn KktSystem,
) -> Option<Vec<f64>> {
    let second = model.second_order.as_ref()?;
    let mut minimiser = Minimiser::new(model, system);
    minimiser.restart(margin, set);
    // If S is still in the factor, the signs of the pivots have ruled out negative curvature.
    minimiser.unfactored()?;
    let mut right_side = arbitrary(model.gradient.len());
    right_side.iter_mut().for_each(|value| *value -= OFF_CENTRE);
    minimiser.base = minimiser.solver.project(right_side);
    // With this much damping, any factor is accurate.
    (minimiser.moved, minimiser.contraction) = (f64::INFINITY, ACCURATE);
    let found = minimiser.add_curvature(second, NEWTON_LEFT, steps).err()?;
    Some(found.direction)
}

/// The residual of a row's equation c + A·d + y/ρ = 0.
#[inline]
fn shortfall(model: &Model<'_>, KktSolution { d, y }: &KktSolution, row: usize) -> f64 {
    -model.values[row] - model.rows.row_times(row, d) - y[row] / PENALTY
}
