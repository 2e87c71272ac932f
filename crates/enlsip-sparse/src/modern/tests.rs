//! Whole solves on several ranks.

use enlsip_core::{Bounds, Unobserved};

use super::options::Options;
use super::solve::solve;
use crate::testing::{Linear, Shape, on_ranks};
use crate::{Factorisation, Team};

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
        let run = |team: &Team<'_>| {
            linear.with_problem(team, &bounds, |problem| {
                let long = problem.triangular().unwrap().long_constraints();
                assert!((4..11).contains(&problem.analysis.shards()) && long > 0);
                let solution =
                    solve(problem, &[0.0; 620], &options, &mut Unobserved, None).unwrap();
                let errors = solution.uncertainty.expect("converged").standard_errors;
                solution
                    .x
                    .iter()
                    .chain(&errors)
                    .map(|value| value.to_bits())
                    .collect::<Vec<_>>()
            })
        };
        let alone = run(&Team::alone());
        for ranks in [2, 3, 11] {
            assert!(
                on_ranks(ranks, run).iter().all(|bits| *bits == alone),
                "{ranks} ranks"
            );
        }
    }
}
