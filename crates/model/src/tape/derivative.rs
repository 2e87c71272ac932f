//! Symbolic differentiation: a reverse sweep for the gradient, and edge pushing (Gower and Mello)
//! for the second derivatives that are not identically zero.
//!
//! A subexpression of a single operand is differentiated forwards, and then counts as one
//! operation. That keeps a long sum in one parameter from having an entry for each pair of terms.

use super::expression::{Expression, Node, ONE, Value, ZERO};
use super::op::Op;
use super::partials::Partials;

/// The second derivative by two operands, the greater first.
pub(super) type Entry = ((u32, u32), Value);

/// How a node depends on one argument. A derivative passes only where `gate` holds: choosing zero,
/// unlike multiplying by it, lets no NaN or infinity through.
#[derive(Clone, Copy)]
struct Link {
    to: Value,
    slope: Value,
    gate: Value,
}

const NO_LINK: Link = Link {
    to: ZERO,
    slope: ZERO,
    gate: ONE,
};

/// One node of the reverse sweep.
struct Step {
    node: Value,
    links: [Link; 2],
    second: [Value; 3],
    /// Where the node has an effect on the root.
    gate: Value,
}

/// What a node depends on.
#[derive(Clone, Copy)]
enum Dependence {
    Nothing,
    /// One operand, with the node's first and second derivatives by it.
    One(Value, [Value; 2]),
    Several,
}

/// The reverse sweep of one root.
pub(super) struct Sweep {
    steps: Vec<Step>,
    adjoints: Vec<Value>,
    operands: Vec<Value>,
}

impl Sweep {
    /// Differentiates `root`. Nodes above `plain` are a loss, whose square roots are never of zero.
    pub fn new(graph: &mut Expression, root: Value, plain: Value, operands: &[Value]) -> Self {
        let count = graph.len();
        let steep = below_infinite_slopes(graph, plain);
        let dependences = dependences(graph, operands, &steep);
        let mut sweep = Self {
            steps: Vec::new(),
            adjoints: vec![ZERO; count],
            operands: operands.to_vec(),
        };
        let mut gates = vec![ZERO; count];
        (gates[root as usize], sweep.adjoints[root as usize]) = (ONE, ONE);
        for node in (0..=root).rev() {
            let at = node as usize;
            if gates[at] == ZERO {
                continue;
            }
            let Some(step) = Step::new(graph, node, gates[at], steep[at], &dependences) else {
                continue;
            };
            for link in step.live_links() {
                let to = link.to as usize;
                let open = both(graph, step.gate, link.gate);
                gates[to] = either(graph, gates[to], open);
                let share = link.pass(graph, sweep.adjoints[at]);
                sweep.adjoints[to] = graph.sum(sweep.adjoints[to], share);
            }
            sweep.steps.push(step);
        }
        sweep
    }

    /// The derivative by each operand.
    pub fn gradient(&self) -> Vec<Value> {
        let adjoint = |&operand: &Value| self.adjoints[operand as usize];
        self.operands.iter().map(adjoint).collect()
    }

    /// The second derivatives, or `None` if they take more than `budget` terms, which is reduced.
    pub fn hessian(&self, graph: &mut Expression, budget: &mut usize) -> Option<Vec<Entry>> {
        let mut edges = Edges::new(self.adjoints.len(), &self.operands);
        for step in &self.steps {
            for (other, weight) in edges.take(graph, step.node) {
                step.push(graph, &mut edges, other, weight);
            }
            step.create(graph, &mut edges, self.adjoints[step.node as usize]);
            let left = budget.checked_sub(std::mem::take(&mut edges.added));
            *budget = left.unwrap_or(0);
            left?;
        }
        let mut entries = Vec::new();
        for (a, &operand) in (0..).zip(&self.operands) {
            for (other, weight) in edges.take(graph, operand) {
                entries.push(((a, edges.ranks[other as usize]), weight));
            }
        }
        Some(entries)
    }
}

impl Link {
    fn pass(self, graph: &mut Expression, weight: Value) -> Value {
        let product = graph.product(weight, self.slope);
        graph.select(self.gate, product, ZERO)
    }
}

