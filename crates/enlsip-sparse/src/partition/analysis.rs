//! All that is decided once, from patterns alone: which factorisation suits the problem, its
//! layout, and the shards.

use std::ops::Range;
use std::sync::OnceLock;

use super::augmented::{AugmentedLayout, least_wide_width};
use super::shards::balanced_shards;
use super::triangular::{Subdomains, TriangularLayout};
use crate::{Constraints, Error, Groups};

/// Up to this many operations, about a millisecond, QR is too cheap for Cholesky to be worth it.
const CHEAP_QR: f64 = 2e7;
/// With more parameters and constraints than this, no problem is small.
const MOST_SMALL_UNKNOWNS: usize = 600;
/// A problem is tall if it has this many rows for each group, or [`TALL_BY_PARAMETER`] for each
/// parameter. Passes then take most of its time.
const TALL_BY_GROUP: u64 = 16;
const TALL_BY_PARAMETER: u64 = 100;
/// A constraint costs the factorisations about as much as this many rows cost the passes.
const ROWS_PER_CONSTRAINT: u64 = 100;

/// The structure of a problem. Every rank makes the same one.
#[derive(Debug)]
pub struct Analysis {
    /// By parameter: some residual or constraint has it.
    pub(crate) is_used: Vec<bool>,
    /// The groups of each shard.
    shards: Vec<Vec<u32>>,
    route: Route,
}

#[derive(Debug)]
enum Route {
    /// For small and for tall problems. Shard k adds straight into subdomain k of the factor.
    Triangular(Box<TriangularLayout>),
    /// For all others. A triangular factor is laid out only if QR is called for.
    Augmented {
        layout: Box<AugmentedLayout>,
        groups: Groups,
        memory: u64,
        triangular: OnceLock<Result<Box<TriangularLayout>, Error>>,
    },
}

impl Analysis {
    /// Analyses a problem of `parameters` parameters, unless its factors would need more than
    /// `memory` bytes.
    pub fn new(
        parameters: usize,
        groups: &Groups,
        constraints: &dyn Constraints,
        memory: u64,
    ) -> Result<Self, Error> {
        let pattern = constraints.pattern();
        let mut is_used = vec![false; parameters];
        for &index in groups.pattern.columns().iter().chain(pattern.columns()) {
            let index = index as usize;
            *is_used
                .get_mut(index)
                .ok_or(Error::UnknownParameter { index, parameters })? = true;
        }
        if !pattern.rows().all(|row| row.is_sorted_by(|a, b| a < b)) {
            return Err(Error::UnsortedConstraint);
        }
        let wide = least_wide_width(parameters, groups);
        let is_tall = wide == usize::MAX && is_tall(parameters, groups, pattern.len());
        if is_tall || parameters + pattern.len() <= MOST_SMALL_UNKNOWNS {
            let (layout, shards) =
                TriangularLayout::new(parameters, groups, constraints, memory, Subdomains::Many)?;
            if is_tall || layout.qr_operations <= CHEAP_QR {
                let route = Route::Triangular(Box::new(layout));
                return Ok(Self {
                    is_used,
                    shards,
                    route,
                });
            }
        }
        let route = Route::Augmented {
            layout: Box::new(AugmentedLayout::new(
                parameters,
                groups,
                wide,
                constraints,
                memory,
            )?),
            groups: groups.clone(),
            memory,
            triangular: OnceLock::new(),
        };
        let shards = balanced_shards(parameters, groups, wide);
        Ok(Self {
            is_used,
            shards,
            route,
        })
    }

    /// The number of parameters.
    pub fn parameters(&self) -> usize {
        self.is_used.len()
    }

    /// The number of shards, at least 1.
    pub fn shards(&self) -> usize {
        self.shards.len()
    }

    /// The groups of a shard, in the order in which they are best evaluated.
    pub fn groups(&self, shard: usize) -> &[u32] {
        &self.shards[shard]
    }

    /// The number of entries in the factor.
    pub fn factor_entries(&self) -> usize {
        match &self.route {
            Route::Triangular(layout) => layout.factor_entries(),
            Route::Augmented { layout, .. } => layout.tree.entries(),
        }
    }

    /// The most bytes that the factors take on a rank that owns these shards.
    pub fn memory(&self, shards: Range<usize>) -> u64 {
        match &self.route {
            Route::Triangular(layout) => layout.memory(shards),
            Route::Augmented { layout, .. } => layout.memory(),
        }
    }

    pub(crate) fn constraints(&self) -> usize {
        match &self.route {
            Route::Triangular(layout) => layout.entry_nodes.len(),
            Route::Augmented { layout, .. } => layout.constraints().len(),
        }
    }

    /// Whether the estimated cost of a QR factorisation of J is negligible.
    pub(crate) fn has_cheap_qr(&self) -> bool {
        matches!(&self.route, Route::Triangular(layout) if layout.qr_operations <= CHEAP_QR)
    }

    /// The layout of the augmented matrix with the groups, if the problem takes that route.
    pub(crate) fn augmented(&self) -> Option<(&AugmentedLayout, &Groups)> {
        match &self.route {
            Route::Triangular(_) => None,
            Route::Augmented { layout, groups, .. } => Some((layout, groups)),
        }
    }

    /// The layout of the triangular factor. On the augmented route it is made at the first call, has
    /// one subdomain, and may prove too large.
    pub(crate) fn triangular(
        &self,
        constraints: &dyn Constraints,
    ) -> Result<&TriangularLayout, &Error> {
        match &self.route {
            Route::Triangular(layout) => Ok(layout),
            Route::Augmented {
                groups,
                memory,
                triangular,
                ..
            } => triangular
                .get_or_init(|| {
                    let parameters = self.parameters();
                    TriangularLayout::new(parameters, groups, constraints, *memory, Subdomains::One)
                        .map(|(layout, _)| Box::new(layout))
                })
                .as_deref(),
        }
    }
}

fn is_tall(parameters: usize, groups: &Groups, constraints: usize) -> bool {
    let rows: u64 = groups.rows.iter().sum();
    let enough =
        (TALL_BY_GROUP * groups.rows.len() as u64).min(TALL_BY_PARAMETER * parameters as u64);
    rows >= enough.max(ROWS_PER_CONSTRAINT * constraints as u64)
}
