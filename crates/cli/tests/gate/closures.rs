//! The cases that are given to the library as closures.
//!
//! They use only +, −, ×, ÷ and the square root, which every system rounds alike.

use enlsip::{Builder, Control, Factorisation, Function, Iterate, Options, Problem, Solver};

use crate::outcome::{Hashes, Method, Outcome};

fn square(value: f64) -> f64 {
    value * value
}

/// Number 65 of Hock and Schittkowski, with differences for both Jacobians.
fn ball() -> Builder<'static> {
    Problem::builder([-5.0, 5.0, 0.0])
        .residuals(3, |x, r| {
            r.copy_from_slice(&[x[0] - x[1], (x[0] + x[1] - 10.0) / 3.0, x[2] - 5.0]);
        })
        .inequalities(1, |x, c| {
            c[0] = 48.0 - square(x[0]) - square(x[1]) - square(x[2]);
        })
        .bounds([-4.5..=4.5, -4.5..=4.5, -5.0..=5.0])
}

/// Rosenbrock's valley on a circle, with exact Jacobians.
fn valley() -> Builder<'static> {
    Problem::builder([-1.2, 1.0])
        .residuals(2, |x, r| {
            r.copy_from_slice(&[10.0 * (x[1] - square(x[0])), 1.0 - x[0]]);
        })
        .jacobian(|x, jacobian| jacobian.copy_from_slice(&[-20.0 * x[0], 10.0, -1.0, 0.0]))
        .equalities(1, |x, c| c[0] = square(x[0]) + square(x[1]) - 1.5)
        .jacobian(|x, jacobian| jacobian.copy_from_slice(&[2.0 * x[0], 2.0 * x[1]]))
}

/// Brown and Dennis's function with polynomials for its exponential, sine and cosine. Its residuals
/// are large, so the modern method needs its secant estimate of their curvature.
fn large_residuals() -> Builder<'static> {
    Problem::builder([25.0, 5.0, -5.0, -1.0]).residuals(20, |x, r| {
        for (row, r) in r.iter_mut().enumerate() {
            let t = (row + 1) as f64 / 5.0;
            let growth = 1.0 + t + t * t * t / 2.0;
            let (sine, cosine) = (t * (3.0 - t) / 2.5, 1.0 - t * (6.0 - t) / 4.5);
            *r = square(x[0] + t * x[1] - growth) + square(x[2] + x[3] * sine - cosine);
        }
    })
}

/// A start at which the constraint's gradient vanishes, so that the solver must restart.
fn ellipse() -> Builder<'static> {
    Problem::builder([0.0, 0.0])
        .residuals(2, |x, r| r.copy_from_slice(x))
        .equalities(1, |x, c| c[0] = square(x[0]) + 4.0 * square(x[1]) - 4.0)
}

/// A disc and a half-plane that do not meet.
fn infeasible() -> Builder<'static> {
    Problem::builder([0.5, 2.0])
        .residuals(2, |x, r| r.copy_from_slice(&[x[0] - 1.0, x[1] - 2.0]))
        .inequalities(2, |x, c| {
            c.copy_from_slice(&[1.0 - square(x[0]) - square(x[1]), x[0] + x[1] - 3.0]);
        })
}

/// A full step leaves the domain of the square root.
fn root() -> Builder<'static> {
    Problem::builder([100.0]).residuals(2, |x, r| {
        r.copy_from_slice(&[x[0].sqrt() - 1.0, x[0].sqrt() - 1.5]);
    })
}

