//! Standard errors that respect the active constraints: the diagonal of σ²·Z(ZᵀJᵀJZ)⁻¹Zᵀ, with Z a
//! basis of their null space.
//!
//! That matrix is the inverse of JᵀJ + ρAᵀA for a large ρ, so it comes from the solver's own factor.

use enlsip_core::{ParameterState, Solution, Uncertainty};

use super::augmented;
use crate::kkt::{KktSolver, KktSystem, Operators, Systems, TriangularSystem};
use crate::linearise::Point;
use crate::linearise::Reduction;
use crate::parallel::team::timed;
use crate::problem::vector::{arbitrary, combine};
use crate::{Order, Problem};

/// Squared pivots, for columns of unit norm: the shift that keeps them from zero, and the value
/// below which one shows a direction in which J is rank-deficient. Cholesky has half the digits of QR.
const QR_PIVOTS: (f64, f64) = (1e-24, 1e-16);
const CHOLESKY_PIVOTS: (f64, f64) = (1e-14, 1e-9);
/// A squared pivot above this is more than the shift and the rounding of a null direction.
const CHOLESKY_NOISE: f64 = 2e-11;
/// The weight that regularises a null direction. It changes no determined variance, but rounding
/// errors grow with its inverse; and a long constraint that closes the direction must outweigh it.
const REGULARISER: f64 = 1e-7;
/// A parameter that moves more than this along a null direction, whose pivot column moves by about 1, is
/// undetermined.
const MOVES: f64 = 1e-6;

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

/// The same from a pass already made at the solution; `None` if that summed JᵀJ, and only QR can
/// tell whether J is rank-deficient. `systems` lend their memory.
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
    let mut states = solution.parameter_states(problem.bounds);
    let fixed: Vec<bool> = states
        .iter()
        .map(|&state| state != ParameterState::Free)
        .collect();
    let scales = point.unit_scales(&solution.active);
    let rows = point
        .jacobian
        .scaled(&point.jacobian.unit_weights(&scales, |j| fixed[j]), &scales);
    let operators = Operators::new(problem, &point.fit.normal, &scales, &rows);

    let active = &solution.active;
    let (variances, rank) = match point.fit.is_compact() {
        true => augmented::variances(
            operators,
            point,
            &fixed,
            active,
            &mut states,
            &mut systems.augmented,
        )?,
        false => by_triangle(
            operators,
            point,
            &fixed,
            active,
            &mut states,
            &mut systems.triangular,
        )?,
    };
    let mut uncertainty = Uncertainty::default();
    uncertainty.degrees_of_freedom = problem.rows().saturating_sub(rank.max(0.0) as u64) as usize;
    let noise = match uncertainty.degrees_of_freedom {
        // σ² is pooled over all parts, once they have ended.
        _ if problem.embedding.is_some() => 1.0,
        0 => f64::NAN,
        freedom => point.fit.sum_of_squares / freedom as f64,
    };
    let error = |j: usize| match states[j] {
        ParameterState::Free => (noise * variances[j].max(0.0)).sqrt() / scales[j],
        _ => f64::NAN,
    };
    uncertainty.standard_errors = (0..states.len()).map(error).collect();
    uncertainty.states = states;
    Some(uncertainty)
}

/// The variances for unit noise, and the rank of J on the null space of the `active` rows. It marks
/// the `states` of parameters that are undetermined.
fn by_triangle(
    operators: Operators<'_>,
    point: &Point,
    fixed: &[bool],
    active: &[usize],
    states: &mut [ParameterState],
    system: &mut TriangularSystem,
) -> Option<(Vec<f64>, f64)> {
    let (floor, null) = match point.fit.is_summed() {
        true => CHOLESKY_PIVOTS,
        false => QR_PIVOTS,
    };
    KktSolver::new(operators, system).rebuild(vec![floor; fixed.len()], fixed, active);
    let is_null = |(pivot, &fixed): (&f64, &bool)| !fixed && pivot * pivot < null;
    let pivots = system.pivots(operators);
    if pivots
        .iter()
        .any(|pivot| (CHOLESKY_NOISE..null).contains(&(pivot * pivot)))
    {
        return None;
    }
    let regularisers: Vec<f64> = pivots
        .iter()
        .zip(fixed)
        .map(|p| if is_null(p) { REGULARISER } else { 0.0 })
        .collect();
    if regularisers.contains(&REGULARISER) {
        KktSolver::new(operators, system).rebuild(
            regularisers.iter().map(|a| a + floor).collect(),
            fixed,
            active,
        );
        for (state, shift) in states
            .iter_mut()
            .zip(null_vector(system, operators, &regularisers))
        {
            if shift.abs() > MOVES {
                *state = ParameterState::Undetermined;
            }
        }
    }
    let variances = system.inverse_diagonal(operators);

    let free = fixed.iter().filter(|fixed| !**fixed).count() as f64;
    let nullity: f64 = combine(&regularisers, &variances, |a, variance| a * variance)
        .iter()
        .sum();
    let rank = free - system.rank_of_rows(operators).round() - nullity.round();
    Some((variances, rank))
}

/// An arbitrary combination of the null directions, by two steps of inverse iteration. The first
/// leaves a trace of the other directions, which the second removes.
fn null_vector(system: &TriangularSystem, at: Operators<'_>, regularisers: &[f64]) -> Vec<f64> {
    let mut direction = arbitrary(regularisers.len());
    for _ in 0..2 {
        direction = system
            .project(at, combine(regularisers, &direction, |a, d| a * d))
            .d;
    }
    direction
}
