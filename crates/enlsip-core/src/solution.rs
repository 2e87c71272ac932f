//! What a solve returns.

use crate::{Bounds, Status};

/// The end point of a solve and what is known about it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve ended.
    pub status: Status,
    /// The best point found.
    pub x: Vec<f64>,
    /// ‖r(x)‖², without the ½.
    pub sum_of_squares: f64,
    /// The largest violation of a constraint or a bound.
    pub max_violation: f64,
    /// Steps taken.
    pub iterations: usize,
    /// Evaluations made.
    pub evaluations: Evaluations,
    /// c(x): equalities, then inequalities.
    pub constraints: Vec<f64>,
    /// One for each constraint: Jᵀr = Σ multiplier·∇c + the bound multipliers.
    pub multipliers: Vec<f64>,
    /// One for each parameter: positive at a lower bound, negative at an upper one, else 0.
    pub bound_multipliers: Vec<f64>,
    /// The positions in `constraints` of those held active. After [`Status::Infeasible`] they
    /// include the ones in conflict.
    pub active: Vec<usize>,
    /// The parameters that a kink of `abs`, `min`, `max` or `interp` holds, ascending.
    pub on_kinks: Vec<usize>,
    /// The check of optimality at `x`, wherever derivatives exist.
    pub certificate: Option<Certificate>,
    /// Standard errors, if they were asked for and the solve, or one of its parts, converged.
    pub uncertainty: Option<Uncertainty>,
    /// What speaks against the fit, although it has converged.
    pub doubts: Vec<Doubt>,
    /// The number of independent parts that were solved each on its own; 1 if all were solved as one.
    pub parts: usize,
    /// Where there are several parts, those that did not converge.
    pub unconverged_parts: Vec<UnconvergedPart>,
    /// ENLSIP's own exit code (classic method).
    pub exit_code: Option<i32>,
    /// Counts of the sparse linear algebra.
    pub work: Work,
    /// The safeguards of the modern method that were tried.
    pub remedies: Vec<RemedyCount>,
    /// Where the sparse solver's time went.
    pub timings: Timings,
}

impl Solution {
    /// A solution of which only the status and the point are known yet.
    pub fn new(status: Status, x: Vec<f64>, constraints: usize) -> Self {
        Self {
            status,
            sum_of_squares: f64::NAN,
            max_violation: f64::NAN,
            iterations: 0,
            evaluations: Evaluations::default(),
            constraints: vec![f64::NAN; constraints],
            multipliers: vec![0.0; constraints],
            bound_multipliers: vec![0.0; x.len()],
            active: Vec::new(),
            on_kinks: Vec::new(),
            certificate: None,
            uncertainty: None,
            doubts: Vec::new(),
            parts: 1,
            unconverged_parts: Vec::new(),
            exit_code: None,
            work: Work::default(),
            remedies: Vec::new(),
            timings: Timings::default(),
            x,
        }
    }

    /// What decides each parameter's value. Only the standard errors can show that nothing does.
    pub fn parameter_states(&self, bounds: &Bounds) -> Vec<ParameterState> {
        if let Some(uncertainty) = &self.uncertainty {
            return uncertainty.states.clone();
        }
        let state = |(j, (&x, &multiplier)): (usize, (&f64, &f64))| match x {
            _ if bounds.is_fixed(j) => ParameterState::Fixed,
            x if x <= bounds.lower()[j] || multiplier > 0.0 => ParameterState::AtLower,
            x if x >= bounds.upper()[j] || multiplier < 0.0 => ParameterState::AtUpper,
            _ if self.on_kinks.binary_search(&j).is_ok() => ParameterState::OnKink,
            _ => ParameterState::Free,
        };
        self.x
            .iter()
            .zip(&self.bound_multipliers)
            .enumerate()
            .map(state)
            .collect()
    }
}

/// A reason to distrust a fit that has converged.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Doubt {
    /// A parameter has grown until the fit no longer depends on it, so the minimum may lie at infinity.
    RunsOff {
        /// Its position in x.
        parameter: usize,
    },
    /// A few rows are so large that the others have no say in the fit.
    DwarfedRows {
        /// The residuals' root mean square over their median.
        ratio: f64,
    },
}

/// An independent part of a problem that did not converge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnconvergedPart {
    /// The position in x of its first parameter.
    pub parameter: usize,
    /// How it ended.
    pub status: Status,
}

