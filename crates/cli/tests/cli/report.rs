//! `enlsip report`, read in a browser.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use enlsip::{Certificate, ParameterState};
use enlsip_io::Output;
use enlsip_io::result::{
    self, Column, ConstraintBlock, ConstraintKind, Entries, Fit, Indices, Margin, Parameter, Record,
};

use crate::browser::Browser;
use crate::support::{Folder, close, has};

/// Markup that would show if it took effect, in an element, an attribute or a raw-text element.
const MARKUP: &str = r#""'><img src=absent.png onerror="console.error(1)"><b>&amp;"#;
const CLOSERS: &str = "</title></style></code></pre><script>console.error(2)</script><!--";

/// Separate parts, each held back by a limit of another kind. A test moves one limit at a time.
const LIMITS: &str = r#"
[data]
cap = 1.0
floor = 9.0
total = 2.0
small = -2.0
side = 1.5
least = 7.0
most = -3.0
pin = 1.0

[parameters]
x = { shape = [6], start = 1.0 }
low = { start = 8.0, lower = "least" }
high = { start = -4.0, upper = "most" }
pinned = { start = 1.0, lower = "pin", upper = "pin" }

[[residuals]]
for = "i in 0..6"
expr = "x[i] - 2 - i"
[[residuals]]
expr = "2 * (low - 1)"
[[residuals]]
expr = "high"
[[residuals]]
expr = "pinned - 5"

[[constraints]]
name = "capped"
expr = "x[0]^2 <= cap"
[[constraints]]
name = "floored"
expr = "x[1] >= floor"
[[constraints]]
name = "totalled"
expr = "x[2] + x[3] == total"
[[constraints]]
name = "negated"
expr = "-x[4] == small"
[[constraints]]
name = "between"
for = "k in 5..6"
expr = "0 <= x[k] <= side"
[[constraints]]
name = "slack"
expr = "x[0] <= 100"
"#;

/// Opens the report on `fit.h5`, and checks what must hold of every page.
fn open(browser: &mut Browser, folder: &Folder) {
    let run = folder.run("report fit.h5 --output fit.html").exits(0);
    assert_eq!(run.stdout + &run.stderr, "");
    browser.open(&folder.path("fit.html"));
    for width in [360, 1280] {
        browser.emulate(width, "light");
        let spill = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
        assert_eq!(browser.evaluate(spill), 0, "at a width of {width}");
    }
    assert_eq!(browser.texts("script, img, b, [onerror]").len(), 0);
    assert_eq!(browser.console(), [""; 0]);
    assert_eq!(browser.requests(), [""; 0]);
}

fn with_record(record: &Record) -> Folder {
    let folder = Folder::with_model("");
    result::write(
        &Output::new(&folder.path("fit.h5"), None::<&Path>).unwrap(),
        record,
    )
    .unwrap();
    folder
}

/// A record whose every array is `values`, and whose every name starts with `name`.
fn record_of(name: &str, values: &[f64], parts: usize) -> Record {
    let (count, first) = (values.len(), values.first().copied().unwrap_or(f64::NAN));
    let states = [
        ParameterState::Free,
        ParameterState::AtLower,
        ParameterState::Undetermined,
    ];
    let mut record = Record::default();
    record.status = "converged".to_owned();
    (record.sum_of_squares, record.max_violation) = (first, first);
    let mut certificate = Certificate::default();
    certificate.stationarity = first;
    record.certificate = Some(certificate);
    for column in ["sum_of_squares", "max_violation", "active", name] {
        record
            .history
            .push(Column::new(column, Entries::Numbers(values.to_vec())));
    }
    for name in (0..parts).map(|part| format!("{name}{part}")) {
        let mut parameter = Parameter::default();
        (parameter.name, parameter.shape) = (name.clone(), vec![count]);
        (parameter.values, parameter.standard_errors) = (values.to_vec(), values.to_vec());
        (parameter.lower, parameter.bound_multipliers) = (values.to_vec(), values.to_vec());
        parameter.states = states.into_iter().cycle().take(count).collect();
        record.parameters.push(parameter);
        let mut block = ConstraintBlock::default();
        (block.name, block.kind, block.shape) =
            (name.clone(), ConstraintKind::Inequality, vec![count]);
        (block.index_names, block.indices) = (vec![name.clone()], Indices::Ranges(vec![0]));
        (block.values, block.multipliers, block.active) =
            (values.to_vec(), values.to_vec(), vec![true; count]);
        record.constraints.push(block);
        let mut fit = Fit::default();
        (fit.name, fit.rows, fit.rmse) = (name, count, first);
        (fit.observed, fit.predicted) = (values.to_vec(), values.iter().rev().copied().collect());
        (fit.histogram_edges, fit.histogram_counts) =
            (values.to_vec(), vec![u64::MAX; count.saturating_sub(1)]);
        let mut margin = Margin::default();
        (margin.index_name, margin.stride) = (fit.name.replace('/', ""), 1);
        margin.sums = values.iter().map(|&it| [1.0, it, first, it]).collect();
        fit.margins = vec![margin; 2];
        fit.margins[1].index_name.push('t');
        (fit.unit, fit.mean) = (fit.name.clone(), Some(first));
        record.fits.push(fit);
    }
    record
}

