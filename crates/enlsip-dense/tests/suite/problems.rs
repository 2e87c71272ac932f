//! Small problems, and a short way to solve them.

use enlsip_core::classic::Options;
use enlsip_core::{Bounds, Observer, Snapshot, Solution, Unobserved};
use enlsip_dense::{Error, Matrix, Problem, solve};

type Values = Box<dyn Fn(&[f64]) -> Vec<f64>>;
type Rows = Box<dyn Fn(&[f64]) -> Vec<Vec<f64>>>;

/// A problem with all that a solve takes.
pub struct Case {
    pub start: Vec<f64>,
    pub bounds: Bounds,
    pub options: Options,
    pub equalities: usize,
    pub residuals: Values,
    pub constraints: Values,
    pub residual_rows: Option<Rows>,
    pub constraint_rows: Option<Rows>,
}

impl Case {
    pub fn new(start: &[f64], residuals: impl Fn(&[f64]) -> Vec<f64> + 'static) -> Self {
        Self {
            start: start.to_vec(),
            bounds: Bounds::none(start.len()),
            options: Options::default(),
            equalities: 0,
            residuals: Box::new(residuals),
            constraints: Box::new(|_| Vec::new()),
            residual_rows: None,
            constraint_rows: None,
        }
    }

    pub fn subject_to(
        mut self,
        equalities: usize,
        constraints: impl Fn(&[f64]) -> Vec<f64> + 'static,
    ) -> Self {
        (self.equalities, self.constraints) = (equalities, Box::new(constraints));
        self
    }

    pub fn within(mut self, lower: &[f64], upper: &[f64]) -> Self {
        self.bounds = Bounds::new(lower.to_vec(), upper.to_vec()).unwrap();
        self
    }

    pub fn solve(&self) -> Result<Solution, Error> {
        self.run(&mut Unobserved, None)
    }

    pub fn run(
        &self,
        observer: &mut dyn Observer,
        resume: Option<&Snapshot>,
    ) -> Result<Solution, Error> {
        let (bounds, start, options) = (&self.bounds, &self.start, &self.options);
        solve(
            &mut &*self,
            bounds,
            start,
            options,
            u64::MAX,
            observer,
            resume,
        )
    }
}

fn fill(rows: Option<&Rows>, x: &[f64], jacobian: &mut Matrix) -> bool {
    for (i, row) in rows.iter().flat_map(|rows| rows(x)).enumerate() {
        for (j, entry) in row.into_iter().enumerate() {
            jacobian[(i, j)] = entry;
        }
    }
    rows.is_some()
}

impl Problem for &Case {
    fn residual_count(&self) -> usize {
        (self.residuals)(&self.start).len()
    }

    fn equality_count(&self) -> usize {
        self.equalities
    }

    fn inequality_count(&self) -> usize {
        (self.constraints)(&self.start).len() - self.equalities
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) {
        residuals.copy_from_slice(&(self.residuals)(x));
    }

    fn constraints(&mut self, x: &[f64], constraints: &mut [f64]) {
        constraints.copy_from_slice(&(self.constraints)(x));
    }

    fn residual_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        fill(self.residual_rows.as_ref(), x, jacobian)
    }

    fn constraint_jacobian(&mut self, x: &[f64], jacobian: &mut Matrix) -> bool {
        fill(self.constraint_rows.as_ref(), x, jacobian)
    }
}

/// Hock and Schittkowski's problem 65, with its Jacobians.
pub fn hs65() -> Case {
    let residuals = |x: &[f64]| vec![x[0] - x[1], (x[0] + x[1] - 10.0) / 3.0, x[2] - 5.0];
    let mut case = Case::new(&[-5.0, 5.0, 0.0], residuals)
        .subject_to(0, |x| vec![48.0 - x[0] * x[0] - x[1] * x[1] - x[2] * x[2]])
        .within(&[-4.5, -4.5, -5.0], &[4.5, 4.5, 5.0]);
    case.residual_rows = Some(Box::new(|_| {
        let third = 1.0 / 3.0;
        vec![vec![1.0, -1.0], vec![third, third], vec![0.0, 0.0, 1.0]]
    }));
    case.constraint_rows = Some(Box::new(|x| vec![x.iter().map(|x| -2.0 * x).collect()]));
    case
}

pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * (1.0 + b.abs());
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{found:?} is not {expected:?}"
    );
}
