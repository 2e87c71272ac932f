//! From syntax trees to a graph: names are resolved, functions expanded, and kinds checked.

use std::f64::consts::PI;

use rustc_hash::FxHashMap;

use super::arrays::{Origin, row_major_strides};
use super::globals::{Global, OPERATIONS};
use super::graph::{Axis, Graph, Id, Kind, ONE, Range, ZERO};
use super::names::Names;
use crate::document::{Document, Rows};
use crate::error::{Error, Result};
use crate::limits::{MAX_EXPANDED_DEPTH, MAX_NESTED_RANGES};
use crate::syntax::{Comparison, Expr, ExprKind, Factor, Loop, Name, Reduction, Sign};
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
            let message = format!("{role} may not depend on parameters");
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

    fn reduction(&mut self, reduction: &'a Reduction) -> Result<Typed> {
        let range = self.range(&reduction.over)?;
        let filter = self.filter(&reduction.filter)?;
        let term = self.number(&reduction.body)?;
        self.locals.pop();
        self.ranges -= 1;
        let kind = Kind::Reduce(reduction.kind, range.variable);
        let arguments = [range.start, range.end, filter, term];
        Ok(number(self.graph.add(kind, &arguments, range.span)))
    }

    fn local(&self, name: &str) -> Option<Typed> {
        let mut visible = self.locals[self.frame..].iter().rev();
        visible.find(|local| local.0 == name).map(|local| local.1)
    }

    fn element(&mut self, name: &str, indices: &'a [Expr], span: Span) -> Result<Typed> {
        let (names, local) = (self.names, self.local(name));
        let scalar = match (local, names.globals.get(name)) {
            (Some(local), _) => local,
            (_, Some(&Global::Data(array))) => {
                let shape = &names.arrays[array].present()?.shape;
                let indices = self.indices(name, shape, indices, span)?;
                return Ok(number(self.read(array, &indices, span)));
            }
            (_, Some(&Global::Parameter(parameter))) => {
                return self.parameter(name, parameter, indices, span).map(number);
            }
            (_, Some(&Global::Dimension(dimension))) => number(
                self.graph
                    .constant(names.dimensions[dimension].size() as f64),
            ),
            (_, Some(&Global::Size(size))) => {
                let known = names.sizes.get(size).ok_or_else(|| too_early(name, span))?;
                number(self.graph.constant(known.1 as f64))
            }
            (_, Some(Global::Function(_))) => return Err(not_called(name, span)),
            // The survey has refused every other name.
            (_, None) => number(self.graph.constant(PI)),
        };
        self.indices(name, &[], indices, span)?;
        Ok(scalar)
    }

    fn indices(
        &mut self,
        name: &str,
        shape: &[usize],
        indices: &'a [Expr],
        span: Span,
    ) -> Result<Vec<(Id, Span)>> {
        if indices.len() != shape.len() {
            return Err(self.wrong_rank(name, shape, indices.len(), span));
        }
        let mut lowered = Vec::new();
        for index in indices {
            lowered.push((self.fixed(index, "an index")?, index.span));
        }
        Ok(lowered)
    }

    fn wrong_rank(&self, name: &str, shape: &[usize], given: usize, span: Span) -> Error {
        let hint = self.names.text.decimal_comma_hint(span);
        let message = match shape.len() {
            0 => format!("`{name}` is a single number and takes no index"),
            rank => {
                let wanted = counted(rank, "index", "indices");
                let hint = if given > rank { hint } else { "" };
                format!("`{name}` has the shape {shape:?} and takes {wanted}, not {given}{hint}")
            }
        };
        Error::new(span, message)
    }

    fn offset(&mut self, owner: Axis, shape: [&[usize]; 2], indices: &[(Id, Span)]) -> Id {
        let [lengths, strides] = shape;
        let mut offset = ZERO;
        for (number, &(index, span)) in indices.iter().enumerate() {
            let axis = Axis {
                number: number as u8,
                length: lengths[number],
                ..owner
            };
            let index = self.graph.add(Kind::Within(axis), &[index], span);
            let summand = self.graph.times(strides[number] as f64, index);
            offset = self.graph.apply(Op::Add, &[offset, summand]);
        }
        offset
    }

    /// An element of a `[data]` entry, with an index for each of its axes.
    pub fn read(&mut self, number: usize, indices: &[(Id, Span)], span: Span) -> Id {
        let array = &self.names.arrays[number];
        let owner = Axis::of(false, number);
        let offset = self.offset(owner, [&array.shape, &array.strides], indices);
        if let (Origin::Inline(values), Some(offset)) = (&array.origin, self.graph.number(offset))
            && values[offset as usize].is_finite()
        {
            return self.graph.constant(values[offset as usize]);
        }
        self.graph.add(Kind::Read(number as u32), &[offset], span)
    }

    fn parameter(&mut self, name: &str, at: usize, indices: &'a [Expr], span: Span) -> Result<Id> {
        let Some(parameter) = self.names.parameters.get(at) else {
            return Err(Error::new(
                span,
                "a size or an entry of `[data]` may not depend on parameters",
            ));
        };
        let indices = self.indices(name, &parameter.shape, indices, span)?;
        let strides = row_major_strides(&parameter.shape);
        let offset = self.offset(Axis::of(true, at), [&parameter.shape, &strides], &indices);
        let offset = self.graph.plus(parameter.offset as f64, offset);
        Ok(self.graph.add(Kind::Parameter, &[offset], span))
    }

    fn call(&mut self, name: &Name, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        let text = name.text.as_str();
        match (self.names.globals.get(text), text) {
            (Some(&Global::Function(function)), _) => self.expand(function, arguments, span),
            (Some(_), _) => Err(not_a_function(name)),
            (_, "where") => self.choice(arguments, span),
            (_, "missing") => self.missing(arguments, span),
            (_, "size") => self.size(arguments, span),
            _ => self.operation(text, arguments, span),
        }
    }

    fn check_arity(&self, name: &str, wanted: usize, given: usize, span: Span) -> Result<()> {
        if wanted == given {
            return Ok(());
        }
        let hint = self.names.text.decimal_comma_hint(span);
        let hint = if given > wanted { hint } else { "" };
        let wanted = counted(wanted, "argument", "arguments");
        let message = format!("`{name}` takes {wanted}, not {given}{hint}");
        Err(Error::new(span, message))
    }

    fn operation(&mut self, name: &str, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        let Some(&(_, op, arity)) = OPERATIONS.iter().find(|known| known.0 == name) else {
            let message = format!("`{name}` takes a range: `{name}(F for i in A..B)`");
            return Err(Error::new(span, message));
        };
        if !(matches!(op, Op::Min | Op::Max) && arguments.len() > arity) {
            self.check_arity(name, arity, arguments.len(), span)?;
        }
        let mut result = self.number(&arguments[0])?;
        if arity == 1 {
            result = self.graph.apply(op, &[result]);
        }
        for argument in &arguments[1..] {
            let argument = self.number(argument)?;
            result = self.graph.apply(op, &[result, argument]);
        }
        Ok(number(result))
    }

    fn choice(&mut self, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        self.check_arity("where", 3, arguments.len(), span)?;
        let test = self.condition(&arguments[0])?;
        let yes = self.lower(&arguments[1])?;
        let no = self.of_kind(&arguments[2], yes.is_condition)?;
        let id = self.graph.apply(Op::Select, &[test, yes.id, no]);
        Ok(Typed { id, ..yes })
    }

    fn missing(&mut self, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        self.check_arity("missing", 1, arguments.len(), span)?;
        let tested = self.fixed(&arguments[0], "the argument of `missing`")?;
        Ok(condition(self.graph.add(Kind::Missing, &[tested], span)))
    }

    fn size(&mut self, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        self.check_arity("size", 2, arguments.len(), span)?;
        let axis = self.number(&arguments[1])?;
        let (name, shape) = self.shape(&arguments[0])?;
        let axis = self.graph.number(axis);
        let Some(axis) = (0..shape.len()).find(|&number| axis == Some(number as f64)) else {
            let axes = counted(shape.len(), "axis", "axes");
            let message = format!(
                "`{name}` has the shape {shape:?}: the axis must be a constant that names one of its {axes}, counted from 0"
            );
            return Err(Error::new(arguments[1].span, message));
        };
        Ok(number(self.graph.constant(shape[axis] as f64)))
    }

    fn shape(&self, array: &'a Expr) -> Result<(&'a str, &'a [usize])> {
        let names = self.names;
        if let ExprKind::Name(name) = &array.kind
            && self.local(name).is_none()
        {
            match names.globals.get(name) {
                Some(&Global::Data(at)) => return Ok((name, &names.arrays[at].present()?.shape)),
                Some(&Global::Parameter(at)) => {
                    let known = names.parameters.get(at);
                    let parameter = known.ok_or_else(|| too_early(name, array.span))?;
                    return Ok((name, &parameter.shape));
                }
                _ => {}
            }
        }
        let message = "`size` takes the name of a `[data]` entry or of a parameter";
        Err(Error::new(array.span, message))
    }

    fn expand(&mut self, number: usize, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        let function = &self.document.functions[number];
        let name = &function.name.text;
        self.check_arity(name, function.arguments.len(), arguments.len(), span)?;
        let mut values = Vec::new();
        for argument in arguments {
            values.push(self.lower(argument)?);
        }
        let call = (number, self.ranges, values);
        if let Some(&known) = self.calls.get(&call) {
            return Ok(known);
        }
        if self.active.contains(&number) {
            return Err(recursive(name, span));
        }
        let caller = std::mem::replace(&mut self.frame, self.locals.len());
        let names = function.arguments.iter().map(|name| name.text.as_str());
        self.locals.extend(names.zip(call.2.iter().copied()));
        self.active.push(number);
        let result = self.lower(&function.body)?;
        self.active.pop();
        self.locals.truncate(self.frame);
        self.frame = caller;
        self.calls.insert(call, result);
        Ok(result)
    }
}

fn too_early(name: &str, span: Span) -> Error {
    let rule = "a size or a shape may use only those above it";
    Error::new(span, format!("`{name}` is not known yet: {rule}"))
}

fn not_called(name: &str, span: Span) -> Error {
    Error::new(span, format!("`{name}` is a function: write `{name}(...)`"))
}

fn not_a_function(name: &Name) -> Error {
    let text = &name.text;
    let advice = format!("write `{text}[...]` for an element, or `{text} * (...)` for a product");
    Error::new(name.span, format!("`{text}` is not a function: {advice}"))
}

fn recursive(name: &str, span: Span) -> Error {
    let message = format!("`{name}` calls itself: functions may not be recursive");
    Error::new(span, message)
}
