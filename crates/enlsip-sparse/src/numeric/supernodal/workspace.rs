//! Scratch memory for the threads, and the parts of the factor that a task may see.

use std::sync::{Mutex, PoisonError};

use crate::problem::lanes::Aligned;
use crate::symbolic::supernodal::{Panel, Task};

/// What one thread needs. Each part grows when it is first used, and holds nothing between uses.
#[derive(Default)]
pub(super) struct Workspace {
    /// For each row of the panel at hand, the number of its first chunk.
    pub places: Vec<u32>,
    /// A narrow panel with its rows padded to a chunk.
    pub padded: Aligned,
    /// The transposed operand of a product.
    pub packed: Aligned,
    /// A value for each row of the matrix.
    pub vector: Vec<f64>,
}

/// The workspaces that no thread is using.
#[derive(Default)]
pub(super) struct Pool(Mutex<Vec<Workspace>>);

impl Pool {
    pub fn with<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut workspace = idle().pop().unwrap_or_default();
        let result = work(&mut workspace);
        idle().push(workspace);
        result
    }
}

/// The first `length` values of a buffer, which grows if it must. They may hold anything.
#[inline(always)]
pub(super) fn room(buffer: &mut Aligned, length: usize) -> &mut [f64] {
    if buffer.len() < length {
        buffer.reset(length);
    }
    &mut buffer[..length]
}

/// Gives a vector `length` entries, which may hold anything. New memory comes zeroed from the
/// system, so only the pages that a thread uses become resident.
pub(super) fn cover<T: Clone + Default>(vector: &mut Vec<T>, length: usize) {
    if vector.len() != length {
        *vector = vec![T::default(); length];
    }
}

/// Two parts of the factor that are only read, each with the position at which it starts.
#[derive(Clone, Copy)]
pub(super) struct Finished<'a> {
    pub first: (usize, &'a [f64]),
    pub second: (usize, &'a [f64]),
}

impl<'a> Finished<'a> {
    #[inline(always)]
    pub fn values(&self, panel: &Panel) -> &'a [f64] {
        let (start, values) = match panel.offset() < self.second.0 {
            true => self.first,
            false => self.second,
        };
        &values[panel.values_from(start)]
    }
}

/// A task, with the values that it alone may change.
pub(super) type Part<'a> = (&'a Task, &'a mut [f64]);

/// Pairs each task of a stage with its part of `values`, which start with the first task's.
pub(super) fn deal<'a>(
    tasks: &'a [Task],
    mut values: &'a mut [f64],
    length: impl Fn(&Task) -> usize,
) -> Vec<Part<'a>> {
    let parts = tasks.iter().map(|task| {
        let (own, rest) = std::mem::take(&mut values).split_at_mut(length(task));
        values = rest;
        (task, own)
    });
    parts.collect()
}
