//! A model with its data in memory.

use std::cell::Cell;
use std::fmt;
use std::path::Path;
use std::time::Instant;

use enlsip_core::Unobserved;
use enlsip_model::LoadedShard;
use enlsip_sparse::{Analysis, Problem, Shard};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use super::stored::Stored;
use super::{Model, Ranks};
use crate::{Comparison, Error, Method, Observer, Options, Snapshot, Solution, compare, run};

/// What a solve holds for each parameter and each constraint beside the factors: some tens of
/// vectors, at the current point, at trial points and in the result.
const BYTES_PER_UNKNOWN: u64 = 64 * size_of::<f64>() as u64;
/// The same for each entry of the constraints' Jacobian.
const BYTES_PER_GRADIENT_ENTRY: u64 = 8 * size_of::<f64>() as u64;

/// Seconds spent before the first iteration.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct SetUp {
    /// Compiling the formulas.
    pub compile: f64,
    /// Reading and packing the data.
    pub read: f64,
    /// The symbolic analysis.
    pub analysis: f64,
}

/// A [`Model`] that is compiled, with this rank's part of the data in memory: ready to be solved.
pub struct Calibration<'a> {
    pub(super) model: &'a Model,
    pub(super) ranks: &'a Ranks,
    pub(super) compiled: enlsip_model::Model,
    pub(super) analysis: Analysis,
    pub(super) shards: Vec<LoadedShard>,
    /// Those fitted and those skipped, on all ranks.
    pub(super) rows: [u64; 2],
    /// The bytes that the fullest rank needs.
    pub(super) memory: u64,
    start: Vec<f64>,
    set_up: Cell<SetUp>,
}

