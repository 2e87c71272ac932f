//! What a solve returns.

use std::sync::Arc;

use enlsip_data::Dimension;
use enlsip_io::result::{self, Column, ConstraintBlock, OutputBlock, Record};
use enlsip_model::Parameter;
use sprs::CsMat;

use super::calibration::{Calibration, SetUp};
use super::error::Error;
use super::model::Model;
use super::outputs::Outputs;
use super::ranks::Ranks;
use crate::{Options, Solution, Status};

/// The end point of a solve, with the names of its model. It holds none of the data.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(super) model: Model,
    pub(super) parameters: Vec<Parameter>,
    pub(super) derived: Vec<result::Parameter>,
    /// Dimensions by name, with the labels that had no readings.
    pub(super) unread: Vec<(String, Vec<usize>)>,
    pub(super) options: Options,
    pub(super) history: Vec<Column>,
    pub(super) set_up: SetUp,
    pub(super) failure: Option<Error>,
    pub(super) outputs: Outputs,
    /// The names of some parameters, and their covariances.
    pub(super) covariance: Option<(Vec<String>, CsMat<f64>)>,
    pub(super) warnings: Vec<String>,
    /// The dimensions, the rows and the constraint blocks that it was fitted with.
    pub(super) extent: Record,
    pub(super) solution: Solution,
}

impl Fit {
    /// The fit of a `solution` that `options` gave, without a history.
    pub(crate) fn new(
        calibration: &Calibration,
        solution: Solution,
        options: &Options,
        ranks: &Ranks,
    ) -> Self {
        Self {
            model: calibration.model.clone(),
            parameters: calibration.compiled.parameters().to_vec(),
            derived: calibration.derived(),
            unread: calibration.unread(ranks),
            options: options.clone(),
            history: Vec::new(),
            set_up: calibration.set_up(),
            failure: None,
            outputs: Outputs::default(),
            covariance: None,
            extent: extent(calibration, &solution),
            warnings: Vec::new(),
            solution,
        }
    }

    /// How the solve ended.
    pub fn status(&self) -> Status {
        self.solution.status
    }

    /// The point, the multipliers, the certificate and the counts of work.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// The same, by value.
    pub fn into_solution(self) -> Solution {
        self.solution
    }

    /// The elements of the parameter `name`, row-major.
    pub fn parameter(&self, name: &str) -> Option<&[f64]> {
        self.solution.x.get(self.declared(name)?.range())
    }

    /// Their standard errors, if those were asked for and the solve converged.
    pub fn standard_errors(&self, name: &str) -> Option<&[f64]> {
        let all = &self.solution.uncertainty.as_ref()?.standard_errors;
        all.get(self.declared(name)?.range())
    }

    /// The matrix that [`Run::covariance`](super::Run::covariance) has asked for, if the solve converged.
    pub fn covariance(&self) -> Option<&CsMat<f64>> {
        self.covariance.as_ref().map(|it| &it.1)
    }

    /// What casts doubt on the fit or on its standard errors, and which of those are lacking, a
    /// sentence for each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The length of each axis of the parameter `name`.
    pub fn shape(&self, name: &str) -> Option<&[usize]> {
        Some(&self.declared(name)?.shape)
    }

    /// The dimension of each axis of the parameter `name`, with its labels, if it has one.
    pub fn axes(&self, name: &str) -> Option<&[Option<Arc<Dimension>>]> {
        Some(&self.declared(name)?.axes)
    }

    /// The names of the parameters, in the model's order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|it| it.name.as_str())
    }

    /// The block of `[[outputs]]` called `name`, unless it was [skipped](Self::skipped_outputs) or
    /// the run was cut short.
    pub fn output(&self, name: &str) -> Option<&OutputBlock> {
        self.outputs.stored.iter().find(|it| it.name == name)
    }

    /// The outputs that have more than 10,000 rows. Only [`predict`](Self::predict) evaluates them.
    pub fn skipped_outputs(&self) -> &[String] {
        &self.outputs.skipped
    }

    /// The seconds that were spent before the first iteration.
    pub fn set_up(&self) -> SetUp {
        self.set_up
    }

    /// What failed during the solve: a checkpoint that could not be saved, or ranks that computed
    /// different iterates. It stops the run, and is kept here so that the best point is not lost.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    fn declared(&self, name: &str) -> Option<&Parameter> {
        self.parameters.iter().find(|it| it.name == name)
    }
}

/// The dimensions, the rows and the active constraints of a `solution`, as a record has them.
fn extent(calibration: &Calibration, solution: &Solution) -> Record {
    let (mut record, mut active) = (Record::default(), vec![false; solution.constraints.len()]);
    (record.dimensions, record.rows) = (
        calibration.dimensions().to_vec(),
        calibration.rows[0] as usize,
    );
    solution.active.iter().for_each(|&row| active[row] = true);
    for declared in calibration.compiled.constraint_blocks() {
        let mut block = ConstraintBlock::default();
        block.active = active
            .get(declared.positions())
            .unwrap_or_default()
            .to_vec();
        record.constraints.push(block);
    }
    record
}
