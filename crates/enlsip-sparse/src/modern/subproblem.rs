//! Minimises the model for one damping λ, by an active-set method that changes many members at
//! once (after Kunisch and Rendl 2003). Adding updates the factor; only dropping rebuilds it.

use super::curvature::SecondOrder;
use super::model::{Candidate, Model};
use super::working_set::{Member, Side, WorkingSet};
use crate::conjugate::{Effort, conjugate_gradients};
use crate::system::{Answer, Factor, PENALTY, System};
use crate::vector::{add_multiple, all_finite, arbitrary, combine, dot, largest, norm};

/// Rounds of dropping after which the subproblem counts as failed.
const MOST_ROUNDS: usize = 200;
/// After a round that fails to lower the objective, and after another: the share of the blocking
/// members that are added together. One at a time is sure, but takes time quadratic in a long chain.
const BLOCKING_SHARES: [f64; 2] = [0.25, 0.0];
/// A bound or row is violated beyond this share of a typical element of the step.
const VIOLATION_SHARE: f64 = 1e-10;
/// Rounding in a multiplier, relative to the largest element of the gradient,
const SIGN_NOISE: f64 = 1e-14;
/// and relative to the tolerance for violations.
const SIGN_NOISE_OF_STEP: f64 = 1e-3;
/// Refinement ends at a correction this small against the step,
const REFINED: f64 = 1e-10;
/// or against the gradient. A multiplier is then a hundred times better.
const REFINED_OF_GRADIENT: f64 = 1e-13;
/// Three digits of a Newton step are all that the next linearisation can use.
const CONJUGATE_EFFORT: Effort = Effort {
    tolerance: 1e-6,
    steps: 50,
    hurries: true,
};

/// A damped step is no Newton step anyway, and needs only most of its gain.
const DAMPED_EFFORT: Effort = Effort {
    tolerance: 1e-3,
    ..CONJUGATE_EFFORT
};

/// Why there is no minimiser for this λ.
pub(super) enum Failure {
    /// Along some direction p the curvature is this many times ‖p‖², and not positive.
    Curvature(f64),
    /// The working set did not settle, or a number is not finite.
    Breakdown,
}

pub(super) struct Subproblem<'a> {
    model: &'a Model<'a>,
    system: System<'a>,
    pub working_set: WorkingSet,
    damping: f64,
    /// The positive part of S's diagonal. It goes into the factor, as a better preconditioner.
    lift: Vec<f64>,
}

/// A feasible candidate to return to.
struct Saved {
    candidate: Candidate,
    working_set: WorkingSet,
    wrong: Vec<Member>,
}

impl<'a> Subproblem<'a> {
    pub fn new(model: &'a Model<'a>, working_set: WorkingSet, memory: &'a mut Factor) -> Self {
        let lift = match &model.second_order {
            Some(second) => second.diagonal.iter().map(|s| s.max(0.0)).collect(),
            None => vec![0.0; model.gradient.len()],
        };
        let system = System::new(model.operators(), memory);
        Self {
            model,
            system,
            working_set,
            damping: 0.0,
            lift,
        }
    }

    /// Solves for this λ, from the working set at hand.
    pub fn solve(&mut self, damping: f64) -> Result<Candidate, Failure> {
        self.damping = damping;
        self.rebuild();
        let (mut saved, mut setbacks) = (None::<Saved>, 0);
        for _ in 0..MOST_ROUNDS {
            let mut candidate = match &saved {
                Some(saved) if setbacks > 0 => {
                    self.advance_from(saved.candidate.d.clone(), BLOCKING_SHARES[setbacks - 1])?
                }
                _ => self.add_until_feasible()?,
            };
            let wrong = self.wrong_signs(&mut candidate);
            if wrong.is_empty() {
                return Ok(candidate);
            }
            // Where many members sit idle in a chain, each would otherwise wait a round for the last.
            let idle = if saved.is_none() {
                self.pulled_less_than(&candidate, 1.0)
            } else {
                Vec::new()
            };
            let kept = match saved {
                Some(saved) if candidate.objective >= saved.candidate.objective => {
                    self.working_set = saved.working_set.clone();
                    if setbacks == BLOCKING_SHARES.len() {
                        self.rebuild();
                        return Ok(saved.candidate);
                    }
                    setbacks += 1;
                    saved
                }
                _ => {
                    setbacks = 0;
                    Saved {
                        candidate,
                        working_set: self.working_set.clone(),
                        wrong,
                    }
                }
            };
            kept.wrong
                .iter()
                .for_each(|&member| self.working_set.remove(member));
            idle.iter()
                .for_each(|&(member, _)| self.working_set.remove(member));
            saved = Some(kept);
            self.rebuild();
        }
        Err(Failure::Breakdown)
    }

