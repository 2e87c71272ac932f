//! A problem with its data in memory, as one rank holds it.

use std::cell::OnceCell;

use enlsip_core::{Bounds, Timings};

use super::compact::CompactAssembly;
use super::embedding::Embedding;
use super::targets::Targets;
use crate::parallel::ledger::Ledger;
use crate::parallel::remedies::Remedies;
use crate::parallel::team::Threads;
use crate::partition::{AugmentedLayout, LocalPartition, TriangularLayout};
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{combine, largest};
use crate::{Analysis, Constraints, Error, Order, Shard, Team};

/// A problem that is ready to be solved. Every rank of a team makes the same calls on it.
pub struct Problem<'a> {
    pub(crate) analysis: &'a Analysis,
    pub(crate) team: &'a Team<'a>,
    /// This rank's shards.
    pub(crate) shards: Vec<&'a dyn Shard>,
    /// If this is one part of a problem: where its shards look for its parameters.
    pub(crate) embedding: Option<Embedding<'a>>,
    /// On the augmented route: how passes are summed.
    pub(super) compact: Option<CompactAssembly>,
    /// The team of one that works on a triangular factor without subdomains.
    alone: Team<'a>,
    /// For each of this rank's subdomains of the triangular factor, once a pass has needed them.
    pub(super) targets: OnceCell<Vec<Targets>>,
    pub(crate) constraints: &'a dyn Constraints,
    pub(crate) bounds: &'a Bounds,
    pub(crate) has_curvature: bool,
    /// The residuals have no second derivatives; the constraints may.
    pub(crate) is_linear: bool,
    /// Some rows have a robust loss.
    pub(crate) has_loss: bool,
    /// Some residual or constraint has a kink.
    pub(crate) has_kinks: bool,
    pub(crate) ledger: Ledger,
    pub(crate) remedies: Remedies,
    rows: u64,
    empty_jacobian: Jacobian,
}

/// All that a [`Problem`] owns. Unlike that, it can wait for another thread.
pub(crate) struct Shelved {
    compact: Option<CompactAssembly>,
    targets: OnceCell<Vec<Targets>>,
    has_curvature: bool,
    is_linear: bool,
    has_loss: bool,
    has_kinks: bool,
    ledger: Ledger,
    remedies: Remedies,
    rows: u64,
    empty_jacobian: Jacobian,
}

