use std::hash::{DefaultHasher, Hash, Hasher};
use std::process::Command;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::matrix::WrongInertia;
use super::{Entries, Ldl, Signs};
use crate::Pattern;
use crate::symbolic::supernodal::{AssemblyTree, examples};

const LEAST: f64 = 1e-12;

struct Matrix {
    pattern: Pattern,
    tree: AssemblyTree,
    diagonal: Vec<f64>,
    lower: Vec<f64>,
    least_pivots: Vec<f64>,
}

impl Matrix {
    /// A quasi-definite matrix: the rows of each sign are diagonally dominant among themselves.
    fn new(pattern: Pattern, rng: &mut SmallRng) -> Self {
        let mut sign = || if rng.random_bool(0.3) { -1.0 } else { 1.0 };
        let signs = Vec::from_iter(pattern.rows().map(|_| sign()));
        let lower = Vec::from_iter(
            pattern
                .columns()
                .iter()
                .map(|_| rng.random_range(-1.0..1.0f64)),
        );
        let mut diagonal = signs.clone();
        for ((i, j), value) in examples::edges(&pattern).zip(&lower) {
            if signs[i] == signs[j] {
                diagonal[i] += signs[i] * value.abs();
                diagonal[j] += signs[j] * value.abs();
            }
        }
        Self {
            tree: AssemblyTree::new(&pattern, usize::MAX).unwrap(),
            least_pivots: signs.iter().map(|sign| sign * LEAST).collect(),
            pattern,
            diagonal,
            lower,
        }
    }

    fn factorise(&self, ldl: &mut Ldl, signs: Signs) -> Result<(), WrongInertia> {
        let entries = Entries {
            diagonal: &self.diagonal,
            lower: &self.lower,
            least_pivots: &self.least_pivots,
        };
        ldl.factorise(&self.tree, entries, signs)
    }

    fn factor(&self) -> Ldl {
        let mut ldl = Ldl::default();
        self.factorise(&mut ldl, Signs::Counted).unwrap();
        ldl
    }

    fn dense(&self) -> Mat<f64> {
        let mut dense = Mat::zeros(self.diagonal.len(), self.diagonal.len());
        for (i, &value) in self.diagonal.iter().enumerate() {
            dense[(i, i)] = value;
        }
        for ((i, j), &value) in examples::edges(&self.pattern).zip(&self.lower) {
            (dense[(i, j)], dense[(j, i)]) = (value, value);
        }
        dense
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = Vec::from_iter(self.diagonal.iter().zip(x).map(|(d, x)| d * x));
        for ((i, j), value) in examples::edges(&self.pattern).zip(&self.lower) {
            product[i] += value * x[j];
            product[j] += value * x[i];
        }
        product
    }

    fn assert_solved_by(&self, ldl: &Ldl, rng: &mut SmallRng) {
        let truth = Vec::from_iter(self.diagonal.iter().map(|_| rng.random_range(-1.0..1.0)));
        let mut x = self.times(&truth);
        ldl.solve(&self.tree, &mut x);
        x.iter()
            .zip(truth)
            .for_each(|(&x, truth)| assert_close(x, truth));
    }
}

#[track_caller]
fn assert_close(value: f64, truth: f64) {
    assert!((value - truth).abs() < 1e-10, "{value} is not {truth}");
}

/// Matrices with several stages, shared panels, long chains and many blocks.
fn large(rng: &mut SmallRng) -> [Matrix; 6] {
    let patterns = [
        examples::grid(21, 3),
        examples::in_blocks(&examples::grid(40, 2), |node| 1 + node % 3),
        examples::band(30_000, 3),
        examples::band(701, 701),
        examples::in_blocks(&examples::band(9000, 0), |node| 1 + node % 10),
        examples::in_blocks(&examples::arrow(2000, 30, 5, rng), |node| {
            3 + node / 2000 * 6
        }),
    ];
    patterns.map(|pattern| Matrix::new(pattern, rng))
}

#[test]
fn small_matrices_agree_with_dense_answers() {
    // One factor serves all sizes, so that stale values would show.
    let mut reused = Ldl::default();
    for seed in 0..150 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let matrix = Matrix::new(examples::any(rng), rng);
        matrix.factorise(&mut reused, Signs::Forced).unwrap();
        matrix.assert_solved_by(&reused, rng);
        let inverse = matrix.dense().partial_piv_lu().inverse();
        for (i, value) in (matrix.factor().invert(&matrix.tree).diagonal().iter()).enumerate() {
            assert_close(*value, inverse[(i, i)]);
        }
    }
}

