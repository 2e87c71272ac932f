//! The constraints. Each is a sum of *terms*, and terms of one shape are evaluated side by side,
//! whichever constraints they belong to. A wide row thus costs what as many narrow ones do.

mod sums;
mod terms;

use std::ops::Range;
use std::sync::OnceLock;

use enlsip_sparse::{ConstraintKink, Constraints, Curvature, Pattern};

use self::terms::Terms;
use crate::block::{Block, loop_indices};
use crate::document::{Constraint, Document};
use crate::error::{Error, Result};
use crate::formula::{Id, Inputs, Lowering, RowList, Scope};
use crate::limits::{MAX_CONSTRAINT_TERMS, MAX_CURVATURE_ENTRIES};
use crate::plan::Budget;
use crate::syntax::Relation;
use crate::tape::Op;

/// A block of `[[constraints]]`.
#[derive(Debug)]
pub struct ConstraintBlock {
    block: Block,
    scope: Scope,
    rows: RowList,
    sides: usize,
    first: usize,
    is_equality: bool,
}

impl ConstraintBlock {
    /// Its name and the layout of its rows.
    pub fn block(&self) -> &Block {
        &self.block
    }

    /// Its constraints' positions among all, from 0: row by row, and the lower side first.
    pub fn positions(&self) -> Range<usize> {
        self.first..self.first + self.rows.len() * self.sides
    }

    /// The constraints in each row: 2 for `LO <= F <= HI`, else 1.
    pub fn sides(&self) -> usize {
        self.sides
    }

    /// Whether they are equalities.
    pub fn is_equality(&self) -> bool {
        self.is_equality
    }

    /// The loop indices of each row in turn.
    pub fn loop_indices(&self) -> Vec<i64> {
        loop_indices(&self.scope, &self.rows)
    }

    /// The name of the constraint at `position`, if it is of this block.
    pub(crate) fn describe(&self, position: usize) -> Option<String> {
        let own = self
            .positions()
            .contains(&position)
            .then(|| position - self.first)?;
        let row = self.scope.describe(self.rows.get(own / self.sides));
        Some(match self.sides {
            1 => row,
            _ => row + [" (lower)", " (upper)"][own % self.sides],
        })
    }
}

#[derive(Debug)]
pub(crate) struct ConstraintSet {
    /// In file order.
    pub blocks: Vec<ConstraintBlock>,
    equalities: usize,
    pattern: Pattern,
    terms: Vec<Terms>,
    /// The entries of the second derivatives, if they are available.
    curvature_entries: Option<usize>,
    /// The constraint, the shape and the number of each term, sorted once a part has asked for its own.
    index: OnceLock<Vec<[u32; 3]>>,
}

/// The constraints so far.
struct Builder<'a> {
    document: &'a Document,
    inputs: Inputs<'a>,
    budget: Budget,
    constraints: usize,
    terms: Vec<Terms>,
    term_count: u64,
}

impl ConstraintSet {
    pub fn new(document: &Document, inputs: Inputs<'_>) -> Result<Self> {
        let mut builder = Builder {
            document,
            inputs,
            budget: Budget::FRESH,
            constraints: 0,
            terms: Vec::new(),
            term_count: 0,
        };
        let mut entries: Vec<_> = document.constraints.iter().enumerate().collect();
        entries.sort_by_key(|(_, entry)| !matches!(entry.relation, Relation::Equal(..)));
        let mut blocks = Vec::new();
        for (number, entry) in entries {
            let block = builder.block(entry);
            blocks.push((
                number,
                block.map_err(|error| error.or_at(entry.rows.name.span))?,
            ));
        }
        blocks.sort_by_key(|&(number, _)| number);
        let blocks: Vec<_> = blocks.into_iter().map(|(_, block)| block).collect();
        let equalities = blocks.iter().filter(|block| block.is_equality);
        let mut terms = builder.terms;
        let entries: Option<usize> = terms.iter().map(Terms::curvature_entries).sum();
        Ok(Self {
            equalities: equalities.map(|block| block.positions().len()).sum(),
            pattern: terms::link(&mut terms, builder.constraints),
            curvature_entries: entries.filter(|&count| count as u64 <= MAX_CURVATURE_ENTRIES),
            blocks,
            terms,
            index: OnceLock::new(),
        })
    }

    /// The shape and the number of each term of a constraint.
    fn terms_of(&self, row: u32) -> impl Iterator<Item = (usize, usize)> {
        let index = self.index.get_or_init(|| {
            let mut index = Vec::new();
            for (shape, terms) in (0..).zip(&self.terms) {
                index.extend(
                    (0..)
                        .zip(&terms.constraints)
                        .map(|(term, &row)| [row, shape, term]),
                );
            }
            index.sort_unstable();
            index
        });
        let from = index[index.partition_point(|it| it[0] < row)..].iter();
        (from.take_while(move |it| it[0] == row)).map(|it| (it[1] as usize, it[2] as usize))
    }

    /// A hash of the data in the constraints.
    pub fn checksum(&self) -> u64 {
        let checksums = self.terms.iter().map(Terms::checksum);
        checksums.fold(0, crate::checksum::combine)
    }
}

