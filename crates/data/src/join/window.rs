//! A source as it looks within some steps of its time dimension.

use std::ops::Range;
use std::sync::Arc;

use super::fill::fill;
use super::plan::Fill;
use crate::dimension::Dimension;
use crate::error::DataError;
use crate::source::{Dataset, Source};

/// An entry of `[data]` that depends on the time dimension.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timed {
    /// Its name.
    pub name: String,
    /// The path of its dataset, unless it is made from tables.
    pub path: Option<String>,
    /// How it depends on the time.
    pub timing: Timing,
    /// Whether it holds readings, which a forecast must not see.
    pub is_reading: bool,
    /// How its gaps are yet to be filled.
    pub fill: Option<Fill>,
}

/// How an array depends on the time dimension.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Timing {
    /// Its stored `axis` begins with the first step, and is `surplus` longer than the dimension.
    Along {
        /// The axis.
        axis: usize,
        /// Negative if it is shorter.
        surplus: isize,
    },
    /// Its values are positions in the dimension.
    Positions,
    /// It is a column of a long table, and this entry has the position of each row's time.
    Rows(String),
    /// It is that entry.
    PositionsOfRows,
}

/// A source whose time dimension is cut to some `steps`, and which has no readings from `known` on.
pub struct Window {
    source: Arc<dyn Source>,
    entries: Vec<Timed>,
    time: Arc<Dimension>,
    steps: Range<usize>,
    known: usize,
}

impl Window {
    /// `steps` and `known` are positions in the source's own dimension `time`.
    ///
    /// # Panics
    /// If the dimension lacks those steps.
    pub fn new(
        source: Arc<dyn Source>,
        time: &Dimension,
        entries: &[Timed],
        steps: Range<usize>,
        known: usize,
    ) -> Self {
        let time = time.part(steps.start, steps.len());
        Self {
            source,
            entries: entries.to_vec(),
            time: Arc::new(time.expect("the steps lie within the dimension")),
            steps,
            known,
        }
    }

    /// The dimension that is left.
    pub fn time(&self) -> &Arc<Dimension> {
        &self.time
    }

    /// How many of its steps have readings.
    pub fn known(&self) -> usize {
        self.known - self.steps.start
    }

    fn cut<'a>(&'a self, timed: &'a Timed, whole: Box<dyn Dataset + 'a>) -> Opened<'a> {
        let (mut shape, mut times) = (whole.shape().to_vec(), None);
        match &timed.timing {
            &Timing::Along { axis, surplus } => {
                shape[axis] = self.steps.len().saturating_add_signed(surplus);
            }
            Timing::Rows(entry) => times = self.source.entry(entry).transpose()?,
            Timing::Positions | Timing::PositionsOfRows => {}
        }
        Ok(Box::new(Cut {
            window: self,
            timed,
            whole,
            times,
            shape,
        }))
    }
}

type Opened<'a> = Result<Box<dyn Dataset + 'a>, DataError>;

impl Source for Window {
    fn name(&self) -> &str {
        self.source.name()
    }

    fn open(&self, path: &str) -> Result<Option<Box<dyn Dataset + '_>>, DataError> {
        self.source.open(path)
    }

    fn paths(&self) -> Vec<String> {
        self.source.paths()
    }

    fn memory(&self) -> u64 {
        self.source.memory()
    }

    fn entry(&self, name: &str) -> Option<Opened<'_>> {
        let whole = self.source.entry(name);
        let Some(timed) = self.entries.iter().find(|it| it.name == name) else {
            return whole;
        };
        let whole = whole.or_else(|| self.source.open(timed.path.as_ref()?).transpose())?;
        Some(whole.and_then(|whole| self.cut(timed, whole)))
    }

    fn dimension(&self, name: &str) -> Option<Arc<Dimension>> {
        match name == self.time.name {
            true => Some(Arc::clone(&self.time)),
            false => self.source.dimension(name),
        }
    }
}

/// A [`Timed`] array within a window.
struct Cut<'a> {
    window: &'a Window,
    timed: &'a Timed,
    whole: Box<dyn Dataset + 'a>,
    /// The position of each row's time, for a column of a long table.
    times: Option<Box<dyn Dataset + 'a>>,
    shape: Vec<usize>,
}

