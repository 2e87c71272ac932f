//! Minimises the model for one damping λ, by an active-set method that changes many members at
//! once (after Kunisch and Rendl 2003). Adding updates the factor; only dropping rebuilds it.
//! Where it does not settle, an interior-point method gives it a new start.

use super::minimiser::{Failure, Minimiser, Need};
use super::model::{Candidate, Model};
use super::working_set::{Member, Side, WorkingSet};
use crate::kkt::{KktSystem, PENALTY};
use crate::parallel::remedies::Remedy;
use crate::problem::vector::{combine, largest, norm};

/// A component of the Lagrangian's gradient below this share of ‖r‖ is zero to the model.
pub(crate) const SMALL_GRADIENT: f64 = 1e-7;
/// This many changes of the factor cost about as much as the interior-point method, which then
/// takes over.
const PATIENCE: usize = 180;
/// The most rounds of the primal-dual active-set method, and the most in a row without progress.
const MOST_EXCHANGES: usize = 25;
const MOST_SETBACKS: usize = 2;
/// The most changes of the factor after the interior-point method.
const MOST_CHANGES: usize = 500;
/// The share of the blocking constraints that are added together after one round without progress,
/// and after two. Adding one at a time is sure, but takes time quadratic in a long chain.
const BLOCKING_SHARES: [f64; 2] = [0.25, 0.0];
/// A bound or row is violated beyond this share of a typical element of the step.
const VIOLATION_SHARE: f64 = 1e-10;
/// The rounding error of a multiplier, relative to the largest element of the gradient.
const SIGN_NOISE: f64 = 1e-14;
/// The further error that the step passes on to it, relative to the tolerance for violations.
const SIGN_NOISE_OF_STEP: f64 = 1e-3;
/// Active rows that stay violated by this share of the step show an overdetermined working set.
/// Three such rounds use up the patience, because later ones seldom do better.
const OVERDETERMINED: f64 = 1e-8;
/// Two values of the objective that differ by this share differ by the error of a solve.
const LEVEL: f64 = 1e-10;
/// A round that leaves the objective level is progress if the worst wrong sign falls to this share.
const BETTER_SIGNS: f64 = 0.9;
/// A violation counts once it is this many times the estimated error of the step.
const CLEAR: f64 = 10.0;

pub(super) struct Subproblem<'a> {
    model: &'a Model<'a>,
    pub minimiser: Minimiser<'a>,
    pub working_set: WorkingSet,
    /// Changes of the factor that are left before the search gives up.
    allowance: usize,
    /// The interior-point method has not been tried for this λ.
    has_recourse: bool,
}

/// A feasible candidate to return to.
struct Saved {
    candidate: Candidate,
    working_set: WorkingSet,
    wrong: Vec<Member>,
}

impl<'a> Subproblem<'a> {
    pub fn new(
        model: &'a Model<'a>,
        working_set: WorkingSet,
        system: &'a mut dyn KktSystem,
    ) -> Self {
        Self {
            model,
            minimiser: Minimiser::new(model, system),
            working_set,
            allowance: 0,
            has_recourse: true,
        }
    }

    /// Solves for this λ, from the working set at hand. `None` means that the step, which the
    /// minimiser then has, is longer than `longest`: its multipliers are not worth finding.
    pub fn solve(&mut self, damping: f64, longest: f64) -> Result<Option<Candidate>, Failure> {
        (self.allowance, self.has_recourse) = (PATIENCE, true);
        let first = match self.minimiser.has_updates() {
            true => self.search(damping, longest),
            false => self.exchange(damping, longest),
        };
        match first {
            Err(Failure::Unsettled) if !self.model.may_give_up => {}
            outcome => return outcome,
        }
        let (remedies, minimiser) = (&self.model.problem.remedies, &mut self.minimiser);
        let found = remedies.attempt(Remedy::InteriorPointStart, || {
            minimiser.working_set_from_inside()
        });
        self.working_set = found.ok_or(Failure::Breakdown)?;
        (self.allowance, self.has_recourse) = (MOST_CHANGES, false);
        self.search(damping, longest)
    }

    fn count_change(&mut self) -> Result<(), Failure> {
        self.allowance = self.allowance.checked_sub(1).ok_or(Failure::Unsettled)?;
        Ok(())
    }

