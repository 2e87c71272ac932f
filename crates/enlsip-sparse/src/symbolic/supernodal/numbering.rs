//! The final order of the supernodes, and of the vertices within each.

use super::elimination::EliminationTree;
use super::graph::{Graph, NONE, inverse};
use super::schedule::{Schedule, schedule};
use super::supernodes::{Supernode, amalgamate};
use crate::problem::pattern::transpose;
use crate::{LANES, Pattern};

/// An order in which children precede their parents, and each task is consecutive.
pub(super) struct Numbering {
    pub supernodes: Vec<Supernode>,
    /// The vertices of each supernode.
    pub vertices: Pattern,
    /// The supernode of each vertex.
    pub supernode_of: Vec<u32>,
    /// The stage of each task, and the number of its supernodes.
    pub tasks: Vec<(u32, usize)>,
}

impl Numbering {
    pub fn new(graph: &Graph, tree: &EliminationTree) -> Self {
        let (unordered, owners) = amalgamate(graph, tree);
        let Schedule { task_of, stage_of } = schedule(&unordered);
        let tasks = transpose(stage_of.len(), task_of.chunks(1));
        let numbers = inverse(tasks.columns());
        let renumber = |old: u32| *numbers.get(old as usize).unwrap_or(&NONE);
        let supernodes: Vec<Supernode> = (tasks.columns().iter())
            .map(|&old| Supernode {
                parent: renumber(unordered[old as usize].parent),
                ..unordered[old as usize]
            })
            .collect();
        let owners: Vec<u32> = owners.into_iter().map(renumber).collect();
        let mut supernode_of = vec![0; graph.len()];
        for (&vertex, &owner) in tree.vertices.iter().zip(&owners) {
            supernode_of[vertex as usize] = owner;
        }
        let (mut vertices, mut nodes) = (Pattern::new(), Vec::new());
        let members = transpose(supernodes.len(), owners.chunks(1));
        for (supernode, members) in supernodes.iter().zip(members.rows()) {
            nodes.extend(members);
            // Columns that the same subtree reaches stand together, so its updates fill few chunks.
            if supernode.width as usize > LANES {
                nodes.sort_by_key(|&node| tree.first_neighbours[node as usize]);
            }
            vertices.push(
                nodes
                    .drain(..)
                    .map(|node: u32| tree.vertices[node as usize]),
            );
        }
        Self {
            supernodes,
            vertices,
            supernode_of,
            tasks: (stage_of.into_iter().zip(tasks.rows().map(<[u32]>::len))).collect(),
        }
    }
}
