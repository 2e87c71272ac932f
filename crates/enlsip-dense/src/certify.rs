//! Fresh derivatives and multipliers for the check of the end point.
//!
//! ENLSIP's own multipliers will not do: they are stale after a deletion, arbitrary for dependent
//! constraints (Q1), and miss whatever is active outside the working set.

use enlsip_core::Status;
use enlsip_core::classic::arithmetic::{all_finite, dot, norm, normalise, square};
use enlsip_core::classic::{EndPoint, Ending, FEASIBILITY_TOLERANCE, Options, Verdict};

use crate::Matrix;
use crate::algebra::qr::Qr;
use crate::callbacks::Function;
use crate::differences::Neighbourhood;
use crate::matrix::add_multiple;
use crate::problem::Bounded;

/// A unit gradient with a shorter remainder depends on the others, up to rounding.
const DEPENDENT: f64 = 1e-13;
/// Rounds of Lawson and Hanson's method. Each frees all constraints that help, so few are needed.
const ROUNDS: usize = 30;

/// Refreshes the values of `ending`, and checks its point if the derivatives exist there.
pub(crate) fn verdict(
    problem: &mut Bounded<'_>,
    ending: &mut Ending<Vec<f64>>,
    options: &Options,
) -> Option<Verdict> {
    let mut residuals = ending.residuals.take()?;
    let mut constraints = ending.constraints.clone();
    problem.evaluate(Function::Residuals, &ending.x, &mut residuals);
    problem.evaluate(Function::Constraints, &ending.x, &mut constraints);
    if !all_finite(&residuals) || !all_finite(&constraints) {
        return None;
    }
    ending.refresh(square(norm(&residuals)), constraints);

    let mut derive = |function, values: &[f64]| {
        let near = Neighbourhood {
            callbacks: problem,
            function,
            x: &ending.x,
        };
        accurate_jacobian(near, values, options.difference_step)
    };
    let jacobian = derive(Function::Residuals, &residuals)?;
    let normals = derive(Function::Constraints, &ending.constraints)?;
    let column_norms: Vec<f64> = jacobian.columns.iter().map(|column| norm(column)).collect();
    let point = EndPoint {
        gradient: &jacobian.transpose_times(&residuals),
        column_norms: &column_norms,
        constraint_gradient: &|index| normals.row(index).into_iter().enumerate().collect(),
    };

    let check = |scales: &[f64]| {
        let multipliers = multipliers(ending, &normals, point.gradient, scales);
        ending.check(&point, multipliers)
    };
    let scaled = check(&point.scales());
    if scaled.status() != Status::Stalled {
        return Some(scaled);
    }
    // A nearly zero column can dominate the scaled gradients so that they look dependent.
    let plain = check(&vec![1.0; column_norms.len()]);
    let passes = plain.status() == Status::Converged;
    Some(if passes { plain } else { scaled })
}

/// The problem's Jacobian, or else central differences: the error of forward ones moves the point
/// that the method converges to, and a check with the same error would agree with it.
fn accurate_jacobian(mut near: Neighbourhood<'_>, values: &[f64], step: f64) -> Option<Matrix> {
    let (mut jacobian, differenced) = near.jacobian(values, step).ok()?;
    if differenced {
        let mut backward = vec![0.0; values.len()];
        for (j, column) in jacobian.columns.iter_mut().enumerate() {
            // At the edge of the domain the forward difference has to do.
            if near.difference(j, -step, values, &mut backward).is_ok() {
                add_multiple(column, 1.0, &backward);
                normalise(column, 2.0);
            }
        }
    }
    Some(jacobian)
}