impl<'a> Calibration<'a> {
    /// [`Model::load_on`], telling `progress` how many rows have been read of how many.
    #[doc(hidden)]
    pub fn load(
        model: &'a Model,
        ranks: &'a Ranks,
        options: &Options,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Self, Error> {
        let mut clock = Instant::now();
        let mut lap = || {
            std::mem::replace(&mut clock, Instant::now())
                .elapsed()
                .as_secs_f64()
        };
        let limit = options.memory_limit;
        let least = BYTES_PER_UNKNOWN * model.count_parameters().unwrap_or(0) as u64;
        ranks.agree(check_memory(least, limit, "its parameters alone"))?;
        let compiled = enlsip_model::Model::compile(&model.document, model.source());
        let compiled = ranks.agree(compiled.map_err(Error::from))?;
        model.check_same_data(ranks)?;
        let compile = lap();

        let (parameters, constraints) = (compiled.start().len(), compiled.constraints());
        let vectors = BYTES_PER_UNKNOWN * (parameters + constraints.pattern().len()) as u64
            + BYTES_PER_GRADIENT_ENTRY * constraints.pattern().columns().len() as u64;
        ranks.agree(check_memory(
            vectors,
            limit,
            "its parameters and constraints alone",
        ))?;
        let analysis = Analysis::new(parameters, compiled.groups(), constraints, limit);
        let analysis = ranks.agree(analysis.map_err(Error::from))?;
        let own = ranks.team().own(analysis.shards());
        let groups: Vec<_> = own.clone().map(|shard| analysis.groups(shard)).collect();
        let needed = compiled
            .memory(&groups)?
            .saturating_add(vectors + analysis.memory(own));
        let memory = ranks
            .gather_values(&[needed])
            .concat()
            .into_iter()
            .fold(0, u64::max);
        ranks.agree(check_memory(memory, limit, "its data and factors"))?;
        let analysed = lap();

        let shards = compiled.load(model.source(), &groups, progress);
        let shards = ranks.agree(shards.map_err(Error::from))?;
        let counts = [Shard::rows, LoadedShard::rows_skipped];
        let rows = counts.map(|count| ranks.sum(shards.iter().map(count).sum()));
        if rows[0] == 0 {
            let name = model.document.text.name();
            return Err(Error::Invalid(format!(
                "{name}: there is nothing to fit: every row is left out, {} for missing readings",
                rows[1]
            )));
        }
        Ok(Self {
            start: compiled.start().to_vec(),
            set_up: Cell::new(SetUp {
                compile,
                analysis: analysed,
                read: lap(),
            }),
            model,
            ranks,
            compiled,
            analysis,
            shards,
            rows,
            memory,
        })
    }

    /// What is legal in the model but probably a mistake, a sentence for each.
    pub fn warnings(&self) -> &[String] {
        self.compiled.warnings()
    }

    /// The point that a solve starts from: all parameters in file order, each row-major.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The same, to be changed.
    pub fn start_mut(&mut self) -> &mut [f64] {
        &mut self.start
    }

    /// Starts from each parameter of a result file that has the same name and shape. Returns the
    /// names of the others, which keep their start.
    pub fn start_from(&mut self, path: impl AsRef<Path>) -> Result<Vec<String>, Error> {
        let (mut start, mut kept) = (self.start.clone(), Vec::new());
        self.ranks.on_first(|| {
            let stored = Stored::read(path.as_ref())?;
            for (position, parameter) in self.compiled.parameters().iter().enumerate() {
                match stored.values(parameter)? {
                    Some(values) => start[parameter.range()].copy_from_slice(values),
                    None => kept.push(position),
                }
            }
            Ok(())
        })?;
        self.start = self.ranks.broadcast(start);
        let name = |&position: &usize| self.compiled.parameters()[position].name.clone();
        Ok(self.ranks.gather_values(&kept)[0]
            .iter()
            .map(name)
            .collect())
    }

    /// The elements of the parameter `name` within a point `x`, row-major.
    pub fn parameter<'x>(&self, name: &str, x: &'x [f64]) -> Option<&'x [f64]> {
        let parameter = self
            .compiled
            .parameters()
            .iter()
            .find(|it| it.name == name)?;
        x.get(parameter.range())
    }

    /// The name of an element of x, such as `base[17]`.
    pub fn parameter_name(&self, position: usize) -> Option<String> {
        self.compiled.describe_parameter(position)
    }

    /// The name of an element of [`Solution::constraints`], such as `feeder_capacity[f=3]`.
    pub fn constraint_name(&self, position: usize) -> Option<String> {
        self.compiled.describe_constraint(position)
    }

    /// Solves from the [`start`](Self::start).
    pub fn solve(&self, options: &Options) -> Result<Solution, Error> {
        self.solve_observed(options, &mut Unobserved)
    }

    /// The same, showing every iterate to `observer`, which may stop the run. With a robust loss,
    /// an iterate's sum of squares is the objective; the solution's is the plain one.
    pub fn solve_observed(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.resume(options, observer, None)
    }

    /// The same, going on from a `state` that an observer saved with this model and these options.
    pub fn resume(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
        state: Option<&Snapshot>,
    ) -> Result<Solution, Error> {
        let solve =
            |problem: &Problem<'_>| run::solve(problem, &self.start, options, observer, state);
        let mut solution = self.with_problem(options.effective_method(), solve)?;
        if self.is_robust() {
            let x = &solution.x;
            solution.sum_of_squares = self.sum_over_shards(|shard| shard.plain_sum_of_squares(x));
        }
        Ok(solution)
    }

    /// Runs the dense reference and the sparse classic method. Their iterates match if
    /// max|Δx| ≤ `tolerance`·(1 + max|x|) throughout.
    pub fn compare(&self, options: &Options, tolerance: f64) -> Result<Comparison, Error> {
        self.with_problem(Method::Classic, |problem| {
            compare::compare(problem, &self.start, options, tolerance)
        })
    }

    fn with_problem<T>(
        &self,
        method: Method,
        work: impl FnOnce(&Problem<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.is_robust() && method == Method::Classic {
            let message =
                "the classic method cannot minimise a robust `loss`; use the modern method";
            return Err(Error::Refused(message.to_owned()));
        }
        let (clock, team) = (Instant::now(), self.ranks.team());
        let shards: Vec<&dyn Shard> = self.shards.iter().map(|it| it as &dyn Shard).collect();
        let (constraints, bounds) = (self.compiled.constraints(), self.compiled.bounds());
        let problem = Problem::new(&self.analysis, &team, &shards, constraints, bounds)?;
        let analysis = self.set_up().analysis + clock.elapsed().as_secs_f64();
        self.set_up.set(SetUp {
            analysis,
            ..self.set_up()
        });
        work(&problem)
    }

    /// Adds a number of each shard, in an order that does not depend on ranks or threads.
    pub(super) fn sum_over_shards(&self, term: impl Fn(&LoadedShard) -> f64 + Send + Sync) -> f64 {
        let own: Vec<f64> = self.shards.par_iter().map(term).collect();
        self.ranks.gather_values(&own).concat().into_iter().sum()
    }

    #[doc(hidden)]
    pub fn model(&self) -> &'a Model {
        self.model
    }

    /// Whether a block has a robust loss.
    #[doc(hidden)]
    pub fn is_robust(&self) -> bool {
        self.compiled.has_loss()
    }

    #[doc(hidden)]
    pub fn set_up(&self) -> SetUp {
        self.set_up.get()
    }
}

impl fmt::Debug for Calibration<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Calibration")
            .field("parameters", &self.start.len()))
        .field("rows", &self.rows[0])
        .finish_non_exhaustive()
    }
}

fn check_memory(needed: u64, limit: u64, what: &str) -> Result<(), Error> {
    if needed <= limit {
        return Ok(());
    }
    let size = |bytes: u64| match bytes as f64 {
        bytes @ 1e9.. => format!("{:.1} GB", bytes / 1e9),
        bytes => format!("{:.1} MB", bytes / 1e6),
    };
    Err(Error::Refused(format!(
        "the problem needs about {} on a rank for {what}, past the memory limit of {}",
        size(needed),
        size(limit)
    )))
}