#[test]
fn large_matrices_are_solved_and_inverted() {
    let rng = &mut SmallRng::seed_from_u64(1);
    for matrix in large(rng) {
        let (ldl, size) = (matrix.factor(), matrix.diagonal.len());
        matrix.assert_solved_by(&ldl, rng);
        let inverse = matrix.factor().invert(&matrix.tree).diagonal();
        for i in (0..size).step_by(size / 20) {
            let mut column = vec![0.0; size];
            column[i] = 1.0;
            ldl.solve(&matrix.tree, &mut column);
            assert_close(inverse[i], column[i]);
        }
    }
}

#[test]
fn counted_signs_accept_exactly_the_expected_inertia() {
    let mut outcomes = [0, 0];
    for seed in 0..100 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut matrix = Matrix::new(examples::any(rng), rng);
        for _ in 0..2 {
            let row = rng.random_range(0..matrix.diagonal.len());
            matrix.diagonal[row] *= -1.5;
        }
        let eigenvalues = matrix
            .dense()
            .self_adjoint_eigenvalues(Side::Lower)
            .unwrap();
        let negative = |values: &[f64]| values.iter().filter(|&&value| value < 0.0).count();
        let is_right = negative(&eigenvalues) == negative(&matrix.least_pivots);
        let outcome = matrix.factorise(&mut Ldl::default(), Signs::Counted);
        assert_eq!(outcome.is_ok(), is_right, "seed {seed}");
        outcomes[usize::from(is_right)] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

#[test]
fn bad_pivots_are_replaced_or_refused() {
    let mut matrix = Matrix::new(examples::band(4, 0), &mut SmallRng::seed_from_u64(1));
    let mut ldl = Ldl::default();
    matrix.least_pivots = vec![0.5, 0.5, -0.25, -0.25];
    matrix.diagonal = vec![-3.0, -0.1, 2.0, -4.0];
    matrix.factorise(&mut ldl, Signs::Forced).unwrap();
    assert_eq!(ldl.pivots(&matrix.tree), [0.5, 0.5, -0.25, -4.0]);
    matrix.factorise(&mut ldl, Signs::Counted).unwrap();
    assert_eq!(ldl.pivots(&matrix.tree), [-3.0, 0.5, 2.0, -4.0]);
    matrix.diagonal[1] = f64::NAN;
    assert_eq!(
        matrix.factorise(&mut ldl, Signs::Counted),
        Err(WrongInertia)
    );
    assert_eq!(matrix.factorise(&mut ldl, Signs::Forced), Ok(()));
}

#[test]
fn an_empty_matrix_is_factorised() {
    let matrix = Matrix::new(Pattern::new(), &mut SmallRng::seed_from_u64(1));
    matrix.factor().solve(&matrix.tree, &mut []);
    assert!(matrix.factor().invert(&matrix.tree).diagonal().is_empty());
}

/// A hash of the bits of all results on the large matrices.
fn fingerprint(threads: usize) -> u64 {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.unwrap().install(|| {
        let mut hasher = DefaultHasher::new();
        for matrix in large(&mut SmallRng::seed_from_u64(2)) {
            let (mut ldl, mut x) = (matrix.factor(), matrix.diagonal.clone());
            ldl.solve(&matrix.tree, &mut x);
            x.extend(ldl.pivots(&matrix.tree));
            x.extend(ldl.invert(&matrix.tree).diagonal());
            x.iter().for_each(|value| value.to_bits().hash(&mut hasher));
        }
        hasher.finish()
    })
}

#[test]
fn threads_do_not_change_the_bits() {
    let alone = fingerprint(1);
    assert_eq!([fingerprint(2), fingerprint(5)], [alone; 2]);
}

/// The instructions are chosen once in a process, so the test runs itself again for each set.
#[test]
fn instructions_do_not_change_the_bits() {
    const EXPECTED: &str = "ENLSIP_TEST_FINGERPRINT";
    let own = fingerprint(2).to_string();
    if let Ok(expected) = std::env::var(EXPECTED) {
        return assert_eq!(own, expected);
    }
    let module = module_path!().split_once("::").unwrap().1;
    for instructions in ["avx2", "portable"] {
        let output = Command::new(std::env::current_exe().unwrap())
            .args([
                "--exact",
                &format!("{module}::instructions_do_not_change_the_bits"),
            ])
            .envs([("ENLSIP_SIMD", instructions), (EXPECTED, &own)])
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains(" 1 passed"), "{instructions}: {report}");
    }
}
