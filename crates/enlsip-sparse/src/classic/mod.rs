//! The classic method on sparse factors: the decisions of [`enlsip_core::classic`], with every
//! quantity in a form that does not depend on the factorisation or its pivoting. It follows the
//! dense reference up to rounding.

mod compressed;
mod constrained;
mod curvature;
mod deletion;
mod line;
mod local;
mod members;
mod rank;
#[cfg(test)]
mod tests;

use std::time::Instant;

use enlsip_core::classic::backend::{
    Algebra, Answer, ConstraintRank, Direction, Estimate, Halt, Leftovers, Load, Newton, Profile,
};
use enlsip_core::classic::{
    self, BoundRows, EndPoint, Ending, Exit, Failure, Options, Sizes, Verdict,
};
use enlsip_core::{Observer, Snapshot, Solution};

pub use self::deletion::Deletion;
use self::line::ResidualsAt;
use self::local::{Local, Setting, by_step};
use self::members::Gradients;
use crate::linearise::Reduction;
use crate::{Error, Order, Problem, qp};

/// The most parameters for which a truncated or rank-deficient step is taken. Its dense algebra
/// then takes some 400 MB and a minute.
pub const DENSE_STEP_LIMIT: usize = 3000;

/// Solves `problem` from `start`, or goes on from the state `resume` of an earlier run.
pub fn solve(
    problem: &Problem<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    let clock = Instant::now();
    Error::unless_equal("start values", start.len(), problem.parameters())?;
    problem.ledger.clear();
    problem.triangular()?;
    let bound_rows = &BoundRows::new(problem.bounds);
    let bounds = &bound_rows.gradients().collect::<Vec<_>>();
    let constraints = problem.constraint_count() + bounds.len();
    let sizes = Sizes::new(
        start.len(),
        problem.rows() as usize,
        constraints,
        problem.constraints.equalities(),
    );
    options.validate(sizes)?;
    let mut backend = Sparse {
        problem,
        options,
        bound_rows,
        bounds,
        local: None,
    };
    let mut ending = classic::solve(&mut backend, sizes, start, options, observer, resume)
        .map_err(|failure| match failure {
            Failure::Snapshot(error) => error.into(),
            Failure::Backend(error) => error,
        })?;
    ending.status(None)?;
    backend.local = None;
    let work = *problem.ledger.work.borrow();
    let verdict = backend.verdict(&mut ending);
    let mut solution = ending.into_solution(bound_rows, verdict)?;
    solution.work = work;
    solution.timings = problem.timings(clock.elapsed().as_secs_f64());
    Ok(solution)
}

/// The sparse back end.
struct Sparse<'a> {
    problem: &'a Problem<'a>,
    options: &'a Options,
    bound_rows: &'a BoundRows,
    bounds: &'a [(usize, f64)],
    local: Option<Local<'a>>,
}

impl<'a> Sparse<'a> {
    fn local(&mut self) -> &mut Local<'a> {
        self.local
            .as_mut()
            .expect("the method loads a linearisation before it uses one")
    }

    fn dense(&mut self) -> Answer<&mut compressed::Compressed, Self> {
        self.local().dense().map_err(Halt::Error)
    }

    /// Checks the end point with fresh derivatives and multipliers.
    fn verdict(&self, ending: &mut Ending<ResidualsAt>) -> Option<Verdict> {
        ending.residuals.take()?;
        let point = self
            .problem
            .linearise(ending.x.clone(), Reduction::Triangle, Order::Jacobian);
        if !point.is_computable() {
            return None;
        }
        let mut of_bounds = vec![0.0; self.bounds.len()];
        self.bound_rows.evaluate(&point.x, &mut of_bounds);
        ending.refresh(
            point.fit.sum_of_squares,
            [point.constraints.as_slice(), &of_bounds].concat(),
        );
        let none = || (vec![0.0; point.constraints.len()], vec![0.0; point.x.len()]);
        let (mut multipliers, of_variables) =
            qp::first_order_multipliers(self.problem, &point).unwrap_or_else(none);
        multipliers.extend(
            self.bounds
                .iter()
                .map(|&(j, sign)| (sign * of_variables[j]).max(0.0)),
        );
        let gradients = Gradients {
            general: &point.jacobian,
            bounds: self.bounds,
        };
        let end = EndPoint {
            gradient: &point.fit.gradient,
            column_norms: &point.fit.norms,
            constraint_gradient: &|constraint| gradients.entries(constraint).collect(),
        };
        Some(ending.check(&end, multipliers))
    }
}

