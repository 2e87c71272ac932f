//! Solutions, statuses and errors.

use enlsip_core::classic::{Options, Refusal, WeightNorm};
use enlsip_core::{Bounds, Control, Iterate, Status, StepKind, Unobserved};
use enlsip_dense::{Error, Problem, memory_needed, solve};

use crate::problems::{Case, assert_close, hs65};

const INFINITY: f64 = f64::INFINITY;

#[test]
fn hs65_takes_the_originals_path() {
    let mut seen = Vec::new();
    let mut observer = |it: &Iterate<'_>| {
        assert_eq!(it.iteration, seen.len());
        assert_eq!(it.row.map(|row| row.iteration), it.iteration.checked_sub(1));
        seen.push((it.sum_of_squares, it.step, it.working_set.to_vec()));
        Control::Continue
    };
    let solution = hs65().run(&mut observer, None).unwrap();
    assert_eq!(solution.status, Status::Converged);
    assert_eq!((solution.iterations, solution.exit_code), (12, Some(40)));
    let counts = solution.evaluations;
    assert_eq!((counts.residuals, counts.jacobians), (15, 15));
    assert_close(&[solution.sum_of_squares], &[0.953_528_856_8], 1e-10);
    assert_eq!(solution.active, [0]);

    let sums: Vec<f64> = seen[..8].iter().map(|it| it.0).collect();
    assert_close(
        &sums,
        &[136.0, 116.0, 78.3, 4.67, 0.955, 0.938, 0.953, 0.954],
        5e-3,
    );
    assert_eq!((seen[0].1, &seen[0].2), (StepKind::Start, &vec![1, 2, 6]));
    assert_eq!((seen[12].1, &seen[12].2), (StepKind::GaussNewton, &vec![1]));
}

#[test]
fn multipliers_balance_the_gradient_with_the_documented_signs() {
    let targets = [-2.0, 5.0, 3.0, 7.0, 0.0];
    let case = Case::new(&[0.5; 5], move |x| {
        x.iter().zip(targets).map(|(x, t)| x - t).collect()
    })
    .subject_to(1, |x| vec![x[2] - 1.0, 4.0 - 2.0 * x[3], x[4] + 9.0])
    .within(
        &[0.0, 0.0, -9.0, -9.0, -INFINITY],
        &[1.0, 1.0, 9.0, 9.0, INFINITY],
    );
    let solution = case.solve().unwrap();
    assert_eq!(solution.status, Status::Converged);
    assert_close(&solution.x, &[0.0, 1.0, 1.0, 2.0, 0.0], 1e-7);
    assert_close(&solution.multipliers, &[-2.0, 2.5, 0.0], 1e-6);
    assert_close(
        &solution.bound_multipliers,
        &[2.0, -4.0, 0.0, 0.0, 0.0],
        1e-6,
    );
    assert_eq!(solution.active, [0, 1]);
}

#[test]
fn dependent_constraints_get_true_multipliers_and_not_the_leftovers() {
    let case = Case::new(&[3.0, 4.0], |x| x.to_vec())
        .subject_to(2, |x| vec![x[0] + x[1] - 2.0, 2.0 * (x[0] + x[1] - 2.0)]);
    let solution = case.solve().unwrap();
    assert_eq!(solution.status, Status::Converged);
    let total = solution.multipliers[0] + 2.0 * solution.multipliers[1];
    assert_close(&[total], &[1.0], 1e-6);
}

#[test]
fn a_zero_residual_is_converged() {
    let rosenbrock = Case::new(&[-1.2, 1.0], |x| {
        vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]
    });
    let solution = rosenbrock.solve().unwrap();
    assert_eq!(solution.status, Status::Converged);
    assert!(solution.certificate.unwrap().zero_residual);
    assert_close(&solution.x, &[1.0, 1.0], 1e-7);
}

#[test]
fn a_convergence_code_far_from_the_solution_is_not_converged() {
    // Every step is below the original's absolute threshold, so it stops where it starts.
    let tiny = Case::new(&[1e-9], |x| vec![x[0] - 3e-9, x[0] - 5e-9]);
    // The second column is judged negligible, so its parameter never moves.
    let lopsided = Case::new(&[1.0, 0.0], |x| vec![1e3 * (x[0] - 1.0), 1e-6 * x[1] - 1.0]);
    for case in [tiny, lopsided] {
        let solution = case.solve().unwrap();
        assert!(solution.exit_code.unwrap() >= 40);
        assert_eq!(solution.status, Status::Stalled);
        assert!(solution.certificate.unwrap().stationarity > 0.5);
    }
}

#[test]
fn a_solution_at_the_origin_is_converged() {
    let residuals = |x: &[f64]| vec![x[0] + x[1] * x[1], 3.0 * x[1] - x[0] * x[1]];
    let solution = Case::new(&[0.9, 0.7], residuals).solve().unwrap();
    assert!(solution.sum_of_squares > 0.0);
    assert_eq!(solution.status, Status::Converged);
}

#[test]
fn a_plateau_where_the_model_underflows_is_not_converged() {
    let solution = Case::new(&[-800.0], |x| vec![x[0].exp() - 2.0])
        .solve()
        .unwrap();
    assert!(solution.exit_code.unwrap() >= 40);
    assert_eq!(solution.status, Status::Stalled);
}

