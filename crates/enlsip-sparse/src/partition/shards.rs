//! Shards that are cut by the cost of their rows alone, whatever the factor looks like.

use crate::Groups;
use crate::problem::pattern::transpose;

/// Every rank adds up the sums of all shards, so many more would cost more than they save.
const MOST_SHARDS: usize = 32;
/// Nanoseconds of a pass below which such a shard is not worth its own sums.
const LEAST_WORK: f64 = 300_000.0;
/// Nanoseconds to gather a parameter of a group, and to scatter the product of a pair of them.
const OPERAND_COST: f64 = 3.0;
const PAIR_COST: f64 = 1.0;

/// Roughly the nanoseconds that each group's rows and their products take: 3 for each row of the
/// meter model, which has 5 parameters.
pub(super) fn group_costs(groups: &Groups) -> Vec<f64> {
    let cost = |(&rows, &width): (&u64, &u32)| {
        let width = f64::from(width);
        rows as f64 * (0.4 + 0.4 * width + 0.03 * width * width)
    };
    groups.rows.iter().zip(&groups.widths).map(cost).collect()
}

/// Shards of about equal cost. Groups are taken in the order of their last parameters, so that a
/// shard touches few entries of JᵀJ that others touch too. Those of `wide` parameters or more
/// form no products.
pub(super) fn balanced_shards(parameters: usize, groups: &Groups, wide: usize) -> Vec<Vec<u32>> {
    let mut costs = group_costs(groups);
    for ((cost, &width), &rows) in costs.iter_mut().zip(&groups.widths).zip(&groups.rows) {
        let (is_wide, width) = (width as usize >= wide, f64::from(width));
        *cost = match is_wide {
            true => rows as f64 * width * OPERAND_COST,
            false => *cost + width * (OPERAND_COST + 0.5 * width * PAIR_COST),
        };
    }
    let total: f64 = costs.iter().sum();
    let count = 1
        << ((total / LEAST_WORK) as usize)
            .clamp(1, MOST_SHARDS)
            .ilog2();
    let last = |columns: &[u32]| columns.iter().copied().max().unwrap_or(0);
    let lasts: Vec<u32> = groups.pattern.rows().map(last).collect();
    let (mut shards, mut done) = (vec![Vec::new(); count], 0.0);
    for &group in transpose(parameters.max(1), lasts.chunks(1)).columns() {
        let cost = costs[group as usize];
        let middle = (done + 0.5 * cost) / total;
        shards[((middle * count as f64) as usize).min(count - 1)].push(group);
        done += cost;
    }
    if !costs.is_empty() {
        shards.retain(|groups| !groups.is_empty());
    }
    shards
}
