//! The elimination tree of the vertices, gathered into *fronts*. Each becomes one supernode.

use std::cmp::Ordering;

use super::ordering::Ordered;
use crate::problem::pattern::transpose;
use crate::{LANES, Pattern};

/// The fixed cost of a front in a triangular solve, as the number of entries that cost the same.
const VISIT_COST: usize = 4 * LANES;

/// Vertices that are eliminated together.
#[derive(Default)]
pub(crate) struct Front {
    /// The vertices eliminated here, in any order.
    pub pivots: Vec<u32>,
    /// The later vertices that they couple to, descending.
    pub tail: Vec<u32>,
    /// The number of parameters in `pivots`, and in `tail`.
    pub sizes: (usize, usize),
    /// Fronts with the same tail and size stand side by side.
    pub children: Vec<usize>,
    /// The position of the parent, once the fronts are in postorder.
    pub parent: Option<usize>,
}

impl Front {
    /// The number of values in its panel.
    pub fn storage(&self) -> usize {
        storage(self.sizes.0, self.sizes.1)
    }

    fn compare_shape(&self, other: &Self) -> Ordering {
        (&self.tail, self.sizes).cmp(&(&other.tail, other.sizes))
    }
}

/// The stride of a panel over `width` columns.
pub(crate) fn stride_for(width: usize) -> usize {
    (width + 1).next_multiple_of(LANES)
}

fn storage(pivots: usize, tail: usize) -> usize {
    pivots * stride_for(pivots + tail)
}

/// The fronts in postorder, or the number of values counted when that passed `most_values`.
pub(crate) fn fronts(ordered: &Ordered, most_values: usize) -> Result<Vec<Front>, usize> {
    let mut fronts = eliminate(ordered, most_values)?;
    for front in 0..fronts.len() {
        absorb_children(&mut fronts, front);
    }
    Ok(postorder(fronts))
}

/// Symbolic elimination. A vertex that adds nothing to its only child's tail joins that front.
fn eliminate(ordered: &Ordered, most_values: usize) -> Result<Vec<Front>, usize> {
    let Ordered { members, elements } = ordered;
    let count = members.len();
    let led_by: Pattern = transpose(count, elements.rows().map(|e| &e[..e.len().min(1)]));
    let mut waiting = vec![Vec::new(); count];
    let mut seen_by = vec![usize::MAX; count];
    let (mut fronts, mut values) = (Vec::<Front>::new(), 0);
    for vertex in 0..count {
        let size = members.row(vertex).len();
        let children: Vec<usize> = std::mem::take(&mut waiting[vertex]);
        let own = led_by
            .row(vertex)
            .iter()
            .flat_map(|&e| &elements.row(e as usize)[1..]);
        let covers = |front: &Front| {
            own.clone()
                .all(|other| front.tail.binary_search_by(|v| other.cmp(v)).is_ok())
        };
        let index = match children[..] {
            [child] if covers(&fronts[child]) => {
                let front = &mut fronts[child];
                front.pivots.extend(front.tail.pop());
                front.sizes = (front.sizes.0 + size, front.sizes.1 - size);
                child
            }
            _ => {
                seen_by[vertex] = vertex;
                let inherited = children.iter().flat_map(|&child| &fronts[child].tail);
                let mut tail: Vec<u32> = (own.chain(inherited).copied())
                    .filter(|&v| std::mem::replace(&mut seen_by[v as usize], vertex) != vertex)
                    .collect();
                tail.sort_unstable_by(|a, b| b.cmp(a));
                let sizes = (
                    size,
                    tail.iter().map(|&v| members.row(v as usize).len()).sum(),
                );
                let pivots = vec![vertex as u32];
                fronts.push(Front {
                    pivots,
                    tail,
                    sizes,
                    children,
                    parent: None,
                });
                fronts.len() - 1
            }
        };
        values += size * (size + fronts[index].sizes.1);
        if values > most_values {
            return Err(values);
        }
        if let Some(&next) = fronts[index].tail.last() {
            waiting[next as usize].push(index);
        }
    }
    Ok(fronts)
}

/// Amalgamation: a child joins its parent if the zeros that this adds cost less than a front does.
fn absorb_children(fronts: &mut [Front], parent: usize) {
    let mut children = std::mem::take(&mut fronts[parent].children);
    children.sort_by(|&a, &b| fronts[a].compare_shape(&fronts[b]));
    let families: Vec<usize> = children
        .chunk_by(|&a, &b| fronts[a].compare_shape(&fronts[b]).is_eq())
        .flat_map(|family| std::iter::repeat_n(family.len(), family.len()))
        .collect();
    let mut kept = Vec::with_capacity(children.len());
    for (child, siblings) in children.into_iter().zip(families) {
        let ((pivots, tail), (own, own_tail)) = (fronts[child].sizes, fronts[parent].sizes);
        // Siblings of one shape share their update, and are cheapest left as they are.
        let visit = (VISIT_COST + tail * tail / 4) / siblings;
        let apart = fronts[child].storage() + fronts[parent].storage();
        if storage(own + pivots, own_tail) + siblings - 1 <= apart + visit {
            let mut child = std::mem::take(&mut fronts[child]);
            let front = &mut fronts[parent];
            if child.pivots.len() > front.pivots.len() {
                std::mem::swap(&mut child.pivots, &mut front.pivots);
            }
            front.pivots.extend(child.pivots);
            front.sizes.0 += pivots;
            kept.extend(child.children);
        } else {
            kept.push(child);
        }
    }
    fronts[parent].children = kept;
}

fn postorder(mut fronts: Vec<Front>) -> Vec<Front> {
    let is_root = |front: &Front| !front.pivots.is_empty() && front.tail.is_empty();
    let mut stack: Vec<(usize, Option<usize>)> = (0..fronts.len())
        .filter(|&k| is_root(&fronts[k]))
        .map(|root| (root, None))
        .collect();
    // Parents before children and the last child first: the reverse of a postorder.
    let mut reversed = Vec::with_capacity(fronts.len());
    while let Some((index, parent)) = stack.pop() {
        let mut front = std::mem::take(&mut fronts[index]);
        stack.extend(
            front
                .children
                .drain(..)
                .map(|child| (child, Some(reversed.len()))),
        );
        front.pivots.sort_unstable();
        reversed.push(Front { parent, ..front });
    }
    let count = reversed.len();
    reversed.reverse();
    for front in &mut reversed {
        front.parent = front.parent.map(|position| count - 1 - position);
    }
    reversed
}
