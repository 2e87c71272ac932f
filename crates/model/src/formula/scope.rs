//! The formulas of one block with its rows.

use enlsip_data::Axes;

use super::context::{Context, Inputs};
use super::graph::{Graph, Range};
use super::nest::Nest;
use crate::document::Rows;
use crate::error::Result;

/// The formulas of one block, and its rows.
#[derive(Debug)]
pub(crate) struct Scope {
    pub graph: Graph,
    pub nest: Nest,
    /// The name of the block and of its indices, for messages.
    pub name: String,
    pub indices: Vec<String>,
    /// The dimensions whose positions the indices take.
    pub axes: Axes,
}

impl Scope {
    /// Formulas with a single row.
    pub fn single(graph: Graph, name: &str) -> Self {
        Self {
            graph,
            nest: Nest::default(),
            name: name.to_owned(),
            indices: Vec::new(),
            axes: Axes::new(),
        }
    }

    /// The formulas of a block with these ranges.
    pub fn new(graph: Graph, rows: &Rows, ranges: &[Range], inputs: Inputs<'_>) -> Result<Self> {
        let mut scope = Self::single(graph, &rows.name.text);
        scope.indices = rows.loops.iter().map(|l| l.index.text.clone()).collect();
        scope.axes = rows
            .loops
            .iter()
            .map(|l| inputs.names.dimension_up_to(&l.end))
            .collect();
        scope.nest = scope.context(inputs).enumerate(ranges)?;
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
            axes: &self.axes,
            x: &[],
        }
    }

    /// A row as a message names it, such as `fit[m=3, t=17]`.
    pub fn describe(&self, row: u64) -> String {
        self.nest
            .describe(&self.name, &self.indices, &self.axes, row)
    }
}
