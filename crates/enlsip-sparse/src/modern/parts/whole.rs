//! What the reports of all parts add up to. Sums run in the order of the parts, and a count of work
//! is that of the part that needed most.

use enlsip_core::{
    Bounds, Certificate, Evaluations, ParameterState, RemedyCount, Solution, Status, Uncertainty,
    UnconvergedPart, Work,
};

use super::report::{Constraint, Parameter, Report};
use crate::parallel::remedies::REMEDIES;
use crate::partition::Components;
use crate::qp::{Side, WorkingSet};

/// The whole has the first of these statuses that any part has.
const PRECEDENCE: [Status; 6] = [
    Status::Interrupted,
    Status::TimeLimit,
    Status::NotComputable,
    Status::Infeasible,
    Status::Stalled,
    Status::IterationLimit,
];

pub(super) struct Whole<'a> {
    pub parts: &'a Components,
    pub reports: &'a [Report],
    pub bounds: &'a Bounds,
    /// The start, at which a parameter stays if it belongs to no part.
    pub start: &'a [f64],
}

impl Whole<'_> {
    /// Replaces the elements of a vector by parameter that belong to parts.
    fn by_parameter<T>(&self, mut all: Vec<T>, field: impl Fn(&Parameter) -> T) -> Vec<T> {
        let own = self.reports.iter().flat_map(|it| &it.parameters);
        for (&j, parameter) in self.parts.parameters.columns().iter().zip(own) {
            all[j as usize] = field(parameter);
        }
        all
    }

    fn by_constraint<T: Clone + Default>(&self, field: impl Fn(&Constraint) -> T) -> Vec<T> {
        let rows = self.parts.constraints.columns();
        let mut all = vec![T::default(); rows.len()];
        for (&row, constraint) in rows
            .iter()
            .zip(self.reports.iter().flat_map(|it| &it.constraints))
        {
            all[row as usize] = field(constraint);
        }
        all
    }

    fn most(&self, count: impl Fn(&Report) -> usize) -> usize {
        self.reports.iter().map(count).max().unwrap_or(0)
    }

    pub fn x(&self) -> Vec<f64> {
        let mut start = self.start.to_vec();
        self.bounds.clip(&mut start);
        self.by_parameter(start, |it| it.value)
    }

    pub fn sum_of_squares(&self) -> f64 {
        self.reports.iter().map(|it| it.sum_of_squares).sum()
    }

    pub fn max_violation(&self) -> f64 {
        (self.reports.iter().map(|it| it.max_violation)).fold(0.0, worse)
    }

    pub fn working_set(&self) -> WorkingSet {
        WorkingSet {
            sides: self.by_parameter(vec![Side::Free; self.start.len()], Parameter::side),
            active: self.by_constraint(|it| it.is_active),
        }
    }

    pub fn evaluations(&self) -> Evaluations {
        let mut evaluations = Evaluations::default();
        evaluations.residuals = self.most(|it| it.evaluations.residuals);
        evaluations.jacobians = self.most(|it| it.evaluations.jacobians);
        evaluations.passes = self.most(|it| it.evaluations.passes);
        evaluations
    }

    /// The solution, once all parts have ended.
    pub fn solution(&self) -> Solution {
        let unconverged = self.unconverged();
        let occurs = |status: &Status| unconverged.iter().any(|it| it.status == *status);
        let status = PRECEDENCE
            .into_iter()
            .find(occurs)
            .unwrap_or(Status::Converged);
        let mut solution = Solution::new(status, self.x(), 0);
        (solution.parts, solution.unconverged_parts) = (self.reports.len(), unconverged);
        solution.sum_of_squares = self.sum_of_squares();
        solution.max_violation = self.max_violation();
        solution.iterations = self.most(|it| it.iterations);
        solution.evaluations = self.evaluations();
        solution.constraints = self.by_constraint(|it| it.value);
        solution.multipliers = self.by_constraint(|it| it.multiplier);
        solution.bound_multipliers =
            self.by_parameter(vec![0.0; self.start.len()], |it| it.multiplier);
        let active = self.by_constraint(|it| it.is_active);
        solution.active = (0..active.len()).filter(|&row| active[row]).collect();
        let is_held = self.by_parameter(vec![false; self.start.len()], |it| {
            it.state == ParameterState::OnKink
        });
        solution.on_kinks = (0..is_held.len()).filter(|&j| is_held[j]).collect();
        solution.certificate = self.certificate();
        solution.work = self.work();
        solution.remedies = self.remedies();
        // Parts that were stopped on their way would make σ² far too large.
        if !matches!(status, Status::Interrupted | Status::TimeLimit) {
            solution.uncertainty = self.uncertainty(&solution);
        }
        solution
    }

    fn unconverged(&self) -> Vec<UnconvergedPart> {
        let failure = |(report, parameters): (&Report, &[u32])| {
            let status = report.status().filter(|&it| it != Status::Converged)?;
            Some(UnconvergedPart::new(parameters[0] as usize, status))
        };
        (self.reports.iter().zip(self.parts.parameters.rows()))
            .filter_map(failure)
            .collect()
    }

    /// Each condition as the worst part meets it.
    fn certificate(&self) -> Option<Certificate> {
        let mut all = Certificate::default();
        all.zero_residual = true;
        for report in self.reports {
            let own = report.certificate?;
            all.feasibility = worse(all.feasibility, own.feasibility);
            all.stationarity = worse(all.stationarity, own.stationarity);
            all.multiplier_signs = worse(all.multiplier_signs, own.multiplier_signs);
            all.complementarity = worse(all.complementarity, own.complementarity);
            all.zero_residual &= own.zero_residual;
        }
        Some(all)
    }

    fn work(&self) -> Work {
        let mut work = Work::default();
        work.refactorisations = self.most(|it| it.work.refactorisations);
        work.updates = self.most(|it| it.work.updates);
        work.solves = self.most(|it| it.work.solves);
        work.qr_passes = self.most(|it| it.work.qr_passes);
        work
    }

    /// The uses of each remedy in all parts together.
    fn remedies(&self) -> Vec<RemedyCount> {
        let mut all = vec![RemedyCount::default(); REMEDIES.len()];
        for own in self.reports.iter().flat_map(|it| &it.remedies) {
            let sum = &mut all[REMEDIES
                .iter()
                .take_while(|name| **name != own.name)
                .count()];
            sum.name = own.name;
            sum.tries += own.tries;
            sum.successes += own.successes;
        }
        all.retain(|it| it.tries > 0);
        all
    }

    /// The standard errors of the parts that have converged, with σ² pooled over all parts whose
    /// residuals have values.
    fn uncertainty(&self, solution: &Solution) -> Option<Uncertainty> {
        self.reports.iter().find(|it| it.has_errors)?;
        let pool = self
            .reports
            .iter()
            .filter(|it| it.sum_of_squares.is_finite());
        let mut uncertainty = Uncertainty::default();
        uncertainty.degrees_of_freedom = pool.clone().map(|it| it.degrees_of_freedom).sum();
        let sigma = match uncertainty.degrees_of_freedom {
            0 => f64::NAN,
            freedom => (pool.map(|it| it.sum_of_squares).sum::<f64>() / freedom as f64).sqrt(),
        };
        let unknown = vec![f64::NAN; self.start.len()];
        uncertainty.standard_errors = self.by_parameter(unknown, |it| sigma * it.unit_error);
        let unused = |state| match state {
            ParameterState::Free => ParameterState::Undetermined,
            held => held,
        };
        let states = solution
            .parameter_states(self.bounds)
            .into_iter()
            .map(unused);
        uncertainty.states = self.by_parameter(states.collect(), |it| it.state);
        let parts = self.reports.iter().zip(self.parts.parameters.rows());
        for (report, own) in parts.filter(|it| it.0.status() == Some(Status::Converged)) {
            let lacks = |it: &Parameter| it.state == ParameterState::Free && it.unit_error.is_nan();
            let lacking = report.parameters.iter().zip(own).filter(|it| lacks(it.0));
            uncertainty
                .unreliable
                .extend(lacking.map(|it| *it.1 as usize));
        }
        uncertainty.unreliable.sort_unstable();
        Some(uncertainty)
    }
}

/// The larger of two distances, or NaN if either is.
fn worse(first: f64, second: f64) -> f64 {
    if second > first || second.is_nan() {
        second
    } else {
        first
    }
}
