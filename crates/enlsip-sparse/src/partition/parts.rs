//! The layout of a problem that is solved part by part. Each part has shards of its own.

use std::collections::HashMap;
use std::ops::Range;

use super::components::Components;
use super::shards::group_costs;
use crate::{Constraints, Groups, Team, Unconstrained};

/// Nanoseconds that an iteration takes however small the part, and for each entry of its factor
/// and of its constraints' Jacobian.
const ITERATION_COST: f64 = 5_000.0;
const ENTRY_COST: f64 = 10.0;
/// All ranks solve a part together if it is more than this share of one rank's work.
const MOST_ALONE: f64 = 0.25;

/// The constraints of one part, with its parameters numbered from 0.
pub(crate) type PartConstraints<'a> = Box<dyn Constraints + Send + 'a>;

#[derive(Debug)]
pub(crate) struct PartsLayout {
    pub components: Components,
    /// By part: which of the distinct analyses is its own.
    pub kinds: Vec<usize>,
    /// Each part's first shard, and then the number of shards.
    first_shards: Vec<usize>,
    /// By part: roughly the nanoseconds of an iteration.
    pub costs: Vec<f64>,
}

impl PartsLayout {
    /// `sizes` gives the shards and the factor's entries of each kind of part.
    pub(super) fn new(
        components: Components,
        kinds: Vec<usize>,
        groups: &Groups,
        constraints: &dyn Constraints,
        sizes: impl Fn(usize) -> (usize, usize),
    ) -> Self {
        let (of_groups, pattern) = (group_costs(groups), constraints.pattern());
        let (mut first_shards, mut costs) = (vec![0], Vec::new());
        for (part, &kind) in kinds.iter().enumerate() {
            let (shards, factor) = sizes(kind);
            first_shards.push(first_shards[part] + shards);
            let rows = components.groups.row(part).iter();
            let rows: f64 = rows.map(|&group| of_groups[group as usize]).sum();
            let slopes = components.constraints.row(part).iter();
            let slopes: usize = slopes.map(|&row| pattern.row(row as usize).len()).sum();
            costs.push(ITERATION_COST + rows + ENTRY_COST * (factor + slopes) as f64);
        }
        Self {
            components,
            kinds,
            first_shards,
            costs,
        }
    }

    /// The parts that this rank works on.
    pub fn own(&self, team: &Team<'_>) -> Vec<Holding> {
        let ranks = team.ranks() as f64;
        let most_alone = MOST_ALONE * self.costs.iter().sum::<f64>() / ranks;
        let shards = |part: usize| self.first_shards[part]..self.first_shards[part + 1];
        let is_shared =
            |part: usize| ranks > 1.0 && shards(part).len() > 1 && self.costs[part] > most_alone;
        let all = 0..self.costs.len();
        let alone = all.clone().filter(|&part| !is_shared(part));
        let (total, mut done) = (alone.map(|part| self.costs[part]).sum::<f64>(), 0.0);
        let holding = |part: usize| {
            let (is_shared, mut shards) = (is_shared(part), shards(part));
            if is_shared {
                let own = team.own(shards.len());
                shards = shards.start + own.start..shards.start + own.end;
            } else {
                let middle = (done + 0.5 * self.costs[part]) / total;
                done += self.costs[part];
                if ((middle * ranks) as usize).min(team.ranks() - 1) != team.rank() {
                    return None;
                }
            }
            Some(Holding {
                part,
                shards,
                is_shared,
            })
        };
        all.filter_map(holding).collect()
    }
}

/// What one rank holds of a part.
pub(crate) struct Holding {
    pub part: usize,
    /// Its shards of the part, numbered among those of all parts.
    pub shards: Range<usize>,
    /// Whether all ranks solve the part together.
    pub is_shared: bool,
}

impl Components {
    /// The constraints of a part, unless they can only be evaluated with all others.
    pub fn constraints_of<'a>(
        &self,
        part: usize,
        all: &'a dyn Constraints,
    ) -> Option<PartConstraints<'a>> {
        match self.constraints.row(part) {
            [] => Some(Box::new(Unconstrained::default())),
            rows => all.of_part(rows, &self.places),
        }
    }

    /// Sorts the parts into *kinds* with equal patterns, which can share an analysis. Returns the
    /// kind of each part, and the first part of each kind.
    pub(super) fn kinds(
        &self,
        groups: &Groups,
        constraints: &dyn Constraints,
    ) -> Option<[Vec<usize>; 2]> {
        let (mut known, mut key) = (HashMap::<Vec<u32>, usize>::new(), Vec::new());
        let (mut kinds, mut firsts) = (Vec::new(), Vec::new());
        for part in 0..self.len() {
            let own = self.constraints_of(part, constraints)?;
            // A part with most of the parameters has no equal, and the empty key serves it.
            key.clear();
            if 2 * self.parameters.row(part).len() <= self.places.len() {
                self.describe(part, groups, &*own, &mut key);
            }
            kinds.push(known.get(&key).copied().unwrap_or_else(|| {
                known.insert(std::mem::take(&mut key), firsts.len());
                firsts.push(part);
                firsts.len() - 1
            }));
        }
        Some([kinds, firsts])
    }

    /// Appends to `key` all that the analysis of a part depends on.
    fn describe(&self, part: usize, groups: &Groups, own: &dyn Constraints, key: &mut Vec<u32>) {
        let (parameters, pattern) = (self.parameters.row(part).len(), own.pattern());
        let members = self.groups.row(part);
        key.extend(
            [parameters, members.len(), pattern.len(), own.equalities()].map(|it| it as u32),
        );
        for group in members.iter().map(|&group| group as usize) {
            let (columns, rows) = (groups.pattern.row(group), groups.rows[group]);
            key.extend([
                columns.len() as u32,
                groups.widths[group],
                (rows >> 32) as u32,
                rows as u32,
            ]);
            key.extend(columns.iter().map(|&j| self.places[j as usize]));
        }
        for columns in pattern.rows() {
            key.push(columns.len() as u32);
            key.extend(columns);
        }
        if !pattern.is_empty() {
            let curvature = own.curvature(&vec![0.0; parameters], &vec![1.0; pattern.len()]);
            key.extend(curvature.iter().flatten().flat_map(|&(i, j, _)| [i, j]));
        }
    }
}
