//! The graph of a symmetric matrix, with indistinguishable columns merged (Ashcraft 1995).

use crate::Pattern;

/// Stands for no vertex.
pub(super) const NONE: u32 = u32::MAX;

/// An undirected graph without loops.
pub(super) struct Graph {
    /// The neighbours of each vertex, ascending.
    pub neighbours: Pattern,
    /// The number of columns that each vertex stands for.
    pub weights: Vec<u32>,
}

impl Graph {
    /// The graph of a strictly lower triangle, and the vertex of each column. Adjacent columns with
    /// the same other neighbours, as told by a 64-bit hash of them, are one vertex.
    pub fn compressed(lower: &Pattern) -> (Self, Vec<u32>) {
        let keys: Vec<u64> = (0..lower.len() as u64).map(scramble).collect();
        let mut hashes = keys.clone();
        for (i, row) in lower.rows().enumerate() {
            let mut hash = keys[i];
            for &j in row {
                hash = hash.wrapping_add(keys[j as usize]);
                hashes[j as usize] = hashes[j as usize].wrapping_add(keys[i]);
            }
            hashes[i] = hash;
        }
        let mut vertex_of = vec![NONE; lower.len()];
        let mut is_leader = vec![false; lower.len()];
        let (mut weights, mut edges) = (Vec::new(), Pattern::new());
        for (i, row) in lower.rows().enumerate() {
            if let Some(&twin) = row.iter().find(|&&j| hashes[j as usize] == hashes[i]) {
                vertex_of[i] = vertex_of[twin as usize];
                weights[vertex_of[i] as usize] += 1;
            } else {
                (vertex_of[i], is_leader[i]) = (weights.len() as u32, true);
                weights.push(1);
                let leaders = row.iter().filter(|&&j| is_leader[j as usize]);
                edges.push(leaders.map(|&j| vertex_of[j as usize]));
            }
        }
        (Self::from_lower(&edges, weights), vertex_of)
    }

    /// The graph in which each vertex has the earlier neighbours that `lower` lists, ascending.
    pub fn from_lower(lower: &Pattern, weights: Vec<u32>) -> Self {
        let mut starts = vec![0; lower.len() + 1];
        for &j in lower.columns() {
            starts[j as usize + 1] += 1;
        }
        for (i, row) in lower.rows().enumerate() {
            starts[i + 1] += starts[i] + row.len();
        }
        let (mut next, mut neighbours) = (starts.clone(), vec![0; starts[lower.len()]]);
        for (i, row) in lower.rows().enumerate() {
            for &j in row {
                neighbours[next[i]] = j;
                next[i] += 1;
                neighbours[next[j as usize]] = i as u32;
                next[j as usize] += 1;
            }
        }
        Self {
            neighbours: Pattern::from_parts(starts, neighbours),
            weights,
        }
    }

    /// The number of vertices.
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    /// The number of vertices and ends of edges, which measures the cost of one traversal.
    pub fn size(&self) -> usize {
        self.len() + self.neighbours.columns().len()
    }

    #[inline]
    pub fn around(&self, vertex: u32) -> &[u32] {
        &self.neighbours.columns()[self.neighbours.range(vertex as usize)]
    }

    /// The subgraph on `vertices`, which ascend. Its vertex k is `vertices[k]`.
    pub fn induced(&self, vertices: &[u32]) -> Self {
        let mut local = vec![NONE; self.len()];
        for (k, &vertex) in vertices.iter().enumerate() {
            local[vertex as usize] = k as u32;
        }
        let most = vertices.iter().map(|&v| self.around(v).len()).sum();
        let (mut neighbours, mut count) = (vec![0; most], 0);
        let mut starts = Vec::with_capacity(vertices.len() + 1);
        starts.push(0);
        for &vertex in vertices {
            for &other in self.around(vertex) {
                neighbours[count] = local[other as usize];
                count += usize::from(local[other as usize] != NONE);
            }
            starts.push(count);
        }
        neighbours.truncate(count);
        Self {
            neighbours: Pattern::from_parts(starts, neighbours),
            weights: vertices.iter().map(|&v| self.weights[v as usize]).collect(),
        }
    }
}

/// The output function of SplitMix64, which makes consecutive numbers look independent.
fn scramble(number: u64) -> u64 {
    let z = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// The inverse of a permutation.
pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut places = vec![0; order.len()];
    for (place, &item) in order.iter().enumerate() {
        places[item as usize] = place as u32;
    }
    places
}
