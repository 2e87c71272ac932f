//! Results that know their labels: matching, derived data and `export`.

use serde_json::json;

use crate::support::{Folder, close, has, number};

/// Each meter's load is a share of its own peak, and not below 0.
const MODEL: &str = r#"
[tables]
readings = { file = "readings.csv", keys = { id = "Meter", day = "Day" } }
meters = { file = "meters.csv", keys = { id = "Meter" } }

[dimensions]
Meter = { from = "meters.id" }
Day = { from = "readings.day", step = "1d", zone = "America/New_York" }
Feeder = { from = "meters.feeder" }

[data]
kwh = { column = "readings.kwh", unit = "kWh" }
feeder = { column = "meters.feeder", into = "Feeder" }
first = { for = "m in Meter", value = "kwh[m, 0]" }

[sizes]
M = "size(kwh, 0)"

[parameters]
share = { shape = ["M"], start = 0.25 }

[[residuals]]
name = "fit"
for = "m in Meter, d in 1..Day"
observed = "kwh[m, d]"
predicted = "where(share[m] > 0, share[m], 0) * first[m]"

[[constraints]]
name = "cap"
for = "f in Feeder"
expr = "sum(share[m] for m in Meter if feeder[m] == f) <= 5"
"#;

/// Writes the tables of meters, each with its feeder and its loads of two days.
fn write(folder: &Folder, meters: &[(&str, &str, [&str; 2])]) {
    let (mut list, mut readings) = ("id,feeder\n".to_owned(), "id,day,kwh\n".to_owned());
    for (id, feeder, [first, second]) in meters {
        list += &format!("{id},{feeder}\n");
        readings += &format!("{id},2025-03-09,{first}\n{id},2025-03-10,{second}\n");
    }
    folder.write("meters.csv", list);
    folder.write("readings.csv", readings + "stranger,2025-03-09,1\n");
}

fn fitted() -> Folder {
    let folder = Folder::with_model(MODEL);
    write(
        &folder,
        &[
            ("a", "F1", ["1", "2"]),
            ("b", "F1", ["2", "1"]),
            ("c", "=F2", ["1", "9"]),
            ("d", "F1", ["1", ""]),
        ],
    );
    let summary = folder
        .run("solve model.toml --output fit.h5 --json")
        .exits(0)
        .json();
    assert_eq!(summary["active_inequalities"], json!(["cap[Feeder==F2]"]));
    assert_eq!(
        summary["tables"]["readings"],
        json!({ "rows": 9, "rows_outside": 1 })
    );
    folder
}

/// The cells of an exported table.
fn export(folder: &Folder, what: &str) -> Vec<Vec<String>> {
    folder
        .run(&format!("export {what} --output out.csv"))
        .exits(0);
    let text = String::from_utf8(folder.read("out.csv")).unwrap();
    text.lines()
        .map(|line| line.split(',').map(str::to_owned).collect())
        .collect()
}

#[test]
fn a_forecast_gives_each_meter_its_own_parameters_and_derived_data() {
    let folder = fitted();
    let same = ["100", "7"];
    write(&folder, &["b", "c", "d", "e"].map(|id| (id, "F1", same)));
    for ranks in [1, 2] {
        let run = folder
            .run_on(ranks, "predict model.toml --from fit.h5 --output next.h5")
            .exits(0);
        has(
            &run.stderr,
            &["NaN: `e`", "NaN: `d`", "no longer have: `a`"],
        );
        let rows = export(&folder, "next.h5 fit");
        assert_eq!(rows[0], ["Meter", "Day", "predicted", "observed"]);
        close(rows[1][2].parse().unwrap(), 1.0, 1e-9);
        close(rows[2][2].parse().unwrap(), 5.0, 1e-9);
        assert_eq!(rows[3], ["d", "2025-03-10T00:00:00-04:00", "", "7.0"]);
        assert_eq!(rows[4][2], "");
    }

    let run =
        folder.run("solve model.toml --start-from fit.h5 --max-iterations 0 --output early.h5");
    has(&run.exits(1).stderr, &["the model's start is used: `e`"]);
    let start = &folder.result("early.h5").parameters[0];
    assert_eq!(
        (start.name_of(3), start.values[3]),
        ("share[Meter=e]".to_owned(), 0.25)
    );
    close(start.values[0], 0.5, 1e-9);
    let run = folder
        .run("predict model.toml --from early.h5 --output next.h5")
        .exits(0);
    has(&run.stderr, &["did not converge"]);
}

