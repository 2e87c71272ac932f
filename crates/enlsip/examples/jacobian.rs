//! A decay curve with its Jacobian, checked before use, and the standard errors of the fit.

use enlsip::{Error, Options, Problem};

const TIMES: [f64; 6] = [0.0, 1.0, 2.0, 3.0, 5.0, 8.0];
const COUNTS: [f64; 6] = [302.0, 213.0, 156.0, 108.0, 58.0, 20.0];

fn main() -> Result<(), Error> {
    let problem = Problem::builder([100.0, 1.0])
        .residuals(TIMES.len(), |x, r| {
            for ((r, time), count) in r.iter_mut().zip(TIMES).zip(COUNTS) {
                *r = x[0] * (-x[1] * time).exp() - count;
            }
        })
        .jacobian(|x, jacobian| {
            for (row, time) in jacobian.chunks_exact_mut(2).zip(TIMES) {
                row[0] = (-x[1] * time).exp();
                row[1] = -x[0] * time * row[0];
            }
        })
        .build()?;

    for mismatch in problem.check_derivatives(&[120.0, 0.7])? {
        eprintln!("{mismatch}");
    }
    let solution = problem.solve(&Options::default())?;
    println!("{}: {:.4?}", solution.status, solution.x);
    if let Some(uncertainty) = &solution.uncertainty {
        println!("standard errors: {:.4?}", uncertainty.standard_errors);
    }
    Ok(())
}
