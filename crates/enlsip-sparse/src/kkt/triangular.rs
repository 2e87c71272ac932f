//! The KKT system as the triangle R of B + ρAᵀA, which Givens rotations keep up to date.
//!
//! Active rows are rotated into the triangle of B with the weight √ρ. They are never added to JᵀJ,
//! where rounding would wipe J out. The factor is unscaled, and indexed by column.

mod inverse;

use super::system::{KktSolution, KktSystem, Operators, PENALTY, RotatedRhs};
use crate::numeric::kernels::orthogonal::Transform;
use crate::numeric::{LongRows, Merging, Panels, SparseRow};
use crate::parallel::team::timed;
use crate::problem::vector::{add_multiple, combine, within};

/// √ρ.
const ROOT_PENALTY: f64 = 1e7;

#[derive(Clone, Default)]
pub(crate) struct TriangularSystem {
    r: Panels,
    diagonal: Vec<f64>,
    /// By column.
    fixed: Vec<bool>,
    /// The active rows that are in R.
    short: Vec<usize>,
    /// The active rows that are in the Schur complement.
    long: Vec<usize>,
    /// The short rows, and then the long ones.
    active: Vec<usize>,
    complement: LongRows,
}

impl KktSystem for TriangularSystem {
    fn factorise(&mut self, at: Operators<'_>, diagonal: Vec<f64>, fixed: &[bool]) {
        let partition = &at.problem.partition();
        timed(&at.problem.ledger.factorisations, || {
            let tree = &partition.layout.tree;
            let shift =
                tree.by_column(&combine(&diagonal, at.scales, |b, scale| b * scale * scale));
            (self.diagonal, self.fixed) = (diagonal, tree.by_column(fixed));
            partition.factorise(&mut self.r, at.normal, &shift, &self.fixed);
            self.short.clear();
            self.long.clear();
        });
    }

    fn activate(
        &mut self,
        at: Operators<'_>,
        variables: &[usize],
        rows: &[usize],
        b: &dyn Fn(usize) -> f64,
    ) -> RotatedRhs {
        let partition = &at.problem.partition();
        timed(&at.problem.ledger.factorisations, || {
            let column_of = &partition.layout.tree.column_of;
            let columns = variables.iter().map(|&j| column_of[j] as usize).collect();
            let before = self.short.len();
            self.rotate_in(at, columns, rows, b);
            self.form_complement(at);
            self.active.clone_from(&self.short);
            self.active.extend(&self.long);
            match self.short.len() - before {
                0 => RotatedRhs::default(),
                rows => RotatedRhs {
                    image: partition.take_right_side(&mut self.r),
                    rows,
                },
            }
        })
    }

    fn solve(
        &self,
        at: Operators<'_>,
        mut a: Vec<f64>,
        b: &[f64],
        rotated: RotatedRhs,
    ) -> (KktSolution, f64) {
        let unrotated = &self.short[..self.short.len() - rotated.rows];
        let mut squares = 0.0;
        for &row in unrotated.iter().filter(|&&row| b[row] != 0.0) {
            squares += b[row] * b[row];
            (at.rows.row(row)).for_each(|(j, value)| a[j] += PENALTY * b[row] * value);
        }
        let mut solution = self.substitute(at, a, b, &rotated.image);
        for &row in &self.short {
            solution.y[row] = PENALTY * (b[row] - at.rows.row_times(row, &solution.d));
        }
        (solution, f64::EPSILON * PENALTY * squares.sqrt())
    }

