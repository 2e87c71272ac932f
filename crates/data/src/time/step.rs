//! Even steps in time.

use std::fmt;

use super::zone::{DAY, HOUR, MINUTE, SECOND, Zone};

const UNITS: [(&str, i64); 4] = [("d", DAY), ("h", HOUR), ("min", MINUTE), ("s", SECOND)];

/// The distance between the labels of a time dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// In microseconds.
    length: i64,
    /// Whether it is whole days on the local clock, which a clock change makes longer or shorter.
    is_local: bool,
}

impl Step {
    /// Reads a count and a unit: `s`, `min`, `h` or `d`.
    pub fn parse(text: &str) -> Option<Self> {
        let (count, unit) = text.split_at(text.find(|it: char| !it.is_ascii_digit())?);
        let (_, unit) = UNITS.into_iter().find(|it| it.0 == unit.trim())?;
        let count = count.parse::<u16>().ok().filter(|&count| count > 0)?;
        Some(Self {
            length: i64::from(count) * unit,
            is_local: unit == DAY,
        })
    }

    /// A step of `length` microseconds, if that is positive.
    pub(crate) fn new(length: i64, is_local: bool) -> Option<Self> {
        (length > 0).then_some(Self { length, is_local })
    }

    pub(crate) fn is_local(self) -> bool {
        self.is_local
    }

    /// Its length in hours, with 24 to a day.
    pub fn hours(self) -> f64 {
        self.length as f64 / HOUR as f64
    }

    /// How many times `step` goes into it, with 24 hours to a day. The error is the cause alone.
    pub fn in_steps(self, step: Self) -> Result<usize, String> {
        match self.length % step.length {
            0 => Ok((self.length / step.length) as usize),
            _ => Err(format!("{self} is not a whole number of steps of {step}")),
        }
    }

    /// The time from `start` to `instant`, on the clock that the steps follow.
    pub(crate) fn elapsed(self, start: i64, instant: i64, zone: &Zone) -> i64 {
        match self.is_local {
            true => zone.local(instant) - zone.local(start),
            false => instant - start,
        }
    }

    /// The whole steps from `start` to `instant`.
    pub(crate) fn count(self, start: i64, instant: i64, zone: &Zone) -> i64 {
        self.elapsed(start, instant, zone) / self.length
    }

    /// The instant `count` steps after `start`.
    pub(crate) fn after(self, start: i64, count: i64, zone: &Zone) -> i64 {
        match self.is_local && count > 0 {
            true => zone.first_instant(zone.local(start) + count * self.length),
            false => start + count * self.length,
        }
    }

    /// The last instant up to `instant` at which the local clock shows a whole step of the day.
    pub(crate) fn floor(self, instant: i64, zone: &Zone) -> i64 {
        let local = zone.local(instant);
        let excess = local.rem_euclid(DAY) % self.length;
        match self.is_local {
            true => zone.first_instant(local - excess),
            false => instant - excess,
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut units = UNITS.into_iter().skip((!self.is_local).into());
        match units.find(|(_, unit)| self.length % unit == 0) {
            Some((name, unit)) => write!(f, "{}{name}", self.length / unit),
            None => write!(f, "{}s", self.length as f64 / SECOND as f64),
        }
    }
}
