//! `--since`, `--until`, `predict --horizon`, `backtest` and its intervals.

use std::collections::BTreeMap;
use std::path::Path;

use enlsip::Options;
use enlsip::fit::{Backtest, Data, Model, Outlook, Ranks, Run, Schedule};
use enlsip_data::time::{HOUR, Zone};
use enlsip_io::Output;
use enlsip_io::stream::{Declaration, Writer};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::support::{Folder, bits, close, has, number};

/// 10 October 2025, 00:00 in Zurich. The clocks go back in the 387th hour from it.
const START: i64 = 1_760_047_200 * 1_000_000;
const METERS: usize = 3;
/// The readings end with 5 November, and the weather 30 hours later.
const HOURS: usize = 649;
const WEATHER: usize = HOURS + 30;

/// The lag of a day, the filled gaps and the mean would each give a later reading away.
const MODEL: &str = r#"
title = "Three meters"
[tables]
readings = { file = "readings.csv", keys = { meter = "Meter", time = "Time" } }
weather = { file = "weather.csv", keys = { time = "Time" } }
[dimensions]
Meter = { from = "readings.meter" }
Time = { from = "readings.time", step = "1h", zone = "Europe/Zurich" }
[data]
kwh = { column = "readings.kwh", unit = "kWh", fill = "linear", fill_limit = 4 }
degrees = { column = "weather.degrees" }
mean = { for = "m in Meter", value = "sum(kwh[m, t] for t in Time if not missing(kwh[m, t])) / Time" }
[parameters]
level = { shape = ["Meter"], start = 1 }
slope = { shape = ["Meter"] }
carry = {}
[functions]
"load(m, t)" = "level[m] + slope[m] * degrees[t - 1] + carry * (kwh[m, t - 24] - mean[m])"
[[residuals]]
name = "fit"
for = "m in Meter, t in 24..Time"
observed = "kwh[m, t]"
predicted = "load(m, t)"
[[outputs]]
name = "total"
for = "t in 24..Time"
observed = "sum(kwh[m, t] for m in Meter)"
predicted = "sum(load(m, t) for m in Meter)"
[[outputs]]
name = "cold"
for = "t in Time, m in 1..Meter"
if = "t >= 24 and t % 2 == 0"
observed = "kwh[m, t]"
predicted = "load(m, t)"
"#;

const BACKTEST: &str =
    "backtest model.toml --first 2025-10-20 --every 1d --horizon 24h --output back.h5";

fn time(hour: usize) -> String {
    let zone = Zone::named("Europe/Zurich").unwrap();
    zone.format(START + hour as i64 * HOUR)
}

fn degrees(hour: usize) -> f64 {
    (hour * 7 % 19) as f64
}

/// By meter and hour. Each meter lacks the two readings around every third midnight.
fn readings() -> Vec<Vec<f64>> {
    let mut random = SmallRng::seed_from_u64(1);
    let mut reading = |meter: usize, hour: usize| match hour % 72 {
        23 | 24 => f64::NAN,
        _ => 5.0 + meter as f64 * degrees(hour + 18) + random.random::<f64>(),
    };
    let series = |meter| (0..HOURS).map(|hour| reading(meter, hour)).collect();
    (0..METERS).map(series).collect()
}

fn write_readings(folder: &Folder, all: &[Vec<f64>], hours: std::ops::Range<usize>) {
    let mut text = "meter,time,kwh\n".to_owned();
    for (meter, series) in all.iter().enumerate() {
        text.extend((hours.clone()).map(|it| format!("m{meter},{},{}\n", time(it), series[it])));
    }
    folder.write("readings.csv", text);
}

pub fn folder() -> Folder {
    let folder = Folder::with_model(MODEL);
    write_readings(&folder, &readings(), 0..HOURS);
    let weather = (0..WEATHER).map(|hour| format!("{},{}\n", time(hour), degrees(hour)));
    let weather = format!("time,degrees\n{}", String::from_iter(weather));
    folder.write("weather.csv", weather);
    folder
}

