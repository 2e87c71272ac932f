//! The formulas of states that read each other, compiled for one series.

use std::sync::Arc;

use enlsip_data::Axes;
use rustc_hash::FxHashMap;

use super::equation::{Column, Equation, Operand, Wiring};
use super::pairs::Pairs;
use super::slots::Slots;
use crate::document::Document;
use crate::error::{Error, Result};
use crate::formula::{Graph, Id, Inputs, Kind, Lowering, Nest, Outline, Scope};
use crate::limits::{MAX_CURVATURE_TERMS, MAX_TRAJECTORY_VALUES};
use crate::plan::{Leaves, Reads, express};
use crate::tape::{Input, ValueTape};

/// The states of a system.
pub(super) struct Grid {
    /// In file order.
    pub members: Vec<usize>,
    /// A bit for each axis that divides them into series.
    pub series_axes: u64,
}

#[derive(Debug)]
pub(super) struct System {
    pub outline: Arc<Outline>,
    /// Its rows are the steps of one series after another.
    pub scope: Scope,
    pub steps: usize,
    pub equations: Vec<Equation>,
    /// `None` if second derivatives would cost too much.
    pub pairs: Option<Pairs>,
    /// The tapes' streams. After these comes one for each equation, which is 1 where `first`
    /// applies, 0 where `next` does, and NaN where the element is missing.
    pub columns: Vec<Column>,
    /// The tapes' uniform inputs are these formulas of the data, and then the slots.
    pub uniforms: Vec<Id>,
    /// Its reads of the systems before it.
    pub reads: Reads,
    /// Gives the parts of the formulas that do not read the series itself.
    pub drives: ValueTape,
}

impl System {
    pub fn new(document: &Document, inputs: Inputs<'_>, grid: &Grid) -> Result<Self> {
        let (mut scope, formulas) = lower(document, inputs, grid)?;
        let step = scope.nest.grid.len() - 1;
        let (steps, series_variables) = (scope.nest.grid[step].length as usize, (1 << step) - 1);
        let roots: Vec<Id> = formulas.iter().flat_map(|it| it.1).collect();
        let leaves = Leaves::new(&scope.graph, inputs.names, &roots, series_variables, |_| {
            false
        });

        let mut slots = Slots::default();
        let mut columns: Vec<Column> = leaves.streams.iter().copied().map(Column::Data).collect();
        let mut wiring = Wiring {
            inputs: FxHashMap::default(),
            operands: FxHashMap::default(),
            reads: &leaves.reads,
            drives: FxHashMap::default(),
            curvature_terms_left: MAX_CURVATURE_TERMS,
        };
        wiring
            .inputs
            .extend(leaves.streams.iter().copied().zip((0..).map(Input::double)));
        wiring.inputs.extend(
            leaves
                .uniforms
                .iter()
                .copied()
                .zip((0..).map(Input::Uniform)),
        );
        for &node in &leaves.operands {
            let (argument, column) = (scope.graph.node(node).arguments[0], columns.len());
            let operand = if scope.graph.node(node).kind == Kind::Earlier {
                columns.push(Column::Source(argument));
                Operand::Earlier(column)
            } else {
                let reach = slots.add(&mut scope, inputs, argument)?;
                reach.only_slot().map(Operand::Fixed).unwrap_or_else(|| {
                    columns.push(Column::Slot(argument, reach));
                    Operand::Varying(column)
                })
            };
            let input = match operand {
                Operand::Fixed(slot) => Input::Uniform((leaves.uniforms.len() + slot) as u32),
                _ => Input::double(column as u32),
            };
            wiring.inputs.insert(node, input);
            wiring.operands.insert(node, operand);
        }
        let elements = steps * formulas.len();
        check_size(&scope.name, elements, slots.list.len())?;

        let numbered = formulas.into_iter().zip(columns.len()..);
        let equation =
            |((state, roots), mode)| Equation::new(&scope.graph, state, roots, mode, &mut wiring);
        let equations: Vec<Equation> = numbered.map(equation).collect();
        let mut drives: Vec<Id> = wiring.drives.keys().copied().collect();
        drives.sort_unstable_by_key(|node| wiring.drives[node]);
        let (expression, values) = express(&scope.graph, &drives, &wiring.inputs, &leaves.reads);
        let (list, pairs) = Pairs::new(&equations, &columns, slots.list.len(), elements).unzip();
        let is_own = |column: &&Column| {
            series_variables == 0 || scope.graph.free(column.node()) & series_variables != 0
        };
        let own_columns = columns.iter().filter(is_own).count() + equations.len();
        let outline = Outline {
            own_bytes: own_columns * steps * size_of::<f64>() + elements,
            number: inputs.names.systems.len() as u32,
            series: scope.nest.rows() as usize / steps.max(1),
            elements,
            slots: slots.list,
            bases: slots.bases,
            pairs: list,
        };
        Ok(Self {
            outline: Arc::new(outline),
            pairs,
            drives: ValueTape::new(&expression, drives.iter().map(|node| values[node])),
            scope,
            steps,
            equations,
            columns,
            uniforms: leaves.uniforms,
            reads: leaves.reads,
        })
    }