#[test]
fn above_100_parameters_the_weight_norm_is_the_maximum() {
    let weights = |parameters, weight_norm| {
        let mut case = Case::new(&vec![1.0; parameters], |x| {
            x.iter().map(|x| x - 5.0).collect()
        })
        .subject_to(2, |x| vec![x[0] * x[0] - 2.0, x[1] * x[2] - 3.0]);
        case.options.weight_norm = weight_norm;
        case.options.iteration_limit = Some(2);
        let mut weights = Vec::new();
        let mut observer = |it: &Iterate<'_>| {
            weights.extend(it.row.map(|row| row.largest_weight));
            Control::Continue
        };
        case.run(&mut observer, None).unwrap();
        weights
    };
    for (parameters, alike) in [(100, false), (101, true)] {
        let [asked, maximum] =
            [WeightNorm::Euclidean, WeightNorm::Maximum].map(|it| weights(parameters, it));
        assert_eq!(asked == maximum, alike);
    }
}

#[test]
fn a_convergence_code_at_an_infeasible_point_is_infeasible() {
    let mut case = Case::new(&[1.0, 0.0], |x| vec![x[0] - 3.0, x[1] - 4.0])
        .subject_to(1, |x| vec![x[0] * x[0] + x[1] * x[1] - 1.0]);
    case.options.constraint_tolerance = 10.0;
    case.options.relative_tolerance = 0.5;
    let solution = case.solve().unwrap();
    assert!(solution.exit_code.unwrap() >= 40 && solution.max_violation > 1e-3);
    assert_eq!(solution.status, Status::Infeasible);
}

#[test]
fn limits_and_observers_end_a_run() {
    let mut case = hs65();
    for (control, status) in [
        (Control::Stop, Status::Interrupted),
        (Control::OutOfTime, Status::TimeLimit),
    ] {
        let mut observer = |it: &Iterate<'_>| match it.iteration {
            3 => control,
            _ => Control::Continue,
        };
        let solution = case.run(&mut observer, None).unwrap();
        assert_eq!((solution.status, solution.iterations), (status, 3));
    }
    case.options.iteration_limit = Some(2);
    let solution = case.solve().unwrap();
    assert_eq!(
        (solution.status, solution.exit_code),
        (Status::IterationLimit, Some(-2))
    );
}

#[test]
fn values_that_are_not_finite_are_stepped_around_or_reported() {
    let logarithm = |start| Case::new(&[start], |x| vec![x[0].ln()]).solve().unwrap();
    // The first trial is at 3 − 3·ln 3 < 0.
    assert_eq!(logarithm(3.0).status, Status::Converged);
    let outside = logarithm(-1.0);
    assert_eq!(
        (outside.status, outside.exit_code),
        (Status::NotComputable, Some(-7))
    );

    let mut edge = Case::new(&[0.0], |x| vec![x[0].sqrt() - 1.0]);
    edge.residual_rows = Some(Box::new(|x| vec![vec![0.5 / x[0].sqrt()]]));
    let edge = edge.solve().unwrap();
    assert_eq!(
        (edge.status, edge.exit_code),
        (Status::NotComputable, Some(-11))
    );
    assert_eq!(edge.sum_of_squares, 1.0);
}

#[test]
fn a_line_search_with_no_computable_point_ends() {
    let mut case = Case::new(&[0.0], |x| vec![x[0] - 1.0]);
    let calls = std::cell::Cell::new(0);
    // One call tells the number of residuals, and one is the start.
    case.residuals = Box::new(move |_| match calls.replace(calls.get() + 1) {
        0 | 1 => vec![-1.0],
        _ => vec![f64::NAN],
    });
    case.residual_rows = Some(Box::new(|_| vec![vec![1.0]]));
    let solution = case.solve().unwrap();
    assert_eq!(
        (solution.status, solution.exit_code),
        (Status::Stalled, Some(-6))
    );
}

#[test]
fn what_the_method_cannot_start_on_is_an_error_with_advice() {
    let underdetermined = Case::new(&[1.0, 2.0], |x| vec![x[0] + x[1]]);
    let crowded = Case::new(&[0.0], |x| x.to_vec()).subject_to(0, |x| vec![x[0] - 1.0, x[0] - 2.0]);
    for (case, code) in [(underdetermined, "code -1"), (crowded, "code -8")] {
        let message = case.solve().unwrap_err().to_string();
        assert!(
            message.contains(code) && message.contains("modern method"),
            "{message}"
        );
    }
}

#[test]
fn bad_options_and_starts_are_errors() {
    let changes: [fn(&mut Options); 5] = [
        |options| options.iteration_limit = Some(0),
        |options| options.rank_tolerance = -1.0,
        |options| options.step_tolerance = f64::NAN,
        |options| options.difference_step = 0.0,
        |options| options.initial_weights = vec![1.0, 2.0],
    ];
    for change in changes {
        let mut case = hs65();
        change(&mut case.options);
        assert!(matches!(
            case.solve(),
            Err(Error::Refused(Refusal::Option { .. }))
        ));
    }
    let mut case = hs65();
    case.start[1] = f64::NAN;
    assert_eq!(case.solve().unwrap_err(), Error::Start { index: 1 });
    case.start.push(0.0);
    assert!(matches!(case.solve(), Err(Error::Lengths { .. })));
}

#[test]
fn a_problem_too_large_is_refused_before_any_evaluation() {
    struct Vast(usize);

    impl Problem for Vast {
        fn residual_count(&self) -> usize {
            self.0
        }

        fn residuals(&mut self, _: &[f64], _: &mut [f64]) {
            panic!("evaluated");
        }
    }

    let (bounds, start) = (Bounds::none(10_000), vec![0.0; 10_000]);
    let (mut vast, options) = (Vast(100_000_000), Options::default());
    let error = solve(
        &mut vast,
        &bounds,
        &start,
        &options,
        4_000_000_000,
        &mut Unobserved,
        None,
    );
    let message = error.unwrap_err().to_string();
    for part in ["need 8.0 TB", "limit is 4.0 GB", "sparse solver"] {
        assert!(message.contains(part), "{message}");
    }
    assert_eq!(memory_needed(&Vast(usize::MAX), &bounds), u64::MAX);
}
