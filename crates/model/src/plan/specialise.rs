//! Sorts a block's rows by shape. In one shape, sums over parameters have one length and are
//! written out, and each choice between parameters that the data decide has been made.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::error::Error;
use crate::formula::{
    Context, Graph, Id, Inputs, Kind, LONG_ROWS, MISSING, ONE, ROW, Range, RowList, Scope, Sweep,
    ZERO,
};
use crate::syntax::ReductionKind;
use crate::tape::Op;

/// A sum with up to this many terms has its `if` decided term by term; a longer one is listed.
const SHORT_SUM: f64 = 16.0;

/// Sums whose lengths agree in this many leading bits share a shape, and the shorter are padded.
/// Lengths from 1 to N then make formulas of a size that grows as N, not as N².
const LENGTH_BITS: u32 = 5;

/// One term of a sum that is written out.
struct Term {
    index: Id,
    /// 1, or 0 in rows where it is padding that repeats their last term.
    weight: Id,
}

impl From<Id> for Term {
    fn from(index: Id) -> Self {
        Self { index, weight: ONE }
    }
}

/// Why work on a shape has ended early.
pub(crate) enum Stop {
    Error(Error),
    /// The split into outer and inner loops does not serve: the block must be done without it.
    Flatten,
    /// No row is left.
    Empty,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// What becomes of a row with a fault.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    /// Whether a missing reading only leaves the row out.
    pub skips: bool,
    /// Whether the value may not matter, because of a condition that is left until loading.
    pub tentative: bool,
}

impl Tolerance {
    pub const NONE: Self = Self {
        skips: false,
        tentative: false,
    };

    /// The faults that are errors.
    pub fn fatal(self) -> u8 {
        if self.skips { !MISSING } else { u8::MAX }
    }

    /// Succeeds if a row in which `roots` have `fault` is merely skipped.
    pub fn excuse(
        self,
        context: Context<'_>,
        roots: &[Id],
        row: u64,
        fault: u8,
    ) -> Result<(), Stop> {
        if self.tentative {
            Err(Stop::Flatten)
        } else if fault & self.fatal() != 0 {
            Err(context.explain(roots, row, self.fatal()).into())
        } else {
            Ok(())
        }
    }
}

/// The outer rows and the inner ones. Each sum of one of each is a row of the block.
pub(crate) type Domain = [Arc<RowList>; 2];

/// Rows of one shape.
pub(crate) struct Shape {
    pub domain: Domain,
    /// Its formula, without a sum over parameters.
    pub root: Id,
    pub tolerance: Tolerance,
}

/// The choices above a node that are made only when the tape runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Branch {
    /// Where those that the data decide lead to the node.
    guard: Id,
    /// Whether the parameters decide one, so that a stray index is NaN and no error.
    lenient: bool,
}

type Visit = (Id, Branch);

/// How a node's result follows from those of others.
#[derive(Clone, Copy)]
enum Recipe {
    Done(Id),
    Same(Visit),
    Rebuild([Visit; 3]),
}

pub(crate) struct Specialiser<'a> {
    scope: &'a mut Scope,
    inputs: Inputs<'a>,
    /// A bit for each outer variable.
    outer: u64,
    tolerance: Tolerance,
    /// Whether a condition on outer and inner indices together may be left until loading.
    pub defers: bool,
    /// Rows left out because a missing value would decide their shape.
    pub skipped: u64,
    domain: Domain,
    pending: Vec<Domain>,
    has_deferred: bool,
    tables: FxHashMap<Id, u32>,
}

impl<'a> Specialiser<'a> {
    pub fn new(
        scope: &'a mut Scope,
        inputs: Inputs<'a>,
        outer: u64,
        rows: [RowList; 2],
        tolerance: Tolerance,
    ) -> Self {
        Self {
            scope,
            inputs,
            outer,
            tolerance,
            defers: false,
            skipped: 0,
            domain: rows.map(Arc::new),
            pending: Vec::new(),
            has_deferred: false,
            tables: FxHashMap::default(),
        }
    }

    /// Keeps the rows in which `filter` holds. Returns what is left of it to test when loading.
    pub fn restrict(&mut self, filter: Id) -> Result<Id, Stop> {
        if self.domain.iter().any(|rows| rows.len() == 0) || filter == ZERO {
            return Err(Stop::Empty);
        }
        if self.defers && self.scope.graph.side(filter, self.outer).is_none() {
            self.tolerance.tentative = true;
            return Ok(filter);
        }
        self.partition(filter, self.tolerance, |value| (value != 0.0).then_some(0))?;
        Ok(ONE)
    }

