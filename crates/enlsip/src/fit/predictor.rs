//! Shares the pieces of a forecast among ranks and threads.

use std::ops::Range;
use std::sync::Arc;

use enlsip_data::join::Conditions;
use enlsip_data::words::{counted, quoted};
use enlsip_io::forecast::Layout;
use enlsip_model::{Block, Document, Predictions, Recall, Stretch};

use super::bound::Bound;
use super::data::Data;
use super::error::{Error, ErrorKind};
use super::intervals::{Bands, levels};
use super::model::Model;
use super::outlook::Outlook;
use super::ranks::Ranks;
use super::score::{Score, Tally};

/// The pieces of a round for each thread: enough to even out their costs.
const PIECES_PER_THREAD: usize = 4;

/// Reads the tables for a forecast, which may lack columns that it does not use.
pub(super) fn bind(
    model: &Model,
    data: &Data,
    outlook: &Outlook<'_>,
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
    Bound::new(model, data, conditions, outlook.reach(ranks)?, ranks)
}

/// The blocks of a model, compiled to predict.
pub(super) struct Predictor<'a> {
    pub forecast: enlsip_model::Forecast<'a>,
    pub layouts: Vec<Layout>,
    bound: &'a Bound,
    pub ranks: &'a Ranks,
    pub x: Vec<f64>,
    /// The step at which the time dimension of the `layouts` begins.
    first_step: usize,
    /// Ranks share the pieces out in runs of this many.
    pub grain: usize,
    progress: &'a dyn Fn(u64, u64),
}

impl<'a> Predictor<'a> {
    /// Compiles the predictions, with the derived data of `recall`. If the data have a horizon, only
    /// its steps are predicted. The parameters `x` are yet to be set.
    pub fn new(
        model: &Model,
        bound: &'a Bound,
        recall: Recall<'_>,
        ranks: &'a Ranks,
        progress: &'a dyn Fn(u64, u64),
    ) -> Result<Self, Error> {
        let first_step = bound.origin().unwrap_or(0);
        let mut predictor = Self::of_steps(first_step, &model.document, bound, recall, ranks)?;
        if predictor.layouts.is_empty() {
            let cause = "there is nothing to predict: no residual block has `predicted`, and there are no `[[outputs]]`";
            return Err(Error::in_file(ErrorKind::Model, model.name(), cause));
        }
        if first_step > 0 && predictor.layouts.iter().all(|it| it.time.is_none()) {
            return Err(nothing_over_time(model));
        }
        bound.data.check_same(ranks)?;
        predictor.progress = progress;
        Ok(predictor)
    }

    /// Compiles the predictions of `document` from `first_step` on, and counts the time from there.
    pub fn of_steps(
        first_step: usize,
        document: &Document,
        bound: &'a Bound,
        recall: Recall<'_>,
        ranks: &'a Ranks,
    ) -> Result<Self, Error> {
        let period = bound.period.as_ref().filter(|_| first_step > 0);
        let shortened = period.map(|it| it.timeline.rows_from(first_step, document));
        let (document, source) = (shortened.as_ref().unwrap_or(document), bound.source());
        let compile = |_| enlsip_model::Forecast::compile_recalling(document, source, recall);
        let forecast = ranks.agree(bound.reading(ranks, compile).map_err(Error::from))?;
        Ok(Self::of(forecast, first_step, document, bound, ranks))
    }

    /// For a `forecast` that has been compiled from `document`, and has no rows before `first_step`.
    pub fn of(
        forecast: enlsip_model::Forecast<'a>,
        first_step: usize,
        document: &Document,
        bound: &'a Bound,
        ranks: &'a Ranks,
    ) -> Self {
        let layout = |block| layout(block, first_step, document, bound);
        Self {
            layouts: forecast.blocks().iter().map(layout).collect(),
            forecast,
            bound,
            ranks,
            x: Vec::new(),
            first_step,
            grain: 1,
            progress: &|_, _| {},
        }
    }

    /// Whether a block has observed values. A horizon has none.
    pub fn has_observed(&self, block: usize) -> bool {
        let is_ahead = self.bound.origin().and(self.layouts[block].time).is_some();
        self.forecast.has_observed(block) && !is_ahead
    }

