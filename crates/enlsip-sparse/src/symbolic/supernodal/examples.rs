//! Patterns of the kinds that problems bring, for the tests.

use rand::Rng;
use rand::rngs::SmallRng;

use crate::Pattern;

/// The strictly lower triangle of the graph with these edges.
pub(crate) fn from_edges(size: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Pattern {
    let mut rows = vec![Vec::new(); size];
    for (i, j) in edges.into_iter().filter(|(i, j)| i != j) {
        rows[i.max(j)].push(i.min(j) as u32);
    }
    let mut lower = Pattern::new();
    for mut row in rows {
        row.sort_unstable();
        row.dedup();
        lower.push(row);
    }
    lower
}

/// The row and the column of each entry.
pub(crate) fn edges(lower: &Pattern) -> impl Iterator<Item = (usize, usize)> {
    let rows = lower.rows().enumerate();
    rows.flat_map(|(i, row)| row.iter().map(move |&j| (i, j as usize)))
}

/// A grid in which each node is joined to the next along each axis.
pub(crate) fn grid(side: usize, axes: u32) -> Pattern {
    let size = side.pow(axes);
    let along = |step: usize| {
        let nodes = (0..size).filter(move |node| !(node / step).is_multiple_of(side));
        nodes.map(move |node| (node, node - step))
    };
    from_edges(size, (0..axes).flat_map(|axis| along(side.pow(axis))))
}

pub(crate) fn band(size: usize, reach: usize) -> Pattern {
    let row = |i: usize| (i.saturating_sub(reach)..i).map(move |j| (i, j));
    from_edges(size, (0..size).flat_map(row))
}

pub(crate) fn random(size: usize, edges: usize, rng: &mut SmallRng) -> Pattern {
    let mut node = || rng.random_range(0..size);
    from_edges(size, (0..edges).map(|_| (node(), node())))
}

/// Leaves that are each joined to `links` of twelve neighbouring hubs.
pub(crate) fn arrow(leaves: usize, hubs: usize, links: usize, rng: &mut SmallRng) -> Pattern {
    let edges = (0..leaves * links).map(|link| {
        let hub = link / links * hubs / leaves + rng.random_range(0..12);
        (link / links, leaves + hub % hubs)
    });
    from_edges(leaves + hubs, edges)
}

/// Replaces each node k by a dense block of `width(k)` columns.
pub(crate) fn in_blocks(lower: &Pattern, mut width: impl FnMut(usize) -> usize) -> Pattern {
    let mut starts = vec![0];
    (0..lower.len()).for_each(|node| starts.push(starts[node] + width(node)));
    let block = |node: usize| starts[node]..starts[node + 1];
    let pairs = edges(lower).chain((0..lower.len()).map(|node| (node, node)));
    let entries =
        pairs.flat_map(|(a, b)| block(a).flat_map(move |i| block(b).map(move |j| (i, j))));
    from_edges(starts[lower.len()], entries)
}

/// A small pattern of any of these kinds.
pub(crate) fn any(rng: &mut SmallRng) -> Pattern {
    let size = rng.random_range(1..60);
    let nodes = match rng.random_range(0..5) {
        0 => grid(1 + size / 6, 2),
        1 => grid(1 + size / 15, 3),
        2 => band(size, rng.random_range(0..12)),
        3 => arrow(3 * size, rng.random_range(1..5), 2, rng),
        _ => random(size, rng.random_range(0..4 * size), rng),
    };
    let widest = [1, 1, 2, 4, 12][rng.random_range(0..5)].min(1 + 400 / nodes.len());
    in_blocks(&nodes, |_| rng.random_range(1..=widest))
}