    /// The shapes of `root`. `size` counts their operations.
    pub fn shapes(&mut self, root: Id, size: &mut usize) -> Result<Vec<Shape>, Stop> {
        let mut shapes = Vec::new();
        self.pending.push(self.domain.clone());
        while let Some(domain) = self.pending.pop() {
            (self.domain, self.has_deferred) = (domain, false);
            match self.specialise(root, size) {
                Ok(root) => shapes.push(Shape {
                    domain: self.domain.clone(),
                    root,
                    tolerance: self.tolerance_if(self.has_deferred),
                }),
                Err(Stop::Empty) => {}
                Err(stop) => return Err(stop),
            }
        }
        Ok(shapes)
    }

    fn tolerance_if(&self, tentative: bool) -> Tolerance {
        Tolerance {
            tentative: self.tolerance.tentative || tentative,
            ..self.tolerance
        }
    }

    /// Walks the taken branches, with a stack of its own: a sum is as deep as it is long.
    fn specialise(&mut self, root: Id, size: &mut usize) -> Result<Id, Stop> {
        let branch = Branch {
            guard: ONE,
            lenient: false,
        };
        let mut results: FxHashMap<Visit, Id> = FxHashMap::default();
        let mut stack = vec![((root, branch), None)];
        while let Some((visit, recipe)) = stack.pop() {
            let result = match recipe {
                None if results.contains_key(&visit) => continue,
                None => {
                    *size += usize::from(self.scope.graph.has_parameters(visit.0));
                    Graph::check_size(self.scope.graph.len().max(*size))?;
                    let recipe = self.recipe(visit)?;
                    stack.push((visit, Some(recipe)));
                    match recipe {
                        Recipe::Done(_) => {}
                        Recipe::Same(other) => stack.push((other, None)),
                        Recipe::Rebuild(needs) => {
                            stack.extend(needs.map(|n| (n, None)).iter().rev())
                        }
                    }
                    continue;
                }
                Some(Recipe::Done(result)) => result,
                Some(Recipe::Same(other)) => results[&other],
                Some(Recipe::Rebuild(needs)) => {
                    let [a, b, c] = needs.map(|need| results[&need]);
                    self.scope.graph.rebuild(visit.0, [a, b, c, ZERO])
                }
            };
            results.insert(visit, result);
        }
        Ok(results[&(root, branch)])
    }

    fn recipe(&mut self, (id, branch): Visit) -> Result<Recipe, Stop> {
        if !self.scope.graph.has_parameters(id) {
            return Ok(Recipe::Done(self.guarded(id, branch)));
        }
        let node = self.scope.graph.node(id);
        let [a, b, c, _] = node.arguments;
        Ok(match node.kind {
            Kind::Parameter if branch.lenient && self.strays(a, branch)? => self.not_a_number(),
            Kind::Parameter => Recipe::Done(id),
            Kind::Reduce(kind, variable) => match self.unroll(id, kind, variable, branch)? {
                Some(unrolled) => Recipe::Same((unrolled, branch)),
                None => self.not_a_number(),
            },
            Kind::Apply(Op::Select) => self.choice([a, b, c], branch)?,
            _ => Recipe::Rebuild([a, b, c].map(|argument| (argument, branch))),
        })
    }

    fn not_a_number(&mut self) -> Recipe {
        Recipe::Done(self.scope.graph.constant(f64::NAN))
    }

    fn lenient(&mut self, id: Id, branch: Branch) -> Id {
        let graph = &mut self.scope.graph;
        if branch.lenient {
            graph.add(Kind::Lenient, &[id], graph.span(id))
        } else {
            id
        }
    }

    /// A formula without parameters, with faults only where its branch is taken.
    fn guarded(&mut self, id: Id, branch: Branch) -> Id {
        if !self.scope.graph.can_fault(id) {
            return id;
        }
        let id = self.lenient(id, branch);
        self.scope
            .graph
            .apply(Op::Select, &[branch.guard, id, ZERO])
    }