    /// The primal-dual active-set method, for a factor without updates: each round adds all that is
    /// violated and drops all that has the wrong sign. It is given up once the number of such members
    /// has stopped falling (Júdice and Pires 1994).
    fn exchange(&mut self, damping: f64, longest: f64) -> Result<Option<Candidate>, Failure> {
        self.minimiser.restart(damping, &self.working_set);
        let (mut fewest, mut setbacks) = (usize::MAX, 0);
        for round in 0..MOST_EXCHANGES {
            let violated = self.violated()?;
            if violated.is_empty() {
                if norm(self.minimiser.step()) > longest && self.removable().next().is_none() {
                    return Ok(None);
                }
                self.minimiser.reach(Need::Multipliers)?;
            }
            let mut candidate = self.minimiser.candidate(&self.working_set);
            let wrong = self.wrong_signs(&mut candidate);
            let changes = violated.len() + wrong.len();
            if changes == 0 {
                return Ok(Some(candidate));
            }
            (fewest, setbacks) = if changes < fewest {
                (changes, 0)
            } else {
                (fewest, setbacks + 1)
            };
            if setbacks > MOST_SETBACKS {
                break;
            }
            if round == 0 && !wrong.is_empty() {
                let idle = self.idle_members(&candidate, &wrong);
                idle.iter()
                    .for_each(|&member| self.working_set.remove(member));
            }
            violated
                .iter()
                .for_each(|&(member, _)| self.working_set.add(member));
            wrong
                .iter()
                .for_each(|&member| self.working_set.remove(member));
            self.minimiser.rebuild(&self.working_set);
        }
        Err(Failure::Unsettled)
    }

