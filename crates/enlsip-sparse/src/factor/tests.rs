//! The factors against faer's dense algebra.

use enlsip_core::{Bounds, ParameterState, Solution, Unobserved};
use faer::Mat;
use faer::linalg::solvers::{DenseSolveCore, Solve};

use crate::assembly::Reduction;
use crate::modern::{self, Factorisation, Options};
use crate::problem::Point;
use crate::system::{Factor, Operators, PENALTY, System};
use crate::testing::{Linear, Shape, on_ranks};
use crate::{Order, Problem, Team};

const CASES: [(Shape, usize); 7] = [
    (Shape::Scattered, 5),
    (Shape::Scattered, 40),
    (Shape::Scattered, 300),
    (Shape::Chain, 70),
    (Shape::Chain, 600),
    (Shape::Arrow, 200),
    (Shape::Arrow, 620),
];

/// Runs `check` on every case, with J of full rank and not, by QR and by Cholesky's method.
fn for_each_case(check: impl Fn(&Linear, &Problem<'_>, &Point)) {
    for (seed, (shape, size)) in (0..).zip(CASES) {
        for deficient in [false, true] {
            let linear = Linear::random(seed, shape, size, deficient);
            linear.with_problem(&Team::alone(), &Bounds::none(size), |problem| {
                for reduction in [Reduction::Triangle, Reduction::Products] {
                    println!("{shape:?} {size}, deficient {deficient}, {reduction:?}");
                    check(
                        &linear,
                        problem,
                        &problem.linearise(vec![0.0; size], reduction, Order::Jacobian),
                    );
                }
            });
        }
    }
}

fn assert_close(ours: &[f64], theirs: impl Iterator<Item = f64>, tolerance: f64) {
    let theirs: Vec<f64> = theirs.collect();
    let size = theirs
        .iter()
        .fold(0.0f64, |size, value| size.max(value.abs()));
    assert_eq!(ours.len(), theirs.len());
    for (j, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        assert!(
            (ours - theirs).abs() <= tolerance * size,
            "element {j}: {ours} against {theirs}"
        );
    }
}

/// [B Aᵀ; A −I/ρ], with identity rows and columns for the fixed variables.
fn saddle(
    normal: &Mat<f64>,
    point: &Point,
    shift: f64,
    fixed: &[bool],
    rows: &[usize],
) -> Mat<f64> {
    let n = fixed.len();
    let mut matrix = Mat::from_fn(n + rows.len(), n + rows.len(), |i, j| {
        match (i < n && j < n, i == j) {
            (true, _) if fixed[i] || fixed[j] => f64::from(i == j),
            (true, diagonal) => normal[(i, j)] + if diagonal { shift } else { 0.0 },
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
fn a_pass_gives_the_normal_equations() {
    for_each_case(|linear, problem, point| {
        let (normal, gradient) = linear.normal_equations();
        let (n, tree) = (linear.parameters, &problem.site.analysis.tree);
        let x: Vec<f64> = (0..n).map(|j| (j as f64).sin()).collect();
        let image = tree.by_parameter(
            &problem
                .site
                .multiply_normal(&point.fit.normal, &tree.by_column(&x)),
        );
        assert_close(
            &image,
            (0..n).map(|i| (0..n).map(|j| normal[(i, j)] * x[j]).sum()),
            1e-12,
        );
        assert_close(&point.fit.gradient, gradient.into_iter(), 1e-12);
        assert_close(
            &point.fit.norms,
            (0..n).map(|j| normal[(j, j)].sqrt()),
            1e-12,
        );
        assert_eq!(point.fit.sum_of_squares, problem.rows() as f64);
    });
}

#[test]
fn rebuilt_and_updated_factors_solve_as_faer_does() {
    for_each_case(|linear, problem, point| {
        let (n, (normal, gradient)) = (linear.parameters, linear.normal_equations());
        let (scales, mut memory, shift) = (vec![1.0; n], Factor::default(), 1e-3);
        let operators = Operators {
            problem,
            normal: &point.fit.normal,
            scales: &scales,
            rows: &point.jacobian,
        };
        let mut system = System::new(operators, &mut memory);
        let mut fixed: Vec<bool> = (0..n).map(|j| j % 8 == 4).collect();
        let mut rows: Vec<usize> = (0..point.constraints.len()).step_by(3).collect();
        system.rebuild(vec![shift; n], &fixed, &rows);
        for round in 0..3 {
            if round > 0 {
                let variables: Vec<usize> = (4 + round..n).step_by(16).collect();
                let more: Vec<usize> = (round..point.constraints.len()).step_by(3).collect();
                system.extend(&variables, &more);
                variables.iter().for_each(|&j| fixed[j] = true);
                rows.extend(more);
            }
            let answer = system.solve(&gradient, &point.constraints, vec![0.0; n], |_, _| false);
            let right = Mat::from_fn(n + rows.len(), 1, |i, _| match i.checked_sub(n) {
                Some(k) => point.constraints[rows[k]],
                None => {
                    if fixed[i] {
                        0.0
                    } else {
                        gradient[i]
                    }
                }
            });
            let expected = saddle(&normal, point, shift, &fixed, &rows)
                .partial_piv_lu()
                .solve(right);
            assert_close(&answer.d, (0..n).map(|j| expected[(j, 0)]), 1e-8);
            let y: Vec<f64> = rows.iter().map(|&row| answer.y[row]).collect();
            assert_close(&y, (0..rows.len()).map(|k| -expected[(n + k, 0)]), 1e-8);
        }
    });
}

#[test]
fn standard_errors_are_those_of_the_dense_inverse() {
    for_each_case(|linear, problem, point| {
        let (n, (normal, _)) = (linear.parameters, linear.normal_equations());
        let mut solution = Solution::new(enlsip_core::Status::Converged, point.x.clone(), 0);
        solution.active = (0..point.constraints.len()).collect();
        let ours = crate::uncertainty::estimate(problem, point, &solution, &mut Factor::default())
            .unwrap();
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
        let inverse = saddle(&normal, point, 0.0, &fixed, &solution.active)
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

#[test]
fn the_bits_are_the_same_on_any_number_of_ranks() {
    let linear = Linear::random(7, Shape::Arrow, 620, true);
    let lower = (0..620)
        .map(|j| if j % 4 == 0 { -0.05 } else { -50.0 })
        .collect();
    let bounds = Bounds::new(lower, vec![50.0; 620]).unwrap();
    for factorisation in [Factorisation::Qr, Factorisation::Cholesky] {
        let options = Options {
            factorisation,
            ..Options::default()
        };
        let solve = |team: &Team<'_>| {
            linear.with_problem(team, &bounds, |problem| {
                let analysis = problem.site.analysis;
                assert!((4..11).contains(&analysis.shards()) && analysis.long_constraints() > 0);
                let solution =
                    modern::solve(problem, &[0.0; 620], &options, &mut Unobserved, None).unwrap();
                let errors = solution.uncertainty.expect("converged").standard_errors;
                solution
                    .x
                    .iter()
                    .chain(&errors)
                    .map(|value| value.to_bits())
                    .collect::<Vec<_>>()
            })
        };
        let alone = solve(&Team::alone());
        for ranks in [2, 3, 11] {
            assert!(
                on_ranks(ranks, solve).iter().all(|bits| *bits == alone),
                "{ranks} ranks"
            );
        }
    }
}
