//! What in a model depends on its time dimension, so that the time can be cut or lengthened.
//!
//! A table's keys say so of its columns. An axis of a dataset is the time if the formulas index it
//! by a position in the time.

mod reads;
mod roles;

use enlsip_data::Source;
use enlsip_data::join::{Recipe, Timed, Timing};

use self::roles::{Role, Walk};
use crate::document::{DataValue, Document, Rows};
use crate::error::{Error, Result};
use crate::formula::Names;
use crate::syntax::{Expr, ExprKind, Name};

/// The entries and the blocks of a model that depend on its time dimension.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Timeline {
    /// The entries of `[data]`. None is yet to be filled.
    pub entries: Vec<Timed>,
    /// Why the time cannot be cut, if it cannot.
    pub obstacle: Option<Error>,
    /// The other entries that a function of the time's position indexes, such as `t // 24`.
    pub scaled: Vec<String>,
    loops: Vec<(String, usize)>,
}

impl Timeline {
    /// Finds what depends on the dimension `time`, which has `length` steps without any horizon.
    pub fn new(
        document: &Document,
        source: &dyn Source,
        time: usize,
        length: usize,
    ) -> Result<Self> {
        let names = Names::new(document, Some(source)).map_err(|it| it.in_file(&document.text))?;
        let survey = Survey {
            document,
            names: &names,
            time,
            length,
        };
        let roles = Walk::roles(
            document,
            &names,
            &document.dimensions[time].text,
            &|array, axis| survey.is_as_long(array, axis),
            &|array| survey.column(array).is_some_and(|it| it.1 == Some(time)),
        );
        let (mut timeline, readings) = (Self::default(), document.readings());
        for (array, entry) in document.data.iter().enumerate() {
            let own = roles.axes.range((array, 0)..(array + 1, 0));
            let steps = own
                .clone()
                .filter(|it| *it.1 == Role::Step)
                .map(|it| it.0.1);
            let name = entry.name.text.clone();
            let is_calendar = matches!(survey.recipe(array), Some(Recipe::Calendar(..)));
            let is_reading = readings.contains(name.as_str()) && !is_calendar;
            match survey.timing(array, steps.collect(), is_reading) {
                Ok(Some(timing)) => timeline.entries.push(Timed {
                    path: match &entry.value {
                        DataValue::Dataset { path, .. } => Some(path.clone()),
                        _ => None,
                    },
                    name,
                    timing,
                    is_reading,
                    fill: None,
                }),
                Ok(None) if own.clone().any(|it| *it.1 == Role::Scaled) => {
                    timeline.scaled.push(name)
                }
                Ok(None) => {}
                Err(cause) => {
                    let time = &document.dimensions[time].text;
                    let message = format!("cannot cut or lengthen `{time}`: `{name}` {cause}");
                    let error = Error::new(entry.span, message).in_file(&document.text);
                    timeline.obstacle.get_or_insert(error);
                }
            }
        }
        timeline.loops = roles.loops;
        Ok(timeline)
    }

    /// Which loop of the residual block or the output `name` runs over the time.
    pub fn loop_of(&self, name: &str) -> Option<usize> {
        let found = self.loops.iter().find(|(block, _)| block == name);
        found.map(|&(_, number)| number)
    }

    /// The document whose blocks have no rows before the step `first`.
    pub fn rows_from(&self, first: usize, document: &Document) -> Document {
        let mut document = document.clone();
        let residuals = document.residuals.iter_mut().map(|it| &mut it.rows);
        let outputs = document.outputs.iter_mut().map(|it| &mut it.rows);
        for Rows { name, loops, .. } in residuals.chain(outputs) {
            let Some(start) = self.loop_of(&name.text).map(|it| &mut loops[it].start) else {
                continue;
            };
            let (span, text) = (start.span, "max".to_owned());
            start.kind = match start.kind {
                ExprKind::Number(own) => ExprKind::Number(own.max(first as f64)),
                _ => {
                    let kind = ExprKind::Number(first as f64);
                    ExprKind::Call(
                        Name { text, span },
                        vec![start.clone(), Expr { kind, span }],
                    )
                }
            };
        }
        document
    }
}

