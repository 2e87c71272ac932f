//! Standard errors against faer's dense inverse.

use enlsip_core::{ParameterState, Solution};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use super::estimate;
use crate::kkt::{PENALTY, Systems};
use crate::linearise::Point;
use crate::testing::{assert_close, for_each_case};

/// [B Aᵀ; A −I/ρ], with identity rows and columns for the fixed variables.
fn saddle(normal: &Mat<f64>, point: &Point, fixed: &[bool], rows: &[usize]) -> Mat<f64> {
    let n = fixed.len();
    let mut matrix = Mat::from_fn(n + rows.len(), n + rows.len(), |i, j| {
        match (i < n && j < n, i == j) {
            (true, _) if fixed[i] || fixed[j] => f64::from(i == j),
            (true, _) => normal[(i, j)],
            (false, diagonal) => -f64::from(diagonal) / PENALTY,
        }
    });
    for (k, &row) in rows.iter().enumerate() {
        for (j, value) in point.jacobian.row(row).filter(|&(j, _)| !fixed[j]) {
            (matrix[(n + k, j)], matrix[(j, n + k)]) = (value, value);
        }
    }
    matrix
}

#[test]
fn standard_errors_are_those_of_the_dense_inverse() {
    for_each_case(|linear, problem, point| {
        let (n, (normal, _)) = (linear.parameters, linear.normal_equations());
        let mut solution = Solution::new(enlsip_core::Status::Converged, point.x.clone(), 0);
        solution.active = (0..point.constraints.len()).collect();
        let ours = estimate(problem, point, &solution, &mut Systems::default());
        // LDLᵀ leaves a rank-deficient J to QR.
        assert_eq!(
            ours.is_none(),
            point.fit.is_compact() && normal[(0, 0)] == 0.0
        );
        let ours = ours.or_else(|| problem.uncertainty(&solution)).unwrap();
        let open = if normal[(0, 0)] == 0.0 { 3 } else { 0 };
        let fixed: Vec<bool> = (0..n).map(|j| j + 1 < open).collect();
        let freedom =
            problem.rows() as usize - (n - solution.active.len() - open.saturating_sub(1));
        assert_eq!(ours.degrees_of_freedom, freedom);
        assert!(
            ours.states[..open]
                .iter()
                .all(|&state| state == ParameterState::Undetermined)
        );
        assert!(
            ours.standard_errors[..open]
                .iter()
                .all(|error| error.is_nan())
        );
        let inverse = saddle(&normal, point, &fixed, &solution.active)
            .partial_piv_lu()
            .inverse();
        let noise = point.fit.sum_of_squares / freedom as f64;
        assert_close(
            &ours.standard_errors[open..],
            (open..n).map(|j| (noise * inverse[(j, j)]).sqrt()),
            1e-6,
        );
    });
}