impl Step {
    fn new(
        graph: &mut Expression,
        node: Value,
        mut gate: Value,
        steep: bool,
        dependences: &[Dependence],
    ) -> Option<Self> {
        let Node::Apply(op, [a, b, c]) = graph.node(node) else {
            return None;
        };
        let depends = |value: Value| !matches!(dependences[value as usize], Dependence::Nothing);
        let mut choice = [ONE; 2];
        let (targets, partials) = match (dependences[node as usize], op) {
            (Dependence::Nothing, _) => return None,
            (Dependence::One(operand, [first, second]), _) => {
                ([operand, ZERO], Partials::unary(first, second))
            }
            (_, Op::Select | Op::Min | Op::Max) => {
                // In a tie the derivative is that of an argument that has one.
                let (a, b) = if op == Op::Select || depends(a) {
                    (a, b)
                } else {
                    (b, a)
                };
                let (condition, targets) = match op {
                    Op::Min => (graph.binary(Op::LessOrEqual, a, b), [a, b]),
                    Op::Max => (graph.binary(Op::LessOrEqual, b, a), [a, b]),
                    _ => (a, [b, c]),
                };
                choice = [condition, graph.binary(Op::Equal, condition, ZERO)];
                (targets, graph.partials(Op::Add, node, a, b))
            }
            _ => ([a, b], graph.partials(op, node, a, b)),
        };
        // A product with data that are zero is constant, whatever the slope of its users.
        let factor = match op {
            Op::Mul | Op::Div if steep && !depends(a) => a,
            Op::Mul if steep && !depends(b) => b,
            _ => ONE,
        };
        let nonzero = graph.binary(Op::NotEqual, factor, ZERO);
        gate = both(graph, gate, nonzero);

        let mut links = [NO_LINK; 2];
        for side in (0..2).filter(|&side| depends(targets[side])) {
            let slope = partials.first[side];
            let harmless = nonzero == ONE && graph.number(slope).is_some_and(f64::is_finite);
            links[side] = Link {
                to: targets[side],
                slope,
                gate: if harmless { choice[side] } else { gate },
            };
        }
        Some(Self {
            node,
            links,
            second: partials.second,
            gate,
        })
    }

    fn live_links(&self) -> impl Iterator<Item = Link> {
        self.links.into_iter().filter(|link| link.slope != ZERO)
    }

    /// Hands the second derivative by this node and `other` down to the node's arguments.
    fn push(&self, graph: &mut Expression, edges: &mut Edges, other: Value, weight: Value) {
        // Nothing passes through a cross, so the many of a state need no edges between them.
        let is_cross = |link: &Link| matches!(graph.node(link.to), Node::Apply(Op::Cross, _));
        let links = self
            .links
            .map(|link| (link.slope != ZERO && !is_cross(&link)).then_some(link));
        for (side, link) in links.into_iter().flatten().enumerate() {
            let passed = link.pass(graph, weight);
            if other != self.node {
                edges.add_mixed(graph, link.to, other, passed);
                continue;
            }
            let twice = link.pass(graph, passed);
            edges.add(link.to, link.to, twice);
            for second in links.into_iter().flatten().skip(side + 1) {
                let mixed = second.pass(graph, passed);
                edges.add_mixed(graph, link.to, second.to, mixed);
            }
        }
    }

    /// Adds the second derivatives of the node's own operation.
    fn create(&self, graph: &mut Expression, edges: &mut Edges, adjoint: Value) {
        for (second, [i, j]) in self.second.into_iter().zip([[0, 0], [0, 1], [1, 1]]) {
            let (a, b) = (self.links[i].to, self.links[j].to);
            if a == ZERO || b == ZERO {
                continue;
            }
            let weight = graph.product(adjoint, second);
            let weight = graph.select(self.gate, weight, ZERO);
            if i == j {
                edges.add(a, a, weight);
            } else {
                edges.add_mixed(graph, a, b, weight);
            }
        }
    }
}

/// Second derivatives by pairs of nodes, each kept with the one that the sweep reaches first.
struct Edges {
    lists: Vec<Vec<(Value, Value)>>,
    /// Operands by their number, and above them all other nodes in their order.
    ranks: Vec<u32>,
    added: usize,
}

impl Edges {
    fn new(count: usize, operands: &[Value]) -> Self {
        let mut ranks: Vec<u32> = (operands.len() as u32..).take(count).collect();
        for (rank, &operand) in (0..).zip(operands) {
            ranks[operand as usize] = rank;
        }
        Self {
            lists: vec![Vec::new(); count],
            ranks,
            added: 0,
        }
    }

