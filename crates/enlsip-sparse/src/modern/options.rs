//! Settings of the modern method.

use crate::{Factorisation, Problem};

/// Among more parameters than this, some lose their effect in most sound fits, as where an
/// amplitude is 0. That is then no longer a sign of a poor minimum.
const FEW_PARAMETERS: usize = 32;
/// Up to this many parameters, a long search for a saddle point costs little beside a pass.
const MODERATE_PARAMETERS: usize = 600;
/// The usual limit on iterations is never below this.
const FEWEST_ITERATIONS: usize = 1000;
/// Above that, it allows this many evaluations of a row, a parameter or a constraint: minutes of work.
const USUAL_WORK: u64 = 1_000_000_000;
/// It is at most this, and this many for each parameter: a change may travel along a chain of
/// parameters by one link in each step.
const MOST_ITERATIONS: [usize; 2] = [10_000, 2];

/// Settings of the modern method. Its tolerances are relative, and serve every problem as they are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most steps to take from each start. Default: 1,000; see [`Options::usual_iterations`].
    pub max_iterations: usize,
    /// The number of starts. All but the given one are spread evenly over the parameters that have
    /// two finite bounds. Default: 1.
    pub starts: usize,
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
            max_iterations: FEWEST_ITERATIONS,
            starts: 1,
            factorisation: Factorisation::Automatic,
            standard_errors: true,
            search_effort: SearchEffort::Automatic,
            disabled_remedies: Vec::new(),
        }
    }
}

impl Options {
    /// A limit on iterations that suits the problem: the cheaper they are, the more it allows.
    pub fn usual_iterations(problem: &Problem<'_>) -> usize {
        let size = problem.rows() + (problem.parameters() + problem.constraint_count()) as u64;
        let most = MOST_ITERATIONS[0] + MOST_ITERATIONS[1] * problem.parameters();
        ((USUAL_WORK / size.max(1)) as usize).clamp(FEWEST_ITERATIONS, most)
    }

    /// The most iterations from all starts together. The move to a further start counts as one.
    pub(super) fn most_iterations(&self) -> usize {
        let each = self.max_iterations.saturating_add(1);
        each.saturating_mul(self.starts.max(1)) - 1
    }
}

/// How hard the method looks for a lower minimum once it has converged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SearchEffort {
    /// Thorough on problems with few parameters, and quick on others.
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
        self.decide(problem.parameters() <= FEW_PARAMETERS)
    }

    /// A problem without second derivatives is given as closures, whose cost is unknown.
    pub(super) fn repeats_long_solves(self, problem: &Problem<'_>) -> bool {
        self.decide(problem.parameters() <= FEW_PARAMETERS && problem.has_curvature)
    }

    pub(super) fn searches_long_for_saddles(self, problem: &Problem<'_>) -> bool {
        self.decide(problem.parameters() <= MODERATE_PARAMETERS)
    }
}
