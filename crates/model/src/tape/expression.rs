//! The graph of one row's arithmetic, in which equal subexpressions are one node.

use rustc_hash::FxHashMap;

use super::op::Op;

/// A node's number. Arguments have lower numbers than their users.
pub(crate) type Value = u32;

pub(super) const ZERO: Value = 0;
pub(super) const ONE: Value = 1;

/// What a tape is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    /// A value for each lane, the same in all rows.
    Uniform(u32),
    /// A value for each lane of each row, stored as `f32` if `single`.
    Stream { number: u32, single: bool },
}

impl Input {
    /// A stream of `f64`.
    pub fn double(number: u32) -> Self {
        let single = false;
        Self::Stream { number, single }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// The bits of a number.
    Constant(u64),
    Input(Input),
    /// Arguments that the operation does not take are [`ZERO`].
    Apply(Op, [Value; 3]),
}

#[derive(Debug)]
pub(crate) struct Expression {
    nodes: Vec<Node>,
    varies: Vec<bool>,
    known: FxHashMap<Node, Value>,
    /// Whether the formula, with what its inputs are computed from, can meet an infinity.
    pub has_singularity: bool,
    /// Whether an input has second derivatives that are not given.
    pub lacks_curvature: bool,
}

impl Expression {
    pub fn new() -> Self {
        let mut expression = Self {
            nodes: Vec::new(),
            varies: Vec::new(),
            known: FxHashMap::default(),
            has_singularity: false,
            lacks_curvature: false,
        };
        expression.constant(0.0);
        expression.constant(1.0);
        expression
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn node(&self, value: Value) -> Node {
        self.nodes[value as usize]
    }

    pub(super) fn arguments(&self, value: Value) -> [Value; 3] {
        match self.node(value) {
            Node::Apply(_, arguments) => arguments,
            _ => [ZERO; 3],
        }
    }

    /// Whether it differs from row to row of a lane.
    pub(super) fn varies(&self, value: Value) -> bool {
        self.varies[value as usize]
    }

    pub(super) fn number(&self, value: Value) -> Option<f64> {
        match self.node(value) {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// Whether `root` is linear in the `operands`. A broken line is not, though its second
    /// derivatives vanish too.
    pub(super) fn is_linear(&self, root: Value, operands: &[Value]) -> bool {
        const CURVED: u8 = 2;
        let mut degrees = vec![0; self.len()];
        operands.iter().for_each(|&it| degrees[it as usize] = 1);
        for (at, node) in self.nodes.iter().enumerate() {
            let Node::Apply(op, arguments) = node else {
                continue;
            };
            degrees[at] = match (op, arguments.map(|it| degrees[it as usize])) {
                (_, [0, 0, 0]) => 0,
                (Op::Add | Op::Sub, [a, b, _]) | (Op::Select, [0, a, b]) => a.max(b),
                (Op::Mul | Op::Div, [a, 0, _]) | (Op::Mul, [0, a, _]) => a,
                _ => CURVED,
            };
        }
        degrees[root as usize] < CURVED
    }

    /// The node of an operation, if it has been made.
    pub(super) fn find(&self, op: Op, argument: Value) -> Option<Value> {
        let node = Node::Apply(op, [argument, ZERO, ZERO]);
        self.known.get(&node).copied()
    }

    fn intern(&mut self, node: Node, varies: bool) -> Value {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.varies.push(varies);
            (self.nodes.len() - 1) as Value
        })
    }

    pub fn constant(&mut self, number: f64) -> Value {
        self.intern(Node::Constant(number.to_bits()), false)
    }

    pub fn input(&mut self, input: Input) -> Value {
        self.intern(Node::Input(input), matches!(input, Input::Stream { .. }))
    }

    /// Applies `op`, with only such simplifications as change no result.
    pub fn apply(&mut self, op: Op, arguments: [Value; 3]) -> Value {
        let [a, b, c] = arguments;
        match (op, arguments.map(|argument| self.number(argument))) {
            (_, [Some(a), Some(b), Some(c)]) => return self.constant(op.of([a, b, c])),
            (Op::Select, [Some(condition), ..]) => return if condition == 0.0 { c } else { b },
            (Op::Select, _) if b == c => return b,
            (Op::Mul | Op::Div | Op::Pow, _) if b == ONE => return a,
            (Op::Mul, _) if a == ONE => return b,
            (Op::Add | Op::Mul, _) if b < a => return self.apply(op, [b, a, c]),
            (Op::Div, [_, Some(divisor), _]) if has_exact_inverse(divisor) => {
                return self.times(1.0 / divisor, a);
            }
            _ => {}
        }
        let varies = arguments.iter().any(|&argument| self.varies(argument));
        self.intern(Node::Apply(op, arguments), varies)
    }

    pub(super) fn unary(&mut self, op: Op, a: Value) -> Value {
        self.apply(op, [a, ZERO, ZERO])
    }

    pub(super) fn binary(&mut self, op: Op, a: Value, b: Value) -> Value {
        self.apply(op, [a, b, ZERO])
    }

    pub(super) fn select(&mut self, condition: Value, yes: Value, no: Value) -> Value {
        self.apply(Op::Select, [condition, yes, no])
    }

    pub(super) fn times(&mut self, number: f64, a: Value) -> Value {
        let number = self.constant(number);
        self.binary(Op::Mul, number, a)
    }

    pub(super) fn plus(&mut self, number: f64, a: Value) -> Value {
        let number = self.constant(number);
        self.binary(Op::Add, number, a)
    }

    /// A sum of derivatives, in which [`ZERO`] is structural.
    pub(super) fn sum(&mut self, a: Value, b: Value) -> Value {
        match (a, b) {
            (ZERO, other) | (other, ZERO) => other,
            _ => self.binary(Op::Add, a, b),
        }
    }

    /// A product of derivatives. [`ZERO`] is structural, and the factors that are the same in all
    /// rows are gathered, so that they are multiplied once a batch.
    pub(super) fn product(&mut self, a: Value, b: Value) -> Value {
        match (a, b) {
            (ZERO, _) | (_, ZERO) => ZERO,
            (ONE, other) | (other, ONE) => other,
            _ => {
                let (a, b) = (self.factors(a), self.factors(b));
                let uniform = self.binary(Op::Mul, a.0, b.0);
                let varying = self.binary(Op::Mul, a.1, b.1);
                self.binary(Op::Mul, uniform, varying)
            }
        }
    }

    /// A multiple of a derivative.
    pub(super) fn scaled(&mut self, number: f64, a: Value) -> Value {
        let number = self.constant(number);
        self.product(number, a)
    }

    /// A value as a uniform factor and a varying one.
    fn factors(&self, value: Value) -> (Value, Value) {
        match self.node(value) {
            _ if !self.varies(value) => (value, ONE),
            Node::Apply(Op::Mul, [a, b, _]) if !self.varies(a) => (a, b),
            Node::Apply(Op::Mul, [a, b, _]) if !self.varies(b) => (b, a),
            _ => (ONE, value),
        }
    }
}

fn has_exact_inverse(number: f64) -> bool {
    let is_power_of_two = number.to_bits() << 12 == 0;
    is_power_of_two && number.is_normal() && number.recip().is_normal()
}
