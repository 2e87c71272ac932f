//! The sparse classic method against the dense reference.

use enlsip::{Builder, Function, Options, Problem, Solver, Status};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

#[test]
fn the_reference_takes_the_original_steps_on_problem_65() {
    let problem = Problem::builder([-5.0, 5.0, 0.0])
        .residuals(3, |x, r| {
            r.copy_from_slice(&[x[0] - x[1], (x[0] + x[1] - 10.0) / 3.0, x[2] - 5.0])
        })
        .inequalities(1, |x, c| c[0] = 48.0 - x.iter().map(|v| v * v).sum::<f64>())
        .bounds([-4.5..=4.5, -4.5..=4.5, -5.0..=5.0]);
    let mut options = Options::default();
    options.solver = Solver::Dense;
    let solution = problem.build().unwrap().solve(&options).unwrap();
    assert_eq!(solution.status, Status::Converged);
    assert!((solution.sum_of_squares - 0.953_528_856_7).abs() < 1e-8);
}

/// A chain that starts on all its lower bounds and on every third link's limit, most of which the
/// method has to delete one by one.
fn chain(seed: u64) -> Builder<'static> {
    let mut random = SmallRng::seed_from_u64(seed);
    let n = random.random_range(6..40);
    let lower = |j: usize| if j % 3 == 2 { 0.0 } else { f64::NEG_INFINITY };
    let mut builder =
        Problem::builder(vec![0.0; n]).bounds((0..n).map(|j| lower(j)..=f64::INFINITY));
    for j in 0..n - 1 {
        let [first, second] = [(); 2].map(|()| random.random_range(-0.5..1.0));
        builder = builder
            .block(Function::Residuals, 2, [j, j + 1], move |x, r| {
                r.copy_from_slice(&[
                    x[0] + 0.3 * x[1] - first,
                    x[1] + 0.02 * x[0] * x[0] - second,
                ]);
            })
            .jacobian(|x, jacobian| jacobian.copy_from_slice(&[1.0, 0.3, 0.04 * x[0], 1.0]));
        if j % 3 == 0 {
            let function = if j % 9 == 0 {
                Function::Equalities
            } else {
                Function::Inequalities
            };
            builder = builder
                .block(function, 1, [j, j + 1], |x, c| c[0] = x[1] - 0.5 * x[0])
                .jacobian(|_, jacobian| jacobian.copy_from_slice(&[-0.5, 1.0]));
        }
    }
    builder
}

/// The reference deletes from its own factors, so matching iterates show that ours, once updated,
/// solve as fresh ones do.
#[test]
fn iterates_match_through_many_deletions() {
    let (mut updates, mut matches) = (0, 0);
    for seed in 0..60 {
        let comparison = chain(seed)
            .build()
            .unwrap()
            .compare(&Options::default(), 1e-7)
            .unwrap();
        assert!(
            comparison.parting.is_none() || comparison.is_within_rounding(),
            "seed {seed}: {:?}",
            comparison.parting
        );
        matches += usize::from(comparison.parting.is_none());
        updates += comparison.sparse.solution.work.updates;
        assert_eq!(
            comparison.sparse.solution.status, comparison.dense.solution.status,
            "seed {seed}"
        );
    }
    assert!(
        matches >= 55 && updates > 200,
        "{matches} matches, {updates} updates"
    );
}

#[test]
fn a_rank_deficient_step_is_taken_densely_and_counted() {
    let problem = Problem::builder([1.0, 2.0, 3.0])
        .residuals(5, |x, r| {
            (0..5).for_each(|i| r[i] = (x[0] + 2.0 * x[1]) * i as f64 + x[2] - (i * i) as f64)
        })
        .jacobian(|_, j| {
            (0..5).for_each(|i| j[3 * i..][..3].copy_from_slice(&[i as f64, 2.0 * i as f64, 1.0]))
        });
    let comparison = problem
        .build()
        .unwrap()
        .compare(&Options::default(), 1e-7)
        .unwrap();
    assert_eq!(comparison.parting, None);
    assert!(comparison.sparse.solution.work.dense_steps > 0);
    assert!((comparison.sparse.solution.sum_of_squares - 14.0).abs() < 1e-9);
}

#[test]
fn a_dense_step_is_refused_beyond_its_limit() {
    let mut builder = Problem::builder(vec![0.0; 4000]);
    for j in (0..4000).step_by(2) {
        builder = builder.block(Function::Residuals, 2, [j, j + 1], |x, r| {
            r.fill(x[0] + x[1] - 1.0)
        });
    }
    let mut options = Options::default();
    options.method = enlsip::Method::Classic;
    let message = builder
        .build()
        .unwrap()
        .solve(&options)
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("3000 parameters") && message.contains("modern"),
        "{message}"
    );
}