/// Sensors with a gain and an offset each, which see a decay with one common rate: a block of
/// residuals and a limit for each sensor.
fn sensors(count: usize) -> Builder<'static> {
    const READINGS: usize = 100;
    let rate = 2 * count;
    let decay = |rate: f64, time: usize| 1.0 / (1.0 + rate * time as f64);
    let mut builder = Problem::builder(vec![1.0; rate + 1]);
    for sensor in 0..count {
        let (gain, offset) = (2 * sensor, 2 * sensor + 1);
        let residuals = move |x: &[f64], r: &mut [f64]| {
            for (time, r) in r.iter_mut().enumerate() {
                let noise = ((sensor + 3) * time * time % 101) as f64 / 5000.0;
                let reading = (1.0 + (sensor % 21) as f64 / 10.0) * decay(0.1, time) + 0.5 + noise;
                *r = x[0] * decay(x[2], time) + x[1] - reading;
            }
        };
        let parameters = [gain, offset, rate];
        builder = builder
            .block(Function::Residuals, READINGS, parameters, residuals)
            .jacobian(move |x, jacobian| {
                for (time, row) in jacobian.chunks_exact_mut(3).enumerate() {
                    let decay = decay(x[2], time);
                    row.copy_from_slice(&[decay, 1.0, -x[0] * time as f64 * square(decay)]);
                }
            })
            .block(Function::Inequalities, 1, [gain, offset], |x, c| {
                c[0] = 3.45 - x[0] - x[1];
            });
    }
    builder.bounds(vec![0.0..=f64::INFINITY; rate + 1])
}

/// Solves each problem with each of `methods`, on a pool of `threads`.
pub fn outcomes(methods: &[Method], threads: usize) -> Vec<(String, Outcome)> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
    let pool = pool.build().unwrap();
    let mut outcomes = Vec::new();
    for (name, builder, suits_dense) in [
        ("ball", ball(), true),
        ("valley", valley(), true),
        ("large-residuals", large_residuals(), true),
        ("ellipse", ellipse(), true),
        ("infeasible", infeasible(), true),
        ("root", root(), true),
        ("sensors", sensors(200), false),
    ] {
        let problem = builder.build().unwrap();
        for &method in methods {
            if suits_dense || method != Method::Dense {
                let name = format!("closures/{name}:{}", method.name());
                outcomes.push((name, pool.install(|| solve(&problem, method))));
            }
        }
    }
    outcomes
}

fn solve(problem: &Problem<'_>, method: Method) -> Outcome {
    let mut options = Options::default();
    match method {
        Method::Auto => {}
        Method::Qr => options.factorisation = Factorisation::Qr,
        Method::Cholesky => options.factorisation = Factorisation::Cholesky,
        Method::Classic => options.method = enlsip::Method::Classic,
        Method::Dense => options.solver = Solver::Dense,
    }
    let mut hashes = Hashes::default();
    let mut observer = |it: &Iterate<'_>| {
        let hash = &mut hashes.iterates;
        hash.counts([it.iteration, it.evaluations.passes]);
        hash.numbers(&[it.sum_of_squares, it.max_violation]);
        hash.text(it.step.name());
        hash.numbers(&[it.step_length, it.damping]);
        hash.counts(it.working_set.iter().copied());
        hash.numbers(it.x);
        Control::Continue
    };
    let Ok(solution) = problem.solve_observed(&options, &mut observer) else {
        return Outcome::refused();
    };

    let result = &mut hashes.result;
    result.numbers(&solution.x);
    result.numbers(&[solution.sum_of_squares, solution.max_violation]);
    result.numbers(&solution.constraints);
    result.counts(solution.active.iter().copied());
    result.numbers(solution.exit_code.map(f64::from).as_slice());
    if let Some(it) = solution.certificate {
        result.numbers(&[it.feasibility, it.stationarity]);
        result.numbers(&[it.multiplier_signs, it.complementarity]);
        result.counts([usize::from(it.zero_residual)]);
    }
    hashes.multipliers.numbers(&solution.multipliers);
    hashes.multipliers.numbers(&solution.bound_multipliers);
    if let Some(it) = &solution.uncertainty {
        hashes.standard_errors.numbers(&it.standard_errors);
        (hashes.standard_errors).counts(it.states.iter().map(|&state| state as usize));
        hashes.standard_errors.counts([it.degrees_of_freedom]);
    }
    let (evaluations, work) = (solution.evaluations, solution.work);
    let counts = [
        solution.iterations,
        evaluations.residuals,
        evaluations.jacobians,
        evaluations.passes,
        work.qr_passes,
        work.refactorisations,
        work.updates,
        work.dense_steps,
    ];
    let status = solution.status.name();
    Outcome::new(status, solution.sum_of_squares, counts, &hashes)
}
