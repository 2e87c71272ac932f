//! The main loop (`README.md` §4, `NLSNIP`), with its restarts and commits (`stopping.md` §1).

use super::arithmetic::{EPSILON, all_finite, max, norm, square};
use super::backend::{Algebra, Answer, Halt, Occasion};
use super::check::max_violation;
use super::linearisation::Linearisation;
use super::state::{Dimensions, Method, Outcome, Previous, State};
use super::step::Step;
use super::{Ending, Exit, Options, Refusal, Row, Sizes};
use crate::{Iterate, Observer, Snapshot, SnapshotError, StepKind};

/// Why a run has no [`Ending`].
#[derive(Debug, thiserror::Error)]
pub enum Failure<E> {
    /// The state to resume from does not fit.
    #[error(transparent)]
    Snapshot(SnapshotError),
    /// The back end failed.
    #[error(transparent)]
    Backend(E),
}

/// One run. The other files of this module each add one of its decisions.
pub(super) struct Run<'a, B: Algebra> {
    pub backend: &'a mut B,
    pub sizes: Sizes,
    pub options: &'a Options,
    pub state: State,
    /// r as currently held.
    pub residuals: B::Vector,
}

/// What an attempt decided before its step.
struct Attempt {
    /// The method as recorded.
    method: Method,
    dimensions: Dimensions,
    /// β.
    progress: f64,
}

