//! Which constraints enter the factor, and where. The others go through a Schur complement.

use crate::symbolic::Tree;
use crate::{Constraints, Pattern};

/// Up to this many parameters a dense factor takes a millisecond, and no constraint stays out.
const FEW_PARAMETERS: usize = 500;
/// Longer equalities may stay out of the factor. They are given more room than inequalities
/// because they are always active, and often are what makes the factor regular.
const LONG_EQUALITY: usize = 200;
/// Longer inequalities may stay out of the factor.
const LONG_INEQUALITY: usize = 40;

/// The constraints that stay out of the factor: the longest ones, as many as minimises the size of
/// their Schur complement plus that of the cliques which the others add.
pub(super) fn long_rows(parameters: usize, constraints: &dyn Constraints) -> Vec<bool> {
    let pattern = constraints.pattern();
    let mut long = vec![false; pattern.len()];
    if parameters <= FEW_PARAMETERS {
        return long;
    }
    let length = |row: usize| pattern.row(row).len();
    let limit = |row| {
        if row < constraints.equalities() {
            LONG_EQUALITY
        } else {
            LONG_INEQUALITY
        }
    };
    let mut rows: Vec<usize> = (0..pattern.len())
        .filter(|&row| length(row) > limit(row))
        .collect();
    rows.sort_by_key(|&row| std::cmp::Reverse(length(row)));
    let (mut saved, mut count, mut best) = (0.0, 0, (0.0, 0));
    let mut is_counted = vec![false; parameters];
    for alike in rows.chunk_by(|&a, &b| length(a) == length(b)) {
        count += alike.len();
        // Rows that overlap share their cliques: a parameter counts with its longest row alone.
        let columns = alike.iter().flat_map(|&row| pattern.row(row));
        let new = columns.filter(|&&j| !std::mem::replace(&mut is_counted[j as usize], true));
        saved += new.count() as f64 * length(alike[0]) as f64;
        let gain = saved - (count as f64).powi(2);
        if gain > best.0 {
            best = (gain, count);
        }
    }
    rows[..best.1].iter().for_each(|&row| long[row] = true);
    long
}

/// Every row that fits the pattern of the factor enters it, a long one too.
pub(super) fn place_constraints(tree: &Tree, pattern: &Pattern) -> (Vec<Option<usize>>, Vec<u32>) {
    let mut positions = vec![0; pattern.columns().len()];
    let place = |row: usize| {
        let columns = pattern
            .row(row)
            .iter()
            .map(|&p| tree.column_of[p as usize] as usize);
        // A row without entries is rotated into the last node, to no effect.
        let index = columns
            .clone()
            .min()
            .map_or(tree.nodes.len().checked_sub(1), |first| {
                Some(tree.node_of(first))
            })?;
        let node = &tree.nodes[index];
        for (column, position) in columns.zip(&mut positions[pattern.range(row)]) {
            *position = tree.find(node, column)? as u32;
        }
        Some(index)
    };
    ((0..pattern.len()).map(place).collect(), positions)
}
