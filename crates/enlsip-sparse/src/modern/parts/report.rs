//! What every rank knows of a part.

use enlsip_core::{
    Certificate, Evaluations, ParameterState, RemedyCount, Solution, Status, StepKind, Work,
};

use super::codec::Codec;
use crate::Problem;
use crate::modern::state::{Arrival, State};
use crate::parallel::remedies::REMEDIES;
use crate::partition::Components;
use crate::qp::Side;

/// Checkpoints store a choice as its position in one of these lists: add only at their ends.
const STAGES: [Stage; 9] = [
    Stage::Waiting,
    Stage::Running,
    Stage::Ended(Status::Converged),
    Stage::Ended(Status::IterationLimit),
    Stage::Ended(Status::TimeLimit),
    Stage::Ended(Status::Infeasible),
    Stage::Ended(Status::NotComputable),
    Stage::Ended(Status::Stalled),
    Stage::Ended(Status::Interrupted),
];
const STEPS: [StepKind; 6] = [
    StepKind::Start,
    StepKind::GaussNewton,
    StepKind::Newton,
    StepKind::Restoring,
    StepKind::Restart,
    StepKind::Barrier,
];
const STATES: [ParameterState; 6] = [
    ParameterState::Free,
    ParameterState::AtLower,
    ParameterState::AtUpper,
    ParameterState::Fixed,
    ParameterState::Undetermined,
    ParameterState::OnKink,
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Waiting,
    Running,
    Ended(Status),
}

