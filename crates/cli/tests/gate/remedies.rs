//! Why each remedy of the modern method exists: a problem that it is needed for.

use std::fs;
use std::path::{Path, PathBuf};

use enlsip::REMEDIES;
use rayon::prelude::*;
use serde_json::Value;

use self::Loss::{Factorisations, Failure, HigherMinimum, Passes};
use crate::support::{Folder, number, run};

/// A solve that costs more without a remedy costs at least this many times as much.
const MARGIN: f64 = 2.0;
/// A known minimum is reached within this relative error, or within its square if it is 0.
const ERROR: f64 = 1e-6;

/// What comes of doing without a remedy.
#[derive(Clone, Copy, Debug)]
enum Loss {
    /// The solve does not converge.
    Failure,
    /// It converges to a higher minimum.
    HigherMinimum,
    /// It takes more passes.
    Passes,
    /// It builds and updates the factor more often.
    Factorisations,
}

/// In place of a minimum: it is at a kink of `where`, so the solve must end as `stalled`.
const KINK: f64 = f64::NAN;

/// Each remedy, with a model, that model's known minimum, and the loss without the remedy.
///
/// A model whose name has a folder is in `datasets/problems/`. The others are in `models/remedies/`.
#[rustfmt::skip]
const NEEDS: &[(&str, &str, f64, Loss)] = &[
    ("second_order_correction", "mgh/mgh17",            5.464_894_7e-5,       Passes),
    ("variable_projection",     "calendar-years",       29.727_081_757,       Passes),
    ("derived_parameters",      "derived-quality",      0.107_155_012_44,     HigherMinimum),
    ("kinks",                   "kink",                 86.959_546_229,       Failure),
    ("inner_bound",             "root-on-bound",        1.0,                  Failure),
    ("lower_regularisation",    "heavy-row",            0.0,                  Failure),
    ("switch_to_qr",            "far-line",             0.2,                  Passes),
    ("step_beyond_radius",      "tp235",                0.04,                 Passes),
    ("watchdog",                "growth",               0.0,                  Passes),
    ("drop_curvature",          "saddle",               7.0 / 16.0,           Failure),
    ("restoration_curvature",   "tp322",                499.960_012,          Passes),
    ("extrapolate_multipliers", "single-point",         5.0,                  Failure),
    ("credit_feasibility",      "tp264-far",            35.875,               Passes),
    ("raise_penalty",           "tp235",                0.04,                 Passes),
    ("halve_penalty",           "hs/hs027",             0.04,                 Passes),
    ("reweight_inequality",     "flat-inequality",      0.605,                Passes),
    ("heavier_constraints",     "held-by-bound",        14.0,                 Failure),
    ("outgrown_scales",         "far-answer",           2e22,                 Failure),
    ("tenfold_growth",          "julian-days",          0.2,                  Passes),
    ("cycle",                   "hs106",                7049.248 * 7049.248,  Failure),
    ("flat_valley",             "beale-valley",         0.0,                  Passes),
    ("stagnation",              "hidden-kink",          KINK,                 Passes),
    ("fresh_multipliers",       "double-root",          25.0 + 900.0 / 101.0, Failure),
    ("interior_point_start",    "hs/hs118",             143_248.154,          Factorisations),
    ("barrier",                 "path",                 38_344.718,           Factorisations),
    ("smaller_additions",       "tp358-vertex",         0.049_877_707,        Factorisations),
    ("overdetermined_set",      "hs/hs118",             143_248.154,          Factorisations),
    ("drop_zero_multipliers",   "chain",                0.0,                  Factorisations),
    ("restart_infeasible",      "ellipse",              1.0,                  Failure),
    ("renew_scales",            "huge-start",           0.0,                  Failure),
    ("restart_not_computable",  "distance",             0.0,                  Failure),
    ("restart_symmetry",        "cube",                 0.0,                  HigherMinimum),
    ("restart_plateau",         "plateau",              0.0,                  HigherMinimum),
    ("restart_saddle",          "saddle",               7.0 / 16.0,           HigherMinimum),
    ("restart_cautious",        "beale-valley",         0.0,                  Failure),
    ("restart_long_solve",      "three-decays",         0.0,                  HigherMinimum),
];

fn package() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The gate records every model in both folders, and so runs the code of every remedy.
fn path_of(model: &str) -> PathBuf {
    let folder = match model.contains('/') {
        true => "../../datasets/problems",
        false => "tests/gate/models/remedies",
    };
    package().join(format!("{folder}/{model}.toml"))
}

fn solve(model: &str, flags: &str) -> Value {
    let line = format!("solve --json --quiet --threads 1 {flags}");
    run(Folder::with_model("").command(1, &line).arg(path_of(model))).json()
}

fn passes(summary: &Value) -> f64 {
    number(&summary["evaluations"]["passes"])
}

fn factorisations(summary: &Value) -> f64 {
    number(&summary["refactorisations"]) + number(&summary["updates"])
}

fn outline(summary: &Value) -> String {
    format!(
        "{} at {} after {} passes and {} factorisations",
        summary["status"],
        summary["sum_of_squares"],
        passes(summary),
        factorisations(summary)
    )
}

/// Why the row does not show that its remedy is needed.
fn fault(&(remedy, model, minimum, loss): &(&str, &str, f64, Loss)) -> Option<String> {
    let with = solve(model, "");
    let without = solve(model, &format!("--disable-remedy {remedy}"));
    let excess = |summary: &Value| {
        (number(&summary["sum_of_squares"]) - minimum) / (ERROR * minimum.max(ERROR))
    };
    let is_solved = match minimum.is_nan() {
        true => with["status"] == "stalled",
        false => with["status"] == "converged" && excess(&with).abs() <= 1.0,
    };
    let is_counted = with["remedies"][remedy]["successes"].as_u64() > Some(0)
        && without["remedies"].get(remedy).is_none();
    let is_needed = match loss {
        Failure => without["status"] != "converged",
        HigherMinimum => without["status"] == "converged" && excess(&without) > 1.0 / ERROR,
        Passes => passes(&without) >= MARGIN * passes(&with),
        Factorisations => factorisations(&without) >= MARGIN * factorisations(&with),
    };
    (!(is_solved && is_counted && is_needed)).then(|| {
        format!(
            "{remedy} on {model}: expected the minimum {minimum} and the loss {loss:?}\n  \
             with it: {}, {}\n  without: {}",
            outline(&with),
            with["remedies"][remedy],
            outline(&without)
        )
    })
}

#[test]
fn every_remedy_has_a_problem_that_needs_it() {
    let mut faults: Vec<String> = NEEDS.par_iter().filter_map(fault).collect();
    let untested = REMEDIES
        .iter()
        .filter(|&&name| NEEDS.iter().all(|row| row.0 != name));
    faults.extend(untested.map(|name| format!("{name} has no row")));
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn the_manual_describes_every_remedy() {
    let page = fs::read_to_string(package().join("../../docs/modern-method.md")).unwrap();
    for name in REMEDIES {
        assert!(page.contains(&format!("\n| `{name}` |")), "{name}");
    }
}
