//! `interp(x, knots, values)`: the broken line through two vectors, level beyond its ends.

use super::Lowering;
use crate::error::{Error, Result};
use crate::formula::globals::Global;
use crate::formula::graph::{Id, Kind, ONE, Range, ZERO};
use crate::syntax::{Expr, ReductionKind};
use crate::tape::Op;
use crate::text::Span;

/// The last axis of data or of a parameter, at given indices on the others.
struct Vector {
    owner: Global,
    leading: Vec<(Id, Span)>,
    length: usize,
    span: Span,
}

impl<'a> Lowering<'a> {
    pub(super) fn interpolation(&mut self, arguments: &'a [Expr], span: Span) -> Result<Id> {
        let x = self.number(&arguments[0])?;
        let (knots, values) = (self.vector(&arguments[1])?, self.vector(&arguments[2])?);
        if matches!(knots.owner, Global::Parameter(_)) {
            return Err(Error::new(
                knots.span,
                "the knots of `interp` may not depend on parameters",
            ));
        }
        if knots.length != values.length || knots.length < 2 {
            let rule = "`interp` needs as many values as knots, and two or more";
            let message = format!(
                "{rule}, but has {} knots and {} values",
                knots.length, values.length
            );
            return Err(Error::new(span, message));
        }
        if self.graph.has_parameters(x) {
            self.sum_of_ramps(x, &knots, &values, span)
        } else {
            self.between_neighbours(x, &knots, &values)
        }
    }

    fn vector(&mut self, formula: &'a Expr) -> Result<Vector> {
        let (names, span) = (self.names, formula.span);
        let refusal = || {
            let examples = "the name of data or of a parameter, or a row of one such as `curve[m]`";
            Error::new(span, format!("`interp` needs a vector here: {examples}"))
        };
        let element = formula.as_element().filter(|it| self.local(it.0).is_none());
        let (name, indices) = element.ok_or_else(refusal)?;
        let owner = *names.globals.get(name).ok_or_else(refusal)?;
        let shape = match owner {
            Global::Data(at) => &names.arrays[at].present()?.shape,
            Global::Parameter(at) => self.parameter_shape(at, span)?,
            _ => return Err(refusal()),
        };
        let split = shape.split_last().filter(|it| it.1.len() == indices.len());
        let (&length, leading) = split.ok_or_else(refusal)?;
        Ok(Vector {
            owner,
            leading: self.indices(name, leading, indices, span)?,
            length,
            span,
        })
    }

    fn entry(&mut self, vector: &Vector, index: Id) -> Id {
        let indices = [&vector.leading[..], &[(index, vector.span)]].concat();
        match vector.owner {
            Global::Data(at) => self.read(at, &indices, vector.span),
            Global::Parameter(at) => self.parameter(at, &indices, vector.span),
            _ => unreachable!("a vector is of data or of a parameter"),
        }
    }

    /// The entries at `index` and after it.
    fn neighbours(&mut self, vector: &Vector, index: Id) -> [Id; 2] {
        [index, self.graph.plus(1.0, index)].map(|index| self.entry(vector, index))
    }

    /// The knot at `index`, and the step to the next, which is checked to be positive.
    fn segment(&mut self, knots: &Vector, index: Id) -> [Id; 2] {
        let [left, right] = self.neighbours(knots, index);
        let width = self.graph.apply(Op::Sub, &[right, left]);
        [left, self.graph.add(Kind::Rising, &[width], knots.span)]
    }

    /// For an x that moves with the parameters. Each knot is one `max` or `min`, whose kink the
    /// solver knows, and adds its change of slope.
    fn sum_of_ramps(&mut self, x: Id, knots: &Vector, values: &Vector, span: Span) -> Result<Id> {
        let last = self.graph.constant((knots.length - 1) as f64);
        let last = self.entry(knots, last);
        let x = self.graph.apply(Op::Min, &[x, last]);
        let (mut sum, mut slope_before) = (self.entry(values, ZERO), ZERO);
        for index in 0..knots.length - 1 {
            let index = self.graph.constant(index as f64);
            let [knot, width] = self.segment(knots, index);
            let [left, right] = self.neighbours(values, index);
            let graph = &mut self.graph;
            let rise = graph.apply(Op::Sub, &[right, left]);
            let slope = graph.apply(Op::Div, &[rise, width]);
            let change = graph.apply(Op::Sub, &[slope, slope_before]);
            let excess = graph.apply(Op::Sub, &[x, knot]);
            let ramp = graph.apply(Op::Max, &[excess, ZERO]);
            let term = graph.apply(Op::Mul, &[change, ramp]);
            (sum, slope_before) = (graph.apply(Op::Add, &[sum, term]), slope);
            self.check_limits(span)?;
        }
        Ok(sum)
    }

    /// For an x that the data give. A row then touches only the two values around it.
    fn between_neighbours(&mut self, x: Id, knots: &Vector, values: &Vector) -> Result<Id> {
        let last = self.graph.constant((knots.length - 2) as f64);
        let mut index = self.zero_if_rising(knots)?;
        // A binary search finds the last segment that begins at or before x.
        for bit in (0..usize::BITS - (knots.length - 2).leading_zeros()).rev() {
            let further = self.graph.plus((1_usize << bit) as f64, index);
            let further = self.graph.apply(Op::Min, &[further, last]);
            let knot = self.entry(knots, further);
            let is_passed = self.graph.apply(Op::LessOrEqual, &[knot, x]);
            index = self.graph.apply(Op::Select, &[is_passed, further, index]);
        }
        let [knot, width] = self.segment(knots, index);
        let [left, right] = self.neighbours(values, index);
        let graph = &mut self.graph;
        let excess = graph.apply(Op::Sub, &[x, knot]);
        let share = graph.apply(Op::Div, &[excess, width]);
        let share = graph.apply(Op::Max, &[share, ZERO]);
        let share = graph.apply(Op::Min, &[share, ONE]);
        let rest = graph.apply(Op::Sub, &[ONE, share]);
        let terms = [[rest, left], [share, right]].map(|factors| graph.apply(Op::Mul, &factors));
        Ok(graph.apply(Op::Add, &terms))
    }

    /// 0, with a fault unless all knots increase.
    fn zero_if_rising(&mut self, knots: &Vector) -> Result<Id> {
        let range = Range {
            variable: self.ranges,
            start: ZERO,
            end: self.graph.constant((knots.length - 1) as f64),
            filter: ONE,
            span: knots.span,
        };
        let index = self.graph.variable(range.variable);
        let [_, width] = self.segment(knots, index);
        let extent = self.reduce(ReductionKind::Sum, &[range], width)?;
        Ok(self.graph.apply(Op::Less, &[extent, ZERO]))
    }
}
