//! The layout of the triangular factor: the order of elimination, the subdomains with one shard of
//! rows for each, and the constraints that stay out of the factor.

use super::cut::Load;
use super::long_rows::{long_rows, place_constraints};
use super::shards::group_costs;
use crate::problem::pattern::transpose;
use crate::symbolic::fronts::{self, Front};
use crate::symbolic::{Tree, Zone, ordering};
use crate::{Constraints, Error, Groups, Pattern};

/// What a row that enters a front costs QR beyond its arithmetic, in a pass and in the dampings
/// after it, as a number of operations.
const ROW_OPERATIONS: f64 = 2e4;
/// A shard addresses its panels with 31 bits.
const MOST_VALUES: usize = (1 << 31) - 1;
/// Matrices of the factor's size that a solve holds at once: the factor, and JᵀJ and the curvature
/// at the current point and at two trial points.
const MATRICES: usize = 7;
/// What each thread holds of the separator in a pass: its sums for JᵀJ and the curvature, and their
/// copies on the way up the tree.
const MATRICES_PER_THREAD: usize = 4;

/// A part of the factor that one thread eliminates without the others.
#[derive(Debug)]
pub(crate) struct Subdomain {
    /// The supernodes that no other subdomain touches.
    pub interior: Zone,
    /// The supernodes of the separator that it may update, with all their ancestors.
    pub reach: Zone,
}

#[derive(Debug)]
pub(crate) struct TriangularLayout {
    pub(crate) tree: Tree,
    pub(crate) subdomains: Vec<Subdomain>,
    /// The supernodes that every rank holds. They come last.
    pub(crate) separator: Zone,
    /// For each constraint the node at which its row enters the factor, or `None` for a long row,
    /// which goes through a Schur complement.
    pub(crate) entry_nodes: Vec<Option<usize>>,
    /// For each entry of a constraint that is not long, its position in a row of that node.
    pub(crate) entry_positions: Vec<u32>,
    /// Roughly the operations of one QR factorisation of J.
    pub(crate) qr_operations: f64,
}

/// Whether the factor is cut into subdomains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subdomains {
    Many,
    One,
}

impl TriangularLayout {
    /// The layout, unless its factors would need more than `memory` bytes. It comes with the groups
    /// of a shard for each subdomain, which touch only that subdomain and its reach.
    pub(super) fn new(
        parameters: usize,
        groups: &Groups,
        constraints: &dyn Constraints,
        memory: u64,
        subdomains: Subdomains,
    ) -> Result<(Self, Vec<Vec<u32>>), Error> {
        let pattern = constraints.pattern();
        let long = long_rows(parameters, constraints);
        let short = pattern
            .rows()
            .zip(&long)
            .filter(|(_, long)| !**long)
            .map(|(row, _)| row);
        let elements: Vec<&[u32]> = groups.pattern.rows().chain(short).collect();
        let ordered = ordering::order(parameters, &elements);

        let most_values = (memory / bytes_for(1)).min(MOST_VALUES as u64) as usize;
        let too_large = |values| Error::FactorTooLarge {
            needed: bytes_for(values),
            limit: bytes_for(most_values),
        };
        let fronts = fronts::fronts(&ordered, most_values).map_err(too_large)?;
        let values = fronts.iter().map(Front::storage).sum();
        if values > most_values {
            return Err(too_large(values));
        }

        let mut front_of = vec![0; ordered.members.len()];
        for (index, front) in fronts.iter().enumerate() {
            front
                .pivots
                .iter()
                .for_each(|&vertex| front_of[vertex as usize] = index as u32);
        }
        let leaders: Vec<u32> = (ordered.elements.rows().take(groups.rows.len()))
            .map(|element| {
                element
                    .first()
                    .map_or(fronts.len() as u32, |&v| front_of[v as usize])
            })
            .collect();
        let led_by = transpose(fronts.len() + 1, leaders.chunks(1));
        let load = Load {
            fronts: &fronts,
            led_by: &led_by,
            costs: &group_costs(groups),
        };
        let cut = match subdomains {
            Subdomains::Many => load.cut(),
            Subdomains::One => load.whole(),
        };

        let interiors = cut.pieces.iter().flat_map(|piece| &piece.interior);
        let order: Vec<usize> = interiors.chain(&cut.separator).copied().collect();
        let mut tree = Tree::new(&fronts, &order, &ordered.members);
        let separator = tree.zone(order.len() - cut.separator.len()..order.len());
        let mut next = 0;
        let subdomains: Vec<Subdomain> = (cut.pieces.iter())
            .map(|piece| {
                next += piece.interior.len();
                let start = separator.nodes.start;
                Subdomain {
                    interior: tree.zone(next - piece.interior.len()..next),
                    reach: tree.zone(start + piece.reach.start..start + piece.reach.end),
                }
            })
            .collect();
        let interiors = subdomains.iter().map(|subdomain| &subdomain.interior);
        interiors
            .chain([&separator])
            .for_each(|zone| tree.list_narrow(zone));
        let (entry_nodes, entry_positions) = place_constraints(&tree, pattern);
        let qr_operations = qr_operations(&fronts, &led_by, groups);
        let layout = Self {
            tree,
            subdomains,
            separator,
            entry_nodes,
            entry_positions,
            qr_operations,
        };
        Ok((layout, cut.pieces.into_iter().map(|it| it.groups).collect()))
    }

