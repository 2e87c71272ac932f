//! Deletions against fresh factors.

use enlsip_core::Bounds;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::constrained::{Constrained, Context, Solved};
use super::members::Gradients;
use crate::linearise::Reduction;
use crate::problem::vector::{combine, norm};
use crate::testing::{Linear, Shape};
use crate::{Order, Team};

#[test]
fn after_random_deletions_the_updated_factors_solve_as_fresh_ones_do() {
    for (seed, shape) in (0..12).zip(
        [Shape::Scattered, Shape::Chain, Shape::Arrow]
            .into_iter()
            .cycle(),
    ) {
        let mut random = SmallRng::seed_from_u64(seed);
        let size = if seed < 9 {
            random.random_range(40..200)
        } else {
            600
        };
        let mut linear = Linear::random(seed, shape, size, false);
        linear.equalities = 2;
        linear.with_problem(&Team::alone(), &Bounds::none(size), |problem| {
            let point = &problem.linearise(vec![0.0; size], Reduction::Triangle, Order::Jacobian);
            let bounds: Vec<_> = (4..size)
                .step_by(8)
                .map(|j| (j, if j % 16 == 4 { 1.0 } else { -1.0 }))
                .collect();
            let gradients = Gradients {
                general: &point.jacobian,
                bounds: &bounds,
            };
            let mut members: Vec<usize> = (0..point.constraints.len() + bounds.len()).collect();
            let mut updated = Constrained::least_squares(Context {
                problem,
                point,
                gradients,
                members: &members,
            });
            for _ in 0..6 {
                members.remove(random.random_range(2..members.len()));
                let context = Context {
                    problem,
                    point,
                    gradients,
                    members: &members,
                };
                let targets: Vec<f64> = members
                    .iter()
                    .map(|_| random.random_range(-1.0..1.0))
                    .collect();
                let solve = |factors: &mut Constrained| {
                    factors.solve(context, |p| context.linearised_gradient(p), &targets)
                };
                updated.update(context);
                let (ours, fresh): (Solved, Solved) = (
                    solve(&mut updated),
                    solve(&mut Constrained::least_squares(context)),
                );
                let gap = |a: &[f64], b: &[f64]| norm(&combine(a, b, |a, b| a - b)) / norm(b);
                assert!(
                    gap(&ours.step, &fresh.step) < 1e-10
                        && gap(&ours.multipliers, &fresh.multipliers) < 1e-10
                );
                let slopes: Vec<f64> = members
                    .iter()
                    .map(|&i| gradients.slope(i, &ours.step))
                    .collect();
                assert!(gap(&slopes, &targets) < 1e-12, "seed {seed}");
            }
        });
    }
}
