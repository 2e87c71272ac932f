//! Straight-line SIMD programs that give a row's value and its exact derivatives.
//!
//! An [`Expression`] is differentiated symbolically, scheduled as a [`Tape`], and run by a
//! [`Machine`]. Every instruction set does the same roundings in the same order.

mod copying;
mod derivative;
mod elementary;
mod expression;
mod kernels;
mod kinks;
mod links;
mod loss;
mod machine;
mod op;
mod partials;
mod program;
mod schedule;
mod singular;
mod special;
#[cfg(test)]
mod tests;
mod values;
mod vector;

pub(crate) use expression::{Expression, Input, Value};
pub(crate) use kernels::map;
pub(crate) use loss::{loss_curvatures, loss_weights};
pub(crate) use machine::{Column, Machine};
pub(crate) use op::Op;
pub(crate) use program::{Goal, Program, Purpose};
pub(crate) use values::ValueTape;
