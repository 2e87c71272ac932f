use std::collections::BTreeSet;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::dissection::nested_dissection;
use super::elimination::EliminationTree;
use super::graph::{Graph, inverse};
use super::hubs::hubs;
use super::minimum_degree::minimum_degree;
use super::separator::{Side, separate};
use super::{AssemblyTree, examples};
use crate::Pattern;

/// The rows below the diagonal in each column of L, by elimination on sets.
fn fill(lower: &Pattern, order: &[u32]) -> Vec<BTreeSet<u32>> {
    let (places, mut columns) = (inverse(order), vec![BTreeSet::new(); order.len()]);
    for (i, j) in examples::edges(lower) {
        columns[places[i].min(places[j]) as usize].insert(places[i].max(places[j]));
    }
    for column in 0..order.len() {
        let mut rows = columns[column].clone();
        if let Some(parent) = rows.pop_first() {
            columns[parent as usize].extend(rows);
        }
    }
    columns
}

fn unweighted(lower: &Pattern) -> Graph {
    Graph::from_lower(lower, vec![1; lower.len()])
}

#[test]
fn counts_match_elimination_on_sets() {
    for seed in 0..100 {
        let lower = examples::any(&mut SmallRng::seed_from_u64(seed));
        let (graph, vertex_of) = Graph::compressed(&lower);
        let tree = EliminationTree::new(&graph, &nested_dissection(&graph));
        let (nodes, mut order) = (
            inverse(&tree.vertices),
            Vec::from_iter(0..lower.len() as u32),
        );
        order.sort_by_key(|&column| nodes[vertex_of[column as usize] as usize]);
        let lengths = Vec::from_iter(fill(&lower, &order).iter().map(|rows| rows.len() + 1));
        let squares: usize = lengths.iter().map(|length| length * length).sum();
        assert_eq!(tree.entries, lengths.iter().sum(), "seed {seed}");
        assert_eq!(tree.operations, squares as f64, "seed {seed}");
    }
}

#[test]
fn panels_hold_all_the_fill() {
    for seed in 0..100 {
        let lower = examples::any(&mut SmallRng::seed_from_u64(seed));
        let tree = AssemblyTree::new(&lower, usize::MAX).unwrap();
        let columns = fill(&lower, tree.order());
        for panel in tree.panels() {
            let own = panel.columns();
            let rows = columns[own.clone()]
                .iter()
                .flat_map(|rows| rows.range(own.end as u32..));
            let tail = tree.tail(panel);
            assert!(tail.is_sorted_by(|a, b| a < b), "seed {seed}");
            assert!(
                rows.into_iter().all(|row| tail.contains(row)),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_separator_leaves_no_edge_between_the_sides() {
    for seed in 0..200 {
        let lower = examples::any(&mut SmallRng::seed_from_u64(seed));
        if let Some(sides) = separate(&unweighted(&lower)) {
            assert!(sides.contains(&Side::Left) && sides.contains(&Side::Right));
            for (i, j) in examples::edges(&lower) {
                let ends = [sides[i], sides[j]];
                assert!(
                    ends[0] == ends[1] || ends.contains(&Side::Separator),
                    "seed {seed}"
                );
            }
        }
    }
}

#[test]
fn a_cube_is_dissected() {
    let lower = examples::grid(24, 3);
    let graph = unweighted(&lower);
    let by_degree = EliminationTree::new(&graph, &minimum_degree(&graph));
    let tree = AssemblyTree::new(&lower, usize::MAX).unwrap();
    assert!(tree.operations() < 0.6 * by_degree.operations);
    assert!(tree.values() < tree.entries() * 3 / 2);
}

#[test]
fn hubs_go_last_and_keep_their_band() {
    let lower = examples::arrow(8000, 200, 5, &mut SmallRng::seed_from_u64(1));
    let mut found = hubs(&unweighted(&lower));
    found.sort_unstable();
    assert_eq!(found, Vec::from_iter(8000..8200));
    // A ring of hubs that reach 11 each way has columns of about 23 entries.
    let tree = AssemblyTree::new(&lower, usize::MAX).unwrap();
    assert!(tree.entries() <= 8000 + lower.columns().len() + 200 * 25);
}

#[test]
fn hubs_of_one_connected_graph_are_held_back_only_if_they_are_few() {
    let held_back = |totals: usize, terms: usize| {
        let path = examples::band(30_000, 1);
        let sums = (0..totals * terms).map(|k| (30_000 + k / terms, k % 30_000));
        let lower = examples::from_edges(30_000 + totals, examples::edges(&path).chain(sums));
        hubs(&unweighted(&lower)).len()
    };
    assert_eq!(held_back(200, 500), 200);
    assert_eq!(held_back(2000, 70), 0);
}

#[test]
fn a_factor_over_the_limit_is_refused_with_its_size() {
    let lower = examples::band(100, 100);
    assert_eq!(AssemblyTree::new(&lower, 5000).err(), Some(5050));
    let values = AssemblyTree::new(&lower, usize::MAX).unwrap().values();
    assert_eq!(AssemblyTree::new(&lower, values - 1).err(), Some(values));
    assert!(AssemblyTree::new(&lower, values).is_ok());
}
