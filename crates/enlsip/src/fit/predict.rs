//! Predictions, computed a few pieces at a time.

use std::ops::Range;

use enlsip_data::Axes;
use enlsip_data::join::Conditions;
use enlsip_model::{Block, Parameter, Predictions, Stretch};

use super::bound::Bound;
use super::data::Data;
use super::error::{Error, ErrorKind};
use super::model::Model;
use super::outcome::Fit;
use super::ranks::Ranks;
use super::score::{Score, Tally};
use super::stored::Stored;

/// The pieces of a round for each thread: enough to even out their costs.
const PIECES_PER_THREAD: usize = 4;

/// The predictions of a fit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// Those of each block, in the model's order.
    pub blocks: Vec<Prediction>,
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
    /// The loop indices of each row in turn, if the block has an `if` or its ranges are ragged.
    pub indices: Vec<i64>,
}

impl Fit {
    /// Predicts each block from `data`, which need not hold the observed values. Every rank gets
    /// all predictions.
    pub fn predict(&self, data: &Data, ranks: &Ranks) -> Result<Forecast, Error> {
        let (bound, stored) = (
            bind(&self.model, data, ranks, &|_, _| {})?,
            Stored::of(self),
        );
        let mut predictor = Predictor::new(&self.model, &bound, Some(&stored), ranks, &|_, _| {})?;
        let (x, warnings) = ranks.agree(stored.point(predictor.forecast.parameters()))?;
        predictor.x = x;
        let pieces: Vec<Stretch> = predictor.forecast.pieces().collect();
        let blocks = predictor.forecast.blocks().to_vec();
        let (mut tallies, mut own) = (Vec::new(), vec![Predictions::default(); blocks.len()]);
        predictor.rounds(&pieces, |parts, done| {
            for (piece, rows) in pieces[parts[ranks.rank()].clone()].iter().zip(done) {
                tallies.push(Tally::of(&rows.observed, &rows.predicted));
                own[piece.block].predicted.extend(rows.predicted);
                own[piece.block].indices.extend(rows.indices);
            }
            Ok(())
        })?;
        let whole = |((block, own), score): ((Block, Predictions), Score)| {
            let predicted = ranks.gather_values(&own.predicted).concat();
            Prediction {
                score,
                shape: block.shape.unwrap_or_else(|| vec![predicted.len()]),
                axes: block.axes,
                starts: block.starts,
                predicted,
                indices: ranks.gather_values(&own.indices).concat(),
            }
        };
        let scores = predictor.scores(&pieces, &tallies);
        Ok(Forecast {
            blocks: blocks.into_iter().zip(own).zip(scores).map(whole).collect(),
            warnings: [bound.warnings(), &warnings].concat(),
        })
    }
}

/// Reads the tables for a forecast, which may lack columns that it does not use.
pub(super) fn bind(
    model: &Model,
    data: &Data,
    ranks: &Ranks,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Bound, Error> {
    model.check_same(ranks)?;
    let conditions = Conditions {
        peers: ranks,
        memory_limit: u64::MAX,
        is_lenient: true,
        progress,
    };
    Bound::new(model, data, conditions, ranks)
}

/// Shares the pieces of a forecast among ranks and threads.
pub(super) struct Predictor<'a> {
    pub forecast: enlsip_model::Forecast<'a>,
    bound: &'a Bound,
    pub ranks: &'a Ranks,
    pub x: Vec<f64>,
    progress: &'a dyn Fn(u64, u64),
}

impl<'a> Predictor<'a> {
    /// Compiles the predictions, with the derived data of `stored`. The parameters `x` are yet to be set.
    pub fn new(
        model: &Model,
        bound: &'a Bound,
        stored: Option<&Stored>,
        ranks: &'a Ranks,
        progress: &'a dyn Fn(u64, u64),
    ) -> Result<Self, Error> {
        let recall = |wanted: &Parameter| stored.map_or(Ok(vec![None]), |it| it.recall(wanted));
        let (document, source) = (&model.document, bound.source());
        let compile = |_| enlsip_model::Forecast::compile_recalling(document, source, &recall);
        let forecast = bound.reading(ranks, compile);
        let forecast = ranks.agree(forecast.map_err(Error::from))?;
        if forecast.blocks().is_empty() {
            let cause = "there is nothing to predict: no residual block has `predicted`, and there are no `[[outputs]]`";
            return Err(Error::in_file(ErrorKind::Model, model.name(), cause));
        }
        bound.data.check_same(ranks)?;
        Ok(Self {
            forecast,
            bound,
            ranks,
            x: Vec::new(),
            progress,
        })
    }

    /// Predicts `pieces`, of which each rank takes a run, so that it reads a part of the data.
    /// After each round, `take` gets the pieces that each rank has done, and this rank's results.
    pub fn rounds(
        &mut self,
        pieces: &[Stretch],
        mut take: impl FnMut(&[Range<usize>], Vec<Predictions>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let ranks = self.ranks;
        let threads = ranks
            .gather_values(&[rayon::current_num_threads()])
            .concat();
        let size = PIECES_PER_THREAD * threads.into_iter().fold(1, usize::max);
        let rounds = pieces.len().div_ceil(ranks.count()).div_ceil(size);
        for round in 0..rounds {
            let part = |rank| {
                let share = ranks.share(rank, pieces.len());
                let [first, end] =
                    [round, round + 1].map(|it| share.end.min(share.start + it * size));
                first..end
            };
            let parts: Vec<_> = (0..ranks.count()).map(part).collect();
            let own = self.bound.reading(ranks, |is_repeated| {
                if is_repeated {
                    self.forecast.forget();
                }
                self.forecast
                    .predict(&self.x, &pieces[parts[ranks.rank()].clone()])
            });
            ranks.agree(take(&parts, ranks.agree(own.map_err(Error::from))?))?;
            (self.progress)(round as u64 + 1, rounds as u64);
        }
        Ok(())
    }

    /// The scores of the blocks, from the tally of each of this rank's `pieces`.
    pub fn scores(&self, pieces: &[Stretch], own: &[Tally]) -> Vec<Score> {
        let blocks = self.forecast.blocks();
        let mut totals = vec![Tally::default(); blocks.len()];
        for (piece, tally) in pieces.iter().zip(self.ranks.gather_values(own).concat()) {
            totals[piece.block] = totals[piece.block] + tally;
        }
        let score = |(tally, block): (&Tally, &Block)| tally.score(&block.name);
        totals.iter().zip(blocks).map(score).collect()
    }
}