/// The rows of a block as `export` writes them, each cell by its column.
fn exported(folder: &Folder, file: &str, block: &str) -> Vec<BTreeMap<String, String>> {
    let line = format!("export {file} {block} --output rows.csv");
    folder.run(&line).exits(0);
    let text = String::from_utf8(folder.read("rows.csv")).unwrap();
    let mut lines = text.lines().map(|it| it.split(',').map(str::to_owned));
    let header = lines.next().unwrap();
    lines.map(|it| header.clone().zip(it).collect()).collect()
}

fn value(row: &BTreeMap<String, String>, column: &str) -> f64 {
    row[column].parse().unwrap_or(f64::NAN)
}

#[test]
fn cutting_the_time_is_like_cutting_the_table() {
    let folder = folder();
    // The last hour is a gap, which the reading after it must not fill.
    let line = "solve model.toml --json --since 2025-10-12T05:00 --until 2025-10-20";
    let cut = folder.run(line).exits(0).json();
    assert_eq!(bits(&folder.run_on(2, line).json()), bits(&cut));
    write_readings(&folder, &readings(), 53..240);
    let plain = folder.run("solve model.toml --json").exits(0).json();
    assert_eq!(bits(&cut), bits(&plain));
    assert_eq!(cut["dimensions"], plain["dimensions"]);

    let checkpointed = "solve model.toml --checkpoint state --max-iterations 1";
    folder.run(checkpointed).exits(1);
    let other_period = format!("{checkpointed} --until 2025-10-19");
    folder.run(&other_period).fails(2, &["state"]);
    for (flags, words) in [
        (
            "--until 2025-10-01",
            "no step is left of those from 2025-10-12T05",
        ),
        ("--since 10/11/2025", "`10/11/2025` is not a time such as"),
    ] {
        let line = format!("check model.toml {flags}");
        folder.run(&line).fails(2, &["`Time`", words]);
    }
    let timeless = Folder::with_problem("hs/hs065");
    (timeless.run("solve model.toml --until 2025-10-01")).fails(2, &["no time dimension"]);
}

