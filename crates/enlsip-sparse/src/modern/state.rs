//! All that one iteration hands to the next, and the events that concern several of its parts.

use enlsip_core::{Snapshot, Status, StepKind};

use super::barrier::Barrier;
use super::certificate::{examine, is_feasible};
use super::current::Current;
use super::entries::{Reader, Writer};
use super::hessian::{Curvature, Hessian};
use super::history::History;
use super::merit::{Merit, Prediction, Trial};
use super::options::Options;
use super::progress::Progress;
use super::region::{GOOD, TrustRegion};
use super::separable::linear_parameters;
use super::starts::Starts;
use super::steps::Steps;
use super::termination::Termination;
use super::watchdog::{Watchdog, cross_valley, restore_undamped};
use crate::linearise::Point;
use crate::parallel::remedies::Remedy;
use crate::qp::{NoStep, Step};
use crate::{Error, Order, Problem};

/// The step that led to a point, as the observer hears of it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arrival {
    pub kind: StepKind,
    pub length: f64,
    pub damping: f64,
}

impl Arrival {
    pub fn by(step: &Step, kind: StepKind) -> Self {
        Self {
            kind,
            length: step.length,
            damping: step.damping,
        }
    }
}

/// One local solve in progress. Saved, it is the checkpoint.
pub(super) struct State<'a> {
    pub options: &'a Options,
    pub current: Current<'a>,
    pub steps: Steps,
    pub hessian: Hessian,
    pub region: TrustRegion,
    pub merit: Merit,
    pub watchdog: Watchdog,
    pub progress: Progress,
    pub history: History,
    pub starts: Starts,
    /// The barrier method, while it is the one that takes the steps.
    pub barrier: Option<Barrier>,
    /// The start of this local solve, for as long as the barrier method may still be called on.
    pub barrier_start: Option<Vec<f64>>,
    /// How the current point was reached, until the observer has been told.
    pub arrival: Option<Arrival>,
}

impl<'a> State<'a> {
    /// The state before the first step from `x`, which is first moved inside the bounds.
    pub fn new(
        problem: &'a Problem<'a>,
        options: &'a Options,
        x: Vec<f64>,
        kind: StepKind,
    ) -> Self {
        let steps = Steps::new(problem, options.factorisation);
        let current = Current::new(problem, x, |x| steps.linearise(problem, x, Order::Jacobian));
        Self {
            options,
            steps,
            hessian: Hessian::new(problem),
            region: TrustRegion::new(&current),
            merit: Merit::default(),
            watchdog: Watchdog::default(),
            progress: Progress::default(),
            history: History::new(&current.point),
            starts: Starts::default(),
            barrier: None,
            barrier_start: (problem.analysis.augmented()).map(|_| current.point.x.clone()),
            arrival: Some(Arrival {
                kind,
                length: 0.0,
                damping: 0.0,
            }),
            current,
        }
    }

    /// Solves the subproblem. Its damping and working set are where the next one starts.
    pub fn compute_step(&mut self) -> Result<Step, NoStep> {
        let Self {
            current,
            hessian,
            region,
            ..
        } = self;
        let may_give_up = self.barrier_start.is_some();
        let step = self.steps.compute(current, hessian, region, may_give_up)?;
        self.region.set_damping(step.damping);
        self.current.working_set.clone_from(&step.working_set);
        Ok(step)
    }

    /// Hands the solve to the barrier method. That happens at most once in a local solve.
    pub fn begin_barrier(&mut self) {
        let (problem, Some(start)) = (self.current.problem, self.barrier_start.take()) else {
            return;
        };
        problem.remedies.attempt(Remedy::Barrier, || {
            self.progress.keep_if_best(&self.current, &self.hessian);
            self.steps.return_to_ldl();
            self.current.stop_projecting();
            // Steps on a wrong working set may have crossed nonconvex constraints towards a poor
            // minimum, so under those the method sets out from the start.
            let is_convex = problem.are_linear(&start, problem.constraints.equalities());
            if !is_convex {
                let linearise = |x| self.steps.linearise(problem, x, Order::Jacobian);
                self.current = Current::new(problem, start, linearise);
                self.hessian = Hessian::new(problem);
            }
            let begun = Barrier::new(
                &self.current,
                &self.steps,
                self.hessian.multipliers(),
                is_convex,
            );
            let Some((barrier, point)) = begun else {
                self.steps
                    .repeat_pass(&mut self.current, self.hessian.order(problem));
                return None;
            };
            (self.barrier, self.current.point) = (Some(barrier), point);
            Some(())
        });
    }

