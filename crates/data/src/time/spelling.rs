//! One time as people write it.

use jiff::civil::{Date, DateTime};
use jiff::fmt::strtime;

use super::zone::{DAY, HOUR, MINUTE, SECOND, from_civil, parse_offset};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// A year of two digits below this is in the 2000s, as in POSIX.
const CENTURY_PIVOT: i64 = 69;
/// A count of seconds since 1970 is taken for one from 1973 on. Smaller numbers count other things.
const LEAST_EPOCH_SECONDS: f64 = 1e8;
/// The days from the start of spreadsheets' serial numbers to 1970.
const SERIAL_OF_1970: f64 = 25_569.0;

/// A time before its zone is applied.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stamp {
    /// It has an offset.
    Instant(i64),
    /// It has none.
    Local(i64),
    /// A local time with its zone's abbreviation, such as `CEST`.
    Abbreviated(i64, String),
}

/// The field that leads an ambiguous date. One such way of reading serves a whole column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leading {
    /// A number is a date without separators, and a date of three short numbers begins with the year.
    Year,
    /// A number counts from 1970, and a date begins with the day.
    Day,
    /// A number counts from 1970, and a date begins with the month.
    Month,
}

/// The local time that is `time_of_day` microseconds into a date, if the calendar has that date.
pub fn local_time([year, month, day]: [i64; 3], time_of_day: i64) -> Option<i64> {
    let date = Date::new(
        year.try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    );
    Some(from_civil(DateTime::from(date.ok()?))? + time_of_day)
}

impl Stamp {
    /// Reads a time that begins with its year, as in ISO 8601.
    pub fn iso(text: &str) -> Option<Self> {
        Self::read(text, Leading::Year)
    }

    pub(super) fn read(text: &str, way: Leading) -> Option<Self> {
        if let Ok(number) = text.parse::<f64>() {
            return match way {
                Leading::Year => compact(text),
                _ => epoch(number),
            };
        }
        let text = text.split('[').next()?.to_lowercase();
        let mut cursor = Cursor(&text);
        let date = cursor.date(way)?;
        let local = local_time(date, cursor.time_of_day()?)?;
        let zone = cursor.0.trim();
        let offset = ["utc", "gmt", "z"]
            .iter()
            .find_map(|it| zone.strip_prefix(it));
        match (offset, parse_offset(offset.unwrap_or(zone))) {
            (_, Some(offset)) => Some(Self::Instant(local - offset)),
            (Some(""), _) => Some(Self::Instant(local)),
            _ if zone.is_empty() => Some(Self::Local(local)),
            _ => (zone.bytes().all(|it| it.is_ascii_alphabetic()))
                .then(|| Self::Abbreviated(local, zone.to_owned())),
        }
    }

    /// Reads a time in a `strptime` format, or as a spreadsheet's serial number for `excel`.
    pub(super) fn formatted(text: &str, format: &str) -> Option<Self> {
        if format == "excel" {
            let days = text
                .parse::<f64>()
                .ok()
                .filter(|it| (61.0..3e6).contains(it))?;
            let seconds = ((days - SERIAL_OF_1970) * (DAY / SECOND) as f64).round();
            return Some(Self::Local(seconds as i64 * SECOND));
        }
        let fields = strtime::parse(format, text).ok()?;
        match fields.to_timestamp() {
            Ok(instant) => Some(Self::Instant(instant.as_microsecond())),
            Err(_) => from_civil(fields.to_datetime().ok()?).map(Self::Local),
        }
    }
}

/// Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by their size.
fn epoch(number: f64) -> Option<Stamp> {
    let is_unit =
        |per_second: &f64| (1.0..1e3).contains(&(number / per_second / LEAST_EPOCH_SECONDS));
    let per_second = [1.0, 1e3, 1e6, 1e9].into_iter().find(is_unit)?;
    let microseconds = match per_second > 1e6 {
        true => number / 1e3,
        false => number * (1e6 / per_second),
    };
    Some(Stamp::Instant(microseconds.round() as i64))
}

/// `YYYYMMDD`, and perhaps pairs of digits for the hour, the minute and the second.
fn compact(text: &str) -> Option<Stamp> {
    let (date, time) = text.split_at_checked(8)?;
    let is_recent = ["19", "20"].iter().any(|century| date.starts_with(century));
    (is_recent && text.bytes().all(|it| it.is_ascii_digit()))
        .then(|| Stamp::iso(&format!("{date}T{time}")))?
}

