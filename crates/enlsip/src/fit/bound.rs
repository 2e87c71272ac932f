//! A model's data with its tables read and joined.

use std::sync::Arc;

use enlsip_data::join::{Conditions, Joined, TableCount, Window};
use enlsip_data::table::TableSource;
use enlsip_data::time::Step;
use enlsip_data::{Dimension, Source};

use super::data::Data;
use super::error::{Error, ErrorKind};
use super::model::Model;
use super::period::{Period, defer_fills, time_dimension};
use super::ranks::Ranks;

/// Work is repeated this often with the parts of arrays that it has asked for. Then it gets them all.
const MOST_ATTEMPTS: usize = 4;

/// What a command will do with the time dimension, beside cutting it as the data say.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Nothing,
    /// Add this horizon.
    Ahead(Step),
    /// Look at it [from origins](Bound::within) in the past.
    Back,
}

/// What a model reads.
pub(super) struct Bound {
    pub data: Data,
    /// Only if the model has tables or dimensions, or the data are a table.
    joined: Option<Arc<Joined>>,
    /// Only if the model has a time dimension.
    pub period: Option<Arc<Period>>,
    /// Only if that is cut or lengthened.
    window: Option<Window>,
    warnings: Vec<String>,
}

impl Bound {
    pub fn new(
        model: &Model,
        data: &Data,
        conditions: Conditions<'_>,
        reach: Reach,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let mut bound = Self {
            data: ranks.agree(data.with_tables_of(model))?,
            joined: None,
            period: None,
            window: None,
            warnings: Vec::new(),
        };
        let (document, data) = (&model.document, &bound.data);
        let named = (document.plan.tables.iter()).map(|table| &*data.tables[&table.name]);
        let tables: Vec<&dyn TableSource> = named.chain(data.columns.as_deref()).collect();
        let is_cut = data.is_cut() || reach != Reach::Nothing;
        let needs_join = is_cut || !(tables.is_empty() && document.dimensions.is_empty());
        if ranks.dissenter(needs_join.into()).is_none() && !needs_join {
            return Ok(bound);
        }
        data.check_same(ranks)?;
        let mut plan = match data.columns {
            Some(_) => document.plan_with_columns(),
            None => document.plan.clone(),
        };
        let time = time_dimension(document, data);
        let fills = time
            .filter(|_| is_cut)
            .map(|time| defer_fills(&mut plan, document, time));
        let horizon = match reach {
            Reach::Ahead(horizon) => Some(horizon),
            _ => None,
        };
        let source = data.source.clone();
        let joined = Joined::with_horizon(&plan, &tables, source, conditions, time.zip(horizon))?;
        bound.warnings = joined.warnings().to_vec();
        let period = time
            .map(|time| Period::new(model, &joined, (time, horizon), fills.unwrap_or_default()));
        let mut period = ranks.agree(period.transpose())?;
        if is_cut {
            let period = period.as_mut().ok_or_else(|| no_time(model))?;
            bound.warnings.extend(period.cut(data)?);
        }
        (bound.joined, bound.period) = (Some(Arc::new(joined)), period.map(Arc::new));
        Ok(match bound.period.as_deref().filter(|_| is_cut) {
            Some(period) => bound.within(period.steps.end, period.steps.end + period.ahead),
            None => bound,
        })
    }

    /// The same data up to the step `end`, with the readings up to the step `known`. Both are
    /// positions in the [whole](Period::whole) dimension.
    pub fn within(&self, known: usize, end: usize) -> Self {
        let both = self.period.as_ref().zip(self.joined.clone());
        Self {
            data: self.data.clone(),
            joined: self.joined.clone(),
            period: self.period.clone(),
            window: both.map(|(period, joined)| period.window(joined, known, end)),
            warnings: self.warnings.clone(),
        }
    }

    pub fn source(&self) -> Option<&dyn Source> {
        (self.window.as_ref().map(|window| window as _))
            .or(self.joined.as_deref().map(|joined| joined as _))
            .or(self.data.source())
    }

    /// The time dimension as the model sees it.
    pub fn time(&self) -> Option<Arc<Dimension>> {
        self.source()?.dimension(&self.period.as_ref()?.whole.name)
    }

    /// The first step of that dimension without readings, if there is one.
    pub fn origin(&self) -> Option<usize> {
        let window = self.window.as_ref()?;
        (window.known() < window.time().size()).then(|| window.known())
    }

    /// Does `work`, which reads the [`source`](Self::source) and makes no call to other ranks.
    ///
    /// A rank holds only a part of a table's large arrays. It learns which others it needs by
    /// doing the work, and then does it again, which `work` is told.
    pub fn reading<T>(&self, ranks: &Ranks, mut work: impl FnMut(bool) -> T) -> T {
        let mut attempts = 0;
        loop {
            let outcome = work(attempts > 0);
            attempts += 1;
            if !self
                .joined
                .as_ref()
                .is_some_and(|it| it.fetch(attempts >= MOST_ATTEMPTS, ranks))
            {
                return outcome;
            }
        }
    }

    /// The bytes that this rank holds of the tables.
    pub fn bytes(&self) -> u64 {
        self.joined.as_deref().map_or(0, Joined::bytes)
    }

    /// The most that it has held while it joined them.
    pub fn peak_bytes(&self) -> u64 {
        self.joined.as_deref().map_or(0, Joined::peak_bytes)
    }

    pub fn counts(&self) -> &[TableCount] {
        self.joined.as_deref().map_or(&[], Joined::counts)
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

fn no_time(model: &Model) -> Error {
    let cause = "there is no time dimension to cut or to forecast along: add one under \
                 `[dimensions]`, with a `step` or from a dataset of CF times";
    Error::in_file(ErrorKind::Model, model.name(), cause)
}
