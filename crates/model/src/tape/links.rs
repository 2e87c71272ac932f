//! Inputs that are functions of the operands, with derivatives that are inputs too.
//!
//! Such an input is wrapped in a *link* for each of its derivatives. A link has the value of what
//! it wraps, so it matters only while the expression is differentiated.

use rustc_hash::FxHashMap;

use super::copying::import;
use super::expression::{Expression, Node, Value};
use super::op::Op;

impl Expression {
    /// `value`, with `slope` added to its derivative by `operand`.
    pub fn with_slope(&mut self, value: Value, operand: Value, slope: Value) -> Value {
        self.apply(Op::Link, [value, operand, slope])
    }

    /// `value`, with `bend` added to its second derivative by a and b, and to that by b and a.
    pub fn with_bend(&mut self, value: Value, [a, b]: [Value; 2], bend: Value) -> Value {
        let cross = self.binary(Op::Cross, a, b);
        self.with_slope(value, cross, bend)
    }

    /// The `roots` in an expression without links, if this one has any.
    pub(super) fn unlinked(&self, roots: &[Value]) -> Option<(Self, FxHashMap<Value, Value>)> {
        let is_link = |value| matches!(self.node(value), Node::Apply(Op::Link, _));
        (0..self.len() as Value).find(|&value| is_link(value))?;
        let mut plain = Self::new();
        let copies = import(&mut plain, self, roots, |plain, node, copy| {
            if is_link(node) {
                plain.arguments(copy)[0]
            } else {
                copy
            }
        });
        Some((plain, copies))
    }
}
