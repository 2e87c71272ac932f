//! Predictions at given parameters, in pieces of bounded size.

use std::ops::Range;

use enlsip_data::Source;
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use crate::block::{Block, loop_indices};
use crate::document::{Document, ResidualForm, Rows};
use crate::error::{Error, Result};
use crate::formula::{
    Context, Id, Inputs, Lowering, MISSING, Names, ONE, Parameter, RowList, Scope, Store, Sweep,
};
use crate::plan::{self, Recall};
use crate::syntax::Expr;
use crate::tape::Op;

/// The rows in each of [`Forecast::pieces`].
const PIECE_ROWS: u64 = 1 << 16;

/// The roots of a block's sweep.
const FILTER: usize = 0;
const PREDICTED: usize = 1;
const OBSERVED: usize = 2;

/// The residual blocks that have `predicted`, and then the outputs, ready to predict from a data file.
///
/// It needs only the datasets that the predictions, their ranges and the sizes use.
pub struct Forecast<'a> {
    names: Names,
    store: Store<'a>,
    blocks: Vec<Block>,
    formulas: Vec<Formulas>,
    /// The position of the first output among the blocks.
    first_output: usize,
}

struct Formulas {
    scope: Scope,
    roots: Vec<Id>,
    has_observed: bool,
}

/// Some rows of one block, in file order, counted before its `if` leaves any out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stretch {
    /// The block's position in [`Forecast::blocks`].
    pub block: usize,
    /// The rows. In a block with a shape, they are positions in the row-major array.
    pub rows: Range<u64>,
}

/// The rows of a [`Stretch`] in which the block's `if` holds. No weight or loss is applied.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Predictions {
    /// NaN where an input is missing.
    pub predicted: Vec<f64>,
    /// NaN where the reading is missing, and throughout if its dataset is absent.
    pub observed: Vec<f64>,
    /// The loop indices of each row in turn; empty if the block has a shape.
    pub indices: Vec<i64>,
}

impl<'a> Forecast<'a> {
    /// Checks a model's predictions against a data file.
    ///
    /// # Errors
    /// A fault in a formula or in the data that are read, or a limit that is passed.
    pub fn compile(document: &Document, source: Option<&'a dyn Source>) -> Result<Self> {
        Self::build(document, source, None).map_err(|error| error.in_file(&document.text))
    }

    /// The same, with the derived data of a fit.
    pub fn compile_recalling(
        document: &Document,
        source: Option<&'a dyn Source>,
        recall: Recall<'_>,
    ) -> Result<Self> {
        Self::build(document, source, Some(recall)).map_err(|error| error.in_file(&document.text))
    }

    fn build(
        document: &Document,
        source: Option<&'a dyn Source>,
        recall: Option<Recall<'_>>,
    ) -> Result<Self> {
        let mut names = Names::new(document, source)?;
        let store = &mut Store::new(&names.arrays, source, 0);
        plan::declare(document, &mut names, store, recall)?;
        let (mut blocks, mut formulas) = (Vec::new(), Vec::new());
        let fitted = document.residuals.iter().filter_map(|it| match &it.form {
            ResidualForm::Fit {
                observed,
                predicted,
            } => Some((&it.rows, predicted, Some(observed))),
            ResidualForm::Direct(_) => None,
        });
        let outputs =
            (document.outputs.iter()).map(|it| (&it.rows, &it.predicted, it.observed.as_ref()));
        for (rows, predicted, observed) in fitted.chain(outputs) {
            let names = &names;
            let own = Formulas::new(document, Inputs { names, store }, rows, predicted, observed)?;
            blocks.push(Block::new(&own.scope, rows.filter.is_some()));
            formulas.push(own);
        }
        Ok(Self {
            store: Store::new(&names.arrays, source, 0),
            first_output: blocks.len() - document.outputs.len(),
            names,
            blocks,
            formulas,
        })
    }

    /// The parameters, in the order of x.
    pub fn parameters(&self) -> &[Parameter] {
        &self.names.parameters
    }

    /// The blocks that predict, in file order.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// Whether a block is one of `[[outputs]]`.
    pub fn is_output(&self, block: usize) -> bool {
        block >= self.first_output
    }

    /// Whether the data have what a block's `observed` reads.
    pub fn has_observed(&self, block: usize) -> bool {
        self.formulas.get(block).is_some_and(|own| own.has_observed)
    }

    /// Forgets the data that have been read, after their source has changed.
    pub fn forget(&mut self) {
        // The first call clears the marks of use, and the second then frees everything.
        self.store.release();
        self.store.release();
    }

    /// The rows of a block, before its `if` leaves any out.
    pub fn rows(&self, block: usize) -> u64 {
        self.formulas
            .get(block)
            .map_or(0, |own| own.scope.nest.rows())
    }