    /// Takes a step of the barrier method, or takes the solve back from it if it is done.
    pub fn follow_barrier(&mut self, mut barrier: Barrier) {
        let step = barrier.step(&mut self.current, &mut self.steps);
        self.current.working_set = barrier.working_set(&self.current);
        self.hessian
            .replace_multipliers(barrier.multipliers(&self.current));
        if let Some((length, damping)) = step {
            self.progress.count_iteration();
            self.arrival = Some(Arrival {
                kind: StepKind::Barrier,
                length,
                damping,
            });
            self.barrier = Some(barrier);
        } else {
            self.current.rescale(false);
            self.history.note_effects(&self.current.point);
            self.hessian.forget();
            self.hessian.set_curvature(Curvature::Lagrangian);
            self.region.reopen(&self.current);
            self.merit = Merit::default();
        }
    }

    /// Takes undamped steps in place of `step`, if they are due and remove most of the violation or of f.
    pub fn take_watchdog_steps(&mut self, step: &Step) -> bool {
        let Some(allowance) = self.watchdog.allowance(step) else {
            return false;
        };
        let reached =
            (self.current.problem.remedies).attempt(Remedy::Watchdog, || match step.is_restoring {
                true => restore_undamped(&self.current, &mut self.steps, step, allowance),
                false => cross_valley(&self.current, &mut self.steps, step, allowance),
            });
        let Some((last, point)) = reached else {
            return false;
        };
        if !step.is_restoring {
            self.watchdog.reward();
        }
        self.hessian.forget();
        self.region.follow_undamped(&last);
        self.merit.end_restoration();
        let arrival = Arrival::by(&last, StepKind::GaussNewton);
        self.current.working_set = last.working_set;
        self.move_to(point, arrival);
        true
    }

    /// Tries to make a good step of a `trial` that reduced the merit function too little.
    pub fn rescue(&mut self, step: &Step, prediction: &Prediction, trial: &mut Trial) {
        if self
            .merit
            .credit_feasibility(&self.current, step, &trial.point)
        {
            trial.ratio = GOOD;
        } else {
            (self.steps).correct(&mut self.current, &self.hessian, step, prediction, trial);
        }
    }

    /// Counts an optimality step whose trial was not good. Many show a curved valley, for which
    /// variable projection then begins.
    pub fn note_poor_trial(&mut self) {
        let problem = self.current.problem;
        if self.watchdog.count_poor_trial() {
            problem.remedies.attempt(Remedy::VariableProjection, || {
                let linear = linear_parameters(problem, &self.current.point.x);
                (!linear.is_empty()).then(|| self.current.begin_projecting(linear))
            });
        }
    }

    /// Whether the limit on iterations allows another step.
    pub fn has_steps_left(&self) -> bool {
        self.starts.taken(self.progress.iterations()) < self.options.max_iterations
    }

    /// Whether the local solve follows a flat valley that a cautious one may avoid, or has long failed
    /// to improve on an earlier minimum.
    pub fn gives_up(&self) -> bool {
        let taken = self.starts.taken(self.progress.iterations());
        (self.history.allows_caution() && self.progress.gives_up_valley(&self.current))
            || self.history.is_fruitless(taken, &self.current.point)
    }

    /// Lets each part learn from an accepted step, and moves to its end.
    pub fn accept(&mut self, step: &Step, point: Point, arrival: Arrival) {
        let was_restoring = self.merit.is_restoring();
        self.merit.accept(&self.current, step, &point);
        self.hessian
            .accept(&self.current, step, &point, was_restoring);
        self.progress.note_drift(&self.current, step, &point);
        if self.progress.closes_cycle(&self.current, &point) {
            self.region.break_cycle(step);
        }
        self.move_to(point, arrival);
    }

