//! Names, with or without indices.

use std::f64::consts::PI;

use super::{Lowering, Typed, counted, number};
use crate::error::{Error, Result};
use crate::formula::arrays::{Origin, row_major_strides};
use crate::formula::globals::Global;
use crate::formula::graph::{Axis, Id, Kind, ZERO};
use crate::syntax::Expr;
use crate::tape::Op;
use crate::text::Span;

impl<'a> Lowering<'a> {
    pub(super) fn element(&mut self, name: &str, indices: &'a [Expr], span: Span) -> Result<Typed> {
        let (names, local) = (self.names, self.local(name));
        let scalar = match (local, names.globals.get(name)) {
            (Some(local), _) => local,
            (_, Some(&Global::Data(array))) => {
                let shape = &names.arrays[array].present()?.shape;
                let indices = self.indices(name, shape, indices, span)?;
                return Ok(number(self.read(array, &indices, span)));
            }
            (_, Some(&Global::Parameter(parameter))) => {
                let shape = self.parameter_shape(parameter, span)?;
                let indices = self.indices(name, shape, indices, span)?;
                return Ok(number(self.parameter(parameter, &indices, span)));
            }
            (_, Some(&Global::State(state))) => {
                return self.state(state, indices, span).map(number);
            }
            (_, Some(&Global::Dimension(dimension))) => number(
                self.graph
                    .constant(names.dimensions[dimension].size() as f64),
            ),
            (_, Some(&Global::Size(size))) => {
                let known = names.sizes.get(size).ok_or_else(|| too_early(name, span))?;
                number(self.graph.constant(known.1 as f64))
            }
            (_, Some(Global::Function(_))) => return Err(not_called(name, span)),
            // The survey has refused every other name.
            (_, None) => number(self.graph.constant(PI)),
        };
        self.indices(name, &[], indices, span)?;
        Ok(scalar)
    }

    pub(super) fn indices(
        &mut self,
        name: &str,
        shape: &[usize],
        indices: &'a [Expr],
        span: Span,
    ) -> Result<Vec<(Id, Span)>> {
        if indices.len() != shape.len() {
            return Err(self.wrong_rank(name, shape, indices.len(), span));
        }
        let mut lowered = Vec::new();
        for index in indices {
            lowered.push((self.fixed(index, "an index")?, index.span));
        }
        Ok(lowered)
    }

    fn wrong_rank(&self, name: &str, shape: &[usize], given: usize, span: Span) -> Error {
        let hint = self.names.text.decimal_comma_hint(span);
        let message = match shape.len() {
            0 => format!("`{name}` is a single number and takes no index"),
            rank => {
                let wanted = counted(rank, "index", "indices");
                let hint = if given > rank { hint } else { "" };
                format!("`{name}` has the shape {shape:?} and takes {wanted}, not {given}{hint}")
            }
        };
        Error::new(span, message)
    }

    fn offset(&mut self, owner: Axis, shape: [&[usize]; 2], indices: &[(Id, Span)]) -> Id {
        let [lengths, strides] = shape;
        let mut offset = ZERO;
        for (number, &(index, span)) in indices.iter().enumerate() {
            let axis = Axis {
                number: number as u8,
                length: lengths[number],
                ..owner
            };
            let index = self.graph.add(Kind::Within(axis), &[index], span);
            let summand = self.graph.times(strides[number] as f64, index);
            offset = self.graph.apply(Op::Add, &[offset, summand]);
        }
        offset
    }

    /// An element of a `[data]` entry, with an index for each of its axes.
    pub fn read(&mut self, number: usize, indices: &[(Id, Span)], span: Span) -> Id {
        let array = &self.names.arrays[number];
        let owner = Axis::of(false, number);
        let offset = self.offset(owner, [&array.shape, &array.strides], indices);
        if let (Origin::Inline(values), Some(offset)) = (&array.origin, self.graph.number(offset))
            && values[offset as usize].is_finite()
        {
            return self.graph.constant(values[offset as usize]);
        }
        self.graph.add(Kind::Read(number as u32), &[offset], span)
    }

    pub(super) fn parameter_shape(&self, at: usize, span: Span) -> Result<&'a [usize]> {
        let message = "a size or an entry of `[data]` may not depend on parameters";
        let known = self.names.parameters.get(at);
        Ok(&known.ok_or_else(|| Error::new(span, message))?.shape)
    }

    /// An element of a parameter, with an index for each of its axes.
    pub(super) fn parameter(&mut self, at: usize, indices: &[(Id, Span)], span: Span) -> Id {
        let parameter = &self.names.parameters[at];
        let strides = row_major_strides(&parameter.shape);
        let offset = self.offset(Axis::of(true, at), [&parameter.shape, &strides], indices);
        let offset = self.graph.plus(parameter.offset as f64, offset);
        self.graph.add(Kind::Parameter, &[offset], span)
    }
}

pub(super) fn too_early(name: &str, span: Span) -> Error {
    let rule = "a size or a shape may use only those above it";
    Error::new(span, format!("`{name}` is not known yet: {rule}"))
}

fn not_called(name: &str, span: Span) -> Error {
    Error::new(span, format!("`{name}` is a function: write `{name}(...)`"))
}
