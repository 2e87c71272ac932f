//! The modern method: a trust-region SQP on the Gauss-Newton model, with second derivatives where
//! they pay. `docs/modern-method.md` describes it, and gives the notation used here.

mod checkpoint;
mod confirmation;
mod curvature;
mod damping;
mod fading;
mod interior;
mod merit;
mod minimiser;
mod model;
mod plateau;
mod proposal;
mod restart;
mod state;
mod stopping;
mod subproblem;
mod traps;
mod trial;
mod working_set;

use std::time::Instant;

use enlsip_core::{Iterate, Observer, Snapshot, Solution, Status, StepKind};

use self::state::{Ending, State};
use self::stopping::{examine, is_exact};
use self::trial::Attempt;
use crate::assembly::Reduction;
use crate::problem::Point;
use crate::system::Factor;
use crate::uncertainty::estimate;
use crate::vector::combine;
use crate::{Error, Order, Problem};

/// Steps that move far and gain next to nothing, after which a descent is given up for another.
const MOST_DRIFT: usize = 100;

/// How the Jacobian is factorised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Factorisation {
    /// Cholesky's method on JᵀJ where QR would be slow, for as long as that is safe; else QR.
    #[default]
    Automatic,
    /// Always QR.
    Qr,
    /// Always Cholesky's method. It may stall on an ill-conditioned problem.
    Cholesky,
}

/// Settings of the modern method. Its tolerances are relative, and serve every problem as they are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most steps to take. Default: 1,000.
    pub max_iterations: usize,
    /// Default: [`Factorisation::Automatic`].
    pub factorisation: Factorisation,
    /// Whether a converged solution comes with standard errors. Default: yes.
    pub standard_errors: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 1000,
            factorisation: Factorisation::Automatic,
            standard_errors: true,
        }
    }
}

/// Solves `problem` from `start`, or goes on from the state `resume` of an earlier run.
pub fn solve(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    let clock = Instant::now();
    Error::unless_equal("start values", start.len(), problem.parameters())?;
    problem.ledger.clear();
    let mut descent = match resume {
        Some(snapshot) => Descent::resume(problem, options, snapshot)?,
        None => Descent::begin(problem, options, start.to_vec(), StepKind::Start),
    };
    let ending = loop {
        let latest = descent.run(options, observer);
        let best = match descent.state.history.best.take() {
            Some(earlier) => restart::choose(problem, start, earlier, latest.clone()),
            None => latest.clone(),
        };
        let may_go_on = descent.state.iterations < options.max_iterations;
        match descent.restart_after(&latest, &best, start) {
            Some(restart) if may_go_on => descent = descent.restarted(options, restart, best),
            restart => break descent.last_word(best, &latest, restart),
        }
    };
    let mut solution = descent.solution(ending);
    if options.standard_errors && solution.status == Status::Converged {
        if solution.x != descent.point.x {
            descent.point =
                problem.linearise(solution.x.clone(), descent.state.reduction, Order::Jacobian);
        }
        let estimated = estimate(problem, &descent.point, &solution, &mut descent.memory);
        solution.uncertainty = estimated.or_else(|| problem.uncertainty(&solution));
    }
    solution.evaluations = *problem.ledger.evaluations.borrow();
    solution.work = *problem.ledger.work.borrow();
    solution.timings = problem.timings(clock.elapsed().as_secs_f64());
    Ok(solution)
}

/// Multipliers of the right signs that balance the gradient at `point` as well as any do, for the
/// constraints and for the bounds. They are those of a heavily damped step.
pub(crate) fn multipliers(problem: &Problem<'_>, point: &Point) -> Option<(Vec<f64>, Vec<f64>)> {
    let state = State::new(problem, point, problem.bounds.clone(), Reduction::Triangle);
    let (model, mut memory) = (model::Model::new(problem, &state, point), Factor::default());
    let mut subproblem =
        subproblem::Subproblem::new(&model, state.working_set.clone(), &mut memory);
    let candidate = subproblem.solve(1.0, f64::INFINITY).ok()??;
    let mut of_bounds = combine(
        &candidate.reduced_gradient,
        &state.scales.variables,
        |z, scale| z * scale,
    );
    let fixed = subproblem.working_set.fixed();
    of_bounds
        .iter_mut()
        .zip(fixed)
        .filter(|(_, fixed)| !fixed)
        .for_each(|(z, _)| *z = 0.0);
    Some((
        combine(&candidate.y, &state.scales.rows, |y, weight| y * weight),
        of_bounds,
    ))
}

/// The step that led to a point.
#[derive(Clone, Copy)]
struct Arrival {
    kind: StepKind,
    length: f64,
    damping: f64,
}

/// The method at work, from one start.
struct Descent<'a> {
    problem: &'a Problem<'a>,
    may_turn_to_qr: bool,
    state: State,
    /// The last accepted point.
    point: Point,
    /// How it was reached, until the observer has been told.
    last_arrival: Option<Arrival>,
    /// Lent to each subproblem for its factor.
    memory: Factor,
}

