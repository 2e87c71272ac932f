//! The cluster of each residual row, from the blocks' `cluster` formulas.

use std::ops::Range;

use enlsip_data::Source;
use enlsip_sparse::{Clusters, NO_CLUSTER, NO_ROW, Shard};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};
use rustc_hash::FxHashMap;

use super::Model;
use super::key::Key;
use crate::document::Document;
use crate::error::{Error, Result};
use crate::formula::{Inputs, RowList, Store};
use crate::load::LoadedShard;

/// The clusters of a model's rows. Every rank has all of it.
#[derive(Debug)]
pub struct ClusterTable {
    blocks: Vec<Table>,
    count: usize,
}

/// The clusters of one block, for each combination of the loop indices that its formula has.
#[derive(Debug)]
struct Table {
    rows: Range<u64>,
    /// The length of each range, from the outermost, and whether the clusters vary along it. A range
    /// and its neighbour are one if they are alike in that.
    sides: Vec<(u64, bool)>,
    /// Empty if the block has no `cluster`, and [`NO_CLUSTER`] where that has no value.
    clusters: Vec<u32>,
}

impl Model {
    /// Numbers the values of the blocks' `cluster` formulas, if there are any.
    ///
    /// # Errors
    /// A fault in a formula, or one of the rows of `shards` in which it has no value.
    pub fn clusters(
        &self,
        document: &Document,
        source: Option<&dyn Source>,
        shards: &[LoadedShard],
    ) -> Result<Option<ClusterTable>> {
        if document.residuals.iter().all(|it| it.cluster.is_none()) {
            return Ok(None);
        }
        let table = self.number_clusters(document, source);
        let checked = table.and_then(|it| {
            self.check_clusters(document, &it, shards)
                .map(|()| Some(it))
        });
        checked.map_err(|error| error.in_file(&document.text))
    }

    fn number_clusters(
        &self,
        document: &Document,
        source: Option<&dyn Source>,
    ) -> Result<ClusterTable> {
        let store = &Store::new(&self.names.arrays, source, self.groups.rows.iter().sum());
        let inputs = Inputs {
            names: &self.names,
            store,
        };
        let (mut numbers, mut blocks) = (FxHashMap::default(), Vec::new());
        for (entry, block) in document.residuals.iter().zip(&self.residuals.blocks) {
            let rows = block.first_row..block.first_row + block.scope.nest.rows();
            let (mut sides, mut clusters) = (vec![(rows.end - rows.start, false)], Vec::new());
            if let Some(formula) = entry.cluster.as_ref().filter(|_| !rows.is_empty()) {
                let key = Key::new(document, &self.names, (entry, block), formula)?;
                let key = key.ok_or_else(|| {
                    Error::new(formula.span, "`cluster` may not depend on parameters")
                })?;
                RowList::check_listing(key.face_rows())
                    .map_err(|error| error.or_at(formula.span))?;
                key.scan(inputs, &key.face(), |value| {
                    let next = numbers.len() as u32;
                    // Adding 0 makes −0 and 0 one value.
                    let number = || *numbers.entry((value + 0.0).to_bits()).or_insert(next);
                    clusters.push(value.is_finite().then(number).unwrap_or(NO_CLUSTER));
                })?;
                sides = key.sides();
            }
            blocks.push(Table {
                rows,
                sides,
                clusters,
            });
        }
        Ok(ClusterTable {
            blocks,
            count: numbers.len(),
        })
    }

    fn check_clusters(
        &self,
        document: &Document,
        table: &ClusterTable,
        shards: &[LoadedShard],
    ) -> Result<()> {
        if !table
            .blocks
            .iter()
            .any(|it| it.clusters.contains(&NO_CLUSTER))
        {
            return Ok(());
        }
        let first_without = |shard: &LoadedShard| {
            let (mut numbers, mut clusters) = (Vec::new(), Vec::new());
            let in_batch = |batch| {
                shard.row_numbers(batch, &mut numbers);
                let rows = numbers.as_flattened();
                clusters.resize(rows.len(), 0);
                table.assign(rows, &mut clusters);
                let without = rows
                    .iter()
                    .zip(&clusters)
                    .filter(|it| *it.0 != NO_ROW && *it.1 == NO_CLUSTER);
                without
                    .map(|it| *it.0)
                    .filter(|&row| !table.blocks[table.block_of(row)].clusters.is_empty())
                    .min()
            };
            (0..shard.batches()).filter_map(in_batch).min()
        };
        let Some(row) = shards.par_iter().filter_map(first_without).min() else {
            return Ok(());
        };
        let formula = document.residuals[table.block_of(row)].cluster.as_ref();
        let message = format!(
            "`cluster` has no value in `{}`: what it reads there is missing, not finite or out of range",
            self.describe_row(row).unwrap_or_default()
        );
        Err(Error::new(
            formula.map(|it| it.span).unwrap_or_default(),
            message,
        ))
    }
}

impl ClusterTable {
    fn block_of(&self, row: u64) -> usize {
        self.blocks.partition_point(|it| it.rows.end <= row)
    }

    /// The rows that differ from `row` only along its block's last side, with their clusters: one
    /// for each row, or one for all.
    fn line_of(&self, row: u64) -> (Range<u64>, &[u32]) {
        let table = &self.blocks[self.block_of(row)];
        let (&(length, varies), outer) = table.sides.split_last().expect("a block has a side");
        let (mut rest, count) = (
            (row - table.rows.start) / length,
            if varies { length } else { 1 },
        );
        let (first, mut start, mut stride) = (table.rows.start + rest * length, 0, count);
        for &(length, varies) in outer.iter().rev() {
            if varies {
                (start, stride) = (start + rest % length * stride, stride * length);
            }
            rest /= length;
        }
        let clusters = table.clusters.get(start as usize..(start + count) as usize);
        (first..first + length, clusters.unwrap_or(&[NO_CLUSTER]))
    }
}

impl Clusters for ClusterTable {
    fn count(&self) -> usize {
        self.count
    }

    fn cover_all(&self) -> bool {
        self.blocks
            .iter()
            .all(|it| it.rows.is_empty() || !it.clusters.is_empty())
    }

    fn assign(&self, rows: &[u64], clusters: &mut [u32]) {
        // Most rows of a batch lie on one line, which spares the divisions.
        let (mut line, mut known) = (0..0, &[][..]);
        for (&row, cluster) in rows.iter().zip(clusters) {
            if row == NO_ROW {
                *cluster = NO_CLUSTER;
                continue;
            }
            if !line.contains(&row) {
                (line, known) = self.line_of(row);
            }
            *cluster = known[((row - line.start) as usize).min(known.len() - 1)];
        }
    }
}