    fn move_to(&mut self, point: Point, arrival: Arrival) {
        self.progress.leave(&self.current, &self.hessian, &point);
        self.current.point = point;
        // Under stale scales J is so light beside the constraints that the subproblem is degenerate.
        if !self.renew_scales(self.current.problem.constraint_count() > 0) {
            self.current.rescale(self.merit.is_restoring());
        }
        self.history.note_effects(&self.current.point);
        if !self.progress.has_cycled() {
            self.merit.halve_penalty(self.current.problem);
        }
        self.arrival = Some(arrival);
    }

    /// Begins afresh with the scaling, if the point is feasible and the residuals have fallen so far
    /// that the scales no longer suit them. Returns whether it has.
    pub fn renew_scales(&mut self, is_in_trouble: bool) -> bool {
        let Current {
            problem,
            point,
            scaling,
            ..
        } = &self.current;
        let renews = scaling.is_stale(point, is_in_trouble)
            && is_feasible(&self.current, point)
            && problem.remedies.allow(Remedy::RenewScales);
        if renews {
            self.current.scaling.renew(&self.current.point);
            self.current.rescale(false);
            self.merit = Merit::default();
            self.progress.forget_stagnation();
            self.region.reopen(&self.current);
        }
        renews
    }

    /// Checks the current point with the latest multipliers.
    pub fn examine(&self) -> Termination {
        examine(
            &self.current,
            &self.current.point,
            self.hessian.multipliers(),
        )
    }

    /// Ends the local solve with `status`, at the best point that it has seen.
    pub fn end_at_best(&mut self, status: Status) -> Termination {
        let best = self.progress.take_best(&self.current, &self.hessian);
        best.with_status(status)
    }

    pub fn save(&self) -> Snapshot {
        let mut snapshot = Snapshot::default();
        let to = &mut Writer(&mut snapshot);
        self.current.save(to);
        self.steps.save(to);
        self.hessian.save(to);
        self.region.save(to);
        self.merit.save(to);
        self.watchdog.save(to);
        self.progress.save(to);
        self.history.save(to);
        self.starts.save(to);
        self.barrier_start
            .iter()
            .for_each(|x| to.vector("barrier_start", x));
        self.barrier.iter().for_each(|barrier| barrier.save(to));
        self.current.problem.ledger.save(&mut snapshot);
        self.current.problem.remedies.save(&mut snapshot);
        snapshot
    }

    /// Repeats the pass at the saved point, which gives the bits that it gave before.
    pub fn restore(
        problem: &'a Problem<'a>,
        options: &'a Options,
        snapshot: &Snapshot,
    ) -> Result<Self, Error> {
        let from = &Reader::new(problem, snapshot);
        let (steps, history) = (
            Steps::restore(from, options.factorisation)?,
            History::restore(from)?,
        );
        if steps.uses_qr() {
            problem.triangular()?;
        }
        let mut state = Self {
            options,
            hessian: Hessian::restore(from)?,
            region: TrustRegion::restore(from, history.was_cautious())?,
            merit: Merit::restore(from)?,
            watchdog: Watchdog::restore(from)?,
            progress: Progress::restore(from)?,
            current: Current::restore(problem, from, |x, order| {
                steps.linearise(problem, x, order)
            })?,
            steps,
            history,
            starts: Starts::restore(from)?,
            barrier: None,
            // A checkpoint without `pivot_level` is older than the barrier method. Its point serves
            // as the start.
            barrier_start: match from.has("pivot_level") {
                true => from.by_parameter("barrier_start").ok(),
                false => Some(from.by_parameter("x")?),
            },
            arrival: None,
        };
        state.barrier = Barrier::restore(from, &state.current)?;
        problem.ledger.restore(snapshot)?;
        problem.remedies.restore(snapshot);
        Ok(state)
    }
}
