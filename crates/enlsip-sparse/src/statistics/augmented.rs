//! C from the augmented matrix, where that is accurate.
//!
//! Its factor is that of a slightly regularised matrix, and shows no rank. So the error of a solve
//! is measured. It is small only if J has full rank on the null space of the active rows, and those
//! are independent and hard; all other cases are left to QR.

use super::freedom::Freedom;
use super::reduced::{ACCEPTED_ERROR, Findings, SOUGHT_ERROR, is_doubtful};
use crate::kkt::{AugmentedSystem, Inverse, KktSolution, KktSolver, Operators};
use crate::linearise::Point;
use crate::problem::vector::{add_multiple, arbitrary, norm};
use crate::{Gradients, Problem};

/// The regularisation of columns of unit norm, which is as small as their rounding errors.
const REGULARISATION: f64 = 1e-16;
/// The length of each constraint in the scaled variables. At 1, the finite ρ would show in the errors
/// of a long chain of states. LDLᵀ loses nothing by it, since it raises pivots in proportion.
const ROW_LENGTH: f64 = 1e2;
/// With more variances in doubt than this, QR is tried before solves.
const MOST_DOUBTS: usize = 50;
/// The steps of the power method. Each shrinks the other directions by their own tiny error.
const POWER_STEPS: usize = 3;

/// Factorises H, or returns `None` if the factor is too inexact.
pub(super) fn factorise(
    problem: &Problem<'_>,
    point: &Point,
    freedom: &Freedom,
    gradients: &Gradients,
    system: &mut AugmentedSystem,
) -> Option<Findings> {
    let Freedom {
        held, rows: active, ..
    } = freedom;
    let scales = point.unit_scales(active);
    let rows = freedom.scaled_rows(point, &scales, ROW_LENGTH);
    let (at, first) = (
        Operators::new(problem, &point.fit.normal, &scales, &rows),
        system.level(),
    );
    let regularisation = || vec![REGULARISATION; held.len()];
    let is_adopted = active.is_empty()
        && system.adopt(at, regularisation(), held)
        && largest_error(&KktSolver::new(at, system), held, active) <= SOUGHT_ERROR;
    let mut levels = (0..AugmentedSystem::LEVELS).take(1 + active.len());
    let selection = levels.find_map(|tries| {
        system.set_level((first + tries) % AugmentedSystem::LEVELS);
        if !is_adopted {
            let mut solver = KktSolver::new(at, system);
            solver.rebuild(regularisation(), held, active);
            (0.0..=ACCEPTED_ERROR)
                .contains(&largest_error(&solver, held, active))
                .then_some(())?;
        }
        // An error that is small for the whole inverse may be large for a variance that the
        // constraints make tiny.
        let selection = system.select(at, gradients);
        let pairs = selection.diagonal.iter().zip(&selection.errors);
        let doubts = pairs.filter(|&(&value, &error)| is_doubtful(value, error, ACCEPTED_ERROR));
        (doubts.count() <= MOST_DOUBTS).then_some(selection)
    })?;
    Some(Findings {
        rank: freedom.count().saturating_sub(active.len()),
        freedom: freedom.clone(),
        scales,
        rows,
        drift: Vec::new(),
        selection,
    })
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
