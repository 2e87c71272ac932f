//! The rows of one shape with their parameters, and the groups that they form.

use std::ops::Range;

use enlsip_sparse::{Groups, WIDE_ROW};

use super::classes::{Classes, Offsets};
use super::leaves::operands;
use super::specialise::{Shape, Stop};
use super::template::{Budget, Template};
use crate::document::LossKind;
use crate::formula::{Id, Inputs, RowList, Scope};

/// A class with more rows is cut into several groups, so that threads and ranks can share it.
const GROUP_ROWS: usize = 4096;
/// The groups grow instead once there would be more of them than this.
const MOST_CUTS: usize = 1 << 16;
/// A unit with fewer rows would leave too many lanes idle in batches of its own.
const FEWEST_UNIT_ROWS: usize = 32;
/// A larger unit is one group only if there are [`ENOUGH_UNITS`] to share out, and none is above
/// [`MOST_UNIT_ROWS`].
const LARGE_UNIT_ROWS: usize = 1 << 14;
const ENOUGH_UNITS: usize = 16;
const MOST_UNIT_ROWS: usize = 1 << 21;

/// What all parts of a block share.
#[derive(Clone, Copy)]
pub(super) struct Shaping {
    pub block: usize,
    /// A bit for each outer variable.
    pub outer: u64,
    pub loss: Option<(LossKind, f64)>,
}

/// Rows of one class, by their positions among those of all classes.
#[derive(Clone, Debug)]
pub(crate) struct Cut {
    pub class: usize,
    pub rows: Range<usize>,
}

#[derive(Debug)]
pub(crate) struct Part {
    pub block: usize,
    pub template: Template,
    /// The first row of each unit, and what each adds to the offset of each operand.
    pub units: Vec<u64>,
    unit_offsets: Vec<u32>,
    pub classes: Classes,
    /// A unit is one group if `whole_units`, and otherwise a group for each of the cuts.
    pub whole_units: bool,
    pub cuts: Vec<Cut>,
}

impl Part {
    /// Evaluates the parameter indices of a shape, and adds to `skipped` the rows that lack one.
    pub(super) fn new(
        scope: &mut Scope,
        inputs: Inputs<'_>,
        shaping: Shaping,
        shape: &Shape,
        budget: &mut Budget,
        skipped: &mut u64,
    ) -> Result<Self, Stop> {
        let [outer_roots, inner_roots] = separate(scope, shape.root, shaping.outer)?;
        let ([outer, inner], width) = (&shape.domain, outer_roots.len());
        Budget::check_pattern((outer.len() * width) as u64)?;
        let mut offsets = Offsets {
            context: scope.context(inputs),
            roots: &outer_roots,
            rows: outer,
            other: inner.get(0),
            tolerance: shape.tolerance,
        };
        let (mut units, mut unit_offsets) = (Vec::new(), Vec::new());
        offsets.each(0..outer.len(), |row, values| {
            units.extend(values.map(|_| row));
            unit_offsets.extend_from_slice(values.unwrap_or_default());
        })?;
        (offsets.roots, offsets.rows, offsets.other) = (&inner_roots, inner, outer.get(0));
        let may_be_whole = inner.len() <= MOST_UNIT_ROWS;
        let classes = Classes::new(
            offsets,
            if may_be_whole { 1 } else { units.len() },
            shaping.outer == 0,
        )?;
        let rows = classes.rows();
        *skipped += (outer.len() * inner.len() - units.len() * rows) as u64;
        if units.is_empty() || rows == 0 {
            return Err(Stop::Empty);
        }
        // With a row or so in each class, rows that turn out absent would fill the pattern.
        if shape.tolerance.tentative && rows < 2 * classes.len() {
            return Err(Stop::Flatten);
        }

        let reach = if shaping.outer == 0 {
            0
        } else {
            unit_pattern(&classes, width).len()
        };
        let whole_units = shaping.outer != 0
            && (width < WIDE_ROW || classes.len() == 1)
            && (FEWEST_UNIT_ROWS..=MOST_UNIT_ROWS).contains(&rows)
            && (rows <= LARGE_UNIT_ROWS || units.len() >= ENOUGH_UNITS)
            && (reach as f64).powi(2) <= rows as f64 * (width as f64).powi(2);
        let longest = if whole_units {
            rows
        } else {
            GROUP_ROWS.max(rows * units.len() / MOST_CUTS)
        };
        let cuts = cuts(&classes, longest);
        // A group's other fields take the room of a few entries.
        let entries = if whole_units {
            reach
        } else {
            cuts.len() * width.max(4)
        };
        budget.spend_pattern(units.len(), entries)?;

        let uniform = if whole_units { shaping.outer } else { 0 };
        let (graph, names) = (&mut scope.graph, inputs.names);
        Ok(Self {
            block: shaping.block,
            template: Template::new(
                graph,
                names,
                shape.root,
                uniform,
                shaping.loss,
                rows * units.len(),
                budget,
            ),
            units,
            unit_offsets,
            classes,
            whole_units,
            cuts,
        })
    }

