//! The time dimension of a model: which one it is, and which of its steps are wanted.

use std::ops::Range;
use std::sync::Arc;

use enlsip_data::join::{Fill, Joined, Origin, Plan, Recipe, Window};
use enlsip_data::time::{Clock, Step};
use enlsip_data::words::{quoted, some_of};
use enlsip_data::{Dimension, Labels, Source};
use enlsip_model::syntax::ExprKind;
use enlsip_model::{Document, Timeline};

use super::data::Data;
use super::error::{Error, ErrorKind};
use super::model::Model;

/// The time dimension, and what depends on it.
pub(super) struct Period {
    /// As the data have it, with any horizon.
    pub whole: Arc<Dimension>,
    /// The steps within `since` and `until`, without the horizon.
    pub steps: Range<usize>,
    /// The steps of the horizon.
    pub ahead: usize,
    pub step: Option<Step>,
    pub timeline: Timeline,
}

/// Reads a length of time. `what` names it in a message.
pub(super) fn duration(text: &str, what: &str) -> Result<Step, Error> {
    Step::parse(text.trim()).ok_or_else(|| {
        let (text, advice) = (quoted(text), "a count and a unit, as in 30min, 48h or 7d");
        Error::new(
            ErrorKind::Input,
            format!("the {what} {text} must be {advice}"),
        )
    })
}

/// The position of the time dimension. Of several, it is the one that the readings run along.
pub(super) fn time_dimension(document: &Document, data: &Data) -> Option<usize> {
    let plan = &document.plan;
    let is_time = |&at: &usize| match &plan.dimensions[at].origin {
        _ if plan.dimensions[at].step.is_some() => true,
        Origin::Dataset(path) => {
            (data.source()).is_some_and(|it| matches!(it.labels(path), Ok(Some(Labels::Times(..)))))
        }
        Origin::Column(..) => false,
    };
    let keys = document
        .readings()
        .into_iter()
        .flat_map(|it| plan.dimensions_of(it));
    let ranges = document.residuals.iter().flat_map(|it| &it.rows.loops);
    let looped = ranges.filter_map(|range| match &range.end.kind {
        ExprKind::Name(name) => plan.dimensions.iter().position(|it| it.name == *name),
        _ => None,
    });
    keys.chain(looped)
        .chain(0..plan.dimensions.len())
        .find(is_time)
}

/// Takes the `fill` of the readings out of `plan`. A window does it, from what it lets be seen.
pub(super) fn defer_fills(
    plan: &mut Plan,
    document: &Document,
    time: usize,
) -> Vec<(String, Fill)> {
    let is_timed = |name: &str| document.plan.dimensions_of(name).contains(&time);
    let readings = document.readings();
    let take = |(name, recipe): &mut (String, Recipe)| match recipe {
        Recipe::Column { fill, .. } if readings.contains(name.as_str()) && is_timed(name) => {
            Some((name.clone(), fill.take()?))
        }
        _ => None,
    };
    plan.entries.iter_mut().filter_map(take).collect()
}

impl Period {
    /// The period of the dimension `time`, which `joined` has lengthened by `horizon`.
    pub fn new(
        model: &Model,
        joined: &Joined,
        (time, horizon): (usize, Option<Step>),
        fills: Vec<(String, Fill)>,
    ) -> Result<Self, Error> {
        let (document, whole) = (&model.document, Arc::clone(&joined.dimensions()[time]));
        let step = document.plan.dimensions[time].step;
        let step = step.or_else(|| Clock::of(&whole)?.step());
        let ahead = horizon
            .zip(step)
            .and_then(|(it, step)| it.in_steps(step).ok());
        let length = whole.size() - ahead.unwrap_or(0);
        let mut timeline = Timeline::new(document, joined, time, length)?;
        for entry in &mut timeline.entries {
            entry.fill = fills.iter().find(|it| it.0 == entry.name).map(|it| it.1);
        }
        Ok(Self {
            whole,
            steps: 0..length,
            ahead: ahead.unwrap_or(0),
            step,
            timeline,
        })
    }

    pub fn clock(&self) -> Clock<'_> {
        Clock::of(&self.whole).expect("the time dimension has times")
    }

    /// Narrows the steps to the `since` and `until` of `data`, and gives a warning if it needs one.
    pub fn cut(&mut self, data: &Data) -> Result<Option<String>, Error> {
        if let Some(obstacle) = &self.timeline.obstacle {
            return Err(obstacle.clone().into());
        }
        let (name, clock) = (&self.whole.name, self.clock());
        let refuse =
            |cause: String| Error::new(ErrorKind::Input, format!("cannot cut `{name}`: {cause}"));
        if !clock.times.is_sorted() {
            return Err(refuse("its times do not rise".to_owned()));
        }
        let position = |time: &Option<String>, default: usize| match time {
            Some(time) => (clock.instant(time).map_err(refuse))
                .map(|instant| clock.steps_before(instant).min(self.steps.end)),
            None => Ok(default),
        };
        let steps = position(&data.since, 0)?..position(&data.until, self.steps.end)?;
        if steps.is_empty() {
            return Err(refuse(format!(
                "no step is left of those {}",
                self.extent()
            )));
        }
        self.steps = steps;
        let scaled = &self.timeline.scaled;
        Ok((self.steps.start > 0 && !scaled.is_empty()).then(|| {
            format!(
                "positions in `{}` now count from {}, but the data that a formula of them indexes \
                 are not cut: {}",
                self.whole.name,
                self.whole.label(self.steps.start),
                some_of(scaled.iter().map(|it| quoted(it)))
            )
        }))
    }

    /// The first and the last step, in words.
    pub fn extent(&self) -> String {
        let [first, last] = [self.steps.start, self.steps.end - 1].map(|it| self.whole.label(it));
        format!("from {first} to {last}")
    }

    /// The data up to the step `end`, with the readings up to the step `known`.
    pub fn window(&self, source: Arc<dyn Source>, known: usize, end: usize) -> Window {
        let (entries, steps) = (&self.timeline.entries, self.steps.start..end);
        Window::new(source, &self.whole, entries, steps, known)
    }
}