    /// A register for each node, in which the constants have their values.
    pub fn registers(&self) -> Vec<f64> {
        let graph = &self.scope.graph;
        (0..graph.len() as Id)
            .map(|id| graph.number(id).unwrap_or(f64::NAN))
            .collect()
    }
}

/// An equation's state, and its `first` and `next`.
type Formulas = (usize, [Id; 2]);

/// The formulas of each equation, over the axes of the series and the steps.
fn lower(document: &Document, inputs: Inputs<'_>, grid: &Grid) -> Result<(Scope, Vec<Formulas>)> {
    let (declared, mut formulas) = (&inputs.names.states, Vec::new());
    let mut lowering = Lowering::new(document, inputs.names);
    lowering.graph.keeps_choices = true;
    let is_kept =
        |axis: usize, rank: usize| axis + 1 == rank || grid.series_axes & (1 << axis) != 0;
    for &state in &grid.members {
        let shape = &declared[state].shape;
        let written_out = (0..shape.len()).filter(|&axis| !is_kept(axis, shape.len()));
        for equation in 0..written_out.map(|axis| shape[axis]).product() {
            let indices = indices(&mut lowering.graph, shape, equation, |axis| {
                is_kept(axis, shape.len())
            });
            formulas.push((state, lowering.recurrence(state, &indices)?));
        }
    }
    let first = &declared[grid.members[0]];
    let kept = || (0..first.shape.len()).filter(|&axis| is_kept(axis, first.shape.len()));
    let scope = Scope {
        nest: Nest::of_shape(&Vec::from_iter(kept().map(|axis| first.shape[axis]))),
        indices: kept().map(|axis| first.indices[axis].clone()).collect(),
        axes: kept()
            .map(|axis| first.axes[axis].clone())
            .collect::<Axes>(),
        ..Scope::single(lowering.graph, &first.name)
    };
    Ok((scope, formulas))
}

/// A variable for each axis that `is_kept`, and for each other the index of one `equation`.
fn indices(
    graph: &mut Graph,
    shape: &[usize],
    mut equation: usize,
    is_kept: impl Fn(usize) -> bool,
) -> Vec<Id> {
    let mut variables = (0..shape.len()).filter(|&axis| is_kept(axis)).count() as u8;
    let mut indices = Vec::new();
    for (axis, &length) in shape.iter().enumerate().rev() {
        if is_kept(axis) {
            variables -= 1;
            indices.push(graph.variable(variables));
        } else {
            indices.push(graph.constant((equation % length) as f64));
            equation /= length;
        }
    }
    indices.reverse();
    indices
}

fn check_size(name: &str, elements: usize, slots: usize) -> Result<()> {
    if elements.saturating_mul(1 + slots) <= MAX_TRAJECTORY_VALUES {
        return Ok(());
    }
    Err(Error::unplaced(format!(
        "a series of `{name}` has {elements} elements and depends on {slots} parameters, so its derivatives pass the limit of {MAX_TRAJECTORY_VALUES} numbers"
    )))
}
