//! Refits a model at origins in the past, and forecasts from each.

use std::ops::Range;
use std::sync::Arc;

use enlsip_data::words::{counted, quoted, some_of};
use enlsip_io::forecast::{Backtest, Forecasts, Layout};
use enlsip_model::document::ResidualForm;
use enlsip_model::syntax::ExprKind;
use enlsip_model::{Document, Predictions};

use super::bound::{Bound, Reach};
use super::calibration::Calibration;
use super::data::Data;
use super::error::{Error, ErrorKind};
use super::intervals::{add_quantiles, levels};
use super::model::Model;
use super::outcome::Fit;
use super::outlook::shortfalls;
use super::period::{Period, duration};
use super::predictor::{Predictor, nothing_over_time};
use super::ranks::Ranks;
use super::run::Run;
use super::stored::Stored;
use crate::{Options, Status};

/// The most values in one array of a backtest.
const MOST_FORECASTS: usize = 1 << 31;

/// When a backtest forecasts, and how far.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Schedule<'a> {
    /// The first origin, in ISO 8601, and in the time dimension's zone unless it has an offset.
    pub first: &'a str,
    /// The time between origins, such as `24h`. `1d` keeps the time of day across a clock change.
    pub every: &'a str,
    /// How far each forecast looks ahead, such as `48h`.
    pub horizon: &'a str,
    /// The probabilities of the quantiles to give each forecast. Default: none.
    pub quantiles: &'a [f64],
}

impl<'a> Schedule<'a> {
    /// A schedule without quantiles.
    pub fn new(first: &'a str, every: &'a str, horizon: &'a str) -> Self {
        Self {
            first,
            every,
            horizon,
            quantiles: &[],
        }
    }

    /// The origins whose horizons lie within `period`, as a backtest without forecasts, and the
    /// position in the period's whole dimension at which that backtest's time begins.
    fn lay_out(&self, period: &Period) -> Result<(Backtest, usize), Error> {
        let (every, horizon) = (
            duration(self.every, "interval")?,
            duration(self.horizon, "horizon")?,
        );
        let (clock, steps) = (period.clock(), &period.steps);
        let lay_out = || {
            let step = period.step.ok_or("its times have no even `step`")?;
            let (instant, ahead) = (clock.instant(self.first)?, horizon.in_steps(step)?);
            let (first, extent) = (clock.steps_before(instant), period.extent());
            let origin = clock.zone.format(instant);
            if first <= steps.start || first + ahead > steps.end {
                return Err(format!(
                    "the first origin, {origin}, needs data before it and {horizon} from it on, \
                     but the steps run {extent}"
                ));
            }
            if clock.times[first] != instant {
                return Err(format!(
                    "the first origin, {origin}, lies between two steps"
                ));
            }
            let origins = clock.recurring(first, every, step)?;
            let origins = origins.take_while(|origin| origin + ahead <= steps.end);
            let origins = Vec::from_iter(origins.map(|origin| origin - first));
            let time = period
                .whole
                .part(first, origins.last().unwrap_or(&0) + ahead);
            let time = Arc::new(time.expect("the last horizon lies within the data"));
            Ok((Backtest::new(time, step.hours(), origins, ahead), first))
        };
        lay_out().map_err(|cause: String| {
            let name = &period.whole.name;
            Error::new(
                ErrorKind::Input,
                format!("cannot backtest along `{name}`: {cause}"),
            )
        })
    }
}

impl Model {
    /// Refits the model at each origin of `schedule`, from the last origin's fit, and forecasts.
    /// Neither sees a reading from the origin on. The tables are read once, and every rank gets
    /// all forecasts. `progress` hears how much is done of how much, first of the reading.
    pub fn backtest(
        &self,
        data: &Data,
        schedule: &Schedule<'_>,
        options: &Options,
        ranks: &Ranks,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Backtest, Error> {
        ranks.check_same(schedule, "schedules")?;
        let levels = levels(schedule.quantiles)?;
        let bound = self.bind_for_fit(data, options, Reach::Back, ranks, progress)?;
        let period = bound.period.as_deref().expect("the time has been cut");
        let (mut backtest, first) = schedule.lay_out(period)?;
        let mut replay = Replay::new(self, &bound, period, options, ranks);
        backtest.title = self.title().unwrap_or_default().to_owned();
        backtest.blocks = replay.empty_blocks(
            first,
            backtest.origins.len() * backtest.horizon,
            levels.len(),
        )?;
        let count = backtest.origins.len();
        for number in 0..count {
            progress(number as u64, count as u64);
            let origin = first + backtest.origins[number];
            let status = replay.step(origin..origin + backtest.horizon, &mut backtest.blocks);
            let status = status.map_err(|error| {
                error.during(&format!("at the origin {}", period.whole.label(origin)))
            })?;
            backtest.statuses.push(status.name().to_owned());
        }
        add_quantiles(&mut backtest, &levels);
        backtest.warnings = [replay.warnings(), Vec::from_iter(unconverged(&backtest))].concat();
        Ok(backtest)
    }
}

/// A backtest on its way from origin to origin. Steps are positions in the period's whole dimension.
struct Replay<'a> {
    /// The model without its outputs.
    fitting: Model,
    /// The model with only the blocks that run over the time.
    forecasting: Model,
    /// The same without the work of predicting.
    observing: Document,
    bound: &'a Bound,
    period: &'a Period,
    options: Options,
    ranks: &'a Ranks,
    last_fit: Option<Fit>,
    /// Those of the first fit.
    warnings: Vec<String>,
    /// The origins with rows that could not be predicted, and what the first of them lacked.
    shortfalls: (Vec<usize>, Vec<String>),
}

