//! A fill-reducing order of the parameters.
//!
//! An *element* is a set of parameters that JᵀJ or a constraint couples pairwise. Parameters that
//! lie in the same elements are one *vertex*, which makes the graph of a meter model as small as
//! its number of meters.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::Pattern;
use crate::problem::pattern::transpose;

/// An element of more vertices than this many times √(all vertices) goes last without entering the
/// graph, as AMD itself does with a vertex of that degree.
const DENSE_FACTOR: f64 = 10.0;

/// The elements over vertices, which are numbered in the order of elimination.
pub(crate) struct Ordered {
    /// The parameters of each vertex, ascending.
    pub members: Pattern,
    /// The vertices of each element, ascending.
    pub elements: Pattern,
}

/// Finds the vertices and orders them.
pub(crate) fn order(parameters: usize, elements: &[&[u32]]) -> Ordered {
    let (mut vertex_of, count) = vertices(parameters, elements);
    let mut compressed = Pattern::new();
    let mut seen_in = vec![usize::MAX; count];
    for (number, element) in elements.iter().enumerate() {
        let vertices = element
            .iter()
            .map(|&parameter| vertex_of[parameter as usize]);
        compressed.push(
            vertices.filter(|&v| std::mem::replace(&mut seen_in[v as usize], number) != number),
        );
    }
    let place = minimum_degree(count, &compressed);
    vertex_of
        .iter_mut()
        .for_each(|vertex| *vertex = place[*vertex as usize]);
    let (mut elements, mut list) = (Pattern::new(), Vec::new());
    for element in compressed.rows() {
        list.extend(element.iter().map(|&vertex| place[vertex as usize]));
        list.sort_unstable();
        elements.push(list.drain(..));
    }
    Ordered {
        members: transpose(count, vertex_of.chunks(1)),
        elements,
    }
}

/// Each parameter's vertex, and the number of vertices. All parameters begin in one class, and each
/// element splits a class into the members that it has and the rest (partition refinement).
fn vertices(parameters: usize, elements: &[&[u32]]) -> (Vec<u32>, usize) {
    #[derive(Clone, Copy)]
    struct Class {
        size: usize,
        /// The last element that met this class, and the class to which its members moved.
        met_by: usize,
        moved_to: u32,
    }
    let mut class_of = vec![0u32; parameters];
    let mut classes = vec![Class {
        size: parameters,
        met_by: usize::MAX,
        moved_to: 0,
    }];
    let mut emptied = Vec::new();
    for (number, element) in elements.iter().enumerate() {
        for &parameter in *element {
            let old = class_of[parameter as usize];
            if classes[old as usize].met_by != number {
                let new = emptied.pop().unwrap_or(classes.len() as u32);
                let class = Class {
                    size: 0,
                    met_by: number,
                    moved_to: new,
                };
                match classes.get_mut(new as usize) {
                    Some(reused) => *reused = class,
                    None => classes.push(class),
                }
                classes[old as usize] = Class {
                    size: classes[old as usize].size,
                    ..class
                };
            }
            let new = classes[old as usize].moved_to;
            class_of[parameter as usize] = new;
            classes[new as usize].size += 1;
            classes[old as usize].size -= 1;
            if classes[old as usize].size == 0 {
                emptied.push(old);
            }
        }
    }
    // Parameters in no element share a class but are not coupled: each is a vertex of its own.
    let mut used = vec![false; parameters];
    elements
        .iter()
        .copied()
        .flatten()
        .for_each(|&parameter| used[parameter as usize] = true);
    let (mut numbers, mut count) = (vec![u32::MAX; classes.len()], 0);
    for (class, used) in class_of.iter_mut().zip(used) {
        let number = &mut numbers[*class as usize];
        if *number == u32::MAX || !used {
            *number = count;
            count += 1;
        }
        *class = *number;
    }
    (class_of, count as usize)
}

/// Each vertex's place in the approximate minimum degree order.
fn minimum_degree(count: usize, elements: &Pattern) -> Vec<u32> {
    let widest = (DENSE_FACTOR * (count as f64).sqrt()) as usize;
    let mut last = vec![false; count];
    for &vertex in elements
        .rows()
        .filter(|element| element.len() > widest)
        .flatten()
    {
        last[vertex as usize] = true;
    }
    let narrow = elements
        .rows()
        .map(|element| if element.len() > widest { &[] } else { element });
    let incident = transpose(count, narrow);
    let (mut starts, mut neighbours) = (vec![0], Vec::new());
    let mut seen_by = vec![usize::MAX; count];
    for vertex in 0..count {
        let start = neighbours.len();
        if !last[vertex] {
            for &other in incident
                .row(vertex)
                .iter()
                .flat_map(|&e| elements.row(e as usize))
            {
                let other = other as usize;
                if other < vertex && !last[other] && seen_by[other] != vertex {
                    seen_by[other] = vertex;
                    neighbours.push(other);
                }
            }
        }
        neighbours[start..].sort_unstable();
        starts.push(neighbours.len());
    }
    let graph = SymbolicSparseColMatRef::new_checked(count, count, &starts, None, &neighbours);
    let (mut order, mut inverse) = (vec![0usize; count], vec![0usize; count]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<usize>(count, neighbours.len()));
    let stack = MemStack::new(&mut scratch);
    if amd::order(
        &mut order,
        &mut inverse,
        graph,
        amd::Control::default(),
        stack,
    )
    .is_err()
    {
        // AMD fails only if its indices overflow. Any other order is still correct.
        order = (0..count).collect();
    }
    order.sort_by_key(|&vertex| last[vertex]);
    let mut place = vec![0; count];
    for (position, vertex) in order.into_iter().enumerate() {
        place[vertex] = position as u32;
    }
    place
}
