//! A model with its data in memory.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use enlsip_data::Dimension;
use enlsip_data::join::{Conditions, TableCount};
use enlsip_model::{Document, Forecast, LoadedShard};
use enlsip_sparse::{Analysis, Problem, Shard};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::bound::{Bound, Reach};
use super::data::Data;
use super::error::{Error, ErrorKind};
use super::ingredients::Ingredients;
use super::memory::{self, Limit};
use super::model::Model;
use super::outputs::Outputs;
use super::ranks::Ranks;
use crate::{Comparison, Method, Options, compare};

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
///
/// A method that takes `ranks` needs those that it was loaded on, and every rank must call it.
pub struct Calibration {
    pub(super) model: Model,
    pub(super) bound: Bound,
    pub(super) warnings: Vec<String>,
    pub(super) compiled: enlsip_model::Model,
    pub(super) analysis: Analysis,
    pub(super) shards: Vec<LoadedShard>,
    pub(super) ingredients: Ingredients,
    /// Those fitted and those skipped, on all ranks.
    pub(super) rows: [u64; 2],
    /// The bytes that the fullest rank needs.
    pub(super) memory: u64,
    /// This rank, and the number of ranks.
    place: (usize, usize),
    start: Vec<f64>,
    set_up: SetUp,
}

impl Model {
    /// Compiles the formulas and reads the data, within the memory limit of `options`. Each rank
    /// reads only its own part.
    pub fn load(
        &self,
        data: &Data,
        options: &Options,
        ranks: &Ranks,
    ) -> Result<Calibration, Error> {
        self.load_observed(data, options, ranks, &|_, _| {})
    }