    fn project(&self, at: Operators<'_>, a: Vec<f64>) -> KktSolution {
        self.substitute(at, a, &vec![0.0; at.rows.rows()], &[])
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    fn active_rows(&self) -> &[usize] {
        &self.active
    }

    fn has_rough_multipliers(&self) -> bool {
        !self.short.is_empty()
    }
}

impl TriangularSystem {
    fn rotate_in(
        &mut self,
        at: Operators<'_>,
        mut columns: Vec<usize>,
        rows: &[usize],
        target: &dyn Fn(usize) -> f64,
    ) {
        let Operators {
            problem,
            scales,
            rows: jacobian,
            ..
        } = at;
        let (partition, layout) = (&problem.partition(), problem.partition().layout);
        columns.sort_unstable();
        columns.iter().for_each(|&column| self.fixed[column] = true);
        let mut entering = Vec::with_capacity(rows.len());
        for &row in rows {
            // A row that the layout does not know, such as the wall of a kink, counts as long.
            match layout.entry_nodes.get(row).copied().flatten() {
                Some(node) => {
                    entering.push((node as u32, row as u32, target(row)));
                    self.short.push(row);
                }
                None => self.long.push(row),
            }
        }
        let entering = by_node(entering, layout.tree.nodes.len());
        if !(columns.is_empty() && entering.is_empty()) {
            let how = Merging {
                tree: &layout.tree,
                transform: Transform::Weighted,
                fixed: &self.fixed,
            };
            partition.merge(&mut self.r, None, how, |zone, merger| {
                for &column in within(&columns, &zone.columns, |&column| column) {
                    merger.remove_pivot(column);
                }
                for &(node, row, target) in within(&entering, &zone.nodes, |entry| entry.0 as usize)
                {
                    let (node, row) = (node as usize, row as usize);
                    merger.settle_before(node);
                    let (values, positions) = (merger.row(node), &layout.entry_positions);
                    for ((j, value), &place) in
                        jacobian.row(row).zip(&positions[jacobian.range(row)])
                    {
                        values[place as usize] = ROOT_PENALTY * value * scales[j];
                    }
                    values[layout.tree.nodes[node].width] = ROOT_PENALTY * target;
                }
            });
        }
    }

    fn form_complement(&mut self, at: Operators<'_>) {
        let (partition, scales) = (&at.problem.partition(), at.scales);
        let unscaled = |&row: &usize| {
            let column_of = &partition.layout.tree.column_of;
            let entries = (at.rows)
                .row(row)
                .map(|(j, value)| (column_of[j] as usize, value * scales[j]));
            let mut entries: SparseRow =
                entries.filter(|&(column, _)| !self.fixed[column]).collect();
            entries.sort_by_key(|&(column, _)| column);
            entries
        };
        let long: Vec<SparseRow> = self.long.iter().map(unscaled).collect();
        self.complement = LongRows::new(partition, &self.r, &long, 1.0 / ROOT_PENALTY);
    }

    /// d = R⁻¹(R⁻ᵀa + `image`), with the long rows' part of b eliminated in between.
    fn substitute(&self, at: Operators<'_>, a: Vec<f64>, b: &[f64], image: &[f64]) -> KktSolution {
        let (partition, scales) = (&at.problem.partition(), at.scales);
        let tree = &partition.layout.tree;
        let mut z: Vec<f64> = (tree.parameter_of.iter())
            .map(|&j| a[j as usize] * scales[j as usize])
            .collect();
        partition.forward(&self.r, &mut z);
        add_multiple(&mut z, 1.0, image);
        let mut y = vec![0.0; b.len()];
        if !self.long.is_empty() {
            partition.share(&mut z);
            let mut long: Vec<f64> = self.long.iter().map(|&row| b[row]).collect();
            self.complement.eliminate(&mut z, &mut long);
            (self.long.iter().zip(long)).for_each(|(&row, value)| y[row] = value);
        }
        partition.backward(&self.r, &mut z);
        let mut d = a;
        for ((d, &column), scale) in d.iter_mut().zip(&tree.column_of).zip(scales) {
            *d = z[column as usize] * scale;
        }
        KktSolution { d, y }
    }

    /// The diagonal of R, by parameter.
    pub fn pivots(&self, at: Operators<'_>) -> Vec<f64> {
        let partition = &at.problem.partition();
        let pivots = (partition.layout.tree).by_parameter(&partition.diagonal(&self.r));
        combine(&pivots, at.scales, |pivot, scale| pivot / scale)
    }

    /// Numbers whose product is the square root of the determinant of B + ρAᵀA, with zeros for the
    /// fixed variables.
    pub fn determinant_factors(&self, at: Operators<'_>) -> Vec<f64> {
        let mut pivots = at.problem.partition().diagonal(&self.r);
        pivots.extend(self.complement.pivots().map(|pivot| pivot * ROOT_PENALTY));
        pivots
    }
}

/// Entering rows in the order of their nodes, and else as they came. Many are sorted by counting.
fn by_node(mut rows: Vec<(u32, u32, f64)>, nodes: usize) -> Vec<(u32, u32, f64)> {
    if 8 * rows.len() < nodes {
        rows.sort_by_key(|row| row.0);
        return rows;
    }
    let mut starts = vec![0; nodes + 1];
    rows.iter().for_each(|row| starts[row.0 as usize + 1] += 1);
    (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
    for row in rows.clone() {
        let place = &mut starts[row.0 as usize];
        rows[*place] = row;
        *place += 1;
    }
    rows
}
