//! Callbacks that may fail.

use std::error::Error;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use enlsip::fit::{self, Callbacks, Cause, Derivatives, ErrorKind};
use enlsip::sprs::CsMat;
use enlsip::{Function, Method, Options, Solver, Status};

/// Rosenbrock's function, whose call of this number fails.
struct Failing {
    derivatives: Derivatives,
    failing_call: usize,
    calls: AtomicUsize,
}

impl Failing {
    fn call(&self) -> Result<(), Cause> {
        match self.calls.fetch_add(1, Ordering::Relaxed) == self.failing_call {
            true => Err(io::Error::from(io::ErrorKind::TimedOut).into()),
            false => Ok(()),
        }
    }
}

fn slopes(x: f64) -> CsMat<f64> {
    CsMat::new(
        (2, 2),
        vec![0, 2, 3],
        vec![0, 1, 0],
        vec![-20.0 * x, 10.0, -1.0],
    )
}

impl Callbacks for Failing {
    fn start(&self) -> Vec<f64> {
        vec![-1.2, 1.0]
    }

    fn rows(&self, function: Function) -> usize {
        2 * usize::from(function == Function::Residuals)
    }

    fn values(&self, _: Function, x: &[f64], r: &mut [f64]) -> Result<(), Cause> {
        r.copy_from_slice(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]);
        self.call()
    }

    fn derivatives(&self, _: Function) -> Derivatives {
        self.derivatives.clone()
    }

    fn jacobian(&self, _: Function, x: &[f64], jacobian: &mut [f64]) -> Result<(), Cause> {
        jacobian[..3].copy_from_slice(slopes(x[0]).data());
        self.call()
    }

    fn sparse_jacobian(&self, _: Function, x: &[f64]) -> Result<CsMat<f64>, Cause> {
        self.call().map(|()| slopes(x[0]))
    }
}

#[test]
fn a_failure_at_any_call_is_returned_and_no_call_follows_it() {
    let kinds = [
        Derivatives::Differences,
        Derivatives::Dense,
        Derivatives::Sparse(slopes(1.0)),
    ];
    let methods = [
        (Solver::Sparse, Method::Modern),
        (Solver::Sparse, Method::Classic),
        (Solver::Dense, Method::Classic),
    ];
    for (derivatives, method) in kinds
        .iter()
        .flat_map(|it| methods.map(|method| (it, method)))
    {
        let mut options = Options::default();
        (options.solver, options.method) = method;
        let solve = |failing_call| {
            let problem = Failing {
                derivatives: derivatives.clone(),
                failing_call,
                calls: AtomicUsize::new(0),
            };
            (
                fit::solve(&problem, &options, None),
                problem.calls.into_inner(),
            )
        };
        let (solution, calls) = solve(usize::MAX);
        let solution = solution.unwrap();
        assert_eq!(solution.status, Status::Converged);
        assert!((solution.x[1] - 1.0).abs() < 1e-6);
        for failing_call in 0..calls {
            let (outcome, calls) = solve(failing_call);
            let error = outcome.unwrap_err();
            assert_eq!(
                (error.kind(), calls),
                (ErrorKind::Callback, failing_call + 1)
            );
            assert!(error.source().unwrap().is::<io::Error>());
        }
    }
}
