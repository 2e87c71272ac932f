//! Finds a dimension's labels, and the position of a key among them.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::peers::Peers;
use super::plan::DimensionPlan;
use super::scan::{Scanned, label};
use crate::dimension::{Dimension, Labels};
use crate::error::DataError;
use crate::source::Source;
use crate::time::{Clock, Moment, Step, Zone};
use crate::words::quoted;

/// A dimension, ready to look keys up.
pub(super) struct Axis {
    pub dimension: Arc<Dimension>,
    /// With the instant at which the last step ends.
    steps: Option<(Step, i64)>,
    /// The positions of labels that are not steps.
    positions: FxHashMap<String, usize>,
}

/// Where a key lies on an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Slot {
    Empty,
    Outside,
    /// Its position, and its instant if it is a time.
    At(usize, i64),
    /// The position, if any, and the instant of both readings of a time in the hour that repeats.
    Either([(Option<usize>, i64); 2]),
}

impl Axis {
    /// The dimension of a table's column.
    pub fn of_column(
        plan: &DimensionPlan,
        table: &Scanned<'_>,
        name: &str,
        peers: &dyn Peers,
    ) -> Result<Self, DataError> {
        let column = table.column(name, true);
        let refuse = |cause: &str| table.refuse(&format!("the column {} {cause}", quoted(name)));
        let labels = match plan.step {
            None => {
                let keys = table.all_keys(column, peers);
                let mut labels: Vec<String> = keys.iter().filter_map(label).collect();
                labels.sort_unstable();
                labels.dedup();
                Labels::Text(labels)
            }
            Some(step) => {
                let zone = plan.zone.clone().unwrap_or_else(Zone::utc);
                let (_, moments) = table.moments(column, &zone, peers)?;
                let times = steps(&moments, step, &zone, table.plan.combine.is_some());
                Labels::Times(times.map_err(|cause| refuse(&cause))?, zone)
            }
        };
        Self::new(plan, labels).map_err(|cause| refuse(&cause))
    }

    /// The dimension of a dataset.
    pub fn of_dataset(
        plan: &DimensionPlan,
        source: Option<&dyn Source>,
        path: &str,
    ) -> Result<Self, DataError> {
        let name = &plan.name;
        let source = source.ok_or_else(|| {
            DataError::new(format!(
                "the labels of `{name}` are the dataset {path}, but no data file is given (--data)"
            ))
        })?;
        let refuse = |cause: &str| {
            let file = source.name();
            DataError::new(format!(
                "{file}: dataset {path}, the labels of `{name}`, {cause}"
            ))
        };
        let labels = match (source.labels(path)?, &plan.zone) {
            (None, _) => return Err(refuse("is absent")),
            (Some(Labels::Times(all, _)), Some(zone)) => Labels::Times(all, zone.clone()),
            (Some(labels @ Labels::Times(..)), None) => labels,
            _ if plan.zone.is_some() || plan.step.is_some() => {
                return Err(refuse("has no `units` such as \"hours since 2025-01-01\""));
            }
            (Some(Labels::Numbers(all)), _) if all.iter().any(|it| it.is_nan()) => {
                return Err(refuse("has a missing value"));
            }
            (Some(labels), _) => labels,
        };
        Self::new(plan, labels).map_err(|cause| refuse(&cause))
    }

    /// This axis with more steps at its end, as many as `horizon` has.
    pub fn lengthened(&self, plan: &DimensionPlan, horizon: Step) -> Result<Self, DataError> {
        let longer = || {
            let clock = Clock::of(&self.dimension).ok_or("its labels are not times")?;
            let step =
                (plan.step.or_else(|| clock.step())).ok_or("its times have no even `step`")?;
            let count = clock.times.len() + horizon.in_steps(step)?;
            if count > Labels::MOST {
                return Err(format!("that passes the limit of {} steps", Labels::MOST));
            }
            let times = (0..count as i64).map(|at| step.after(clock.times[0], at, clock.zone));
            Self::new(plan, Labels::Times(times.collect(), clock.zone.clone()))
        };
        longer().map_err(|cause| {
            let name = &plan.name;
            DataError::new(format!("cannot add a horizon to `{name}`: {cause}"))
        })
    }