    /// The bands that `outlook` asks for, block by block. Those that cannot be had get a warning.
    pub fn bands(
        &self,
        outlook: &Outlook<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Option<Bands>>, Error> {
        let levels = levels(outlook.quantiles)?;
        let backtest = outlook.backtest.filter(|_| !levels.is_empty());
        let (Some(backtest), Some(period)) = (backtest, &self.bound.period) else {
            return Ok(self.layouts.iter().map(|_| None).collect());
        };
        if let Some(step) = period.step.filter(|it| it.hours() != backtest.step_hours) {
            let cause = format!(
                "the backtest has steps of {}h, but the forecast of {step}",
                backtest.step_hours
            );
            return Err(Error::new(ErrorKind::Input, cause));
        }
        if backtest.horizon < period.ahead {
            let steps = counted(backtest.horizon as u64, "step");
            warnings.push(format!(
                "the backtest looks only {steps} ahead, so later ones have no quantiles"
            ));
        }
        let bands = |layout: &Layout| {
            let bands = Bands::new(backtest, layout, &levels);
            if layout.time.is_some() && bands.is_none() {
                let name = quoted(&layout.name);
                warnings.push(format!(
                    "the backtest has no block like {name}, which gets no quantiles"
                ));
            }
            if let Some(lacking) = bands.as_ref().and_then(|it| it.lacking(layout)) {
                warnings.push(lacking);
            }
            bands
        };
        Ok(self.layouts.iter().map(bands).collect())
    }

    /// The pieces that `rank` takes of `count`.
    pub fn share(&self, rank: usize, count: usize) -> Range<usize> {
        let runs = self.ranks.share(rank, count.div_ceil(self.grain));
        count.min(runs.start * self.grain)..count.min(runs.end * self.grain)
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
        let shares = Vec::from_iter((0..ranks.count()).map(|it| self.share(it, pieces.len())));
        let rounds = shares
            .iter()
            .map(Range::len)
            .fold(0, usize::max)
            .div_ceil(size);
        for round in 0..rounds {
            let part = |share: &Range<usize>| {
                let [first, end] =
                    [round, round + 1].map(|it| share.end.min(share.start + it * size));
                first..end
            };
            let parts: Vec<_> = shares.iter().map(part).collect();
            let own = &pieces[parts[ranks.rank()].clone()];
            let done = self.bound.reading(ranks, |is_repeated| {
                if is_repeated {
                    self.forecast.forget();
                }
                self.forecast.predict(&self.x, own)
            });
            let mut done = ranks.agree(done.map_err(Error::from))?;
            for (piece, rows) in own.iter().zip(&mut done) {
                self.adjust(piece.block, rows);
            }
            ranks.agree(take(&parts, done))?;
            (self.progress)(round as u64 + 1, rounds as u64);
        }
        Ok(())
    }

    /// Makes some rows agree with their layout.
    fn adjust(&self, block: usize, rows: &mut Predictions) {
        let Layout { axes, time, .. } = &self.layouts[block];
        if !self.has_observed(block) {
            rows.observed.fill(f64::NAN);
        }
        if let Some(time) = time.filter(|_| self.first_step > 0) {
            let indices = rows.indices.iter_mut().zip(axes.iter().cycle());
            let steps = indices.filter(|(_, axis)| **axis == axes[time]);
            steps.for_each(|(index, _)| *index -= self.first_step as i64);
        }
    }

    /// All rows of each block, on every rank, and the blocks' scores.
    pub fn all(&mut self) -> Result<(Vec<Predictions>, Vec<Score>), Error> {
        let (ranks, pieces) = (self.ranks, Vec::from_iter(self.forecast.pieces()));
        let (mut tallies, mut all) = (Vec::new(), vec![Predictions::default(); self.layouts.len()]);
        self.rounds(&pieces, |parts, done| {
            for (piece, rows) in pieces[parts[ranks.rank()].clone()].iter().zip(done) {
                tallies.push(Tally::of(&rows.observed, &rows.predicted));
                all[piece.block].predicted.extend(rows.predicted);
                all[piece.block].observed.extend(rows.observed);
                all[piece.block].indices.extend(rows.indices);
            }
            Ok(())
        })?;
        for rows in all.iter_mut().filter(|_| ranks.count() > 1) {
            rows.predicted = ranks.gather_values(&rows.predicted).concat();
            rows.observed = ranks.gather_values(&rows.observed).concat();
            rows.indices = ranks.gather_values(&rows.indices).concat();
        }
        Ok((all, self.scores(&pieces, &tallies)))
    }

    /// The scores of the blocks, from the tally of each of this rank's `pieces`.
    pub fn scores(&self, pieces: &[Stretch], own: &[Tally]) -> Vec<Score> {
        let mut totals = vec![Tally::default(); self.layouts.len()];
        for (piece, tally) in pieces.iter().zip(self.ranks.gather_values(own).concat()) {
            totals[piece.block] = totals[piece.block] + tally;
        }
        let score = |(tally, layout): (&Tally, &Layout)| tally.score(&layout.name);
        totals.iter().zip(&self.layouts).map(score).collect()
    }
}

pub(super) fn nothing_over_time(model: &Model) -> Error {
    let cause = "there is nothing to forecast: no block with `predicted` has a loop over the time dimension";
    Error::in_file(ErrorKind::Model, model.name(), cause)
}

/// The layout of a block, whose time dimension is made to begin at `first_step`.
fn layout(block: &Block, first_step: usize, document: &Document, bound: &Bound) -> Layout {
    let mut layout = Layout::default();
    (layout.name, layout.index_names) = (block.name.clone(), block.indices.clone());
    (layout.axes, layout.starts) = (block.axes.clone(), block.starts.clone());
    layout.shape.clone_from(&block.shape);
    layout.unit = document.unit_of(&block.name).unwrap_or_default().to_owned();
    layout.time = (bound.period.as_ref()).and_then(|it| it.timeline.loop_of(&block.name));
    if let (Some(number), Some(time)) = (layout.time, bound.time()) {
        let rest = time
            .part(first_step, time.size() - first_step)
            .map(Arc::new);
        for axis in 0..layout.axes.len() {
            if axis == number || layout.axes[axis].as_ref() == Some(&time) {
                layout.axes[axis].clone_from(&rest);
                if let Some(start) = layout.starts.get_mut(axis) {
                    *start -= first_step as i64;
                }
            }
        }
    }
    layout
}