impl<'a> Problem<'a> {
    /// Joins the analysis to the `shards` that [`Analysis::own`] gives this rank, in that order.
    pub fn new(
        analysis: &'a Analysis,
        team: &'a Team<'a>,
        shards: &[&'a dyn Shard],
        constraints: &'a dyn Constraints,
        bounds: &'a Bounds,
    ) -> Result<Self, Error> {
        let parameters = analysis.parameters();
        Error::unless_equal("shards", shards.len(), analysis.own(team).len())?;
        Error::unless_equal("bounds", bounds.lower().len(), parameters)?;
        Error::unless_equal(
            "constraints",
            constraints.pattern().len(),
            analysis.constraints(),
        )?;
        let empty_jacobian = Jacobian::zeros(constraints.pattern(), parameters)?;
        // The totals are whole numbers, so the order in which the ranks add them does not matter.
        let counts = vec![
            shards.iter().map(|it| it.rows()).sum::<u64>() as f64,
            shards.iter().any(|it| !it.has_curvature()).into(),
            shards.iter().any(|it| !it.is_linear()).into(),
            shards.iter().any(|it| it.has_loss()).into(),
            shards.iter().any(|it| it.has_kinks()).into(),
        ];
        let totals = team.reduce(
            team.ranks(),
            &mut [counts],
            Threads::One,
            |_, counts| std::mem::take(counts),
            |first, second| combine(&first, &second, |a, b| a + b),
        );
        let own = Shelved {
            compact: CompactAssembly::new(analysis, team, shards),
            targets: OnceCell::new(),
            has_curvature: totals[1] == 0.0,
            is_linear: totals[2] == 0.0,
            has_loss: totals[3] > 0.0,
            has_kinks: totals[4] > 0.0 || constraints.has_kinks(),
            ledger: Ledger::default(),
            remedies: Remedies::default(),
            rows: totals[0] as u64,
            empty_jacobian,
        };
        Ok(Self::unshelve(
            own,
            analysis,
            team,
            shards.to_vec(),
            constraints,
            bounds,
        ))
    }

    /// Joins what a problem has owned to what it was made from.
    pub(crate) fn unshelve(
        own: Shelved,
        analysis: &'a Analysis,
        team: &'a Team<'a>,
        shards: Vec<&'a dyn Shard>,
        constraints: &'a dyn Constraints,
        bounds: &'a Bounds,
    ) -> Self {
        Self {
            analysis,
            team,
            shards,
            embedding: None,
            compact: own.compact,
            alone: Team::alone(),
            targets: own.targets,
            constraints,
            bounds,
            has_curvature: own.has_curvature,
            is_linear: own.is_linear,
            has_loss: own.has_loss,
            has_kinks: own.has_kinks,
            ledger: own.ledger,
            remedies: own.remedies,
            rows: own.rows,
            empty_jacobian: own.empty_jacobian,
        }
    }

    pub(crate) fn shelve(self) -> Shelved {
        Shelved {
            compact: self.compact,
            targets: self.targets,
            has_curvature: self.has_curvature,
            is_linear: self.is_linear,
            has_loss: self.has_loss,
            has_kinks: self.has_kinks,
            ledger: self.ledger,
            remedies: self.remedies,
            rows: self.rows,
            empty_jacobian: self.empty_jacobian,
        }
    }

    /// Gives `work` the point `x` as the shards read it.
    pub(super) fn embedded<T>(&self, x: &[f64], work: impl FnOnce(&[f64]) -> T) -> T {
        match &self.embedding {
            Some(embedding) => embedding.at(x, work),
            None => work(x),
        }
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
        self.analysis.parameters()
    }

    pub(crate) fn constraint_count(&self) -> usize {
        self.empty_jacobian.rows()
    }

    /// Whether some residual or constraint has each parameter.
    pub(crate) fn used_parameters(&self) -> &[bool] {
        &self.analysis.is_used
    }

    /// Whether some residual has each parameter.
    pub(crate) fn fitted_parameters(&self) -> &[bool] {
        &self.analysis.is_fitted
    }

    /// Whether the estimated cost of a QR factorisation of J is negligible.
    pub(crate) fn has_cheap_qr(&self) -> bool {
        self.analysis.has_cheap_qr()
    }

    /// The layout of the triangular factor, unless that would be too large. A method must have got
    /// it before it makes a pass by QR.
    pub(crate) fn triangular(&self) -> Result<&'a TriangularLayout, Error> {
        self.analysis
            .triangular(self.constraints)
            .map_err(Error::clone)
    }

    /// This rank's part of the triangular factor.
    pub(crate) fn partition(&self) -> LocalPartition<'_> {
        let team = if self.analysis.has_subdomains() {
            self.team
        } else {
            &self.alone
        };
        LocalPartition::new(
            self.triangular().expect("the factor has been laid out"),
            team,
        )
    }

    /// The layout that compact matrices have.
    pub(crate) fn augmented(&self) -> &'a AugmentedLayout {
        let route = self.analysis.augmented();
        route
            .expect("only the augmented route makes compact matrices")
            .0
    }

    /// Whether neither residuals nor constraints have second derivatives, so that the Gauss-Newton
    /// model is the problem itself.
    pub(crate) fn is_quadratic(&self, x: &[f64]) -> bool {
        self.is_linear && self.are_linear(x, 0)
    }

    /// Whether the constraints from the `first` on are known to have no second derivatives.
    pub(crate) fn are_linear(&self, x: &[f64], first: usize) -> bool {
        let weights: Vec<f64> = (0..self.constraint_count())
            .map(|row| f64::from(row >= first))
            .collect();
        let mut is_empty = true;
        (self.constraints)
            .stream_curvature(x, &weights, &mut |entries| is_empty &= entries.is_empty())
            && is_empty
    }

    /// The order of a pass that takes second derivatives if they are wanted and available.
    pub(crate) fn order(&self, wants_curvature: bool) -> Order {
        match wants_curvature && self.has_curvature {
            true => Order::Curvature,
            false => Order::Jacobian,
        }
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
        (timings.communication, timings.waiting) = self.team.seconds();
        timings
    }
}
