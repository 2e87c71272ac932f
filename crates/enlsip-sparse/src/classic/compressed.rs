//! The dense algebra on the compressed problem: R and Qᵀr in place of J and r.

use enlsip_core::classic::Options;
use enlsip_core::classic::backend::{Direction, Estimate, Leftovers};
use enlsip_dense::Matrix;
use enlsip_dense::algebra::Factors;

use super::constrained::Context;
use crate::numeric::{Normal, Panels};
use crate::parallel::team::{Threads, concatenate};
use crate::problem::vector::dot;

/// A linearisation in the reference's own factors.
pub(super) struct Compressed {
    pub factors: Factors,
    jacobian: Matrix,
    pub residuals: Vec<f64>,
    /// Jp of the Gauss-Newton direction.
    pub image: Vec<f64>,
}

impl Compressed {
    /// Factorises the working set, whose constraints have these `values`.
    pub fn new(
        context: Context<'_>,
        values: &[f64],
        options: &Options,
        leftovers: &mut Leftovers,
    ) -> (Self, Estimate) {
        let Context {
            problem,
            point,
            gradients,
            members,
        } = context;
        let parameters = point.x.len();
        let rows = (problem.rows() as usize).min(parameters + 1);
        let (mut jacobian, mut residuals) = (Matrix::zeros(rows, parameters), vec![0.0; rows]);
        match &point.fit.normal {
            Normal::Triangle(triangle) if rows < problem.rows() as usize => {
                expand(context, triangle, &mut jacobian, &mut residuals);
            }
            _ => problem.gather_rows(&point.x, &mut residuals, Some(&mut jacobian)),
        }
        let mut normals = Matrix::zeros(parameters, members.len());
        for (position, &member) in members.iter().enumerate() {
            gradients
                .entries(member)
                .for_each(|(j, value)| normals[(j, position)] = value);
        }
        let (factors, estimate) = Factors::new(
            normals,
            values,
            point.fit.gradient.clone(),
            options,
            leftovers,
        );
        (
            Self {
                factors,
                jacobian,
                residuals,
                image: Vec::new(),
            },
            estimate,
        )
    }

    /// κ_J and the Gauss-Newton direction.
    pub fn gauss_newton(&mut self, leftovers: &mut Leftovers) -> (usize, Direction<Vec<f64>>) {
        let (rank, direction) =
            self.factors
                .gauss_newton(self.jacobian.clone(), &self.residuals, leftovers);
        self.image.clone_from(&direction.image);
        (rank, direction)
    }
}

/// Writes R and Qᵀr out in full; the last residual is the norm of what Q leaves of r.
fn expand(context: Context<'_>, triangle: &Panels, jacobian: &mut Matrix, residuals: &mut [f64]) {
    let (partition, tree) = (
        &context.problem.partition(),
        &context.problem.partition().layout.tree,
    );
    let mut values = partition.reduce(
        &triangle.own,
        Threads::One,
        |_, own| own.to_vec(),
        concatenate,
    );
    values.extend(triangle.separator.iter());
    for node in &tree.nodes {
        let tail = tree
            .tail(node)
            .iter()
            .flat_map(|run| run.column..run.column + run.length);
        let columns = node.columns().chain(tail);
        for (i, row) in node
            .columns()
            .zip(values[node.storage()].chunks_exact(node.stride))
        {
            for (column, &value) in columns.clone().zip(row) {
                jacobian[(i, tree.parameter_of[column] as usize)] = value;
            }
            residuals[i] = row[node.width];
        }
    }
    let left = context.point.fit.sum_of_squares - dot(residuals, residuals);
    residuals[tree.column_of.len()] = left.max(0.0).sqrt();
}
