//! Forecasts in memory.

use enlsip_data::Axes;
use enlsip_io::forecast::Layout;

use super::assessment::where_predicted;
use super::data::Data;
use super::error::Error;
use super::intervals::levels;
use super::outcome::Fit;
use super::outlook::{Outlook, shortfalls};
use super::prediction_errors::Fitted;
use super::predictor::{Predictor, bind};
use super::ranks::Ranks;
use super::score::Score;
use super::stored::Stored;

/// The predictions of a fit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The model's title, or nothing.
    pub title: String,
    /// Those of each block, in the model's order.
    pub blocks: Vec<Prediction>,
    /// The probabilities of the quantiles, rising.
    pub levels: Vec<f64>,
    /// What may be a mistake, such as a meter that the fit does not know, a sentence for each.
    pub warnings: Vec<String>,
}

/// The predictions of one output, or of one residual block that has `predicted`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The block's name, its counts of rows and its errors.
    pub score: Score,
    /// The lengths of the block's ranges, or the number of its rows if it lists `indices`.
    pub shape: Vec<usize>,
    /// The dimensions whose positions the block's loop indices take.
    pub axes: Axes,
    /// The first value of each range, if the block does not list `indices`.
    pub starts: Vec<i64>,
    /// The predictions, row-major. NaN where an input is missing.
    pub predicted: Vec<f64>,
    /// Their standard errors, if the outlook asks for them.
    pub standard_errors: Vec<f64>,
    /// The observed values, likewise; empty if there are none.
    pub observed: Vec<f64>,
    /// An array for each of the [`levels`](Forecast::levels), or none if the backtest lacks the block.
    pub quantiles: Vec<Vec<f64>>,
    /// The loop indices of each row in turn, if the block has an `if` or its ranges are ragged.
    pub indices: Vec<i64>,
    pub(crate) layout: Layout,
}

impl Prediction {
    /// The names of the block's loop indices.
    pub fn index_names(&self) -> &[String] {
        &self.layout.index_names
    }

    /// The unit of its values, or nothing.
    pub fn unit(&self) -> &str {
        &self.layout.unit
    }
}

impl Fit {
    /// Predicts each block from `data`, which need not hold the observed values. Every rank gets
    /// all predictions.
    pub fn predict(&self, data: &Data, ranks: &Ranks) -> Result<Forecast, Error> {
        self.forecast(data, &Outlook::default(), ranks)
    }

    /// The same over a horizon, or with quantiles, as `outlook` asks.
    pub fn forecast(
        &self,
        data: &Data,
        outlook: &Outlook<'_>,
        ranks: &Ranks,
    ) -> Result<Forecast, Error> {
        let (model, stored) = (&self.model, Stored::of(self));
        let bound = bind(model, data, outlook, ranks, &|_, _| {})?;
        let mut predictor =
            Predictor::new(model, &bound, &|it| stored.recall(it), ranks, &|_, _| {})?;
        let (x, changes) = ranks.agree(stored.point(predictor.forecast.parameters()))?;
        predictor.x = x;
        let mut warnings = [bound.warnings(), &changes].concat();
        let bands = ranks.agree(predictor.bands(outlook, &mut warnings))?;
        let (all, scores) = predictor.all()?;
        warnings.extend(shortfalls(model, &bound, &scores, ranks));
        let (mut blocks, mut errors) = (Vec::new(), Vec::new());
        if outlook.standard_errors {
            let (record, recall) = (&self.for_prediction_errors()?, &|it: &_| stored.recall(it));
            let rows = Vec::from_iter(all.iter().map(|it| it.predicted.len()));
            errors = Fitted {
                model,
                record,
                recall,
            }
            .prediction_errors(&predictor, &bound, &rows, &mut warnings)?;
        }
        for (block, (rows, score)) in all.into_iter().zip(scores).enumerate() {
            let layout = predictor.layouts[block].clone();
            let quantiles = bands[block]
                .as_ref()
                .map(|it| it.of(&layout, 0, &rows.predicted, &rows.indices));
            blocks.push(Prediction {
                score,
                shape: (layout.shape.clone()).unwrap_or_else(|| vec![rows.predicted.len()]),
                axes: layout.axes.clone(),
                starts: layout.starts.clone(),
                standard_errors: (errors.get(block))
                    .map_or_else(Vec::new, |it| where_predicted(it, &rows.predicted)),
                predicted: rows.predicted,
                observed: match predictor.has_observed(block) {
                    true => rows.observed,
                    false => Vec::new(),
                },
                quantiles: quantiles.unwrap_or_default(),
                indices: rows.indices,
                layout,
            });
        }
        Ok(Forecast {
            title: model.title().unwrap_or_default().to_owned(),
            blocks,
            levels: levels(outlook.quantiles)?,
            warnings,
        })
    }
}
