//! From syntax trees to a graph: names are resolved, functions expanded, and kinds checked.

mod calls;
mod elements;
mod interpolation;
mod reductions;
mod states;

use rustc_hash::FxHashMap;

use super::graph::{Graph, Id, Kind, ONE, Range, ZERO};
use super::names::Names;
use crate::document::{Document, Rows};
use crate::error::{Error, Result};
use crate::limits::{MAX_EXPANDED_DEPTH, MAX_NESTED_RANGES};
use crate::syntax::{Comparison, Expr, ExprKind, Factor, Loop, Sign};
use crate::tape::Op;
use crate::text::Span;

/// Syntax nodes visited for each operation allowed: names, numbers and calls make none.
const VISITS_PER_OPERATION: usize = 8;

/// A number or a condition.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Typed {
    id: Id,
    is_condition: bool,
}

/// A place at which the formulas of one state read another, or the same.
pub(crate) struct StateRead {
    pub state: usize,
    /// A bit for each axis whose index is the reader's own index on that axis.
    pub passed_on: u64,
}

/// Builds the graph of one block.
pub(crate) struct Lowering<'a> {
    pub graph: Graph,
    document: &'a Document,
    names: &'a Names,
    /// Loop indices and arguments. Those from `frame` on are visible.
    locals: Vec<(&'a str, Typed)>,
    frame: usize,
    ranges: u8,
    depth: usize,
    visits: usize,
    /// The functions being expanded.
    active: Vec<usize>,
    /// Earlier calls, so that functions that each call the next twice take linear time.
    calls: FxHashMap<(usize, u8, Vec<Typed>), Typed>,
    /// The state whose formulas these are, if they are a state's, and the index of its step.
    defining: Option<(usize, Id)>,
    /// Their reads of states whose systems are not known yet.
    pub state_reads: Vec<StateRead>,
}

fn number(id: Id) -> Typed {
    let is_condition = false;
    Typed { id, is_condition }
}

fn condition(id: Id) -> Typed {
    let is_condition = true;
    Typed { id, is_condition }
}

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

impl<'a> Lowering<'a> {
    pub fn new(document: &'a Document, names: &'a Names) -> Self {
        Self {
            graph: Graph::new(),
            document,
            names,
            locals: Vec::new(),
            frame: 0,
            ranges: 0,
            depth: 0,
            visits: 0,
            active: Vec::new(),
            calls: FxHashMap::default(),
            defining: None,
            state_reads: Vec::new(),
        }
    }

    /// Makes `name` the next loop index.
    pub fn bind(&mut self, name: &'a str) {
        let variable = self.graph.variable(self.ranges);
        self.locals.push((name, number(variable)));
        self.ranges += 1;
    }

    /// The ranges and the condition of a block. Its indices stay bound.
    pub fn rows(&mut self, rows: &'a Rows) -> Result<(Vec<Range>, Id)> {
        let ranges = rows.loops.iter().map(|range| self.range(range));
        Ok((ranges.collect::<Result<_>>()?, self.filter(&rows.filter)?))
    }

    fn range(&mut self, range: &'a Loop) -> Result<Range> {
        let span = range.index.span.to(range.end.span);
        if usize::from(self.ranges) == MAX_NESTED_RANGES {
            let message = format!("ranges nest deeper than the limit of {MAX_NESTED_RANGES}");
            return Err(Error::new(span, message));
        }
        let start = self.whole(&range.start, "the end of a range")?;
        let end = self.whole(&range.end, "the end of a range")?;
        let variable = self.ranges;
        self.bind(&range.index.text);
        Ok(Range {
            variable,
            start,
            end,
            filter: ONE,
            span,
        })
    }

    fn filter(&mut self, filter: &'a Option<Expr>) -> Result<Id> {
        let Some(filter) = filter else {
            return Ok(ONE);
        };
        let id = self.condition(filter)?;
        self.without_parameters(id, filter.span, "an `if`")
    }

    fn without_parameters(&self, id: Id, span: Span, role: &str) -> Result<Id> {
        if self.graph.has_parameters(id) {
            let also = self
                .defining
                .map_or("", |_| ", or on the states that are being computed");
            let message = format!("{role} may not depend on parameters{also}");
            return Err(Error::new(span, message));
        }
        Ok(id)
    }

    /// A formula without parameters; `role` says what it is in a message.
    pub fn fixed(&mut self, formula: &'a Expr, role: &str) -> Result<Id> {
        let id = self.number(formula)?;
        self.without_parameters(id, formula.span, role)
    }

    /// The same, checked to be a whole number when it is evaluated.
    pub fn whole(&mut self, formula: &'a Expr, role: &str) -> Result<Id> {
        let id = self.fixed(formula, role)?;
        Ok(self.graph.add(Kind::Whole, &[id], formula.span))
    }

    pub fn number(&mut self, formula: &'a Expr) -> Result<Id> {
        self.of_kind(formula, false)
    }

    fn condition(&mut self, formula: &'a Expr) -> Result<Id> {
        self.of_kind(formula, true)
    }

