//! All that is decided once, from patterns alone: which factorisation suits the problem, its
//! layout, and the shards.

use std::sync::OnceLock;

use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use super::augmented::{AugmentedLayout, least_wide_width};
use super::components::Components;
use super::parts::PartsLayout;
use super::shards::balanced_shards;
use super::triangular::{Subdomains, TriangularLayout};
use crate::{Constraints, Error, Groups, Pattern, Team};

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
/// What an independent part takes however small it is: its shard, and the record of its result.
const BYTES_PER_PART: u64 = 2000;

/// The structure of a problem. Every rank makes the same one.
#[derive(Debug)]
pub struct Analysis {
    /// By parameter: some residual or constraint has it.
    pub(crate) is_used: Vec<bool>,
    /// By parameter: some residual has it.
    pub(crate) is_fitted: Vec<bool>,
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
    /// For independent parts, each with an analysis of its own. A triangular factor of the whole is
    /// laid out only if a method takes them as one.
    Parts {
        layout: Box<PartsLayout>,
        /// One for each kind of part.
        analyses: Vec<Analysis>,
        groups: Groups,
        memory: u64,
        triangular: OnceLock<Result<Box<TriangularLayout>, Error>>,
    },
}

/// The independent parts of a problem.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a> {
    pub layout: &'a PartsLayout,
    analyses: &'a [Analysis],
}