impl<'a> Builder<'a> {
    fn block(&mut self, entry: &'a Constraint) -> Result<ConstraintBlock> {
        let mut lowering = Lowering::new(self.document, self.inputs.names);
        let (ranges, filter) = lowering.rows(&entry.rows)?;
        let values = values(&mut lowering, &entry.relation)?;
        let scope = Scope::new(lowering.graph, &entry.rows, &ranges, self.inputs)?;
        let mut block = ConstraintBlock {
            block: Block::new(&scope, entry.rows.filter.is_some()),
            rows: scope.context(self.inputs).kept_rows(filter)?,
            scope,
            sides: values.len(),
            first: self.constraints,
            is_equality: matches!(entry.relation, Relation::Equal(..)),
        };
        self.constraints = block.positions().end;
        check_count(self.constraints as u64)?;
        for (side, value) in values.into_iter().enumerate() {
            for summand in sums::summands(&mut block.scope.graph, value) {
                self.summand(&mut block, side, &summand)?;
            }
        }
        Ok(block)
    }

    /// Adds the terms that one summand gives each row of a block.
    fn summand(
        &mut self,
        block: &mut ConstraintBlock,
        side: usize,
        summand: &sums::Summand,
    ) -> Result<()> {
        let (mut nest, mut rows) = (block.scope.nest.clone(), block.rows.clone());
        for range in &summand.ranges {
            let level = block
                .scope
                .context(self.inputs)
                .over(&nest)
                .level(range, &rows, true);
            nest = nest.with(level.map_err(|error| error.or_at(range.span))?);
            rows = nest.all();
        }
        self.term_count += rows.len() as u64;
        check_count(self.term_count)?;

        let own = std::mem::replace(&mut block.scope.nest, nest);
        let all = Terms::of_each_shape(
            &mut block.scope,
            self.inputs,
            summand.term,
            rows,
            &mut self.budget,
        );
        let nest = std::mem::replace(&mut block.scope.nest, own);
        for (mut terms, mut rows) in all? {
            nest.ascend(&block.scope.nest, &mut rows);
            let position = |&row: &u64| block.first + block.rows.position(row) * block.sides + side;
            terms.constraints = rows.iter().map(|row| position(row) as u32).collect();
            self.terms.push(terms);
        }
        Ok(())
    }
}

fn check_count(count: u64) -> Result<()> {
    if count <= MAX_CONSTRAINT_TERMS {
        return Ok(());
    }
    Err(Error::unplaced(format!(
        "the constraints pass the limit of {MAX_CONSTRAINT_TERMS} rows and terms of sums"
    )))
}

/// The value of each constraint in a row.
fn values<'a>(lowering: &mut Lowering<'a>, relation: &'a Relation) -> Result<Vec<Id>> {
    let (sides, differences): (Vec<_>, &[[usize; 2]]) = match relation {
        Relation::Equal(a, b) | Relation::AtLeast(a, b) => (vec![a, b], &[[0, 1]]),
        Relation::AtMost(a, b) => (vec![a, b], &[[1, 0]]),
        Relation::Between(low, value, high) => (vec![low, value, high], &[[1, 0], [2, 1]]),
    };
    let sides = sides.into_iter().map(|side| lowering.number(side));
    let sides: Vec<Id> = sides.collect::<Result<_>>()?;
    let difference = |pair: &[usize; 2]| lowering.graph.apply(Op::Sub, &pair.map(|at| sides[at]));
    Ok(differences.iter().map(difference).collect())
}

impl Constraints for ConstraintSet {
    fn equalities(&self) -> usize {
        self.equalities
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn evaluate(&self, x: &[f64], values: &mut [f64], mut jacobian: Option<&mut [f64]>) {
        values.fill(0.0);
        if let Some(jacobian) = &mut jacobian {
            jacobian.fill(0.0);
        }
        for terms in &self.terms {
            terms.add_values(x, values, jacobian.as_deref_mut());
        }
    }

    fn curvature(&self, x: &[f64], weights: &[f64]) -> Option<Curvature> {
        let mut curvature = Curvature::with_capacity(self.curvature_entries?);
        self.stream_curvature(x, weights, &mut |entries| curvature.extend(entries));
        Some(curvature)
    }

    fn stream_curvature(
        &self,
        x: &[f64],
        weights: &[f64],
        take: &mut dyn FnMut(&Curvature),
    ) -> bool {
        if self.curvature_entries.is_some() {
            (self.terms.iter()).for_each(|terms| terms.stream_curvature(x, weights, take));
        }
        self.curvature_entries.is_some()
    }

    fn has_kinks(&self) -> bool {
        self.terms.iter().any(Terms::has_kinks)
    }

    fn visit_kinks(&self, x: &[f64], take: &mut dyn FnMut(ConstraintKink<'_>)) {
        let kinked = self.terms.iter().filter(|terms| terms.has_kinks());
        kinked.for_each(|terms| terms.visit_kinks(x, take));
    }

    fn of_part(&self, rows: &[u32], places: &[u32]) -> Option<Box<dyn Constraints + Send + '_>> {
        let mut all: Vec<_> = rows.iter().flat_map(|&row| self.terms_of(row)).collect();
        if all.iter().any(|it| self.terms[it.0].read_states()) {
            return None;
        }
        all.sort_unstable();
        let select = |alike: &[(usize, usize)]| {
            let chosen: Vec<usize> = alike.iter().map(|it| it.1).collect();
            self.terms[alike[0].0].select(&chosen, rows, places)
        };
        let mut terms: Vec<Terms> = all.chunk_by(|a, b| a.0 == b.0).map(select).collect();
        let entries: Option<usize> = terms.iter().map(Terms::curvature_entries).sum();
        Some(Box::new(Self {
            blocks: Vec::new(),
            equalities: rows.partition_point(|&row| (row as usize) < self.equalities),
            pattern: terms::link(&mut terms, rows.len()),
            terms,
            curvature_entries: entries.filter(|&count| count as u64 <= MAX_CURVATURE_ENTRIES),
            index: OnceLock::new(),
        }))
    }
}
