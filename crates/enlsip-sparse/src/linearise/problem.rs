//! A problem with its data in memory, as one rank holds it.

use enlsip_core::{Bounds, Timings};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::pass::{Assembler, Reduction, pass};
use super::point::Point;
use crate::parallel::ledger::Ledger;
use crate::parallel::remedies::Remedies;
use crate::parallel::team::{Threads, timed};
use crate::partition::LocalPartition;
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{combine, largest};
use crate::{Analysis, Constraints, Error, Order, Shard, Team};

/// Up to this many operations, about a millisecond, QR is too cheap for Cholesky to be worth it.
const CHEAP_QR: f64 = 2e7;

/// A problem that is ready to be solved. Every rank of a team makes the same calls on it.
pub struct Problem<'a> {
    pub(crate) partition: LocalPartition<'a>,
    pub(crate) assemblers: Vec<Assembler<'a>>,
    pub(crate) constraints: &'a dyn Constraints,
    pub(crate) bounds: &'a Bounds,
    pub(crate) has_curvature: bool,
    /// The residuals have no second derivatives; the constraints may.
    pub(crate) is_linear: bool,
    pub(crate) ledger: Ledger,
    pub(crate) remedies: Remedies,
    rows: u64,
    empty_jacobian: Jacobian,
}

impl<'a> Problem<'a> {
    /// Joins the analysis to the `shards` that [`Team::own`] gives this rank, in that order.
    pub fn new(
        analysis: &'a Analysis,
        team: &'a Team<'a>,
        shards: &[&'a dyn Shard],
        constraints: &'a dyn Constraints,
        bounds: &'a Bounds,
    ) -> Result<Self, Error> {
        let (partition, parameters) = (LocalPartition::new(analysis, team), analysis.parameters());
        Error::unless_equal("shards", shards.len(), partition.own.len())?;
        Error::unless_equal("bounds", bounds.lower().len(), parameters)?;
        Error::unless_equal(
            "constraints",
            constraints.pattern().len(),
            analysis.entry_nodes.len(),
        )?;
        let empty_jacobian = Jacobian::zeros(constraints.pattern(), parameters)?;
        let assemblers = (shards.par_iter().zip(partition.subdomains()))
            .map(|(&shard, subdomain)| Assembler::new(&analysis.tree, subdomain, shard))
            .collect();
        let totals = partition.reduce(
            shards,
            Threads::One,
            |_, shard| {
                let lacks = [!shard.has_curvature(), !shard.is_linear()].map(f64::from);
                vec![shard.rows() as f64, lacks[0], lacks[1]]
            },
            |first, second| combine(&first, &second, |a, b| a + b),
        );
        Ok(Self {
            partition,
            assemblers,
            constraints,
            bounds,
            has_curvature: totals[1] == 0.0,
            is_linear: totals[2] == 0.0,
            ledger: Ledger::default(),
            remedies: Remedies::default(),
            rows: totals[0] as u64,
            empty_jacobian,
        })
    }

    /// The number of residual rows on all ranks together.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The bounds on the parameters.
    pub fn bounds(&self) -> &'a Bounds {
        self.bounds
    }

    pub(crate) fn parameters(&self) -> usize {
        self.partition.analysis.parameters()
    }

    pub(crate) fn constraint_count(&self) -> usize {
        self.empty_jacobian.rows()
    }

    /// Whether some residual or constraint has each parameter.
    pub(crate) fn used_parameters(&self) -> &[bool] {
        &self.partition.analysis.is_used
    }

    /// Whether the estimated cost of a QR factorisation of J is negligible.
    pub(crate) fn has_cheap_qr(&self) -> bool {
        self.partition.analysis.qr_operations <= CHEAP_QR
    }

    /// The order of a pass that takes second derivatives if they are wanted and available.
    pub(crate) fn order(&self, wants_curvature: bool) -> Order {
        match wants_curvature && self.has_curvature {
            true => Order::Curvature,
            false => Order::Jacobian,
        }
    }

    /// Makes one pass over the data, and evaluates the constraints.
    pub(crate) fn linearise(&self, x: Vec<f64>, reduction: Reduction, order: Order) -> Point {
        self.ledger.count_pass(order);
        self.ledger.work.borrow_mut().qr_passes += usize::from(reduction == Reduction::Triangle);
        timed(&self.ledger.passes, || {
            let fit = pass(&self.partition, &self.assemblers, &x, reduction, order);
            let (constraints, jacobian) = self.linearise_constraints(&x);
            Point::new(x, fit, constraints, jacobian)
        })
    }

    pub(crate) fn linearise_constraints(&self, x: &[f64]) -> (Vec<f64>, Jacobian) {
        let (mut values, mut jacobian) = (
            vec![0.0; self.constraint_count()],
            self.empty_jacobian.clone(),
        );
        self.constraints
            .evaluate(x, &mut values, Some(jacobian.values_mut()));
        (values, jacobian)
    }

    /// c⁻: all of an equality's value, and the negative part of an inequality's.
    pub(crate) fn violations(
        &self,
        values: impl IntoIterator<Item = f64>,
    ) -> impl Iterator<Item = f64> {
        let equalities = self.constraints.equalities();
        let rows = values.into_iter().enumerate();
        rows.map(move |(row, value)| {
            if row >= equalities && value > 0.0 {
                0.0
            } else {
                value
            }
        })
    }

    /// The largest violation of a constraint or a bound; NaN if a constraint has no value.
    pub(crate) fn max_violation(&self, x: &[f64], constraints: &[f64]) -> f64 {
        if constraints.iter().any(|value| value.is_nan()) {
            return f64::NAN;
        }
        let violations = self.violations(constraints.iter().copied());
        largest(violations.map(f64::abs)).max(self.bounds.violation(x))
    }

    /// Where the time went, of `seconds` in all.
    pub(crate) fn timings(&self, seconds: f64) -> Timings {
        let mut timings = Timings::default();
        timings.passes = self.ledger.passes.get();
        timings.factorisations = self.ledger.factorisations.get();
        timings.standard_errors = self.ledger.standard_errors.get();
        let counted = timings.passes + timings.factorisations + timings.standard_errors;
        timings.subproblems = (seconds - counted).max(0.0);
        (timings.communication, timings.waiting) = self.partition.team.seconds();
        timings
    }
}
