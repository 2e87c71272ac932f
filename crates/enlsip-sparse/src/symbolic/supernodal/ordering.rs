//! The choice of a fill-reducing order.

use super::dissection::nested_dissection;
use super::elimination::EliminationTree;
use super::graph::Graph;
use super::hubs::hubs;
use super::minimum_degree::minimum_degree;

/// Nested dissection takes about as long for each vertex, and for each end of an edge, as it saves
/// in ten factorisations by halving this many operations.
const VERTEX_COST: f64 = 9000.0;
const EDGE_COST: f64 = 600.0;

/// The elimination tree of the better order.
pub(super) fn best_tree(graph: &Graph) -> EliminationTree {
    let hubs = hubs(graph);
    let mut is_hub = vec![false; graph.len()];
    hubs.iter().for_each(|&hub| is_hub[hub as usize] = true);
    let others: Vec<u32> = (0..graph.len() as u32)
        .filter(|&vertex| !is_hub[vertex as usize])
        .collect();
    let without_hubs = (!hubs.is_empty()).then(|| graph.induced(&others));
    let rest = without_hubs.as_ref().unwrap_or(graph);
    let tree_by = |method: fn(&Graph) -> Vec<u32>| {
        let first = method(rest).into_iter().map(|k| others[k as usize]);
        EliminationTree::new(graph, &Vec::from_iter(first.chain(hubs.iter().copied())))
    };
    let tree = tree_by(minimum_degree);
    let edges = graph.neighbours.columns().len();
    if tree.operations < VERTEX_COST * graph.len() as f64 + EDGE_COST * edges as f64 {
        return tree;
    }
    let dissected = tree_by(nested_dissection);
    if dissected.operations < tree.operations {
        dissected
    } else {
        tree
    }
}
