//! Tables: their spellings, their joins, and what is refused.

use std::fmt::Write;
use std::fs;

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::support::{Folder, bits, close, has, number};

/// A model that copies each cell of `[Meter, Time]` into a parameter, which is -1 where it is missing.
fn copying(table: &str, step: &str, entry: &str) -> Folder {
    Folder::with_model(&format!(
        r#"
        tables.readings = {{ file = "r.csv", keys = {{ id = "Meter", time = "Time" }} {table} }}
        dimensions.Meter = {{ from = "readings.id" }}
        dimensions.Time = {{ from = "readings.time", step = "{step}", zone = "Europe/Zurich" }}
        data.y = {{ {entry} }}
        parameters.copy = {{ shape = ["Meter", "Time"], index = ["m", "t"], start = "where(missing(y[m, t]), -1, y[m, t])" }}
        residuals = [{{ for = "m in Meter, t in Time", expr = "copy[m, t] - where(missing(y[m, t]), -1, y[m, t])" }}]
        "#
    ))
}

const KWH: &str = r#"column = "readings.kwh""#;

/// The cells of a table, and the warnings.
#[track_caller]
fn cells(folder: &Folder, text: impl AsRef<[u8]>) -> (Value, String) {
    folder.write("r.csv", text);
    let run = folder.run("solve model.toml --json -q").exits(0);
    (run.json()["parameters"]["copy"].clone(), run.stderr)
}

