//! The approximate minimum degree order (Amestoy, Davis and Duff 1996), from faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::graph::Graph;
use crate::Pattern;

/// The vertices in the order of elimination.
pub(super) fn minimum_degree(graph: &Graph) -> Vec<u32> {
    let count = graph.len();
    let natural = || (0..count as u32).collect();
    if graph.size() == count || graph.size() > i32::MAX as usize / 2 {
        return natural();
    }
    let mut lower = Pattern::new();
    for (vertex, around) in graph.neighbours.rows().enumerate() {
        lower.push(around.iter().copied().take_while(|&v| v < vertex as u32));
    }
    let starts: Vec<u32> = lower.starts().iter().map(|&start| start as u32).collect();
    let matrix = SymbolicSparseColMatRef::new_checked(count, count, &starts, None, lower.columns());
    let (mut order, mut places) = (vec![0; count], vec![0; count]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(count, lower.columns().len()));
    let (control, stack) = (amd::Control::default(), MemStack::new(&mut scratch));
    match amd::order(&mut order, &mut places, matrix, control, stack) {
        Ok(_) => order,
        // Only an overflow of its indices fails it, and any order is correct.
        Err(_) => natural(),
    }
}