impl UnconvergedPart {
    /// The part that has this `parameter` first, and ended with `status`.
    pub fn new(parameter: usize, status: Status) -> Self {
        Self { parameter, status }
    }
}

/// Counts of evaluations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Evaluations {
    /// Evaluations of the residuals.
    pub residuals: usize,
    /// Sweeps over the data that took derivatives.
    pub jacobians: usize,
    /// All sweeps over the data.
    pub passes: usize,
}

/// The first-order conditions of optimality at a point, each as a distance from holding.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Certificate {
    /// The largest violation of a constraint or a bound, unscaled.
    pub feasibility: f64,
    /// The largest component of the Lagrangian's gradient, each divided by ‖r‖ and by the norm of
    /// its column of the Jacobian.
    pub stationarity: f64,
    /// The largest multiplier of the wrong sign, scaled likewise.
    pub multiplier_signs: f64,
    /// Σ |multiplier × slack| over the sum of squares.
    pub complementarity: f64,
    /// The residuals vanish to rounding, so that feasibility alone proves optimality.
    pub zero_residual: bool,
}

/// What decides a parameter's value. The discriminants are those of the result file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParameterState {
    /// The data and the active constraints.
    Free = 0,
    /// Its lower bound.
    AtLower = 1,
    /// Its upper bound.
    AtUpper = 2,
    /// Its two equal bounds.
    Fixed = 3,
    /// Nothing: other values fit as well.
    Undetermined = 4,
    /// A kink of the model, from which f rises both ways.
    OnKink = 5,
}

/// What standard errors assume of the residuals. H is JᵀJ on the directions that the active
/// constraints leave free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Errors {
    /// They are independent and have one variance σ², which their sum of squares tells: σ²H⁻¹.
    #[default]
    Classic,
    /// They are independent and have the variance 1, since the weights are 1/σ: H⁻¹.
    Absolute,
    /// They are independent: the sandwich H⁻¹(Σ r²jjᵀ)H⁻¹, or with a loss that of the M-estimator.
    Robust,
    /// Only those of different clusters are independent: the sandwich of the clusters' summed scores.
    Clustered,
}

impl Errors {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::Classic, Self::Absolute, Self::Robust, Self::Clustered];

    /// Its name in flags and files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Classic => "classic",
            Self::Absolute => "absolute",
            Self::Robust => "robust",
            Self::Clustered => "clustered",
        }
    }

    /// The kind that has this [`name`](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|it| it.name() == name)
    }
}

/// Standard errors that respect the active constraints.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Uncertainty {
    /// One for each parameter; NaN unless its state is [`ParameterState::Free`].
    pub standard_errors: Vec<f64>,
    /// One for each parameter.
    pub states: Vec<ParameterState>,
    /// The number of rows whose weight is not 0, less the rank of the Jacobian on the active
    /// constraints' null space.
    pub degrees_of_freedom: usize,
    /// Their kind.
    pub errors: Errors,
    /// The number of clusters, for [`Errors::Clustered`].
    pub clusters: usize,
    /// The free parameters that have NaN because their errors cannot be computed reliably.
    pub unreliable: Vec<usize>,
    /// Those that have NaN because all their rows lie within one cluster.
    pub within_one_cluster: Vec<usize>,
}

/// Counts of the sparse linear algebra.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Factors built anew for a working set.
    pub refactorisations: usize,
    /// Changes of the working set made by orthogonal updates of the factor at hand.
    pub updates: usize,
    /// Linear systems solved.
    pub solves: usize,
    /// Passes that reduced the Jacobian by QR; the others summed JᵀJ for Cholesky.
    pub qr_passes: usize,
    /// Classic steps that needed the dense algebra on the compressed problem.
    pub dense_steps: usize,
}

/// How often one safeguard of the modern method came into play.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemedyCount {
    /// Its name in the manual. The set of remedies changes with the method.
    pub name: &'static str,
    /// The times that its condition arose.
    pub tries: usize,
    /// The times that it then changed what the method did.
    pub successes: usize,
}

/// Seconds of wall time on this rank.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Timings {
    /// Sweeps over the data, and evaluations of the constraints.
    pub passes: f64,
    /// Building and updating factors.
    pub factorisations: f64,
    /// The rest of the iterations, mostly triangular solves.
    pub subproblems: f64,
    /// Standard errors.
    pub standard_errors: f64,
    /// The part of all the above spent moving data between ranks.
    pub communication: f64,
    /// The part of all the above spent waiting for other ranks.
    pub waiting: f64,
}
