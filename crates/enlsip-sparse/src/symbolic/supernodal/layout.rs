//! Where the panels lie in the factor, and which rows they have.

use std::ops::Range;

use super::graph::{Graph, NONE};
use super::numbering::Numbering;
use super::panel::{Panel, WIDEST};
use crate::LANES;

/// Consecutive panels that one thread works through.
pub(crate) struct Task {
    pub panels: Range<usize>,
    pub columns: Range<usize>,
    /// Where the panels lie in the factor. It starts where the task before ends.
    pub values: Range<usize>,
    /// The rows of its tails that belong to later stages.
    pub boundary: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Layout {
    pub panels: Vec<Panel>,
    pub tails: Vec<u32>,
    pub stages: Vec<Vec<Task>>,
    /// The number of values in all panels.
    pub values: usize,
}

impl Layout {
    /// Fails with the number of values if that exceeds `most_values`.
    pub fn new(graph: &Graph, numbering: &Numbering, most_values: usize) -> Result<Self, usize> {
        let mut layout = Self::default();
        let tail_starts = layout.lay_out(numbering);
        if layout.values > most_values {
            return Err(layout.values);
        }
        layout.fill_tails(graph, numbering, tail_starts);
        layout.find_boundaries();
        Ok(layout)
    }

    /// The number of columns.
    pub fn size(&self) -> usize {
        self.panels.last().map_or(0, |panel| panel.columns().end)
    }

    #[inline(always)]
    pub fn tail(&self, panel: &Panel) -> &[u32] {
        &self.tails[panel.tail_start..][..panel.tail_length as usize]
    }

    pub fn panel_of_each_column(&self) -> Vec<u32> {
        let mut panel_of = Vec::with_capacity(self.size());
        for (index, panel) in (0..).zip(&self.panels) {
            panel_of.extend(panel.columns().map(|_| index));
        }
        panel_of
    }

    /// Makes the panels and tasks, and returns where each supernode's tail starts, and where the
    /// last one ends. A supernode's panels share one list, led by its columns past the first panel.
    fn lay_out(&mut self, numbering: &Numbering) -> Vec<usize> {
        let (mut column, mut listed) = (0, 0);
        let mut tail_starts = Vec::with_capacity(numbering.supernodes.len() + 1);
        let mut supernodes = numbering.supernodes.iter();
        for stage in numbering.tasks.chunk_by(|a, b| a.0 == b.0) {
            let mut tasks = Vec::new();
            for &(_, count) in stage {
                let starts = (self.panels.len(), column as usize, self.values);
                for supernode in supernodes.by_ref().take(count) {
                    let end = column + supernode.width;
                    listed += (supernode.width as usize).saturating_sub(WIDEST);
                    tail_starts.push(listed);
                    while column < end {
                        let width = (end - column).min(WIDEST as u32);
                        let later = end - column - width;
                        self.push_panel(Panel {
                            offset: self.values,
                            tail_start: listed - later as usize,
                            tail_length: later + supernode.tail,
                            first: column,
                            width,
                        });
                        column += width;
                    }
                    listed += supernode.tail as usize;
                }
                tasks.push(Task {
                    panels: starts.0..self.panels.len(),
                    columns: starts.1..column as usize,
                    values: starts.2..self.values,
                    boundary: Vec::new(),
                });
            }
            self.stages.push(tasks);
        }
        tail_starts.push(listed);
        tail_starts
    }

    fn push_panel(&mut self, mut panel: Panel) {
        if !panel.is_narrow() {
            panel.offset = panel.offset.next_multiple_of(LANES);
        }
        self.values = panel.values_from(0).end;
        self.panels.push(panel);
    }

    /// Appends each row to the tails on the paths from its earlier neighbours up to it.
    fn fill_tails(&mut self, graph: &Graph, numbering: &Numbering, mut next: Vec<usize>) {
        self.tails = vec![0; next[numbering.supernodes.len()]];
        let mut reached_by = vec![NONE; numbering.supernodes.len()];
        let mut row = 0;
        for (own, vertices) in (0..).zip(numbering.vertices.rows()) {
            let width = numbering.supernodes[own as usize].width;
            let later = (row + WIDEST as u32..row + width).rev();
            for (slot, column) in self.tails[..next[own as usize]].iter_mut().rev().zip(later) {
                *slot = column;
            }
            for &vertex in vertices {
                let rows = row..row + graph.weights[vertex as usize];
                for &other in graph.around(vertex) {
                    let mut node = numbering.supernode_of[other as usize] as usize;
                    while node < own as usize && reached_by[node] != vertex {
                        reached_by[node] = vertex;
                        for row in rows.clone() {
                            self.tails[next[node]] = row;
                            next[node] += 1;
                        }
                        node = numbering.supernodes[node].parent as usize;
                    }
                }
                row = rows.end;
            }
        }
    }

    fn find_boundaries(&mut self) {
        let mut stages = std::mem::take(&mut self.stages);
        let mut seen_by = vec![NONE; self.size()];
        for (number, task) in (0..).zip(stages.iter_mut().flatten()) {
            let end = task.columns.end as u32;
            for panel in &self.panels[task.panels.clone()] {
                // If the parent is in the task, its tail holds all of this one's later rows.
                let tail = self.tail(panel);
                if tail.first().is_some_and(|&row| row >= end) {
                    for &row in tail {
                        if std::mem::replace(&mut seen_by[row as usize], number) != number {
                            task.boundary.push(row);
                        }
                    }
                }
            }
        }
        self.stages = stages;
    }
}
