//! Mistakes in formulas and in data, and what is said about them.

use crate::loading::{HOURS, MODEL, data};
use crate::memory::Memory;
use crate::support::{assert_refused, load, residual};

#[test]
fn mistakes_in_formulas_are_named() {
    let header = "[data]\ny = [1, nan, inf]\n[functions]\n'f(z)' = 'g(z)'\n'g(z)' = 'f(z)'\n";
    for (formula, words) in [
        ("sqr(x[0])", &["unknown function `sqr`", "`sqrt`"][..]),
        ("Y[0]", &["unknown name `Y`", "`y`"]),
        ("x", &["shape [2]", "1 index, not 0"]),
        ("x(0)", &["not a function"]),
        ("i[0]", &["single number"]),
        ("exp(1,5)", &["1 argument, not 2", "decimal comma"]),
        ("f(1)", &["recursive"]),
        ("x[0] > 1", &["a number is needed"]),
        ("where(x[0], 1, 2)", &["a condition is needed"]),
        ("y[x[0]]", &["an index may not depend on parameters"]),
        (
            "sum(1 for k in 0..2 if x[k] > 0)",
            &["`if` may not depend on parameters"],
        ),
        ("size(y, 1)", &["shape [3]"]),
        (
            "x[i + 1]",
            &["residuals_0[i=1]", "`i + 1` is 2", "0..2", "`x`"],
        ),
        ("x[i - 1]", &["residuals_0[i=0]", "is -1"]),
        ("x[i / 2]", &["residuals_0[i=1]", "0.5", "whole number"]),
        ("sum(x[0] for k in 0..i / 2)", &["0.5", "whole number"]),
        ("x[0] * y[i]", &["`y[1]` is missing", "residuals_0[i=1]"]),
        ("x[0] * y[2 * i]", &["`y[2]` is infinite"]),
        (
            "x[0] * sum(y[0] * sum(y[3 * j] for j in 0..k) for k in 0..3)",
            &["`3 * j` is 3"],
        ),
        (
            "x[0] * sum(k * y[2] for k in 0..i)",
            &["`y[2]` is infinite", "[i=1]"],
        ),
    ] {
        let block = format!("for = 'i in 0..2'\nexpr = '{formula}'");
        assert_refused(
            &format!("{header}{}", residual(2, &block)),
            &Memory::default(),
            words,
        );
    }
}

#[test]
fn mistakes_in_declarations_are_named() {
    for (declarations, words) in [
        (
            "[parameters]\nx = { lower = 3, upper = 1 }",
            &["`x`", "3", "1"][..],
        ),
        ("[parameters]\nx = { start = inf }", &["`start` of `x`"]),
        (
            "[parameters]\nx = {}\nv = { shape = [2], start = [1] }",
            &["[1]", "[2]"],
        ),
        (
            "[parameters]\nx = {}\nv = { shape = ['1 - 2'] }",
            &["length -1"],
        ),
        (
            "[sizes]\nA = 'B'\nB = 1\n[parameters]\nx = {}",
            &["`B` is not known yet"],
        ),
        (
            "[sizes]\nA = '3 / 2'\n[parameters]\nx = {}",
            &["1.5", "whole number"],
        ),
        (
            "[data]\ny = '/laod'\n[parameters]\nx = {}",
            &["no dataset /laod", "mean /load"],
        ),
        (
            "[functions]\n'f(z)' = 'zz'\n[parameters]\nx = {}",
            &["unknown name `zz`"],
        ),
    ] {
        assert_refused(
            &format!("{declarations}\n[[residuals]]\nexpr = 'x'"),
            &data(),
            words,
        );
    }
    assert_refused(
        &residual(1, "for = 'i in 0..0'\nexpr = 'x[i]'"),
        &data(),
        &["nothing to fit"],
    );
    assert_refused(
        &residual(1, "expr = 'x[0]'\nloss = 'huber'\nloss_scale = '1 - 1'"),
        &data(),
        &["positive"],
    );
}

#[test]
fn the_first_bad_reading_in_file_order_is_reported() {
    let mut data = data();
    for (meter, hour) in [(40, 3), (7, 600), (7, 101), (9, 0)] {
        data.array("load").values[meter * HOURS + hour] = f64::INFINITY;
    }
    for text in [MODEL, &MODEL.replace("t % 24", "(m + t) % 24")] {
        assert_refused(
            text,
            &data,
            &["`load[7, 101]` is infinite", "fit[m=7, t=101]"],
        );
    }
    load(&format!("{MODEL}if = 'm > 40 or t % 100 > 3'"), &data);
}

#[test]
fn a_bad_index_in_the_data_is_reported_and_a_missing_one_skips_its_rows() {
    let mut data = data();
    data.array("station").values[3] = 2.0;
    assert_refused(
        MODEL,
        &data,
        &["`station[m]` is 2", "`temperature`", "fit[m=3, t=0]"],
    );
    data.array("station").values[3] = f64::NAN;
    assert_eq!(load(MODEL, &data).rows_skipped() as usize, HOURS + 47);
    let direct = MODEL.replace("observed = 'load[m, t]'\npredicted", "expr");
    assert_refused(&direct, &data, &["`station[3]` is missing"]);
}

#[test]
fn a_dataset_the_wrong_way_round_suggests_transposing() {
    let data = data().with("load", &[HOURS, 48], |_| 1.0);
    assert_refused(MODEL, &data, &["`load`", "[720, 48]", "transpose"]);
}
