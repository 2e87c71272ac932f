//! The factors on their own, as the sparse solver uses them.

use enlsip_core::classic::Options;
use enlsip_core::classic::backend::{Direction, Leftovers, Newton};
use enlsip_dense::Matrix;
use enlsip_dense::algebra::Factors;
use proptest::collection::vec;
use proptest::prelude::{any, proptest};

use crate::problems::assert_close;
use crate::properties::seeded;

const N: usize = 5;
const M: usize = 8;
const T: usize = 4;

/// Columns with a dominant diagonal, so that every rank is full.
fn matrix(rows: usize, entries: &[f64]) -> Matrix {
    let mut matrix = Matrix::zeros(rows, entries.len() / rows);
    for (j, column) in entries.chunks(rows).enumerate() {
        matrix.column_mut(j).copy_from_slice(column);
        matrix[(j, j)] += rows as f64;
    }
    matrix
}

fn without_column(matrix: &Matrix, position: usize) -> Matrix {
    let mut rest = Matrix::zeros(matrix.row_count(), matrix.column_count() - 1);
    for j in 0..rest.column_count() {
        let source = matrix.column(j + usize::from(j >= position));
        rest.column_mut(j).copy_from_slice(source);
    }
    rest
}

struct Subproblem {
    normals: Matrix,
    values: Vec<f64>,
    jacobian: Matrix,
    residuals: Vec<f64>,
    options: Options,
}

impl Subproblem {
    fn new(entries: &[f64], row_scaling: bool) -> Self {
        let (normals, rest) = entries.split_at(N * T);
        let (jacobian, rest) = rest.split_at(M * N);
        let mut options = Options::default();
        options.row_scaling = row_scaling;
        Self {
            normals: matrix(N, normals),
            values: rest[..T].to_vec(),
            jacobian: matrix(M, jacobian),
            residuals: rest[T..].to_vec(),
            options,
        }
    }

    fn solve(&self, deleted: Option<usize>) -> (Factors, Direction<Vec<f64>>) {
        let leftovers = &mut Leftovers {
            scratch: vec![0.0; N],
            ..Leftovers::default()
        };
        let (normals, jacobian) = (self.normals.clone(), self.jacobian.clone());
        let gradient = jacobian.transpose_times(&self.residuals);
        let (mut factors, _) =
            Factors::new(normals, &self.values, gradient, &self.options, leftovers);
        if let Some(position) = deleted {
            assert_eq!(factors.delete(position, leftovers).rank, T - 1);
        }
        let (_, direction) = factors.gauss_newton(jacobian, &self.residuals, leftovers);
        (factors, direction)
    }

    /// Replaces [J r] by its triangle, found by Gram and Schmidt's method.
    fn compress(&mut self) {
        let mut columns: Vec<Vec<f64>> = (0..N).map(|j| self.jacobian.column(j).to_vec()).collect();
        columns.push(self.residuals.clone());
        let mut triangle = Matrix::zeros(N + 1, N + 1);
        for i in 0..=N {
            let length = columns[i].iter().map(|it| it * it).sum::<f64>().sqrt();
            let unit: Vec<f64> = columns[i].iter().map(|it| it / length).collect();
            for (j, column) in columns.iter_mut().enumerate().skip(i) {
                triangle[(i, j)] = column.iter().zip(&unit).map(|(a, b)| a * b).sum();
                for (entry, unit) in column.iter_mut().zip(&unit) {
                    *entry -= triangle[(i, j)] * unit;
                }
            }
        }
        self.residuals = triangle.column(N).to_vec();
        self.jacobian = without_column(&triangle, N);
    }
}

fn sizes(direction: &Direction<Vec<f64>>) -> [f64; 3] {
    let sizes = direction.sizes;
    [sizes.constraints, sizes.reducible, sizes.residuals]
}

const ENTRIES: usize = N * T + M * N + T + M;

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_deletion_solves_as_fresh_factors_do(
        entries in vec(-1.0..1.0, ENTRIES), position in 0..T, scaling in any::<bool>()
    ) {
        let mut problem = Subproblem::new(&entries, scaling);
        let (_, updated) = problem.solve(Some(position));
        let slope = problem.normals.transpose_times(&updated.step)[position];
        assert_close(&[updated.deleted_slope.unwrap()], &[slope], 1e-12);
        assert_close(&updated.image, &problem.jacobian.times(&updated.step), 1e-12);

        problem.normals = without_column(&problem.normals, position);
        problem.values.remove(position);
        let (_, fresh) = problem.solve(None);
        assert_close(&updated.step, &fresh.step, 1e-12);
        assert_close(&updated.constraint_image, &fresh.constraint_image, 1e-12);
        assert_close(&sizes(&updated), &sizes(&fresh), 1e-12);
    }

    #[test]
    fn the_compressed_problem_has_the_same_directions(entries in vec(-1.0..1.0, ENTRIES)) {
        let mut problem = Subproblem::new(&entries, false);
        let truncated = |problem: &Subproblem| {
            let (mut factors, _) = problem.solve(None);
            let balance = factors.stabilise(&problem.residuals);
            let direction = factors.truncated(&problem.residuals, [2, 1], &mut Leftovers::default());
            [&balance[..], &sizes(&direction), &direction.step].concat()
        };
        let expected = truncated(&problem);
        problem.compress();
        assert_close(&truncated(&problem), &expected, 1e-11);
    }

    #[test]
    fn without_curvature_newton_is_gauss_newton(entries in vec(-1.0..1.0, ENTRIES)) {
        let problem = Subproblem::new(&entries, false);
        let (mut factors, direction) = problem.solve(None);
        let Newton::Step(step) = factors.newton(&problem.residuals, Matrix::zeros(N, N)) else {
            panic!("JᵀJ is positive definite");
        };
        assert_close(&step, &direction.step, 1e-11);
    }
}
