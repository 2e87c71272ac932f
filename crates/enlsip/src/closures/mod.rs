//! A problem given as closures.

mod block;
mod builder;
mod check;

use enlsip_core::{Bounds, Observer, Solution, Unobserved};
use enlsip_sparse::{
    Analysis, BlockShard, Blocks, Constraints, Curvature, Groups, Pattern, Shard, Team,
};

use self::block::{Block, Domain};
pub use self::builder::Builder;
pub use self::check::DerivativeMismatch;
use crate::compare::compare;
use crate::{Comparison, Error, Options, run};

/// The three functions of a problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// r(x), whose squares are minimised.
    Residuals,
    /// c(x) = 0.
    Equalities,
    /// c(x) ≥ 0.
    Inequalities,
}

/// A problem given as closures, which may borrow data for `'a`.
///
/// Closures have no second derivatives, so where the modern method wants curvature it estimates it
/// from the last steps.
pub struct Problem<'a> {
    start: Vec<f64>,
    bounds: Bounds,
    residuals: Vec<Block<'a>>,
    equalities: Vec<Block<'a>>,
    inequalities: Vec<Block<'a>>,
}

impl<'a> Problem<'a> {
    /// Begins a problem with these start values.
    pub fn builder(start: impl Into<Vec<f64>>) -> Builder<'a> {
        Builder::new(start.into())
    }

    fn new(start: Vec<f64>, bounds: Bounds, blocks: Vec<(Function, Block<'a>)>) -> Self {
        let (mut residuals, mut equalities, mut inequalities) =
            (Vec::new(), Vec::new(), Vec::new());
        for (function, block) in blocks.into_iter().filter(|(_, block)| block.rows > 0) {
            match function {
                Function::Residuals => residuals.push(block),
                Function::Equalities => equalities.push(block),
                Function::Inequalities => inequalities.push(block),
            }
        }
        Self {
            start,
            bounds,
            residuals,
            equalities,
            inequalities,
        }
    }

    /// Solves from the start values.
    pub fn solve(&self, options: &Options) -> Result<Solution, Error> {
        self.solve_observed(options, &mut Unobserved)
    }

    /// The same, showing every iterate to `observer`, which may stop the run. A closure
    /// `|iterate: &Iterate| -> Control` is an observer.
    pub fn solve_observed(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.with_loaded(options, |problem, options| {
            run::solve(problem, &self.start, options, observer, None)
        })
    }

    /// Runs the dense reference and the sparse classic method. Their iterates match if
    /// max|Δx| ≤ `tolerance`·(1 + max|x|) throughout, which needs the Jacobians: the two solvers take
    /// differences in different ways.
    pub fn compare(&self, options: &Options, tolerance: f64) -> Result<Comparison, Error> {
        self.with_loaded(options, |problem, options| {
            compare(problem, &self.start, options, tolerance)
        })
    }

    fn with_loaded<T>(
        &self,
        options: &Options,
        work: impl FnOnce(&enlsip_sparse::Problem<'_>, &Options) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (mut groups, mut first_rows, mut rows) = (Groups::default(), Vec::new(), 0);
        for block in &self.residuals {
            groups.pattern.push(block.parameters.iter().copied());
            groups.rows.push(block.rows as u64);
            groups.widths.push(block.parameters.len() as u32);
            first_rows.push(rows);
            rows += block.rows as u64;
        }
        let (source, team) = (Source::new(self), Team::alone());
        let analysis = Analysis::new(self.start.len(), &groups, &source, options.memory_limit)?;
        let load = |shard| BlockShard::new(&source, &groups, &first_rows, analysis.groups(shard));
        let shards: Vec<BlockShard<'_>> = (0..analysis.shards()).map(load).collect();
        let shards: Vec<&dyn Shard> = shards.iter().map(|shard| shard as &dyn Shard).collect();
        let mut options = options.clone();
        options.differenced_residuals |=
            self.residuals.iter().any(|block| block.jacobian.is_none());
        options.differenced_constraints |= self.constraints().any(|block| block.jacobian.is_none());
        work(
            &enlsip_sparse::Problem::new(&analysis, &team, &shards, &source, &self.bounds)?,
            &options,
        )
    }

    fn domain(&self) -> Domain<'_> {
        Domain {
            bounds: &self.bounds,
            start: &self.start,
        }
    }

    fn constraints(&self) -> impl Iterator<Item = &Block<'a>> {
        self.equalities.iter().chain(&self.inequalities)
    }
}

/// The closures as the solvers see them.
struct Source<'a> {
    problem: &'a Problem<'a>,
    pattern: Pattern,
    /// For each block of constraints, its arguments in the ascending order of their parameters.
    orders: Vec<Vec<usize>>,
}

impl<'a> Source<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let (mut pattern, mut orders) = (Pattern::new(), Vec::new());
        for block in problem.constraints() {
            let mut order: Vec<usize> = (0..block.parameters.len()).collect();
            order.sort_by_key(|&a| block.parameters[a]);
            (0..block.rows).for_each(|_| pattern.push(order.iter().map(|&a| block.parameters[a])));
            orders.push(order);
        }
        Self {
            problem,
            pattern,
            orders,
        }
    }
}

impl Blocks for Source<'_> {
    fn evaluate(
        &self,
        block: usize,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) {
        self.problem.residuals[block].evaluate(self.problem.domain(), x, residuals, jacobian);
    }
}

impl Constraints for Source<'_> {
    fn equalities(&self) -> usize {
        self.problem.equalities.iter().map(|block| block.rows).sum()
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn evaluate(&self, x: &[f64], values: &mut [f64], mut jacobian: Option<&mut [f64]>) {
        let (mut first, mut slopes) = (0, Vec::new());
        for (block, order) in self.problem.constraints().zip(&self.orders) {
            slopes.clear();
            slopes.resize(block.rows * order.len(), 0.0);
            let wanted = jacobian.is_some().then_some(slopes.as_mut_slice());
            block.evaluate(
                self.problem.domain(),
                x,
                &mut values[first..first + block.rows],
                wanted,
            );
            if let Some(jacobian) = &mut jacobian {
                for row in 0..block.rows {
                    let entries = jacobian[self.pattern.range(first + row)]
                        .iter_mut()
                        .zip(order);
                    entries.for_each(|(entry, a)| *entry = slopes[row * order.len() + a]);
                }
            }
            first += block.rows;
        }
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        None
    }
}
