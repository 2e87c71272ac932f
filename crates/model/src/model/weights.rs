//! Counts the rows of weight 0. They are fitted like any other, but give no degree of freedom.

use std::ops::Range;

use enlsip_data::Source;
use enlsip_sparse::{Order, Shard};
use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};

use super::Model;
use super::key::Key;
use crate::document::Document;
use crate::error::{Error, Result};
use crate::formula::{Inputs, RowList, Store};
use crate::load::LoadedShard;

/// A weight with no more values than this is searched for a 0. One with more is evaluated only in
/// the rows whose residuals vanish, which spares reading its data again.
const MOST_SEARCHED: u64 = 1 << 18;

impl Model {
    /// Tells each of `shards` its [`weightless_rows`](Shard::weightless_rows). A weight that
    /// depends on parameters never counts as 0.
    ///
    /// # Errors
    /// The data cannot be read.
    pub fn count_weightless(
        &self,
        document: &Document,
        source: Option<&dyn Source>,
        shards: &mut [LoadedShard],
    ) -> Result<()> {
        let store = &Store::new(&self.names.arrays, source, self.groups.rows.iter().sum());
        let mut count = || {
            let suspects = self.suspects(
                document,
                Inputs {
                    names: &self.names,
                    store,
                },
            )?;
            if suspects.is_empty() {
                return Ok(());
            }
            shards.par_iter_mut().try_for_each(|shard| {
                let mut count = 0;
                for ((_, weight), rows) in
                    suspects
                        .iter()
                        .zip(vanishing(shard, &self.start, &suspects))
                {
                    let inputs = Inputs {
                        names: &self.names,
                        store,
                    };
                    weight.scan(inputs, &RowList::Listed(rows), |it| {
                        count += u64::from(it == 0.0)
                    })?;
                }
                shard.weightless = count;
                Ok(())
            })
        };
        count().map_err(|error: Error| error.in_file(&document.text))
    }

    /// The rows and the weight of each block whose weight may be 0.
    fn suspects(
        &self,
        document: &Document,
        inputs: Inputs<'_>,
    ) -> Result<Vec<(Range<u64>, Key<'_>)>> {
        let mut suspects = Vec::new();
        for (entry, block) in document.residuals.iter().zip(&self.residuals.blocks) {
            let rows = block.first_row..block.first_row + block.scope.nest.rows();
            let weight = entry.weight.as_ref().filter(|_| !rows.is_empty());
            let weight = weight.map(|it| Key::new(document, &self.names, (entry, block), it));
            let Some(weight) = weight.transpose()?.flatten() else {
                continue;
            };
            let mut may_vanish = weight.face_rows() > MOST_SEARCHED;
            if !may_vanish {
                weight.scan(inputs, &weight.face(), |it| may_vanish |= it == 0.0)?;
            }
            suspects.extend(may_vanish.then_some((rows, weight)));
        }
        Ok(suspects)
    }
}

/// For each of the `suspects`, the shard's rows whose residuals at `x` are 0 or have no value.
fn vanishing(shard: &LoadedShard, x: &[f64], suspects: &[(Range<u64>, Key<'_>)]) -> Vec<Vec<u64>> {
    let (mut evaluator, mut numbers) = (shard.evaluator(x, Order::Values), Vec::new());
    let mut found = vec![Vec::new(); suspects.len()];
    for batch in 0..shard.batches() {
        shard.row_numbers(batch, &mut numbers);
        let residuals = evaluator
            .evaluate(batch)
            .residuals
            .iter()
            .flat_map(|it| it.0);
        let rows = numbers.as_flattened().iter().zip(residuals);
        for (row, _) in rows.filter(|it| it.1 == 0.0 || it.1.is_nan()) {
            if let Some(at) = suspects.iter().position(|it| it.0.contains(row)) {
                found[at].push(row - suspects[at].0.start);
            }
        }
    }
    found.iter_mut().for_each(|rows| rows.sort_unstable());
    found
}
