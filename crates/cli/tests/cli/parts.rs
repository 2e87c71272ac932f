//! Problems with independent parts, each of which takes its own steps and has its own status.

use std::fs;
use std::ops::Range;

use libc::SIGTERM;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::held::{Held, Target};
use crate::support::{Folder, bits, close, has, number};

const SOLVE: &str = "solve model.toml --data data.h5 --json --quiet";
const READINGS: usize = 16;
const NAMES: [&str; 4] = ["height", "centre", "width", "floor"];

const PEAKS: &str = r#"
[data]
reading = "/reading"
[sizes]
K = "size(reading, 0)"
[parameters]
height = { shape = ["K"], start = 2, lower = 0 }
centre = { shape = ["K"], start = 0 }
width = { shape = ["K"], start = 1, lower = 0.1 }
floor = { shape = ["K"], start = 0.5 }
[[residuals]]
for = "k in 0..K, i in 0..16"
observed = "reading[k, i]"
predicted = "floor[k] + height[k] * exp(-0.5 * ((i / 2 - 3.75 - centre[k]) / width[k])^2)"
"#;

/// A nonlinear inequality that binds in about half of the parts.
const AREAS: &str = r#"
[[constraints]]
name = "area"
for = "k in 0..K"
expr = "height[k] * width[k] <= 3"
"#;

/// A part with rows enough for several shards, and a parameter that nothing uses.
const LARGE: &str = r#"
[parameters.level]
shape = [40]
start = 1
[parameters.rate]
start = 0.5
[parameters.unused]
start = 7
[[residuals]]
name = "large"
for = "m in 0..40, t in 0..6000"
observed = "(2 + m / 40) * exp(-t / 3000) + 0.1 * sin(m * t)"
predicted = "level[m] * exp(-rate * t / 6000)"
loss = "huber"
loss_scale = 0.09
"#;

/// The `model` with the noisy readings of some of an endless list of peaks.
fn peaks(model: &str, peaks: Range<usize>) -> Folder {
    let mut readings = Vec::new();
    for peak in peaks.clone() {
        let mut random = SmallRng::seed_from_u64(peak as u64);
        let [height, centre, width, floor] =
            [1.0..5.0, -1.0..1.0, 0.6..1.5, 0.0..1.0].map(|range| random.random_range(range));
        for i in 0..READINGS {
            let distance: f64 = (i as f64 / 2.0 - 3.75 - centre) / width;
            let noise = random.random_range(-0.1..0.1);
            readings.push(floor + height * (-0.5 * distance * distance).exp() + noise);
        }
    }
    let folder = Folder::with_model(model);
    folder.write_data(
        "data.h5",
        &[("/reading", &[peaks.len(), READINGS], &readings)],
    );
    folder
}

fn of_peak(summary: &Value, field: &str, peak: usize) -> [Value; 4] {
    NAMES.map(|name| summary[field][name][peak].clone())
}

fn sigma(summary: &Value) -> f64 {
    (number(&summary["sum_of_squares"]) / number(&summary["degrees_of_freedom"])).sqrt()
}

#[test]
fn each_part_gets_what_it_gets_alone() {
    // 9,000 parts go in waves, and 64 keep in step.
    for (model, count, few) in [
        (PEAKS.to_owned(), 9000, 64),
        (format!("{PEAKS}{AREAS}"), 30, 2),
    ] {
        let all = peaks(&model, 0..count).run(SOLVE).exits(0).json();
        assert_eq!(
            all["parts"],
            json!({ "count": count, "converged": count, "unconverged": [] })
        );
        // Noise that is uniform within ±0.1 has this deviation. A few poor fits would show in it.
        if count > 1000 {
            close(sigma(&all), 0.1 / 3f64.sqrt(), 0.005);
        }
        for peak in (0..count).step_by(count / 7) {
            let alone = peaks(&model, peak..peak + 1).run(SOLVE).exits(0).json();
            assert!(alone.get("parts").is_none());
            let among_few = peaks(&model, peak..peak + few).run(SOLVE).exits(0).json();
            let found = of_peak(&all, "parameters", peak);
            assert_eq!(found, of_peak(&among_few, "parameters", 0));
            // A block of few rows is compiled in another way, which rounds differently.
            let alone = of_peak(&alone, "parameters", 0);
            (found.iter().zip(&alone)).for_each(|(a, b)| close(number(a), number(b), 1e-10));
        }
    }
}

