//! The kinks of a row: where an `abs`, `min` or `max` of parameters changes its branch.
//!
//! Near one, the row is smooth but for a term jump·max(s, 0), where s is the kink's switching
//! function. The solver needs s, its gradient and the jump to hold a fit on the kink.

use enlsip_sparse::{KinkRows, Lanes};
use rustc_hash::FxHashMap;

use super::copying::{import, reachable};
use super::derivative::Sweep;
use super::expression::{Expression, Input, Node, ONE, Value, ZERO};
use super::op::Op;
use super::schedule::{Sink, Tape};

/// A tape that gives each kink's s, jump and derivatives of s in turn.
#[derive(Debug)]
pub(crate) struct Kinks {
    pub(super) tape: Tape,
    /// For each kink, the operands that s depends on.
    operands: Vec<Vec<u32>>,
}

/// The nodes up to `plain` that bend, with arguments that depend on the `operands`.
pub(super) fn kinked_nodes(row: &Expression, plain: Value, operands: &[Value]) -> Vec<Value> {
    let mut depends = vec![false; row.len()];
    operands.iter().for_each(|&it| depends[it as usize] = true);
    let is_kink = |&node: &Value| {
        let Node::Apply(op, arguments) = row.node(node) else {
            return false;
        };
        depends[node as usize] =
            !op.is_stepped() && arguments.iter().any(|&it| depends[it as usize]);
        depends[node as usize] && matches!(op, Op::Abs | Op::Min | Op::Max)
    };
    (0..=plain).filter(is_kink).collect()
}

impl Kinks {
    /// The jumps are those of ½·`root`² for a residual, which has a `mask`, and of `root` itself for a
    /// term. `plain` is the value before any loss.
    pub(super) fn new(
        row: &Expression,
        [root, plain]: [Value; 2],
        nodes: &[Value],
        operands: &[Value],
        mask: Option<Value>,
    ) -> Self {
        let mask = mask.unwrap_or(ZERO);
        let mut all = Expression::new();
        let own = import(&mut all, row, &[root, mask], |_, _, value| value);
        let factor = if mask == ZERO { ONE } else { own[&root] };
        let (mut sinks, mut lists) = (Vec::new(), Vec::new());
        for (&node, adjoint) in nodes
            .iter()
            .zip(adjoints(&mut all, row, [root, plain], nodes))
        {
            let (switch, step, normal) = switching_function(&mut all, row, node, operands);
            let slope = all.scaled(step, adjoint);
            sinks.extend([switch, all.product(factor, slope)]);
            sinks.extend(normal.iter().map(|entry| entry.1));
            lists.push(normal.iter().map(|entry| entry.0).collect());
        }
        let sinks: Vec<Sink> = sinks.into_iter().map(Sink::Output).collect();
        Self {
            tape: Tape::new(&all, &sinks, (mask != ZERO).then_some(own[&mask])),
            operands: lists,
        }
    }

    /// Each kink in the tape's `outputs` for `depth` rows.
    pub fn split<'a>(
        &'a self,
        mut outputs: &'a [Lanes],
        depth: usize,
    ) -> impl Iterator<Item = KinkRows<'a>> {
        self.operands.iter().map(move |operands| {
            let (own, rest) = outputs.split_at((2 + operands.len()) * depth);
            outputs = rest;
            KinkRows {
                switches: &own[..depth],
                jumps: &own[depth..2 * depth],
                operands,
                normals: &own[2 * depth..],
            }
        })
    }
}

/// The derivative of `root` by the value of each of the `nodes`. It is found as that by an input
/// which is added to the node, and then set to zero.
fn adjoints(
    all: &mut Expression,
    row: &Expression,
    [root, plain]: [Value; 2],
    nodes: &[Value],
) -> Vec<Value> {
    let (mut shifted, mut shifts) = (Expression::new(), FxHashMap::default());
    let own = import(&mut shifted, row, &[root, plain], |to, node, value| {
        if nodes.binary_search(&node).is_err() {
            return value;
        }
        let shift = to.input(Input::Uniform(u32::MAX - node));
        shifts.insert(node, shift);
        to.binary(Op::Add, value, shift)
    });
    let inputs: Vec<Value> = nodes
        .iter()
        .filter_map(|node| shifts.get(node).copied())
        .collect();
    let gradient = Sweep::new(&mut shifted, own[&root], own[&plain], &inputs).gradient();
    let zeroed = |_: &mut Expression, node, value| {
        if inputs.binary_search(&node).is_ok() {
            ZERO
        } else {
            value
        }
    };
    let copies = import(all, &shifted, &gradient, zeroed);
    let mut gradient = gradient.iter().map(|it| copies[it]);
    let adjoint = |node| {
        shifts
            .get(node)
            .and_then(|_| gradient.next())
            .unwrap_or(ZERO)
    };
    nodes.iter().map(adjoint).collect()
}

/// For one kink: s, the multiple of max(s, 0) in its node, and the derivatives of s by operand.
/// At s = 0 the row's own derivatives must be those for s > 0.
fn switching_function(
    all: &mut Expression,
    row: &Expression,
    node: Value,
    operands: &[Value],
) -> (Value, f64, Vec<(u32, Value)>) {
    let Node::Apply(op, [a, b, _]) = row.node(node) else {
        unreachable!("a kink is an operation");
    };
    let mut part = Expression::new();
    let own = import(&mut part, row, &[a, b], |_, _, value| value);
    let numbered = (0..).zip(operands);
    let (numbers, inputs): (Vec<u32>, Vec<Value>) =
        (numbered.filter_map(|(number, it)| Some((number, *own.get(it)?)))).unzip();
    // In a tie, the row has the derivatives of the first argument that has any.
    let depends = reachable(&part, &[own[&a]])
        .iter()
        .any(|it| inputs.contains(it));
    let [a, b] = if depends { [a, b] } else { [b, a] }.map(|it| own[&it]);
    let (switch, step) = match op {
        Op::Abs => (a, 2.0),
        Op::Max => (part.binary(Op::Sub, a, b), 1.0),
        _ => (part.binary(Op::Sub, b, a), -1.0),
    };
    let mut results = Sweep::new(&mut part, switch, switch, &inputs).gradient();
    results.push(switch);
    let copies = import(all, &part, &results, |_, _, value| value);
    let normal = numbers.into_iter().zip(results.iter().map(|it| copies[it]));
    (
        copies[&switch],
        step,
        normal.filter(|entry| entry.1 != ZERO).collect(),
    )
}