/// A part's latest point. Multipliers, errors and the certificate are known once it has ended.
#[derive(Clone, Debug, Default)]
pub(super) struct Report {
    pub stage: Stage,
    pub iterations: usize,
    pub sum_of_squares: f64,
    pub max_violation: f64,
    pub arrival: Arrival,
    pub parameters: Vec<Parameter>,
    pub constraints: Vec<Constraint>,
    pub certificate: Option<Certificate>,
    pub has_errors: bool,
    pub degrees_of_freedom: usize,
    pub evaluations: Evaluations,
    pub work: Work,
    pub remedies: Vec<RemedyCount>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Parameter {
    pub value: f64,
    pub state: ParameterState,
    pub multiplier: f64,
    /// The standard error for residuals of variance 1.
    pub unit_error: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Constraint {
    pub value: f64,
    pub multiplier: f64,
    pub is_active: bool,
}

impl Parameter {
    fn new(value: f64, state: ParameterState) -> Self {
        Self {
            value,
            state,
            multiplier: 0.0,
            unit_error: f64::NAN,
        }
    }

    /// The bound that holds it, if any.
    pub fn side(&self) -> Side {
        match self.state {
            ParameterState::AtLower | ParameterState::Fixed => Side::Lower,
            ParameterState::AtUpper => Side::Upper,
            _ => Side::Free,
        }
    }
}

impl Report {
    /// A part that waits at `x`. It takes a pass for the residuals alone.
    pub fn waiting(problem: &Problem<'_>, x: &[f64]) -> Self {
        let mut values = vec![0.0; problem.constraint_count()];
        problem.constraints.evaluate(x, &mut values, None);
        Self {
            sum_of_squares: problem.sum_of_squares(x),
            max_violation: problem.max_violation(x, &values),
            parameters: (x.iter().map(|&x| Parameter::new(x, ParameterState::Free))).collect(),
            constraints: vec![Constraint::default(); values.len()],
            ..Self::default()
        }
    }

    pub fn running(state: &State<'_>) -> Self {
        let (problem, point) = (state.current.problem, &state.current.point);
        let set = &state.current.working_set;
        let parameter = |(&value, side): (&f64, &Side)| {
            let state = match side {
                Side::Free => ParameterState::Free,
                Side::Lower => ParameterState::AtLower,
                Side::Upper => ParameterState::AtUpper,
            };
            Parameter::new(value, state)
        };
        let constraint = |&is_active: &bool| Constraint {
            is_active,
            ..Constraint::default()
        };
        Self {
            stage: Stage::Running,
            iterations: state.progress.iterations(),
            sum_of_squares: point.fit.sum_of_squares,
            max_violation: problem.max_violation(&point.x, &point.constraints),
            arrival: state.arrival.unwrap_or_default(),
            parameters: point.x.iter().zip(&set.sides).map(parameter).collect(),
            constraints: set.active.iter().map(constraint).collect(),
            evaluations: *problem.ledger.evaluations.borrow(),
            ..Self::default()
        }
    }

    /// A part that has its `solution`, which the step `arrival` led to.
    pub fn ended(problem: &Problem<'_>, solution: Solution, arrival: Arrival) -> Self {
        let (states, uncertainty) = (
            solution.parameter_states(problem.bounds),
            &solution.uncertainty,
        );
        let parameter = |j: usize| Parameter {
            value: solution.x[j],
            state: states[j],
            multiplier: solution.bound_multipliers[j],
            unit_error: (uncertainty.as_ref()).map_or(f64::NAN, |it| it.standard_errors[j]),
        };
        let constraint = |row: usize| Constraint {
            value: solution.constraints[row],
            multiplier: solution.multipliers[row],
            is_active: solution.active.binary_search(&row).is_ok(),
        };
        // Without standard errors the rank is not known, and is taken to be full.
        let free = states
            .iter()
            .filter(|&&it| it == ParameterState::Free)
            .count();
        let freedom = (problem.counted_rows() as usize)
            .saturating_sub(free.saturating_sub(solution.active.len()));
        Self {
            stage: Stage::Ended(solution.status),
            iterations: solution.iterations,
            sum_of_squares: solution.sum_of_squares,
            max_violation: solution.max_violation,
            arrival,
            parameters: (0..states.len()).map(parameter).collect(),
            constraints: (0..solution.constraints.len()).map(constraint).collect(),
            certificate: solution.certificate,
            has_errors: uncertainty.is_some(),
            degrees_of_freedom: (uncertainty.as_ref()).map_or(freedom, |it| it.degrees_of_freedom),
            evaluations: solution.evaluations,
            work: solution.work,
            remedies: solution.remedies,
        }
    }

    pub fn status(&self) -> Option<Status> {
        match self.stage {
            Stage::Ended(status) => Some(status),
            _ => None,
        }
    }

    /// Appends the number of its `part`, and itself.
    pub fn write(&self, part: usize, to: &mut Vec<f64>) {
        to.push(part as f64);
        self.clone().code(to);
    }

    /// What [`write`](Self::write) has appended; `None` unless it is of these `parts`.
    pub fn read_all(numbers: &[f64], parts: &Components) -> Option<Vec<(usize, Self)>> {
        let (mut all, mut rest) = (Vec::new(), Some(numbers));
        while let [part, report @ ..] = rest? {
            let part = Some(*part as usize).filter(|&part| part < parts.len())?;
            let mut blank = Self {
                parameters: vec![Parameter::new(0.0, STATES[0]); parts.parameters.row(part).len()],
                constraints: vec![Constraint::default(); parts.constraints.row(part).len()],
                ..Self::default()
            };
            rest = Some(report);
            blank.code(&mut rest);
            all.push((part, blank));
        }
        Some(all)
    }

    /// A change to what is coded here needs a new `FORMAT` in `checkpoint`.
    fn code(&mut self, codec: &mut impl Codec) {
        codec.choice(&mut self.stage, &STAGES);
        codec.choice(&mut self.arrival.kind, &STEPS);
        codec.flag(&mut self.has_errors);
        let Self {
            arrival,
            evaluations,
            work,
            ..
        } = self;
        for number in [
            &mut self.sum_of_squares,
            &mut self.max_violation,
            &mut arrival.length,
            &mut arrival.damping,
        ] {
            codec.number(number);
        }
        for count in [
            &mut self.iterations,
            &mut self.degrees_of_freedom,
            &mut evaluations.residuals,
            &mut evaluations.jacobians,
            &mut evaluations.passes,
            &mut work.refactorisations,
            &mut work.updates,
            &mut work.solves,
            &mut work.qr_passes,
        ] {
            codec.count(count);
        }
        for it in &mut self.parameters {
            codec.choice(&mut it.state, &STATES);
            for number in [&mut it.value, &mut it.multiplier, &mut it.unit_error] {
                codec.number(number);
            }
        }
        for it in &mut self.constraints {
            codec.flag(&mut it.is_active);
            codec.number(&mut it.value);
            codec.number(&mut it.multiplier);
        }
        code_certificate(&mut self.certificate, codec);
        code_remedies(&mut self.remedies, codec);
    }
}

fn code_certificate(certificate: &mut Option<Certificate>, codec: &mut impl Codec) {
    let mut is_known = certificate.is_some();
    codec.flag(&mut is_known);
    if is_known {
        let it = certificate.get_or_insert_default();
        codec.flag(&mut it.zero_residual);
        for number in [
            &mut it.feasibility,
            &mut it.stationarity,
            &mut it.multiplier_signs,
            &mut it.complementarity,
        ] {
            codec.number(number);
        }
    }
}

fn code_remedies(remedies: &mut Vec<RemedyCount>, codec: &mut impl Codec) {
    let (mut count, mut blank) = (remedies.len(), RemedyCount::default());
    blank.name = REMEDIES[0];
    codec.count(&mut count);
    remedies.resize(count.min(REMEDIES.len()), blank);
    for it in remedies {
        codec.choice(&mut it.name, REMEDIES);
        codec.count(&mut it.tries);
        codec.count(&mut it.successes);
    }
}
