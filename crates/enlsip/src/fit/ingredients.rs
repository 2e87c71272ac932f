//! What standard errors need of a model beyond its residuals: its clusters, its rows of weight 0, and
//! the derivatives of its predictions.

use enlsip_model::{ClusterTable, Document, LoadedShard, Recall, Slopes};
use enlsip_sparse::{Clusters, Gradients};

use super::bound::Bound;
use super::error::Error;
use super::model::Model;
use super::outputs::Outputs;
use super::ranks::Ranks;

/// The most derivatives of one output that a solve takes for its standard errors.
const MOST_SLOPES: u32 = 20_000_000;

pub(super) struct Ingredients {
    clusters: Option<ClusterTable>,
    /// For each output that a solve stores: its derivatives, or why there are none.
    pub slopes: Vec<(String, Result<Slopes, Error>)>,
}

impl Ingredients {
    /// Also tells the `shards` of their rows of weight 0. It loads the derivatives of `outputs`.
    pub fn load(
        (model, compiled): (&Model, &enlsip_model::Model),
        shards: &mut [LoadedShard],
        outputs: &Outputs,
        data: &Bound,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let document = &model.document;
        let clusters = data.reading(ranks, |_| {
            compiled.count_weightless(document, data.source(), shards)?;
            compiled.clusters(document, data.source(), shards)
        });
        let clusters = ranks.agree(clusters.map_err(Error::from))?;
        let stored = outputs.stored.iter().filter(|it| !it.predicted.is_empty());
        let slopes = stored.map(|it| {
            (
                it.name.clone(),
                load_slopes((document, None), &it.name, MOST_SLOPES, data, ranks),
            )
        });
        Ok(Self {
            clusters,
            slopes: slopes.collect(),
        })
    }

    pub fn clusters(&self) -> Option<&dyn Clusters> {
        self.clusters.as_ref().map(|it| it as _)
    }
}

/// This rank's share of the derivatives of the block `name`, which may have `most` of them in all.
pub(super) fn load_slopes(
    (document, recall): (&Document, Option<Recall<'_>>),
    name: &str,
    most: u32,
    data: &Bound,
    ranks: &Ranks,
) -> Result<Slopes, Error> {
    let share = |groups| ranks.share(ranks.rank(), groups);
    let slopes = data.reading(ranks, |_| {
        Slopes::load(document, data.source(), recall, name, most, share)
    });
    ranks.agree(slopes.map_err(Error::from))
}

/// Appends the gradient at `x` of each of the `rows` predictions of a block, on every rank.
pub(super) fn gather_gradients(
    slopes: &Slopes,
    rows: usize,
    x: &[f64],
    ranks: &Ranks,
    to: &mut Gradients,
) {
    let mut all = ranks.gather_values(&slopes.at(x)).concat();
    all.sort_by_key(|it| it.row);
    let mut found = all.chunk_by(|a, b| a.row == b.row).peekable();
    for row in 0..rows {
        let own = found
            .next_if(|it| it[0].row as usize == row)
            .unwrap_or_default();
        to.push(own.iter().map(|it| (it.parameter as usize, it.value)));
    }
}
