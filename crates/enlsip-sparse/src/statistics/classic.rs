//! Classic standard errors, the roots of the diagonal of σ²·C, from a pass that the solver has made.

use enlsip_core::{ParameterState, Solution, Uncertainty};

use super::freedom::Freedom;
use super::reduced::Reduced;
use super::{augmented, triangular};
use crate::kkt::{Inverse, Systems};
use crate::linearise::{Point, Reduction, RowWeights};
use crate::parallel::team::timed;
use crate::{Gradients, Order, Problem};

/// Leaves every row as it is.
pub(super) const UNWEIGHTED: RowWeights<'static> = &|_, _, _, _| false;

impl Problem<'_> {
    /// The standard errors of a solution that any method found. It takes one pass over the data, by QR.
    pub fn uncertainty(&self, solution: &Solution) -> Option<Uncertainty> {
        self.triangular().ok()?;
        let point = self.linearise(solution.x.clone(), Reduction::Triangle, Order::Jacobian);
        point
            .is_computable()
            .then(|| estimate(self, &point, solution, &mut Systems::default()))?
    }
}

/// The same from a pass already made at the solution; `None` if its factor cannot be trusted. If the
/// pass summed JᵀJ, one by QR may do better. `systems` lend their memory.
pub(crate) fn estimate(
    problem: &Problem<'_>,
    point: &Point,
    solution: &Solution,
    systems: &mut Systems,
) -> Option<Uncertainty> {
    // All of this is reported as the cost of the standard errors, not as the solve's.
    let ledger = &problem.ledger;
    let factorisations = ledger.factorisations.get();
    let uncertainty = timed(&ledger.standard_errors, || {
        from_factor(problem, point, solution, systems)
    });
    ledger.factorisations.set(factorisations);
    uncertainty
}

fn from_factor(
    problem: &Problem<'_>,
    point: &Point,
    solution: &Solution,
    systems: &mut Systems,
) -> Option<Uncertainty> {
    let freedom = Freedom::new(
        point,
        &solution.parameter_states(problem.bounds),
        &solution.active,
    );
    let none = &Gradients::default();
    let mut reduced = reduce(problem, (point, UNWEIGHTED), &freedom, none, systems)?;
    let variances = reduced.classic(none, false).parameters;
    let mut uncertainty = Uncertainty::default();
    uncertainty.degrees_of_freedom =
        (problem.counted_rows() as usize).saturating_sub(reduced.found.rank);
    let noise = match uncertainty.degrees_of_freedom {
        // σ² is pooled over all parts, once they have ended.
        _ if problem.embedding.is_some() => 1.0,
        0 => f64::NAN,
        freedom => point.fit.sum_of_squares / freedom as f64,
    };
    let states = reduced.found.freedom.states;
    let is_free = |j: &usize| states[*j] == ParameterState::Free;
    let error = |j: usize| {
        if is_free(&j) {
            noise.sqrt() * variances[j].sqrt()
        } else {
            f64::NAN
        }
    };
    uncertainty.standard_errors = (0..states.len()).map(error).collect();
    uncertainty.unreliable = (0..states.len())
        .filter(|j| is_free(j) && variances[*j].is_nan())
        .collect();
    uncertainty.states = states;
    Some(uncertainty)
}

/// Factorises the H of a point, whose rows had these weights, in the system that suits its pass.
pub(super) fn reduce<'a>(
    problem: &'a Problem<'a>,
    (point, weights): (&'a Point, RowWeights<'_>),
    freedom: &Freedom,
    gradients: &Gradients,
    systems: &'a mut Systems,
) -> Option<Reduced<'a>> {
    let (found, inverse): (_, &mut dyn Inverse) = if point.fit.is_compact() {
        let system = &mut systems.augmented;
        (
            augmented::factorise(problem, point, freedom, gradients, system)?,
            system,
        )
    } else {
        let system = &mut systems.triangular;
        (
            triangular::factorise(problem, (point, weights), freedom, gradients, system)?,
            system,
        )
    };
    Some(Reduced {
        problem,
        point,
        found,
        inverse,
        subtrahend: None,
    })
}
