//! A Jacobian as a `sprs` matrix: Broyden's tridiagonal function of 10,000 parameters.

use enlsip::sprs::{CsMat, TriMat};
use enlsip::{Error, Function, Options, Problem};

const N: usize = 10_000;

fn residuals(x: &[f64], r: &mut [f64]) {
    for i in 0..N {
        let before = if i > 0 { x[i - 1] } else { 0.0 };
        let after = if i + 1 < N { x[i + 1] } else { 0.0 };
        r[i] = (3.0 - 2.0 * x[i]) * x[i] - before - 2.0 * after + 1.0;
    }
}

fn jacobian(x: &[f64]) -> CsMat<f64> {
    let mut entries = TriMat::new((N, N));
    for (i, value) in x.iter().enumerate() {
        entries.add_triplet(i, i, 3.0 - 4.0 * value);
        if i > 0 {
            entries.add_triplet(i, i - 1, -1.0);
            entries.add_triplet(i - 1, i, -2.0);
        }
    }
    entries.to_csr()
}

fn main() -> Result<(), Error> {
    let start = vec![-1.0; N];
    let pattern = jacobian(&start);
    let problem = Problem::builder(start)
        .sparse(Function::Residuals, N, &pattern, residuals, jacobian)
        .build()?;
    let solution = problem.solve(&Options::default())?;
    println!("{}: x[5000] = {:.6}", solution.status, solution.x[5000]);
    Ok(())
}
