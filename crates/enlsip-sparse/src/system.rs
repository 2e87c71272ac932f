//! The linear system of one working set:
//!
//! B·d − Aᵀy = a,  A·d + y/ρ = b,
//!
//! with B = JᵀJ + a diagonal, over the variables that are not fixed and the rows that are active.
//! Active rows are rotated into the triangle of B with the weight √ρ, so dependent or inconsistent
//! ones do no harm. They are never added to JᵀJ, where rounding would wipe J out.
//!
//! Vectors are scaled, and by parameter or by constraint; the factor is unscaled and by column.

use crate::Problem;
use crate::factor::{LongRows, Merging, Normal, Panels, SparseRow};
use crate::jacobian::Jacobian;
use crate::kernels::orthogonal::Transform;
use crate::team::timed;
use crate::vector::{add_multiple, combine, norm, within};

/// ρ, the weight of a constraint of unit length against a variable of unit scale. Much more would
/// let rounding in the rows compete with J; much less leaves degenerate constraints violated.
pub(crate) const PENALTY: f64 = 1e14;
/// √ρ.
const ROOT_PENALTY: f64 = 1e7;
/// Refinement gains two digits or more in a round, or none.
pub(crate) const MOST_ROUNDS: usize = 8;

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
        let Operators {
            problem,
            scales,
            rows: jacobian,
            ..
        } = self.operators;
        let (site, analysis) = (&problem.site, problem.site.analysis);
        let unscaled = |&row: &usize| {
            let column_of = &analysis.tree.column_of;
            let entries = jacobian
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

    /// The diagonal of R, by parameter.
    pub fn pivots(&self) -> Vec<f64> {
        let Operators {
            problem, scales, ..
        } = self.operators;
        let pivots = problem
            .site
            .analysis
            .tree
            .by_parameter(&problem.site.diagonal(&self.factor.r));
        combine(&pivots, scales, |pivot, scale| pivot / scale)
    }

    /// The diagonal of (B + ρAᵀA)⁻¹.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let Operators {
            problem, scales, ..
        } = self.operators;
        let mut diagonal = problem.site.inverse_diagonal(&self.factor.r);
        add_multiple(
            &mut diagonal,
            -1.0,
            &self
                .factor
                .complement
                .inverse_correction(&problem.site, &self.factor.r),
        );
        combine(
            &problem.site.analysis.tree.by_parameter(&diagonal),
            scales,
            |z, scale| z * scale * scale,
        )
    }

    /// The rank of the active rows over the free variables, as a number near a whole one.
    ///
    /// Without pivoting no single pivot shows it. But rotating the rows in again doubles ρ, and so
    /// doubles the determinant of B + ρAᵀA once for each independent row.
    pub fn into_rank_of_rows(mut self) -> f64 {
        let pivots = |system: &Self| {
            let mut pivots = system.operators.problem.site.diagonal(&system.factor.r);
            pivots.extend(system.factor.complement.pivots());
            pivots
        };
        let before = pivots(&self);
        self.extend(&[], &self.rows().collect::<Vec<_>>());
        let after = pivots(&self);
        // A long row's pivot is in units of 1/√ρ, and its copy adds one.
        let added = after[before.len()..]
            .iter()
            .map(|pivot| pivot * ROOT_PENALTY);
        let grown = before
            .iter()
            .zip(&after)
            .filter(|(old, _)| **old != 0.0)
            .map(|(old, new)| new / old);
        let growths: Vec<f64> = grown.chain(added).collect();
        let logarithm = |some: &[f64]| some.iter().product::<f64>().abs().log2();
        2.0 * growths.chunks(16).map(logarithm).sum::<f64>()
    }

    /// Solves once, with d = 0 in the fixed variables. y is good to about 1% of ‖d‖.
    pub fn solve_roughly(&self, a: Vec<f64>, b: &[f64]) -> Answer {
        self.solve_with(a, b, None).0
    }

    /// The same, given what some rows have `carried` of this b. Also returns the size of the
    /// rounding error that the other rows add to a.
    pub fn solve_with(
        &self,
        mut a: Vec<f64>,
        b: &[f64],
        carried: Option<Carried>,
    ) -> (Answer, f64) {
        let (short, rows) = (&self.factor.short, self.operators.rows);
        let Carried { image, first } = carried.unwrap_or(Carried {
            image: Vec::new(),
            first: short.len(),
        });
        let mut squares = 0.0;
        for &row in short[..first].iter().filter(|&&row| b[row] != 0.0) {
            squares += b[row] * b[row];
            rows.row(row)
                .for_each(|(j, value)| a[j] += PENALTY * b[row] * value);
        }
        let mut answer = self.substitute(a, b, &image);
        for &row in short {
            answer.y[row] = PENALTY * (b[row] - rows.row_times(row, &answer.d));
        }
        (answer, f64::EPSILON * PENALTY * squares.sqrt())
    }

    /// Solves once for b = 0, without the multipliers of the rows in the factor.
    pub fn project(&self, a: Vec<f64>) -> Answer {
        self.substitute(a, &vec![0.0; self.operators.rows.rows()], &[])
    }

    /// d = R⁻¹(R⁻ᵀa + `image`), with the long rows' part of b eliminated in between.
    fn substitute(&self, a: Vec<f64>, b: &[f64], image: &[f64]) -> Answer {
        let Operators {
            problem, scales, ..
        } = self.operators;
        let (site, tree) = (&problem.site, &problem.site.analysis.tree);
        let mut z: Vec<f64> = tree
            .parameter_of
            .iter()
            .map(|&j| a[j as usize] * scales[j as usize])
            .collect();
        site.forward(&self.factor.r, &mut z);
        add_multiple(&mut z, 1.0, image);
        let mut y = vec![0.0; b.len()];
        if !self.factor.long.is_empty() {
            site.share(&mut z);
            let mut long: Vec<f64> = self.factor.long.iter().map(|&row| b[row]).collect();
            self.factor.complement.eliminate(&mut z, &mut long);
            self.factor
                .long
                .iter()
                .zip(long)
                .for_each(|(&row, value)| y[row] = value);
        }
        site.backward(&self.factor.r, &mut z);
        let mut d = a;
        for ((d, &column), scale) in d.iter_mut().zip(&tree.column_of).zip(scales) {
            *d = z[column as usize] * scale;
        }
        Answer { d, y }
    }

    /// Solves from `start`, whose fixed variables stay, and refines on the residuals of both
    /// equations until `is_small(‖correction‖, ‖d‖)` or rounding is all that is left.
    pub fn solve(
        &self,
        a: &[f64],
        b: &[f64],
        start: Vec<f64>,
        is_small: impl Fn(f64, f64) -> bool,
    ) -> Answer {
        let lacking = |d: &[f64]| {
            let mut lacking = a.to_vec();
            if d.iter().any(|&d| d != 0.0) {
                let image = self.operators.normal_times(d);
                for (j, lacking) in lacking.iter_mut().enumerate() {
                    *lacking -= image[j] + self.factor.diagonal[j] * d[j];
                }
            }
            lacking
        };
        self.refine(lacking, b, 1.0 / PENALTY, start, is_small)
    }

    /// The same for nearby equations, which this factor preconditions: lacking(d) + Aᵀy = 0 and
    /// A·d + softness·y = b.
    pub fn refine(
        &self,
        lacking: impl Fn(&[f64]) -> Vec<f64>,
        b: &[f64],
        softness: f64,
        start: Vec<f64>,
        is_small: impl Fn(f64, f64) -> bool,
    ) -> Answer {
        let Operators { problem, rows, .. } = self.operators;
        problem.ledger.work.borrow_mut().solves += 1;
        let mut answer = Answer {
            d: start,
            y: vec![0.0; b.len()],
        };
        let (mut second, mut last) = (vec![0.0; b.len()], f64::INFINITY);
        for round in 0..MOST_ROUNDS {
            let Answer { d, y } = &mut answer;
            let mut first = lacking(d);
            rows.add_transposed(&mut first, 1.0, y);
            for row in self.rows() {
                second[row] = b[row] - rows.row_times(row, d) - softness * y[row];
            }
            let correction = self.solve_roughly(first, &second);
            add_multiple(d, 1.0, &correction.d);
            add_multiple(y, 1.0, &correction.y);
            let size = norm(&correction.d);
            let gains = size < 0.5 * last;
            if (round >= 1 && is_small(size, norm(d))) || (round >= 2 && !gains) {
                break;
            }
            last = size;
        }
        answer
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