    /// What a unit adds to the offset of each operand.
    pub fn unit_offsets(&self, unit: usize) -> &[u32] {
        &self.unit_offsets[unit * self.template.width..][..self.template.width]
    }

    /// Appends its groups, unit by unit.
    pub fn add_groups(&self, groups: &mut Groups) {
        let (classes, width) = (&self.classes, self.template.width);
        let pattern = if self.whole_units {
            unit_pattern(classes, width)
        } else {
            Vec::new()
        };
        for unit in 0..self.units.len() {
            let own = self.unit_offsets(unit);
            if self.whole_units {
                let columns = pattern
                    .iter()
                    .map(|&(operand, offset)| own[operand] + offset);
                groups.pattern.push(columns);
                groups.rows.push(classes.rows() as u64);
                continue;
            }
            for cut in &self.cuts {
                let column = |operand| own[operand] + classes.offset(cut.class, operand);
                groups.pattern.push((0..width).map(column));
                groups.rows.push(cut.rows.len() as u64);
            }
        }
        groups.widths.resize(groups.rows.len(), width as u32);
        (groups.is_linear).resize(groups.rows.len(), self.template.program.is_linear());
    }

    /// One row of each of these units.
    pub fn unit_rows(&self, units: impl Iterator<Item = usize>) -> RowList {
        let first = self.classes.listed().map_or(0, |rows| rows.get(0));
        RowList::Listed(units.map(|unit| self.units[unit] + first).collect())
    }
}

/// The outer and the inner part of each operand's offset.
fn separate(scope: &mut Scope, root: Id, outer: u64) -> Result<[Vec<Id>; 2], Stop> {
    let graph = &mut scope.graph;
    let mut sides = [Vec::new(), Vec::new()];
    for operand in operands(graph, &[root]) {
        let offset = graph.node(operand).arguments[0];
        let [outer, inner] = graph.separate(offset, outer).ok_or(Stop::Flatten)?;
        sides[0].push(outer);
        sides[1].push(inner);
    }
    Ok(sides)
}

/// Each operand with each inner offset that it takes.
fn unit_pattern(classes: &Classes, width: usize) -> Vec<(usize, u32)> {
    let mut pattern = Vec::new();
    for operand in 0..width {
        let offset = |class| classes.offset(class, operand);
        let mut offsets: Vec<u32> = (0..classes.len()).map(offset).collect();
        offsets.sort_unstable();
        offsets.dedup();
        pattern.extend(offsets.into_iter().map(|offset| (operand, offset)));
    }
    pattern
}

fn cuts(classes: &Classes, longest: usize) -> Vec<Cut> {
    let whole = |class| Cut {
        class,
        rows: classes.range(class),
    };
    let pieces = |class| whole(class).pieces(longest);
    (0..classes.len()).flat_map(pieces).collect()
}

impl Cut {
    /// As few pieces as have at most `longest` rows, of nearly equal length.
    pub fn pieces(self, longest: usize) -> impl Iterator<Item = Self> {
        let (start, length) = (self.rows.start, self.rows.len());
        let count = length.div_ceil(longest);
        let edge = move |piece: usize| start + piece * (length / count) + piece.min(length % count);
        (0..count).map(move |piece| Self {
            class: self.class,
            rows: edge(piece)..edge(piece + 1),
        })
    }
}
