//! A solution as a result file holds it.

use enlsip_io::result::{ConstraintBlock, ConstraintKind, Covariance, Indices, Parameter, Record};
use enlsip_model::LoadedShard;
use enlsip_sparse::{Order, Shard};

use super::calibration::Calibration;
use super::error::{Error, ErrorKind};
use super::outcome::Fit;
use super::ranks::Ranks;
use super::stored::stored;
use super::summary::summaries;
use crate::{Errors, Method, Options, Solver};

impl Calibration {
    /// Writes a result file, atomically, on rank 0.
    #[cfg(feature = "hdf5")]
    pub fn write(
        &self,
        fit: &Fit,
        path: impl AsRef<std::path::Path>,
        ranks: &Ranks,
    ) -> Result<(), Error> {
        let record = self.record(fit, true, ranks)?;
        let write = || {
            let output = enlsip_io::Output::new(path.as_ref(), self.files())?;
            Ok(enlsip_io::result::write(&output, &record)?)
        };
        ranks.on_first(write).map(drop)
    }

    /// The record of the start point, with NaN for all that needs an evaluation.
    pub fn outline(&self, options: &Options) -> Record {
        let mut record = Record::default();
        record.title = self.model.title().unwrap_or_default().to_owned();
        record.model = self.model.document.text.as_str().to_owned();
        record.warnings.clone_from(&self.warnings);
        record.overrides.clone_from(&self.model.overrides);
        record.solver = if options.solver == Solver::Dense {
            "dense"
        } else {
            "sparse"
        }
        .to_owned();
        let is_classic = options.effective_method() == Method::Classic;
        record.method = if is_classic { "classic" } else { "modern" }.to_owned();
        (record.sum_of_squares, record.max_violation) = (f64::NAN, f64::NAN);
        record.objective = self.is_robust().then_some(f64::NAN);
        [record.rows, record.rows_skipped] = self.rows.map(|count| count as usize);
        let bounds = self.compiled.bounds();
        for declared in self.compiled.parameters() {
            let mut parameter = stored(declared, self.start());
            [parameter.lower, parameter.upper] =
                [bounds.lower(), bounds.upper()].map(|all| all[declared.range()].to_vec());
            record.parameters.push(parameter);
        }
        (record.dimensions, record.derived) = (self.dimensions().to_vec(), self.derived());
        record
    }

    /// The entries of `[data]` that are formulas.
    pub(super) fn derived(&self) -> Vec<Parameter> {
        self.compiled
            .derived()
            .map(|(declared, values)| stored(&declared, values))
            .collect()
    }

    /// All that a result file holds of `fit`. `with_summaries` reads the data again, to
    /// show how well each block fits.
    pub fn record(&self, fit: &Fit, with_summaries: bool, ranks: &Ranks) -> Result<Record, Error> {
        self.check_ranks(ranks)?;
        let (solution, x) = (fit.solution(), &fit.solution().x);
        let constraints = self.compiled.constraints().pattern().len();
        if (x.len(), solution.constraints.len()) != (self.start().len(), constraints) {
            let cause = "the solution is not one of this model";
            return Err(Error::new(ErrorKind::Input, cause));
        }
        let mut record = self.outline(&fit.options);
        record.history.clone_from(&fit.history);
        record.unread.clone_from(&fit.unread);
        record.parts = if solution.parts > 1 {
            solution.parts
        } else {
            0
        };
        for part in &solution.unconverged_parts {
            let name = self.parameter_name(part.parameter).unwrap_or_default();
            (record.unconverged_parts).push((name, part.status.name().to_owned()));
        }
        record.outputs.clone_from(&fit.outputs.stored);
        record.status = solution.status.name().to_owned();
        record.sum_of_squares = solution.sum_of_squares;
        record.objective = self
            .is_robust()
            .then(|| self.sum_over_shards(ranks, |it| objective(it, x)));
        record.max_violation = solution.max_violation;
        record.iterations = solution.iterations;
        record.evaluations = solution.evaluations;
        record.exit_code = solution.exit_code;
        record.certificate = solution.certificate;
        let uncertainty = solution.uncertainty.as_ref();
        record.degrees_of_freedom = uncertainty.map(|it| it.degrees_of_freedom);
        record.errors = uncertainty.map(|it| it.errors);
        record.clusters = uncertainty
            .filter(|it| it.errors == Errors::Clustered)
            .map(|it| it.clusters);
        record.warnings.extend_from_slice(&fit.warnings);
        record.covariance = fit.covariance.as_ref().map(|(names, matrix)| {
            let mut covariance = Covariance::default();
            (covariance.parameters, covariance.size) = (names.clone(), matrix.rows());
            covariance.values = vec![0.0; matrix.rows() * matrix.rows()];
            matrix
                .iter()
                .for_each(|(&value, (i, j))| covariance.values[i * matrix.rows() + j] = value);
            covariance
        });

        let states = solution.parameter_states(self.compiled.bounds());
        for (parameter, declared) in record.parameters.iter_mut().zip(self.compiled.parameters()) {
            let own = |all: &[f64]| all[declared.range()].to_vec();
            parameter.values = own(x);
            parameter.bound_multipliers = own(&solution.bound_multipliers);
            parameter.standard_errors =
                uncertainty.map_or_else(Vec::new, |it| own(&it.standard_errors));
            parameter.states = states[declared.range()].to_vec();
        }
        let mut active = vec![false; solution.constraints.len()];
        solution
            .active
            .iter()
            .for_each(|&position| active[position] = true);
        for declared in self.compiled.constraint_blocks() {
            let mut block = layout(declared);
            block.values = solution.constraints[declared.positions()].to_vec();
            block.multipliers = solution.multipliers[declared.positions()].to_vec();
            block.active = active[declared.positions()].to_vec();
            record.constraints.push(block);
        }
        if with_summaries {
            // The summary only illustrates the result, which must not be lost with it.
            record.fits =
                summaries(&self.model, &self.compiled, &self.bound, ranks, x).unwrap_or_default();
        }
        Ok(record)
    }
}

/// The sum that the solver minimises.
fn objective(shard: &LoadedShard, x: &[f64]) -> f64 {
    let mut evaluator = shard.evaluator(x, Order::Values);
    let in_batch = |batch| {
        let residuals = evaluator
            .evaluate(batch)
            .residuals
            .iter()
            .flat_map(|lanes| lanes.0);
        residuals.map(|residual| residual * residual).sum::<f64>()
    };
    (0..shard.batches()).map(in_batch).sum()
}

/// A block of constraints, without its numbers.
fn layout(declared: &enlsip_model::ConstraintBlock) -> ConstraintBlock {
    let (rows, mut indices) = (declared.block(), declared.loop_indices());
    let mut block = ConstraintBlock::default();
    (block.name, block.index_names) = (rows.name.clone(), rows.indices.clone());
    if rows.axes.iter().any(Option::is_some) {
        block.axes.clone_from(&rows.axes);
    }
    (block.shape, block.indices) = match &rows.shape {
        Some(shape) => {
            // The first row has the first value of each range.
            indices.resize(shape.len(), 0);
            (shape.clone(), Indices::Ranges(indices))
        }
        None => (
            vec![declared.positions().len() / declared.sides()],
            Indices::Listed(indices),
        ),
    };
    if declared.sides() == 2 {
        block.kind = ConstraintKind::TwoSided;
        block.shape.push(2);
    } else if !declared.is_equality() {
        block.kind = ConstraintKind::Inequality;
    }
    block
}
