//! A tape for several values of a row, without derivatives.

use super::expression::{Expression, Value};
use super::machine::Machine;
use super::schedule::{Sink, Tape};

#[derive(Debug)]
pub(crate) struct ValueTape(Tape);

impl ValueTape {
    pub fn new(expression: &Expression, outputs: impl Iterator<Item = Value>) -> Self {
        Self(Tape::new(
            expression,
            &Vec::from_iter(outputs.map(Sink::Output)),
            None,
        ))
    }

    /// A machine for batches that are no deeper than `depth`.
    pub fn machine(&self, depth: usize) -> Machine<'_> {
        Machine::of_tape(&self.0, depth)
    }
}