/// What the entries' declarations and shapes say.
struct Survey<'a> {
    document: &'a Document,
    names: &'a Names,
    time: usize,
    length: usize,
}

impl Survey<'_> {
    fn recipe(&self, array: usize) -> Option<&Recipe> {
        let mut entries = self.document.plan.entries.iter();
        let found = entries.find(|(name, _)| *name == self.names.arrays[array].name);
        found.map(|(_, recipe)| recipe)
    }

    /// The table of an entry that is a column, and its `into`.
    fn column(&self, array: usize) -> Option<(usize, Option<usize>)> {
        match self.recipe(array)? {
            &Recipe::Column { table, into, .. } => Some((table, into)),
            Recipe::Calendar(..) => None,
        }
    }

    /// For a column of a long table, which has readings and no keys, the entry with its rows' times.
    fn times_of_rows(&self, array: usize) -> Option<usize> {
        let (table, readings) = (self.column(array)?.0, self.document.readings());
        let is_long = self.document.plan.tables[table].keys.is_empty();
        let mut own = (0..self.names.arrays.len())
            .filter(|&it| is_long && self.column(it).is_some_and(|it| it.0 == table));
        let mut candidates = own.clone();
        own.find(|&it| readings.contains(self.names.arrays[it].name.as_str()))?;
        candidates.find(|&it| self.column(it) == Some((table, Some(self.time))))
    }

    fn is_as_long(&self, array: usize, axis: usize) -> bool {
        let own = &self.names.arrays[array];
        match own.axes.get(axis) {
            Some(Some(dimension)) => dimension.name == self.document.dimensions[self.time].text,
            _ => own.shape.get(axis) == Some(&self.length) && self.times_of_rows(array).is_none(),
        }
    }

    /// The stored axis of the one that the formulas see, unless the array is absent.
    fn stored_axis(&self, array: usize, axis: usize) -> Option<usize> {
        let own = &self.names.arrays[array];
        let (length, stride) = (*own.shape.get(axis)?, own.strides[axis]);
        let stored = &own.stored_shape;
        (0..stored.len()).find(|&it| {
            stored[it] == length && stored[it + 1..].iter().product::<usize>() == stride
        })
    }

    /// How an entry depends on the time, if positions in it index the axes `steps`.
    fn timing(
        &self,
        array: usize,
        steps: Vec<usize>,
        is_reading: bool,
    ) -> Result<Option<Timing>, &'static str> {
        let own = &self.names.arrays[array];
        let keys = self.document.plan.dimensions_of(&own.name);
        let keyed = Vec::from_iter((0..keys.len()).filter(|&axis| keys[axis] == self.time));
        let has_positions = self.column(array).is_some_and(|it| it.1 == Some(self.time));
        if let Some(times) = self.times_of_rows(array) {
            return Ok(match () {
                () if times == array => Some(Timing::PositionsOfRows),
                () if has_positions => Some(Timing::Positions),
                () => is_reading.then(|| Timing::Rows(self.names.arrays[times].name.clone())),
            });
        }
        let is_other_time = |&key: &usize| self.names.dimensions[key].is_time();
        match (&self.document.data[array].value, &keyed[..], &steps[..]) {
            (DataValue::Derived(..), ..) => Ok(None),
            (_, [], []) if has_positions => Ok(Some(Timing::Positions)),
            _ if has_positions => Err("both runs along it and holds positions in it"),
            (_, &[axis], _) => Ok(Some(Timing::Along { axis, surplus: 0 })),
            (_, [_, _, ..], _) | (_, _, [_, _, ..]) => Err("seems to have it on two axes"),
            _ if is_reading && keys.iter().any(is_other_time) => {
                Err("holds readings over another time dimension")
            }
            (_, _, []) => Ok(None),
            (DataValue::Array(_), ..) => Err("runs along it, but is written in the model file"),
            (_, _, &[axis]) => Ok(self.stored_axis(array, axis).map(|axis| Timing::Along {
                axis,
                surplus: own.stored_shape[axis] as isize - self.length as isize,
            })),
        }
    }
}
