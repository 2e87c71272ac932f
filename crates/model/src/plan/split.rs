//! Chooses which loops of a block are the outer ones.

use rustc_hash::FxHashMap;

use crate::formula::{Id, Kind, Scope};
use crate::limits::MAX_LISTED_ROWS;

/// A smaller block gains nothing by a split.
const FEWEST_ROWS: u64 = 1024;
/// With more loops than this, only the leading ones are tried as the outer.
const MOST_LOOPS_COMBINED: usize = 6;
/// The overheads of a unit, of a block, and of a row that is packed without a unit's layout, in
/// entries of the factor.
const UNIT_COST: f64 = 1000.0;
const BLOCK_COST: f64 = 25.0;
const ROW_COST: f64 = 5.0;

/// An index of a parameter.
struct Index {
    formula: Id,
    /// A bit for each of the block's variables that it depends on.
    free: u64,
    length: f64,
}

/// A bit for each outer variable: the cheapest split that leaves each index of a parameter to one
/// side, or none.
pub(super) fn outer_variables(scope: &Scope, root: Id) -> u64 {
    let (graph, nest) = (&scope.graph, &scope.nest);
    if !nest.is_grid() || nest.rows() < FEWEST_ROWS {
        return 0;
    }
    let all = (1_u64 << nest.grid.len()) - 1;
    let index = |id| match graph.node(id).kind {
        Kind::Within(axis) if axis.of_parameter => Some(Index {
            formula: graph.node(id).arguments[0],
            free: graph.free(id) & all,
            length: axis.length as f64,
        }),
        _ => None,
    };
    let nodes = graph.reachable(&[root], |_| true);
    let indices: Vec<Index> = nodes.into_iter().filter_map(index).collect();
    let candidates: Vec<u64> = match nest.grid.len() {
        ..=MOST_LOOPS_COMBINED => (1..all).collect(),
        loops => (1..loops).map(|leading| (1 << leading) - 1).collect(),
    };
    let costs = candidates
        .into_iter()
        .filter_map(|outer| Some((cost(scope, &indices, outer)?, outer)));
    costs
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(0, |best| best.1)
}

/// An estimate from the lengths of the axes alone.
fn cost(scope: &Scope, indices: &[Index], outer: u64) -> Option<f64> {
    let sides = scope.nest.grid.iter();
    let outer_sides = sides.filter(|side| outer & (1 << side.variable) != 0);
    let units: f64 = outer_sides.map(|side| side.length as f64).product();
    let inner_rows = scope.nest.rows() as f64 / units;
    if units.max(inner_rows) > MAX_LISTED_ROWS as f64 || units == 1.0 || inner_rows == 1.0 {
        return None;
    }
    let mut width = 0.0;
    let mut choices: FxHashMap<Id, f64> = FxHashMap::default();
    for index in indices.iter().filter(|index| index.free & !outer != 0) {
        if index.free & outer != 0 {
            return None;
        }
        width += index.length.min(inner_rows);
        choices.entry(index.formula).or_insert(index.length);
    }
    let classes = (choices.values()).fold(1.0, |classes: f64, length| {
        (classes * length).min(inner_rows)
    });
    let per_row = (indices.len() as f64).powi(2);
    let groups = if width * width <= inner_rows * per_row {
        width * width
    } else {
        classes * per_row + inner_rows * ROW_COST
    };
    Some(units * (UNIT_COST + BLOCK_COST * classes + groups))
}
