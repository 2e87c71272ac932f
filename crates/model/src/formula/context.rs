//! What formulas are evaluated against, what can go wrong in a row, and how to say so.

use enlsip_data::Axes;

use super::graph::{Axis, Graph, Id, Kind};
use super::names::Names;
use super::nest::Nest;
use super::store::Reader;
use crate::error::Error;

/// A value depends on a missing reading.
pub(crate) const MISSING: u8 = 1;
/// A value depends on an infinite reading.
pub(crate) const INFINITE: u8 = 2;
/// A value depends on an index that is out of range, or on an index or an end that is not whole.
pub(crate) const STRAY: u8 = 4;
/// The data leave a row's weight without a finite value.
pub(super) const UNWEIGHABLE: u8 = 8;

const MAY_SKIP: &str = "only a block with `observed` and `predicted` may skip such rows";

/// A model's names, and the data that one stage reads.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub names: &'a Names,
    pub store: &'a dyn Reader,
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
    pub axes: &'a Axes,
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

    /// The error of a fault that arose in `node` when its argument had this value.
    pub(super) fn blame(self, node: Id, argument: f64, fault: u8, row: u64) -> Error {
        let span = self.graph.span(node);
        let text = self.names.text.quote(span);
        let place = self.nest.describe(self.block, self.indices, self.axes, row);
        let message = match self.graph.node(node).kind {
            Kind::Read(array) => {
                let array = &self.names.arrays[array as usize];
                let element = array.element(argument as usize);
                if fault & INFINITE != 0 {
                    format!("`{element}` is infinite, where `{place}` reads `{text}`")
                } else {
                    format!("`{element}` is missing, where `{place}` reads `{text}`; {MAY_SKIP}")
                }
            }
            Kind::Address(_) | Kind::State(_) => {
                format!(
                    "`{place}` reads `{text}`, which is missing because the state has read a missing value; {MAY_SKIP}"
                )
            }
            Kind::Weight => {
                let readings = self.readings(node, row).unwrap_or_default();
                format!(
                    "the data make the weight `{text}` {argument} in `{place}`{readings}; mend them, or leave such rows out with an `if`"
                )
            }
            Kind::Rising => {
                format!(
                    "the knots `{text}` must increase, but in `{place}` one step between them is {argument}"
                )
            }
            Kind::Within(axis) if argument.fract() == 0.0 => {
                let range = self.out_of_range(node, axis, argument);
                format!("in `{place}` the index `{text}` is {argument}, {range}")
            }
            _ if argument.fract() == 0.0 => {
                format!("in `{place}`, `{text}` is {argument:e}, past the limit of 2^53 on a size")
            }
            _ => format!("in `{place}`, `{text}` is {argument}, but must be a whole number"),
        };
        Error::new(span, message)
    }

    /// The faults that count in a row: the weight of one that lacks a reading does not matter.
    pub fn relevant(faults: u8) -> u8 {
        if faults & MISSING == 0 {
            faults
        } else {
            faults & !UNWEIGHABLE
        }
    }

    /// The readings that `node` takes in `row`, outside sums, as the end of a clause.
    fn readings(self, node: Id, row: u64) -> Result<String, Error> {
        let graph = self.graph;
        let enters = |id| !matches!(graph.node(id).kind, Kind::Read(_) | Kind::Reduce(..));
        let mut found = Vec::new();
        for id in graph.reachable(&[node], enters) {
            if let Kind::Read(array) = graph.node(id).kind {
                let mut sweep = self.sweep(&[graph.node(id).arguments[0], id])?;
                sweep.run(self, &[row])?;
                if sweep.faults(1).is_none() {
                    let element =
                        self.names.arrays[array as usize].element(sweep.values(0)[0] as usize);
                    found.push(format!("`{element}` is {}", sweep.values(1)[0]));
                }
            }
        }
        let lead = if found.is_empty() { "" } else { ", where " };
        Ok(format!("{lead}{}", found.join(" and ")))
    }

    fn out_of_range(self, node: Id, axis: Axis, index: f64) -> String {
        let (names, owner) = (self.names, axis.owner as usize);
        let (name, shape) = if axis.of_state {
            (&names.states[owner].name, &names.states[owner].shape)
        } else if axis.of_parameter {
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