    /// All rows of all blocks in file order, in pieces that threads and ranks can share out.
    pub fn pieces(&self) -> impl Iterator<Item = Stretch> + use<> {
        let counts: Vec<u64> = (0..self.blocks.len())
            .map(|block| self.rows(block))
            .collect();
        counts.into_iter().enumerate().flat_map(|(block, count)| {
            (0..count)
                .step_by(PIECE_ROWS as usize)
                .map(move |first| Stretch {
                    block,
                    rows: first..count.min(first + PIECE_ROWS),
                })
        })
    }

    /// Predicts some stretches at `x`, on rayon's threads. They may be any, not only
    /// [`pieces`](Self::pieces). Data that a call has not used are freed, so that memory stays
    /// bounded when a file is worked through a few pieces at a time.
    ///
    /// # Errors
    /// The data cannot be read, a row has a fault, or `x` or a stretch does not fit the model.
    pub fn predict(&mut self, x: &[f64], stretches: &[Stretch]) -> Result<Vec<Predictions>> {
        let fits = |stretch: &Stretch| {
            stretch.block < self.blocks.len() && stretch.rows.end <= self.rows(stretch.block)
        };
        if x.len() != self.names.unknowns() || !stretches.iter().all(fits) {
            return Err(Error::unplaced(
                "the parameters or the rows asked for do not fit the model",
            ));
        }
        let rows = stretches
            .iter()
            .map(|own| own.rows.end.saturating_sub(own.rows.start));
        self.store.allow(rows.sum());
        let results: Vec<_> = stretches
            .par_iter()
            .map(|own| self.stretch(x, own))
            .collect();
        self.store.release();
        let results: Result<_> = results.into_iter().collect();
        results.map_err(|error| error.in_file(&self.names.text))
    }

    fn stretch(&self, x: &[f64], stretch: &Stretch) -> Result<Predictions> {
        let Formulas { scope, roots, .. } = &self.formulas[stretch.block];
        let (names, store) = (&self.names, &self.store);
        let context = Context {
            x,
            ..scope.context(Inputs { names, store })
        };
        let is_flat = self.blocks[stretch.block].shape.is_none();
        let (mut predictions, mut kept) = (Predictions::default(), Vec::new());
        let positions = stretch.rows.start as usize..stretch.rows.end as usize;
        context.scan_part(
            roots,
            &scope.nest.all(),
            positions,
            |sweep, rows| -> Result<()> {
                sweep.check(context, rows, !MISSING)?;
                let holds = |at: &usize| {
                    sweep.values(FILTER)[*at] != 0.0
                        && sweep.faults(FILTER).is_none_or(|f| f[*at] == 0)
                };
                let held: Option<Vec<usize>> =
                    is_flat.then(|| (0..rows.len()).filter(holds).collect());
                append(
                    sweep,
                    PREDICTED,
                    held.as_deref(),
                    &mut predictions.predicted,
                );
                append(sweep, OBSERVED, held.as_deref(), &mut predictions.observed);
                kept.extend(held.iter().flatten().map(|&at| rows[at]));
                Ok(())
            },
        )?;
        predictions.indices = loop_indices(scope, &RowList::Listed(kept));
        Ok(predictions)
    }
}

/// Appends the values of a root, those at `positions` if given, with NaN where an input is missing.
fn append(sweep: &Sweep, root: usize, positions: Option<&[usize]>, all: &mut Vec<f64>) {
    let (values, faults) = (sweep.values(root), sweep.faults(root));
    let value = |at: usize| {
        if faults.is_some_and(|f| f[at] != 0) {
            f64::NAN
        } else {
            values[at]
        }
    };
    match positions {
        Some(positions) => all.extend(positions.iter().map(|&at| value(at))),
        None => all.extend((0..values.len()).map(value)),
    }
}

impl Formulas {
    fn new<'a>(
        document: &'a Document,
        inputs: Inputs<'a>,
        rows: &'a Rows,
        predicted: &'a Expr,
        observed: Option<&'a Expr>,
    ) -> Result<Self> {
        let mut lowering = Lowering::new(document, inputs.names);
        let (ranges, filter) = lowering.rows(rows)?;
        let predicted = lowering.number(predicted)?;
        let is_absent = |error: &Error| inputs.names.arrays.iter().any(|it| it.is_absent_by(error));
        let observed = match observed.map(|observed| lowering.number(observed)) {
            Some(Err(error)) if is_absent(&error) => None,
            lowered => lowered.transpose()?,
        };
        let has_observed = observed.is_some();
        let observed = observed.unwrap_or_else(|| lowering.graph.constant(f64::NAN));
        let mut roots = vec![filter, predicted, observed];
        // What a row that is left out reads has no effect.
        for root in &mut roots[PREDICTED..] {
            *root = lowering.graph.apply(Op::Select, &[filter, *root, ONE]);
        }
        let scope = Scope::new(lowering.graph, rows, &ranges, inputs);
        let scope = scope.map_err(|error| error.or_at(rows.name.span))?;
        Ok(Self {
            scope,
            roots,
            has_observed,
        })
    }
}
