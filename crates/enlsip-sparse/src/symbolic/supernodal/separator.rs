//! A small set of vertices whose removal parts a graph into two sides of like weight.
//!
//! The best level of a breadth-first search is improved by moving single vertices, in the manner of
//! Fiduccia and Mattheyses.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::graph::{Graph, NONE};
use crate::Pattern;

/// Searches from this many starts are compared. Each starts where the one before ended.
const SEARCHES: usize = 3;
/// The most passes of refinement.
const PASSES: usize = 6;
/// A pass ends after this many moves that bring no improvement, or after one for each
/// [`VERTICES_PER_MOVE`] if that is fewer.
const PATIENCE: usize = 200;
const VERTICES_PER_MOVE: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left,
    Right,
    Separator,
}

/// The weight of each [`Side`].
type Weights = [i64; 3];

/// The separator's weight over the product of the sides' weights, which favours even sides.
fn cost([left, right, separator]: Weights) -> f64 {
    match left.min(right) {
        0 => f64::INFINITY,
        _ => separator as f64 / (left as f64 * right as f64),
    }
}

/// The side of each vertex, unless no separator leaves something on both sides.
pub(super) fn separate(graph: &Graph) -> Option<Vec<Side>> {
    let (mut best, mut start) = (None::<Partition>, 0);
    for _ in 0..SEARCHES {
        let Some(levels) = Levels::new(graph, start) else {
            return Some(by_components(graph));
        };
        start = levels.farthest;
        let (level, weights) = levels.best_cut();
        if cost(weights)
            < best
                .as_ref()
                .map_or(f64::INFINITY, |best| cost(best.weights))
        {
            let sides = levels.of.iter().map(|own| match own.cmp(&level) {
                Ordering::Less => Side::Left,
                Ordering::Equal => Side::Separator,
                Ordering::Greater => Side::Right,
            });
            best = Some(Partition {
                sides: sides.collect(),
                weights,
            });
        }
    }
    let mut partition = best?;
    partition.refine(graph);
    Some(partition.sides)
}

/// The vertices by their distance from one of them.
struct Levels {
    of: Vec<u32>,
    weights: Vec<i64>,
    farthest: u32,
}

impl Levels {
    /// Fails if the graph is not connected.
    fn new(graph: &Graph, start: u32) -> Option<Self> {
        let mut of = vec![NONE; graph.len()];
        let mut reached = Vec::with_capacity(graph.len());
        search(graph, start, &mut of, &mut reached);
        if reached.len() < graph.len() {
            return None;
        }
        let last = of[reached[reached.len() - 1] as usize];
        let mut weights = vec![0; last as usize + 1];
        for (&level, &weight) in of.iter().zip(&graph.weights) {
            weights[level as usize] += i64::from(weight);
        }
        let outermost = reached
            .iter()
            .rev()
            .take_while(|&&v| of[v as usize] == last);
        let farthest = *outermost.min_by_key(|&&vertex| graph.around(vertex).len())?;
        Some(Self {
            of,
            weights,
            farthest,
        })
    }

    fn best_cut(&self) -> (u32, Weights) {
        let total: i64 = self.weights.iter().sum();
        let (mut best, mut before) = ((0, [0; 3]), 0);
        for (level, &own) in (0..).zip(&self.weights) {
            let weights = [before, total - before - own, own];
            if cost(weights) < cost(best.1) {
                best = (level, weights);
            }
            before += own;
        }
        best
    }
}

/// Lists the vertices that `start` reaches in `reached`, and notes their distances.
fn search(graph: &Graph, start: u32, distances: &mut [u32], reached: &mut Vec<u32>) {
    reached.clear();
    reached.push(start);
    distances[start as usize] = 0;
    let mut next = 0;
    while let Some(&vertex) = reached.get(next) {
        let distance = distances[vertex as usize] + 1;
        for &other in graph.around(vertex) {
            if distances[other as usize] == NONE {
                distances[other as usize] = distance;
                reached.push(other);
            }
        }
        next += 1;
    }
}

