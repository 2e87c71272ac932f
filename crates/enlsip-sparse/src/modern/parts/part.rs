//! One part on a rank that works on it, and its way from its start to its end.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use enlsip_core::{Bounds, Control, Iterate, Snapshot, StepKind};

use super::report::Report;
use crate::linearise::{Embedding, Renumbered, Shelved};
use crate::modern::options::Options;
use crate::modern::parked::Parked;
use crate::modern::progress::Progress;
use crate::modern::search::{conclude, search};
use crate::modern::state::{Arrival, State};
use crate::partition::{Components, PartConstraints, Parts};
use crate::{Constraints, Error, Problem, Shard, Team};

/// What all parts have in common.
pub(super) struct Setting<'a> {
    pub parts: Parts<'a>,
    pub constraints: &'a dyn Constraints,
    pub bounds: &'a Bounds,
    pub options: &'a Options,
    /// The start, which restarts return to.
    pub start: &'a [f64],
    /// Where the first local solves begin, and the iteration that this point is.
    pub origin: (&'a [f64], usize),
    /// Vectors as long as all parameters, for the parts that threads are working on.
    pub spare: Mutex<Vec<Vec<f64>>>,
}

/// How far a part is to go.
#[derive(Clone, Copy)]
pub(super) enum Goal<'a> {
    /// Only as far as to know its residuals where it waits.
    Wait,
    /// To a saved state.
    Restore(&'a Snapshot),
    /// To an iteration, or to its end if that comes first.
    Reach(usize),
    /// To its end, with this answer in place of an observer's.
    End(Control),
}

/// Seconds that threads have spent: in all, in passes, in factorisations and on standard errors.
pub(super) type Seconds = [f64; 4];

pub(super) struct Part<'a> {
    pub number: usize,
    /// Whether all ranks solve it together.
    pub is_shared: bool,
    /// This rank's shards of it.
    shards: &'a [&'a dyn Shard],
    /// A part that waits or has ended holds no memory.
    paused: Option<Box<Paused<'a>>>,
    pub seconds: Seconds,
}

struct Paused<'a> {
    limits: Limits<'a>,
    problem: Shelved,
    state: Parked,
}

/// A part's bounds and constraints.
struct Limits<'a> {
    bounds: Bounds,
    constraints: PartConstraints<'a>,
}

impl<'a> Setting<'a> {
    pub fn components(&self) -> &'a Components {
        &self.parts.layout.components
    }

    /// A part's elements of a vector by parameter.
    fn gather(&self, part: usize, all: &[f64]) -> Vec<f64> {
        let parameters = self.components().parameters.row(part).iter();
        parameters.map(|&j| all[j as usize]).collect()
    }

    fn limits(&self, part: usize) -> Limits<'a> {
        let [lower, upper] =
            [self.bounds.lower(), self.bounds.upper()].map(|it| self.gather(part, it));
        let constraints = self.components().constraints_of(part, self.constraints);
        Limits {
            bounds: Bounds::new(lower, upper).expect("the whole has these bounds"),
            constraints: constraints.expect("the analysis has had these constraints"),
        }
    }

    /// Lays out a part's triangular factor, unless it is too large.
    pub fn check_triangular(&self, part: usize) -> Result<(), Error> {
        let constraints = self.limits(part).constraints;
        let layout = self.parts.analysis(part).triangular(&*constraints);
        layout.map(drop).map_err(Error::clone)
    }

    fn first_point(&self, problem: &Problem<'_>, part: usize) -> Vec<f64> {
        let mut x = self.gather(part, self.origin.0);
        problem.bounds.clip(&mut x);
        x
    }

    fn begin<'p>(&'p self, problem: &'p Problem<'p>, part: usize) -> State<'p> {
        let x = self.first_point(problem, part);
        let mut state = State::new(problem, self.options, x, StepKind::Start);
        state.progress = Progress::after(self.origin.1);
        state
    }

    /// Searches up to the iteration `pause`. The state comes back unless the search has ended.
    fn search(
        &self,
        mut state: State<'_>,
        part: usize,
        pause: usize,
        answer: Control,
    ) -> (Report, Option<Parked>) {
        // A restored state has no arrival, and would take a step before it heard the answer.
        let mut arrival = *state.arrival.get_or_insert_default();
        let mut observer = |iterate: &Iterate<'_>| {
            arrival = Arrival {
                kind: iterate.step,
                length: iterate.step_length,
                damping: iterate.damping,
            };
            answer
        };
        let problem = state.current.problem;
        match search(state, &self.gather(part, self.start), &mut observer, pause) {
            (state, None) => (Report::running(&state), Some(Parked::new(state))),
            (state, Some(end)) => (Report::ended(problem, conclude(state, end), arrival), None),
        }
    }
}

