//! Long constraint rows, which would fill the factor and so enter through a Schur complement.

use rayon::iter::{
    IndexedParallelIterator, IntoParallelIterator, IntoParallelRefMutIterator, ParallelIterator,
};

use super::sweep::{backward_in, forward_in};
use super::{Panels, Split};
use crate::numeric::kernels::orthogonal::{Pivots, Transform, fold};
use crate::parallel::team::{Message, Threads, concatenate};
use crate::partition::LocalPartition;
use crate::partition::Subdomain;
use crate::problem::lanes::Aligned;
use crate::problem::vector::{add_multiple, dot, within};
use crate::symbolic::{Tree, stride_for};

/// Rows of Y that are folded into the complement together.
const TILE_ROWS: usize = 96;

/// Entries (column, value), ascending by column.
pub(crate) type SparseRow = Vec<(usize, f64)>;

/// A column of Y: sparse in the subdomains, and dense in the separator.
#[derive(Clone, Default)]
struct Column {
    interior: SparseRow,
    separator: Vec<f64>,
}

/// Y = R⁻ᵀAᵀ for the long rows A, and the triangle T of [Y; softness·I].
#[derive(Clone, Default)]
pub(crate) struct LongRows {
    columns: Vec<Column>,
    triangle: Aligned,
}

impl LongRows {
    pub fn new(
        partition: &LocalPartition<'_>,
        r: &Panels,
        rows: &[SparseRow],
        softness: f64,
    ) -> Self {
        if rows.is_empty() {
            return Self::default();
        }
        let (tree, separator) = (&partition.layout.tree, &partition.layout.separator);
        let records = partition.reduce(
            &r.own,
            partition.threads(),
            |subdomain, panels| solve_in_subdomain(tree, subdomain, panels, rows),
            concatenate,
        );
        let empty = Column {
            interior: Vec::new(),
            separator: vec![0.0; separator.columns.len()],
        };
        let mut columns = vec![empty; rows.len()];
        for (column, row) in columns.iter_mut().zip(rows) {
            for &(j, value) in row.iter().filter(|(j, _)| *j >= separator.columns.start) {
                column.separator[j - separator.columns.start] = value;
            }
        }
        let mut records = records.as_slice();
        while let Some((&row, rest)) = records.split_first() {
            records = rest;
            let column = &mut columns[row as usize];
            let entries = Vec::read(&mut records);
            column
                .interior
                .extend(entries.as_chunks().0.iter().map(|&[j, v]| (j as usize, v)));
            super::Patch::read(&mut records).add_to(&mut column.separator, separator.columns.start);
        }
        let finish = |column: &mut Column| {
            forward_in(
                tree,
                separator,
                &r.separator,
                &mut Split::whole(&mut column.separator, separator.columns.start),
            );
        };
        match partition.threads() {
            Threads::All => columns.par_iter_mut().for_each(finish),
            Threads::One => columns.iter_mut().for_each(finish),
        }
        let triangle = complement(&columns, separator.columns.start, softness);
        Self { columns, triangle }
    }

    /// Given z = R⁻ᵀa, turns b into the y of (YᵀY + softness²·I)y = b − Yᵀz, and adds Yy to z.
    pub fn eliminate(&self, z: &mut [f64], b: &mut [f64]) {
        let (count, stride) = (self.columns.len(), stride_for(self.columns.len()));
        let separator_start = z.len()
            - self
                .columns
                .first()
                .map_or(0, |column| column.separator.len());
        for (b, column) in b.iter_mut().zip(&self.columns) {
            let interior = column
                .interior
                .iter()
                .fold(0.0, |sum, &(j, value)| sum + value * z[j]);
            *b -= interior + dot(&column.separator, &z[separator_start..]);
        }
        for (i, row) in self.triangle.chunks_exact(stride).enumerate() {
            let value = b[i] / row[i];
            b[i] = value;
            add_multiple(&mut b[i + 1..], -value, &row[i + 1..count]);
        }
        self.substitute_back(b);
        for (&y, column) in b.iter().zip(&self.columns) {
            column
                .interior
                .iter()
                .for_each(|&(j, value)| z[j] += y * value);
            add_multiple(&mut z[separator_start..], y, &column.separator);
        }
    }

    /// Solves Tx = b in place.
    fn substitute_back(&self, b: &mut [f64]) {
        for (i, row) in self
            .triangle
            .chunks_exact(stride_for(b.len()))
            .enumerate()
            .rev()
        {
            b[i] = (b[i] - dot(&row[i + 1..b.len()], &b[i + 1..])) / row[i];
        }
    }