impl<'a> Replay<'a> {
    fn new(
        model: &Model,
        bound: &'a Bound,
        period: &'a Period,
        options: &Options,
        ranks: &'a Ranks,
    ) -> Self {
        let (mut fitting, mut forecasting) = (model.clone(), model.clone());
        Arc::make_mut(&mut fitting.document).outputs.clear();
        let document = Arc::make_mut(&mut forecasting.document);
        let is_timed = |name: &str| period.timeline.loop_of(name).is_some();
        document.residuals.retain(|it| is_timed(&it.rows.name.text));
        document.outputs.retain(|it| is_timed(&it.rows.name.text));
        let mut observing = document.clone();
        for block in &mut observing.residuals {
            if let ResidualForm::Fit { predicted, .. } = &mut block.form {
                predicted.kind = ExprKind::Number(0.0);
            }
        }
        for output in &mut observing.outputs {
            output.predicted.kind = ExprKind::Number(0.0);
        }
        let mut options = options.clone();
        options.standard_errors = false;
        Self {
            fitting,
            forecasting,
            observing,
            bound,
            period,
            options,
            ranks,
            last_fit: None,
            warnings: Vec::new(),
            shortfalls: Default::default(),
        }
    }

    /// The blocks, each with all series that have a row from the step `first` on. It refuses
    /// them if `steps` forecasts of each, with so many `levels` of quantiles, need too much memory.
    fn empty_blocks(
        &self,
        first: usize,
        steps: usize,
        levels: usize,
    ) -> Result<Vec<Forecasts>, Error> {
        let first = first - self.period.steps.start;
        let mut predictor = Predictor::of_steps(
            first,
            &self.observing,
            self.bound,
            &|_| Ok(vec![None]),
            self.ranks,
        )?;
        if predictor.layouts.is_empty() {
            return Err(nothing_over_time(&self.fitting));
        }
        let mut listed = vec![Predictions::default(); predictor.layouts.len()];
        if predictor.layouts.iter().any(|it| it.shape.is_none()) {
            let parameters = predictor.forecast.parameters().last();
            predictor.x = vec![0.0; parameters.map_or(0, |it| it.range().end)];
            listed = predictor.all()?.0;
        }
        let mut blocks = vec![Forecasts::default(); listed.len()];
        for ((block, layout), rows) in blocks.iter_mut().zip(&predictor.layouts).zip(listed) {
            block.series = series_of(layout, &rows.indices);
        }
        let size = |block: &Forecasts| {
            block
                .series
                .shape
                .iter()
                .flatten()
                .fold(steps, |all, &it| all.saturating_mul(it))
        };
        let values = blocks.iter().map(size).fold(0, usize::saturating_add);
        let bytes = values.saturating_mul((3 + levels) * size_of::<f64>()) as u64;
        if values > MOST_FORECASTS || bytes > self.options.memory_limit {
            let cause = format!(
                "the backtest's {values} forecasts pass the memory limit of a rank; choose fewer origins"
            );
            return self.ranks.agree(Err(Error::new(ErrorKind::Refused, cause)));
        }
        self.ranks.agree(Ok(blocks))
    }