impl<'a> Part<'a> {
    pub fn new(number: usize, is_shared: bool, shards: &'a [&'a dyn Shard]) -> Self {
        Self {
            number,
            is_shared,
            shards,
            paused: None,
            seconds: Seconds::default(),
        }
    }

    /// Takes the part to its `goal`. `team` is the ranks that solve it.
    pub fn advance(
        &mut self,
        setting: &Setting<'a>,
        team: &Team<'_>,
        goal: Goal<'_>,
    ) -> Result<Report, Error> {
        let (part, options) = (self.number, setting.options);
        self.with_problem(setting, team, |problem, parked| {
            let (pause, answer) = match goal {
                Goal::Wait => {
                    let mut report = Report::waiting(problem, &setting.first_point(problem, part));
                    report.iterations = setting.origin.1;
                    return Ok((report, None));
                }
                Goal::Restore(snapshot) => {
                    let state = State::restore(problem, options, snapshot)?;
                    return Ok((Report::running(&state), Some(Parked::new(state))));
                }
                Goal::Reach(iteration) => (iteration, Control::Continue),
                Goal::End(answer) => (usize::MAX, answer),
            };
            let state = match parked {
                Some(parked) => parked.resume(problem, options),
                None => setting.begin(problem, part),
            };
            Ok(setting.search(state, part, pause, answer))
        })
    }

    /// Its state, if it has begun and not ended.
    pub fn save(&mut self, setting: &Setting<'a>) -> Option<Snapshot> {
        self.paused.as_ref()?;
        let saved = self.with_problem(setting, &Team::alone(), |problem, parked| {
            let state = parked.map(|it| it.resume(problem, setting.options));
            Ok((state.as_ref().map(State::save), state.map(Parked::new)))
        });
        saved.ok()?
    }

    /// Gives `work` the part as a problem, with its state if it has one. A state that `work` returns
    /// is kept for the next time.
    fn with_problem<T>(
        &mut self,
        setting: &Setting<'a>,
        team: &Team<'_>,
        work: impl FnOnce(&Problem<'_>, Option<Parked>) -> Result<(T, Option<Parked>), Error>,
    ) -> Result<T, Error> {
        let (clock, components) = (Instant::now(), setting.components());
        let (limits, shelved, parked) = match self.paused.take() {
            Some(paused) => (paused.limits, Some(paused.problem), Some(paused.state)),
            None => (setting.limits(self.number), None, None),
        };
        let places = &components.places;
        let views: Vec<_> = (self
            .shards
            .iter()
            .map(|&shard| Renumbered { shard, places }))
        .collect();
        let shards: Vec<&dyn Shard> = views.iter().map(|view| view as &dyn Shard).collect();
        let (
            analysis,
            Limits {
                bounds,
                constraints,
            },
        ) = (setting.parts.analysis(self.number), &limits);
        let mut problem = match shelved {
            Some(shelved) => {
                Problem::unshelve(shelved, analysis, team, shards, &**constraints, bounds)
            }
            None => {
                let problem = Problem::new(analysis, team, &shards, &**constraints, bounds)?;
                problem.remedies.reset(&setting.options.disabled_remedies)?;
                problem
            }
        };
        let spare = || setting.spare.lock().unwrap_or_else(PoisonError::into_inner);
        let whole = spare().pop().unwrap_or_else(|| vec![0.0; places.len()]);
        problem.embedding = Some(Embedding::new(
            components.parameters.row(self.number),
            whole,
        ));

        let (outcome, parked) = work(&problem, parked)?;

        spare().extend(problem.embedding.take().map(Embedding::into_whole));
        let ledger = &problem.ledger;
        let spent = [
            clock.elapsed().as_secs_f64(),
            ledger.passes.take(),
            ledger.factorisations.take(),
            ledger.standard_errors.take(),
        ];
        self.seconds = std::array::from_fn(|k| self.seconds[k] + spent[k]);
        if let Some(state) = parked {
            let problem = problem.shelve();
            self.paused = Some(Box::new(Paused {
                limits,
                problem,
                state,
            }));
        }
        Ok(outcome)
    }
}