/// The lower-case text that is still to be read.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self
            .0
            .split_at(self.0.find(|it| !belongs(it)).unwrap_or(self.0.len()));
        self.0 = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take(|it| it.is_ascii_digit())
    }

    fn accept(&mut self, words: &[&str]) -> bool {
        let rest = words.iter().find_map(|word| self.0.strip_prefix(word));
        rest.inspect(|rest| self.0 = rest).is_some()
    }

    fn separators(&mut self) -> &'a str {
        self.take(|it| it.is_whitespace() || "-/.,".contains(it))
    }

    /// The position among `names` of the one that comes next, whole or cut to 3 letters or more.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        let mut ahead = *self;
        let word = ahead.take(char::is_alphabetic);
        let found = names
            .iter()
            .position(|name| word.len() >= 3 && name.starts_with(word));
        found.inspect(|_| *self = ahead)
    }

    /// The year, the month and the day.
    fn date(&mut self, way: Leading) -> Option<[i64; 3]> {
        self.name(&WEEKDAYS).map(|_| self.separators());
        let (mut numbers, mut month, mut separator) = (Vec::new(), None, "");
        for field in 0..3 {
            if field > 0 {
                separator = self.separators();
            }
            match self.name(&MONTHS) {
                Some(named) if month.is_none() => month = Some(named as i64 + 1),
                Some(_) => return None,
                None => numbers.push(self.digits()),
            }
            if let [whole] = numbers[..]
                && whole.len() == 8
            {
                numbers = vec![&whole[..4], &whole[4..6], &whole[6..]];
                break;
            }
        }
        let number = |digits: &str| digits.parse::<i64>().ok().filter(|_| digits.len() <= 2);
        let (year, month, day) = match (&numbers[..], month, way) {
            (&[year, day], Some(month), _) if year.len() == 4 => (year, month, day),
            (&[day, year], Some(month), _) => (year, month, day),
            (&[year, month, day], ..) if year.len() == 4 => (year, number(month)?, day),
            // Those who separate by dots put the day first.
            (&[day, month, year], ..) if separator.starts_with('.') => (year, number(month)?, day),
            (&[year, month, day], _, Leading::Year) => (year, number(month)?, day),
            (&[day, month, year], _, Leading::Day) => (year, number(month)?, day),
            (&[month, day, year], _, Leading::Month) => (year, number(month)?, day),
            _ => return None,
        };
        let year = match (year.len(), year.parse::<i64>().ok()?) {
            (4, year) => year,
            (2, year @ ..CENTURY_PIVOT) => 2000 + year,
            (2, year) => 1900 + year,
            _ => return None,
        };
        Some([year, month, number(day)?])
    }

    /// Microseconds since midnight; 0 if no time follows. `24:00` is the end of the day.
    fn time_of_day(&mut self) -> Option<i64> {
        self.take(|it| it.is_whitespace() || ",t_".contains(it));
        let mut fields = vec![self.digits()];
        match fields[0].len() {
            0 => return Some(0),
            1 | 2 => {
                while fields.len() < 3 && self.accept(&[":"]) {
                    fields.push(Some(self.digits()).filter(|it| matches!(it.len(), 1 | 2))?);
                }
            }
            length @ (4 | 6) => {
                fields = (0..length / 2)
                    .map(|at| &fields[0][2 * at..][..2])
                    .collect()
            }
            _ => return None,
        }
        let field = |at: usize| fields.get(at).map_or(Some(0), |it| it.parse::<i64>().ok());
        let (mut hour, minute, second) = (field(0)?, field(1)?, field(2)?);
        let mut fraction = 0;
        if fields.len() == 3 && self.accept(&[".", ","]) {
            fraction = format!("{:0<6.6}", self.digits()).parse().ok()?;
        }
        self.take(char::is_whitespace);
        let is_afternoon = self.accept(&["pm", "p.m."]);
        if is_afternoon || self.accept(&["am", "a.m."]) {
            hour = (1..=12)
                .contains(&hour)
                .then_some(hour % 12 + 12 * i64::from(is_afternoon))?;
        }
        let time = hour * HOUR + minute * MINUTE + second * SECOND + fraction;
        (minute < 60 && second < 60 && time <= DAY).then_some(time)
    }
}