    /// dᵀB⁻¹d on the working set, from which the length's derivative in λ follows.
    pub fn sensitivity(&self, d: &[f64]) -> f64 {
        let none = vec![0.0; self.model.values.len()];
        dot(d, &self.system.solve_for_step(d.to_vec(), &none).d)
    }

    /// Searches the working set's null space, from an arbitrary vector and for at most `steps`
    /// steps, for a direction along which the model's curvature is below −`margin`.
    pub fn downward_bend(&mut self, margin: f64, steps: usize) -> Option<Vec<f64>> {
        let second = self.model.second_order.as_ref()?;
        self.damping = margin;
        self.rebuild();
        let pull: Vec<f64> = arbitrary(self.lift.len())
            .iter()
            .map(|value| value - 1.4)
            .collect();
        let mut answer = self
            .system
            .solve_roughly(pull, &vec![0.0; self.model.values.len()]);
        let (unfactored, effort) = (
            |d: &[f64]| self.unfactored(second, d),
            Effort {
                steps,
                ..CONJUGATE_EFFORT
            },
        );
        conjugate_gradients(&self.system, unfactored, &mut answer, effort)
            .err()
            .map(|bend| bend.direction)
    }

    fn rebuild(&mut self) {
        self.model.problem.ledger.work.borrow_mut().refactorisations += 1;
        let diagonal = combine(&self.model.floor, &self.lift, |e, lift| {
            e + lift + self.damping
        });
        let rows: Vec<usize> = self.working_set.rows().collect();
        self.system
            .rebuild(diagonal, &self.working_set.fixed(), &rows);
    }

    fn add(&mut self, members: &[Member]) {
        let (mut variables, mut rows) = (Vec::new(), Vec::new());
        for &member in members {
            self.working_set.add(member);
            match member {
                Member::Bound(j, _) => variables.push(j),
                Member::Row(row) => rows.push(row),
            }
        }
        self.model.problem.ledger.work.borrow_mut().updates += 1;
        self.system.extend(&variables, &rows);
    }

    /// Adds all that the minimiser violates, until it violates nothing.
    fn add_until_feasible(&mut self) -> Result<Candidate, Failure> {
        loop {
            let answer = self.minimise()?;
            let violated: Vec<Member> =
                self.violated(&answer.d).map(|(member, _)| member).collect();
            if violated.is_empty() {
                return Ok(self.candidate(answer));
            }
            self.add(&violated);
        }
    }

    /// Moves from the feasible `d` towards each minimiser as far as the first bound or row in the
    /// way, and adds the `nearest` share of those in the way. With 0 it adds the first alone, and
    /// the objective cannot rise (Lawson and Hanson).
    fn advance_from(&mut self, mut d: Vec<f64>, nearest: f64) -> Result<Candidate, Failure> {
        loop {
            let answer = self.minimise()?;
            let share_allowed = |(member, after): (Member, f64)| {
                let before = self.slack(member, &d).max(0.0);
                (member, before / (before - after))
            };
            let mut blocking: Vec<_> = self.violated(&answer.d).map(share_allowed).collect();
            if blocking.is_empty() {
                return Ok(self.candidate(answer));
            }
            blocking.sort_by(|a, b| a.1.total_cmp(&b.1));
            let (share, last) = (
                blocking[0].1,
                blocking[(nearest * blocking.len() as f64) as usize].1,
            );
            d = combine(&d, &answer.d, |from, to| from + share * (to - from));
            let first = blocking
                .iter()
                .take_while(|blocks| blocks.1.total_cmp(&last).is_le())
                .map(|blocks| blocks.0);
            self.add(&first.collect::<Vec<_>>());
        }
    }

    fn slack(&self, member: Member, d: &[f64]) -> f64 {
        match member {
            Member::Bound(j, Side::Upper) => self.model.upper[j] - d[j],
            Member::Bound(j, _) => d[j] - self.model.lower[j],
            Member::Row(row) => self.model.values[row] + self.model.rows.row_times(row, d),
        }
    }

    /// What `d` violates outside the working set, each with its slack.
    fn violated<'s>(&'s self, d: &'s [f64]) -> impl Iterator<Item = (Member, f64)> + 's {
        let WorkingSet { sides, active } = &self.working_set;
        let tolerance = violation_tolerance(d);
        let nearer = |j: usize| {
            if d[j] > self.model.upper[j] {
                Side::Upper
            } else {
                Side::Lower
            }
        };
        let bounds = (0..d.len()).filter(|&j| sides[j] == Side::Free);
        let rows = (0..active.len())
            .filter(|&row| !active[row])
            .map(Member::Row);
        let members = bounds.map(move |j| Member::Bound(j, nearer(j))).chain(rows);
        members
            .map(|member| (member, self.slack(member, d)))
            .filter(move |m| m.1 < -tolerance)
    }

