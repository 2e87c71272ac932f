//! Jacobians as `sprs` matrices.

use enlsip::sprs::{CsMat, TriMat};
use enlsip::{Builder, Function, Options, Problem, Status};
use rayon::prelude::*;

fn matrix(shape: (usize, usize), entries: impl Iterator<Item = (usize, usize, f64)>) -> CsMat<f64> {
    let mut matrix = TriMat::new(shape);
    entries.for_each(|(row, column, value)| matrix.add_triplet(row, column, value));
    matrix.to_csc()
}

/// For each pair (a, b), the residuals a² − k for k in `0..each`, a block with b − 1, and a = b.
fn pairs(count: usize, each: usize) -> Builder<'static> {
    let (rows, n) = (count * each, 2 * count);
    let residuals = move |x: &[f64], r: &mut [f64]| {
        let fill = |(i, r): (usize, &mut f64)| *r = x[2 * (i / each)].powi(2) - (i % each) as f64;
        r.par_iter_mut().enumerate().for_each(fill);
    };
    let slopes = move |x: &[f64]| {
        matrix(
            (rows, n),
            (0..rows).map(|i| (i, 2 * (i / each), 2.0 * x[2 * (i / each)])),
        )
    };
    let ties = matrix((count, n), (0..n).map(|j| (j / 2, j, [1.0, -1.0][j % 2])));
    let tie = |x: &[f64], c: &mut [f64]| {
        (c.iter_mut().zip(x.chunks(2))).for_each(|(c, pair)| *c = pair[0] - pair[1]);
    };
    let start = vec![2.0; n];
    let builder = Problem::builder(start.clone())
        .sparse(
            Function::Residuals,
            rows,
            &slopes(&start),
            residuals,
            slopes,
        )
        .sparse(Function::Equalities, count, &ties.clone(), tie, move |_| {
            ties.clone()
        });
    (0..count).fold(builder, |builder, pair| {
        builder.block(Function::Residuals, 1, [2 * pair + 1], |x, r| {
            r[0] = x[0] - 1.0
        })
    })
}

#[test]
fn sparse_rows_and_blocks_reach_one_optimum_on_any_threads() {
    let each = 100;
    let solve = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let solve = || pairs(2000, each).build()?.solve(&Options::default());
        pool.unwrap().install(solve).unwrap()
    };
    let (one, three) = (solve(1), solve(3));
    assert_eq!((one.status, &one.x), (Status::Converged, &three.x));
    for a in one.x {
        let slope: f64 = (0..each).map(|k| 2.0 * a * (a * a - k as f64)).sum();
        assert!(a > 1.0 && (slope + a - 1.0).abs() < 1e-3, "{a}");
    }
    let small = pairs(3, 4).build().unwrap();
    assert_eq!(small.check_derivatives(&[1.5; 6]).unwrap(), []);
    assert!(small.compare(&Options::default(), 1e-6).is_ok());
}

#[test]
fn a_jacobian_that_does_not_fit_its_pattern_is_an_error() {
    let diagonal = CsMat::<f64>::eye(2);
    let with = |rows, jacobian: CsMat<f64>| {
        let values = |x: &[f64], r: &mut [f64]| r.copy_from_slice(&[x[0] + x[1], x[1]]);
        Problem::builder([1.0, 2.0])
            .sparse(Function::Residuals, rows, &diagonal, values, move |_| {
                jacobian.clone()
            })
            .build()
    };
    let full = matrix((2, 2), [(0, 0, 1.0), (0, 1, 1.0), (1, 1, 1.0)].into_iter());
    for (problem, cause) in [
        (
            with(3, full.clone()),
            "pattern of the residuals has the shape (2, 2)",
        ),
        (
            with(2, CsMat::eye(3)),
            "Jacobian of the residuals has the shape (3, 3)",
        ),
        (
            with(2, full),
            "row 0, column 1, where its pattern has no entry",
        ),
    ] {
        let error = problem
            .and_then(|it| it.solve(&Options::default()))
            .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let lacking = with(2, CsMat::eye(2))
        .unwrap()
        .check_derivatives(&[1.0, 2.0])
        .unwrap();
    assert_eq!(
        (lacking.len(), lacking[0].row, lacking[0].parameter),
        (1, 0, 1)
    );
}
