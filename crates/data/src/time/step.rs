//! Even steps in time.

use super::zone::{DAY, HOUR, MINUTE, SECOND, Zone};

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
        let units = [("s", SECOND), ("min", MINUTE), ("h", HOUR), ("d", DAY)];
        let (_, unit) = units.into_iter().find(|it| it.0 == unit.trim())?;
        let count = count.parse::<u16>().ok().filter(|&count| count > 0)?;
        Some(Self {
            length: i64::from(count) * unit,
            is_local: unit == DAY,
        })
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
