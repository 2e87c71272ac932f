//! The results of a run, and the [`Solution`] that they make.

use super::check::max_violation;
use super::{BoundRows, Counters, Exit, Refusal, Sizes, Verdict};
use crate::{Evaluations, Solution, Status};

/// The results of a run as the original gives them (`stopping.md` §4). Bounds count as constraints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ending<Vector> {
    /// Why the run ended.
    pub exit: Exit,
    /// The problem's sizes.
    pub sizes: Sizes,
    /// The point of the latest commit.
    pub x: Vec<f64>,
    /// The largest |xⱼ| of the run.
    pub(super) reach: Vec<f64>,
    /// r as held, which after a stalled step need not be r(x) (Q6). `None` if the run did not
    /// start; the constraints are then NaN, and the lists below empty.
    pub residuals: Option<Vector>,
    /// c as held.
    pub constraints: Vec<f64>,
    /// S_r.
    pub sum_of_squares: f64,
    /// W, counted from 0.
    pub working_set: Vec<usize>,
    /// The marks of `working-set.md` §1, by constraint. Those of equalities mean nothing.
    pub marks: Vec<isize>,
    /// The penalty weights.
    pub weights: Vec<f64>,
    /// k.
    pub iterations: usize,
    /// ENLSIP's own counts.
    pub counters: Counters,
    /// The back end's counts.
    pub evaluations: Evaluations,
    /// (κ_A, κ_J), if the method itself ended the run at a linearised point.
    pub ranks: Option<(usize, usize)>,
    /// `SPEED`, likewise.
    pub convergence_factor: Option<f64>,
}

impl<Vector> Ending<Vector> {
    pub(super) fn unstarted(exit: Exit, start: &[f64], sizes: Sizes) -> Self {
        Self {
            exit,
            sizes,
            x: start.to_vec(),
            reach: start.iter().map(|x| x.abs()).collect(),
            residuals: None,
            constraints: vec![f64::NAN; sizes.constraints],
            sum_of_squares: f64::NAN,
            working_set: Vec::new(),
            marks: Vec::new(),
            weights: Vec::new(),
            iterations: 0,
            counters: Counters {
                functions: 1,
                ..Counters::default()
            },
            evaluations: Evaluations {
                residuals: 1,
                jacobians: 0,
                passes: 1,
            },
            ranks: None,
            convergence_factor: None,
        }
    }

    /// Replaces S_r and c, which may be stale (Q6), by values evaluated afresh at x.
    pub fn refresh(&mut self, sum_of_squares: f64, constraints: Vec<f64>) {
        self.sum_of_squares = sum_of_squares;
        self.constraints = constraints;
    }

    /// The status for this exit, given the [`check`](Self::check) of the end point.
    ///
    /// The original sometimes reports convergence far from a solution, so its word is not enough:
    /// without a verdict, the status is never [`Status::Converged`].
    pub fn status(&self, verdict: Option<&Verdict>) -> Result<Status, Refusal> {
        Ok(match self.exit {
            Exit::Refused(refusal) => return Err(refusal),
            Exit::Convergence(_) => verdict.map_or(Status::Stalled, Verdict::status),
            Exit::IterationLimit => Status::IterationLimit,
            Exit::NewtonForbidden | Exit::NoDescent => Status::Stalled,
            Exit::NotComputable | Exit::NotFinite => Status::NotComputable,
            Exit::Stuck => Status::Infeasible,
            Exit::Observer(status) => status,
            Exit::Callback(_) => Status::Interrupted,
        })
    }

    /// The solution, in which the last constraints are `bounds` again.
    pub fn into_solution(
        self,
        bounds: &BoundRows,
        verdict: Option<Verdict>,
    ) -> Result<Solution, Refusal> {
        let general = self.sizes.constraints - bounds.len();
        let mut solution = Solution::new(self.status(verdict.as_ref())?, self.x, general);
        solution.exit_code = Some(self.exit.code());
        solution.iterations = self.iterations;
        solution.evaluations = self.evaluations;
        solution.sum_of_squares = self.sum_of_squares;
        solution.max_violation = max_violation(&self.constraints, self.sizes.equalities);
        solution.constraints = self.constraints[..general].to_vec();

        let mut active = vec![false; self.sizes.constraints];
        for member in self.working_set {
            active[member] = true;
        }
        if let Some(verdict) = verdict {
            let (own, of_bounds) = verdict.multipliers.split_at(general);
            solution.multipliers = own.to_vec();
            for ((parameter, sign), multiplier) in bounds.gradients().zip(of_bounds) {
                solution.bound_multipliers[parameter] += sign * multiplier;
            }
            solution.certificate = Some(verdict.certificate);
        }
        let in_conflict = |index: usize| {
            solution.status == Status::Infeasible && solution.constraints[index] < 0.0
        };
        solution.active = (0..general)
            .filter(|&index| {
                active[index]
                    || index < self.sizes.equalities
                    || solution.multipliers[index] != 0.0
                    || in_conflict(index)
            })
            .collect();
        Ok(solution)
    }
}