#[test]
fn labels_stay_text_wherever_they_are_written() {
    let folder = Folder::with_model(MODEL);
    let ids = ["-7", "=1+1", "<script>\u{1b}[31m", "@x"];
    write(&folder, &ids.map(|id| (id, "F1", ["2", "1"])));
    let run = folder.run("solve model.toml --output fit.h5").exits(0);
    assert!(run.stdout.contains("share[Meter==1+1]") && !run.stdout.contains('\u{1b}'));

    let rows = export(&folder, "fit.h5 share");
    assert_eq!(
        rows[0],
        ["Meter", "share", "share_standard_error", "share_state"]
    );
    assert_eq!(
        [1, 3, 4].map(|row| rows[row][0].as_str()),
        ["-7", "'=1+1", "'@x"]
    );
    let stored = folder.result("fit.h5").parameters[0].values[0];
    assert_eq!(rows[1][1].parse::<f64>(), Ok(stored));

    folder.run("report fit.h5 --output fit.html").exits(0);
    let page = String::from_utf8(folder.read("fit.html")).unwrap();
    assert!(page.contains("Meter=&lt;script&gt;") && !page.contains("<script>"));
}

#[test]
fn export_refuses_what_is_not_there_and_spares_its_input() {
    let folder = fitted();
    folder
        .run("export fit.h5 shar -o out.csv")
        .fails(2, &["did you mean `share`"]);
    folder
        .run("export fit.h5 fit -o out.csv")
        .fails(2, &["enlsip predict"]);
    folder
        .run("export fit.h5 share -o out.xlsx")
        .fails(2, &[".parquet"]);
    folder
        .run("export fit.h5 share -o fit.h5")
        .fails(2, &["would replace"]);
    assert!(!folder.path("out.csv").exists());
}

#[test]
fn a_checkpoint_knows_its_tables() {
    let folder = fitted();
    let line = "solve model.toml --checkpoint state --json";
    folder.run(&format!("{line} --max-iterations 1")).exits(1);
    assert_eq!(
        number(&folder.run(line).exits(0).json()["resumed_from_iteration"]),
        1.0
    );
    folder.write("meters.csv", "id,feeder\na,F1\nb,F1\nc,F1\nd,F1\n");
    folder.run(line).fails(2, &["other data"]);
}

#[test]
fn faults_in_tables_and_dimensions_show_their_place() {
    let folder = fitted();
    for (old, new, words) in [
        (
            "day = \"Day\"",
            "day = \"Days\"",
            &["model.toml:3:", "did you mean `Day`"][..],
        ),
        ("New_York", "NewYork", &["model.toml:8:", "`zone`"]),
        ("\"1d\"", "\"1 week\"", &["`step`", "15min"]),
        ("\"meters.id\"", "\"meter.id\"", &["did you mean `meters`"]),
        ("unit = \"kWh\"", "fill_limit = 2", &["needs a `fill`"]),
        (
            "into = \"Feeder\"",
            "into = \"Meter\"",
            &["meters.csv:2", "`F1` is not a label of `Meter`"],
        ),
        ("f in Feeder", "f in M", &["`M` is no dimension"]),
        ("kwh[m, 0]", "share[m]", &["may not depend on parameters"]),
        ("1..Day", "0..10^17", &["limit of 2^53"]),
    ] {
        folder.write("model.toml", MODEL.replace(old, new));
        folder.run("check model.toml").fails(2, words);
    }
}