    fn add(&mut self, a: Value, b: Value, weight: Value) {
        if weight != ZERO {
            let in_order = self.ranks[a as usize] >= self.ranks[b as usize];
            let (owner, other) = if in_order { (a, b) } else { (b, a) };
            self.lists[owner as usize].push((other, weight));
            self.added += 1;
        }
    }

    /// Adds a term that stands for both (a, b) and (b, a).
    fn add_mixed(&mut self, graph: &mut Expression, a: Value, b: Value, weight: Value) {
        let weight = if a == b {
            graph.scaled(2.0, weight)
        } else {
            weight
        };
        self.add(a, b, weight);
    }

    /// Removes the edges of `node`, summed for each other end.
    fn take(&mut self, graph: &mut Expression, node: Value) -> Vec<(Value, Value)> {
        let mut list = std::mem::take(&mut self.lists[node as usize]);
        list.sort_by_key(|&(other, _)| other);
        list.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            if same {
                kept.1 = graph.sum(kept.1, next.1);
            }
            same
        });
        list
    }
}

fn both(graph: &mut Expression, a: Value, b: Value) -> Value {
    if a == b { a } else { graph.product(a, b) }
}

fn either(graph: &mut Expression, a: Value, b: Value) -> Value {
    match (a, b) {
        (ONE, _) | (_, ONE) => ONE,
        (ZERO, other) | (other, ZERO) => other,
        _ if a == b => a,
        _ => graph.binary(Op::Max, a, b),
    }
}

/// Marks what lies under a root or a fractional power, whose slope at zero is infinite.
fn below_infinite_slopes(graph: &Expression, plain: Value) -> Vec<bool> {
    let mut steep = vec![false; graph.len()];
    for node in (0..=plain).rev() {
        let Node::Apply(op, arguments) = graph.node(node) else {
            continue;
        };
        let whole = graph.number(arguments[1]).is_some_and(|p| p.fract() == 0.0);
        steep[arguments[0] as usize] |= op == Op::Sqrt || (op == Op::Pow && !whole);
        if steep[node as usize] {
            for argument in arguments {
                steep[argument as usize] = true;
            }
        }
    }
    steep
}

fn dependences(graph: &mut Expression, operands: &[Value], steep: &[bool]) -> Vec<Dependence> {
    let mut all = vec![Dependence::Nothing; steep.len()];
    for &operand in operands {
        all[operand as usize] = Dependence::One(operand, [ONE, ZERO]);
    }
    for node in 0..steep.len() {
        let Node::Apply(op, [a, b, c]) = graph.node(node as Value) else {
            continue;
        };
        if op.is_stepped() {
            continue;
        }
        let sides = if op == Op::Select { [b, c] } else { [a, b] };
        let gated = steep[node] || matches!(op, Op::Select | Op::Min | Op::Max);
        let (operand, inner) = match sides.map(|side| all[side as usize]) {
            [Dependence::Nothing, Dependence::Nothing] => continue,
            [Dependence::One(x, a), Dependence::Nothing] if !gated => (x, [a, [ZERO; 2]]),
            [Dependence::Nothing, Dependence::One(x, b)] if !gated => (x, [[ZERO; 2], b]),
            [Dependence::One(x, a), Dependence::One(y, b)] if !gated && x == y => (x, [a, b]),
            _ => {
                all[node] = Dependence::Several;
                continue;
            }
        };
        let outer = graph.partials(op, node as Value, a, b);
        all[node] = Dependence::One(operand, chain_rule(graph, outer, inner));
    }
    all
}

/// The first and second derivatives of f(a(x), b(x)), from those of a and b.
fn chain_rule(graph: &mut Expression, outer: Partials, inner: [[Value; 2]; 2]) -> [Value; 2] {
    let [[a1, a2], [b1, b2]] = inner;
    let twice_a1 = graph.scaled(2.0, a1);
    let first = [[outer.first[0], a1, ONE], [outer.first[1], b1, ONE]];
    let second = [
        [outer.first[0], a2, ONE],
        [outer.first[1], b2, ONE],
        [outer.second[0], a1, a1],
        [outer.second[1], twice_a1, b1],
        [outer.second[2], b1, b1],
    ];
    [&first[..], &second[..]].map(|terms| {
        terms.iter().fold(ZERO, |sum, &[partial, u, v]| {
            let factor = graph.product(u, v);
            let term = graph.product(partial, factor);
            graph.sum(sum, term)
        })
    })
}