    /// The number of parameters.
    pub fn parameters(&self) -> usize {
        self.tree.column_of.len()
    }

    /// The number of entries in the factor R.
    pub fn factor_entries(&self) -> usize {
        let nodes = self.tree.nodes.iter();
        nodes
            .map(|node| node.pivots * node.width - node.pivots * (node.pivots - 1) / 2)
            .sum()
    }

    /// The number of constraints that are too long to enter the factor.
    pub(crate) fn long_constraints(&self) -> usize {
        self.entry_nodes
            .iter()
            .filter(|node| node.is_none())
            .count()
    }

    /// The most bytes that the factors take on a rank that owns these shards.
    pub fn memory(&self, shards: std::ops::Range<usize>) -> u64 {
        let subdomains = &self.subdomains[shards];
        let own: usize = subdomains.iter().map(|d| d.interior.storage.len()).sum();
        let reach = subdomains.iter().map(|d| d.reach.storage.len()).max();
        let threads = subdomains.len().min(rayon::current_num_threads());
        let sums = threads * MATRICES_PER_THREAD * reach.unwrap_or(0) * size_of::<f64>();
        let long = self.long_constraints();
        let complement = long * (long + self.separator.columns.len()) * size_of::<f64>();
        bytes_for(own + self.separator.storage.len()) + (complement + sums) as u64
    }
}

fn bytes_for(values: usize) -> u64 {
    (values as u64).saturating_mul((MATRICES * size_of::<f64>()) as u64)
}

fn qr_operations(fronts: &[Front], led_by: &Pattern, groups: &Groups) -> f64 {
    let mut arriving = vec![0.0; fronts.len()];
    let mut operations = 0.0;
    for (index, front) in fronts.iter().enumerate() {
        let (width, tail) = ((front.sizes.0 + front.sizes.1) as f64, front.sizes.1 as f64);
        let mut rows: f64 = arriving[index];
        for &group in led_by.row(index) {
            let (count, block) = (groups.rows[group as usize], groups.widths[group as usize]);
            operations += 2.0 * count as f64 * f64::from(block).powi(2);
            let entering = count.min(groups.pattern.row(group as usize).len() as u64) as f64;
            operations += ROW_OPERATIONS * entering;
            rows += entering;
        }
        operations += 2.0 * rows * (width * width - tail * tail);
        if let Some(parent) = front.parent {
            arriving[parent] += rows.min(tail);
        }
    }
    operations
}
