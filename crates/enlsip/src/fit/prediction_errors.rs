//! The standard errors of a forecast, by the delta method.
//!
//! A result holds no covariances, so they are computed again from the rows that were fitted.

use enlsip_core::UnconvergedPart;
use enlsip_io::forecast::Layout;
use enlsip_io::result::Record;
use enlsip_model::Recall;
use enlsip_sparse::Gradients;

use super::assessment::unreliable_rows;
use super::bound::{Bound, Reach};
use super::calibration::Calibration;
use super::error::{Error, ErrorKind};
use super::ingredients::{gather_gradients, load_slopes};
use super::model::Model;
use super::outcome::Fit;
use super::predictor::Predictor;
use super::ranks::Ranks;
use super::stored::stored;
use crate::{Method, Options, ParameterState, Solution, Status, Uncertainty, uncertainty};

/// The most derivatives of one block's predictions. Every rank holds them all.
const MOST_SLOPES: u32 = 50_000_000;
/// The same rows give the fit's sum of squares to this share, in whatever order they are added.
const SAME_SUM: f64 = 1e-10;

/// A fit whose forecast is to have standard errors.
pub(super) struct Fitted<'a> {
    pub model: &'a Model,
    pub record: &'a Record,
    pub recall: Recall<'a>,
}

impl Fit {
    /// What [`Fitted`] reads of a record.
    pub(super) fn for_prediction_errors(&self) -> Result<Record, Error> {
        let (solution, mut record) = (self.solution(), self.extent.clone());
        let uncertainty = solution
            .uncertainty
            .as_ref()
            .ok_or_else(|| refusal("it has no standard errors"))?;
        (record.status, record.errors) =
            (solution.status.name().to_owned(), Some(uncertainty.errors));
        record.sum_of_squares = solution.sum_of_squares;
        for declared in &self.parameters {
            let mut parameter = stored(declared, &solution.x);
            parameter.states = uncertainty.states[declared.range()].to_vec();
            parameter.standard_errors = uncertainty.standard_errors[declared.range()].to_vec();
            record.parameters.push(parameter);
        }
        Ok(record)
    }
}