    /// The members whose multipliers have the wrong sign; notes the worst in the candidate.
    fn wrong_signs(&self, candidate: &mut Candidate) -> Vec<Member> {
        let wrong = self.pulled_less_than(candidate, -1.0);
        candidate.wrong_sign = largest(wrong.iter().map(|(_, multiplier)| -multiplier));
        wrong.into_iter().map(|(member, _)| member).collect()
    }

    /// The members that may leave, whose multipliers are below this multiple of their rounding.
    fn pulled_less_than(&self, candidate: &Candidate, multiple: f64) -> Vec<(Member, f64)> {
        let model = self.model;
        let tolerance = SIGN_NOISE * largest(model.gradient.iter().map(|g| g.abs()))
            + SIGN_NOISE_OF_STEP * violation_tolerance(&candidate.d);
        let held = self.working_set.sides.iter().enumerate();
        let held = held.filter(|&(j, &side)| side != Side::Free && !model.is_fixed(j));
        let bounds = held.map(|(j, &side)| {
            let multiplier = candidate.reduced_gradient[j];
            (
                Member::Bound(j, side),
                if side == Side::Lower {
                    multiplier
                } else {
                    -multiplier
                },
            )
        });
        let equalities = model.problem.constraints.equalities();
        let rows = self.working_set.rows().filter(|&row| row >= equalities);
        let all = bounds.chain(rows.map(|row| (Member::Row(row), candidate.y[row])));
        all.filter(|&(_, multiplier)| multiplier < multiple * tolerance)
            .collect()
    }

    /// The minimiser with the working set as equalities.
    fn minimise(&self) -> Result<Answer, Failure> {
        let model = self.model;
        let negated = |values: &[f64]| values.iter().map(|value| -value).collect::<Vec<_>>();
        let noise = REFINED_OF_GRADIENT * norm(&model.gradient);
        let mut answer = self.system.solve(
            &negated(&model.gradient),
            &negated(&model.values),
            model.to_bounds(&self.working_set),
            |correction, length| correction <= REFINED * length + noise,
        );
        if let Some(second) = &model.second_order {
            let unfactored = |d: &[f64]| self.unfactored(second, d);
            let effort = if self.damping > 0.0 {
                DAMPED_EFFORT
            } else {
                CONJUGATE_EFFORT
            };
            conjugate_gradients(&self.system, unfactored, &mut answer, effort)
                .map_err(|bend| Failure::Curvature(bend.curvature))?;
        }
        if all_finite(&answer.d) && all_finite(&answer.y) {
            Ok(answer)
        } else {
            Err(Failure::Breakdown)
        }
    }

    /// (S − lift)·d: what the factored B lacks of the model's matrix.
    fn unfactored(&self, second: &SecondOrder<'_>, d: &[f64]) -> Vec<f64> {
        let mut image = second.times(&self.system.operators, d);
        image
            .iter_mut()
            .zip(&self.lift)
            .zip(d)
            .for_each(|((image, lift), d)| *image -= lift * d);
        image
    }

    fn candidate(&self, Answer { d, mut y }: Answer) -> Candidate {
        let model = self.model;
        let mut image = self.system.operators.normal_times(&d);
        let normal_curvature = dot(&d, &image);
        let mut second_curvature = 0.0;
        if let Some(second) = &model.second_order {
            let second = second.times(&self.system.operators, &d);
            second_curvature = dot(&d, &second);
            add_multiple(&mut image, 1.0, &second);
        }
        add_multiple(
            &mut image,
            1.0,
            &combine(&model.floor, &d, |e, d| (e + self.damping) * d),
        );
        let mut reduced_gradient = combine(&model.gradient, &image, |g, image| g + image);
        model.rows.add_transposed(&mut reduced_gradient, -1.0, &y);
        if model.second_order.is_some() && self.working_set.rows().next().is_some() {
            // What the conjugate gradients have left along the rows belongs to the multipliers.
            let excess = self
                .system
                .solve_roughly(reduced_gradient.clone(), &vec![0.0; y.len()])
                .y;
            add_multiple(&mut y, -1.0, &excess);
            model
                .rows
                .add_transposed(&mut reduced_gradient, 1.0, &excess);
        }
        let objective = dot(&model.gradient, &d) + 0.5 * (dot(&d, &image) + dot(&y, &y) / PENALTY);
        let wrong_sign = 0.0;
        Candidate {
            d,
            y,
            reduced_gradient,
            normal_curvature,
            second_curvature,
            objective,
            wrong_sign,
        }
    }
}

fn violation_tolerance(d: &[f64]) -> f64 {
    VIOLATION_SHARE * norm(d) / (d.len() as f64).sqrt()
}
