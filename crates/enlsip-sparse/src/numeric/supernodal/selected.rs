//! The entries of an inverse or of a sandwich that lie within the pattern of L.

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::Gradients;
use crate::symbolic::supernodal::AssemblyTree;

/// The lower triangle of a symmetric matrix, in the layout of the factor.
#[derive(Clone, Copy)]
pub(crate) struct Selected<'a> {
    pub tree: &'a AssemblyTree,
    pub values: &'a [f64],
}

impl Selected<'_> {
    /// The diagonal, in the original order.
    pub fn diagonal(self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.tree.order().len()];
        for panel in self.tree.panels() {
            for (k, &original) in self.tree.order()[panel.columns()].iter().enumerate() {
                diagonal[original as usize] = self.values[panel.offset() + k * panel.stride() + k];
            }
        }
        diagonal
    }

    /// gᵀAg for each of the `gradients`, which are in the original order. The answer is NaN where
    /// the pattern lacks an entry.
    pub fn quadratic_forms(self, gradients: &Gradients) -> Vec<f64> {
        if gradients.is_empty() {
            return Vec::new();
        }
        let (tree, panel_of) = (self.tree, self.tree.panel_of_each_column());
        let mut column_of = vec![0; tree.order().len()];
        (tree.order().iter().enumerate()).for_each(|(column, &j)| column_of[j as usize] = column);
        let entry = |a: usize, b: usize| {
            let (row, column) = (
                column_of[a].max(column_of[b]),
                column_of[a].min(column_of[b]),
            );
            let panel = &tree.panels()[panel_of[column] as usize];
            let own = panel.columns();
            let position = match own.contains(&row) {
                true => row - own.start,
                false => own.len() + tree.tail(panel).binary_search(&(row as u32)).ok()?,
            };
            Some(self.values[panel.offset() + position * panel.stride() + column - own.start])
        };
        let form = |function| {
            gradients
                .quadratic_form(function, entry)
                .unwrap_or(f64::NAN)
        };
        (0..gradients.len()).into_par_iter().map(form).collect()
    }
}