impl Cut<'_> {
    /// Reads a box by `read`, with `missing` for the steps that are absent or hidden.
    fn read_along<T: Copy>(
        &self,
        axis: usize,
        ranges: &[Range<usize>],
        values: &mut [T],
        missing: T,
        read: impl Fn(&[Range<usize>], &mut [T]) -> Result<(), DataError>,
    ) -> Result<(), DataError> {
        let Window { steps, known, .. } = self.window;
        let hidden = if self.timed.is_reading {
            *known
        } else {
            usize::MAX
        };
        let (wanted, mut present) = (&ranges[axis], ranges.to_vec());
        let end = (steps.start + wanted.end).min(hidden);
        present[axis] = steps.start + wanted.start..end.min(self.whole.shape()[axis]);
        let count = present[axis].len();
        if count == wanted.len() && count > 0 {
            return read(&present, values);
        }
        values.fill(missing);
        if count > 0 && !values.is_empty() {
            let mut found = vec![missing; size(&present)];
            read(&present, &mut found)?;
            let stride = size(&ranges[axis + 1..]);
            let slabs = values.chunks_mut(wanted.len() * stride);
            for (slab, found) in slabs.zip(found.chunks(count * stride)) {
                slab[..found.len()].copy_from_slice(found);
            }
        }
        Ok(())
    }

    /// Reads whole series, since a gap's filling depends on its two ends.
    fn read_filled(
        &self,
        (axis, how): (usize, Fill),
        ranges: &[Range<usize>],
        values: &mut [f64],
    ) -> Result<(), DataError> {
        if values.is_empty() {
            return Ok(());
        }
        let (length, stride) = (self.shape[axis], size(&ranges[axis + 1..]));
        let mut widened = ranges.to_vec();
        widened[axis] = 0..length;
        let mut series = vec![0.0; size(&widened)];
        let read = |ranges: &[_], values: &mut [_]| self.whole.read(ranges, values);
        self.read_along(axis, &widened, &mut series, f64::NAN, read)?;
        fill(&mut series, length, stride, how);
        let slabs = values.chunks_mut(ranges[axis].len() * stride);
        for (slab, series) in slabs.zip(series.chunks(length * stride)) {
            slab.copy_from_slice(&series[ranges[axis].start * stride..][..slab.len()]);
        }
        Ok(())
    }

    /// The axis, if the array is only cut along it.
    fn plain_axis(&self) -> Option<usize> {
        match self.timed.timing {
            Timing::Along { axis, .. } if self.timed.fill.is_none() => Some(axis),
            _ => None,
        }
    }
}

fn size(ranges: &[Range<usize>]) -> usize {
    ranges.iter().map(Range::len).product()
}

impl Dataset for Cut<'_> {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn chunk(&self) -> Option<&[usize]> {
        self.whole.chunk()
    }

    fn is_single(&self) -> bool {
        self.plain_axis().is_some() && self.whole.is_single()
    }

    fn read(&self, ranges: &[Range<usize>], values: &mut [f64]) -> Result<(), DataError> {
        DataError::unless_box_fits(&self.shape, ranges, values.len())?;
        let read = |ranges: &[_], values: &mut [_]| self.whole.read(ranges, values);
        if let Timing::Along { axis, .. } = self.timed.timing {
            return match self.timed.fill {
                Some(how) => self.read_filled((axis, how), ranges, values),
                None => self.read_along(axis, ranges, values, f64::NAN, read),
            };
        }
        read(ranges, values)?;
        let Window { steps, known, .. } = self.window;
        let (first, known, end) = (steps.start as f64, *known as f64, steps.end as f64);
        if let Some(times) = &self.times {
            let mut positions = vec![0.0; values.len()];
            times.read(ranges, &mut positions)?;
            let rows = values.iter_mut().zip(positions);
            let hidden = rows.filter(|(_, position)| !(first..known).contains(position));
            hidden.for_each(|(value, _)| *value = f64::NAN);
            return Ok(());
        }
        let is_of_rows = self.timed.timing == Timing::PositionsOfRows;
        for position in values {
            let is_outside = is_of_rows && !(first..end).contains(position);
            *position = if is_outside {
                f64::NAN
            } else {
                *position - first
            };
        }
        Ok(())
    }

    fn read_single(&self, ranges: &[Range<usize>], values: &mut [f32]) -> Result<(), DataError> {
        DataError::unless_box_fits(&self.shape, ranges, values.len())?;
        let not_single = || DataError::new(format!("`{}` needs doubles", self.timed.name));
        let axis = self.plain_axis().ok_or_else(not_single)?;
        let read = |ranges: &[_], values: &mut [_]| self.whole.read_single(ranges, values);
        self.read_along(axis, ranges, values, f32::NAN, read)
    }
}
