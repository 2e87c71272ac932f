//! A dataset as the labels of a dimension: strings, numbers, or times in the CF convention.

use enlsip_data::Labels;
use enlsip_data::table::Key;
use enlsip_data::time::{DAY, HOUR, MINUTE, SECOND, Stamp, Zone};
use enlsip_data::words::quoted;
use hdf5::Dataset;

use crate::library;

/// CF's units of time, in microseconds.
const UNITS: [(&[&str], f64); 7] = [
    (&["day", "d"], DAY as f64),
    (&["hour", "hr", "h"], HOUR as f64),
    (&["minute", "min"], MINUTE as f64),
    (&["second", "sec", "s"], SECOND as f64),
    (&["millisecond", "msec", "ms"], 1e3),
    (&["microsecond", "us"], 1.0),
    (&["nanosecond", "ns"], 1e-3),
];

/// Before 15 October 1582, CF's standard calendar is the Julian one.
const GREGORIAN_START: i64 = -141_427 * DAY;

/// The labels of a dataset of strings, or `None` for another type.
pub(super) fn texts(dataset: &Dataset) -> hdf5::Result<Option<Labels>> {
    let label = |text: &String| match Key::text(text) {
        Key::Text(label) => Ok(label),
        _ => Err(hdf5::Error::from("one of its labels is empty")),
    };
    let tidy = |all: Vec<String>| all.iter().map(label).collect::<hdf5::Result<_>>();
    let texts = library::strings(dataset)?;
    Ok(texts.map(tidy).transpose()?.map(Labels::Text))
}

/// The labels of a dataset that holds `numbers`. They are times if its `units` say "… since …".
pub(super) fn of_numbers(dataset: &Dataset, numbers: Vec<f64>) -> hdf5::Result<Labels> {
    let units = library::text_attribute(dataset, "units")?.unwrap_or_default();
    let Some((unit, since)) = units.split_once(" since ") else {
        return Ok(Labels::Numbers(numbers));
    };
    let unit = unit.trim().to_lowercase();
    let is_unit = |name: &&str| unit == *name || unit.strip_suffix('s') == Some(name);
    let length = UNITS.iter().rfind(|(names, _)| names.iter().any(is_unit));
    // A remark may follow the date after a comma, as in "…, start of the interval".
    let is_remark = |it: &(&str, &str)| !it.1.contains(|it: char| it.is_ascii_digit());
    let date = since.rsplit_once(',').filter(is_remark).map(|it| it.0);
    let origin = Stamp::iso(since.trim()).or_else(|| Stamp::iso(date?.trim()));
    let (Some(&(_, length)), Some(Stamp::Instant(origin) | Stamp::Local(origin))) =
        (length, origin)
    else {
        return Err(format!(
            "its units {} are not days or less since a date",
            quoted(&units)
        )
        .into());
    };
    let calendar = library::text_attribute(dataset, "calendar")?;
    match calendar.map(|it| it.to_lowercase()).as_deref() {
        Some("proleptic_gregorian") => {}
        None | Some("standard" | "gregorian") if origin >= GREGORIAN_START => {}
        _ => return Err("its times are not in the Gregorian calendar".into()),
    }
    // A fraction of a day or of an hour is rarely exact, so such times are rounded to milliseconds.
    let precision = if length > SECOND as f64 { 1000 } else { 1 };
    let instant = |number: f64| {
        let ticks = (number * length / precision as f64).round();
        let is_near = (ticks * precision as f64).abs() < 3000.0 * 365.0 * DAY as f64;
        is_near.then(|| origin + ticks as i64 * precision)
    };
    let instants = numbers.into_iter().map(instant).collect::<Option<_>>();
    let instants = instants.ok_or("one of its times is missing, or thousands of years away")?;
    Ok(Labels::Times(instants, Zone::utc()))
}
