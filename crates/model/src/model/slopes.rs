//! The gradients of a block's predictions, for the delta method.
//!
//! The predictions are compiled as the residuals of a model of their own, which fits them to 0.

use std::ops::Range;

use enlsip_data::Source;
use enlsip_sparse::{LANES, NO_ROW, Order, Shard};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use super::Model;
use crate::document::{Document, Output, Residual, ResidualForm};
use crate::error::{Error, Result};
use crate::formula::{Context, Inputs, Lowering, RowList, Store};
use crate::load::LoadedShard;
use crate::plan::Recall;
use crate::syntax::{Expr, ExprKind};

/// The most shards that a rank makes for its threads.
const MOST_SHARDS: usize = 16;

/// The predictions of one block or output, with their data in memory.
#[derive(Debug)]
pub struct Slopes {
    shards: Vec<LoadedShard>,
    /// The rows in which the block's `if` holds.
    kept: RowList,
}

/// The derivative of one prediction by one parameter.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Slope {
    /// The prediction's place among the rows in which the block's `if` holds.
    pub row: u32,
    /// The parameter's place in x.
    pub parameter: u32,
    /// The derivative.
    pub value: f64,
}

impl Slopes {
    /// Compiles the `predicted` of the residual block or output called `name`, and loads some of its
    /// rows. Given the number of their groups, `share` says which. All shares together may have
    /// `most` derivatives. `recall` gives the derived data of a fit.
    ///
    /// # Errors
    /// A fault in a formula or in the data that are read, or a limit that is passed.
    pub fn load(
        document: &Document,
        source: Option<&dyn Source>,
        recall: Option<Recall<'_>>,
        name: &str,
        most: u32,
        share: impl Fn(usize) -> Range<usize>,
    ) -> Result<Self> {
        let document = fitted_to_zero(document, name)?;
        let model = Model::build(&document, source, recall)
            .map_err(|error| error.in_file(&document.text))?;
        let sizes = model.groups.rows.iter().zip(&model.groups.widths);
        let count: u64 = sizes
            .map(|(rows, &width)| rows * u64::from(width.max(1)))
            .sum();
        if count > most.into() {
            return Err(Error::unplaced(format!(
                "`{name}` has {count} derivatives, past the limit of {most}"
            )));
        }
        let own = Vec::from_iter(share(model.groups.rows.len()).map(|group| group as u32));
        let shards = Vec::from_iter(own.chunks(own.len().div_ceil(MOST_SHARDS).max(1)));
        Ok(Self {
            shards: model.load(source, &shards, |_, _| {})?,
            kept: kept_rows(&model, &document, source)
                .map_err(|error| error.in_file(&document.text))?,
        })
    }

    /// The derivatives at `x` that are not 0. Those of one prediction follow each other. A
    /// prediction that lacks an input has none.
    pub fn at(&self, x: &[f64]) -> Vec<Slope> {
        let of_shard = |shard: &LoadedShard| {
            let (mut evaluator, mut slopes) = (shard.evaluator(x, Order::Jacobian), Vec::new());
            let (mut numbers, mut operands) = (Vec::new(), Vec::new());
            for batch in 0..shard.batches() {
                let jacobian = evaluator.evaluate(batch).jacobian;
                shard.row_numbers(batch, &mut numbers);
                shard.columns(batch, &mut operands);
                for (slot, &row) in numbers
                    .as_flattened()
                    .iter()
                    .enumerate()
                    .filter(|it| *it.1 != NO_ROW)
                {
                    let (row, lane) = (self.kept.position(row) as u32, slot % LANES);
                    let columns = jacobian.chunks_exact(numbers.len()).zip(&operands);
                    let own = columns.map(|(column, parameters)| Slope {
                        row,
                        parameter: parameters[lane],
                        value: -column[slot / LANES].0[lane],
                    });
                    slopes.extend(own.filter(|it| it.value != 0.0));
                }
            }
            slopes
        };
        self.shards.par_iter().flat_map_iter(of_shard).collect()
    }
}

fn fitted_to_zero(whole: &Document, name: &str) -> Result<Document> {
    let fitted = whole.residuals.iter().filter_map(|it| match &it.form {
        ResidualForm::Fit { predicted, .. } => Some((&it.rows, predicted)),
        ResidualForm::Direct(_) => None,
    });
    let mut all = fitted.chain(whole.outputs.iter().map(|it| (&it.rows, &it.predicted)));
    let (rows, predicted) = (all.find(|it| it.0.name.text == name))
        .ok_or_else(|| Error::unplaced(format!("no block called `{name}` predicts")))?;
    let observed = Expr {
        kind: ExprKind::Number(0.0),
        span: predicted.span,
    };
    let mut document = whole.clone();
    // The other blocks stay as outputs, since all formulas together decide how the data are indexed.
    document
        .outputs
        .extend(whole.residuals.iter().map(as_output));
    document.residuals = vec![Residual {
        rows: rows.clone(),
        form: ResidualForm::Fit {
            observed,
            predicted: predicted.clone(),
        },
        weight: None,
        loss: None,
        cluster: None,
    }];
    document.constraints.clear();
    Ok(document)
}

fn as_output(block: &Residual) -> Output {
    let (predicted, observed) = match block.form.clone() {
        ResidualForm::Fit {
            predicted,
            observed,
        } => (predicted, Some(observed)),
        ResidualForm::Direct(formula) => (formula, None),
    };
    Output {
        rows: block.rows.clone(),
        predicted,
        observed,
    }
}

/// The rows of the only block in which its `if` holds, as a forecast finds them.
fn kept_rows(model: &Model, document: &Document, source: Option<&dyn Source>) -> Result<RowList> {
    let (rows, scope) = (
        &document.residuals[0].rows,
        &model.residuals.blocks[0].scope,
    );
    if rows.filter.is_none() {
        return Ok(scope.nest.all());
    }
    let (names, store) = (
        &model.names,
        &Store::new(&model.names.arrays, source, scope.nest.rows()),
    );
    let (mut lowering, mut kept) = (Lowering::new(document, names), Vec::new());
    let (_, filter) = lowering.rows(rows)?;
    let context = Context {
        graph: &lowering.graph,
        ..scope.context(Inputs { names, store })
    };
    context.scan(&[filter], &scope.nest.all(), |sweep, rows| -> Result<()> {
        let holds = |&at: &usize| {
            sweep.values(0)[at] != 0.0 && sweep.faults(0).is_none_or(|it| it[at] == 0)
        };
        kept.extend((0..rows.len()).filter(holds).map(|at| rows[at]));
        Ok(())
    })?;
    Ok(RowList::Listed(kept))
}