#[test]
fn standard_errors_are_those_of_the_whole() {
    let folder = peaks(&format!("{PEAKS}{AREAS}"), 0..12);
    let parts = folder
        .run(&format!("{SOLVE} --output fit.h5"))
        .exits(0)
        .json();
    // The classic method solves the whole as one.
    let whole = folder
        .run(&format!("{SOLVE} --method classic --start-from fit.h5"))
        .exits(0)
        .json();
    assert!(whole.get("parts").is_none());
    for field in [
        "degrees_of_freedom",
        "active_inequalities",
        "parameter_state",
    ] {
        assert_eq!(parts[field], whole[field]);
    }
    assert!((3..10).contains(&parts["active_inequalities"].as_array().unwrap().len()));
    for peak in 0..12 {
        let [found, expected] = [&parts, &whole].map(|it| of_peak(it, "standard_errors", peak));
        (found.iter().zip(&expected)).for_each(|(a, b)| close(number(a), number(b), 1e-5));
    }
}

#[test]
fn parts_that_fail_are_named_and_leave_the_others_as_they_were() {
    let sound = peaks(PEAKS, 0..6).run(SOLVE).exits(0).json();
    let awkward = r#"
        [[constraints]]
        name = "impossible"
        expr = "centre[1]^2 + 1 <= 0"
        [[residuals]]
        name = "undefined"
        expr = "log(floor[4] - 100)"
    "#;
    let folder = peaks(&format!("{PEAKS}{awkward}"), 0..6);
    for ranks in [1, 2] {
        let summary = folder.run_on(ranks, SOLVE).exits(1).json();
        assert_eq!(summary["status"], "not_computable");
        let failures = json!([
            { "parameter": "height[4]", "status": "not_computable" },
            { "parameter": "height[1]", "status": "infeasible" },
        ]);
        assert_eq!(
            summary["parts"],
            json!({ "count": 6, "converged": 4, "unconverged": failures })
        );
        for peak in [0, 2, 3, 5] {
            assert_eq!(
                of_peak(&summary, "parameters", peak),
                of_peak(&sound, "parameters", peak)
            );
            let [found, before] = [&summary, &sound].map(|it| of_peak(it, "standard_errors", peak));
            let growth = |j: usize| number(&found[j]) / number(&before[j]);
            (1..4).for_each(|j| close(growth(j), growth(0), 1e-12));
        }
        for peak in [1, 4] {
            assert!(
                of_peak(&summary, "standard_errors", peak)
                    .iter()
                    .all(Value::is_null)
            );
        }
    }
    let text = folder
        .run("solve model.toml --data data.h5 --output fit.h5")
        .exits(1)
        .stdout;
    has(
        &text,
        &[
            "6, of which 4 converged",
            "height[1] (infeasible)",
            "`undefined`",
        ],
    );
    folder.run("report fit.h5 --output fit.html").exits(0);
}

#[test]
fn the_limit_on_iterations_is_each_part_s_own_and_the_list_is_bounded() {
    let folder = peaks(PEAKS, 0..600);
    let summary = folder
        .run(&format!("{SOLVE} --max-iterations 5 --trace trace"))
        .exits(1)
        .json();
    assert_eq!(
        [&summary["status"], &summary["iterations"]],
        [&json!("iteration_limit"), &json!(5)]
    );
    assert!((1.0..500.0).contains(&number(&summary["parts"]["converged"])));
    assert_eq!(
        summary["parts"]["unconverged"].as_array().unwrap().len(),
        100
    );
    let trace = folder.trace("trace");
    assert!(
        trace
            .iter()
            .map(|it| number(&it["iteration"]))
            .eq((0..=5).map(f64::from))
    );
    assert_eq!(trace[5]["sum_of_squares"], summary["sum_of_squares"]);
}

#[test]
fn threads_ranks_and_instructions_give_the_same_bits() {
    for count in [3, 1500] {
        let folder = peaks(&format!("{PEAKS}{AREAS}{LARGE}"), 0..count);
        let solve = |ranks, threads, instructions| {
            let line = format!("{SOLVE} --threads {threads} --output fit.h5");
            let run = crate::support::run(
                folder
                    .command(ranks, &line)
                    .env("ENLSIP_SIMD", instructions),
            );
            (
                run.exits(0).json(),
                format!("{:?}", folder.result("fit.h5")),
            )
        };
        let (alone, record) = solve(1, 1, "");
        assert_eq!(alone["parts"]["count"], count + 1);
        close(number(&alone["parameters"]["rate"]), 2.0, 1e-3);
        assert_eq!(alone["parameters"]["unused"], 7.0);
        assert_eq!(alone["parameter_state"]["unused"], 4);
        for (ranks, threads, instructions) in [(1, 2, "portable"), (2, 1, ""), (5, 1, "avx2")] {
            let (summary, found) = solve(ranks, threads, instructions);
            assert_eq!(bits(&summary), bits(&alone));
            assert!(found == record, "the result file differs on {ranks} ranks");
        }
    }
}