/// The readings of `folder`, for one model as datasets and for the other as a long table.
#[test]
fn datasets_and_long_tables_are_cut_too() {
    const REST: &str = r#"
        parameters = { level = { shape = [3], start = 1 }, slope = { shape = [3] } }
        functions."load(m, t)" = "level[m] + slope[m] * degrees[t]"
        dimensions.Time = { from = "/time", zone = "Europe/Zurich" }
        data.degrees = "/degrees"
    "#;
    let datasets = r#"
        data.kwh = { path = "/kwh", transpose = true }
        sizes.T = "size(kwh, 0)"
        residuals = [{ name = "fit", for = "m in 0..3, t in 0..T", observed = "kwh[t, m]", predicted = "load(m, t)" }]
    "#;
    // Only the state reads the weather here.
    let stateful = datasets.replace("load(m, t)", "level[m] + slope[m] * felt[t]")
        + r#"states.felt = { for = "t in Time", first = "degrees[t]", next = "degrees[t] + 0 * felt[t - 1]" }"#;
    let long = r#"
        tables.readings.file = "readings.csv"
        dimensions.Meter.from = "readings.meter"
        data.kwh = { column = "readings.kwh" }
        data.meter = { column = "readings.meter", into = "Meter" }
        data.step = { column = "readings.time", into = "Time" }
        residuals = [{ for = "r in 0..size(kwh, 0)", observed = "kwh[r]", predicted = "load(meter[r], step[r])" }]
    "#;
    let (folder, all) = (folder(), readings());
    let declarations = [
        Declaration::new::<f64>("/time", &[HOURS])
            .unit("hours since 2025-10-09 22:00 UTC, start of the hour"),
        Declaration::new::<f64>("/kwh", &[METERS, HOURS]),
        Declaration::new::<f64>("/degrees", &[WEATHER]),
    ];
    let output = Output::new(&folder.path("data.h5"), None::<&Path>).unwrap();
    let writer = Writer::create(&output, &declarations).unwrap();
    let hours = (0..HOURS).map(|it| it as f64).collect();
    for (at, values) in [hours, all.concat(), (0..WEATHER).map(degrees).collect()]
        .iter()
        .enumerate()
    {
        writer.write(at, 0, values).unwrap();
    }
    writer.finish().unwrap();

    let known = (53..240).filter(|&hour| !all[2][hour].is_nan());
    let (x, y): (Vec<f64>, Vec<f64>) = known.map(|hour| (degrees(hour), all[2][hour])).unzip();
    let mean = |all: &[f64]| all.iter().sum::<f64>() / all.len() as f64;
    let moment = |y: &[f64]| {
        x.iter()
            .zip(y)
            .map(|(a, b)| (a - mean(&x)) * b)
            .sum::<f64>()
    };
    let slope = moment(&y) / moment(&x);
    for model in [long, datasets, &stateful] {
        folder.write("model.toml", format!("{REST}{model}"));
        let line = "solve model.toml --data data.h5 --json --output fit.h5 \
            --since 2025-10-12T05:00 --until 2025-10-20";
        let summary = folder.run(line).exits(0).json();
        assert_eq!(summary["rows"], METERS * x.len());
        close(number(&summary["parameters"]["slope"][2]), slope, 1e-9);
    }
    let line = "predict model.toml --data data.h5 --from fit.h5 --horizon 1d --output ahead.h5";
    folder.run(&format!("{line} --since 2025-10-15")).exits(0);
    let last = exported(&folder, "ahead.h5", "fit").pop().unwrap();
    assert_eq!(last["Time"], time(HOURS + 23));
    let expected = mean(&y) + slope * (degrees(HOURS + 23) - mean(&x));
    close(value(&last, "predicted"), expected, 1e-9);
}

#[test]
fn a_horizon_has_only_the_new_steps_and_says_what_they_lack() {
    let folder = folder();
    let fit = folder.run("solve model.toml --output fit.h5 --json").json();
    let predict = |ranks, horizon: &str| {
        let line =
            format!("predict model.toml --from fit.h5 --output ahead.h5 --horizon {horizon}");
        folder.run_on(ranks, &line)
    };
    assert_eq!(predict(2, "24h").exits(0).stderr, "");
    let rows = exported(&folder, "ahead.h5", "fit");
    assert_eq!(rows.len(), METERS * 24);
    let (x, mean) = (
        &fit["parameters"],
        folder.dataset("fit.h5", "/derived/mean").1,
    );
    for (hour, row) in (HOURS..).zip(&rows[48..]) {
        assert_eq!([&row["Meter"], &row["Time"]], ["m2", &time(hour)]);
        let weather = number(&x["level"][2]) + number(&x["slope"][2]) * degrees(hour - 1);
        let carried = number(&x["carry"]) * (readings()[2][hour - 24] - mean[2]);
        close(value(row, "predicted"), weather + carried, 1e-12);
    }
    let listed = exported(&folder, "ahead.h5", "cold");
    assert_eq!((listed.len(), &listed[1]), (24, &rows[49]));

    let lag = "12 of the 84 rows of `fit` could not be predicted: they lack a parameter, or a reading of `kwh`";
    has(&predict(1, "28h").exits(0).stderr, &[lag]);
    let weather = format!("`degrees` is missing in 18 steps, from {}", time(WEATHER));
    has(&predict(1, "2d").exits(0).stderr, &[&weather]);
    predict(1, "90min").fails(2, &["90min is not a whole number of steps of 1h"]);
    predict(1, "soon").fails(2, &["`soon`", "48h"]);
}