    /// The same, telling `progress`, from any thread, how much has been read of how much.
    pub fn load_observed(
        &self,
        data: &Data,
        options: &Options,
        ranks: &Ranks,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Calibration, Error> {
        let began = Instant::now();
        let bound = self.bind_for_fit(data, options, Reach::Nothing, ranks, progress)?;
        let joining = began.elapsed().as_secs_f64();
        let mut calibration = Calibration::load(self, bound, options, ranks, progress)?;
        calibration.set_up.read += joining;
        Ok(calibration)
    }

    /// Reads the tables, which must have every column.
    pub(super) fn bind_for_fit(
        &self,
        data: &Data,
        options: &Options,
        reach: Reach,
        ranks: &Ranks,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Bound, Error> {
        self.check_same(ranks)?;
        let conditions = Conditions {
            peers: ranks,
            memory_limit: options.memory_limit,
            is_lenient: false,
            progress,
        };
        Bound::new(self, data, conditions, reach, ranks)
    }
}

impl Calibration {
    pub(super) fn load(
        model: &Model,
        bound: Bound,
        options: &Options,
        ranks: &Ranks,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Self, Error> {
        let mut clock = Instant::now();
        let mut lap = || {
            std::mem::replace(&mut clock, Instant::now())
                .elapsed()
                .as_secs_f64()
        };
        let (limit, source) = (Limit(options.memory_limit), bound.source());
        let parameters = bound.reading(ranks, |_| count_parameters(&model.document, &bound));
        let least = memory::of_parameters(parameters.unwrap_or(0));
        ranks.agree(limit.check_part(least, "its parameters alone"))?;
        let compiled = bound.reading(ranks, |_| {
            enlsip_model::Model::compile(&model.document, source)
        });
        let compiled = ranks.agree(compiled.map_err(Error::from))?;
        bound.data.check_same(ranks)?;
        let compile = lap();

        let (parameters, constraints) = (compiled.start().len(), compiled.constraints());
        let vectors = memory::of_vectors(&compiled);
        ranks.agree(limit.check_part(vectors, "its parameters and constraints alone"))?;
        let analyse = match options.effective_method() {
            Method::Modern => Analysis::by_parts,
            Method::Classic => Analysis::new,
        };
        let analyse = |bytes| analyse(parameters, compiled.groups(), constraints, bytes);
        // A factor that is too large is analysed again, to learn what the whole problem needs.
        let (analysis, refusal) = match analyse(limit.0) {
            Err(refusal) if limit.foreseen() > limit.0 => (
                analyse(limit.foreseen()).map_err(|_| refusal.clone()),
                Err(refusal),
            ),
            analysis => (analysis, Ok(())),
        };
        let analysis = ranks.agree(analysis.map_err(Error::from))?;
        let own = analysis.own(&ranks.team());
        let groups: Vec<_> = own.iter().map(|&shard| analysis.groups(shard)).collect();
        let solver = vectors + analysis.memory(&ranks.team());
        // The heap keeps what loading has freed, in pieces that the sample may not fit into.
        let needed = memory::at_peak(&bound, compiled.memory(&groups)?, solver)
            .saturating_add(memory::of_sample(&compiled));
        let memory = ranks
            .gather_values(&[needed])
            .concat()
            .into_iter()
            .fold(0, u64::max);
        ranks.agree(limit.check(memory).and(refusal.map_err(Error::from)))?;
        let analysed = lap();

        let shards = bound.reading(ranks, |_| compiled.load(source, &groups, progress));
        let mut shards = ranks.agree(shards.map_err(Error::from))?;
        let counts = [Shard::rows, LoadedShard::rows_skipped];
        let rows = counts.map(|count| ranks.sum(shards.iter().map(count).sum()));
        let has_reading = |shard: &LoadedShard| shard.has_row_of(|row| compiled.is_reading(row));
        let has_readings = ranks.sum(shards.iter().any(has_reading).into()) > 0;
        // Penalties and priors alone would converge, and look like a fit of the data.
        if rows[0] == 0 || (rows[1] > 0 && !has_readings) {
            let cause = format!(
                "there is nothing to fit: every row of data is left out, {} for missing readings",
                rows[1]
            );
            let cause = [&[cause], bound.warnings()].concat().join("; ");
            return Err(Error::in_file(ErrorKind::Model, model.name(), cause));
        }
        // A fault in an output must not wait for the end of the solve.
        let outputs = Outputs::at(compiled.start(), model, &compiled, &bound, ranks)?;
        let stored = Some(outputs)
            .filter(|_| options.standard_errors)
            .unwrap_or_default();
        let ingredients =
            Ingredients::load((model, &compiled), &mut shards, &stored, &bound, ranks)?;
        Ok(Self {
            warnings: [bound.warnings(), compiled.warnings()].concat(),
            start: compiled.start().to_vec(),
            set_up: SetUp {
                compile,
                analysis: analysed,
                read: lap(),
            },
            model: model.clone(),
            bound,
            place: (ranks.rank(), ranks.count()),
            compiled,
            analysis,
            shards,
            ingredients,
            rows,
            memory,
        })
    }

    /// What is legal in the model, its data or its start but may be a mistake, a sentence for each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The model's dimensions, with their labels.
    pub fn dimensions(&self) -> &[Arc<Dimension>] {
        self.compiled.dimensions()
    }

    /// The rows of each table that was read.
    pub fn tables(&self) -> &[TableCount] {
        self.bound.counts()
    }

    /// The point that a solve starts from: all parameters in file order, each row-major.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The same, to be changed.
    pub fn start_mut(&mut self) -> &mut [f64] {
        &mut self.start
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

    /// The model that was loaded.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The data that it was loaded with.
    pub fn data(&self) -> &Data {
        &self.bound.data
    }

    /// The files of the model and of its data. No output may replace one of them.
    pub fn files(&self) -> Vec<PathBuf> {
        let model = self.model.path().map(PathBuf::from);
        self.data().files().into_iter().chain(model).collect()
    }

    /// Whether a block has a robust loss.
    pub fn is_robust(&self) -> bool {
        self.compiled.has_loss()
    }

    /// How long loading took.
    pub fn set_up(&self) -> SetUp {
        self.set_up
    }

    /// Runs the dense reference and the sparse classic method. Their iterates match if
    /// max|Δx| ≤ `tolerance`·(1 + max|x|) throughout.
    pub fn compare(
        &self,
        options: &Options,
        tolerance: f64,
        ranks: &Ranks,
    ) -> Result<Comparison, Error> {
        self.with_problem(Method::Classic, ranks, |problem| {
            Ok(compare::compare(problem, &self.start, options, tolerance)?)
        })
    }

    pub(super) fn with_problem<T>(
        &self,
        method: Method,
        ranks: &Ranks,
        work: impl FnOnce(&Problem<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.is_robust() && method == Method::Classic {
            let cause = "the classic method cannot minimise a robust `loss`; use the modern method";
            return Err(Error::new(ErrorKind::Refused, cause));
        }
        self.check_ranks(ranks)?;
        let team = ranks.team();
        let shards: Vec<&dyn Shard> = self.shards.iter().map(|it| it as &dyn Shard).collect();
        let (constraints, bounds) = (self.compiled.constraints(), self.compiled.bounds());
        let problem = Problem::new(&self.analysis, &team, &shards, constraints, bounds)?;
        work(&problem)
    }

    /// Refuses other ranks than those that hold the data, since they would sum only some rows.
    pub(super) fn check_ranks(&self, ranks: &Ranks) -> Result<(), Error> {
        let (rank, count) = self.place;
        if (ranks.rank(), ranks.count()) == self.place {
            return Ok(());
        }
        let cause =
            format!("the model was loaded on rank {rank} of {count}, but this is {ranks:?}");
        Err(Error::new(ErrorKind::Input, cause))
    }

    /// Adds a number of each shard, in an order that does not depend on ranks or threads.
    pub(super) fn sum_over_shards(
        &self,
        ranks: &Ranks,
        term: impl Fn(&LoadedShard) -> f64 + Send + Sync,
    ) -> f64 {
        let numbers = self.analysis.own(&ranks.team());
        let own = numbers.par_iter().zip(&self.shards);
        let own: Vec<[f64; 2]> = own.map(|(&it, shard)| [it as f64, term(shard)]).collect();
        let mut all = ranks.gather_values(&own).concat();
        all.sort_by(|a, b| a[0].total_cmp(&b[0]));
        all.into_iter().map(|[_, term]| term).sum()
    }
}

/// The length of x, found without compiling any block. A fault is left for the compiler to tell.
fn count_parameters(whole: &Document, bound: &Bound) -> Option<usize> {
    // Derived data may take as long as the blocks.
    let mut declarations = (!whole.has_derived_data()).then(|| whole.clone())?;
    declarations.residuals.clear();
    declarations.constraints.clear();
    declarations.outputs.clear();
    let declared = Forecast::compile(&declarations, bound.source()).ok()?;
    Some(declared.parameters().last()?.range().end)
}

impl fmt::Debug for Calibration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Calibration")
            .field("parameters", &self.start.len()))
        .field("rows", &self.rows[0])
        .finish_non_exhaustive()
    }
}
