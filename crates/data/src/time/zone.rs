//! Time zones. Their rules are built in, so that all machines agree.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

/// A second, in microseconds.
pub const SECOND: i64 = 1_000_000;
/// A minute, likewise.
pub const MINUTE: i64 = 60 * SECOND;
/// An hour, likewise.
pub const HOUR: i64 = 60 * MINUTE;
/// A day without a clock change, likewise.
pub const DAY: i64 = 24 * HOUR;

/// The instant that a written time stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    At(i64),
    /// The earlier and the later instant of a local time in the hour that repeats.
    Either([i64; 2]),
}

impl Moment {
    /// The earliest and the latest instant that it may be.
    pub fn instants(self) -> [i64; 2] {
        match self {
            Self::At(instant) => [instant; 2],
            Self::Either(both) => both,
        }
    }
}

/// A time zone with its name.
#[derive(Clone, Debug)]
pub struct Zone {
    name: String,
    rules: TimeZone,
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Zone {
    /// The zone without an offset.
    pub fn utc() -> Self {
        Self {
            name: "UTC".to_owned(),
            rules: TimeZone::UTC,
        }
    }

    /// The zone of an IANA name such as `Europe/Zurich`, or of a fixed offset such as `+01:00`.
    pub fn named(name: &str) -> Option<Self> {
        let rules = match parse_offset(name) {
            Some(offset) => TimeZone::fixed(Offset::from_seconds((offset / SECOND) as i32).ok()?),
            None => TimeZone::get(name).ok().filter(|it| !it.is_unknown())?,
        };
        let name = name.to_owned();
        Some(Self { name, rules })
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What its clocks show at `instant`.
    pub(crate) fn local(&self, instant: i64) -> i64 {
        instant.saturating_add(microseconds(self.rules.to_offset(timestamp(instant))))
    }

    /// When its clocks show `local`. `Err` is for a time that they skip, with the instant at which
    /// they would have shown it.
    pub(crate) fn moment(&self, local: i64) -> Result<Moment, i64> {
        let at = |offset| local.saturating_sub(microseconds(offset));
        match self.rules.to_ambiguous_timestamp(civil(local)).offset() {
            AmbiguousOffset::Unambiguous { offset } => Ok(Moment::At(at(offset))),
            AmbiguousOffset::Fold { before, after } => Ok(Moment::Either([at(before), at(after)])),
            AmbiguousOffset::Gap { before, .. } => Err(at(before)),
        }
    }

    /// The first instant at which its clocks show `local`, or would have.
    pub(crate) fn first_instant(&self, local: i64) -> i64 {
        (self.moment(local)).map_or_else(|skipped| skipped, |moment| moment.instants()[0])
    }

    /// Whether its time is called `abbreviation`, such as `CEST`, at `instant`.
    pub(crate) fn is_called(&self, abbreviation: &str, instant: i64) -> bool {
        let info = self.rules.to_offset_info(timestamp(instant));
        info.abbreviation().eq_ignore_ascii_case(abbreviation)
    }

    /// `instant` in ISO 8601, on the local clock and with the offset.
    pub fn format(&self, instant: i64) -> String {
        let local = self.local(instant);
        let (offset, sign) = (
            (local - instant).abs(),
            if local < instant { '-' } else { '+' },
        );
        let (hours, minutes) = (offset / HOUR, offset % HOUR / MINUTE);
        match offset % MINUTE / SECOND {
            0 => format!("{}{sign}{hours:02}:{minutes:02}", civil(local)),
            seconds => format!("{}{sign}{hours:02}:{minutes:02}:{seconds:02}", civil(local)),
        }
    }
}

/// The offset that is written `+01:00`, `-0530` or `+01`.
pub(super) fn parse_offset(text: &str) -> Option<i64> {
    let sign = [("+", 1), ("-", -1)]
        .into_iter()
        .find(|it| text.starts_with(it.0))?
        .1;
    let (hours, minutes) = match text[1..].split_once(':') {
        Some(parts) => parts,
        None if text.len() == 5 => text[1..].split_at_checked(2)?,
        None => (&text[1..], "0"),
    };
    let number = |digits: &str, end| digits.parse::<u8>().ok().filter(|&it| it < end);
    let (hours, minutes) = (number(hours, 24)?, number(minutes, 60)?);
    Some(sign * (i64::from(hours) * HOUR + i64::from(minutes) * MINUTE))
}

fn microseconds(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * SECOND
}

/// An instant beyond the year ±9999 becomes the nearest that the calendar has.
fn timestamp(instant: i64) -> Timestamp {
    let nearest = if instant < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    Timestamp::from_microsecond(instant).unwrap_or(nearest)
}

/// The date and the time of day of a local time.
pub(super) fn civil(local: i64) -> DateTime {
    Offset::UTC.to_datetime(timestamp(local))
}

/// The inverse of [`civil`].
pub(super) fn from_civil(time: DateTime) -> Option<i64> {
    Some(Offset::UTC.to_timestamp(time).ok()?.as_microsecond())
}