    fn choice(&mut self, [test, yes, no]: [Id; 3], branch: Branch) -> Result<Recipe, Stop> {
        let mut sides = [branch; 2];
        if self.scope.graph.has_parameters(test) {
            (sides[0].lenient, sides[1].lenient) = (true, true);
        } else if self.defers && self.scope.graph.side(test, self.outer).is_none() {
            self.has_deferred = true;
            let holds = self.lenient(test, branch);
            let graph = &mut self.scope.graph;
            let fails = graph.apply(Op::Equal, &[holds, ZERO]);
            sides[0].guard = graph.apply(Op::Select, &[branch.guard, holds, ZERO]);
            sides[1].guard = graph.apply(Op::Select, &[branch.guard, fails, ZERO]);
        } else {
            return Ok(match self.decide(test, branch)? {
                None => self.not_a_number(),
                Some(0.0) => Recipe::Same((no, branch)),
                Some(_) => Recipe::Same((yes, branch)),
            });
        }
        Ok(Recipe::Rebuild([
            (test, branch),
            (yes, sides[0]),
            (no, sides[1]),
        ]))
    }

    /// Whether an index in a parameter's offset strays.
    fn strays(&mut self, offset: Id, branch: Branch) -> Result<bool, Stop> {
        for summand in self.scope.graph.summands(offset) {
            let sound = self.scope.graph.apply(Op::Equal, &[summand, summand]);
            if self.decide(sound, branch)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A sum or a product written out, or `None` if its range strays where that is no error.
    fn unroll(
        &mut self,
        id: Id,
        kind: ReductionKind,
        variable: u8,
        branch: Branch,
    ) -> Result<Option<Id>, Stop> {
        let range = self.scope.graph.range(id, variable);
        let Some(terms) = self.terms(id, range, branch)? else {
            return Ok(None);
        };
        let graph = &mut self.scope.graph;
        let (op, mut result) = match kind {
            ReductionKind::Sum => (Op::Add, ZERO),
            ReductionKind::Product => (Op::Mul, ONE),
        };
        let body = graph.node(id).arguments[3];
        let dependents = graph.dependents(body, variable);
        self.inputs
            .store
            .spend((terms.len() * dependents.len()) as f64)?;
        for Term { index, weight } in terms {
            let term = graph.substitute(body, &dependents, index);
            let mut term = graph.apply(Op::Mul, &[weight, term]);
            if kind == ReductionKind::Product {
                let neutral = graph.apply(Op::Sub, &[ONE, weight]);
                term = graph.apply(Op::Add, &[term, neutral]);
            }
            result = graph.apply(op, &[result, term]);
            Graph::check_size(graph.len()).map_err(|error| error.or_at(range.span))?;
        }
        Ok(Some(result))
    }

    /// The terms that a range keeps.
    fn terms(&mut self, id: Id, range: Range, branch: Branch) -> Result<Option<Vec<Term>>, Stop> {
        let graph = &mut self.scope.graph;
        let length = graph.apply(Op::Sub, &[range.end, range.start]);
        let length = graph.apply(Op::Max, &[length, ZERO]);
        if range.filter == ONE {
            return self.padded_terms(range, length, branch);
        }
        let Some(length) = graph.number(length).filter(|&length| length <= SHORT_SUM) else {
            return self.listed_terms(id, range, branch);
        };
        let dependents = self.scope.graph.dependents(range.filter, range.variable);
        let mut terms = Vec::new();
        for step in 0..length as usize {
            let index = self.scope.graph.plus(step as f64, range.start);
            let kept = self
                .scope
                .graph
                .substitute(range.filter, &dependents, index);
            match self.decide(kept, branch)? {
                None => return Ok(None),
                Some(0.0) => {}
                Some(_) => terms.push(index.into()),
            }
        }
        Ok(Some(terms))
    }

    fn padded_terms(
        &mut self,
        range: Range,
        length: Id,
        branch: Branch,
    ) -> Result<Option<Vec<Term>>, Stop> {
        let class = |length: f64| {
            let whole = length as u64;
            let dropped = (u64::BITS - whole.leading_zeros()).saturating_sub(LENGTH_BITS);
            Some(if length.is_nan() {
                u64::MAX
            } else {
                whole >> dropped << dropped
            })
        };
        let (length, tolerance) = (
            self.lenient(length, branch),
            self.tolerance_if(branch.guard != ONE),
        );
        let [shortest, longest] = self.partition(length, tolerance, class)?;
        if longest.is_nan() {
            return Ok(None);
        }
        Graph::check_size(longest as usize).map_err(|error| error.or_at(range.span))?;
        let graph = &mut self.scope.graph;
        let term = |step: usize| {
            let index = graph.plus(step as f64, range.start);
            if step < shortest as usize {
                return index.into();
            }
            let last = graph.plus(-1.0, range.end);
            Term {
                index: graph.apply(Op::Min, &[index, last]),
                weight: graph.apply(Op::Less, &[index, range.end]),
            }
        };
        Ok(Some((0..longest as usize).map(term).collect()))
    }

    fn listed_terms(
        &mut self,
        id: Id,
        range: Range,
        branch: Branch,
    ) -> Result<Option<Vec<Term>>, Stop> {
        let counter = Kind::Reduce(ReductionKind::Sum, range.variable);
        let arguments = [range.start, range.end, range.filter, ONE];
        let counter = self.scope.graph.add(counter, &arguments, range.span);
        let is_fixed = self.scope.graph.free(counter) == 0;
        if !is_fixed && self.outer != 0 {
            return Err(Stop::Flatten);
        }
        let Some(count) = self.decide(counter, branch)? else {
            return Ok(None);
        };
        Graph::check_size(count as usize).map_err(|error| error.or_at(range.span))?;
        let context = self.scope.context(self.inputs);
        if is_fixed {
            let single = Default::default();
            let level = context.over(&single).level(&range, &single.all(), false)?;
            let index = |position| self.scope.graph.constant(level.child(0, position));
            return Ok(Some((0..count as u64).map(index).map(Term::from).collect()));
        }
        if !self.tables.contains_key(&id) {
            self.inputs.store.spend(context.nest.rows() as f64)?;
            let level = context.level(&range, &context.nest.all(), false)?;
            self.tables.insert(id, self.scope.graph.tables.len() as u32);
            self.scope.graph.tables.push(level);
        }
        let (graph, table) = (&mut self.scope.graph, self.tables[&id]);
        let row = graph.variable(ROW);
        let index = |position| graph.add(Kind::Listed { table, position }, &[row], range.span);
        Ok(Some((0..count as u32).map(index).map(Term::from).collect()))
    }

    /// The value of a formula without parameters, or `None` if it strays in a lenient branch. Rows
    /// in which it has another value are put aside, to get shapes of their own.
    fn decide(&mut self, id: Id, branch: Branch) -> Result<Option<f64>, Stop> {
        let id = self.lenient(id, branch);
        let class = |value: f64| Some(value.to_bits().swap_bytes());
        let [value, _] = self.partition(id, self.tolerance_if(branch.guard != ONE), class)?;
        Ok((!value.is_nan()).then_some(value))
    }

    /// Sorts the rows by the `class` of a value, dropping those that have none, and goes on with the
    /// first class. Returns its least and its greatest value.
    fn partition(
        &mut self,
        id: Id,
        tolerance: Tolerance,
        class: fn(f64) -> Option<u64>,
    ) -> Result<[f64; 2], Stop> {
        let context = self.scope.context(self.inputs);
        if let Some(number) = context.graph.number(id) {
            return Ok([number; 2]);
        }
        let side = context.graph.side(id, self.outer).ok_or(Stop::Flatten)?;
        let (rows, others) = (&self.domain[side], &self.domain[1 - side]);
        let is_long = self.outer == 0 && rows.len() > LONG_ROWS;
        context.check_listing(rows.len(), is_long)?;
        let mut positions = FxHashMap::default();
        let mut parts: Vec<([f64; 2], RowList)> = Vec::new();
        let sort = |sweep: &mut Sweep, rows: &[u64]| {
            self.inputs
                .store
                .spend((sweep.size() + rows.len()) as f64)?;
            let faults = sweep.faults(0);
            for (at, (&row, &value)) in rows.iter().zip(sweep.values(0)).enumerate() {
                if let Some(fault) = faults.map(|faults| faults[at]).filter(|&fault| fault != 0) {
                    tolerance.excuse(context, &[id], row + others.get(0), fault)?;
                    self.skipped += others.len() as u64;
                } else if let Some(class) = class(value) {
                    let position = *positions.entry(class).or_insert(parts.len());
                    if position == parts.len() {
                        parts.push(([value; 2], RowList::Listed(Vec::new())));
                    }
                    let ([least, greatest], members) = &mut parts[position];
                    (*least, *greatest) = (least.min(value), greatest.max(value));
                    members.push(row, is_long);
                }
            }
            Ok::<_, Stop>(())
        };
        match is_long {
            true => context.pass(&[id], rows, sort)?,
            false => context.scan(&[id], rows, sort)?,
        }
        let mut value = None;
        for (own, rows) in parts.into_iter().rev() {
            if value.replace(own).is_some() {
                self.pending.push(self.domain.clone());
            }
            self.domain[side] = Arc::new(rows);
        }
        value.ok_or(Stop::Empty)
    }
}