#[test]
fn a_checkpoint_at_any_limit_resumes_on_other_ranks_with_the_same_bits() {
    for count in [5, 1500] {
        let folder = peaks(&format!("{PEAKS}{AREAS}{LARGE}"), 0..count);
        let undisturbed = bits(&folder.run(SOLVE).exits(0).json());
        let line = format!("{SOLVE} --checkpoint state");
        for (limit, ranks) in [(1, 1), (3, 2), (5, 1), (6, 1)] {
            let limited = format!("{line} --max-iterations {limit}");
            assert_eq!(folder.run_on(ranks, &limited).json()["iterations"], limit);
            let resumed = folder.run_on(3 - ranks, &line).exits(0).json();
            assert_eq!(resumed["resumed_from_iteration"], limit);
            assert!(bits(&resumed) == undisturbed, "{count} parts, from {limit}");
            fs::remove_file(folder.path("state")).unwrap();
        }
    }
}

#[test]
fn an_interrupted_run_resumes_with_the_same_result_file() {
    let folder = peaks(PEAKS, 0..400);
    let line = "solve model.toml --data data.h5 --json --output fit.h5 --checkpoint state";
    let finish = |ranks| {
        let summary = folder.run_on(ranks, line).exits(0).json();
        fs::remove_file(folder.path("state")).unwrap();
        (
            format!("{:?}", folder.result("fit.h5")),
            summary["resumed_from_iteration"].is_u64(),
        )
    };
    let (undisturbed, _) = finish(1);
    let held = Held::at(2, &folder, 1, line);
    held.signal(Target::Leader, SIGTERM);
    assert_eq!(held.wait().exits(1).json()["status"], "interrupted");
    assert!(finish(2) == (undisturbed, true));
}

#[test]
fn a_released_checkpoint_of_all_parts_as_one_resumes_from_its_point() {
    let folder = Folder::with_model(include_str!("../release/files/parts.toml"));
    let line = "solve model.toml --json --checkpoint state --trace trace";
    let optimum = folder.run("solve model.toml --json").exits(0).json();
    folder.write(
        "state",
        include_bytes!("../release/files/parts.auto.2.checkpoint"),
    );
    let held = folder
        .run(&format!("{line} --max-iterations 2"))
        .exits(1)
        .json();
    close(number(&held["sum_of_squares"]), 0.974_123_172_517, 1e-11);
    // The second run goes on from the first one's checkpoint, which is by parts.
    folder.run(&format!("{line} --max-iterations 3")).exits(1);
    let resumed = folder.run(line).exits(0).json();
    assert_eq!(
        [
            &resumed["resumed_from_iteration"],
            &resumed["parts"]["count"]
        ],
        [3, 3]
    );
    close(
        number(&resumed["sum_of_squares"]),
        number(&optimum["sum_of_squares"]),
        1e-10,
    );
    let iterations = folder
        .trace("trace")
        .into_iter()
        .map(|it| it["iteration"].as_u64().unwrap());
    assert!(iterations.eq(3..=resumed["iterations"].as_u64().unwrap()));
}

#[test]
fn linear_parts_count_as_one_and_broken_lines_do_not() {
    let parts = |formula: &str| {
        let model = format!(
            r#"
            parameters.a = {{ shape = [5], start = 1 }}
            parameters.b = {{ shape = [5], start = 1 }}
            [[residuals]]
            for = "k in 0..5, t in 0..9"
            expr = "(a[k] - 2 * t) / 3 + {formula}"
            "#
        );
        Folder::with_model(&model)
            .run("solve model.toml --json")
            .exits(0)
            .json()["parts"]["count"]
            .clone()
    };
    assert_eq!(parts("b[k] * t^2"), Value::Null);
    assert_eq!(parts("max(b[k] * t, -1)"), 5);
    assert_eq!(parts("where(k < 2, exp(b[k]), b[k]) * t"), 3);
}