/// The multipliers of the right signs that best balance the gradient, each component divided by
/// its scale. Only the working set and the constraints that are met may have one.
fn multipliers(
    ending: &Ending<Vec<f64>>,
    normals: &Matrix,
    gradient: &[f64],
    scales: &[f64],
) -> Vec<f64> {
    let equalities = ending.sizes.equalities;
    let candidates: Vec<usize> = (0..ending.constraints.len())
        .filter(|index| {
            *index < equalities
                || ending.constraints[*index] <= FEASIBILITY_TOLERANCE
                || ending.working_set.contains(index)
        })
        .collect();
    let scaled = |vector: &[f64]| Vec::from_iter(vector.iter().zip(scales).map(|(v, s)| v / s));
    let mut columns: Vec<_> = (candidates.iter())
        .map(|&index| scaled(&normals.row(index)))
        .collect();
    let lengths: Vec<f64> = columns.iter().map(|column| norm(column)).collect();
    for (column, &length) in columns.iter_mut().zip(&lengths) {
        normalise(column, length);
    }
    let fit = SignedFit {
        matrix: Matrix::from_columns(scales.len(), columns),
        target: scaled(gradient),
        unsigned: equalities,
    };
    let mut multipliers = vec![0.0; ending.constraints.len()];
    for ((index, length), value) in candidates.into_iter().zip(lengths).zip(fit.solve()) {
        if length > 0.0 {
            multipliers[index] = value / length;
        }
    }
    multipliers
}

/// Minimise ‖Mz − target‖ with z ≥ 0 after its first `unsigned` entries.
struct SignedFit {
    matrix: Matrix,
    target: Vec<f64>,
    unsigned: usize,
}

impl SignedFit {
    /// Lawson and Hanson's NNLS, starting with every entry free: at a solution that is nearly right.
    fn solve(&self) -> Vec<f64> {
        let mut solution = vec![0.0; self.matrix.column_count()];
        let mut free = vec![true; solution.len()];
        let mut least = f64::INFINITY;
        for _ in 0..ROUNDS {
            self.descend(&mut solution, &mut free);
            let mut remainder = self.target.clone();
            add_multiple(&mut remainder, -1.0, &self.matrix.times(&solution));
            let mut freed = false;
            for (free, column) in free.iter_mut().zip(&self.matrix.columns) {
                if !*free && dot(column, &remainder) > 0.0 {
                    (*free, freed) = (true, true);
                }
            }
            let size = norm(&remainder);
            if !freed || size >= least {
                break;
            }
            least = size;
        }
        solution
    }

    /// Moves to the minimiser over the free entries, fixing at 0 those that get there on the way.
    fn descend(&self, solution: &mut [f64], free: &mut [bool]) {
        loop {
            let goal = self.unsigned_fit(free);
            let blocking: Vec<(usize, f64)> = (self.unsigned..goal.len())
                .filter(|&i| goal[i] < 0.0)
                .map(|i| (i, solution[i] / (solution[i] - goal[i])))
                .collect();
            let share = blocking.iter().fold(1.0, |least, it| it.1.min(least));
            for (value, goal) in solution.iter_mut().zip(&goal) {
                *value += share * (goal - *value);
            }
            let mut blocked = false;
            for (i, _) in blocking.into_iter().filter(|it| it.1 <= share) {
                (solution[i], free[i], blocked) = (0.0, false, true);
            }
            if !blocked {
                return;
            }
        }
    }

    /// A basic least-squares solution in the free entries.
    fn unsigned_fit(&self, free: &[bool]) -> Vec<f64> {
        let mut indices: Vec<usize> = (0..free.len()).filter(|&i| free[i]).collect();
        let columns = indices.iter().map(|&i| self.matrix.column(i).to_vec());
        let matrix = Matrix::from_columns(self.target.len(), columns);
        let qr = Qr::new(matrix, Some(square(DEPENDENT)));
        let mut side = self.target.clone();
        qr.reflect(qr.steps(), &mut side);
        qr.permute(&mut indices);
        let mut fit = vec![0.0; free.len()];
        for (index, value) in indices.into_iter().zip(qr.solve(qr.steps(), &side)) {
            fit[index] = value;
        }
        fit
    }
}
