//! `enlsip predict`.

use crate::support::{Folder, close, has, number};

const MODEL: &str = r#"
[data]
t = "/t"
y = "/y"
[parameters]
line = { shape = [2] }
[[residuals]]
name = "fit"
for = "i in 0..size(t, 0)"
observed = "y[i]"
predicted = "line[0] + line[1] * t[i]"
weight = "10"
[[residuals]]
name = "late"
for = "i in 0..size(t, 0)"
if = "i >= 2"
observed = "y[i]"
predicted = "line[0]"
[[residuals]]
expr = "line[1]"
"#;

const PREDICT: &str = "predict model.toml --data data.h5 --from fit.h5 --output forecast.h5";
const TIMES: [f64; 4] = [0.0, f64::NAN, 2.0, 3.0];

fn folder() -> Folder {
    let folder = Folder::with_model(MODEL);
    folder.write_data("fit.h5", &[("/parameters/line", &[2], &[1.0, 2.0])]);
    folder
}

#[test]
fn forecasts_are_scored_where_both_values_exist() {
    let folder = folder();
    folder.write_data(
        "data.h5",
        &[
            ("/t", &[4], &TIMES),
            ("/y", &[4], &[2.0, 3.0, f64::NAN, 4.0]),
        ],
    );
    let summary = folder.run(&format!("{PREDICT} --json")).exits(0).json();
    let fit = &summary["blocks"]["fit"];
    // The errors are 1 and -3.
    assert_eq!(
        ["rows", "rows_scored", "mae", "bias"].map(|name| number(&fit[name])),
        [4.0, 2.0, 2.0, -1.0]
    );
    close(number(&fit["rmse"]), 5_f64.sqrt(), 1e-15);
    let forecast = |path| format!("{:?}", folder.dataset("forecast.h5", path));
    assert_eq!(forecast("/predicted/fit"), "([4], [1.0, NaN, 5.0, 7.0])");
    assert_eq!(forecast("/predicted/late"), "([2], [1.0, 1.0])");
    assert_eq!(forecast("/indices/late"), "([2, 1], [2.0, 3.0])");
    has(&folder.run(PREDICT).exits(0).stdout, &["RMSE", "2.23607"]);
}

#[test]
fn the_observed_values_may_be_absent() {
    let folder = folder();
    folder.write_data("data.h5", &[("/t", &[4], &TIMES)]);
    let summary = folder.run(&format!("{PREDICT} --json")).exits(0).json();
    assert!(summary["blocks"]["fit"]["rmse"].is_null());
    assert_eq!(folder.dataset("forecast.h5", "/predicted/fit").1[3], 7.0);
}

#[test]
fn parameters_must_all_be_there_in_their_shapes() {
    let folder = folder();
    folder.write_data("data.h5", &[("/t", &[4], &TIMES)]);
    folder.write_data("fit.h5", &[("/parameters/line", &[3], &[1.0; 3])]);
    folder
        .run(PREDICT)
        .fails(2, &["fit.h5", "`line`", "[3]", "[2]"]);
    folder.write_data("fit.h5", &[("/parameters/other", &[2], &[1.0; 2])]);
    folder.run_on(2, PREDICT).fails(2, &["fit.h5", "`line`"]);
    assert_eq!(folder.names(), ["data.h5", "fit.h5", "model.toml"]);
}

#[test]
fn threads_and_ranks_give_one_forecast_that_agrees_with_the_fit() {
    let folder = Folder::with_meters("medium");
    let fit = folder
        .run("solve model.toml --data data.h5 --output fit.h5 --json")
        .exits(0)
        .json();
    let rmse = (number(&fit["sum_of_squares"]) / number(&fit["rows"])).sqrt();
    close(folder.result("fit.h5").fits[0].rmse, rmse, 1e-12);
    let forecast = |ranks, threads| {
        let line = format!("{PREDICT} --json --threads {threads}");
        let summary = folder.run_on(ranks, &line).exits(0).json();
        close(number(&summary["rmse"]), rmse, 1e-12);
        let (shape, values) = folder.dataset("forecast.h5", "/predicted/fit");
        assert_eq!(shape, [500, 2184]);
        (summary["blocks"].to_string(), values)
    };
    let alone = forecast(1, 1);
    assert!(forecast(1, 2) == alone && forecast(3, 1) == alone);
    let earlier = folder.read("forecast.h5");
    folder
        .run_under("ulimit -f 100", PREDICT)
        .fails(3, &["forecast.h5"]);
    assert!(folder.read("forecast.h5") == earlier);
}
