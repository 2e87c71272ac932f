//! A problem with its data in memory, as one rank holds it.

use enlsip_core::{Bounds, Timings};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use crate::assembly::{Assembler, Pass, Reduction, pass};
use crate::factor::Site;
use crate::jacobian::Jacobian;
use crate::ledger::Ledger;
use crate::team::{Threads, timed};
use crate::vector::{all_finite, combine, largest, norm, norm_of};
use crate::{Analysis, Constraints, Error, Order, Shard, Team};

/// A problem that is ready to be solved. Every rank of a team makes the same calls on it.
pub struct Problem<'a> {
    pub(crate) site: Site<'a>,
    pub(crate) assemblers: Vec<Assembler<'a>>,
    pub(crate) constraints: &'a dyn Constraints,
    pub(crate) bounds: &'a Bounds,
    pub(crate) has_curvature: bool,
    /// The residuals have no second derivatives; the constraints may.
    pub(crate) is_linear: bool,
    pub(crate) ledger: Ledger,
    rows: u64,
    empty_jacobian: Jacobian,
}

/// A point with the values and derivatives there, unscaled.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub fit: Pass,
    pub constraints: Vec<f64>,
    pub jacobian: Jacobian,
    /// aᵢ = Σ|∂cᵢ/∂xⱼ||xⱼ|, the size of the terms whose rounding errors a constraint carries.
    pub constraint_sizes: Vec<f64>,
    /// ‖n·x‖, the same for the residuals.
    pub term_size: f64,
    is_computable: bool,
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
        let (site, parameters) = (Site::new(analysis, team), analysis.parameters());
        Error::unless_equal("shards", shards.len(), site.own.len())?;
        Error::unless_equal("bounds", bounds.lower().len(), parameters)?;
        Error::unless_equal(
            "constraints",
            constraints.pattern().len(),
            analysis.entry_nodes.len(),
        )?;
        let empty_jacobian = Jacobian::zeros(constraints.pattern())?;
        let assemblers = (shards.par_iter().zip(site.domains()))
            .map(|(&shard, domain)| Assembler::new(&analysis.tree, domain, shard))
            .collect();
        let totals = site.reduce(
            shards,
            Threads::One,
            |_, shard| {
                let lacks = [!shard.has_curvature(), !shard.is_linear()].map(f64::from);
                vec![shard.rows() as f64, lacks[0], lacks[1]]
            },
            |first, second| combine(&first, &second, |a, b| a + b),
        );
        Ok(Self {
            site,
            assemblers,
            constraints,
            bounds,
            has_curvature: totals[1] == 0.0,
            is_linear: totals[2] == 0.0,
            ledger: Ledger::default(),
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
        self.site.analysis.parameters()
    }

    pub(crate) fn constraint_count(&self) -> usize {
        self.empty_jacobian.rows()
    }

    /// Makes one pass over the data, and evaluates the constraints.
    pub(crate) fn linearise(&self, x: Vec<f64>, reduction: Reduction, order: Order) -> Point {
        self.ledger.count_pass(order);
        self.ledger.work.borrow_mut().qr_passes += usize::from(reduction == Reduction::Triangle);
        timed(&self.ledger.passes, || {
            let fit = pass(&self.site, &self.assemblers, &x, reduction, order);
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
        (timings.communication, timings.waiting) = self.site.team.seconds();
        timings
    }
}

impl Point {
    fn new(x: Vec<f64>, fit: Pass, constraints: Vec<f64>, jacobian: Jacobian) -> Self {
        let mut terms = combine(&fit.norms, &x, |norm, x| (norm * x).abs());
        // Their squares may overflow where those of the residuals do not.
        let unit = largest(terms.iter().copied()).max(1.0);
        terms.iter_mut().for_each(|term| *term /= unit);
        let parts = [&constraints, &fit.gradient, &fit.norms, jacobian.values()];
        Self {
            is_computable: fit.sum_of_squares.is_finite() && parts.into_iter().all(all_finite),
            term_size: unit * norm(&terms),
            constraint_sizes: jacobian.magnitudes_times(&x),
            x,
            fit,
            constraints,
            jacobian,
        }
    }

    /// ½‖r‖².
    pub fn objective(&self) -> f64 {
        0.5 * self.fit.sum_of_squares
    }

    /// ‖r‖.
    pub fn residual(&self) -> f64 {
        self.fit.sum_of_squares.sqrt()
    }

    /// The norms of J's columns. A parameter that only constraints have takes its scale from its
    /// partners there: the one that makes its entry as large as theirs.
    pub fn unit_scales(&self, active: &[usize]) -> Vec<f64> {
        let mut scales = self.fit.norms.clone();
        for &row in active.iter().chain(active.iter().rev()) {
            let entries = self.jacobian.row(row);
            let length = norm_of(
                entries
                    .clone()
                    .filter(|e| scales[e.0] > 0.0)
                    .map(|(j, a)| a / scales[j]),
            );
            for (j, value) in entries {
                if scales[j] == 0.0 && length > 0.0 {
                    scales[j] = value.abs() / length;
                }
            }
        }
        let own_size = |x: f64| if x == 0.0 { 1.0 } else { 1.0 / x.abs() };
        combine(&scales, &self.x, |scale, x| {
            if scale > 0.0 { scale } else { own_size(x) }
        })
    }

    pub fn has_values(&self) -> bool {
        self.fit.sum_of_squares.is_finite() && all_finite(&self.constraints)
    }

    /// Whether values and first derivatives are all finite.
    pub fn is_computable(&self) -> bool {
        self.is_computable
    }
}
