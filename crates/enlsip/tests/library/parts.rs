//! Closures that make independent parts.

use std::sync::atomic::{AtomicUsize, Ordering};

use enlsip::{Control, Function, Iterate, Options, Problem, Status};

/// Some Rosenbrock valleys, each kept within an ellipse of its own size. `calls` counts the calls
/// of the first one's closures.
fn valleys<'a>(radii: &'a [f64], calls: &'a AtomicUsize) -> Problem<'a> {
    let mut builder = Problem::builder([-1.2, 1.0].repeat(radii.len()));
    for (k, radius) in radii.iter().enumerate() {
        let count = move || calls.fetch_add(usize::from(k == 0), Ordering::Relaxed);
        builder = builder.block(Function::Residuals, 2, [2 * k, 2 * k + 1], move |x, r| {
            count();
            r.copy_from_slice(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]);
        });
        builder = builder.block(
            Function::Inequalities,
            1,
            [2 * k + 1, 2 * k],
            move |x, c| {
                count();
                c[0] = radius.abs() * radius - x[0] * x[0] - 2.0 * x[1] * x[1];
            },
        );
    }
    builder.build().unwrap()
}

#[test]
fn a_block_is_called_as_often_as_alone_and_gives_the_same_bits() {
    let (radii, options) = ([1.0, 0.5, -1.0, 3.0], Options::default());
    let [together, alone] = [0, 0].map(AtomicUsize::new);
    let all = valleys(&radii, &together).solve(&options).unwrap();
    let first = valleys(&radii[..1], &alone).solve(&options).unwrap();
    assert_eq!(together.into_inner(), alone.into_inner());
    assert_eq!(
        (&all.x[..2], all.multipliers[0]),
        (&first.x[..], first.multipliers[0])
    );
    assert!(all.x[6..].iter().all(|x| (x - 1.0).abs() < 1e-8));
    assert_eq!(
        (all.status, all.parts, first.parts),
        (Status::Infeasible, 4, 1)
    );
    let failures: Vec<_> = (all
        .unconverged_parts
        .iter()
        .map(|it| (it.parameter, it.status)))
    .collect();
    assert_eq!(failures, [(4, Status::Infeasible)]);
}

#[test]
fn an_observer_sees_every_iterate_of_the_whole_and_may_stop_it() {
    let (calls, mut seen) = (AtomicUsize::new(0), Vec::new());
    let mut observer = |iterate: &Iterate<'_>| {
        let valley = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
        let sum: f64 = iterate.x.chunks(2).map(valley).sum();
        assert!((iterate.sum_of_squares - sum).abs() <= 1e-12 * sum);
        seen.push(iterate.iteration);
        if iterate.iteration < 2 {
            Control::Continue
        } else {
            Control::OutOfTime
        }
    };
    let problem = valleys(&[1.0, 0.5, 3.0], &calls);
    let solution = problem
        .solve_observed(&Options::default(), &mut observer)
        .unwrap();
    assert_eq!(
        (solution.status, solution.iterations),
        (Status::TimeLimit, 2)
    );
    assert_eq!(seen, [0, 1, 2]);
    assert!(solution.uncertainty.is_none());
}
