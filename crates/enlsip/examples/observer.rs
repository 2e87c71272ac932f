//! An observer that prints each iterate, and stops the run once the fit is good enough.

use enlsip::{Control, Error, Iterate, Options, Problem};

fn main() -> Result<(), Error> {
    let problem = Problem::builder([-1.2, 1.0])
        .residuals(2, |x, r| {
            r.copy_from_slice(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]])
        })
        .build()?;

    let mut observer = |iterate: &Iterate<'_>| {
        println!("{:3} {:.3e}", iterate.iteration, iterate.sum_of_squares);
        if iterate.sum_of_squares < 0.5 {
            Control::Stop
        } else {
            Control::Continue
        }
    };
    let solution = problem.solve_observed(&Options::default(), &mut observer)?;
    println!("{} at {:.3?}", solution.status, solution.x);
    Ok(())
}
