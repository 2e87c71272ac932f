//! What compiling decides about the residuals: the shapes of their rows, and their groups.
//!
//! A block's loops are split into *outer* and *inner* ones, so that each index of a parameter
//! depends on one kind alone. A *unit* is one value of the outer indices, and a *class* is the
//! inner rows that give the same indices. Indices are thus evaluated once for each unit and once
//! for each inner row, never for each pair. Where no such split exists, all loops are inner.

mod block;
mod classes;
mod derived;
mod leaves;
mod parameters;
mod part;
mod reads;
mod specialise;
mod split;
mod template;

pub(crate) use block::ResidualBlock;
pub use derived::Recall;
pub(crate) use leaves::{Leaves, express, operands};
pub(crate) use parameters::{declare, start_and_bounds, unused};
pub(crate) use part::{Cut, Part};
pub(crate) use reads::{FIRST_FED, Reads};
pub(crate) use specialise::{Specialiser, Stop, Tolerance};
pub(crate) use template::{Budget, Sharing};