impl<'a> Descent<'a> {
    fn new(problem: &'a Problem<'a>, options: &Options, state: State, point: Point) -> Self {
        let may_turn_to_qr = options.factorisation == Factorisation::Automatic;
        Self {
            problem,
            may_turn_to_qr,
            state,
            point,
            last_arrival: None,
            memory: Factor::default(),
        }
    }

    fn begin(problem: &'a Problem<'a>, options: &Options, mut x: Vec<f64>, kind: StepKind) -> Self {
        let reduction = match options.factorisation {
            Factorisation::Automatic => Reduction::cheapest(problem),
            Factorisation::Cholesky => Reduction::Products,
            Factorisation::Qr => Reduction::Triangle,
        };
        problem.bounds.clip(&mut x);
        let point = problem.linearise(x, reduction, Order::Jacobian);
        let state = State::new(problem, &point, problem.bounds.clone(), reduction);
        let last_arrival = Some(Arrival {
            kind,
            length: 0.0,
            damping: 0.0,
        });
        Self {
            last_arrival,
            ..Self::new(problem, options, state, point)
        }
    }

    /// Takes steps until there is a reason to stop.
    fn run(&mut self, options: &Options, observer: &mut dyn Observer) -> Ending {
        loop {
            if let Some(arrival) = self.last_arrival.take() {
                let stop = self.report(arrival, observer);
                observer.checkpoint(&|| self.snapshot());
                if let Some(status) = stop {
                    return self.best_ending(status);
                }
            }
            if !self.point.is_computable() || is_exact(self.problem, &self.state, &self.point) {
                return self.examine();
            }
            if self.state.iterations >= options.max_iterations {
                return self.best_ending(Status::IterationLimit);
            }
            if self.state.drift >= MOST_DRIFT && self.state.history.may_give_up() {
                return self.best_ending(Status::Stalled);
            }
            let departure = self.departure();
            match self.attempt() {
                Attempt::Rejected => {}
                Attempt::Accepted(arrival) => {
                    self.state.iterations += 1;
                    self.state.arrive(self.problem, &self.point);
                    if let Some(ending) = self.follow_fading_rows(&departure) {
                        self.report(arrival, observer);
                        return ending;
                    }
                    self.last_arrival = Some(arrival);
                }
                Attempt::Ended(ending) if self.is_stall(&ending) => {
                    return self.best_ending(Status::Stalled);
                }
                Attempt::Ended(ending) => {
                    if let Some(arrival) = self.last_arrival.take() {
                        self.state.iterations += 1;
                        self.report(arrival, observer);
                    }
                    return *ending;
                }
            }
        }
    }

    /// A problem is not infeasible once a feasible point has been seen.
    fn is_stall(&self, ending: &Ending) -> bool {
        let was_feasible = self
            .state
            .best
            .as_ref()
            .is_some_and(|best| best.is_feasible);
        ending.status == Status::Stalled || (ending.status == Status::Infeasible && was_feasible)
    }

    /// Shows the point to the observer; returns the status if it wants to stop.
    fn report(&self, arrival: Arrival, observer: &mut dyn Observer) -> Option<Status> {
        let working_set = self.state.working_set.numbers(self.problem.bounds);
        let mut iterate = Iterate::default();
        iterate.iteration = self.state.iterations;
        iterate.x = &self.point.x;
        iterate.sum_of_squares = self.point.fit.sum_of_squares;
        iterate.max_violation = self
            .problem
            .max_violation(&self.point.x, &self.point.constraints);
        iterate.working_set = &working_set;
        iterate.step = arrival.kind;
        iterate.step_length = arrival.length;
        iterate.damping = arrival.damping;
        iterate.evaluations = *self.problem.ledger.evaluations.borrow();
        observer.iterate(&iterate).status()
    }

    fn examine(&self) -> Ending {
        examine(
            self.problem,
            &self.state,
            &self.point,
            &self.state.multipliers,
        )
    }

    /// Moves on. The merit function lets a step raise f or the violation, so the point that is left
    /// may be the best.
    fn move_to(&mut self, next: Point) {
        let violation = |point: &Point| self.problem.max_violation(&point.x, &point.constraints);
        if next.objective() > self.point.objective() || violation(&next) > violation(&self.point) {
            self.state.best = Some(self.best_ending(Status::Stalled));
        }
        self.point = next;
    }

    fn best_ending(&mut self, status: Status) -> Ending {
        let current = self.examine();
        let best = self.state.best.take();
        let best = best.filter(|best| restart::is_better(self.problem, best, &current, 0.0));
        Ending {
            status,
            ..best.unwrap_or(current)
        }
    }

    fn solution(&self, ending: Ending) -> Solution {
        let mut solution = Solution::new(ending.status, ending.x, ending.constraints.len());
        solution.sum_of_squares = ending.sum_of_squares;
        solution.max_violation = self.problem.max_violation(&solution.x, &ending.constraints);
        solution.iterations = self.state.iterations;
        solution.constraints = ending.constraints;
        solution.multipliers = ending.multipliers;
        solution.bound_multipliers = ending.bound_multipliers;
        solution.active = (0..ending.active.len())
            .filter(|&row| ending.active[row])
            .collect();
        solution.certificate = ending.certificate;
        solution
    }
}
