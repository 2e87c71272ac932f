//! The elimination tree of an order, and the lengths of the factor's columns.

use super::graph::{Graph, NONE, inverse};

/// An elimination tree whose nodes are numbered in postorder.
pub(super) struct EliminationTree {
    /// The vertex of each node.
    pub vertices: Vec<u32>,
    /// The parent of each node, or [`NONE`].
    pub parents: Vec<u32>,
    /// For each node, the number of rows of L below its own columns.
    pub tails: Vec<u32>,
    /// For each node, the first node that is its neighbour or itself.
    pub first_neighbours: Vec<u32>,
    /// The number of entries of L, with the diagonal.
    pub entries: usize,
    /// The sum of the squared lengths of L's columns.
    pub operations: f64,
}

impl EliminationTree {
    pub fn new(graph: &Graph, order: &[u32]) -> Self {
        let unordered = parents(graph, order);
        let numbers = postorder(&unordered);
        let (mut vertices, mut parents) = (vec![0; order.len()], vec![NONE; order.len()]);
        for ((&number, &vertex), parent) in numbers.iter().zip(order).zip(unordered) {
            vertices[number as usize] = vertex;
            if parent != NONE {
                parents[number as usize] = numbers[parent as usize];
            }
        }
        let (tails, first_neighbours) = count_rows(graph, &vertices, &parents);
        let (mut entries, mut operations) = (0, 0.0);
        for (&vertex, &tail) in vertices.iter().zip(&tails) {
            for length in tail + 1..tail + 1 + graph.weights[vertex as usize] {
                entries += length as usize;
                operations += f64::from(length) * f64::from(length);
            }
        }
        Self {
            vertices,
            parents,
            tails,
            first_neighbours,
            entries,
            operations,
        }
    }
}

/// The parent of each position in `order`, by Liu's algorithm with path compression.
fn parents(graph: &Graph, order: &[u32]) -> Vec<u32> {
    let places = inverse(order);
    let (mut parents, mut ancestors) = (vec![NONE; order.len()], vec![NONE; order.len()]);
    for (node, &vertex) in (0..).zip(order) {
        for &other in graph.around(vertex) {
            let mut below = places[other as usize];
            while below < node {
                let next = std::mem::replace(&mut ancestors[below as usize], node);
                if next == NONE {
                    parents[below as usize] = node;
                }
                below = next;
            }
        }
    }
    parents
}

/// Each node's number in a postorder of a forest in which parents follow their children.
fn postorder(parents: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1; parents.len()];
    for (node, &parent) in parents.iter().enumerate() {
        if parent != NONE {
            sizes[parent as usize] += sizes[node];
        }
    }
    // A subtree takes the last numbers that its parent has left. The last entry serves the roots.
    let mut ends = vec![parents.len() as u32; parents.len() + 1];
    let mut numbers = vec![0; parents.len()];
    for (node, &parent) in parents.iter().enumerate().rev() {
        let end = &mut ends[parents.len().min(parent as usize)];
        numbers[node] = *end - 1;
        *end -= sizes[node];
        ends[node] = numbers[node];
    }
    numbers
}

/// Each node's tail and first neighbour, without forming L (Gilbert, Ng and Peyton 1994).
///
/// A row of L is the union of the paths from its earlier neighbours up to it. It adds its weight
/// where each path starts and takes it off where the path meets the one before, or ends. The sum
/// over a subtree then counts each row that passes through its root once.
fn count_rows(graph: &Graph, vertices: &[u32], parents: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let nodes = inverse(vertices);
    let mut sums = vec![0i64; nodes.len()];
    let mut ancestors: Vec<u32> = (0..nodes.len() as u32).collect();
    let (mut first, mut previous) = (ancestors.clone(), vec![NONE; nodes.len()]);
    for (node, &vertex) in vertices.iter().enumerate() {
        if previous[node] != NONE {
            sums[node] -= i64::from(graph.weights[vertex as usize]);
        }
        for &other in graph.around(vertex) {
            let row = nodes[other as usize] as usize;
            if row > node {
                let weight = i64::from(graph.weights[other as usize]);
                sums[node] += weight;
                match std::mem::replace(&mut previous[row], node as u32) {
                    NONE => first[row] = node as u32,
                    before => sums[representative(&mut ancestors, before)] -= weight,
                }
            }
        }
        if parents[node] != NONE {
            ancestors[node] = parents[node];
            sums[parents[node] as usize] += sums[node];
        }
    }
    (sums.into_iter().map(|sum| sum as u32).collect(), first)
}

/// The root of a node's set, with path halving.
fn representative(ancestors: &mut [u32], node: u32) -> usize {
    let mut node = node as usize;
    while ancestors[node] as usize != node {
        ancestors[node] = ancestors[ancestors[node] as usize];
        node = ancestors[node] as usize;
    }
    node
}
