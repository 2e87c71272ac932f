//! The graph of one block's formulas, in which equal subexpressions are one node.

use rustc_hash::{FxHashMap, FxHashSet};

use super::level::Level;
use crate::checksum;
use crate::error::{Error, Result};
use crate::limits::{MAX_FORMULA_SIZE, MAX_WHOLE_NUMBER};
use crate::syntax::ReductionKind;
use crate::tape::Op;
use crate::text::Span;

/// A node's number. Arguments have lower numbers than their users.
pub(crate) type Id = u32;

pub(crate) const ZERO: Id = 0;
pub(crate) const ONE: Id = 1;

/// The variable that holds a row's number. Loop indices are numbered by their depth, from 0.
pub(crate) const ROW: u8 = 63;

/// Whole powers up to this one are products, which round at most three times.
const LARGEST_PRODUCT_POWER: f64 = 4.0;

/// An axis of a parameter, of a state or of a `[data]` entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Axis {
    /// Whether its index selects parameters, as that of a state may do too.
    pub of_parameter: bool,
    pub of_state: bool,
    pub owner: u32,
    pub number: u8,
    pub length: usize,
}

impl Axis {
    /// An axis of this owner, with its number and length yet to be set.
    pub fn of(of_parameter: bool, owner: usize) -> Self {
        Self {
            of_parameter,
            of_state: false,
            owner: owner as u32,
            number: 0,
            length: 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    /// The bits of a number.
    Constant(u64),
    Variable(u8),
    Apply(Op),
    /// Its argument, which strays unless it is an index of the axis.
    Within(Axis),
    /// Its argument, which strays unless it is a whole number.
    Whole,
    /// Its argument, the step from one knot to the next, which strays unless it is positive.
    Rising,
    /// Its argument, a row's weight, which is a fault unless it is finite.
    Weight,
    /// The element of a `[data]` entry at an offset.
    Read(u32),
    /// The element of x at an offset.
    Parameter,
    /// Its argument, the address of an element in a system of states. It is missing if that is.
    Address(u32),
    /// The element at such an address. The second argument lists the parameters in its slots.
    State(u32),
    /// A list, which is [`ZERO`] if empty, with one more item.
    List,
    /// The value that a base of a system's slots has in a series.
    Base {
        system: u32,
        base: u32,
    },
    /// An element of the series that is being computed. It counts as depending on parameters.
    Earlier,
    /// Whether its argument reads a missing value.
    Missing,
    /// Its argument, but NaN and no fault where an index in it strays.
    Lenient,
    /// A sum or a product over a variable; see [`Range`] for the first three arguments. The fourth
    /// is the term.
    Reduce(ReductionKind, u8),
    /// The value at `position` among those that a table lists for the row.
    Listed {
        table: u32,
        position: u32,
    },
}

/// Arguments that a node does not take are [`ZERO`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub kind: Kind,
    pub arguments: [Id; 4],
}

/// `variable in start..end if filter`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Range {
    pub variable: u8,
    pub start: Id,
    pub end: Id,
    pub filter: Id,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, Default)]
struct Traits {
    /// A bit for each variable that the node depends on.
    free: u64,
    has_parameters: bool,
    reads: bool,
    can_fault: bool,
    /// Where it was first written, if it can be the origin of a fault.
    span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Graph {
    nodes: Vec<(Node, Traits)>,
    known: FxHashMap<Node, Id>,
    pub(crate) tables: Vec<Level>,
    /// Whether a choice between two parameters stays a choice.
    pub keeps_choices: bool,
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            known: FxHashMap::default(),
            tables: Vec::new(),
            keeps_choices: false,
        };
        for number in [0.0_f64, 1.0] {
            let kind = Kind::Constant(number.to_bits());
            let arguments = [ZERO; 4];
            let node = Node { kind, arguments };
            graph.known.insert(node, graph.nodes.len() as Id);
            graph.nodes.push((node, Traits::default()));
        }
        graph
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Refuses `size` operations if they are past the limit.
    pub fn check_size(size: usize) -> Result<()> {
        if size <= MAX_FORMULA_SIZE {
            return Ok(());
        }
        Err(Error::unplaced(format!(
            "with functions and sums expanded, the formulas pass the limit of {MAX_FORMULA_SIZE} operations"
        )))
    }

