//! Times as a report writes them, on the local clock.

use std::ops::Range;

use enlsip_data::time::{Clock, DAY, HOUR};
use enlsip_io::result::Margin;

use super::axis::Axis;

const MONTHS: [&str; 12] = [
    "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
];
const MOST_TICKS: usize = 6;
/// Up to each length of time, the ticks stand at multiples of another. Beyond, they stand at months.
const TICKS: [(i64, i64); 4] = [
    (6 * HOUR, HOUR),
    (30 * HOUR, 6 * HOUR),
    (60 * HOUR, 12 * HOUR),
    (120 * DAY, DAY),
];

/// The fields of a step's local time.
struct Date {
    year: String,
    month: &'static str,
    day: usize,
    time: String,
}

impl Date {
    fn at(clock: Clock<'_>, step: usize) -> Self {
        let text = clock.zone.format(clock.times[step]);
        let (date, time) = text.split_once('T').unwrap_or_default();
        let mut fields = date.rsplitn(3, '-');
        let mut number = || fields.next().and_then(|it| it.parse().ok()).unwrap_or(1);
        let (day, month) = (number(), MONTHS[number() - 1]);
        Self {
            year: fields.collect(),
            month,
            day,
            time: time.chars().take("00:00".len()).collect(),
        }
    }
}

/// When a step begins, as in `16 Nov 2025, 06:00`.
pub fn moment(clock: Clock<'_>, step: usize) -> String {
    let Date {
        year,
        month,
        day,
        time,
    } = Date::at(clock, step);
    format!("{day} {month} {year}, {time}")
}

/// The first and the last of some steps, and their zone.
pub fn span(clock: Clock<'_>, steps: &Range<usize>) -> String {
    let [first, last] = [steps.start, steps.end - 1].map(|it| moment(clock, it));
    format!("from {first} to {last} ({})", clock.zone.name())
}

/// The clock of a margin and the steps that it covers, if it is one of rising times.
pub fn steps(margin: &Margin) -> Option<(Clock<'_>, Range<usize>)> {
    let clock = Clock::of(margin.dimension.as_ref()?).filter(|it| it.times.is_sorted())?;
    let first = usize::try_from(margin.start).ok()?;
    let steps = first..first.checked_add(margin.sums.len())?;
    (margin.stride == 1 && !steps.is_empty() && steps.end <= clock.times.len())
        .then_some((clock, steps))
}

/// The period that a margin over the time covers.
pub fn period(margin: &Margin) -> Option<String> {
    steps(margin)
        .filter(|_| margin.is_time)
        .map(|(clock, steps)| span(clock, &steps))
}

/// An axis for some `steps`, with ticks at round times.
pub fn axis(clock: Clock<'_>, steps: Range<usize>) -> Axis {
    let length = clock.times[steps.end - 1].saturating_sub(clock.times[steps.start]);
    let unit = TICKS.iter().find(|it| length <= it.0).map(|it| it.1);
    let count = |step: usize| clock.local(step).div_euclid(unit.unwrap_or(DAY));
    let is_round = |&step: &usize| match step == steps.start {
        true => clock.local(step) % unit.unwrap_or(DAY) == 0,
        false => count(step) != count(step - 1),
    };
    let dated = steps
        .clone()
        .filter(is_round)
        .map(|step| (step, Date::at(clock, step)));
    let mut dated = Vec::from_iter(dated);
    if unit.is_none() {
        dated.dedup_by(|a, b| (a.1.month, &a.1.year) == (b.1.month, &b.1.year));
        dated.retain(|(step, date)| date.day == 1 || *step > steps.start + 1);
    }
    let label = |Date {
                     year,
                     month,
                     day,
                     time,
                 }: &Date| match unit {
        None => format!("{month} {year}"),
        Some(unit) if unit == DAY || time == "00:00" => format!("{day} {month}"),
        Some(_) => time.clone(),
    };
    let ticks = dated
        .iter()
        .step_by(dated.len().div_ceil(MOST_TICKS).max(1));
    let ticks = ticks.map(|(step, date)| (*step as f64, label(date)));
    Axis::whole(steps.start, steps.end - 1).with_ticks(ticks)
}
