//! Awkward problems end honestly.

use enlsip::{Builder, Options, ParameterState, Problem, Solution, Status};

const FREE: std::ops::RangeInclusive<f64> = f64::NEG_INFINITY..=f64::INFINITY;

fn solve(builder: Builder<'_>) -> Solution {
    builder.build().unwrap().solve(&Options::default()).unwrap()
}

fn towards(start: [f64; 2], target: [f64; 2]) -> Builder<'static> {
    Problem::builder(start).residuals(2, move |x, r| {
        r.copy_from_slice(&[x[0] - target[0], x[1] - target[1]])
    })
}

fn assert_converged_to(solution: &Solution, expected: &[f64], tolerance: f64) {
    assert_eq!(solution.status, Status::Converged, "{solution:?}");
    let is_near = solution
        .x
        .iter()
        .zip(expected)
        .all(|(x, e)| (x - e).abs() <= tolerance);
    assert!(is_near, "{:?} against {expected:?}", solution.x);
}

#[test]
fn conflicting_constraints_end_at_the_least_violation() {
    let apart = |x: &[f64], c: &mut [f64]| {
        c.copy_from_slice(&[x[0] + x[1] - 3.0, 1.0 - x[0] - x[1], x[0] + 9.0])
    };
    let solution = solve(towards([0.0, 0.0], [5.0, 5.0]).inequalities(3, apart));
    assert_eq!(
        (solution.status, &solution.active),
        (Status::Infeasible, &vec![0, 1])
    );
    assert!((solution.max_violation - 1.0).abs() < 1e-6);
}

#[test]
fn a_sphere_of_negative_radius_is_infeasible() {
    let solution = solve(
        towards([1.0, 2.0], [5.0, 5.0])
            .equalities(1, |x, c| c[0] = x[0] * x[0] + x[1] * x[1] + 1.0),
    );
    assert_eq!(solution.status, Status::Infeasible);
    assert!((solution.max_violation - 1.0).abs() < 1e-6);
}

#[test]
fn more_equalities_than_parameters_are_judged_by_consistency() {
    let lines = |x: &[f64], c: &mut [f64]| {
        c.copy_from_slice(&[x[0] - 1.0, x[1] - 2.0, x[0] * x[1] - 2.0, x[0] + x[1] - 3.0])
    };
    assert_converged_to(
        &solve(towards([4.0, 7.0], [5.0, 5.0]).equalities(4, lines)),
        &[1.0, 2.0],
        1e-9,
    );
}

#[test]
fn a_start_at_the_answer_stays_put() {
    let disc = |x: &[f64], c: &mut [f64]| c[0] = 25.0 - x[0] * x[0] - x[1] * x[1];
    let gradient = |x: &[f64], j: &mut [f64]| j.copy_from_slice(&[-2.0 * x[0], -2.0 * x[1]]);
    let identity = |_: &[f64], j: &mut [f64]| j.copy_from_slice(&[1.0, 0.0, 0.0, 1.0]);
    let solution = solve(
        towards([3.0, 4.0], [9.0, 12.0])
            .jacobian(identity)
            .inequalities(1, disc)
            .jacobian(gradient),
    );
    assert_converged_to(&solution, &[3.0, 4.0], 0.0);
    assert!((solution.multipliers[0] - 1.0).abs() < 1e-9);
}

#[test]
fn a_minimum_where_the_slope_is_infinite_is_found() {
    let problem = Problem::builder([4.0, 0.0])
        .residuals(3, |x, r| {
            r.copy_from_slice(&[x[0].sqrt() + 1.0 + 0.1 * x[1], x[1] - 2.0, x[1] - 2.0])
        })
        .jacobian(|x, j| j.copy_from_slice(&[0.5 / x[0].sqrt(), 0.1, 0.0, 1.0, 0.0, 1.0]))
        .bounds([0.0..=f64::INFINITY, FREE]);
    let solution = solve(problem);
    assert_converged_to(&solution, &[0.0, 3.9 / 2.01], 1e-9);
    assert_eq!(
        solution.uncertainty.unwrap().states,
        [ParameterState::AtLower, ParameterState::Free]
    );
}

#[test]
fn a_start_without_values_is_not_computable() {
    let solution = solve(Problem::builder([-1.0]).residuals(1, |x, r| r[0] = x[0].ln()));
    assert_eq!(
        (solution.status, solution.x),
        (Status::NotComputable, vec![-1.0])
    );
}

#[test]
fn a_wrong_jacobian_never_converges() {
    let solution = solve(
        towards([0.0, 0.0], [5.0, 5.0]).jacobian(|_, j| j.copy_from_slice(&[-1.0, 0.0, 0.0, -1.0])),
    );
    assert_eq!(
        (solution.status, solution.sum_of_squares),
        (Status::Stalled, 50.0)
    );
}

#[test]
fn a_product_of_parameters_leaves_both_undetermined_and_the_rest_intact() {
    let line = |x: &[f64], r: &mut [f64]| {
        for (t, (r, y)) in r.iter_mut().zip([1.0, 3.0, 4.0, 8.0]).enumerate() {
            *r = x[0] + x[1] * x[2] * t as f64 - y;
        }
    };
    let uncertainty = solve(Problem::builder([0.0, 1.0, 2.0]).residuals(4, line))
        .uncertainty
        .unwrap();
    assert_eq!(
        uncertainty.states,
        [
            ParameterState::Free,
            ParameterState::Undetermined,
            ParameterState::Undetermined
        ]
    );
    assert!((uncertainty.standard_errors[0] - (0.9f64 * 0.7).sqrt()).abs() < 1e-6);
}