/// The cells of the row of a table that starts with `start`.
fn row(browser: &mut Browser, section: &str, start: &str) -> Vec<String> {
    let rows = format!("[...document.querySelectorAll('#{section} tr')]");
    let cells = browser.evaluate(&format!(
        "{rows}.map(row => [...row.cells].map(it => it.textContent))"
    ));
    let rows: Vec<Vec<String>> = serde_json::from_value(cells).unwrap();
    let found = rows.iter().find(|row| row[0].starts_with(start));
    found
        .unwrap_or_else(|| panic!("no {start} in {rows:?}"))
        .clone()
}

fn value(cell: &str) -> f64 {
    cell.replace('−', "-").parse().unwrap()
}

#[test]
fn a_calibration_is_shown_in_light_and_dark() {
    let folder = Folder::with_meters("small");
    folder
        .run("solve model.toml --data data.h5 --output fit.h5")
        .exits(0);
    let (record, mut browser) = (folder.result("fit.h5"), Browser::start());
    open(&mut browser, &folder);
    assert_eq!(browser.texts("#verdict h3"), ["Converged"]);
    close(
        value(&browser.texts("#verdict .figures dd")[0]),
        record.sum_of_squares,
        1e-9,
    );
    assert_eq!(browser.texts(".certificate dt").len(), 4);
    assert_eq!(browser.texts("#fit svg").len(), 4);
    assert_eq!(browser.texts("#alarm").len(), 0);
    assert_eq!(
        browser.texts("#parameters svg").len(),
        2 * record.parameters.len()
    );
    assert_eq!(
        browser.texts("#convergence tbody tr").len(),
        record.iterations + 1
    );
    assert_eq!(browser.texts("#model pre"), [record.model.as_str()]);
    let (cells, base) = (
        row(&mut browser, "parameters", "base[7]"),
        &record.parameters[0],
    );
    close(value(&cells[1]), base.values[7], 1e-7);
    close(value(&cells[2]), base.standard_errors[7], 1e-2);

    let mut brightness = |scheme| {
        browser.emulate(1280, scheme);
        let red =
            |colour| format!("Number(getComputedStyle(document.body).{colour}.match(/\\d+/))");
        browser
            .evaluate(&format!("{} - {}", red("backgroundColor"), red("color")))
            .as_i64()
            .unwrap()
    };
    assert!(brightness("light") > 150 && brightness("dark") < -150);
}

