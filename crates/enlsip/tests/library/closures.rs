//! Building problems, differences, observers and standard errors.

use enlsip::{Builder, Control, Function, Iterate, Options, ParameterState, Problem, Status};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

fn rosenbrock() -> Builder<'static> {
    Problem::builder([-1.2, 1.0]).residuals(2, |x, r| {
        r.copy_from_slice(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]])
    })
}

#[test]
fn malformed_problems_are_refused_with_the_cause() {
    let cases = [
        (Problem::builder([]), "no parameter"),
        (Problem::builder([1.0]), "no residual"),
        (Problem::builder([1.0, f64::NAN]), "start of parameter 1"),
        (
            rosenbrock().bounds([0.0..=1.0]),
            "1 bounds for 2 parameters",
        ),
        (rosenbrock().bounds([0.0..=1.0, 3.0..=2.0]), "parameter 1"),
        (
            rosenbrock().block(Function::Equalities, 1, [2], |_, _| ()),
            "block 1 names parameter 2",
        ),
        (
            rosenbrock().block(Function::Residuals, 1, [0, 0], |_, _| ()),
            "twice",
        ),
        (
            rosenbrock().jacobian(|_, _| ()).jacobian(|_, _| ()),
            "right after",
        ),
    ];
    for (builder, cause) in cases {
        let message = builder.build().err().expect(cause).to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_checker_finds_exactly_the_wrong_entry() {
    for (slope, expected) in [(10.0, vec![]), (10.001, vec![(0, 1)])] {
        let jacobian =
            move |x: &[f64], j: &mut [f64]| j.copy_from_slice(&[-20.0 * x[0], slope, -1.0, 0.0]);
        let found = rosenbrock()
            .jacobian(jacobian)
            .build()
            .unwrap()
            .check_derivatives(&[0.3, 0.7])
            .unwrap();
        assert_eq!(
            found
                .iter()
                .map(|m| (m.row, m.parameter))
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn an_observer_sees_every_iterate_and_may_stop() {
    let mut seen = Vec::new();
    let mut observer = |iterate: &Iterate<'_>| {
        seen.push(iterate.iteration);
        if iterate.iteration == 3 {
            Control::Stop
        } else {
            Control::Continue
        }
    };
    let solution = rosenbrock()
        .build()
        .unwrap()
        .solve_observed(&Options::default(), &mut observer)
        .unwrap();
    assert_eq!(
        (solution.status, seen),
        (Status::Interrupted, vec![0, 1, 2, 3])
    );
    assert!(solution.sum_of_squares < 24.2);
}

#[test]
fn differences_stay_within_the_bounds_and_find_the_scale() {
    let problem = Problem::builder([1.0, 0.5])
        .residuals(3, |x, r| {
            assert!(
                x[0] >= 1e-15 && (0.0..=1.0).contains(&x[1]),
                "evaluated at {x:?}"
            );
            r.copy_from_slice(&[
                (x[0] / 1e-9).ln() - 1.0,
                (x[0] / 1e-9).ln() + 1.0,
                x[1] - 2.0,
            ]);
        })
        .bounds([1e-15..=f64::INFINITY, 0.0..=1.0]);
    let solution = problem.build().unwrap().solve(&Options::default()).unwrap();
    assert_eq!((solution.status, solution.x[1]), (Status::Converged, 1.0));
    assert!(
        (solution.x[0] / 1e-9 - 1.0).abs() < 1e-6,
        "{:?}",
        solution.x
    );
}

#[test]
fn differences_are_not_lost_in_rounding() {
    for (start, answer) in [(1e-12, 1.0), (0.0, 1e12)] {
        let problem = Problem::builder([start]).residuals(1, |x, r| r[0] = x[0] - answer);
        let solution = problem.build().unwrap().solve(&Options::default()).unwrap();
        assert!((solution.x[0] / answer - 1.0).abs() < 1e-12, "{solution:?}");
    }
}

/// Five waves: three amplitudes have a given sum, and two a limit that the truth just exceeds.
#[test]
fn standard_errors_under_active_constraints_match_the_spread_of_repeated_fits() {
    const FITS: usize = 1000;
    let mut random = SmallRng::seed_from_u64(1);
    let (mut fits, mut errors) = (Vec::new(), [0.0; 5]);
    for _ in 0..FITS {
        let noise: Vec<f64> = (0..600).map(|_| random.random_range(-1e-3..1e-3)).collect();
        let truth = [3.0, 1.0, 2.0, -1.0, 0.5];
        let problem = Problem::builder([1.0; 5])
            .residuals(noise.len(), |x, r| {
                for (i, (r, noise)) in r.iter_mut().zip(&noise).enumerate() {
                    let wave = |k: usize| (0.21 * (k * i) as f64).cos();
                    *r = (0..5).map(|k| (x[k] - truth[k]) * wave(k)).sum::<f64>() + noise;
                }
            })
            .equalities(1, |x, c| c[0] = x[1] + x[2] + x[3] - 2.0)
            .inequalities(1, |x, c| c[0] = 4.25 - 5e-4 - x[2] * x[2] - x[4] * x[4]);
        let solution = problem.build().unwrap().solve(&Options::default()).unwrap();
        let uncertainty = solution.uncertainty.unwrap();
        if solution.active == [0, 1] {
            assert_eq!(uncertainty.degrees_of_freedom, 597);
            assert_eq!(uncertainty.states, [ParameterState::Free; 5]);
            errors
                .iter_mut()
                .zip(uncertainty.standard_errors)
                .for_each(|(sum, e)| *sum += e * e);
            fits.push(solution.x);
        }
    }
    assert!(fits.len() > FITS * 99 / 100);
    for (k, error) in errors.into_iter().enumerate() {
        let mean = fits.iter().map(|x| x[k]).sum::<f64>() / fits.len() as f64;
        let spread: f64 = fits.iter().map(|x| (x[k] - mean).powi(2)).sum();
        // The spread is known to 2%, and holding the limit adds some 1% to the estimate of σ.
        assert!(
            (0.93..1.08).contains(&(error / spread).sqrt()),
            "parameter {k}: {}",
            (error / spread).sqrt()
        );
    }
}
