//! A pass against the dense normal equations.

use crate::testing::{assert_close, for_each_case};

#[test]
fn a_pass_gives_the_normal_equations() {
    for_each_case(|linear, problem, point| {
        let (normal, gradient) = linear.normal_equations();
        let n = linear.parameters;
        let x: Vec<f64> = (0..n).map(|j| (j as f64).sin()).collect();
        let image = problem.normal_times(&point.fit.normal, &x);
        assert_close(
            &image,
            (0..n).map(|i| (0..n).map(|j| normal[(i, j)] * x[j]).sum()),
            1e-12,
        );
        assert_close(&point.fit.gradient, gradient.into_iter(), 1e-12);
        assert_close(
            &point.fit.norms,
            (0..n).map(|j| normal[(j, j)].sqrt()),
            1e-12,
        );
        assert_eq!(point.fit.sum_of_squares, problem.rows() as f64);
    });
}