#[test]
fn every_figure_covers_all_rows_and_the_worst_is_named() {
    // One meter of 400 makes nearly all of the error. The others are off by 1 in every hour.
    let folder = Folder::with_model(
        r#"
        data = { load = { path = "/load", unit = "kW" } }
        parameters = { level = {} }
        [[residuals]]
        for = "m in 0..400, t in 0..1000"
        observed = "load[m, t]"
        predicted = "level"
        "#,
    );
    let size = |row: usize| if row / 1000 == 79 { 40.0 } else { 1.0 };
    let load = Vec::from_iter((0..400_000).map(|row| 50.0 + size(row) * [1.0, -1.0][row % 2]));
    folder.write_data("data.h5", &[("/load", &[400, 1000], &load)]);
    let solve = |ranks| {
        let line = "solve model.toml --data data.h5 --output fit.h5";
        folder.run_on(ranks, line).exits(0);
        folder.result("fit.h5").fits
    };
    let fits = solve(1);
    assert!(solve(3) == fits);
    assert_eq!(fits[0].histogram_counts.iter().sum::<u64>(), 400_000);
    let mut browser = Browser::start();
    let mut check = || {
        open(&mut browser, &folder);
        // The mean square is (399 + 1600) / 400, and a total is off by 439 from 20,000.
        assert_eq!(browser.texts("#summary dd")[..2], ["2.24 kW", "4.47 %"]);
        assert_eq!(browser.texts("#summary dd")[3], "2.2 %");
        has(
            &browser.texts("#summary")[0],
            &["400,000 rows", "m=79", "40 kW", "80 %"],
        );
        assert_eq!(row(&mut browser, "fit", "m=")[..3], ["m=79", "40", "80 %"]);
    };
    check();
    folder
        .run("predict model.toml --data data.h5 --from fit.h5 --output all.h5")
        .exits(0);
    fs::rename(folder.path("all.h5"), folder.path("fit.h5")).unwrap();
    check();
}

#[test]
fn forecasts_and_backtests_are_shown_with_their_bands() {
    let (folder, mut browser) = (crate::forecast::folder(), Browser::start());
    let mut show = |line: &str| {
        let summary = folder
            .run(&format!("{line} --output fit.h5 --json"))
            .exits(0)
            .json();
        open(&mut browser, &folder);
        let texts = ["#period", "#summary", "figcaption", "path.band"].map(|it| browser.texts(it));
        (summary, texts)
    };
    let (_, [period, summary, captions, _]) = show("solve model.toml");
    has(
        &period[0],
        &["11 Oct 2025, 00:00 to 5 Nov 2025, 23:00 (Europe/Zurich)"],
    );
    has(&summary[0], &["kWh", "MAPE of the total", "Meter=m"]);
    has(
        &captions.concat(),
        &["predicted totals, in kWh", "hour of the day"],
    );
    fs::rename(folder.path("fit.h5"), folder.path("fitted.h5")).unwrap();

    let (json, [period, summary, captions, bands]) = show(
        "backtest model.toml --first 2025-10-20 --every 1d --horizon 24h --quantiles 0.05,0.95",
    );
    let covered = 100.0 * json["blocks"]["total"]["coverage"].as_f64().unwrap();
    has(&period[0], &["17 forecasts", "24 hours"]);
    has(
        &summary[0],
        &["last week", &format!("{covered:.1} %").replace(".0", "")],
    );
    has(&captions.concat(), &["Covered by the 90 % interval"]);
    assert_eq!(bands.len(), 3);
    fs::rename(folder.path("fit.h5"), folder.path("back.h5")).unwrap();

    let (_, [period, summary, captions, bands]) = show(
        "predict model.toml --from fitted.h5 --horizon 48h --quantiles 0.05,0.95 --backtest back.h5",
    );
    has(&period[0], &["6 Nov 2025, 00:00 to 6 Nov 2025, 23:00"]);
    has(
        &summary[0],
        &["only 72 of 144 rows", "degrees is missing", "Peak"],
    );
    has(&captions.concat(), &["Meter=m2, in kWh"]);
    assert_eq!(bands.len(), 3 + 1 + 2);
}

#[test]
fn the_parts_that_did_not_converge_are_named() {
    let folder = Folder::with_model(
        r#"
        data = { far = [0, 30, 0] }
        parameters = { x = { shape = [3], index = ["i"], start = "far[i]" } }
        residuals = [{ for = "i in 0..3", expr = "exp(x[i]) - 1" }]
        "#,
    );
    folder
        .run("solve model.toml --max-iterations 2 --output fit.h5")
        .exits(1);
    let record = folder.result("fit.h5");
    assert_eq!(
        record.unconverged_parts,
        [("x[1]".into(), "iteration_limit".into())]
    );
    let mut browser = Browser::start();
    open(&mut browser, &folder);
    has(
        &browser.texts("#alarm")[0],
        &["1 of the 3 independent parts"],
    );
    assert_eq!(row(&mut browser, "alarm", "x"), ["x[1]", "iteration limit"]);
}

