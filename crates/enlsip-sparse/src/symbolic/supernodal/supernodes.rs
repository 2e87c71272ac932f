//! Relaxed supernodes: columns that are stored as one dense block, at the price of a few zeros.

use super::elimination::EliminationTree;
use super::graph::{Graph, NONE};
use crate::LANES;

/// Visiting a narrow supernode costs about as much as this many stored values.
const VISIT_COST: usize = 12;
/// Up to this width, a supernode may be one part in [`SMALL_ZEROS`] zeros, and beyond it one in
/// [`LARGE_ZEROS`].
const SMALL_WIDTH: usize = 4 * LANES;
const SMALL_ZEROS: usize = 6;
const LARGE_ZEROS: usize = 25;

#[derive(Clone, Copy)]
pub(super) struct Supernode {
    /// The number of columns.
    pub width: u32,
    /// The number of rows below them.
    pub tail: u32,
    /// A later supernode, or [`NONE`].
    pub parent: u32,
}

/// The supernodes in postorder, and the supernode of each node of the tree.
pub(super) fn amalgamate(graph: &Graph, tree: &EliminationTree) -> (Vec<Supernode>, Vec<u32>) {
    let count = graph.len();
    let mut blocks: Vec<Block> = (tree.vertices.iter().zip(&tree.tails))
        .map(|(&vertex, &tail)| Block {
            width: graph.weights[vertex as usize] as usize,
            tail: tail as usize,
            zeros: 0,
        })
        .collect();
    // The child with the longest tail adds the fewest zeros, so it heads the list of children.
    let (mut first_child, mut next_sibling) = (vec![NONE; count], vec![NONE; count]);
    let mut is_merged = vec![false; count];
    for node in 0..count {
        let mut child = first_child[node];
        while child != NONE {
            if let Some(merged) = blocks[node].with_child(blocks[child as usize]) {
                (blocks[node], is_merged[child as usize]) = (merged, true);
            }
            child = next_sibling[child as usize];
        }
        if let Some(head) = first_child.get_mut(tree.parents[node] as usize) {
            let link = match *head != NONE && tree.tails[*head as usize] > tree.tails[node] {
                true => &mut next_sibling[*head as usize],
                false => head,
            };
            next_sibling[node] = std::mem::replace(link, node as u32);
        }
    }
    let total = is_merged.iter().filter(|&&merged| !merged).count();
    let (mut supernodes, mut supernode_of) = (Vec::with_capacity(total), vec![NONE; count]);
    for node in (0..count).rev() {
        let parent = *supernode_of
            .get(tree.parents[node] as usize)
            .unwrap_or(&NONE);
        if is_merged[node] {
            supernode_of[node] = parent;
        } else {
            supernodes.push(Supernode {
                width: blocks[node].width as u32,
                tail: tree.tails[node],
                parent,
            });
            supernode_of[node] = (total - supernodes.len()) as u32;
        }
    }
    supernodes.reverse();
    (supernodes, supernode_of)
}

/// A supernode while it grows.
#[derive(Clone, Copy)]
struct Block {
    width: usize,
    tail: usize,
    zeros: usize,
}

impl Block {
    /// The two as one, if that is worth the zeros.
    fn with_child(self, child: Self) -> Option<Self> {
        let added = child.width * (self.width + self.tail - child.tail);
        let (width, zeros) = (self.width + child.width, self.zeros + child.zeros + added);
        let entries = width * (width + 1) / 2 + width * self.tail;
        // A narrow supernode stores its whole square. A wide one's zeros also cost operations.
        let is_worthwhile = match width {
            _ if added == 0 => true,
            ..=LANES => added + self.width * child.width <= VISIT_COST + child.tail,
            _ if width <= SMALL_WIDTH => zeros * SMALL_ZEROS <= entries && self.tail >= LANES,
            _ => zeros * LARGE_ZEROS <= entries && added * SMALL_ZEROS <= child.width * child.tail,
        };
        is_worthwhile.then_some(Self {
            width,
            zeros,
            ..self
        })
    }
}
