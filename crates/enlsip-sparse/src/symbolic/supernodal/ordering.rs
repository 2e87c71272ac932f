//! The choice of a fill-reducing order.

use std::sync::atomic::{AtomicBool, Ordering};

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
    let tree_of = |order: Vec<u32>| {
        let first = order.into_iter().map(|k| others[k as usize]);
        EliminationTree::new(graph, &Vec::from_iter(first.chain(hubs.iter().copied())))
    };
    let edges = graph.neighbours.columns().len();
    let worth = VERTEX_COST * graph.len() as f64 + EDGE_COST * edges as f64;
    // An idle thread begins the dissection before it is known to be wanted.
    let is_unwanted = AtomicBool::new(false);
    let by_degree = || {
        let tree = tree_of(minimum_degree(rest));
        is_unwanted.store(tree.operations < worth, Ordering::Relaxed);
        tree
    };
    let (tree, dissected) = rayon::join(by_degree, || nested_dissection(rest, &is_unwanted));
    let Some(dissected) = dissected.filter(|_| tree.operations >= worth).map(tree_of) else {
        return tree;
    };
    if dissected.operations < tree.operations {
        dissected
    } else {
        tree
    }
}