#[test]
fn a_backtest_forecasts_what_could_have_been_forecast_then() {
    let folder = folder();
    let summary = folder.run(&format!("{BACKTEST} --json")).exits(0).json();
    let origins = summary["origins"].as_array().unwrap();
    assert_eq!((origins.len(), &origins[16]), (17, &time(625).into()));
    let (rows, all) = (exported(&folder, "back.h5", "fit"), readings());
    let from = |origin| Vec::from_iter(rows.iter().filter(|it| it["origin"] == time(origin)));

    // Both origins follow a gap, and the second a change of the clocks.
    for (origin, week) in [(312, 168), (457, 169)] {
        write_readings(&folder, &all, 0..origin);
        folder.run("solve model.toml --output fit.h5").exits(0);
        let line = "predict model.toml --from fit.h5 --horizon 24h --output ahead.h5";
        folder.run(line).exits(0);
        let alone = exported(&folder, "ahead.h5", "fit");
        assert_eq!(alone.len(), from(origin).len());
        for (alone, row) in alone.iter().zip(from(origin)) {
            assert_eq!(alone["Time"], row["Time"]);
            assert_eq!(alone["predicted"].is_empty(), row["predicted"].is_empty());
            assert!(
                (value(alone, "predicted") - value(row, "predicted"))
                    .abs()
                    .max(0.0)
                    < 1e-7
            );
        }
        assert_eq!(value(from(origin)[5], "observed"), all[0][origin + 5]);
        let number = origins.iter().position(|it| *it == time(origin)).unwrap();
        let last_week = folder.dataset("back.h5", "/last_week/fit").1;
        assert_eq!(
            last_week[number * METERS * 24 + 5],
            all[0][origin + 5 - week]
        );
    }

    let pairs = rows
        .iter()
        .map(|it| [value(it, "observed"), value(it, "predicted")]);
    let pairs = Vec::from_iter(pairs.filter(|[a, b]| (a - b).is_finite()));
    let mean = |of: fn(f64, f64) -> f64| {
        pairs.iter().map(|&[a, b]| of(a, a - b)).sum::<f64>() / pairs.len() as f64
    };
    let scores = &summary["blocks"]["fit"];
    close(number(&scores["rmse"]), mean(|_, it| it * it).sqrt(), 1e-12);
    close(number(&scores["mape"]), mean(|of, it| it.abs() / of), 1e-12);
    close(number(&scores["bias"]), mean(|_, it| it), 1e-9);
    assert!(number(&scores["last_week"]["rmse"]) > 5.0);
}

#[test]
fn quantiles_come_from_the_errors_before_the_origin() {
    let folder = folder();
    let line = format!("{BACKTEST} --quantiles 0.9,0.1");
    let run = folder.run(&format!("{line} --threads 1")).exits(0);
    has(
        &run.stdout,
        &["fit, in kWh", "last week's RMSE", "22 to 24", "covered"],
    );
    let read = || format!("{:?}", Backtest::read(folder.path("back.h5")).unwrap());
    let alone = read();
    folder.run_on(3, &line).exits(0);
    assert!(read() == alone);

    // At the lead 10, the leads from 7 to 13 are pooled: 7 errors for each earlier origin.
    let rows = exported(&folder, "back.h5", "total");
    let upper = |origins: usize| {
        let pooled = rows.chunks(24).take(origins).flat_map(|it| &it[7..=13]);
        let mut errors =
            Vec::from_iter(pooled.map(|it| value(it, "observed") - value(it, "predicted")));
        errors.sort_by(f64::total_cmp);
        let rank = 0.9 * (errors.len() + 1) as f64;
        let [low, high] = [errors[rank as usize - 1], errors[rank as usize]];
        low + rank.fract() * (high - low)
    };
    let width = |row| value(row, "quantile_0.9") - value(row, "predicted");
    assert_eq!(rows[7 * 24 + 10]["quantile_0.9"], "");
    close(width(&rows[8 * 24 + 10]), upper(8), 1e-9);

    folder.run("solve model.toml --output fit.h5").exits(0);
    let predict = "predict model.toml --from fit.h5 --horizon 24h --output ahead.h5 \
        --quantiles 0.9 --backtest back.h5";
    folder
        .run(&format!("{predict} --until 2025-11-01"))
        .exits(0);
    let past = exported(&folder, "ahead.h5", "total");
    close(width(&past[10]), upper(12), 1e-9);

    // The first meter leaves, so that the others change their positions.
    folder.run(predict).exits(0);
    let before = exported(&folder, "ahead.h5", "fit");
    let text = String::from_utf8(folder.read("readings.csv")).unwrap();
    folder.write("readings.csv", text.replace("m0,", "m9,"));
    has(
        &folder.run_on(2, predict).exits(0).stderr,
        &["no quantiles", "`Meter=m9`"],
    );
    let after = exported(&folder, "ahead.h5", "fit");
    assert!(after[..48] == before[24..] && after[48]["quantile_0.9"].is_empty());
}

