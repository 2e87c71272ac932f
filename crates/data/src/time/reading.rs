//! The times of a whole column, which settle each other's ambiguities.

use super::spelling::{Leading, Stamp};
use super::zone::{DAY, Moment, Zone};
use crate::table::Key;

/// Instants further from 1970 are no times of readings, and sums of them could overflow.
const MOST_DISTANT: i64 = 8000 * 365 * DAY;

const FORMAT_ADVICE: &str = "give the table a `time_format`, such as \"%d/%m/%Y %H:%M\"";

/// The moment of each of a column's distinct `keys`, none for an empty one, or why it has none.
/// The cause continues a sentence that begins with the value.
pub(crate) fn read_times(
    keys: &[Key],
    format: Option<&str>,
    zone: &Zone,
) -> Vec<Result<Option<Moment>, String>> {
    let read = |way| -> Vec<Option<Stamp>> {
        let stamp = |key: &Key| match (key, format) {
            (Key::Empty, _) => None,
            (Key::Text(text), None) => Stamp::read(text, way),
            (Key::Text(text), Some(format)) => Stamp::formatted(text, format),
            (Key::Instant(instant), _) => Some(Stamp::Instant(*instant)),
            (Key::Local(local), _) => Some(Stamp::Local(*local)),
        };
        keys.iter().map(stamp).collect()
    };
    let mut readings = Vec::from([Leading::Year, Leading::Day, Leading::Month].map(read));
    let count = |stamps: &Vec<Option<Stamp>>| stamps.iter().flatten().count();
    let most = readings.iter().map(count).max();
    readings.retain(|stamps| Some(count(stamps)) == most);

    let moment = |(position, key): (usize, &Key)| {
        let stamp = &readings[0][position];
        // Numbers that all spell dates are dates, and not seconds that do so by chance.
        let is_number = matches!(key, Key::Text(text) if text.parse::<f64>().is_ok());
        if !is_number && readings.iter().any(|other| other[position] != *stamp) {
            return Err(format!(
                "is ambiguous, since no date of the column shows which number is the day; \
                 {FORMAT_ADVICE}"
            ));
        }
        match (stamp, format) {
            _ if *key == Key::Empty => Ok(None),
            (Some(stamp), _) => place(stamp, zone).map(Some),
            (None, Some(format)) => Err(format!("does not fit the `time_format` {format:?}")),
            (None, None) => Err(format!(
                "is not a time, or not written like the others; {FORMAT_ADVICE}, or \"excel\" for \
                 serial numbers"
            )),
        }
    };
    keys.iter().enumerate().map(moment).collect()
}

fn place(stamp: &Stamp, zone: &Zone) -> Result<Moment, String> {
    let name = zone.name();
    let skipped = |_| {
        format!(
            "is a time that the clocks of {name} skip; if the table keeps one offset all year, \
             write it in its times, or set the dimension's `zone` to it, as in \"+01:00\""
        )
    };
    match stamp {
        Stamp::Instant(time) | Stamp::Local(time) if time.unsigned_abs() > MOST_DISTANT as u64 => {
            Err("is beyond the limit of 8000 years from 1970".to_owned())
        }
        Stamp::Instant(instant) => Ok(Moment::At(*instant)),
        Stamp::Local(local) => zone.moment(*local).map_err(skipped),
        Stamp::Abbreviated(local, abbreviation) => {
            let mut instants = zone.moment(*local).map_err(skipped)?.instants().into_iter();
            let found = instants.find(|&instant| zone.is_called(abbreviation, instant));
            found.map(Moment::At).ok_or_else(|| {
                format!("ends in a word that is not the name of that time in the `zone` {name}")
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Key, Moment, Zone, read_times};

    /// The first of `texts` as the clocks of Zurich show it.
    fn first(texts: &[&str], format: Option<&str>) -> Result<String, String> {
        let zone = Zone::named("Europe/Zurich").unwrap();
        let keys: Vec<Key> = texts.iter().map(|text| Key::text(text)).collect();
        Ok(match read_times(&keys, format, &zone).remove(0)?.unwrap() {
            Moment::At(instant) => zone.format(instant),
            Moment::Either(both) => both.map(|it| zone.format(it)).join(" or "),
        })
    }

    #[test]
    fn the_usual_spellings_give_one_instant() {
        for text in [
            "2025-10-14 15:00",
            "2025-10-14T13:00:00.000Z",
            "2025-10-14 08:00:00-0500",
            "2025-10-14T15:00:00+02:00[Europe/Zurich]",
            "2025/10/14 15:00:00 CEST",
            "20251014T150000",
            "2025101415",
            "14.10.2025 15:00",
            "14.10.25 15:00",
            "14/10/2025 15:00",
            "10/14/2025 3:00 PM",
            "Oct 14, 2025, 3 pm",
            "Tue, 14 Oct 2025 13:00:00 GMT",
            "14-Oct-25 15:00",
            "1760446800",
            "1760446800000",
            "1760446800000000000",
        ] {
            assert_eq!(
                first(&[text], None).unwrap(),
                "2025-10-14T15:00:00+02:00",
                "{text}"
            );
        }
        for (text, format) in [("45944.625", "excel"), ("15h 14|10|25", "%Hh %d|%m|%y")] {
            assert_eq!(
                first(&[text], Some(format)).unwrap(),
                "2025-10-14T15:00:00+02:00"
            );
        }
        let day = first(&["01/02/2025"], Some("%d/%m/%Y"));
        assert_eq!(day.unwrap(), "2025-02-01T00:00:00+01:00");
        for text in ["13.10.2025 24:00", "10/14/2025 12:00 AM", "2025-10-14"] {
            assert_eq!(
                first(&[text], None).unwrap(),
                "2025-10-14T00:00:00+02:00",
                "{text}"
            );
        }
    }

    #[test]
    fn other_dates_of_the_column_tell_the_day_from_the_month() {
        assert!(
            first(&["1/2/2025", "13/2/2025"], None)
                .unwrap()
                .starts_with("2025-02-01")
        );
        assert!(
            first(&["1/2/2025", "2/13/2025"], None)
                .unwrap()
                .starts_with("2025-01-02")
        );
        for texts in [&["1/2/2025", "2/2/2025"][..], &["14/10/25"]] {
            assert!(first(texts, None).unwrap_err().contains("ambiguous"));
        }
    }

    #[test]
    fn clock_changes_and_nonsense_are_not_guessed() {
        assert_eq!(
            first(&["2025-10-26 02:30"], None).unwrap(),
            "2025-10-26T02:30:00+02:00 or 2025-10-26T02:30:00+01:00"
        );
        assert!(
            first(&["2025-03-30 02:30"], None)
                .unwrap_err()
                .contains("skip")
        );
        for text in [
            "45944",
            "2025-02-30",
            "2025-10-14 25:00",
            "2025-10-14 15:00 EST",
            "15:00",
        ] {
            assert!(first(&[text], None).is_err(), "{text}");
        }
    }
}
