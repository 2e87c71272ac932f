//! One block of residuals, from its formulas to its parts.

use super::part::{Part, Shaping};
use super::specialise::{Specialiser, Stop, Tolerance};
use super::split::outer_variables;
use super::template::Budget;
use crate::document::{Document, Loss, LossKind, Residual, ResidualForm};
use crate::error::{Error, Result};
use crate::formula::{Id, Inputs, Kind, Lowering, ONE, RowList, Scope};
use crate::tape::Op;

/// Up to this many rows, every condition is decided when compiling, for an exact pattern. In a
/// larger block that would mean listing the rows and perhaps reading all data on every rank.
const MOST_ROWS_DECIDED: u64 = 1 << 15;

#[derive(Debug)]
pub(crate) struct ResidualBlock {
    pub scope: Scope,
    /// The number of its first row among those of all blocks.
    pub first_row: u64,
    /// What is left of its `if` to test when loading.
    pub filter: Id,
    pub tolerance: Tolerance,
    /// Rows that are in no part, because a missing value would decide their parameters.
    pub skipped: u64,
}

impl ResidualBlock {
    /// Plans the block with this number in the document.
    pub fn new(
        document: &Document,
        inputs: Inputs<'_>,
        number: usize,
        first_row: u64,
        budget: &mut Budget,
    ) -> Result<(Self, Vec<Part>)> {
        let entry = &document.residuals[number];
        let loss = entry
            .loss
            .as_ref()
            .map(|loss| robust(document, inputs, loss));
        let mut lowering = Lowering::new(document, inputs.names);
        let (ranges, filter) = lowering.rows(&entry.rows)?;
        let root = residual(&mut lowering, entry)?;
        let scope = Scope::new(lowering.graph, &entry.rows, &ranges, inputs)?;
        let mut shaping = Shaping {
            block: number,
            outer: outer_variables(&scope, root),
            loss: loss.transpose()?,
        };
        let mut block = Self {
            scope,
            first_row,
            filter: ONE,
            tolerance: Tolerance {
                skips: matches!(entry.form, ResidualForm::Fit { .. }),
                tentative: false,
            },
            skipped: 0,
        };
        let before = *budget;
        loop {
            match block.parts(inputs, shaping, [filter, root], budget) {
                Ok(parts) => return Ok((block, parts)),
                Err(Stop::Empty) => return Ok((block, Vec::new())),
                Err(Stop::Error(error)) => return Err(error),
                // Without outer variables nothing is deferred, so this happens once at most.
                Err(Stop::Flatten) => (shaping.outer, *budget) = (0, before),
            }
        }
    }

    fn parts(
        &mut self,
        inputs: Inputs<'_>,
        shaping: Shaping,
        [filter, root]: [Id; 2],
        budget: &mut Budget,
    ) -> Result<Vec<Part>, Stop> {
        let (nest, outer) = (&self.scope.nest, shaping.outer);
        let defers = nest.rows() > MOST_ROWS_DECIDED;
        let rows = match outer {
            0 => [RowList::First(1), nest.all()],
            _ => [nest.face(outer), nest.face(!outer)],
        };
        let mut specialiser =
            Specialiser::new(&mut self.scope, inputs, outer, rows, self.tolerance);
        specialiser.defers = defers;
        let shapes = specialiser.restrict(filter).and_then(|filter| {
            self.filter = filter;
            specialiser.shapes(root, &mut budget.operations)
        });
        self.skipped = specialiser.skipped;
        let mut parts = Vec::new();
        for shape in shapes? {
            match Part::new(
                &mut self.scope,
                inputs,
                shaping,
                &shape,
                budget,
                &mut self.skipped,
            ) {
                Ok(part) => parts.push(part),
                Err(Stop::Empty) => {}
                Err(stop) => return Err(stop),
            }
        }
        Ok(parts)
    }
}

fn residual<'a>(lowering: &mut Lowering<'a>, entry: &'a Residual) -> Result<Id> {
    let difference = match &entry.form {
        ResidualForm::Direct(formula) => lowering.number(formula)?,
        ResidualForm::Fit {
            observed,
            predicted,
        } => {
            let sides = [lowering.number(observed)?, lowering.number(predicted)?];
            lowering.graph.apply(Op::Sub, &sides)
        }
    };
    let Some(formula) = &entry.weight else {
        return Ok(difference);
    };
    let (mut weight, graph) = (lowering.number(formula)?, &mut lowering.graph);
    if !graph.has_parameters(weight) && graph.has_singularity(weight) {
        weight = graph.add(Kind::Weight, &[weight], formula.span);
    }
    Ok(graph.apply(Op::Mul, &[weight, difference]))
}

fn robust(document: &Document, inputs: Inputs<'_>, loss: &Loss) -> Result<(LossKind, f64)> {
    let mut lowering = Lowering::new(document, inputs.names);
    let root = lowering.fixed(&loss.scale, "`loss_scale`")?;
    let scope = Scope::single(lowering.graph, "loss_scale");
    let scale = scope.context(inputs).constants(&[root])?[0];
    if scale > 0.0 && scale.is_normal() {
        return Ok((loss.kind, scale));
    }
    let message = format!("`loss_scale` must be positive and finite, not {scale}");
    Err(Error::new(loss.scale.span, message))
}
