//! The formulas of states, and the reading of their elements.

use super::{Lowering, StateRead, number};
use crate::error::{Error, Result};
use crate::formula::graph::{Axis, Id, Kind, ONE, ROW, Range, ZERO};
use crate::formula::states::Home;
use crate::syntax::{Expr, ReductionKind};
use crate::tape::Op;
use crate::text::Span;

impl<'a> Lowering<'a> {
    /// `first` and `next` of a state at these indices. Its last index, the step, is the last variable.
    pub fn recurrence(&mut self, state: usize, indices: &[Id]) -> Result<[Id; 2]> {
        let (entry, step) = (&self.document.states[state], indices[indices.len() - 1]);
        let names = entry
            .rows
            .loops
            .iter()
            .map(|range| range.index.text.as_str());
        self.locals = names.zip(indices.iter().copied().map(number)).collect();
        self.ranges = self.graph.free(step).ilog2() as u8 + 1;
        self.defining = Some((state, step));
        // What an earlier call has read may not be known yet to this state.
        self.calls.clear();
        Ok([self.number(&entry.first)?, self.number(&entry.next)?])
    }

    pub(super) fn state(&mut self, at: usize, indices: &'a [Expr], span: Span) -> Result<Id> {
        let Some(state) = self.names.states.get(at) else {
            let message = "a size, a shape, an entry of `[data]` or the range of a state may not depend on states";
            return Err(Error::new(span, message));
        };
        let indices = self.indices(&state.name, &state.shape, indices, span)?;
        if self
            .defining
            .is_some_and(|(reader, step)| at >= reader && indices[indices.len() - 1].0 == step)
        {
            let rule = "at the same step, a state may read only the states above it";
            let text = self.names.text.quote(span);
            return Err(Error::new(
                span,
                format!("`{text}` is not known yet: {rule}"),
            ));
        }
        match &state.home {
            Some(home) => {
                Ok(self.element_of(at, home.as_ref().map_err(Error::clone)?, &indices, span))
            }
            None => {
                let is_own = |axis: &usize| {
                    self.graph.node(indices[*axis].0).kind == Kind::Variable(*axis as u8)
                };
                let passed_on = (0..indices.len())
                    .filter(is_own)
                    .map(|axis| 1 << axis)
                    .sum();
                self.state_reads.push(StateRead {
                    state: at,
                    passed_on,
                });
                // The formula is only being searched for its reads, so any unknown number serves.
                Ok(self.graph.variable(ROW))
            }
        }
    }

    fn element_of(&mut self, at: usize, home: &Home, indices: &[(Id, Span)], span: Span) -> Id {
        let (names, graph) = (self.names, &mut self.graph);
        let system = names
            .systems
            .get(home.system as usize)
            .map(|it| it.outline());
        let (mut series, mut element) = (ZERO, ZERO);
        for (axis, &(index, span)) in indices.iter().enumerate() {
            let of_series = home.series_strides[axis] != 0;
            let checked = Axis {
                // A series has its own parameters, so its indices count as theirs.
                of_parameter: of_series && system.is_some_and(|system| !system.slots.is_empty()),
                of_state: true,
                owner: at as u32,
                number: axis as u8,
                length: names.states[at].shape[axis],
            };
            let index = graph.add(Kind::Within(checked), &[index], span);
            let summand = graph.times(
                (home.series_strides[axis] + home.element_strides[axis]) as f64,
                index,
            );
            let sum = if of_series { &mut series } else { &mut element };
            *sum = graph.apply(Op::Add, &[*sum, summand]);
        }
        let element = graph.plus(home.equation as f64, element);
        let Some(system) = system else {
            return graph.add(Kind::Earlier, &[element], span);
        };
        let before = graph.times(system.elements as f64, series);
        let first = graph.plus(1.0, before);
        let address = graph.apply(Op::Add, &[first, element]);
        let address = graph.add(Kind::Address(home.system), &[address], span);
        let mut slots = ZERO;
        for &(base, addition) in &system.slots {
            let kind = Kind::Base {
                system: home.system,
                base: base as u32,
            };
            let base = if system.bases[base].is_empty() {
                ZERO
            } else {
                graph.add(kind, &[series], span)
            };
            let offset = graph.plus(addition.into(), base);
            let parameter = graph.add(Kind::Parameter, &[offset], span);
            slots = graph.add(Kind::List, &[slots, parameter], span);
        }
        graph.add(Kind::State(home.system), &[address, slots], span)
    }

    /// A sum or a product in a recurrence, whose one tape must serve all steps, term by term.
    pub(super) fn written_out(
        &mut self,
        kind: ReductionKind,
        range: &Range,
        term: Id,
    ) -> Result<Id> {
        let [Some(start), Some(end)] = [range.start, range.end].map(|end| self.graph.number(end))
        else {
            let rule = "in a state, a sum or a product over parameters or states needs a range with constant ends";
            return Err(Error::new(
                range.span,
                format!("{rule}: leave terms out with an `if`"),
            ));
        };
        let (op, neutral) = match kind {
            ReductionKind::Sum => (Op::Add, ZERO),
            ReductionKind::Product => (Op::Mul, ONE),
        };
        let term = self.graph.apply(Op::Select, &[range.filter, term, neutral]);
        let (dependents, mut result) = (self.graph.dependents(term, range.variable), neutral);
        for index in start as i64..end as i64 {
            let index = self.graph.constant(index as f64);
            let term = self.graph.substitute(term, &dependents, index);
            result = self.graph.apply(op, &[result, term]);
            self.visits += dependents.len();
            self.check_limits(range.span)?;
        }
        Ok(result)
    }
}
