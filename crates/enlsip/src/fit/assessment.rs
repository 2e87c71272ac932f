//! The uncertainty of a fit: its kind of errors, its covariances, and the errors of its outputs.

use std::time::Instant;

use enlsip_data::words::{counted, did_you_mean, quoted, some_of};
use enlsip_sparse::Gradients;
use sprs::CsMat;

use super::calibration::Calibration;
use super::error::{Error, ErrorKind};
use super::ingredients::gather_gradients;
use super::outcome::Fit;
use super::ranks::Ranks;
use crate::{Errors, Method, Options, Status, uncertainty};

impl Calibration {
    /// The covariance matrix of the parameters `names`, in that order and each row-major, with the
    /// kind of errors that `fit` has. A parameter without a standard error has NaN throughout its row
    /// and column. It takes passes over the data, which [`Run::covariance`](super::Run::covariance) spares.
    pub fn covariance(
        &self,
        fit: &Fit,
        names: &[impl AsRef<str>],
        ranks: &Ranks,
    ) -> Result<CsMat<f64>, Error> {
        let (positions, clusters) = (self.positions(names)?, self.ingredients.clusters());
        self.with_problem(Method::Modern, ranks, |problem| {
            Ok(uncertainty::covariance(
                problem,
                fit.solution(),
                clusters,
                &positions,
            )?)
        })
    }

    /// The positions in x of the parameters `names`, unless they are too many for a covariance.
    pub(super) fn positions(&self, names: &[impl AsRef<str>]) -> Result<Vec<usize>, Error> {
        let (parameters, mut positions) = (self.compiled.parameters(), Vec::new());
        for name in names.iter().map(AsRef::as_ref) {
            let Some(parameter) = parameters.iter().find(|it| it.name == name) else {
                let advice = did_you_mean(name, parameters.iter().map(|it| it.name.as_str()));
                let cause = format!(
                    "there is no parameter {} to give the covariance of{advice}",
                    quoted(name)
                );
                return Err(Error::in_file(ErrorKind::Input, self.model.name(), cause));
            };
            positions.extend(parameter.range());
        }
        uncertainty::check_covariance(positions.len())?;
        Ok(positions)
    }

    /// The kind of errors that a solve with these `options` has.
    pub(super) fn errors(&self, options: &Options) -> Result<Errors, Error> {
        Ok(uncertainty::kind(
            options,
            self.is_robust(),
            self.ingredients.clusters().is_some(),
        )?)
    }

    /// Gives a `fit` its `errors`, those of its outputs, the covariances of the parameters `names`,
    /// and its warnings.
    pub(super) fn assess(
        &self,
        fit: &mut Fit,
        errors: Errors,
        names: &[String],
        ranks: &Ranks,
    ) -> Result<(), Error> {
        let (began, before) = (Instant::now(), fit.solution.timings.standard_errors);
        let (positions, mut gradients) = (self.positions(names)?, Gradients::default());
        let slopes_of = |name: &str| {
            self.ingredients
                .slopes
                .iter()
                .find(|it| it.0 == name)
                .map(|it| &it.1)
        };
        for output in &fit.outputs.stored {
            if let Some(Ok(slopes)) = slopes_of(&output.name) {
                gather_gradients(
                    slopes,
                    output.predicted.len(),
                    &fit.solution.x,
                    ranks,
                    &mut gradients,
                );
            }
        }
        let mut request = uncertainty::request(errors, self.ingredients.clusters(), &gradients);
        request.covariance = &positions;
        let assessment = self.with_problem(Method::Modern, ranks, |problem| {
            Ok(uncertainty::complete(problem, &mut fit.solution, request))
        })?;
        fit.warnings = self.lacks(fit);
        for (name, slopes) in self
            .ingredients
            .slopes
            .iter()
            .filter(|_| fit.solution.uncertainty.is_some())
        {
            let warning = |error| format!("the output `{name}` has no standard errors: {error}");
            fit.warnings
                .extend(slopes.as_ref().err().map(|it| warning(it.cause())));
        }
        if let Some(assessment) = assessment {
            let mut first = 0;
            for output in fit
                .outputs
                .stored
                .iter_mut()
                .filter(|it| matches!(slopes_of(&it.name), Some(Ok(_))))
            {
                let rows = first..first + output.predicted.len();
                output.standard_errors =
                    where_predicted(&assessment.functions[rows.clone()], &output.predicted);
                let lacking = assessment
                    .unreliable_functions
                    .iter()
                    .filter(|it| rows.contains(it))
                    .count();
                fit.warnings
                    .extend((lacking > 0).then(|| unreliable_rows(&output.name, lacking)));
                first = rows.end;
            }
            fit.covariance = (!names.is_empty()).then(|| (names.to_vec(), assessment.covariance));
        }
        fit.warnings.extend(self.diagnose(&fit.solution, ranks));
        fit.solution.timings.standard_errors = before + began.elapsed().as_secs_f64();
        Ok(())
    }

    /// Says which free parameters have no standard errors, and why.
    fn lacks(&self, fit: &Fit) -> Vec<String> {
        const UNRELIABLE: &str = "cannot be computed reliably";
        let Some(uncertainty) = &fit.solution.uncertainty else {
            let warning = format!("the standard errors {UNRELIABLE}, so there are none");
            return Vec::from_iter((fit.status() == Status::Converged).then_some(warning));
        };
        let tell = |positions: &[usize], cause: &str| {
            let names = positions
                .iter()
                .map(|&it| self.parameter_name(it).unwrap_or_default());
            let count = counted(positions.len() as u64, "parameter");
            (!positions.is_empty()).then(|| {
                format!(
                    "there is no standard error for {count} {cause}: {}",
                    some_of(names)
                )
            })
        };
        let unreliable = tell(
            &uncertainty.unreliable,
            &format!("for which it {UNRELIABLE}"),
        );
        let within = tell(
            &uncertainty.within_one_cluster,
            "whose rows lie within one cluster",
        );
        unreliable.into_iter().chain(within).collect()
    }
}

/// The `errors` of some predictions, with NaN where there is none of those.
pub(super) fn where_predicted(errors: &[f64], predicted: &[f64]) -> Vec<f64> {
    let known = |(&error, value): (&f64, &f64)| if value.is_nan() { f64::NAN } else { error };
    errors.iter().zip(predicted).map(known).collect()
}

/// The warning that `count` predictions of the block `name` have no errors.
pub(super) fn unreliable_rows(name: &str, count: usize) -> String {
    let rows = counted(count as u64, "row");
    format!(
        "there is no standard error for {rows} of `{name}`: it would be unreliable, or take too long"
    )
}
