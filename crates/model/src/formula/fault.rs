//! What formulas are evaluated against, what can go wrong in a row, and how to say so.

use super::graph::{Axis, Graph, Id, Kind, Range};
use super::names::{Names, element_name};
use super::nest::{Nest, RowList};
use super::store::Reader;
use super::sweep::Sweep;
use crate::document::Rows;
use crate::error::{Error, Result};

/// A value depends on a missing reading.
pub(crate) const MISSING: u8 = 1;
/// A value depends on an infinite reading.
pub(crate) const INFINITE: u8 = 2;
/// A value depends on an index that is out of range, or on an index or an end that is not whole.
pub(crate) const STRAY: u8 = 4;

/// The formulas of one block, and its rows.
#[derive(Debug)]
pub(crate) struct Scope {
    pub graph: Graph,
    pub nest: Nest,
    /// The name of the block and of its indices, for messages.
    pub name: String,
    pub indices: Vec<String>,
}

/// A model's names, and the data that one stage reads.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub names: &'a Names,
    pub store: &'a dyn Reader,
}

impl Scope {
    /// Formulas with a single row.
    pub fn single(graph: Graph, name: &str) -> Self {
        Self {
            graph,
            nest: Nest::default(),
            name: name.to_owned(),
            indices: Vec::new(),
        }
    }

    /// The formulas of a block with these ranges.
    pub fn new(graph: Graph, rows: &Rows, ranges: &[Range], inputs: Inputs<'_>) -> Result<Self> {
        let mut scope = Self::single(graph, &rows.name.text);
        scope.indices = rows.loops.iter().map(|l| l.index.text.clone()).collect();
        scope.nest = Nest::new(scope.context(inputs), ranges)?;
        Ok(scope)
    }

    pub fn context<'a>(&'a self, inputs: Inputs<'a>) -> Context<'a> {
        Context {
            names: inputs.names,
            store: inputs.store,
            graph: &self.graph,
            nest: &self.nest,
            block: &self.name,
            indices: &self.indices,
            x: &[],
        }
    }

    /// A row as a message names it, such as `fit[m=3, t=17]`.
    pub fn describe(&self, row: u64) -> String {
        self.nest.describe(&self.name, &self.indices, row)
    }
}

/// All that the formulas of one block refer to.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub names: &'a Names,
    pub store: &'a dyn Reader,
    pub graph: &'a Graph,
    pub nest: &'a Nest,
    pub block: &'a str,
    pub indices: &'a [String],
    /// The parameters, if the formulas have any.
    pub x: &'a [f64],
}