/// Runs the classic method from `start`, or from the state in `resume`, whose x then replaces it.
///
/// `start` has `sizes.parameters` entries. As in the original, the functions are evaluated there
/// before sizes and options are checked; call [`Options::validate`] first to avoid that.
pub fn solve<B: Algebra>(
    backend: &mut B,
    sizes: Sizes,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Ending<B::Vector>, Failure<B::Error>> {
    let mut constraints = vec![0.0; sizes.constraints];
    let residuals = match resume {
        Some(snapshot) => backend.resume(snapshot).map_err(Failure::Snapshot)?,
        None => match backend.evaluate(start, Occasion::Start, &mut constraints) {
            Ok(Some(residuals)) => residuals,
            Ok(None) => return Ok(Ending::unstarted(Exit::NotComputable, start, sizes)),
            Err(halt) => return Ok(Ending::unstarted(exit_of(halt)?, start, sizes)),
        },
    };
    if let Err(refusal) = options.validate(sizes) {
        return Ok(Ending::unstarted(Exit::Refused(refusal), start, sizes));
    }
    let mut state = State::new(start, constraints, backend.norm(&residuals), sizes, options);
    if let Some(snapshot) = resume {
        state.resume(snapshot).map_err(Failure::Snapshot)?;
    }
    let mut run = Run {
        backend,
        sizes,
        options,
        state,
        residuals,
    };
    let begun = match resume {
        Some(_) => Ok(()),
        None => run.begin(observer),
    };
    match begun.and_then(|()| run.iterate(observer)) {
        Ok((exit, local)) => Ok(run.end(exit, Some(&local))),
        Err(halt) => Ok(run.end(exit_of(halt)?, None)),
    }
}

fn exit_of<E>(halt: Halt<E>) -> Result<Exit, Failure<E>> {
    match halt {
        Halt::Exit(exit) => Ok(exit),
        Halt::Error(error) => Err(Failure::Backend(error)),
    }
}

impl<B: Algebra> Run<'_, B> {
    fn begin(&mut self, observer: &mut dyn Observer) -> Answer<(), B> {
        let (working, parameters) = (self.state.working_set.len(), self.sizes.parameters);
        if working > parameters {
            let refusal = Refusal::CrowdedStart {
                working,
                parameters,
            };
            return Err(Exit::Refused(refusal).into());
        }
        self.report(observer, StepKind::Start, None)
    }

    /// Iterates until the method ends the run itself, on the linearisation that it returns.
    fn iterate(
        &mut self,
        observer: &mut dyn Observer,
    ) -> Answer<(Exit, Linearisation<B::Image>), B> {
        let mut local = self.linearise()?;
        loop {
            if let Some(exit) = self.stopping_test(&local) {
                return Ok((exit, local));
            }
            let method = self.choose_method(&local)?;
            if method == Method::Newton && !self.options.newton {
                return Ok((Exit::NewtonForbidden, local));
            }
            let Some(attempt) = self.compute_direction(method, &mut local)? else {
                if !local.restarting {
                    local = self.linearise()?;
                }
                continue;
            };
            if !all_finite(&local.direction.step) {
                return Ok((Exit::NoDescent, local));
            }
            let step = self.take_step(&attempt, &mut local)?;
            if self.must_restart(&step) {
                self.restart(&attempt, &mut local)?;
            } else {
                let row = self.commit(&attempt, step, &local)?;
                self.report(observer, attempt.method.into(), row.as_ref())?;
                local = self.linearise()?;
            }
        }
    }

    /// Leaves the direction in `local`. `None` means that Newton's matrix is indefinite.
    fn compute_direction(
        &mut self,
        method: Method,
        local: &mut Linearisation<B::Image>,
    ) -> Answer<Option<Attempt>, B> {
        let progress = local.progress();
        let full = Dimensions::new(local.constraint_rank, local.residual_rank);
        let dimensions = match method {
            Method::GaussNewton => Some(full),
            Method::Subspace => Some(self.subspace_direction(local)?),
            Method::Newton => self.newton_direction(local)?,
        };
        Ok(dimensions.map(|dimensions| Attempt {
            method: match method {
                Method::Subspace if dimensions == full => Method::GaussNewton,
                method => method,
            },
            dimensions,
            progress,
        }))
    }

    fn take_step(
        &mut self,
        attempt: &Attempt,
        local: &mut Linearisation<B::Image>,
    ) -> Answer<Step<B::Vector>, B> {
        let state = &mut self.state;
        state.leftovers.scratch.copy_from_slice(&state.x);
        state.added = false;
        match attempt.method {
            Method::Newton => self.newton_step(&local.direction.step),
            _ => self.searched_step(local, attempt.dimensions.effective()[0]),
        }
    }

    fn must_restart(&self, step: &Step<B::Vector>) -> bool {
        let nothing_better = self.state.last_resort && self.state.best_reduction > 0.0;
        step.end.is_some() && step.too_short && !nothing_better
    }

    /// Throws the step away, to try the same linearisation with lower dimensions.
    fn restart(&mut self, attempt: &Attempt, local: &mut Linearisation<B::Image>) -> Answer<(), B> {
        local.restarting = true;
        self.state.detours += 1;
        self.state.last_dimensions = attempt.dimensions;
        self.return_to_x()
    }

    /// Evaluates r and c again, which rids them of the line search's round trips.
    fn return_to_x(&mut self) -> Answer<(), B> {
        let state = &mut self.state;
        state.counters.functions += 1;
        let mut constraints = vec![0.0; state.constraints.len()];
        self.residuals = (self.backend)
            .evaluate(&state.x, Occasion::Return, &mut constraints)?
            .ok_or(Exit::NotFinite)?;
        state.constraints = constraints;
        Ok(())
    }

    /// Moves to the end of the step and adds the constraints met there. After *no descent* it
    /// stays, and there is no row for the table.
    fn commit(
        &mut self,
        attempt: &Attempt,
        step: Step<B::Vector>,
        local: &Linearisation<B::Image>,
    ) -> Answer<Option<Row>, B> {
        let earlier_progress = self.state.previous.progress;
        self.remember(attempt, step.length, local);
        let Some(end) = step.end else {
            self.return_to_x()?;
            return Ok(None);
        };
        let state = &mut self.state;
        state.move_to(end.x, end.constraints);
        self.residuals = end.residuals;
        if state.outcome == Outcome::Normal {
            state.sum_of_squares = square(self.backend.norm(&self.residuals));
        }
        state.added = state.working_set.add_met(
            &state.constraints,
            step.blocking,
            self.sizes.parameters,
            state.iteration,
        );
        Ok(Some(self.row(local, earlier_progress)))
    }

    fn remember(&mut self, attempt: &Attempt, step_length: f64, local: &Linearisation<B::Image>) {
        let state = &mut self.state;
        state.iteration += 1;
        if attempt.method != Method::Newton {
            state.detours = 0;
        }
        let dimensions = attempt.dimensions;
        state.fallback_dimensions = std::mem::replace(&mut state.last_dimensions, dimensions);
        state.last_resort = dimensions.constraints.max(dimensions.residuals) == 0;
        state.older_method = state.previous.method;
        state.older_step_length = state.previous.step_length;
        state.previous = Previous {
            method: attempt.method,
            step_length,
            working_count: state.working_set.len(),
            progress: attempt.progress,
            constraint_size: local.direction.sizes.constraints,
            reducible_size: local.direction.sizes.reducible,
            sum_of_squares: state.sum_of_squares,
            constraint_squares: local.constraint_squares,
        };
    }

    /// The table's row for the step just committed (`stopping.md` §5).
    fn row(&self, local: &Linearisation<B::Image>, earlier_progress: f64) -> Row {
        let state = &self.state;
        let step = &state.previous;
        let mut working_set = state.working_set.numbers();
        working_set.truncate(step.working_count);
        let weights = state.working_set.gather(&state.weights.values);
        Row {
            iteration: state.iteration - 1,
            sum_of_squares: step.sum_of_squares,
            constraint_squares: step.constraint_squares,
            stationarity: local.stationarity,
            direction_norm: norm(&local.direction.step),
            constraint_dimension: state.last_dimensions.constraints,
            residual_dimension: state.last_dimensions.residuals,
            step_length: step.step_length,
            convergence_speed: match state.iteration {
                1 => 0.0,
                _ => step.progress / earlier_progress,
            },
            largest_weight: weights.take(step.working_count).fold(0.0, max),
            predicted_reduction: state.predicted_reduction,
            actual_reduction: state.actual_reduction,
            working_set,
        }
    }

    /// Shows the observer the current point, and offers it the state.
    fn report(
        &self,
        observer: &mut dyn Observer,
        step: StepKind,
        row: Option<&Row>,
    ) -> Answer<(), B> {
        let state = &self.state;
        let control = observer.iterate(&Iterate {
            iteration: state.iteration,
            x: &state.x,
            sum_of_squares: square(self.backend.norm(&self.residuals)),
            max_violation: max_violation(&state.constraints, self.sizes.equalities),
            working_set: &state.working_set.numbers(),
            step,
            step_length: row.map_or(0.0, |row| row.step_length),
            evaluations: self.backend.evaluations(state.counters),
            row,
            ..Iterate::default()
        });
        observer.checkpoint(&|| {
            let mut snapshot = state.snapshot();
            self.backend.save(&self.residuals, &mut snapshot);
            snapshot
        });
        match control.status() {
            Some(status) => Err(Exit::Observer(status).into()),
            None => Ok(()),
        }
    }

    fn end(self, exit: Exit, local: Option<&Linearisation<B::Image>>) -> Ending<B::Vector> {
        let state = self.state;
        Ending {
            exit,
            sizes: self.sizes,
            x: state.x,
            reach: state.reach,
            residuals: Some(self.residuals),
            constraints: state.constraints,
            sum_of_squares: state.sum_of_squares,
            working_set: state.working_set.members,
            marks: state.working_set.marks,
            weights: state.weights.values,
            iterations: state.iteration,
            counters: state.counters,
            evaluations: self.backend.evaluations(state.counters),
            ranks: local.map(|local| (local.constraint_rank, local.residual_rank)),
            convergence_factor: local.map(|local| {
                let sizes = local.direction.sizes;
                (sizes.reducible + sizes.constraints)
                    / max(state.previous.progress, square(EPSILON))
            }),
        }
    }
}

impl From<Method> for StepKind {
    fn from(method: Method) -> Self {
        match method {
            Method::GaussNewton => Self::GaussNewton,
            Method::Subspace => Self::Subspace,
            Method::Newton => Self::Newton,
        }
    }
}
