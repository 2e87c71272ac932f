//! The linear system of one working set:
//!
//! B·d − Aᵀy = a,  A·d + y/ρ = b,
//!
//! with B = JᵀJ + a diagonal, over the variables that are not fixed and the rows that are active.
//! Active rows are rotated into the triangle of B with the weight √ρ, so dependent or inconsistent
//! ones do no harm. They are never added to JᵀJ, where rounding would wipe J out.
//!
//! Vectors are scaled, and by parameter or by constraint; the factor is unscaled and by column.

mod inspection;
mod solving;

pub(crate) use solving::MOST_ROUNDS;

use crate::Problem;
use crate::factor::{LongRows, Merging, Normal, Panels, SparseRow};
use crate::jacobian::Jacobian;
use crate::kernels::orthogonal::Transform;
use crate::team::timed;
use crate::vector::{combine, within};

/// ρ, the weight of a constraint of unit length against a variable of unit scale. Much more would
/// let rounding in the rows compete with J; much less leaves degenerate constraints violated.
pub(crate) const PENALTY: f64 = 1e14;
/// √ρ.
const ROOT_PENALTY: f64 = 1e7;

/// The matrices of a linearisation, in scaled variables.
#[derive(Clone, Copy)]
pub(crate) struct Operators<'a> {
    pub problem: &'a Problem<'a>,
    /// JᵀJ, unscaled.
    pub normal: &'a Normal,
    /// D: a scaled variable is D times the parameter.
    pub scales: &'a [f64],
    /// A, scaled.
    pub rows: &'a Jacobian,
}

impl Operators<'_> {
    /// Applies an unscaled matrix that works by column to a scaled vector.
    pub fn scaled_product(&self, d: &[f64], product: impl FnOnce(&[f64]) -> Vec<f64>) -> Vec<f64> {
        let tree = &self.problem.site.analysis.tree;
        let image = product(&tree.by_column(&combine(d, self.scales, |d, scale| d / scale)));
        tree.column_of
            .iter()
            .zip(self.scales)
            .map(|(&j, scale)| image[j as usize] / scale)
            .collect()
    }

    /// JᵀJ·d.
    pub fn normal_times(&self, d: &[f64]) -> Vec<f64> {
        self.scaled_product(d, |x| self.problem.site.multiply_normal(self.normal, x))
    }
}

/// A solution (d, y). y is zero outside the active rows.
#[derive(Clone)]
pub(crate) struct Answer {
    pub d: Vec<f64>,
    pub y: Vec<f64>,
}

impl Answer {
    pub fn zero(parameters: usize, rows: usize) -> Self {
        Self {
            d: vec![0.0; parameters],
            y: vec![0.0; rows],
        }
    }
}

/// R⁻ᵀ·ρAᵀb for the rows that entered the factor last, as their rotations left it. Formed by a
/// product and a solve instead, it would carry a rounding error of a hundredth of b.
pub(crate) struct Carried {
    image: Vec<f64>,
    /// Those rows are the factor's from this one on.
    first: usize,
}

/// The factors of a system. They outlive it, to lend their memory or to be updated later.
#[derive(Clone, Default)]
pub(crate) struct Factor {
    r: Panels,
    diagonal: Vec<f64>,
    /// By column.
    fixed: Vec<bool>,
    short: Vec<usize>,
    long: Vec<usize>,
    complement: LongRows,
}

pub(crate) struct System<'a> {
    pub operators: Operators<'a>,
    factor: &'a mut Factor,
}

impl<'a> System<'a> {
    /// `factor` must be one of these operators, or else be [`rebuilt`](Self::rebuild) first.
    pub fn new(operators: Operators<'a>, factor: &'a mut Factor) -> Self {
        Self { operators, factor }
    }

    /// A system with other rows, in the same memory.
    pub fn with_rows<'b>(&'b mut self, rows: &'b Jacobian) -> System<'b> {
        System::new(
            Operators {
                rows,
                ..self.operators
            },
            self.factor,
        )
    }

    /// Factors anew, from the JᵀJ of the last pass. `fixed` is by parameter.
    pub fn rebuild(&mut self, diagonal: Vec<f64>, fixed: &[bool], rows: &[usize]) {
        self.factorise(diagonal, fixed);
        self.extend(&[], rows);
    }

