//! The choice of solver and method, and their settings.

use enlsip_sparse::{Problem, modern};

use crate::{ClassicOptions, Errors, Factorisation, SearchEffort};

/// Which linear algebra is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Solver {
    /// Sparse factors on all threads. The Jacobian is never stored.
    #[default]
    Sparse,
    /// The reference: the original ENLSIP, bit for bit. It has only the classic method.
    Dense,
}

/// Which method takes the steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// A trust-region method that changes many active constraints at once: the faster and surer.
    #[default]
    Modern,
    /// ENLSIP's own. On sparse factors it follows the reference's iterates, up to rounding.
    Classic,
}

/// Settings of a solve.
///
/// ```
/// let mut options = enlsip::Options::default();
/// options.solver = enlsip::Solver::Dense;
/// options.max_iterations = Some(50);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Default: [`Solver::Sparse`].
    pub solver: Solver,
    /// The sparse solver's method. Default: [`Method::Modern`].
    pub method: Method,
    /// The most steps to take from each start. Default: for the modern method at least 1,000, and more
    /// the cheaper they are; for the classic one 20 for each parameter.
    pub max_iterations: Option<usize>,
    /// The modern method tries the given start and `starts` − 1 more, spread evenly over the parameters
    /// that have two finite bounds. Each independent part keeps its best. Default: 1.
    pub starts: usize,
    /// How the modern method factorises the Jacobian. Default: [`Factorisation::Automatic`].
    pub factorisation: Factorisation,
    /// How hard the modern method looks for a lower minimum once it has converged.
    /// Default: [`SearchEffort::Automatic`].
    pub search_effort: SearchEffort,
    /// The [`REMEDIES`](crate::REMEDIES) that the modern method must do without. This is for
    /// diagnosis: the names change with the method, and an unknown one is an error. Default: none.
    pub disabled_remedies: Vec<String>,
    /// Whether a converged solution comes with standard errors. Default: yes.
    pub standard_errors: bool,
    /// Their kind. Default: clustered if a block has a `cluster`, else robust if one has a `loss`, and
    /// else classic.
    pub errors: Option<Errors>,
    /// A problem whose matrices would take more bytes is refused before they are allocated.
    /// Default: 16 GB.
    pub memory_limit: u64,
    /// The settings of the classic method. Default: the original's.
    pub classic: ClassicOptions,
    /// The dense solver takes forward differences of the residuals, as the original does for a
    /// program that gives no Jacobian. Default: only where a closure has none.
    pub differenced_residuals: bool,
    /// Likewise for the constraints.
    pub differenced_constraints: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            solver: Solver::default(),
            method: Method::default(),
            max_iterations: None,
            starts: 1,
            factorisation: Factorisation::default(),
            search_effort: SearchEffort::default(),
            disabled_remedies: Vec::new(),
            standard_errors: true,
            errors: None,
            memory_limit: 16_000_000_000,
            classic: ClassicOptions::default(),
            differenced_residuals: false,
            differenced_constraints: false,
        }
    }
}

impl Options {
    pub(crate) fn for_modern(&self, problem: &Problem<'_>) -> modern::Options {
        let mut settings = modern::Options::default();
        settings.max_iterations = self
            .max_iterations
            .unwrap_or_else(|| modern::Options::usual_iterations(problem));
        settings.starts = self.starts;
        settings.factorisation = self.factorisation;
        settings.search_effort = self.search_effort;
        settings.disabled_remedies = self.disabled_remedies.clone();
        settings.standard_errors = self.standard_errors;
        settings
    }

    pub(crate) fn for_classic(&self) -> ClassicOptions {
        let mut settings = self.classic.clone();
        settings.iteration_limit = self.max_iterations.or(settings.iteration_limit);
        settings
    }

    /// The method that runs: the dense solver has no choice.
    pub fn effective_method(&self) -> Method {
        if self.solver == Solver::Dense {
            Method::Classic
        } else {
            self.method
        }
    }
}