impl Fitted<'_> {
    /// For each block of `predictor`, which reads `bound`, the errors of its so many `rows`.
    pub fn prediction_errors(
        &self,
        predictor: &Predictor<'_>,
        bound: &Bound,
        rows: &[usize],
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let ranks = predictor.ranks;
        let calibration = self.load_again(bound, ranks)?;
        let solution = self.solution(&calibration, ranks)?;
        if predictor.forecast.parameters() != calibration.compiled.parameters() {
            return Err(refusal(
                "the parameters of the forecast are not those of the fit",
            ));
        }
        let whole = &*self.model.document;
        let shortened = (bound.period.as_ref().zip(bound.origin()))
            .map(|(it, first)| it.timeline.rows_from(first, whole));
        let (formulas, mut gradients) = (
            (shortened.as_ref().unwrap_or(whole), Some(self.recall)),
            Gradients::default(),
        );
        for (layout, &rows) in predictor.layouts.iter().zip(rows).filter(|it| *it.1 > 0) {
            let slopes = load_slopes(formulas, &layout.name, MOST_SLOPES, bound, ranks)?;
            gather_gradients(&slopes, rows, &solution.x, ranks, &mut gradients);
        }
        let options = Options {
            errors: self.record.errors,
            ..Options::default()
        };
        let mut request = uncertainty::request(
            calibration.errors(&options)?,
            calibration.ingredients.clusters(),
            &gradients,
        );
        request.is_patient = true;
        let assessment = calibration.with_problem(Method::Modern, ranks, |it| {
            Ok(it.assess(&solution, request))
        })?;
        let assessment = assessment.ok_or_else(|| refusal("it did not converge"))?;
        let mut first = 0;
        let of_block = |(layout, &count): (&Layout, &usize)| {
            let own = first..first + count;
            first = own.end;
            let lacking = assessment
                .unreliable_functions
                .iter()
                .filter(|it| own.contains(it))
                .count();
            warnings.extend((lacking > 0).then(|| unreliable_rows(&layout.name, lacking)));
            assessment.functions[own].to_vec()
        };
        Ok(predictor.layouts.iter().zip(rows).map(of_block).collect())
    }

    /// Loads the model with the data of `bound` over the times that were fitted.
    fn load_again(&self, bound: &Bound, ranks: &Ranks) -> Result<Calibration, Error> {
        let mut data = bound.data.clone();
        if let Some(period) = &bound.period
            && let Some(fitted) = self
                .record
                .dimensions
                .iter()
                .find(|it| it.name == period.whole.name)
        {
            let (places, length) = (
                fitted.positions_in(&period.whole),
                period.whole.size() - period.ahead,
            );
            let ends = places
                .first()
                .copied()
                .flatten()
                .zip(places.last().copied().flatten());
            let (first, last) = ends.ok_or_else(|| refusal("these data lack some of its times"))?;
            data.since = (first > 0).then(|| period.whole.label(first));
            data.until = (last + 1 < length).then(|| period.whole.label(last + 1));
        }
        let mut options = Options::default();
        (options.standard_errors, options.memory_limit) = (false, u64::MAX);
        let bound = self
            .model
            .bind_for_fit(&data, &options, Reach::Nothing, ranks, &|_, _| {});
        let loaded = bound
            .and_then(|bound| Calibration::load(self.model, bound, &options, ranks, &|_, _| {}));
        loaded.map_err(|error| refusal(&error.to_string()))
    }

    /// The fit as a solution of `calibration`, unless that has other rows or other parameters.
    fn solution(&self, calibration: &Calibration, ranks: &Ranks) -> Result<Solution, Error> {
        let (record, compiled) = (self.record, &calibration.compiled);
        let sizes = compiled
            .parameters()
            .iter()
            .map(|it| (&it.name, it.range().len()));
        let blocks = compiled
            .constraint_blocks()
            .iter()
            .map(|it| it.positions().len());
        if calibration.rows[0] != record.rows as u64 {
            return Err(refusal(&format!(
                "it had {} rows, but these data give {}",
                record.rows, calibration.rows[0]
            )));
        }
        if !sizes.eq(record
            .parameters
            .iter()
            .map(|it| (&it.name, it.states.len())))
            || !blocks.eq(record.constraints.iter().map(|it| it.active.len()))
        {
            return Err(refusal("it had other parameters or other constraints"));
        }
        let x = Vec::from_iter(
            record
                .parameters
                .iter()
                .flat_map(|it| it.values.iter().copied()),
        );
        let squares = calibration.sum_over_shards(ranks, |it| it.plain_sum_of_squares(&x));
        let is_same = (squares - record.sum_of_squares).abs() <= SAME_SUM * squares;
        if !is_same && (squares.is_finite() || record.sum_of_squares.is_finite()) {
            return Err(refusal(&format!(
                "its sum of squares was {}, but these data give {squares}",
                record.sum_of_squares
            )));
        }

        let status = Status::from_name(&record.status).unwrap_or(Status::Stalled);
        let mut solution = Solution::new(status, x, compiled.constraints().pattern().len());
        for (declared, block) in compiled.constraint_blocks().iter().zip(&record.constraints) {
            solution.active.extend(
                declared
                    .positions()
                    .zip(&block.active)
                    .filter(|it| *it.1)
                    .map(|it| it.0),
            );
        }
        let mut uncertainty = Uncertainty::default();
        uncertainty.states = record
            .parameters
            .iter()
            .flat_map(|it| it.states.iter().copied())
            .collect();
        // A part that did not converge shows in free parameters without errors.
        let errors = record.parameters.iter().flat_map(|it| &it.standard_errors);
        let lacking = uncertainty.states.iter().zip(errors).enumerate();
        let lacking = lacking.filter(|(_, it)| {
            status != Status::Converged && *it.0 == ParameterState::Free && it.1.is_nan()
        });
        solution.unconverged_parts = lacking
            .map(|(j, _)| UnconvergedPart::new(j, status))
            .collect();
        solution.uncertainty = Some(uncertainty);
        Ok(solution)
    }
}

fn refusal(cause: &str) -> Error {
    let cause = format!(
        "standard errors of predictions need a fit that converged, with its own rows among the data: {cause}"
    );
    Error::new(ErrorKind::Input, cause)
}
