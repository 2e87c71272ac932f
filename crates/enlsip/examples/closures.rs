//! A small problem from closures, without Jacobians: number 65 of Hock and Schittkowski.

use enlsip::{Error, Options, Problem, Solver};

fn main() -> Result<(), Error> {
    let problem = Problem::builder([-5.0, 5.0, 0.0])
        .residuals(3, |x, r| {
            r[0] = x[0] - x[1];
            r[1] = (x[0] + x[1] - 10.0) / 3.0;
            r[2] = x[2] - 5.0;
        })
        .inequalities(1, |x, c| c[0] = 48.0 - x.iter().map(|v| v * v).sum::<f64>())
        .bounds([-4.5..=4.5, -4.5..=4.5, -5.0..=5.0])
        .build()?;

    for solver in [Solver::Sparse, Solver::Dense] {
        let mut options = Options::default();
        options.solver = solver;
        let solution = problem.solve(&options)?;
        println!(
            "{solver:?}: {} at {:.5?}, sum of squares {:.9}",
            solution.status, solution.x, solution.sum_of_squares
        );
    }
    Ok(())
}