#[test]
fn the_library_gives_the_commands_bits() {
    let folder = folder();
    folder
        .run(&format!("{BACKTEST} --quantiles 0.05,0.95"))
        .exits(0);
    folder.run("solve model.toml --output fit.h5").exits(0);
    let predict = "predict model.toml --from fit.h5 --horizon 24h --output ahead.h5";
    folder
        .run(&format!("{predict} --quantiles 0.05 --backtest back.h5"))
        .exits(0);

    let model = Model::read(folder.path("model.toml")).unwrap();
    let (data, options, ranks) = (&Data::none(), &Options::default(), &Ranks::alone());
    let mut schedule = Schedule::new("2025-10-20", "1d", "24h");
    schedule.quantiles = &[0.05, 0.95];
    let backtest = model
        .backtest(data, &schedule, options, ranks, &|_, _| {})
        .unwrap();
    let stored = Backtest::read(folder.path("back.h5")).unwrap();
    assert!(format!("{:?}", backtest.blocks) == format!("{:?}", stored.blocks));

    let calibration = model.load(data, options, ranks).unwrap();
    let fit = calibration.solve(options, Run::new()).unwrap();
    let mut outlook = Outlook::ahead("24h");
    (outlook.quantiles, outlook.backtest) = (&[0.05], Some(&backtest));
    let forecast = fit.forecast(data, &outlook, ranks).unwrap();
    let (_, written) = folder.dataset("ahead.h5", "/quantiles/0.05/total");
    assert_eq!(forecast.blocks[1].quantiles, [written]);
}

#[test]
fn a_backtest_that_cannot_be_made_or_trusted_says_why() {
    let folder = folder();
    for (old, new, words) in [
        ("2025-10-20", "2025-10-10", "needs data before it"),
        ("2025-10-20", "2025-11-05T01:00", "24h from it on"),
        ("2025-10-20", "2025-10-20T00:30", "between two steps"),
        (
            "2025-10-20",
            "2025-10-10T05:00",
            "at the origin 2025-10-10T05:00",
        ),
        ("1d", "0h", "`0h`"),
        ("back.h5", "back.h5 --quantiles 5,95", "between 0 and 1"),
        ("back.h5", "readings.csv", "would replace"),
    ] {
        folder.run(&BACKTEST.replace(old, new)).fails(2, &[words]);
    }
    let stopped = folder
        .run(&format!("{BACKTEST} --max-iterations 0"))
        .exits(1);
    has(&stopped.stderr, &["did not converge at 17 origins"]);
    folder.run("solve model.toml --output fit.h5").exits(0);
    let predict = "predict model.toml --from fit.h5 --horizon 24h --quantiles 0.5";
    for (flags, words) in [
        (
            "--backtest fit.h5 --output ahead.h5",
            "cannot read it as a backtest",
        ),
        ("--backtest back.h5 --output back.h5", "would replace"),
    ] {
        folder.run(&format!("{predict} {flags}")).fails(2, &[words]);
    }
}