impl Algebra for Sparse<'_> {
    fn load(&mut self, load: Load, x: &[f64], _: &ResidualsAt, _: &[f64]) -> Answer<usize, Self> {
        if load == Load::New {
            self.local = None;
            let Self {
                problem,
                options,
                bounds,
                ..
            } = *self;
            let point = problem.linearise(x.to_vec(), Reduction::Triangle, Order::Jacobian);
            if !point.is_computable() {
                return Err(Exit::NotFinite.into());
            }
            self.local = Some(Local::new(Setting {
                problem,
                options,
                bounds,
                point,
                members: Vec::new(),
            }));
        }
        Ok(0)
    }

    fn factorise(
        &mut self,
        working: &[usize],
        _: &ResidualsAt,
        constraints: &[f64],
        leftovers: &mut Leftovers,
    ) -> Answer<Estimate, Self> {
        self.local()
            .factorise(working, constraints, leftovers)
            .map_err(Halt::Error)
    }

    fn delete(
        &mut self,
        position: usize,
        leftovers: &mut Leftovers,
    ) -> Answer<ConstraintRank, Self> {
        Ok(self.local().delete(position, leftovers))
    }

    fn gauss_newton(
        &mut self,
        _: &ResidualsAt,
        leftovers: &mut Leftovers,
    ) -> Answer<(usize, Direction<Vec<f64>>), Self> {
        self.local().gauss_newton(leftovers).map_err(Halt::Error)
    }

    fn second_estimate(
        &mut self,
        _: &ResidualsAt,
        _: &Direction<Vec<f64>>,
    ) -> Answer<Vec<f64>, Self> {
        Ok(self.local().second_estimate())
    }

    fn slopes(&mut self, constraints: &[usize], step: &[f64]) -> Answer<Vec<f64>, Self> {
        let gradients = self.local().context().gradients;
        Ok(constraints
            .iter()
            .map(|&constraint| gradients.slope(constraint, step))
            .collect())
    }

    fn load_curvature(
        &mut self,
        _: &[f64],
        _: &ResidualsAt,
        _: &[usize],
        multipliers: &[f64],
    ) -> Answer<usize, Self> {
        self.local().load_curvature(multipliers);
        Ok(0)
    }

    fn newton(&mut self, _: &ResidualsAt) -> Answer<Newton, Self> {
        self.local().newton().map_err(Halt::Error)
    }

    fn takes_shortcuts(&self) -> bool {
        self.local.as_ref().is_some_and(Local::is_sparse)
    }

    fn head_norm(&mut self, count: usize) -> Answer<f64, Self> {
        Ok(self.dense()?.factors.head_norm(count))
    }

    fn stabilise(&mut self, _: &ResidualsAt) -> Answer<[f64; 2], Self> {
        let dense = self.dense()?;
        Ok(dense.factors.stabilise(&dense.residuals))
    }

    fn constraint_profile(&mut self) -> Answer<Profile, Self> {
        Ok(self.dense()?.factors.constraint_profile())
    }

    fn residual_profile(&mut self, _: &ResidualsAt, dimension: usize) -> Answer<Profile, Self> {
        let dense = self.dense()?;
        Ok(dense.factors.residual_profile(&dense.residuals, dimension))
    }

    fn truncated(
        &mut self,
        _: &ResidualsAt,
        dimensions: [usize; 2],
        leftovers: &mut Leftovers,
    ) -> Answer<Direction<Vec<f64>>, Self> {
        let dense = self.dense()?;
        Ok(by_step(dense.factors.truncated(
            &dense.residuals,
            dimensions,
            leftovers,
        )))
    }
}