    /// The same before any row is active.
    pub fn factorise(&mut self, diagonal: Vec<f64>, fixed: &[bool]) {
        let Operators {
            problem,
            normal,
            scales,
            ..
        } = self.operators;
        timed(&problem.ledger.factorisations, || {
            let tree = &problem.site.analysis.tree;
            let shift = tree.by_column(&combine(&diagonal, scales, |b, scale| b * scale * scale));
            (self.factor.diagonal, self.factor.fixed) = (diagonal, tree.by_column(fixed));
            problem
                .site
                .factorise(&mut self.factor.r, normal, &shift, &self.factor.fixed);
            self.factor.short.clear();
            self.factor.long.clear();
        });
    }

    /// Fixes more variables and activates more rows, by Givens rotations on the factor at hand.
    pub fn extend(&mut self, variables: &[usize], rows: &[usize]) {
        self.extend_towards(variables, rows, |_| 0.0);
    }

    /// The same, with each new row's element of b taken along for [`solve_with`](Self::solve_with).
    pub fn extend_towards(
        &mut self,
        variables: &[usize],
        rows: &[usize],
        target: impl Fn(usize) -> f64,
    ) -> Carried {
        let problem = self.operators.problem;
        timed(&problem.ledger.factorisations, || {
            let column_of = &problem.site.analysis.tree.column_of;
            let columns = variables.iter().map(|&j| column_of[j] as usize).collect();
            let first = self.factor.short.len();
            self.rotate_in(columns, rows, target);
            self.form_complement();
            let image = match self.factor.short.len() > first {
                true => problem.site.take_right_side(&mut self.factor.r),
                false => Vec::new(),
            };
            Carried { image, first }
        })
    }

    fn rotate_in(
        &mut self,
        mut columns: Vec<usize>,
        rows: &[usize],
        target: impl Fn(usize) -> f64,
    ) {
        let Operators {
            problem,
            scales,
            rows: jacobian,
            ..
        } = self.operators;
        let (site, analysis) = (&problem.site, problem.site.analysis);
        columns.sort_unstable();
        columns
            .iter()
            .for_each(|&column| self.factor.fixed[column] = true);
        let mut entering = Vec::with_capacity(rows.len());
        for &row in rows {
            match analysis.entry_nodes[row] {
                Some(node) => {
                    entering.push((node as u32, row as u32, target(row)));
                    self.factor.short.push(row);
                }
                None => self.factor.long.push(row),
            }
        }
        let entering = by_node(entering, analysis.tree.nodes.len());
        if !(columns.is_empty() && entering.is_empty()) {
            let how = Merging {
                tree: &analysis.tree,
                transform: Transform::Weighted,
                fixed: &self.factor.fixed,
            };
            site.merge(&mut self.factor.r, None, how, |zone, merger| {
                for &column in within(&columns, &zone.columns, |&column| column) {
                    merger.remove_pivot(column);
                }
                for &(node, row, target) in within(&entering, &zone.nodes, |entry| entry.0 as usize)
                {
                    let (node, row) = (node as usize, row as usize);
                    merger.settle_before(node);
                    let (values, positions) = (merger.row(node), &analysis.entry_positions);
                    for ((j, value), &at) in jacobian.row(row).zip(&positions[jacobian.range(row)])
                    {
                        values[at as usize] = ROOT_PENALTY * value * scales[j];
                    }
                    values[analysis.tree.nodes[node].width] = ROOT_PENALTY * target;
                }
            });
        }
    }

    fn form_complement(&mut self) {
        let (site, scales) = (&self.operators.problem.site, self.operators.scales);
        let unscaled = |&row: &usize| {
            let column_of = &site.analysis.tree.column_of;
            let entries = (self.operators.rows)
                .row(row)
                .map(|(j, value)| (column_of[j] as usize, value * scales[j]));
            let mut entries: SparseRow = entries
                .filter(|&(column, _)| !self.factor.fixed[column])
                .collect();
            entries.sort_by_key(|&(column, _)| column);
            entries
        };
        let long: Vec<SparseRow> = self.factor.long.iter().map(unscaled).collect();
        self.factor.complement = LongRows::new(site, &self.factor.r, &long, 1.0 / ROOT_PENALTY);
    }

    /// The diagonal that B has beyond JᵀJ.
    pub fn diagonal(&self) -> &[f64] {
        &self.factor.diagonal
    }

    /// The active rows.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.factor.short.iter().chain(&self.factor.long).copied()
    }

    pub fn has_rows_in_factor(&self) -> bool {
        !self.factor.short.is_empty()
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
