//! The steps of a time dimension, found by their times.

use super::spelling::Stamp;
use super::step::Step;
use super::zone::{DAY, HOUR, Zone};
use crate::dimension::{Dimension, Labels};
use crate::words::quoted;

/// The labels of a time dimension. An error is the cause alone.
#[derive(Clone, Copy, Debug)]
pub struct Clock<'a> {
    /// The instant of each step.
    pub times: &'a [i64],
    /// The zone of its local clock.
    pub zone: &'a Zone,
}

impl<'a> Clock<'a> {
    /// The clock of a dimension whose labels are times.
    pub fn of(dimension: &'a Dimension) -> Option<Self> {
        match &dimension.labels {
            Labels::Times(times, zone) => Some(Self { times, zone }),
            _ => None,
        }
    }

    /// Reads a time in ISO 8601. Without an offset it is the first instant at which the local clock
    /// shows it.
    pub fn instant(&self, text: &str) -> Result<i64, String> {
        match Stamp::iso(text.trim()) {
            Some(Stamp::Instant(instant)) => Ok(instant),
            Some(Stamp::Local(local)) => Ok(self.zone.first_instant(local)),
            _ => Err(format!(
                "{} is not a time such as 2025-11-16, 2025-11-16T06:00 or 2025-11-16T06:00+01:00",
                quoted(text)
            )),
        }
    }

    /// How many steps begin before `instant`. The times must rise.
    pub fn steps_before(&self, instant: i64) -> usize {
        self.times.partition_point(|&time| time < instant)
    }

    /// The distance between the times, if there are several and they are even.
    pub fn step(&self) -> Option<Step> {
        let &[first, second, ..] = self.times else {
            return None;
        };
        let on_clock = self.zone.local(second) - self.zone.local(first);
        let days = Step::new(on_clock, true).filter(|_| on_clock % DAY == 0);
        let is_even = |step: &Step| {
            let mut counted = (0..).zip(self.times);
            counted.all(|(count, &time)| step.after(first, count, self.zone) == time)
        };
        days.filter(is_even)
            .or(Step::new(second - first, false).filter(is_even))
    }

    /// The positions from `first` on that lie `every` apart, where `step` is the dimension's own.
    /// Whole days keep the time of day across a clock change.
    pub fn recurring(
        &self,
        first: usize,
        every: Step,
        step: Step,
    ) -> Result<impl Iterator<Item = usize>, String> {
        let stride = every.in_steps(step)?;
        let position = move |count: usize| match every.is_local() {
            true => self.steps_before(every.after(self.times[first], count as i64, self.zone)),
            false => first + count * stride,
        };
        let positions = (0..).map(position);
        Ok(positions.take_while(|&position| position < self.times.len()))
    }

    /// The step at the same local time a week before the one at `position`.
    pub fn week_before(&self, position: usize) -> Option<usize> {
        let local = self.local(position) - 7 * DAY;
        let instant = self.zone.first_instant(local);
        self.times.binary_search(&instant).ok()
    }

    /// What the local clock shows when a step begins, in microseconds since it showed 1970.
    pub fn local(&self, position: usize) -> i64 {
        self.zone.local(self.times[position])
    }

    /// The local hour of the day at which a step begins, from 0.
    pub fn hour(&self, position: usize) -> usize {
        (self.local(position).rem_euclid(DAY) / HOUR) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::{Clock, HOUR, Step, Zone};

    #[test]
    fn days_and_weeks_follow_the_local_clock_and_hours_do_not() {
        let zone = &Zone::named("Europe/Zurich").unwrap();
        let start = Clock { times: &[], zone }.instant("2025-10-20").unwrap();
        let times = &Vec::from_iter((0..240).map(|hour| start + hour * HOUR));
        let (clock, hour) = (Clock { times, zone }, Step::parse("1h").unwrap());
        assert_eq!(clock.step(), Some(hour));
        let recurring = |every| {
            let all = clock.recurring(120, Step::parse(every).unwrap(), hour);
            Vec::from_iter(all.unwrap())
        };
        assert_eq!(recurring("24h"), [120, 144, 168, 192, 216]);
        assert_eq!(recurring("1d"), [120, 144, 169, 193, 217]);
        assert_eq!((clock.hour(169), clock.week_before(169)), (0, Some(0)));
        assert_eq!(clock.week_before(168), None);
    }
}
