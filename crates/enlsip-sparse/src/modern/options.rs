//! Settings of the modern method.

use crate::{Factorisation, Problem};

/// Among more parameters than this, some lose their effect in most sound fits, as where an
/// amplitude is 0. That is then no longer a sign of a poor minimum.
const FEW_PARAMETERS: usize = 32;

/// Settings of the modern method. Its tolerances are relative, and serve every problem as they are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most steps to take. Default: 1,000.
    pub max_iterations: usize,
    /// Default: [`Factorisation::Automatic`].
    pub factorisation: Factorisation,
    /// Whether a converged solution comes with standard errors. Default: yes.
    pub standard_errors: bool,
    /// Default: [`SearchEffort::Automatic`].
    pub search_effort: SearchEffort,
    /// The [`REMEDIES`](super::REMEDIES) to do without, for tests and diagnosis. Default: none.
    pub disabled_remedies: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 1000,
            factorisation: Factorisation::Automatic,
            standard_errors: true,
            search_effort: SearchEffort::Automatic,
            disabled_remedies: Vec::new(),
        }
    }
}

/// How hard the method looks for a lower minimum once it has converged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SearchEffort {
    /// Thorough on small problems, and quick on large ones.
    #[default]
    Automatic,
    /// Only a short search for a saddle point, and a perturbation of parameters without effect.
    Quick,
    /// Also probes for plateaus, a longer search for a saddle point, and a repeat of a long solve.
    Thorough,
}

impl SearchEffort {
    fn decide(self, automatic: bool) -> bool {
        self == Self::Thorough || (self == Self::Automatic && automatic)
    }

    pub(super) fn probes_plateaus(self, problem: &Problem<'_>) -> bool {
        self.decide(problem.has_cheap_qr() || problem.parameters() <= FEW_PARAMETERS)
    }

    /// A problem without second derivatives is given as closures, whose cost is unknown.
    pub(super) fn repeats_long_solves(self, problem: &Problem<'_>) -> bool {
        let is_small = problem.has_cheap_qr() && problem.parameters() <= FEW_PARAMETERS;
        self.decide(is_small && problem.has_curvature)
    }

    pub(super) fn searches_long_for_saddles(self, uses_qr: bool) -> bool {
        self.decide(uses_qr)
    }
}
