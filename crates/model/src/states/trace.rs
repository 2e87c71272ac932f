//! Follows the faults of the data through a series, one step after another.
//!
//! That tells which elements are missing, and where `first` applies. Neither depends on the
//! parameters. A series that has no parameters gets its values on the way.

use bytemuck::cast_slice_mut;
use enlsip_sparse::Lanes;

use super::equation::{Equation, Formula, Operand};
use super::system::System;
use crate::error::{Error, Result};
use crate::formula::{Context, Id, Kind, MISSING, STRAY, Sweep, ZERO};
use crate::tape::Op;

/// A value depends on a missing element at an earlier step of the series.
const LOST: u8 = 1 << 5;
/// A value depends on an element that has not been computed yet.
const AHEAD: u8 = 1 << 6;
const FATAL: u8 = !(MISSING | LOST);

/// A node in the current step.
#[derive(Clone, Copy)]
struct Cell {
    value: f64,
    faults: u8,
    /// The node at which a fatal fault has entered.
    culprit: Id,
}

impl Cell {
    fn joined(self, other: Self) -> Self {
        let faults = self.faults | other.faults;
        let worse = if self.faults & FATAL == 0 {
            other
        } else {
            self
        };
        Self { faults, ..worse }
    }
}

pub(super) struct Trace<'a> {
    context: Context<'a>,
    system: &'a System,
    /// The formulas of the data, the system's columns first.
    roots: &'a [Id],
    has_parameters: bool,
    cells: Vec<Cell>,
    /// The elements so far, with their values if the system has no parameters.
    pub missing: Vec<bool>,
    pub values: Vec<f64>,
}

impl<'a> Trace<'a> {
    pub fn new(context: Context<'a>, system: &'a System, roots: &'a [Id]) -> Self {
        let cell = |value| Cell {
            value,
            faults: 0,
            culprit: ZERO,
        };
        Self {
            context,
            system,
            roots,
            has_parameters: !system.outline.slots.is_empty(),
            cells: system.registers().into_iter().map(cell).collect(),
            missing: Vec::with_capacity(system.outline.elements),
            values: Vec::new(),
        }
    }

    /// Takes the steps that are `rows`, in which `sweep` has the roots, and notes their `modes`.
    pub fn advance(&mut self, sweep: &Sweep, rows: &[u64], modes: &mut [Vec<Lanes>]) -> Result<()> {
        let (system, mut faults) = (self.system, vec![0; rows.len()]);
        (0..self.roots.len()).for_each(|root| sweep.add_faults(root, &mut faults));
        let data: Vec<&[f64]> = (0..self.roots.len())
            .map(|root| sweep.values(root))
            .collect();
        let first = rows[0] as usize % system.steps;
        for (at, &row) in rows.iter().enumerate() {
            let mut has_cells = false;
            for (equation, modes) in system.equations.iter().zip(&mut *modes) {
                if self.has_parameters && faults[at] == 0 && self.is_plain(equation, &data, at) {
                    self.missing.push(false);
                    continue;
                }
                if !std::mem::replace(&mut has_cells, true) {
                    for (root, &culprit) in self.roots.iter().enumerate() {
                        let faults = sweep.faults(root).map_or(0, |faults| faults[at]);
                        self.cells[culprit as usize] = Cell {
                            value: data[root][at],
                            faults,
                            culprit,
                        };
                    }
                }
                cast_slice_mut(modes)[first + at] = self.element(equation, row)?;
            }
        }
        Ok(())
    }

    /// Whether the coming element has a value at the step before.
    fn continues(&self) -> bool {
        let before = self.missing.len().checked_sub(self.system.equations.len());
        before.is_some_and(|before| !self.missing[before])
    }

    /// Whether `next` applies to the coming element, and all elements that it may read are there.
    fn is_plain(&self, equation: &Equation, data: &[&[f64]], at: usize) -> bool {
        let is_there = |operand: &Operand| match *operand {
            Operand::Earlier(column) => self.missing.get(data[column][at] as usize) == Some(&false),
            _ => true,
        };
        self.continues() && equation.operands.iter().all(is_there)
    }

    /// Adds the coming element, and returns its mode.
    fn element(&mut self, equation: &Equation, row: u64) -> Result<f64> {
        let next = self.continues().then(|| self.evaluate(&equation.next));
        let (cell, mode) = match next {
            Some(cell) if cell.faults & LOST == 0 || cell.faults & FATAL != 0 => (cell, 0.0),
            _ => (self.evaluate(&equation.first), 1.0),
        };
        if cell.faults & FATAL != 0 {
            return Err(self.failure(equation, cell, row));
        }
        let is_missing = cell.faults != 0;
        self.missing.push(is_missing);
        if !self.has_parameters {
            self.values
                .push(if is_missing { f64::NAN } else { cell.value });
        }
        Ok(if is_missing { f64::NAN } else { mode })
    }

    fn evaluate(&mut self, formula: &Formula) -> Cell {
        let graph = self.context.graph;
        for &id in &formula.nodes {
            let node = graph.node(id);
            let [a, b, c, _] = node.arguments.map(|argument| self.cells[argument as usize]);
            self.cells[id as usize] = match node.kind {
                Kind::Apply(Op::Select) | Kind::Earlier if a.faults != 0 => a,
                Kind::Apply(Op::Select)
                    if self.has_parameters && graph.has_parameters(node.arguments[0]) =>
                {
                    // Either branch may be taken, and an index that strays in it then gives NaN.
                    let [yes, no] = [b, c].map(|it| Cell {
                        faults: it.faults & !STRAY,
                        ..it
                    });
                    yes.joined(no)
                }
                Kind::Apply(Op::Select) => {
                    if a.value == 0.0 {
                        c
                    } else {
                        b
                    }
                }
                Kind::Apply(_) if self.has_parameters => a.joined(b),
                Kind::Apply(op) => Cell {
                    value: op.of([a.value, b.value, 0.0]),
                    ..a.joined(b)
                },
                Kind::Earlier => self.earlier(id, a.value as usize),
                _ => Cell {
                    value: f64::NAN,
                    ..a
                },
            };
        }
        self.cells[formula.root as usize]
    }

    fn earlier(&self, culprit: Id, element: usize) -> Cell {
        let step = |element: usize| element / self.system.equations.len();
        let faults = match self.missing.get(element) {
            None => AHEAD,
            Some(false) => 0,
            Some(true) if step(element) == step(self.missing.len()) => MISSING,
            Some(true) => LOST,
        };
        let value = self.values.get(element).copied().unwrap_or(f64::NAN);
        Cell {
            value,
            faults,
            culprit,
        }
    }

    fn failure(&self, equation: &Equation, cell: Cell, row: u64) -> Error {
        let names = self.context.names;
        let context = Context {
            block: &names.states[equation.state].name,
            ..self.context
        };
        if context.graph.node(cell.culprit).kind != Kind::Earlier {
            return context.explain(&[cell.culprit], row, !MISSING);
        }
        let span = context.graph.span(cell.culprit);
        let (text, place) = (
            names.text.quote(span),
            context
                .nest
                .describe(context.block, context.indices, context.axes, row),
        );
        let rule = "a state may read earlier steps, and the states above it at the same step";
        Error::new(
            span,
            format!("`{place}` reads `{text}`, which is not known yet: {rule}"),
        )
    }
}
