//! The entries of `[data]` that are formulas of other data.

use rayon::iter::{IndexedParallelIterator, ParallelIterator};
use rayon::slice::ParallelSliceMut;

use crate::document::{DataValue, Document, Rows};
use crate::error::{Error, Result};
use crate::formula::{Inputs, Lowering, MISSING, Names, Origin, Parameter, Scope, Store};
use crate::limits::MAX_LISTED_ROWS;
use crate::syntax::Expr;

/// An entry is computed in about this many pieces, which threads share out.
const PIECES: usize = 64;

/// Gives the values that a fit has kept of a derived entry, which it describes like a parameter.
/// An element that is `None` is computed. The error is a whole message.
pub type Recall<'a> = &'a dyn Fn(&Parameter) -> Result<Vec<Option<f64>>, String>;

/// Computes the derived entries in file order, but for what `recall` knows.
pub(super) fn derive(
    document: &Document,
    names: &mut Names,
    store: &mut Store<'_>,
    recall: Option<Recall<'_>>,
) -> Result<()> {
    for (number, entry) in document.data.iter().enumerate() {
        let DataValue::Derived(rows, formula) = &entry.value else {
            continue;
        };
        let inputs = Inputs { names, store };
        match values(document, inputs, rows, formula, recall) {
            Ok((described, values)) => {
                names.arrays[number].define(described.shape, described.axes, values)
            }
            // A forecast needs only what its predictions use.
            Err(error)
                if recall.is_some() && names.arrays.iter().any(|it| it.is_absent_by(&error)) =>
            {
                names.arrays[number].origin = Origin::Absent(error);
            }
            Err(error) => return Err(error.or_at(entry.span)),
        }
        store.define(number, &names.arrays[number]);
    }
    Ok(())
}

fn values<'a>(
    document: &'a Document,
    inputs: Inputs<'a>,
    rows: &'a Rows,
    formula: &'a Expr,
    recall: Option<Recall<'_>>,
) -> Result<(Parameter, Vec<f64>)> {
    let mut lowering = Lowering::new(document, inputs.names);
    let (ranges, _) = lowering.rows(rows)?;
    let root = lowering.fixed(formula, "an entry of `[data]`");
    let scope = Scope::new(lowering.graph, rows, &ranges, inputs)?;
    let (nest, name) = (&scope.nest, &scope.name);
    if !nest.is_grid() || nest.grid.iter().any(|side| side.start != 0) {
        let rule = "must start at 0, and may not depend on each other";
        return Err(Error::unplaced(format!("the ranges of `{name}` {rule}")));
    }
    if nest.rows() > MAX_LISTED_ROWS {
        return Err(Error::unplaced(format!(
            "`{name}` passes the limit of {MAX_LISTED_ROWS} elements"
        )));
    }
    let described = Parameter {
        name: name.clone(),
        shape: nest.grid.iter().map(|side| side.length as usize).collect(),
        axes: rows
            .loops
            .iter()
            .map(|it| inputs.names.dimension_of(&it.end))
            .collect(),
        indices: scope.indices.clone(),
        offset: 0,
    };
    let known = recall
        .map(|recall| recall(&described))
        .transpose()
        .map_err(Error::unplaced)?;
    let mut values = vec![f64::NAN; nest.rows() as usize];
    if known.as_ref().is_none_or(|known| known.contains(&None)) {
        let (root, context) = (root?, scope.context(inputs));
        let length = values.len().div_ceil(PIECES).max(1);
        let piece = |(number, values): (usize, &mut [f64])| {
            let first = number * length;
            context.scan_part(
                &[root],
                &nest.all(),
                first..first + values.len(),
                |sweep, rows| {
                    sweep.check(context, rows, !MISSING)?;
                    for (at, &row) in rows.iter().enumerate() {
                        if sweep.faults(0).is_none_or(|faults| faults[at] == 0) {
                            values[row as usize - first] = sweep.values(0)[at];
                        }
                    }
                    Ok(())
                },
            )
        };
        let outcomes: Vec<Result<()>> = values
            .par_chunks_mut(length)
            .enumerate()
            .map(piece)
            .collect();
        outcomes.into_iter().collect::<Result<()>>()?;
    }
    for (value, known) in values.iter_mut().zip(known.unwrap_or_default()) {
        *value = known.unwrap_or(*value);
    }
    Ok((described, values))
}