/// Gives each connected component, the largest first, to the side that has fewer vertices so far.
fn by_components(graph: &Graph) -> Vec<Side> {
    let (mut distances, mut reached) = (vec![NONE; graph.len()], Vec::new());
    let mut components = Pattern::new();
    for start in 0..graph.len() {
        if distances[start] == NONE {
            search(graph, start as u32, &mut distances, &mut reached);
            components.push(reached.iter().copied());
        }
    }
    let mut components = Vec::from_iter(components.rows());
    components.sort_by_key(|component| Reverse(component.len()));
    let (mut sides, mut counts) = (vec![Side::Left; graph.len()], [0, 0]);
    for component in components {
        let side = [Side::Left, Side::Right][usize::from(counts[1] < counts[0])];
        counts[side as usize] += component.len();
        component.iter().for_each(|&v| sides[v as usize] = side);
    }
    sides
}

struct Partition {
    sides: Vec<Side>,
    weights: Weights,
}

impl Partition {
    fn refine(&mut self, graph: &Graph) {
        let mut direction = [Side::Left, Side::Right];
        if self.weights[1] < self.weights[0] {
            direction.reverse();
        }
        let (mut gains, mut failures) = (vec![0; graph.len()], 0);
        for _ in 0..PASSES {
            failures = match self.shift(graph, direction, &mut gains) {
                true => 0,
                false => failures + 1,
            };
            if failures == 2 {
                break;
            }
            direction.reverse();
        }
    }

    /// Moves vertices from the separator to the side `to`, which pulls their neighbours out of
    /// `from`, and keeps the best state met. Returns whether that is better than the first.
    fn shift(&mut self, graph: &Graph, [to, from]: [Side; 2], gains: &mut [i32]) -> bool {
        let weight = |vertex: u32| graph.weights[vertex as usize] as i32;
        // The largest gain goes first, and among equals the latest, which keeps the moves together.
        let mut queue = BinaryHeap::new();
        for vertex in 0..graph.len() as u32 {
            if self.sides[vertex as usize] == Side::Separator {
                let around = graph.around(vertex).iter();
                let pulled = around.filter(|&&other| self.sides[other as usize] == from);
                gains[vertex as usize] = weight(vertex) - pulled.map(|&v| weight(v)).sum::<i32>();
                queue.push((gains[vertex as usize], 0, vertex));
            }
        }
        let (first, mut best) = (cost(self.weights), cost(self.weights));
        let (mut undo, mut idle, mut clock) = (Vec::new(), 0, 0u32);
        while let Some((gain, _, vertex)) = queue.pop() {
            if self.sides[vertex as usize] != Side::Separator || gain != gains[vertex as usize] {
                continue;
            }
            clock += 1;
            undo.push((vertex, self.put(graph, vertex, to)));
            for &pulled in graph.around(vertex) {
                if self.sides[pulled as usize] != from {
                    continue;
                }
                undo.push((pulled, self.put(graph, pulled, Side::Separator)));
                gains[pulled as usize] = weight(pulled);
                for &other in graph.around(pulled) {
                    if self.sides[other as usize] == from {
                        gains[pulled as usize] -= weight(other);
                    } else if self.sides[other as usize] == Side::Separator {
                        gains[other as usize] += weight(pulled);
                        queue.push((gains[other as usize], clock, other));
                    }
                }
                queue.push((gains[pulled as usize], clock, pulled));
            }
            idle += 1;
            if cost(self.weights) < best {
                (best, idle) = (cost(self.weights), 0);
                undo.clear();
            } else if idle > PATIENCE.min(graph.len() / VERTICES_PER_MOVE) {
                break;
            }
        }
        for (vertex, side) in undo.into_iter().rev() {
            self.put(graph, vertex, side);
        }
        best < first
    }

    /// Puts a vertex on a side, and returns the side that it left.
    fn put(&mut self, graph: &Graph, vertex: u32, side: Side) -> Side {
        let old = std::mem::replace(&mut self.sides[vertex as usize], side);
        let weight = i64::from(graph.weights[vertex as usize]);
        self.weights[old as usize] -= weight;
        self.weights[side as usize] += weight;
        old
    }
}
