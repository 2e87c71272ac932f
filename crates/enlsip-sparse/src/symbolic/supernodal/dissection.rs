//! Nested dissection (George 1973): a separator goes last, after the two sides that it parts.

use super::graph::Graph;
use super::minimum_degree::minimum_degree;
use super::separator::{Side, separate};

/// A graph of no more vertices than this is ordered by minimum degree.
const LEAF: usize = 120;
/// The sides of a graph of at least this many vertices are worth a thread each.
const SHARED_FROM: usize = 2000;
/// Even sides never nest this deep. The limit bounds the time and the stack that uneven ones take.
const DEEPEST: usize = 48;

/// The vertices in the order of elimination.
pub(super) fn nested_dissection(graph: &Graph) -> Vec<u32> {
    dissect(graph, 0)
}

fn dissect(graph: &Graph, depth: usize) -> Vec<u32> {
    let is_leaf = graph.len() <= LEAF || depth == DEEPEST;
    let Some(sides) = (!is_leaf).then(|| separate(graph)).flatten() else {
        return minimum_degree(graph);
    };
    let on = |side: Side| {
        let sides = &sides;
        (0..graph.len() as u32).filter(move |&vertex| sides[vertex as usize] == side)
    };
    let order_of = |side: Side| {
        let vertices: Vec<u32> = on(side).collect();
        let mut order = dissect(&graph.induced(&vertices), depth + 1);
        order.iter_mut().for_each(|k| *k = vertices[*k as usize]);
        order
    };
    let (left, right) = (|| order_of(Side::Left), || order_of(Side::Right));
    let (mut order, right) = match graph.len() >= SHARED_FROM {
        true => rayon::join(left, right),
        false => (left(), right()),
    };
    order.extend(right);
    order.extend(on(Side::Separator));
    order
}