impl<'a> Context<'a> {
    /// The same context on other rows.
    pub fn over<'b>(self, nest: &'b Nest) -> Context<'b>
    where
        'a: 'b,
    {
        Context { nest, ..self }
    }

    pub fn sweep(self, roots: &[Id]) -> Result<Sweep> {
        Sweep::new(self.graph, roots)
    }

    /// Evaluates `roots` on `rows`, and shows `visit` one piece after another.
    pub fn scan<E: From<Error>>(
        self,
        roots: &[Id],
        rows: &RowList,
        visit: impl FnMut(&mut Sweep, &[u64]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.scan_part(roots, rows, 0..rows.len(), visit)
    }

    /// The same for the rows at `positions`.
    pub fn scan_part<E: From<Error>>(
        self,
        roots: &[Id],
        rows: &RowList,
        positions: std::ops::Range<usize>,
        mut visit: impl FnMut(&mut Sweep, &[u64]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut sweep, mut scratch) = (self.sweep(roots)?, Vec::new());
        for start in positions.clone().step_by(sweep.capacity()) {
            let end = positions.end.min(start + sweep.capacity());
            let piece = rows.slice(start..end, &mut scratch);
            sweep.run(self, piece)?;
            visit(&mut sweep, piece)?;
        }
        Ok(())
    }

    /// The values of formulas without variables. Any fault is an error.
    pub fn constants(self, roots: &[Id]) -> Result<Vec<f64>> {
        if let Some(numbers) = roots.iter().map(|&id| self.graph.number(id)).collect() {
            return Ok(numbers);
        }
        let mut sweep = self.sweep(roots)?;
        sweep.run(self, &[0])?;
        sweep.check(self, &[0], u8::MAX)?;
        Ok((0..roots.len()).map(|root| sweep.values(root)[0]).collect())
    }

    /// The value of `root` in each row, unless one has a fault.
    pub fn sound_values(self, root: Id, rows: &RowList) -> Result<Option<Vec<f64>>> {
        let (mut values, mut sound) = (Vec::with_capacity(rows.len()), true);
        self.scan(&[root], rows, |sweep, _| -> Result<()> {
            sound &= sweep.faults(0).is_none();
            values.extend_from_slice(sweep.values(0));
            Ok(())
        })?;
        Ok(sound.then_some(values))
    }

    /// The rows in which `filter` holds. Any fault is an error.
    pub fn kept_rows(self, filter: Id) -> Result<RowList> {
        if self.graph.number(filter) == Some(1.0) {
            return Ok(self.nest.all());
        }
        RowList::check_listing(self.nest.rows())?;
        let mut kept = Vec::new();
        self.scan(&[filter], &self.nest.all(), |sweep, rows| -> Result<()> {
            sweep.check(self, rows, u8::MAX)?;
            let holding = rows.iter().zip(sweep.values(0)).filter(|row| *row.1 != 0.0);
            kept.extend(holding.map(|(&row, _)| row));
            Ok(())
        })?;
        Ok(RowList::Listed(kept))
    }

    /// The error of a row in which one of `roots` has one of the faults `fatal`.
    pub fn explain(self, roots: &[Id], row: u64, fatal: u8) -> Error {
        let checked = self.sweep(roots).and_then(|mut sweep| {
            sweep.run(self, &[row])?;
            sweep.check(self, &[row], fatal)
        });
        checked.err().unwrap_or_else(|| {
            let row = self.nest.describe(self.block, self.indices, row);
            Error::unplaced(format!("the data of {row} changed while they were read"))
        })
    }

    /// The error of a fault that arose in `node` when its argument had this value.
    pub(super) fn blame(self, node: Id, argument: f64, fault: u8, row: u64) -> Error {
        let span = self.graph.span(node);
        let text = self.names.text.quote(span);
        let place = self.nest.describe(self.block, self.indices, row);
        let message = match self.graph.node(node).kind {
            Kind::Read(array) => {
                let array = &self.names.arrays[array as usize];
                let element = element_name(&array.name, &array.indices(argument as usize));
                if fault & INFINITE != 0 {
                    format!("`{element}` is infinite, where `{place}` reads `{text}`")
                } else {
                    let rule = "only a block with `observed` and `predicted` may skip such rows";
                    format!("`{element}` is missing, where `{place}` reads `{text}`; {rule}")
                }
            }
            Kind::Within(axis) if argument.fract() == 0.0 => {
                let range = self.out_of_range(node, axis, argument);
                format!("in `{place}` the index `{text}` is {argument}, {range}")
            }
            _ => format!("in `{place}`, `{text}` is {argument}, but must be a whole number"),
        };
        Error::new(span, message)
    }

    fn out_of_range(self, node: Id, axis: Axis, index: f64) -> String {
        let (names, owner) = (self.names, axis.owner as usize);
        let (name, shape) = if axis.of_parameter {
            (
                &names.parameters[owner].name,
                &names.parameters[owner].shape,
            )
        } else {
            (&names.arrays[owner].name, &names.arrays[owner].shape)
        };
        let (number, length) = (axis.number, axis.length);
        let mut message = format!(
            "out of range 0..{length} for axis {number} of `{name}`, which has the shape {shape:?}"
        );
        if index != length as f64 {
            return message;
        }
        if self.graph.reads(node) {
            return message + "; indices start at 0";
        }
        // A loop has run off the end: does a dataset have this length on another axis?
        let fits_reversed = |shape: &[usize]| {
            let mut mirrored = shape.iter().zip(shape.iter().rev());
            mirrored.any(|(&here, &there)| here == length && there > length)
        };
        let datasets = names.arrays.iter().filter(|array| array.is_dataset());
        let mut suspects: Vec<_> = datasets.filter(|a| fits_reversed(&a.shape)).collect();
        suspects.sort_by_key(|array| array.name != *name);
        if let Some(array) = suspects.first() {
            message += &format!(
                "; `{}` has the shape {:?}: if its axes are the wrong way round, set `transpose` in `[data]`",
                array.name, array.shape
            );
        }
        message
    }
}
