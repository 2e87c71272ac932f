//! The result of the analysis.
//!
//! Rows and columns are numbered in the order of elimination unless they are called *original*.

use super::graph::{Graph, inverse};
use super::layout::{Layout, Task};
use super::lists::{Lists, Placement, Update, list_placements, list_updates};
use super::numbering::Numbering;
use super::ordering::best_tree;
use super::panel::Panel;
use crate::Pattern;
use crate::problem::pattern::transpose;

/// All that the factorisation of a symmetric matrix needs to know of its pattern.
pub(crate) struct AssemblyTree {
    order: Vec<u32>,
    places: Vec<u32>,
    layout: Layout,
    updates: Lists<Update>,
    placements: Lists<Placement>,
    entries: usize,
    operations: f64,
}

impl AssemblyTree {
    /// Analyses the matrix whose row i has the columns `lower.row(i)` left of its diagonal,
    /// ascending. Fails with the number of values in the factor if that exceeds `most_values`.
    pub fn new(lower: &Pattern, most_values: usize) -> Result<Self, usize> {
        let (graph, vertex_of) = Graph::compressed(lower);
        let elimination = best_tree(&graph);
        if elimination.entries > most_values || u32::try_from(lower.columns().len()).is_err() {
            return Err(elimination.entries);
        }
        let numbering = Numbering::new(&graph, &elimination);
        let layout = Layout::new(&graph, &numbering, most_values)?;
        let members = transpose(graph.len(), vertex_of.chunks(1));
        let mut order = Vec::with_capacity(lower.len());
        for &vertex in numbering.vertices.columns() {
            order.extend(members.row(vertex as usize));
        }
        let panel_of = layout.panel_of_each_column();
        let (updates, placements) = rayon::join(
            || list_updates(&layout, &panel_of),
            || list_placements(&layout, lower, &order, &panel_of),
        );
        Ok(Self {
            updates,
            placements,
            places: inverse(&order),
            order,
            layout,
            entries: elimination.entries,
            operations: elimination.operations,
        })
    }

    /// The number of entries of L, with the diagonal and without the stored zeros.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// The number of additions and multiplications in a factorisation, without those on zeros.
    pub fn operations(&self) -> f64 {
        self.operations
    }

    /// The bytes that the tree and one factor take.
    pub fn memory(&self) -> usize {
        let lists = self.updates.memory() + self.placements.memory();
        let columns = 2 * size_of_val(&*self.order) + size_of_val(&*self.layout.panels);
        self.layout.values * size_of::<f64>() + size_of_val(&*self.layout.tails) + columns + lists
    }

    /// The number of values that a factor stores.
    pub fn values(&self) -> usize {
        self.layout.values
    }

    /// The original number of each column.
    #[inline(always)]
    pub fn order(&self) -> &[u32] {
        &self.order
    }

    /// The column of each original number.
    pub fn places(&self) -> &[u32] {
        &self.places
    }

    #[inline(always)]
    pub fn panels(&self) -> &[Panel] {
        &self.layout.panels
    }

    /// The rows below a panel's own, ascending.
    #[inline(always)]
    pub fn tail(&self, panel: &Panel) -> &[u32] {
        self.layout.tail(panel)
    }

    /// The updates of a panel, by ascending source.
    #[inline(always)]
    pub fn updates(&self, panel: usize) -> &[Update] {
        self.updates.of(panel)
    }

    #[inline(always)]
    pub fn placements(&self, panel: usize) -> &[Placement] {
        self.placements.of(panel)
    }

    /// The tasks of each stage. They need only earlier stages, and not each other.
    pub fn stages(&self) -> &[Vec<Task>] {
        &self.layout.stages
    }

    pub fn panel_of_each_column(&self) -> Vec<u32> {
        self.layout.panel_of_each_column()
    }
}
