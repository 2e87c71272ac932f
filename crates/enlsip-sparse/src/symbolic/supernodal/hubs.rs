//! Vertices of very high degree, which are eliminated last.
//!
//! Minimum degree spends the square of such a vertex's degree on it, and no small separator can
//! avoid it. Shared parameters, wide rows and the cameras of a bundle adjustment are hubs.

use super::graph::{Graph, NONE};
use super::minimum_degree::minimum_degree;
use crate::Pattern;
use crate::problem::pattern::transpose;

/// A vertex of no more than this degree is never a hub.
const LEAST_DEGREE: usize = 64;
/// A vertex of this many times the median degree may be a hub. One of this many times
/// √(all vertices) always is, as in AMD.
const DEGREE_RATIO: usize = 10;
/// Minimum degree takes as long over each unit of a squared degree as ten factorisations take over
/// this many units of a dense block's cubed width.
const SQUARE_COST: f64 = 75.0;
/// The hubs are ordered among themselves only if that costs at most this many traversals.
const MOST_TRAVERSALS: usize = 32;

/// The hubs, in the order of elimination.
pub(super) fn hubs(graph: &Graph) -> Vec<u32> {
    let mut degrees: Vec<usize> = graph.neighbours.rows().map(<[u32]>::len).collect();
    if degrees.iter().all(|&degree| degree <= LEAST_DEGREE) {
        return Vec::new();
    }
    let median = *degrees.select_nth_unstable(graph.len() / 2).1;
    let dense = (DEGREE_RATIO * graph.len().isqrt()).max(LEAST_DEGREE);
    let mut degree = (DEGREE_RATIO * median).clamp(LEAST_DEGREE, dense);
    let (hubs, cliques) = loop {
        let (hubs, cliques) = above(graph, degree);
        if degree == dense || is_worth_holding_back(graph, &hubs, &cliques) {
            break (hubs, cliques);
        }
        degree = dense.min(2 * degree);
    };
    let pairs: usize = cliques.rows().map(|clique| clique.len().pow(2)).sum();
    if pairs > MOST_TRAVERSALS * graph.size() {
        return hubs;
    }
    let order = minimum_degree(&filled(graph.induced(&hubs), &cliques));
    order.iter().map(|&k| hubs[k as usize]).collect()
}

/// Whether the largest dense block that the hubs form costs less than minimum degree would spend
/// on them.
fn is_worth_holding_back(graph: &Graph, hubs: &[u32], cliques: &Pattern) -> bool {
    let weight = |&position: &u32| u64::from(graph.weights[hubs[position as usize] as usize]);
    let widths = cliques
        .rows()
        .map(|clique| clique.iter().map(weight).sum::<u64>());
    let squares = hubs
        .iter()
        .map(|&hub| graph.around(hub).len().pow(2) as f64);
    let width = widths.max().unwrap_or(0) as f64;
    width * width * width <= SQUARE_COST * squares.sum::<f64>()
}

/// The vertices of more than `degree`, and for each connected component of the others, the
/// positions among the former of those that it touches. Its elimination makes them a clique.
fn above(graph: &Graph, degree: usize) -> (Vec<u32>, Pattern) {
    let vertices = 0..graph.len() as u32;
    let is_hub = |&vertex: &u32| graph.around(vertex).len() > degree;
    let hubs: Vec<u32> = vertices.clone().filter(is_hub).collect();
    let mut positions = vec![NONE; graph.len()];
    for (position, &hub) in hubs.iter().enumerate() {
        positions[hub as usize] = position as u32;
    }
    let mut reached_from = vec![NONE; graph.len()];
    let (mut cliques, mut clique, mut stack) = (Pattern::new(), Vec::new(), Vec::new());
    for root in vertices.filter(|vertex| !is_hub(vertex)) {
        if reached_from[root as usize] != NONE {
            continue;
        }
        reached_from[root as usize] = root;
        stack.push(root);
        while let Some(vertex) = stack.pop() {
            for &other in graph.around(vertex) {
                if std::mem::replace(&mut reached_from[other as usize], root) != root {
                    match positions[other as usize] {
                        NONE => stack.push(other),
                        position => clique.push(position),
                    }
                }
            }
        }
        if cliques.is_empty() || cliques.row(cliques.len() - 1) != clique {
            cliques.push(clique.iter().copied());
        }
        clique.clear();
    }
    (hubs, cliques)
}

/// The graph with the edges of `cliques` added.
fn filled(graph: Graph, cliques: &Pattern) -> Graph {
    let cliques_of = transpose(graph.len(), cliques.rows());
    let mut seen_by = vec![NONE; graph.len()];
    let (mut lower, mut row) = (Pattern::new(), Vec::new());
    for (vertex, own) in (0..).zip(cliques_of.rows()) {
        let lists = own.iter().map(|&clique| cliques.row(clique as usize));
        for list in lists.chain([graph.around(vertex)]) {
            for &other in list {
                if std::mem::replace(&mut seen_by[other as usize], vertex) != vertex {
                    row.extend((other < vertex).then_some(other));
                }
            }
        }
        row.sort_unstable();
        lower.push(row.drain(..));
    }
    Graph::from_lower(&lower, graph.weights)
}