    fn new(plan: &DimensionPlan, labels: Labels) -> Result<Self, String> {
        let dimension = Arc::new(Dimension::new(&plan.name, labels));
        if dimension.size() == 0 {
            return Err("is empty".to_owned());
        }
        let (mut steps, mut positions) = (None, FxHashMap::default());
        if let (Some(step), Labels::Times(times, zone)) = (plan.step, &dimension.labels) {
            let after = |count: usize| step.after(times[0], count as i64, zone);
            if let Some(odd) = (0..times.len()).find(|&at| times[at] != after(at)) {
                return Err(format!("leaves its `step` at {}", dimension.label(odd)));
            }
            steps = Some((step, after(times.len())));
        } else {
            for position in 0..dimension.size() {
                if positions
                    .insert(dimension.label(position), position)
                    .is_some()
                {
                    return Err(format!("has {} twice", quoted(&dimension.label(position))));
                }
            }
        }
        Ok(Self {
            dimension,
            steps,
            positions,
        })
    }

    /// Where each code of a table's column lies. `is_coarse` lets a time lie anywhere in a step.
    pub fn slots(
        &self,
        table: &Scanned<'_>,
        column: usize,
        is_coarse: bool,
        peers: &dyn Peers,
    ) -> Result<Vec<Slot>, DataError> {
        let Labels::Times(_, zone) = &self.dimension.labels else {
            let slot = |key| label(key).map_or(Slot::Empty, |label| self.slot_of(&label));
            return Ok(table.keys[column].iter().map(slot).collect());
        };
        let at = |instant| Ok::<_, String>((self.position_at(instant, is_coarse)?, instant));
        let slot = |moment| match moment {
            None => Ok(Slot::Empty),
            Some(Moment::At(instant)) => Ok(at(instant)?
                .0
                .map_or(Slot::Outside, |position| Slot::At(position, instant))),
            Some(Moment::Either([early, late])) => Ok(match [at(early)?, at(late)?] {
                [(None, _), (None, _)] => Slot::Outside,
                both => Slot::Either(both),
            }),
        };
        let (moments, _) = table.moments(column, zone, peers)?;
        table.checked(column, moments.into_iter().map(slot).collect(), peers)
    }

    fn slot_of(&self, label: &str) -> Slot {
        let position = match (&self.dimension.labels, label.parse::<f64>()) {
            (Labels::Numbers(_), Ok(number)) => self.positions.get(&number.to_string()),
            _ => self.positions.get(label),
        };
        position.map_or(Slot::Outside, |&position| Slot::At(position, 0))
    }

    fn position_at(&self, instant: i64, is_coarse: bool) -> Result<Option<usize>, String> {
        let Labels::Times(times, zone) = &self.dimension.labels else {
            return Ok(None);
        };
        let Some((_, end)) = self.steps else {
            return Ok(self.positions.get(&zone.format(instant)).copied());
        };
        let position = times
            .partition_point(|&time| time <= instant)
            .checked_sub(1);
        match position.filter(|_| instant < end) {
            Some(position) if times[position] != instant && !is_coarse => Err(format!(
                "lies between two steps of `{}`, which begins at {}; choose a finer `step`, or \
                 give the table a `combine`",
                self.dimension.name,
                self.dimension.label(0)
            )),
            position => Ok(position),
        }
    }

    /// For a time in the step at `position`, how far into that step it is, and the step's length.
    pub fn within_step(&self, position: usize, instant: i64) -> Option<(i64, i64)> {
        let ((step, end), Labels::Times(times, zone)) = (self.steps?, &self.dimension.labels)
        else {
            return None;
        };
        let (start, next) = (times[position], times.get(position + 1).unwrap_or(&end));
        Some((step.elapsed(start, instant, zone), next - start))
    }
}

/// Even steps over all `moments`. They begin at the first, or at a round time before it if rows
/// are combined and some lie between those steps.
fn steps(moments: &[Moment], step: Step, zone: &Zone, combines: bool) -> Result<Vec<i64>, String> {
    let instants = || moments.iter().flat_map(|moment| moment.instants());
    let (Some(mut first), Some(last)) = (instants().min(), instants().max()) else {
        return Ok(Vec::new());
    };
    let is_between = |instant| step.after(first, step.count(first, instant, zone), zone) != instant;
    if combines && instants().any(is_between) {
        first = step.floor(first, zone);
    }
    let count = step.count(first, last, zone) + 1;
    if count > Labels::MOST as i64 {
        let (first, last, limit) = (zone.format(first), zone.format(last), Labels::MOST);
        return Err(format!(
            "runs from {first} to {last}, past the limit of {limit} steps"
        ));
    }
    Ok((0..count)
        .map(|count| step.after(first, count, zone))
        .collect())
}