#[test]
fn each_gain_is_what_moving_the_limit_gives() {
    const STEP: f64 = 1e-4;
    let limits = [
        ("capped", "cap", 1.0, "loosen it", 1.0),
        ("floored", "floor", 9.0, "loosen it", -1.0),
        ("between[k=5] (upper)", "side", 1.5, "loosen it", 1.0),
        ("totalled", "total", 2.0, "raise its right side", 1.0),
        ("negated", "small", -2.0, "lower its right side", -1.0),
        ("low ≥ 7", "least", 7.0, "lower it", -1.0),
        ("high ≤ −3", "most", -3.0, "raise it", 1.0),
        ("pinned = 1", "pin", 1.0, "raise it", 1.0),
    ];
    let mut browser = Browser::start();
    let robust = LIMITS.replace(
        "[[residuals]]",
        "[[residuals]]\nloss = \"soft_l1\"\nloss_scale = 2.0",
    );
    for (model, solver) in [
        (LIMITS, ""),
        (LIMITS, "--method classic"),
        (LIMITS, "--solver dense"),
        (&robust, ""),
    ] {
        let folder = Folder::with_model(model);
        let minimum = |options: &str| {
            folder
                .run(&format!("solve model.toml {options} --output fit.h5"))
                .exits(0);
            let record = folder.result("fit.h5");
            record.objective.unwrap_or(record.sum_of_squares)
        };
        let before = minimum(solver);
        open(&mut browser, &folder);
        for (name, constant, limit, remedy, direction) in limits {
            let after = minimum(&format!("--set {constant}={}", limit + direction * STEP));
            let cells = row(&mut browser, "constraints", name);
            assert_eq!(cells[2], remedy, "{name} {solver}");
            close(value(&cells[3]), (before - after) / STEP, 2e-3);
        }
        assert!(!browser.texts("#constraints")[0].contains("slack"));
    }
}

#[test]
fn a_solve_that_fails_is_never_shown_as_converged() {
    let mut browser = Browser::start();
    for (problem, options, words) in [
        ("hs/hs065", "--max-iterations 1", "limit on iterations"),
        (
            "hs/hs065",
            "--max-iterations 1 --solver dense",
            "exit code is -2",
        ),
        (
            "awkward/not-computable-at-start",
            "",
            "could not be computed",
        ),
        ("awkward/infeasible-linear", "", "could not be met"),
    ] {
        let folder = Folder::with_problem(problem);
        folder
            .run(&format!("solve model.toml --output fit.h5 {options}"))
            .exits(1);
        open(&mut browser, &folder);
        has(&browser.texts("#verdict")[0], &["Not converged", words]);
        has(&browser.texts("#summary #alarm")[0], &["Not converged"]);
        assert_eq!(browser.texts(".gains").len(), 0);
    }
    has(&browser.texts("#constraints h3")[0], &["Violated"]);
    for (status, words) in [
        ("time_limit", "time ran out"),
        ("interrupted", "was interrupted"),
        ("stalled", "solver stalled"),
        ("Converged?", "does not know"),
    ] {
        let mut record = record_of("x", &[1.0, 2.0], 1);
        record.status = status.to_owned();
        open(&mut browser, &with_record(&record));
        has(&browser.texts("#verdict")[0], &["Not converged", words]);
    }
}