#[test]
fn a_table_is_read_alike_however_it_is_spelt() {
    let folder = copying(r#", missing = [-999, "lost"]"#, "1h", KWH);
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts: [Vec<u8>; 7] = [
        "id,time,kwh\n007,2025-01-13 00:00,1.5\né,2025-01-13 01:00,1234\n".into(),
        "\u{feff}Report;;\r\n\r\n KWH ;Time;ID\r\n1.234;13.01.2025 01:00;é\r\n1,5;13.01.2025 00:00;007".into(),
        b"id|time|kwh\r007|1736722800|1.5\r007|1736726400|lost\r\xe9|1736726400|1,234\r||\r".into(),
        utf16("id\ttime\tkwh\n007\t1/13/2025 12:00 AM\t1.5\ne\u{301}\t1/13/2025 1:00 AM\t1234\n"),
        "id,note,time,kwh\n=\"007\",\"a\nb,\",2025-01-12T23:00Z,1.5\né,,2025-01-13T01:00+01:00,1234,\n".into(),
        "id,time,kwh\n007,2025-01-13,1.5\né,2025-01-13,-999.0\nid,time,kwh\né,2025-01-13 01:00,1234\n".into(),
        "id   time           kwh\n007  2025-01-13T00  1.5\né    2025-01-13T01  1234\n".into(),
    ];
    for text in texts {
        let name = String::from_utf8_lossy(&text).into_owned();
        assert_eq!(
            cells(&folder, text).0,
            json!([[1.5, -1.0], [-1.0, 1234.0]]),
            "{name}"
        );
        let labels = &folder.run("check model.toml --json").json()["dimensions"];
        assert_eq!(labels["Meter"], json!(["007", "é"]), "{name}");
        assert_eq!(labels["Time"][1], "2025-01-13T01:00:00+01:00", "{name}");
    }
}

#[test]
fn what_is_wrong_or_ambiguous_is_refused_with_its_line() {
    let folder = copying("", "1h", KWH);
    let (head, long) = ("id,time,kwh\n\na,2025-01-13 00:00,1\n", "9".repeat(70_000));
    for (text, words) in [
        (
            format!("{head}a,2025-01-13 01:00,some"),
            &["r.csv:4", "`some`", "`missing`"][..],
        ),
        (
            format!("{head}a,2025-01-13 00:00,2"),
            &["r.csv:4", "r.csv:3", "Meter=a", "`combine`"],
        ),
        (
            format!("{head}a,2025-01-13 00:20,2"),
            &["r.csv:4", "00:20", "`step`"],
        ),
        (format!("{head}a,2025-03-30 02:00,2"), &["r.csv:4", "skip"]),
        (
            format!("{head}a,2025-01-13 01:00,1,5"),
            &["r.csv:4", "4 cells"],
        ),
        (
            format!("{head}a,2025-01-13 01:00"),
            &["r.csv:4", "2 of the header's 3"],
        ),
        (
            format!("{head},2025-01-13 01:00,2"),
            &["r.csv:4", "`id`", "empty"],
        ),
        (
            format!("{head}\"a,2025-01-13 01:00,2\n"),
            &["r.csv:4", "never closed"],
        ),
        (
            format!("{head}a,2025-01-13 01:00,{long}"),
            &["r.csv:4", "limit of 65536 bytes"],
        ),
        (
            format!("{head}{}", long.repeat(100)),
            &["r.csv:4", "limit of 1048576 bytes"],
        ),
        (
            format!("{head}{}", ",".repeat(20_000)),
            &["r.csv:4", "limit of 16384 columns"],
        ),
        (
            format!("{head}a,1025-01-13T00:00Z,2"),
            &["mostly empty", "1025"],
        ),
        (
            "id,time,kwh\na,01/02/2025,1".into(),
            &["r.csv:2", "`time_format`"],
        ),
        (
            "id;time;kwh\na;2025-01-13;1.234".into(),
            &["r.csv:2", "`decimal`"],
        ),
        (
            "id,time,kw_h\na,2025-01-13,1".into(),
            &["r.csv", "did you mean `kw_h`"],
        ),
        (
            "id,time,kwh,kwh\na,2025-01-13,1,2".into(),
            &["r.csv", "columns 3 and 4"],
        ),
        ("id,time,kwh\n".into(), &["r.csv", "no rows"]),
        ("PAR1 and no more".into(), &["r.csv", "Parquet"]),
    ] {
        folder.write("r.csv", text);
        folder.run("check model.toml").fails(2, words);
    }
    folder
        .run("check model.toml --table reading=r.csv")
        .fails(2, &["did you mean `readings`"]);
    folder
        .run("solve model.toml --output r.csv")
        .fails(2, &["would replace"]);
}

#[test]
fn a_compressed_table_may_grow_only_so_far() {
    let folder = copying("", "1h", KWH);
    let pack = |source: &str| {
        let script = format!("{source} | gzip > r.csv");
        assert!(
            folder
                .program("sh", "-c")
                .arg(script)
                .status()
                .unwrap()
                .success()
        );
    };
    pack("printf 'id,time,kwh\\na,2025-01-13,1\\n'");
    folder.run("check model.toml").exits(0);
    pack("head -c 100000000 /dev/zero");
    folder
        .run("check model.toml")
        .fails(2, &["r.csv", "250 times its size"]);
}

#[test]
fn the_hour_that_repeats_follows_the_direction_of_the_file() {
    let folder = copying("", "1h", KWH);
    let mut rows = Vec::new();
    for (id, hour, kwh) in [
        ("a", 0, 1),
        ("a", 1, 2),
        ("a", 2, 3),
        ("a", 2, 4),
        ("a", 3, 5),
        ("b", 0, 1),
        ("b", 1, 1),
        ("b", 2, 7),
        ("b", 2, 7),
        ("b", 3, 1),
        ("c", 1, 1),
        ("c", 2, 9),
        ("c", 3, 1),
    ] {
        rows.push(format!("{id},2025-10-26 0{hour}:00,{kwh}\n"));
    }
    let expected = json!([
        [1., 2., 3., 4., 5.],
        [1., 1., 7., 7., 1.],
        [-1., 1., -1., -1., 1.]
    ]);
    for line in [13, 3] {
        let (found, warnings) = cells(&folder, format!("id,time,kwh\n{}", rows.concat()));
        assert_eq!(found, expected);
        has(
            &warnings,
            &[&format!("r.csv:{line}"), "1 such row is left out"],
        );
        rows.reverse();
    }
}

#[test]
fn rows_in_one_cell_are_combined() {
    let mut text = "id,time,kwh\n".to_owned();
    for quarter in (1..12).filter(|&quarter| quarter != 9) {
        writeln!(
            text,
            "a,2025-01-13 0{}:{:02},{quarter}",
            quarter / 4,
            quarter % 4 * 15
        )
        .unwrap();
    }
    for (rule, expected) in [
        ("sum", json!([[-1.0, 22.0, -1.0]])),
        ("mean", json!([[2.0, 5.5, 29.0 / 3.0]])),
        ("last", json!([[3.0, 7.0, 11.0]])),
    ] {
        let folder = copying(&format!(", combine = '{rule}'"), "1h", KWH);
        assert_eq!(cells(&folder, &text).0, expected, "{rule}");
    }

    // The 26th of October has 25 hours.
    let mut text = "id,time,kwh\n".to_owned();
    for hour in 0..73 {
        writeln!(text, "a,{},1", 1_761_343_200 + 3600 * hour).unwrap();
    }
    let folder = copying(", combine = 'sum'", "1d", KWH);
    assert_eq!(cells(&folder, text).0, json!([[24.0, 25.0, 24.0]]));
}

#[test]
fn short_gaps_are_filled_and_long_ones_stay_missing() {
    let text = "id,time,kwh\na,2025-01-13 00:00,\na,2025-01-13 01:00,1\na,2025-01-13 04:00,4\n\
                a,2025-01-13 08:00,8\na,2025-01-13 09:00,NA\n";
    for (method, expected) in [
        ("linear", [-1., 1., 2., 3., 4., -1., -1., -1., 8., -1.]),
        ("previous", [-1., 1., 1., 1., 4., -1., -1., -1., 8., 8.]),
    ] {
        let folder = copying(
            "",
            "1h",
            &format!("{KWH}, fill = '{method}', fill_limit = 2"),
        );
        assert_eq!(cells(&folder, text).0, json!([expected]));
    }
}

#[test]
fn the_calendar_is_read_off_the_local_clock() {
    // In Zurich this is 00:00 on Tuesday, 1 July.
    let text = "id,time,kwh\na,2025-06-30T22:00Z,1\n";
    for (field, value) in [
        ("hour", 0.0),
        ("weekday", 1.0),
        ("hour_of_week", 24.0),
        ("day_of_year", 181.0),
        ("month", 6.0),
        ("days", 9313.0),
    ] {
        let folder = copying("", "1h", &format!("calendar = '{field}', of = 'Time'"));
        let model = String::from_utf8(folder.read("model.toml")).unwrap();
        folder.write(
            "model.toml",
            model
                .replace(" y[m, t]", " y[t]")
                .replace("(y[m, t]", "(y[t]"),
        );
        assert_eq!(cells(&folder, text).0, json!([[value]]), "{field}");
    }
}

#[test]
fn a_plain_table_needs_no_section_and_its_export_reads_back() {
    let folder = Folder::with_model(
        r#"data = { x = "x", y = "Load (kW)" }
        parameters.slope = {}
        residuals = [{ name = "line", for = "i in 0..size(x, 0)", observed = "y[i]", predicted = "slope * x[i]" }]"#,
    );
    folder.write("line.csv", "x,unused,Load (kW)\n1,?,2.1\n2,?,3.9\n3,?,\n");
    let fit = folder
        .run("solve model.toml --data line.csv --output fit.h5 --json")
        .exits(0)
        .json();
    close(number(&fit["parameters"]["slope"]), 9.9 / 5.0, 1e-12);

    folder.write("next.csv", "x\n10\n0,5\n");
    folder
        .run("predict model.toml --data next.csv --from fit.h5 --output next.h5")
        .exits(0);
    folder.run("export next.h5 line --output next.csv").exits(0);
    let slope = number(&fit["parameters"]["slope"]);
    let expected = format!("i,predicted\n0,{}\n1,{}\n", slope * 10.0, slope * 0.5);
    assert_eq!(
        String::from_utf8(folder.read("next.csv")).unwrap(),
        expected
    );
}

/// The table is large enough for several chunks, and for each rank to hold only a part of its array.
#[test]
fn no_bit_depends_on_order_format_threads_or_ranks() {
    let (meters, hours) = (80, 7000);
    let folder = Folder::with_model(
        r#"tables.readings = { file = "r.csv", keys = { Meter = "Meter", Time = "Time" } }
        dimensions.Meter = { from = "readings.Meter" }
        dimensions.Time = { from = "readings.Time", step = "1h" }
        data.y = { column = "readings.observed" }
        parameters.level = { shape = ["Meter"] }
        residuals = [{ name = "fit", for = "m in Meter, t in Time", observed = "y[m, t]", predicted = "level[m]" }]"#,
    );
    let (mut random, mut rows, mut first) = (SmallRng::seed_from_u64(1), Vec::new(), 0.0);
    for (hour, meter) in (0..hours).flat_map(|hour| (0..meters).map(move |meter| (hour, meter))) {
        let value = f64::from(random.random_range(0..1000)) / 10.0;
        first += if meter == 0 { value } else { 0.0 };
        rows.push(format!(
            "m{meter:02},{},{value}",
            1_700_000_000 + 3600 * hour
        ));
    }
    let write = |name, rows: &[String], end: &str| {
        folder.write(
            name,
            format!("Meter,Time,observed,note\n{}{end}", rows.join(end)),
        );
    };
    let solve = |ranks, flags: &str| {
        let line = format!("solve model.toml --json -q --output fit.h5 {flags}");
        (
            folder.run_on(ranks, &line).exits(0).json(),
            folder.result("fit.h5"),
        )
    };
    write("r.csv", &rows, ",\n");
    let (plain, record) = solve(1, "--threads 1");
    close(
        number(&plain["parameters"]["level"][0]),
        first / f64::from(hours),
        1e-12,
    );
    assert!(record.fits[0].rows > 30_000);

    folder
        .run_on(2, "predict model.toml --from fit.h5 --output all.h5")
        .exits(0);
    folder
        .run("export all.h5 fit --output all.parquet")
        .exits(0);
    rows.shuffle(&mut random);
    // Nearly every line end of this file is within a quoted cell.
    write("quoted.csv", &rows, ",\"\n\n\n\n\n\n\n\"\n");
    fs::create_dir(folder.path("parts")).unwrap();
    write("parts/a.csv", &rows[..1000], ",\n");
    write("parts/b.csv", &rows[1000..], ",\n");
    for (ranks, table) in [
        (3, "r.csv"),
        (2, "quoted.csv"),
        (1, "parts"),
        (2, "all.parquet"),
    ] {
        let (summary, found) = solve(ranks, &format!("--threads 2 --table readings={table}"));
        assert!(
            bits(&summary) == bits(&plain) && found.fits == record.fits,
            "{table}"
        );
        if table == "r.csv" {
            let read = number(&summary["per_rank"][2]["bytes_read"]);
            assert!(read < 0.5 * folder.read(table).len() as f64, "{read}");
        }
    }
    folder
        .run("solve model.toml --table readings=parts --output parts/b.csv")
        .fails(2, &["would replace"]);

    rows[500_000] = format!("{}1", rows[7]);
    write("r.csv", &rows, ",\n");
    folder
        .run_on(2, "check model.toml")
        .fails(2, &["r.csv:500002:", "r.csv:9 has"]);
}

#[test]
fn a_prior_does_not_hide_that_no_reading_is_left() {
    let folder = Folder::with_model(
        "data.y = 'y'
        parameters.a = {}
        residuals = [{ for = 'i in 0..2', observed = 'y[i]', predicted = 'a' }, { expr = 'a - 1' }]",
    );
    let line = "solve model.toml --data r.csv";
    folder.write("r.csv", "x,y\n1,\n2,NA\n");
    folder.run(line).fails(2, &["nothing to fit"]);
    folder.write("r.csv", "x,y\n1,\n2,3\n");
    folder.run(line).exits(0);
}
