//! Takes a constraint apart at the sums that enter it linearly.

use rustc_hash::FxHashSet;

use crate::formula::{Graph, Id, Kind, Range, ZERO};
use crate::syntax::ReductionKind;
use crate::tape::Op;

/// The steps that taking one constraint apart may take. Shared subexpressions could make them
/// exponentially many; what is left then stays whole.
const MOST_STEPS: usize = 1024;

/// Σ `term` over the nested `ranges`.
#[derive(Clone)]
pub(super) struct Summand {
    pub ranges: Vec<Range>,
    pub term: Id,
}

/// A node that is yet to be taken apart.
#[derive(Clone)]
struct Branch {
    node: Id,
    ranges: Vec<Range>,
    /// The products and quotients above it, from the top.
    scalings: Vec<(Op, Id)>,
}

/// Summands that add up to `root`, those with the most ranges first.
pub(super) fn summands(graph: &mut Graph, root: Id) -> Vec<Summand> {
    let mut holds_sum = FxHashSet::default();
    for id in graph.reachable(&[root], |id| graph.has_parameters(id)) {
        let [a, b, ..] = graph.node(id).arguments;
        let holds = match graph.node(id).kind {
            Kind::Reduce(ReductionKind::Sum, _) => graph.has_parameters(id),
            Kind::Apply(Op::Add | Op::Sub) => holds_sum.contains(&a) || holds_sum.contains(&b),
            _ => scaling(graph, id).is_some_and(|(inner, _)| holds_sum.contains(&inner)),
        };
        if holds {
            holds_sum.insert(id);
        }
    }
    let mut pending = vec![Branch {
        node: root,
        ranges: Vec::new(),
        scalings: Vec::new(),
    }];
    let (mut summands, mut steps) = (Vec::new(), 0);
    while let Some(branch) = pending.pop() {
        steps += 1;
        if !(steps < MOST_STEPS
            && holds_sum.contains(&branch.node)
            && branch.open(graph, &mut pending))
        {
            branch.close(graph, &mut summands);
        }
    }
    summands.retain(|summand| summand.term != ZERO);
    summands.sort_by_key(|summand| std::cmp::Reverse(summand.ranges.len()));
    summands
}

/// A node as another one multiplied or divided by a factor without parameters.
fn scaling(graph: &Graph, id: Id) -> Option<(Id, (Op, Id))> {
    let [a, b, ..] = graph.node(id).arguments;
    match graph.node(id).kind {
        Kind::Apply(op @ (Op::Mul | Op::Div)) if !graph.has_parameters(b) => Some((a, (op, b))),
        Kind::Apply(Op::Mul) if !graph.has_parameters(a) => Some((b, (Op::Mul, a))),
        _ => None,
    }
}

impl Branch {
    /// Adds the branches below this one to `pending`, if it can be opened.
    fn open(&self, graph: &mut Graph, pending: &mut Vec<Self>) -> bool {
        let node = graph.node(self.node);
        let mut below = self.clone();
        match (node.kind, scaling(graph, self.node)) {
            (_, Some((inner, factor))) => {
                below.node = inner;
                below.scalings.push(factor);
            }
            (Kind::Reduce(_, variable), _) => {
                // A sum that was an argument may reuse the variable of one around it.
                if self.ranges.iter().any(|range| range.variable == variable) {
                    return false;
                }
                below.node = node.arguments[3];
                below.ranges.push(graph.range(self.node, variable));
            }
            (kind, _) => {
                let mut right = self.clone();
                (below.node, right.node) = (node.arguments[0], node.arguments[1]);
                if kind == Kind::Apply(Op::Sub) {
                    right.scalings.push((Op::Mul, graph.constant(-1.0)));
                }
                pending.push(right);
            }
        }
        pending.push(below);
        true
    }

    /// Adds this branch to the summand with the same ranges.
    fn close(self, graph: &mut Graph, summands: &mut Vec<Summand>) {
        let scalings = self.scalings.iter().rev();
        let term = scalings.fold(self.node, |term, &(op, factor)| {
            graph.apply(op, &[term, factor])
        });
        let key = |range: &Range| (range.variable, range.start, range.end, range.filter);
        let same =
            |other: &&mut Summand| other.ranges.iter().map(key).eq(self.ranges.iter().map(key));
        match summands.iter_mut().find(same) {
            Some(summand) => summand.term = graph.apply(Op::Add, &[summand.term, term]),
            None => summands.push(Summand {
                ranges: self.ranges,
                term,
            }),
        }
    }
}
