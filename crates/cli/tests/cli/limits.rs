//! Each stated limit, under a cap of 4 GB of address space and 5 s of processor time.

use crate::support::{Folder, close, number};

const CAP: &str = "ulimit -v 3906250 && ulimit -t 5";
const SOLVE: &str = "solve model.toml --threads 2";

/// A model of one parameter array `x`, followed by `rest`.
fn model(length: &str, rest: &str) -> String {
    format!("[parameters]\nx = {{ shape = [{length}], start = 1.0 }}\n{rest}\n")
}

fn residual(formula: &str) -> String {
    format!("[[residuals]]\nexpr = '{formula}'\n")
}

fn rows(section: &str, ranges: &str, formula: &str) -> String {
    format!("[[{section}]]\nfor = '{ranges}'\nexpr = '{formula}'\n")
}

/// Functions `f0` to `f{last}`, each of which is `body` with the one before in place of `g`.
fn functions(last: usize, body: &str) -> String {
    let line = |k: usize| {
        format!(
            "'f{k}(a)' = '{}'\n",
            body.replace('g', &format!("f{}", k - 1))
        )
    };
    let lines: String = (1..=last).map(line).collect();
    format!(
        "[functions]\n'f0(a)' = 'sin(a)'\n{lines}{}",
        residual(&format!("f{last}(x[0])"))
    )
}

#[track_caller]
fn refused(text: &str, words: &[&str]) {
    let refusal = Folder::with_model(text)
        .run_under(CAP, SOLVE)
        .fails(2, words);
    assert!(
        refusal.stderr.contains("limit") && refusal.stderr.len() < 1000,
        "{}",
        refusal.stderr
    );
}

#[test]
fn the_limits_on_the_text() {
    let plain = residual("x[0]");
    refused(
        &model("1", &format!("{plain}#{}", " ".repeat(32 << 20))),
        &["32"],
    );
    refused(
        &model("1", &residual(&"1+".repeat(6_000_000))),
        &["3000000"],
    );
    let brackets = format!("{}x[0]{}", "(".repeat(100_000), ")".repeat(100_000));
    refused(&model("1", &residual(&brackets)), &["200"]);
    refused(&model(&"1, ".repeat(17), &plain), &["16"]);
    refused(&model("1", &residual(&"y".repeat(100_000))), &["255"]);
    refused(&model("1e300", &plain), &[]);
}

#[test]
fn the_limits_on_expanded_formulas() {
    refused(&model("1", &functions(5000, "cos(g(a))")), &["1000"]);
    refused(
        &model("1", &functions(60, "g(a + 1) * g(a * 2)")),
        &["2000000"],
    );
    let sums = (0..60).fold("x[0]".to_owned(), |inner, k| {
        format!("sum({inner} for i{k} in 0..2)")
    });
    refused(&model("1", &residual(&sums)), &["48"]);
    refused(
        &model("1", &residual("sum(sin(x[0] * i) for i in 0..1e12)")),
        &[],
    );
    refused(
        &model("1", &residual("x[0] - sum(sin(i) for i in 0..1e12)")),
        &["operations"],
    );
}

#[test]
fn the_limits_on_sizes() {
    let plain = residual("x[0]");
    refused(
        &model("100000, 100000", &residual("x[0, 0]")),
        &["parameters"],
    );
    refused(
        &model(
            "1",
            &rows("residuals", "i in 0..1e9, j in 0..1e9", "x[0] - i"),
        ),
        &["rows"],
    );
    refused(
        &model("9", &rows("residuals", "i in 0..1e10", "x[i % 9]")),
        &["rows"],
    );
    refused(
        &model(
            "1",
            &(plain.clone() + &rows("constraints", "i in 0..1e10", "x[0] >= -i")),
        ),
        &[],
    );
    let wide = rows("residuals", "i in 0..1e6", "sum(x[i + j] for j in 0..1000)");
    refused(&model("2000000", &wide), &[]);
}

#[test]
fn the_limit_on_memory_heeds_the_address_space() {
    refused(
        &model(
            "1",
            &rows("residuals", "i in 0..5e4, j in 0..5e4", "x[0] - sin(i * j)"),
        ),
        &["GB"],
    );
    // One wide row needs a dense factor only under QR.
    let wide = Folder::with_model(&model("40000", &residual("sum(x[i] for i in 0..40000)")));
    wide.run_under(CAP, SOLVE).exits(0);
    wide.run_under(CAP, &format!("{SOLVE} --factorisation qr"))
        .fails(2, &["GB", "limit"]);
    refused(
        &model(
            "19000000",
            &rows("residuals", "i in 0..19000000", "x[i] - i"),
        ),
        &["GB"],
    );
    let tall = Folder::with_model(&model("30000", &rows("residuals", "i in 0..30000", "x[i]")));
    let dense = tall.run_under(CAP, &format!("{SOLVE} --solver dense"));
    dense.fails(2, &["GB", "use the sparse solver"]);
    tall.run(&format!("{SOLVE} --memory-limit 100k"))
        .fails(2, &["limit"]);
}

#[test]
fn a_flat_sum_of_20000_terms_is_ordinary() {
    let terms: Vec<_> = (1..=20_000).map(|k| format!("{k} * x[0]")).collect();
    let folder = Folder::with_model(&model("1", &residual(&(terms.join(" + ") + " - 1"))));
    let summary = folder
        .run_under(CAP, &format!("{SOLVE} --json"))
        .exits(0)
        .json();
    close(
        number(&summary["parameters"]["x"][0]),
        1.0 / 200_010_000.0,
        1e-6,
    );
}

#[test]
fn memory_that_runs_out_all_the_same_is_a_failure_of_the_system() {
    let readings = rows("residuals", "i in 0..2e8", "x[0] - sin(i)");
    let line = format!("{SOLVE} --memory-limit 1T");
    let failure = Folder::with_model(&model("1", &readings)).run_under("ulimit -v 500000", &line);
    failure.fails(3, &["out of memory"]);
}

#[test]
fn a_refusal_names_a_limit_that_suffices() {
    let folder = Folder::with_meters("medium");
    let check = |limit: &str| {
        folder.run(&format!(
            "check model.toml --data data.h5 --memory-limit {limit}"
        ))
    };
    let refusal = check("10k")
        .fails(2, &["needs about", "its data and factors"])
        .stderr;
    let (_, rest) = refusal.split_once("needs about ").unwrap();
    let megabytes: f64 = rest.split_once(" MB").unwrap().0.parse().unwrap();
    check(&format!("{}k", (megabytes * 1000.0).round())).exits(0);
    check(&format!("{}k", (megabytes * 900.0).round())).exits(2);
}