    fn of_kind(&mut self, formula: &'a Expr, is_condition: bool) -> Result<Id> {
        let typed = self.lower(formula)?;
        if typed.is_condition == is_condition {
            return Ok(typed.id);
        }
        Err(self.wrong_kind(formula.span, is_condition))
    }

    fn wrong_kind(&self, span: Span, condition_wanted: bool) -> Error {
        let text = self.names.text.quote(span);
        let message = if condition_wanted {
            format!("a condition is needed here, not a number: compare it, as in `{text} != 0`")
        } else {
            format!("a number is needed here, not a condition: write `where({text}, 1, 0)`")
        };
        Error::new(span, message)
    }

    fn check_limits(&self, span: Span) -> Result<()> {
        if self.depth > MAX_EXPANDED_DEPTH {
            let limit = format!("the limit of {MAX_EXPANDED_DEPTH} levels");
            let message = format!("with its functions expanded, the formula nests past {limit}");
            return Err(Error::new(span, message));
        }
        let size = self.graph.len().max(self.visits / VISITS_PER_OPERATION);
        Graph::check_size(size.max(self.calls.len())).map_err(|error| error.or_at(span))
    }

    fn lower(&mut self, formula: &'a Expr) -> Result<Typed> {
        self.depth += 1;
        self.visits += 1;
        self.check_limits(formula.span)?;
        let typed = match &formula.kind {
            ExprKind::Number(value) => Ok(number(self.graph.constant(*value))),
            ExprKind::Name(name) => self.element(name, &[], formula.span),
            ExprKind::Index(name, indices) => self.element(&name.text, indices, formula.span),
            ExprKind::Call(name, arguments) => self.call(name, arguments, formula.span),
            ExprKind::Negate(inner) => self.negation(inner),
            ExprKind::Sum(terms) => self.chain(terms, |sign| match sign {
                Sign::Plus => Op::Add,
                Sign::Minus => Op::Sub,
            }),
            ExprKind::Product(factors) => self.chain(factors, |factor| match factor {
                Factor::Times => Op::Mul,
                Factor::Divide => Op::Div,
                Factor::FloorDivide => Op::FloorDiv,
                Factor::Remainder => Op::Rem,
            }),
            ExprKind::Power(base, exponent) => self.power(base, exponent),
            ExprKind::Reduce(reduction) => self.reduction(reduction),
            ExprKind::Compare(first, rest) => self.comparison(first, rest),
            ExprKind::And(conditions) => self.junction(conditions, true),
            ExprKind::Or(conditions) => self.junction(conditions, false),
            ExprKind::Not(inner) => self.denial(inner),
        };
        self.depth -= 1;
        typed
    }

    fn negation(&mut self, inner: &'a Expr) -> Result<Typed> {
        let inner = self.number(inner)?;
        Ok(number(self.graph.times(-1.0, inner)))
    }

    fn denial(&mut self, inner: &'a Expr) -> Result<Typed> {
        let inner = self.condition(inner)?;
        Ok(condition(self.graph.apply(Op::Equal, &[inner, ZERO])))
    }

    fn power(&mut self, base: &'a Expr, exponent: &'a Expr) -> Result<Typed> {
        let arguments = [self.number(base)?, self.number(exponent)?];
        Ok(number(self.graph.apply(Op::Pow, &arguments)))
    }

    fn chain<T: Copy>(&mut self, links: &'a [(T, Expr)], op: fn(T) -> Op) -> Result<Typed> {
        let mut result = None;
        for (joint, operand) in links {
            let operand = self.number(operand)?;
            result = Some(result.map_or(operand, |left| {
                self.graph.apply(op(*joint), &[left, operand])
            }));
        }
        Ok(number(result.unwrap_or(ZERO)))
    }

    /// `and` and `or` are choices, so that what the left side settles hides faults on the right.
    fn junction(&mut self, conditions: &'a [Expr], all: bool) -> Result<Typed> {
        let mut result = if all { ONE } else { ZERO };
        for next in conditions {
            let next = self.condition(next)?;
            let [yes, no] = if all { [next, ZERO] } else { [ONE, next] };
            result = self.graph.apply(Op::Select, &[result, yes, no]);
        }
        Ok(condition(result))
    }

    fn comparison(&mut self, first: &'a Expr, rest: &'a [(Comparison, Expr)]) -> Result<Typed> {
        let (mut left, mut result) = (self.number(first)?, ONE);
        for (comparison, right) in rest {
            let right = self.number(right)?;
            let (op, sides) = match comparison {
                Comparison::Equal => (Op::Equal, [left, right]),
                Comparison::NotEqual => (Op::NotEqual, [left, right]),
                Comparison::Less => (Op::Less, [left, right]),
                Comparison::LessOrEqual => (Op::LessOrEqual, [left, right]),
                Comparison::Greater => (Op::Less, [right, left]),
                Comparison::GreaterOrEqual => (Op::LessOrEqual, [right, left]),
            };
            let holds = self.graph.apply(op, &sides);
            result = self.graph.apply(Op::Select, &[result, holds, ZERO]);
            left = right;
        }
        Ok(condition(result))
    }

    fn local(&self, name: &str) -> Option<Typed> {
        let mut visible = self.locals[self.frame..].iter().rev();
        visible.find(|local| local.0 == name).map(|local| local.1)
    }
}