    /// Fits the data before `horizon`, and appends the forecasts over it to `blocks`.
    fn step(&mut self, horizon: Range<usize>, blocks: &mut [Forecasts]) -> Result<Status, Error> {
        let fit = self.fit(horizon.start)?;
        let (stored, status) = (Stored::of(&fit), fit.status());
        let (ranks, offset) = (self.ranks, self.period.steps.start);
        let evaluate = |first: usize, document: &Document, bound: &Bound| {
            let mut predictor = Predictor::of_steps(
                first - offset,
                document,
                bound,
                &|it| stored.recall(it),
                ranks,
            )?;
            predictor.x = ranks
                .agree(stored.point(predictor.forecast.parameters()))?
                .0;
            let (all, scores) = predictor.all()?;
            Ok::<_, Error>((predictor.layouts, all, scores))
        };

        let blind = self.bound.within(horizon.start, horizon.end);
        let (layouts, all, scores) = evaluate(horizon.start, &self.forecasting.document, &blind)?;
        for ((block, layout), rows) in blocks.iter_mut().zip(&layouts).zip(all) {
            let values = by_series(
                &block.series,
                horizon.len(),
                layout,
                &rows.predicted,
                &rows.indices,
            );
            block.predicted.extend(values);
        }
        if scores.iter().any(|it| it.rows_predicted < it.rows) {
            if self.shortfalls.0.is_empty() {
                self.shortfalls.1 = shortfalls(&self.forecasting, &blind, &scores, ranks);
            }
            self.shortfalls.0.push(horizon.start);
        }

        let weekly = Vec::from_iter(
            horizon
                .clone()
                .map(|step| self.last_week(step, horizon.start)),
        );
        let first = weekly
            .iter()
            .flatten()
            .copied()
            .fold(horizon.start, usize::min);
        let seen = self.bound.within(horizon.end, horizon.end);
        let ((layouts, all, _), steps) = (
            evaluate(first, &self.observing, &seen)?,
            horizon.end - first,
        );
        for ((block, layout), rows) in blocks.iter_mut().zip(&layouts).zip(all) {
            let values = by_series(&block.series, steps, layout, &rows.observed, &rows.indices);
            for series in values.chunks(steps) {
                block.observed.extend(&series[horizon.start - first..]);
                let value = |step: &Option<usize>| step.map_or(f64::NAN, |it| series[it - first]);
                block.last_week.extend(weekly.iter().map(value));
            }
        }
        if status != Status::NotComputable {
            self.last_fit = Some(fit);
        }
        Ok(status)
    }

    fn fit(&mut self, origin: usize) -> Result<Fit, Error> {
        let (past, options, ranks) = (self.bound.within(origin, origin), &self.options, self.ranks);
        let mut calibration = Calibration::load(&self.fitting, past, options, ranks, &|_, _| {})?;
        match &self.last_fit {
            Some(fit) => drop(calibration.start_from(fit)?),
            None => self.warnings = calibration.warnings().to_vec(),
        }
        let fit = calibration.solve(options, Run::on(ranks))?;
        fit.failure().cloned().map_or(Ok(fit), Err)
    }

    /// The step at the same local time as `step` in the last week before `origin`.
    fn last_week(&self, step: usize, origin: usize) -> Option<usize> {
        let clock = self.period.clock();
        let mut weeks = std::iter::successors(Some(step), |&it| clock.week_before(it));
        weeks
            .find(|&it| it < origin)
            .filter(|it| self.period.steps.contains(it))
    }

    fn warnings(self) -> Vec<String> {
        let (origins, causes) = self.shortfalls;
        let sentence = |cause| {
            let (count, first) = (
                counted(origins.len() as u64, "origin"),
                self.period.whole.label(origins[0]),
            );
            format!("rows are lost at {count}; at the first, {first}, {cause}")
        };
        self.warnings
            .into_iter()
            .chain(causes.into_iter().map(sentence))
            .collect()
    }
}

/// A block's loops but that over the time, with ranges that cover all its `listed` indices.
fn series_of(layout: &Layout, listed: &[i64]) -> Layout {
    let (mut series, loops) = (layout.clone(), layout.axes.len());
    let extent = |axis: usize| {
        let indices = listed.iter().skip(axis).step_by(loops);
        let ends = indices.clone().min().zip(indices.max());
        ends.map_or((0, 0), |(&first, last)| {
            (first, (last - first) as usize + 1)
        })
    };
    let mut shape = series.shape.take().unwrap_or_else(|| {
        let (starts, lengths) = (0..loops).map(extent).unzip();
        series.starts = starts;
        lengths
    });
    if let Some(time) = series.time.take() {
        shape.remove(time);
        series.starts.remove(time);
        series.axes.remove(time);
        series.index_names.remove(time);
    }
    series.shape = Some(shape);
    series
}

/// The `values` of a block's rows by series and then by so many `steps`, with NaN where it has no row.
fn by_series(
    series: &Layout,
    steps: usize,
    layout: &Layout,
    values: &[f64],
    listed: &[i64],
) -> Vec<f64> {
    let mut all = vec![f64::NAN; series.rows() * steps];
    let time = layout
        .time
        .expect("only blocks over the time are backtested");
    layout.for_each_row(0..values.len(), listed, |row, indices| {
        let others = indices[..time].iter().chain(&indices[time + 1..]);
        let step = usize::try_from(indices[time]).ok().filter(|&it| it < steps);
        if let (Some(series), Some(step)) = (series.row_of(others.copied()), step) {
            all[series * steps + step] = values[row];
        }
    });
    all
}

/// A warning if the fit did not converge at some origins.
fn unconverged(backtest: &Backtest) -> Option<String> {
    let all = backtest.origins.iter().zip(&backtest.statuses);
    let failed = all.filter(|(_, status)| *status != Status::Converged.name());
    let failed =
        Vec::from_iter(failed.map(|(&origin, status)| {
            format!("{} ({status})", quoted(&backtest.time.label(origin)))
        }));
    let count = counted(failed.len() as u64, "origin");
    (!failed.is_empty()).then(|| {
        format!(
            "the fit did not converge at {count}: {}",
            some_of(failed.into_iter())
        )
    })
}
