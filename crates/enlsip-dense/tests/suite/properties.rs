//! Seeded random problems, degenerate on purpose: their coefficients are a few small whole numbers.

use enlsip_core::Status;
use enlsip_core::classic::WeightNorm;
use enlsip_dense::Error;
use proptest::collection::vec;
use proptest::prelude::{Just, ProptestConfig, Strategy, any, proptest};
use proptest::test_runner::RngSeed;

use crate::problems::{Case, assert_close};
use crate::snapshots::assert_resumes;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1984),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Functions a + Σ bⱼxⱼ + c·x₀·xₗₐₛₜ, each as [a, c, b…].
#[derive(Clone, Debug)]
struct Quadratics(Vec<Vec<f64>>);

impl Quadratics {
    fn values(&self, x: &[f64]) -> Vec<f64> {
        let value = |f: &Vec<f64>| {
            let linear: f64 = f[2..].iter().zip(x).map(|(b, x)| b * x).sum();
            f[0] + f[1] * x[0] * x[x.len() - 1] + linear
        };
        self.0.iter().map(value).collect()
    }

    fn rows(&self, x: &[f64]) -> Vec<Vec<f64>> {
        let row = |f: &Vec<f64>| {
            let (mut row, last) = (f[2..].to_vec(), x.len() - 1);
            row[0] += f[1] * x[last];
            row[last] += f[1] * x[0];
            row
        };
        self.0.iter().map(row).collect()
    }
}

#[derive(Clone, Debug)]
struct Draw {
    start: Vec<f64>,
    residuals: Quadratics,
    constraints: Quadratics,
    equalities: usize,
    switches: [bool; 2],
}

fn draws() -> impl Strategy<Value = Draw> {
    let numbers = |count| vec((-2..=2).prop_map(f64::from), count);
    (1..=5usize, 0..=2usize)
        .prop_flat_map(move |(n, q)| {
            let functions = |counts| vec(numbers(n + 2), counts).prop_map(Quadratics);
            (
                numbers(n),
                functions(1..=6),
                functions(q..=6),
                Just(q),
                any::<[bool; 2]>(),
            )
        })
        .prop_map(
            |(start, residuals, constraints, equalities, switches)| Draw {
                start,
                residuals,
                constraints,
                equalities,
                switches,
            },
        )
}

impl Draw {
    fn case(&self) -> Case {
        let [r, jacobian] = [(); 2].map(|()| self.residuals.clone());
        let [c, normals] = [(); 2].map(|()| self.constraints.clone());
        let mut case = Case::new(&self.start, move |x| r.values(x))
            .subject_to(self.equalities, move |x| c.values(x));
        case.residual_rows = Some(Box::new(move |x| jacobian.rows(x)));
        case.constraint_rows = Some(Box::new(move |x| normals.rows(x)));
        case.options.row_scaling = self.switches[0];
        if self.switches[1] {
            case.options.weight_norm = WeightNorm::Maximum;
        }
        case
    }

    /// Solves, and verifies a claim of convergence from the definitions alone.
    fn verify(&self) {
        let solution = match self.case().solve() {
            Ok(solution) if solution.status == Status::Converged => solution,
            Ok(_) | Err(Error::Refused(_)) => return,
            Err(error) => panic!("{error}"),
        };
        let x = &solution.x;
        let (r, c) = (self.residuals.values(x), self.constraints.values(x));
        let squares: f64 = r.iter().map(|r| r * r).sum();
        assert_close(&[solution.sum_of_squares], &[squares], 1e-12);
        for (i, (&value, &multiplier)) in c.iter().zip(&solution.multipliers).enumerate() {
            match i < self.equalities {
                true => assert!(value.abs() <= 1e-6),
                false => assert!(value >= -1e-6 && multiplier >= 0.0),
            }
        }
        if squares <= 1e-12 {
            return;
        }
        let (jacobian, normals) = (self.residuals.rows(x), self.constraints.rows(x));
        let size = jacobian
            .iter()
            .flatten()
            .map(|it| it * it)
            .sum::<f64>()
            .sqrt();
        for j in 0..x.len() {
            let column = |rows: &[Vec<f64>], by: &[f64]| -> f64 {
                rows.iter().zip(by).map(|(row, by)| row[j] * by).sum()
            };
            let unbalanced = column(&jacobian, &r) - column(&normals, &solution.multipliers);
            assert!(unbalanced.abs() <= 1e-4 * squares.sqrt() * size.max(1.0));
        }
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn every_run_ends_and_no_convergence_is_false(draw in draws()) {
        draw.verify();
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn every_run_resumes_to_the_same_bits(draw in draws()) {
        assert_resumes(&draw.case());
    }
}