    /// A hash of its numbers, some of which come from the data.
    pub fn checksum(&self) -> u64 {
        let numbers: Vec<f64> = (0..self.len() as Id)
            .filter_map(|id| self.number(id))
            .collect();
        checksum::of_numbers(&numbers)
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id as usize].0
    }

    fn traits(&self, id: Id) -> &Traits {
        &self.nodes[id as usize].1
    }

    /// A bit for each variable that the node depends on.
    pub fn free(&self, id: Id) -> u64 {
        self.traits(id).free
    }

    pub fn has_parameters(&self, id: Id) -> bool {
        self.traits(id).has_parameters
    }

    pub fn reads(&self, id: Id) -> bool {
        self.traits(id).reads
    }

    pub fn can_fault(&self, id: Id) -> bool {
        self.traits(id).can_fault
    }

    pub fn span(&self, id: Id) -> Span {
        self.traits(id).span
    }

    pub fn number(&self, id: Id) -> Option<f64> {
        match self.node(id).kind {
            Kind::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// The range of a [`Kind::Reduce`] over `variable`.
    pub fn range(&self, id: Id, variable: u8) -> Range {
        let [start, end, filter, _] = self.node(id).arguments;
        Range {
            variable,
            start,
            end,
            filter,
            span: self.span(id),
        }
    }

    pub fn constant(&mut self, number: f64) -> Id {
        self.add(Kind::Constant(number.to_bits()), &[], Span::default())
    }

    pub fn variable(&mut self, variable: u8) -> Id {
        self.add(Kind::Variable(variable), &[], Span::default())
    }

    pub fn apply(&mut self, op: Op, arguments: &[Id]) -> Id {
        self.add(Kind::Apply(op), arguments, Span::default())
    }

    pub fn times(&mut self, number: f64, id: Id) -> Id {
        let number = self.constant(number);
        self.apply(Op::Mul, &[number, id])
    }

    pub fn plus(&mut self, number: f64, id: Id) -> Id {
        let number = self.constant(number);
        self.apply(Op::Add, &[id, number])
    }

    /// A node like `id` on other arguments.
    pub fn rebuild(&mut self, id: Id, arguments: [Id; 4]) -> Id {
        self.add(self.node(id).kind, &arguments, self.span(id))
    }

    pub fn add(&mut self, kind: Kind, given: &[Id], span: Span) -> Id {
        let mut arguments = [ZERO; 4];
        arguments[..given.len()].copy_from_slice(given);
        let node = Node { kind, arguments };
        if let Some(&id) = self.known.get(&node) {
            return id;
        }
        if let Some(id) = self.simplified(node) {
            return id;
        }
        let id = self.nodes.len() as Id;
        self.nodes.push((node, self.traits_of(node, span)));
        self.known.insert(node, id);
        id
    }

    fn traits_of(&self, node: Node, span: Span) -> Traits {
        let all = node.arguments.map(|argument| *self.traits(argument));
        let bound = match node.kind {
            Kind::Reduce(_, variable) => 1 << variable,
            _ => 0,
        };
        let own = match node.kind {
            Kind::Variable(variable) => 1 << variable,
            _ => 0,
        };
        let reads = matches!(node.kind, Kind::Read(_) | Kind::Address(_));
        let is_unknown = matches!(node.kind, Kind::Parameter | Kind::Earlier);
        let checks = matches!(
            node.kind,
            Kind::Within(_) | Kind::Whole | Kind::Rising | Kind::Weight
        );
        Traits {
            free: own | all[0].free | all[1].free | ((all[2].free | all[3].free) & !bound),
            has_parameters: is_unknown || all.iter().any(|t| t.has_parameters),
            reads: reads || all.iter().any(|traits| traits.reads),
            can_fault: reads || checks || all.iter().any(|traits| traits.can_fault),
            span,
        }
    }

    fn simplified(&mut self, node: Node) -> Option<Id> {
        let [a, b, c, _] = node.arguments;
        let op = match node.kind {
            Kind::Apply(op) => op,
            Kind::Within(axis) => return is_index(self.number(a)?, axis.length).then_some(a),
            Kind::Whole => return is_whole(self.number(a)?).then_some(a),
            Kind::Rising => return is_rise(self.number(a)?).then_some(a),
            Kind::Weight => return self.number(a)?.is_finite().then_some(a),
            Kind::Missing => return (!self.reads(a)).then_some(ZERO),
            Kind::Lenient => return (!self.can_fault(a)).then_some(a),
            _ => return None,
        };
        match (op, [a, b, c].map(|argument| self.number(argument))) {
            (_, [Some(a), Some(b), Some(c)]) => Some(self.constant(op.of([a, b, c]))),
            (Op::Select, [Some(condition), ..]) => Some(if condition == 0.0 { c } else { b }),
            (Op::Select, _) if !self.keeps_choices => self.chosen_parameter(a, b, c),
            (Op::Add | Op::Sub, _) if b == ZERO => Some(a),
            (Op::Add, _) if a == ZERO => Some(b),
            (Op::Mul | Op::Div, _) if b == ONE => Some(a),
            (Op::Mul, _) if a == ONE => Some(b),
            (Op::Pow, [_, Some(exponent), _]) => self.simple_power(a, exponent),
            _ => None,
        }
    }

    /// A choice between two parameters by the indices alone is one parameter at a chosen offset,
    /// so that all rows keep one shape.
    fn chosen_parameter(&mut self, condition: Id, yes: Id, no: Id) -> Option<Id> {
        let sides = [yes, no].map(|side| self.node(side));
        let by_indices = !self.has_parameters(condition) && !self.reads(condition);
        (by_indices && sides.iter().all(|side| side.kind == Kind::Parameter)).then(|| {
            let [yes, no] = sides.map(|side| side.arguments[0]);
            let offset = self.apply(Op::Select, &[condition, yes, no]);
            self.add(Kind::Parameter, &[offset], Span::default())
        })
    }

    fn simple_power(&mut self, base: Id, exponent: f64) -> Option<Id> {
        if exponent == 0.5 {
            return Some(self.apply(Op::Sqrt, &[base]));
        }
        let size = exponent.abs();
        if size.fract() != 0.0 || !(1.0..=LARGEST_PRODUCT_POWER).contains(&size) {
            return None;
        }
        let mut power = if size % 2.0 == 1.0 { base } else { ONE };
        for _ in 0..size as u32 / 2 {
            let square = self.apply(Op::Mul, &[base, base]);
            power = self.apply(Op::Mul, &[power, square]);
        }
        Some(if exponent < 0.0 {
            self.apply(Op::Div, &[ONE, power])
        } else {
            power
        })
    }

    /// The nodes that `roots` lead to, in ascending order, looking inside only those that `enter`.
    pub fn reachable(&self, roots: &[Id], enter: impl Fn(Id) -> bool) -> Vec<Id> {
        let mut seen = FxHashSet::default();
        let mut found = Vec::new();
        let mut pending = roots.to_vec();
        while let Some(id) = pending.pop() {
            if seen.insert(id) {
                found.push(id);
                if enter(id) {
                    pending.extend(self.node(id).arguments.into_iter().filter(|&a| a != ZERO));
                }
            }
        }
        found.sort_unstable();
        found
    }

    /// Whether some operation in `root` can turn ordinary numbers into an infinity or a NaN.
    pub fn has_singularity(&self, root: Id) -> bool {
        let is_singular = |id| match self.node(id) {
            Node {
                kind: Kind::Apply(Op::Div),
                arguments,
            } => !self.number(arguments[1]).is_some_and(f64::is_normal),
            Node {
                kind: Kind::Apply(op),
                ..
            } => op.has_singularity(),
            _ => self.number(id).is_some_and(|number| !number.is_finite()),
        };
        // An index and a weight have been checked to be finite.
        let is_unchecked = |id| !matches!(self.node(id).kind, Kind::Within(_) | Kind::Weight);
        self.reachable(&[root], is_unchecked)
            .into_iter()
            .any(is_singular)
    }

    /// The nodes of `root` that depend on `variable`, in ascending order.
    pub fn dependents(&self, root: Id, variable: u8) -> Vec<Id> {
        let depends = |id| self.free(id) & (1 << variable) != 0;
        let mut nodes = self.reachable(&[root], depends);
        nodes.retain(|&id| depends(id));
        nodes
    }

    /// `root` with `value` in place of the variable that `dependents` are those of.
    pub fn substitute(&mut self, root: Id, dependents: &[Id], value: Id) -> Id {
        let mut replaced: Vec<Id> = Vec::with_capacity(dependents.len());
        for &id in dependents {
            let node = self.node(id);
            let new = |old| {
                dependents
                    .binary_search(&old)
                    .map_or(old, |at| replaced[at])
            };
            replaced.push(match node.kind {
                Kind::Variable(_) => value,
                _ => self.rebuild(id, node.arguments.map(new)),
            });
        }
        replaced.pop().unwrap_or(root)
    }

    /// The items of a [`Kind::List`].
    pub fn items(&self, mut list: Id) -> Vec<Id> {
        let mut items = Vec::new();
        while let Node {
            kind: Kind::List,
            arguments: [front, item, ..],
        } = self.node(list)
        {
            items.push(item);
            list = front;
        }
        items.reverse();
        items
    }

    /// The summands of an offset: one for each axis, and a constant.
    pub fn summands(&self, offset: Id) -> Vec<Id> {
        let mut summands = Vec::new();
        let mut pending = vec![offset];
        while let Some(id) = pending.pop() {
            match self.node(id) {
                Node {
                    kind: Kind::Apply(Op::Add),
                    arguments: [a, b, ..],
                } => pending.extend([b, a]),
                _ => summands.push(id),
            }
        }
        summands
    }

    /// An offset as a part that depends only on the variables in `outer` and a part that depends on
    /// none of them, if each of its indices is of one kind or the other.
    pub fn separate(&mut self, offset: Id, outer: u64) -> Option<[Id; 2]> {
        let mut parts = [ZERO; 2];
        for summand in self.summands(offset) {
            let side = self.side(summand, outer)?;
            parts[side] = self.apply(Op::Add, &[parts[side], summand]);
        }
        Some(parts)
    }

    /// 0 for a node that depends on no variable beside those in `outer`, 1 for one that depends
    /// only on others, and `None` for one that depends on both kinds.
    pub fn side(&self, id: Id, outer: u64) -> Option<usize> {
        let free = self.free(id);
        if free & !outer == 0 {
            Some(0)
        } else {
            (free & outer == 0).then_some(1)
        }
    }
}

#[inline]
pub(super) fn is_whole(value: f64) -> bool {
    (value as i64) as f64 == value && value.abs() <= MAX_WHOLE_NUMBER
}

#[inline]
pub(super) fn is_rise(step: f64) -> bool {
    step > 0.0 && step.is_finite()
}

#[inline]
pub(super) fn is_index(value: f64, length: usize) -> bool {
    // Adding 2⁵² rounds to a whole number, in a form that compiles to SIMD instructions.
    const ROUNDER: f64 = (1_u64 << 52) as f64;
    (value >= 0.0) & (value < length as f64) & ((value + ROUNDER) - ROUNDER == value)
}
