//! The sizes and options of a run, and what makes them invalid (`README.md` §2).

use super::arithmetic::{EPSILON, SQRT_EPSILON};

/// The default iteration limit is this many for each parameter.
const ITERATIONS_PER_PARAMETER: usize = 20;
/// With more parameters the original always takes the maximum norm (Q13).
const EUCLIDEAN_PARAMETER_LIMIT: usize = 100;

/// The sizes of a problem. Bounds count as inequalities here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sizes {
    /// n.
    pub parameters: usize,
    /// m.
    pub residuals: usize,
    /// l: all constraints.
    pub constraints: usize,
    /// q: the first so many constraints are equalities.
    pub equalities: usize,
}

impl Sizes {
    /// Gathers n, m, l and q.
    pub fn new(parameters: usize, residuals: usize, constraints: usize, equalities: usize) -> Self {
        Self {
            parameters,
            residuals,
            constraints,
            equalities,
        }
    }
}

/// The norm in which the penalty weights are kept small (`step.md` §3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WeightNorm {
    /// Each constraint has a weight of its own.
    #[default]
    Euclidean,
    /// The constraints of the working set share one weight.
    Maximum,
}

/// The options of the classic method. Start from [`Options::default`], which is the original's choice.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// `MAXIT`. A run may take one iteration more. Default: `None`, which is 20 for each parameter.
    pub iteration_limit: Option<usize>,
    /// τ, `TOL`: decides the pseudo-ranks of both Jacobians. Default: √ε.
    pub rank_tolerance: f64,
    /// `EPSREL`: converged when the model can remove no more than this share of ‖r‖. Default: √ε.
    pub relative_tolerance: f64,
    /// `EPSABS`: converged when ‖r‖ is no larger. Default: ε.
    pub absolute_tolerance: f64,
    /// `EPSX`: converged when a step is shorter than this share of ‖x‖. Default: √ε.
    pub step_tolerance: f64,
    /// `EPSH`: convergence needs the norm of the working constraints to be no larger. Default: √ε.
    pub constraint_tolerance: f64,
    /// `NORM`. Above 100 parameters the maximum norm is used whatever is asked. Default: Euclidean.
    pub weight_norm: WeightNorm,
    /// `SCALE`: gives the working constraints' gradients unit length. Default: off.
    pub row_scaling: bool,
    /// `SEC`: allows Newton steps. Without them, a run that needs one ends with −4. Default: on.
    pub newton: bool,
    /// `W`: the first penalty weights, either one for all or one for each constraint and finite
    /// bound. An entry ≤ 0 is chosen automatically. Default: empty, which chooses them all so.
    pub initial_weights: Vec<f64>,
    /// δ: a differenced Jacobian moves xⱼ by max(|xⱼ|, 1)·δ. Default: √ε.
    pub difference_step: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            iteration_limit: None,
            rank_tolerance: SQRT_EPSILON,
            relative_tolerance: SQRT_EPSILON,
            absolute_tolerance: EPSILON,
            step_tolerance: SQRT_EPSILON,
            constraint_tolerance: SQRT_EPSILON,
            weight_norm: WeightNorm::default(),
            row_scaling: false,
            newton: true,
            initial_weights: Vec::new(),
            difference_step: SQRT_EPSILON,
        }
    }
}

/// Why the classic method does not start: exit code −1, or −8 for [`Refusal::CrowdedStart`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// There is no parameter or no residual.
    #[error(
        "the classic method needs at least one parameter and one residual (exit code -1); \
         use the modern method"
    )]
    Empty,
    /// There are more equalities than parameters, or than constraints.
    #[error(
        "the classic method cannot hold {} equalities with {} parameters (exit code -1); \
         use the modern method", .0.equalities, .0.parameters
    )]
    TooManyEqualities(Sizes),
    /// There are fewer residuals and constraints than parameters.
    #[error(
        "the classic method needs at least as many residuals, constraints and bounds ({}) as \
         parameters ({}) (exit code -1); use the modern method",
        .0.residuals + .0.constraints, .0.parameters
    )]
    Underdetermined(Sizes),
    /// An option is out of its range.
    #[error("{option} must be {requirement} (exit code -1)")]
    Option {
        /// The option, in words.
        option: &'static str,
        /// What it has to be.
        requirement: &'static str,
    },
    /// The first working set is larger than the number of parameters.
    #[error(
        "{working} constraints and bounds are active or violated at the start, and the classic \
         method can hold only as many as there are parameters, {parameters} (exit code -8); \
         start elsewhere or use the modern method"
    )]
    CrowdedStart {
        /// The size of the first working set.
        working: usize,
        /// n.
        parameters: usize,
    },
}

impl Options {
    /// The iteration limit for so many parameters.
    pub fn iteration_limit_for(&self, parameters: usize) -> usize {
        self.iteration_limit
            .unwrap_or(parameters.saturating_mul(ITERATIONS_PER_PARAMETER))
    }

    /// The weight norm that is used for so many parameters.
    pub fn weight_norm_for(&self, parameters: usize) -> WeightNorm {
        if parameters > EUCLIDEAN_PARAMETER_LIMIT {
            WeightNorm::Maximum
        } else {
            self.weight_norm
        }
    }

    /// Checks that the method can run with these options on a problem of these sizes.
    pub fn validate(&self, sizes: Sizes) -> Result<(), Refusal> {
        if sizes.parameters == 0 || sizes.residuals == 0 {
            return Err(Refusal::Empty);
        }
        if sizes.equalities > sizes.constraints.min(sizes.parameters) {
            return Err(Refusal::TooManyEqualities(sizes));
        }
        if sizes.residuals.saturating_add(sizes.constraints) < sizes.parameters {
            return Err(Refusal::Underdetermined(sizes));
        }
        let limit = self.iteration_limit_for(sizes.parameters);
        require(limit >= 1, "the iteration limit", "at least 1")?;
        self.validate_tolerances()?;
        let step = self.difference_step;
        require(
            step > 0.0 && step.is_finite(),
            "the difference step",
            "positive and finite",
        )?;
        let weights = &self.initial_weights;
        require(
            (weights.len() <= 1 || weights.len() == sizes.constraints)
                && weights.iter().all(|&weight| weight < f64::INFINITY),
            "the initial weights",
            "finite, and either one for all or one for each constraint and finite bound",
        )
    }

    fn validate_tolerances(&self) -> Result<(), Refusal> {
        let tolerances = [
            ("the rank tolerance", self.rank_tolerance),
            ("the relative tolerance", self.relative_tolerance),
            ("the absolute tolerance", self.absolute_tolerance),
            ("the step tolerance", self.step_tolerance),
            ("the constraint tolerance", self.constraint_tolerance),
        ];
        for (option, tolerance) in tolerances {
            require(tolerance >= 0.0, option, "zero or positive")?;
        }
        require(
            tolerances[1..].iter().any(|&(_, value)| value > 0.0),
            "one of the relative, absolute, step and constraint tolerances",
            "positive",
        )
    }
}

fn require(holds: bool, option: &'static str, requirement: &'static str) -> Result<(), Refusal> {
    holds.then_some(()).ok_or(Refusal::Option {
        option,
        requirement,
    })
}