#[test]
fn titles_names_and_the_model_stay_text() {
    let mut record = record_of(MARKUP, &[1.0; 9], 1);
    let text = format!("{CLOSERS}{MARKUP}");
    (record.title, record.model) = (text.clone(), format!("\n{text}\n"));
    record.warnings.push(format!("{text}`{text}`"));
    (record.solver, record.method, record.overrides) =
        (text.clone(), text.clone(), vec![text.clone()]);
    record
        .history
        .push(Column::new("step", Entries::Labels(vec![text.clone()])));
    let mut browser = Browser::start();
    open(&mut browser, &with_record(&record));
    assert_eq!(browser.evaluate("document.title"), text);
    assert_eq!(browser.texts("h1"), [text]);
    assert_eq!(browser.texts("pre"), [record.model]);
    for section in [
        "summary",
        "warnings",
        "fit",
        "constraints",
        "parameters",
        "convergence",
        "model",
    ] {
        has(&browser.texts(&format!("#{section}"))[0], &[MARKUP]);
    }
}

#[test]
fn outliers_are_counted_and_do_not_squeeze_the_histogram() {
    let mut record = record_of("x", &[-1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 9000.0], 1);
    record.fits[0].unit.clear();
    record.fits[0].histogram_counts = vec![1, 2, 9, 9, 9, 9, 2, 3];
    let mut browser = Browser::start();
    open(&mut browser, &with_record(&record));
    let labels = browser.texts("#fit figure:last-child text.middle");
    assert_eq!(labels, ["0", "2", "4", "6", "error (3 more up to 9000)"]);
}

#[test]
fn any_numbers_make_a_sound_page() {
    let odd = [
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::MAX,
        f64::MIN,
        5e-324,
        0.0,
        -1.0,
        1.0,
    ];
    let mut browser = Browser::start();
    open(&mut browser, &with_record(&Record::default()));
    assert_eq!(browser.texts("h1"), ["fit.h5"]);
    let arrays = [
        &[][..],
        &[3.0],
        &[f64::NAN],
        &[0.0; 9],
        &[f64::NAN; 9],
        &[f64::NAN; 2000],
        &odd,
        &odd.repeat(200),
    ];
    for values in arrays {
        open(&mut browser, &with_record(&record_of("x", values, 1)));
        assert!(!browser.texts("main")[0].contains("NaN"));
    }
}

#[test]
fn the_page_does_not_grow_with_the_problem() {
    let mut browser = Browser::start();
    for (length, parts) in [(200_000, 1), (1200, 40), (7, 600)] {
        let values: Vec<_> = (0..length).map(|k| f64::from(k).sin().abs()).collect();
        let mut record = record_of("x", &values, parts);
        (record.title, record.model) = ("w".repeat(50_000), "# <>\n".repeat(500_000));
        let folder = with_record(&record);
        open(&mut browser, &folder);
        let bytes = folder.read("fit.html").len();
        assert!(bytes < 4_000_000, "{bytes} bytes for {parts} × {length}");
        has(&browser.texts("#constraints")[0], &["The file has"]);
    }
}

#[test]
fn bad_files_are_refused_and_nothing_is_lost() {
    let folder = with_record(&record_of("x", &[1.0; 100], 1));
    let result = folder.read("fit.h5");
    symlink("fit.h5", folder.path("soft.html")).unwrap();
    fs::hard_link(folder.path("fit.h5"), folder.path("hard.html")).unwrap();
    folder.write("cut.h5", &result[..result.len() / 2]);
    folder.write_data("data.h5", &[("load", &[1], &[1.0])]);
    folder.write("old.html", "old");
    let names = folder.names();
    for output in ["fit.h5", "./fit.h5", "soft.html", "hard.html"] {
        folder
            .run(&format!("report fit.h5 --output {output}"))
            .fails(2, &["would replace fit.h5"]);
    }
    for input in ["absent.h5", "model.toml", "cut.h5", "data.h5"] {
        folder
            .run(&format!("report {input} --output old.html"))
            .fails(2, &[input]);
    }
    folder
        .run("report fit.h5 --output absent/fit.html")
        .fails(2, &["absent/fit.html"]);
    folder
        .run_under("ulimit -f 1", "report fit.h5 --output old.html")
        .fails(3, &["old.html"]);
    assert_eq!(folder.read("fit.h5"), result);
    assert_eq!(folder.read("old.html"), b"old");
    assert_eq!(folder.names(), names);
}