impl<'a> Parts<'a> {
    pub fn analysis(&self, part: usize) -> &'a Analysis {
        &self.analyses[self.layout.kinds[part]]
    }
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
        let is_used = used_parameters(parameters, groups, pattern)?;
        let is_fitted = used_parameters(parameters, groups, &Pattern::new())?;
        let wide = least_wide_width(parameters, groups);
        let is_tall = wide == usize::MAX && is_tall(parameters, groups, pattern.len());
        if is_tall || parameters + pattern.len() <= MOST_SMALL_UNKNOWNS {
            let (layout, shards) =
                TriangularLayout::new(parameters, groups, constraints, memory, Subdomains::Many)?;
            if is_tall || layout.qr_operations <= CHEAP_QR {
                let route = Route::Triangular(Box::new(layout));
                return Ok(Self {
                    is_used,
                    is_fitted,
                    shards,
                    route,
                });
            }
        }
        let (layout, (shards, groups)) = rayon::join(
            || AugmentedLayout::new(parameters, groups, wide, constraints, memory),
            || (balanced_shards(parameters, groups, wide), groups.clone()),
        );
        let route = Route::Augmented {
            layout: Box::new(layout?),
            groups,
            memory,
            triangular: OnceLock::new(),
        };
        Ok(Self {
            is_used,
            is_fitted,
            shards,
            route,
        })
    }

    /// The same, but if the problem has independent parts, the modern method will solve each on its
    /// own. A shard's rows must then be cheap to evaluate without those of other shards. The
    /// classic method is faster with [`new`](Self::new).
    pub fn by_parts(
        parameters: usize,
        groups: &Groups,
        constraints: &dyn Constraints,
        memory: u64,
    ) -> Result<Self, Error> {
        let is_used = used_parameters(parameters, groups, constraints.pattern())?;
        let is_fitted = used_parameters(parameters, groups, &Pattern::new())?;
        let found = Components::find(&is_used, groups, constraints.pattern());
        let Some(([kinds, firsts], parts)) =
            found.and_then(|it| Some((it.kinds(groups, constraints)?, it)))
        else {
            return Self::new(parameters, groups, constraints, memory);
        };
        let analyse = |&part: &usize| {
            let own = parts.constraints_of(part, constraints);
            let own = own.expect("the part's kind was found from its constraints");
            Self::new(
                parts.parameters.row(part).len(),
                &parts.groups_of(part, groups),
                &*own,
                memory,
            )
        };
        let analyses: Vec<_> = firsts.par_iter().map(analyse).collect();
        let analyses: Vec<Self> = analyses.into_iter().collect::<Result<_, _>>()?;
        let mut shards = Vec::new();
        for (members, &kind) in parts.groups.rows().zip(&kinds) {
            let among_all = |own: &Vec<u32>| own.iter().map(|&it| members[it as usize]).collect();
            shards.extend(analyses[kind].shards.iter().map(among_all));
        }
        let sizes = |kind: usize| (analyses[kind].shards(), analyses[kind].factor_entries());
        let route = Route::Parts {
            layout: Box::new(PartsLayout::new(parts, kinds, groups, constraints, sizes)),
            analyses,
            groups: groups.clone(),
            memory,
            triangular: OnceLock::new(),
        };
        Ok(Self {
            is_used,
            is_fitted,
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

    /// The shards that this rank of `team` loads, ascending. There may be none.
    pub fn own(&self, team: &Team<'_>) -> Vec<usize> {
        match self.parts() {
            Some(parts) => parts
                .layout
                .own(team)
                .into_iter()
                .flat_map(|it| it.shards)
                .collect(),
            None => team.own(self.shards()).collect(),
        }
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
            Route::Parts {
                layout, analyses, ..
            } => (layout
                .kinds
                .iter()
                .map(|&kind| analyses[kind].factor_entries()))
            .sum(),
        }
    }

    /// The most bytes that the factors take on this rank of `team`.
    pub fn memory(&self, team: &Team<'_>) -> u64 {
        match &self.route {
            Route::Triangular(layout) => layout.memory(team.own(self.shards())),
            Route::Augmented { layout, .. } => layout.memory(),
            Route::Parts {
                layout, analyses, ..
            } => {
                let (own, alone) = (layout.own(team).into_iter(), &Team::alone());
                let factors = own.map(|it| {
                    analyses[layout.kinds[it.part]].memory(if it.is_shared { team } else { alone })
                });
                factors.map(|bytes| bytes + BYTES_PER_PART).sum()
            }
        }
    }

    pub(crate) fn constraints(&self) -> usize {
        match &self.route {
            Route::Triangular(layout) => layout.entry_nodes.len(),
            Route::Augmented { layout, .. } => layout.constraints().len(),
            Route::Parts { layout, .. } => layout.components.constraints.columns().len(),
        }
    }

    /// The independent parts, if the problem is to be solved by them.
    pub(crate) fn parts(&self) -> Option<Parts<'_>> {
        match &self.route {
            Route::Parts {
                layout, analyses, ..
            } => Some(Parts { layout, analyses }),
            _ => None,
        }
    }

    /// Whether shard k adds straight into subdomain k of the triangular factor.
    pub(crate) fn has_subdomains(&self) -> bool {
        matches!(self.route, Route::Triangular(_))
    }

    /// Whether the estimated cost of a QR factorisation of J is negligible.
    pub(crate) fn has_cheap_qr(&self) -> bool {
        matches!(&self.route, Route::Triangular(layout) if layout.qr_operations <= CHEAP_QR)
    }

    /// The layout of the augmented matrix with the groups, if the problem takes that route.
    pub(crate) fn augmented(&self) -> Option<(&AugmentedLayout, &Groups)> {
        match &self.route {
            Route::Triangular(_) | Route::Parts { .. } => None,
            Route::Augmented { layout, groups, .. } => Some((layout, groups)),
        }
    }

    /// The layout of the triangular factor. On the other routes it is made at the first call, has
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
            }
            | Route::Parts {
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

/// Checks the patterns, and tells which parameters they have.
fn used_parameters(
    parameters: usize,
    groups: &Groups,
    constraints: &Pattern,
) -> Result<Vec<bool>, Error> {
    let mut is_used = vec![false; parameters];
    for &index in groups.pattern.columns().iter().chain(constraints.columns()) {
        let index = index as usize;
        *is_used
            .get_mut(index)
            .ok_or(Error::UnknownParameter { index, parameters })? = true;
    }
    match constraints.rows().all(|row| row.is_sorted_by(|a, b| a < b)) {
        true => Ok(is_used),
        false => Err(Error::UnsortedConstraint),
    }
}

fn is_tall(parameters: usize, groups: &Groups, constraints: usize) -> bool {
    let rows: u64 = groups.rows.iter().sum();
    let enough =
        (TALL_BY_GROUP * groups.rows.len() as u64).min(TALL_BY_PARAMETER * parameters as u64);
    rows >= enough.max(ROWS_PER_CONSTRAINT * constraints as u64)
}
