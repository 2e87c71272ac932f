//! The sparse factorisations against the dense one.

use super::dense::DenseSystem;
use super::solver::KktSolver;
use super::system::Operators;
use super::systems::Systems;
use crate::testing::{assert_close, for_each_case};

#[test]
fn rebuilt_and_updated_factors_solve_as_faer_does() {
    for_each_case(|linear, problem, point| {
        let (n, rows) = (linear.parameters, point.constraints.len());
        let scales = vec![1.0; n];
        let operators = Operators::new(problem, &point.fit.normal, &scales, &point.jacobian);
        let (mut sparse, mut dense) = (Systems::default(), DenseSystem::default());
        let mut both = [
            KktSolver::new(operators, sparse.for_pass(&point.fit)),
            KktSolver::new(operators, &mut dense),
        ];
        for round in 0..3 {
            let entering: Vec<usize> = (round..rows).step_by(3).collect();
            let [ours, theirs] = both.each_mut().map(|solver| {
                if round == 0 {
                    let fixed: Vec<bool> = (0..n).map(|j| j % 8 == 4).collect();
                    solver.rebuild(vec![1e-3; n], &fixed, &entering);
                } else {
                    solver.extend(&(4 + round..n).step_by(16).collect::<Vec<_>>(), &entering);
                }
                solver.solve(
                    &point.fit.gradient,
                    &point.constraints,
                    vec![0.0; n],
                    |_, _| false,
                )
            });
            assert_close(&ours.d, theirs.d.into_iter(), 1e-8);
            assert_close(&ours.y, theirs.y.into_iter(), 1e-8);
        }
    });
}
