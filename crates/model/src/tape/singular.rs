//! Derivatives for rows whose value is finite, but in which the chain rule meets 0·∞.
//!
//! The ordinary tape runs first. Only if it gives a NaN is the batch run again, on a tape that keeps
//! every derivative that is a number and replaces the others. An infinity has one of two causes:
//!
//! - It stays when the parameters move, as in `exp(z)` past its overflow or `c / x` where the data
//!   have x = 0. A value that is finite all the same has levelled off, so 0·∞ is 0.
//! - The parameters sit on a pole, as in `1 / (1 + 1 / k)` at k = 0. Then 0·∞ may be anything, and
//!   the first derivative is taken a few ulps away, where there is no infinity.
//!
//! At the tip of a cone, such as a distance of 0, there is no derivative, and the NaN stays. The
//! solver then moves the parameters off it.

use rustc_hash::FxHashMap;

use super::copying::import;
use super::expression::{Expression, Node, ONE, Value, ZERO};
use super::op::Op;

/// The relative step from a pole. Each operand takes another multiple of it, so that their
/// differences move too. An operand that is 0 moves as if it were 1.
const NUDGE: f64 = 2.0 * f64::EPSILON;
/// A slope that vanishes on the pole has grown by more than `GROWTH` at `FURTHER` times that step.
const FURTHER: f64 = 1024.0;
const GROWTH: f64 = 2.0;

/// The results of a row in one expression.
#[derive(Clone, Debug)]
pub(super) struct Results {
    pub root: Value,
    pub gradient: Vec<Value>,
    pub hessian: Vec<Value>,
    /// The stream that is NaN in absent rows, if there is one.
    pub mask: Option<Value>,
}

/// The same results, with another derivative wherever one is NaN.
pub(super) fn mended(
    row: &Expression,
    operands: &[Value],
    plain: &Results,
) -> (Expression, Results) {
    let mut all = Expression::new();
    let first = [&[plain.root], &plain.gradient[..]].concat();
    let roots = [&first[..], &plain.hessian, plain.mask.as_slice()].concat();
    let own = import(&mut all, row, &roots, |_, _, value| value);
    let here = import(&mut all, row, &plain.hessian, |to, _, value| {
        absorbing(to, value)
    });
    let numbers: FxHashMap<Value, u32> = operands.iter().copied().zip(1..).collect();
    // A pole may lie at the edge of the formula's domain, so both sides are tried.
    let [above, below, further] = [NUDGE, -NUDGE, FURTHER * NUDGE].map(|step| {
        import(&mut all, row, &first, |to, node, value| {
            match numbers.get(&node) {
                Some(&number) => nudged(to, value, step * f64::from(number)),
                None => absorbing(to, value),
            }
        })
    });
    let is_defined_above = is_number(&mut all, above[&plain.root]);
    let mut results = Results {
        root: own[&plain.root],
        gradient: Vec::new(),
        hessian: Vec::new(),
        mask: plain.mask.map(|mask| own[&mask]),
    };
    for slope in &plain.gradient {
        let nearby = all.select(is_defined_above, above[slope], below[slope]);
        let is_tip = is_tip(&mut all, [&above, &below, &further].map(|at| at[slope]));
        let nearby = all.select(is_tip, own[slope], nearby);
        results.gradient.push(or_else(&mut all, own[slope], nearby));
    }
    for bend in &plain.hessian {
        results
            .hessian
            .push(or_else(&mut all, own[bend], here[bend]));
    }
    (all, results)
}

/// A product in which 0·∞ is 0, or any other value as it is.
fn absorbing(graph: &mut Expression, value: Value) -> Value {
    match graph.node(value) {
        Node::Apply(Op::Mul, arguments) => graph.apply(Op::Absorb, arguments),
        _ => value,
    }
}

fn nudged(graph: &mut Expression, operand: Value, step: f64) -> Value {
    let size = graph.unary(Op::Abs, operand);
    let size = graph.select(size, size, ONE);
    let step = graph.times(step, size);
    graph.binary(Op::Add, operand, step)
}

/// Whether a slope changes its sign without passing through 0.
fn is_tip(graph: &mut Expression, [above, below, further]: [Value; 3]) -> Value {
    let product = graph.binary(Op::Mul, above, below);
    let turns = graph.binary(Op::Less, product, ZERO);
    let [near, far] = [above, further].map(|slope| graph.unary(Op::Abs, slope));
    let grown = graph.times(GROWTH, near);
    let is_level = graph.binary(Op::Less, far, grown);
    graph.select(turns, is_level, ZERO)
}

fn is_number(graph: &mut Expression, value: Value) -> Value {
    graph.apply(Op::Equal, [value, value, ZERO])
}

fn or_else(graph: &mut Expression, value: Value, other: Value) -> Value {
    let is_sound = is_number(graph, value);
    graph.select(is_sound, value, other)
}
