//! Variances by selected inversion of the augmented matrix, where that is accurate.
//!
//! Its factor is that of a slightly regularised matrix, and shows no rank. So the error of a solve
//! is measured. It is small only if J has full rank on the null space of the active rows and those
//! are independent; all other cases are left to QR.

use enlsip_core::ParameterState;

use crate::kkt::{AugmentedSystem, KktSolution, KktSolver, Operators};
use crate::linearise::Point;
use crate::problem::vector::{add_multiple, arbitrary, norm};

/// The regularisation of columns of unit norm, which is as small as their rounding errors.
const REGULARISATION: f64 = 1e-16;
/// The relative error in the inverse that is accepted. A standard error has half of it at worst.
const ACCEPTED_ERROR: f64 = 2e-4;
/// The most variances that are worth a solve of their own.
const MOST_SOLVES: usize = 50;
/// The steps of the power method. Each shrinks the other directions by their own tiny error.
const POWER_STEPS: usize = 3;

/// The variances for unit noise and the rank of J on the null space of the `active` rows, unless
/// the factor is too inexact. It marks the `states` of parameters that have no effect at all.
pub(super) fn variances(
    at: Operators<'_>,
    point: &Point,
    fixed: &[bool],
    active: &[usize],
    states: &mut [ParameterState],
    system: &mut AugmentedSystem,
) -> Option<(Vec<f64>, f64)> {
    let mut has_effect: Vec<bool> = point.fit.norms.iter().map(|&norm| norm > 0.0).collect();
    // A row whose variables are all on bounds takes no further freedom away.
    let binds = |&row: &usize| at.rows.row(row).any(|(j, value)| !fixed[j] && value != 0.0);
    let rows: Vec<usize> = active.iter().copied().filter(binds).collect();
    for &row in &rows {
        (at.rows.row(row)).for_each(|(j, value)| has_effect[j] |= value != 0.0);
    }
    let held: Vec<bool> = fixed
        .iter()
        .zip(&has_effect)
        .map(|(&fixed, &has)| fixed || !has)
        .collect();
    let first = system.level();
    let variances = (0..AugmentedSystem::LEVELS)
        .take(1 + rows.len())
        .find_map(|tries| {
            system.set_level((first + tries) % AugmentedSystem::LEVELS);
            inverse_diagonal(at, &held, &rows, system)
        })?;
    for j in (0..held.len()).filter(|&j| held[j] && !fixed[j]) {
        states[j] = ParameterState::Undetermined;
    }
    let free = held.iter().filter(|held| !**held).count();
    Some((variances, free as f64 - rows.len() as f64))
}

/// The diagonal of the inverse, if this system can give all of it to [`ACCEPTED_ERROR`].
fn inverse_diagonal(
    at: Operators<'_>,
    held: &[bool],
    rows: &[usize],
    system: &mut AugmentedSystem,
) -> Option<Vec<f64>> {
    let regularisation = || vec![REGULARISATION; held.len()];
    let mut solver = KktSolver::new(at, system);
    solver.rebuild(regularisation(), held, rows);
    if !(0.0..=ACCEPTED_ERROR).contains(&largest_error(&solver, held, rows)) {
        return None;
    }
    // An error that is small for the whole inverse may be large for a variance that the constraints
    // make tiny. Each such variance is taken from a refined solve instead.
    let errors = system.inverse_errors(at);
    let mut variances = system.inverse_diagonal(at);
    let is_doubtful = |&j: &usize| !held[j] && errors[j] > ACCEPTED_ERROR * variances[j];
    let doubtful: Vec<usize> = (0..held.len()).filter(is_doubtful).collect();
    if doubtful.len() > MOST_SOLVES {
        return None;
    }
    let (mut solver, zeros) = (KktSolver::new(at, system), vec![0.0; at.rows.rows()]);
    if !doubtful.is_empty() {
        solver.rebuild(regularisation(), held, rows);
    }
    for j in doubtful {
        let unit: Vec<f64> = (0..held.len()).map(|i| f64::from(i == j)).collect();
        let is_small = |correction, length| correction <= ACCEPTED_ERROR * length;
        variances[j] = solver
            .solve(&unit, &zeros, vec![0.0; unit.len()], is_small)
            .d[j];
    }
    Some(variances)
}

/// The spectral radius of I − F⁻¹K by the power method, where K is the KKT matrix without any
/// regularisation and F is the factor.
fn largest_error(solver: &KktSolver<'_>, held: &[bool], rows: &[usize]) -> f64 {
    let at = solver.operators;
    let mut error = KktSolution::zero(held.len(), at.rows.rows());
    let start = arbitrary(held.len() + rows.len());
    (0..held.len())
        .filter(|&j| !held[j])
        .for_each(|j| error.d[j] = start[j]);
    (rows.iter().zip(&start[held.len()..])).for_each(|(&row, &value)| error.y[row] = value);
    let size = |it: &KktSolution| (norm(&it.d).powi(2) + norm(&it.y).powi(2)).sqrt();
    let mut sizes = vec![size(&error)];
    for _ in 0..POWER_STEPS {
        let mut a = at.normal_times(&error.d);
        at.rows.add_transposed(&mut a, -1.0, &error.y);
        let found = solver.solve_roughly(a, &at.rows.times(&error.d));
        add_multiple(&mut error.d, -1.0, &found.d);
        add_multiple(&mut error.y, -1.0, &found.y);
        sizes.push(size(&error));
    }
    // Errors pass back and forth between d and y, so two steps are measured together.
    match sizes[POWER_STEPS - 2] {
        0.0 => 0.0,
        before => (sizes[POWER_STEPS] / before).sqrt(),
    }
}
