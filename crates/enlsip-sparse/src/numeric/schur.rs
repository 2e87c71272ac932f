//! Long constraint rows, which would fill the factor and so enter through a Schur complement.

use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};

use super::sweep::forward_in;
use super::{Panels, Split};
use crate::numeric::kernels::orthogonal::{Pivots, Transform, fold};
use crate::parallel::team::{Message, Threads, concatenate};
use crate::partition::LocalPartition;
use crate::partition::Subdomain;
use crate::problem::lanes::Aligned;
use crate::problem::vector::{add_multiple, dot, within};
use crate::symbolic::{Tree, stride_for};
use crate::{LANES, Lanes};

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

    /// Eight columns of Y·T⁻¹ from the `first` on, with zeros beyond the last. With U = R⁻¹·Y·T⁻¹, the
    /// long rows lower (RᵀR)⁻¹ by U·Uᵀ (Woodbury).
    pub fn basis_block(&self, first: usize, columns: usize) -> Vec<Lanes> {
        let count = self.columns.len();
        let weights: [Vec<f64>; LANES] = std::array::from_fn(|lane| {
            let mut weights: Vec<f64> = (0..count).map(|k| f64::from(k == first + lane)).collect();
            self.substitute_back(&mut weights);
            weights
        });
        let mut block = vec![Lanes::ZERO; columns];
        for (k, column) in self.columns.iter().enumerate().take(first + LANES) {
            let weights = weights.each_ref().map(|it| it[k]);
            let above = (columns - column.separator.len()..).zip(column.separator.iter().copied());
            for (j, value) in column.interior.iter().copied().chain(above) {
                add_multiple(&mut block[j].0, value, &weights);
            }
        }
        block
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
