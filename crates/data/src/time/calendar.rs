//! Numbers that the calendar gives a time.

use super::zone::{DAY, Zone, civil};

/// The days from 1970 to 2000.
const DAYS_TO_2000: i64 = 10_957;

/// A number read off the local clock, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Calendar {
    /// The hour of the day.
    Hour,
    /// The day of the week, from Monday.
    Weekday,
    /// The hour of the week, from Monday's first.
    HourOfWeek,
    /// The day of the year.
    DayOfYear,
    /// The month.
    Month,
    /// Whole days since 2000 began.
    Days,
}

impl Calendar {
    /// Each with its name in a model file.
    pub const NAMES: [(&str, Self); 6] = [
        ("hour", Self::Hour),
        ("weekday", Self::Weekday),
        ("hour_of_week", Self::HourOfWeek),
        ("day_of_year", Self::DayOfYear),
        ("month", Self::Month),
        ("days", Self::Days),
    ];

    pub(crate) fn at(self, instant: i64, zone: &Zone) -> f64 {
        let local = zone.local(instant);
        let time = civil(local);
        let (hour, weekday) = (time.hour(), time.weekday().to_monday_zero_offset());
        match self {
            Self::Hour => hour.into(),
            Self::Weekday => weekday.into(),
            Self::HourOfWeek => 24.0 * f64::from(weekday) + f64::from(hour),
            Self::DayOfYear => (time.day_of_year() - 1).into(),
            Self::Month => (time.month() - 1).into(),
            Self::Days => (local.div_euclid(DAY) - DAYS_TO_2000) as f64,
        }
    }
}