    /// The diagonal of T.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        self.triangle
            .iter()
            .step_by(stride_for(self.columns.len()) + 1)
            .copied()
    }

    /// By how much the long rows lower the diagonal of (RᵀR)⁻¹: the squared norms of the rows of
    /// R⁻¹YT⁻¹ (Woodbury).
    pub fn inverse_correction(&self, partition: &LocalPartition<'_>, r: &Panels) -> Vec<f64> {
        let (tree, separator, count) = (
            &partition.layout.tree,
            &partition.layout.separator,
            self.columns.len(),
        );
        let in_separator = |k: usize| {
            let (mut weights, mut x) = (vec![0.0; count], vec![0.0; separator.columns.len()]);
            weights[k] = 1.0;
            self.substitute_back(&mut weights);
            for (&weight, column) in weights[..=k].iter().zip(&self.columns) {
                add_multiple(&mut x, weight, &column.separator);
            }
            backward_in(tree, separator, &r.separator, &mut x, &[]);
            (weights, x)
        };
        let separators: Vec<_> = (0..count).into_par_iter().map(in_separator).collect();
        let add_squares =
            |sums: &mut [f64], x: &[f64]| sums.iter_mut().zip(x).for_each(|(s, x)| *s += x * x);
        let mut squares = vec![0.0; partition.layout.parameters()];
        let (interiors, above) = partition.split(&mut squares);
        separators.iter().for_each(|(_, x)| add_squares(above, x));
        // One subdomain at a time, so that its panels stay in cache for all the rows.
        interiors
            .into_par_iter()
            .zip(partition.subdomains())
            .zip(&r.own)
            .for_each(|((sums, subdomain), panels)| {
                let zone = &subdomain.interior;
                let parts = self
                    .columns
                    .iter()
                    .map(|column| within(&column.interior, &zone.columns, |e| e.0));
                let parts: Vec<_> = parts
                    .enumerate()
                    .filter(|(_, entries)| !entries.is_empty())
                    .collect();
                for (weights, above) in &separators {
                    let mut x = vec![0.0; sums.len()];
                    for &(k, entries) in &parts {
                        entries.iter().for_each(|&(j, value)| {
                            x[j - zone.columns.start] += weights[k] * value
                        });
                    }
                    backward_in(tree, zone, panels, &mut x, above);
                    add_squares(sums, &x);
                }
            });
        partition.share(&mut squares);
        squares
    }
}

/// For each row that touches the subdomain: its number, its entries of Y there, and its effect on the separator.
fn solve_in_subdomain(
    tree: &Tree,
    subdomain: &Subdomain,
    panels: &[f64],
    rows: &[SparseRow],
) -> Vec<f64> {
    let columns = &subdomain.interior.columns;
    let (mut records, mut x) = (Vec::new(), vec![0.0; columns.len()]);
    for (number, row) in rows.iter().enumerate() {
        let entries = within(row, columns, |&(j, _)| j);
        if entries.is_empty() {
            continue;
        }
        entries
            .iter()
            .for_each(|&(j, value)| x[j - columns.start] = value);
        let mut split = Split::new(&mut x, columns.start, subdomain.reach.columns.clone());
        forward_in(tree, &subdomain.interior, panels, &mut split);
        let patch = split.patch;
        let mut found = Vec::new();
        for (j, value) in columns
            .clone()
            .zip(&mut x)
            .filter(|(_, value)| **value != 0.0)
        {
            found.extend([j as f64, std::mem::take(value)]);
        }
        records.push(number as f64);
        found.write(&mut records);
        patch.write(&mut records);
    }
    records
}

/// The triangle of [Y; softness·I], by reflections: YᵀY would lose dependent rows to rounding.
fn complement(columns: &[Column], separator_start: usize, softness: f64) -> Aligned {
    let stride = stride_for(columns.len());
    let mut sharing = vec![0u32; separator_start];
    columns
        .iter()
        .flat_map(|column| &column.interior)
        .for_each(|&(j, _)| sharing[j] += 1);
    // A row of Y with a single entry only lengthens the diagonal.
    let mut triangle = Aligned::zeros(columns.len() * stride);
    for (k, column) in columns.iter().enumerate() {
        let alone = column.interior.iter().filter(|&&(j, _)| sharing[j] == 1);
        let square = alone.fold(softness * softness, |sum, (_, value)| sum + value * value);
        triangle[k * stride + k] = square.sqrt();
    }
    let mut tile = Aligned::default();
    let shared: Vec<usize> = (0..separator_start).filter(|&j| sharing[j] > 1).collect();
    let mut rests: Vec<&[(usize, f64)]> = columns.iter().map(|c| c.interior.as_slice()).collect();
    for rows in shared.chunks(TILE_ROWS) {
        tile.reset(rows.len() * stride);
        for (k, rest) in rests.iter_mut().enumerate() {
            let (now, later) = rest.split_at(rest.partition_point(|e| e.0 <= rows[rows.len() - 1]));
            let mut i = 0;
            for &(j, value) in now.iter().filter(|&&(j, _)| sharing[j] > 1) {
                i += rows[i..].iter().take_while(|&&row| row < j).count();
                tile[i * stride + k] = value;
            }
            *rest = later;
        }
        fold(
            Transform::Reflections,
            &mut triangle,
            &mut tile,
            stride,
            Pivots::ALL,
        );
    }
    let separator = columns[0].separator.len();
    for start in (0..separator).step_by(TILE_ROWS) {
        tile.reset(TILE_ROWS.min(separator - start) * stride);
        for (k, column) in columns.iter().enumerate() {
            let entries = tile[k..]
                .iter_mut()
                .step_by(stride)
                .zip(&column.separator[start..]);
            entries.for_each(|(entry, value)| *entry = *value);
        }
        fold(
            Transform::Reflections,
            &mut triangle,
            &mut tile,
            stride,
            Pivots::ALL,
        );
    }
    triangle
}
