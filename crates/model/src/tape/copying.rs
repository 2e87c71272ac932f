//! Copies parts of one expression into another.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::expression::{Expression, Node, Value};

/// The `roots` with all that they are computed from.
pub(super) fn reachable(graph: &Expression, roots: &[Value]) -> BTreeSet<Value> {
    let (mut found, mut open) = (BTreeSet::new(), roots.to_vec());
    while let Some(node) = open.pop() {
        if found.insert(node) {
            open.extend(graph.arguments(node));
        }
    }
    found
}

/// Copies `roots` into another expression. `replace` gets each node with its copy, and says what
/// stands for it there.
pub(super) fn import(
    to: &mut Expression,
    from: &Expression,
    roots: &[Value],
    mut replace: impl FnMut(&mut Expression, Value, Value) -> Value,
) -> FxHashMap<Value, Value> {
    let mut copies = FxHashMap::default();
    for node in reachable(from, roots) {
        let copy = match from.node(node) {
            Node::Constant(bits) => to.constant(f64::from_bits(bits)),
            Node::Input(input) => to.input(input),
            Node::Apply(op, arguments) => to.apply(op, arguments.map(|it| copies[&it])),
        };
        copies.insert(node, replace(to, node, copy));
    }
    copies
}