    fn search(&mut self, damping: f64, longest: f64) -> Result<Option<Candidate>, Failure> {
        self.minimiser.restart(damping, &self.working_set);
        let remedies = &self.model.problem.remedies;
        let (mut saved, mut setbacks) = (None::<Saved>, 0);
        loop {
            match &saved {
                Some(saved) if setbacks > 0 => {
                    self.advance_from(saved.candidate.d.clone(), BLOCKING_SHARES[setbacks - 1])?;
                }
                _ => self.add_until_feasible()?,
            }
            if norm(self.minimiser.step()) > longest && self.removable().next().is_none() {
                return Ok(None);
            }
            self.minimiser.reach(Need::Multipliers)?;
            let mut candidate = self.minimiser.candidate(&self.working_set);
            let wrong = self.wrong_signs(&mut candidate);
            if wrong.is_empty() {
                return Ok(Some(candidate));
            }
            if self.has_recourse
                && norm(&candidate.y) > OVERDETERMINED * PENALTY * norm(&candidate.d)
                && remedies.allow(Remedy::OverdeterminedSet)
            {
                self.allowance = self.allowance.saturating_sub(PATIENCE / 3);
            }
            let idle = match saved {
                None => self.idle_members(&candidate, &wrong),
                Some(_) => Vec::new(),
            };
            let kept = match saved {
                Some(saved) if !is_progress(&candidate, &saved.candidate) => {
                    self.working_set = saved.working_set.clone();
                    if setbacks == BLOCKING_SHARES.len()
                        || !remedies.allow(Remedy::SmallerAdditions)
                    {
                        return self.settle_for(saved.candidate).map(Some);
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
                .for_each(|&member| self.working_set.remove(member));
            saved = Some(kept);
            self.count_change()?;
            self.minimiser.rebuild(&self.working_set);
        }
    }

    /// The members whose multipliers are zero or `wrong`. The first round drops them all, because a
    /// chain of zero multipliers would otherwise release only one member in each round.
    fn idle_members(&self, candidate: &Candidate, wrong: &[Member]) -> Vec<Member> {
        let find = || {
            let idle = self.multipliers_below(candidate, 1.0);
            (idle.len() > wrong.len()).then(|| idle.into_iter().map(|(member, _)| member).collect())
        };
        let remedies = &self.model.problem.remedies;
        (remedies.attempt(Remedy::DropZeroMultipliers, find)).unwrap_or_default()
    }

    /// No drop has improved on `candidate`: its wrong signs are rounding, or else it is a degenerate
    /// vertex, at which every drop is blocked at once.
    fn settle_for(&mut self, candidate: Candidate) -> Result<Candidate, Failure> {
        let size = largest(candidate.y.iter().map(|y| y.abs())).max(self.model.point.residual());
        if self.has_recourse && candidate.wrong_sign > SMALL_GRADIENT * size {
            return Err(Failure::Unsettled);
        }
        self.minimiser.rebuild(&self.working_set);
        Ok(candidate)
    }

    fn add(&mut self, members: impl Iterator<Item = Member>) -> Result<(), Failure> {
        self.count_change()?;
        let members: Vec<Member> = members.collect();
        members
            .iter()
            .for_each(|&member| self.working_set.add(member));
        self.minimiser.add(&members);
        Ok(())
    }

    /// Adds all that the minimiser violates, until it violates nothing.
    fn add_until_feasible(&mut self) -> Result<(), Failure> {
        loop {
            let violated = self.violated()?;
            if violated.is_empty() {
                return Ok(());
            }
            self.add(violated.into_iter().map(|(member, _)| member))?;
        }
    }

    /// Moves from the feasible `d` towards each minimiser as far as the first bound or row in the
    /// way, and adds the `nearest` share of those in the way. With 0 it adds the first alone, and
    /// the objective cannot rise (Lawson and Hanson).
    fn advance_from(&mut self, mut d: Vec<f64>, nearest: f64) -> Result<(), Failure> {
        loop {
            let mut blocking = self.violated()?;
            if blocking.is_empty() {
                return Ok(());
            }
            for (member, after) in &mut blocking {
                let before = self.model.slack(*member, &d).max(0.0);
                *after = before / (before - *after);
            }
            blocking.sort_by(|a, b| a.1.total_cmp(&b.1));
            let (share, last) = (
                blocking[0].1,
                blocking[(nearest * blocking.len() as f64) as usize].1,
            );
            d = combine(&d, self.minimiser.step(), |from, to| {
                from + share * (to - from)
            });
            let first = blocking
                .iter()
                .take_while(|blocks| blocks.1.total_cmp(&last).is_le())
                .map(|blocks| blocks.0);
            self.add(first)?;
        }
    }

    /// What the minimiser violates outside the working set, each with its slack.
    fn violated(&mut self) -> Result<Vec<(Member, f64)>, Failure> {
        self.minimiser.reach(Need::Outline)?;
        let error = self.minimiser.error();
        let violated = self.violated_beyond(CLEAR * error);
        if !violated.is_empty() || error == 0.0 {
            return Ok(violated);
        }
        self.minimiser.reach(Need::Step)?;
        if self.minimiser.error() == error {
            return Ok(violated);
        }
        Ok(self.violated_beyond(0.0))
    }

    fn violated_beyond(&self, error: f64) -> Vec<(Member, f64)> {
        let (WorkingSet { sides, active }, d) = (&self.working_set, self.minimiser.step());
        let tolerance = violation_tolerance(d).max(error);
        let mut violated = Vec::new();
        let limits = self.model.lower.iter().zip(&self.model.upper);
        for (j, (d, (lower, upper))) in d.iter().zip(limits).enumerate() {
            let (below, above) = (d - lower, upper - d);
            if (below < -tolerance || above < -tolerance) && sides[j] == Side::Free {
                let side = if above < below {
                    Side::Upper
                } else {
                    Side::Lower
                };
                violated.push((Member::Bound(j, side), below.min(above)));
            }
        }
        let rows = (0..active.len())
            .filter(|&row| !active[row])
            .map(Member::Row);
        let slacks = rows.map(|member| (member, self.model.slack(member, d)));
        violated.extend(slacks.filter(|&(_, slack)| slack < -tolerance));
        violated
    }

    /// The members whose multipliers have the wrong sign; notes the worst in the candidate.
    fn wrong_signs(&self, candidate: &mut Candidate) -> Vec<Member> {
        let wrong = self.multipliers_below(candidate, -1.0);
        candidate.wrong_sign = largest(wrong.iter().map(|(_, multiplier)| -multiplier));
        wrong.into_iter().map(|(member, _)| member).collect()
    }

    fn removable(&self) -> impl Iterator<Item = Member> {
        let equalities = self.model.problem.constraints.equalities();
        self.working_set.removable(self.model.bounds, equalities)
    }

    /// The removable members whose multipliers are below this multiple of their rounding.
    fn multipliers_below(&self, candidate: &Candidate, multiple: f64) -> Vec<(Member, f64)> {
        let tolerance = SIGN_NOISE * largest(self.model.gradient.iter().map(|g| g.abs()))
            + SIGN_NOISE_OF_STEP * violation_tolerance(&candidate.d);
        let multiplier = |member| match member {
            Member::Bound(j, Side::Upper) => -candidate.reduced_gradient[j],
            Member::Bound(j, _) => candidate.reduced_gradient[j],
            Member::Row(row) => candidate.y[row],
        };
        let all = self.removable().map(|member| (member, multiplier(member)));
        all.filter(|&(_, multiplier)| multiplier < multiple * tolerance)
            .collect()
    }
}

/// Dropping a member that depends on others leaves the objective as it was, and mends only signs.
fn is_progress(new: &Candidate, old: &Candidate) -> bool {
    let is_level = new.objective - old.objective <= LEVEL * old.objective.abs();
    new.objective < old.objective || (is_level && new.wrong_sign < BETTER_SIGNS * old.wrong_sign)
}

fn violation_tolerance(d: &[f64]) -> f64 {
    VIOLATION_SHARE * norm(d) / (d.len() as f64).sqrt()
}
