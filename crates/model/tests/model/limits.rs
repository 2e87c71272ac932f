//! Models past a limit are refused, and large ones below the limits work.

use enlsip_sparse::Shard;

use crate::memory::Memory;
use crate::support::{assert_refused, load, residual};

/// `count` functions, each of which is `body` with the one before it in place of `f`.
fn tower(count: usize, body: &str) -> String {
    let function = |level| {
        format!(
            "'f{level}(z)' = '{}'\n",
            body.replace("f(", &format!("f{}(", level - 1))
        )
    };
    let functions: String = (1..=count).map(function).collect();
    format!(
        "[functions]\n'f0(z)' = 'sin(z)'\n{functions}{}",
        residual(1, &format!("expr = 'f{count}(x[0])'"))
    )
}

#[test]
fn each_limit_is_named() {
    let constraint = |block: &str| residual(9, &format!("expr = 'x[0]'\n[[constraints]]\n{block}"));
    for (text, words) in [
        (tower(60, "f(f(z))"), "operations"),
        (
            residual(
                10_000_000,
                "for = 'i in 0..10^7, j in 0..1000'\nexpr = 'x[i] * x[j]'",
            ),
            "pattern",
        ),
        (tower(2000, "f(z)"), "levels"),
        (tower(60, "sum(f(z) for k in 0..1)"), "ranges nest"),
        (residual(3_000_000_000, "expr = 'x[0]'"), "parameters"),
        (
            residual(1, "for = 'i in 0..10^7, j in 0..10^7'\nexpr = 'x[0]'"),
            "rows",
        ),
        (
            residual(9, "for = 'i in 0..10^10'\nexpr = 'x[i % 9]'"),
            "own indices",
        ),
        (
            residual(1, "for = 'i in 0..10^6, j in 0..i'\nexpr = 'x[0]'"),
            "rows",
        ),
        (
            residual(1, "expr = 'sum(x[0] * k for k in 0..10^12)'"),
            "operations",
        ),
        (
            residual(1, "expr = 'x[0] * sum(k for k in 0..10^12)'"),
            "too long",
        ),
        (
            constraint("for = 'i in 0..10^9'\nexpr = 'x[0] >= i'"),
            "constraints",
        ),
        (
            constraint("expr = 'sum(x[0] * k for k in 0..10^10) >= 0'"),
            "constraints",
        ),
        (
            constraint("expr = 'sum(x[0] for k in 0..10^10 if k < 2) >= 0'"),
            "too long",
        ),
    ] {
        assert_refused(&text, &Memory::default(), &["limit", words]);
    }
}

#[test]
fn calls_that_repeat_are_expanded_once() {
    let loaded = load(&tower(60, "(f(z) + f(z)) / 2"), &Memory::default());
    assert_eq!(loaded.residuals(&[0.5], &[1.0]).values, [libm::sin(0.5)]);
}

#[test]
fn a_sum_of_many_terms_is_ordinary() {
    let terms: Vec<String> = (0..20_000).map(|at| format!("x[{at}]^2")).collect();
    for sum in [&terms.join(" + "), "sum(x[k]^2 for k in 0..20000)"] {
        let text = residual(
            20_000,
            &format!("expr = '{sum}'\n[[constraints]]\nexpr = '{sum} == 0'"),
        );
        let loaded = load(&text, &Memory::default());
        let x = loaded.model.start();
        for (found, weight) in [
            (loaded.residuals(x, x), 5e3),
            (loaded.constraints(x, x), 1.0),
        ] {
            assert_eq!(
                (found.values[0], found.slopes[0], found.bend),
                (5e3, 1e4, weight * 1e4)
            );
        }
    }
}

#[test]
fn sums_of_every_length_share_a_few_shapes() {
    let x: Vec<f64> = (0..2000).map(|at| f64::from(at % 7 + 1)).collect();
    let text = residual(
        2000,
        "for = 'i in 0..2000'\nexpr = 'sum(x[j] for j in 0..i)'",
    );
    let found = load(&text, &Memory::default()).residuals(&x, &x);
    let sums: Vec<f64> = (0..2000).map(|end| x[..end].iter().sum()).collect();
    assert!(found.values == sums && found.slopes == sums);

    let text = residual(40, "for = 'i in 30..40'\nexpr = 'prod(x[j] for j in 0..i)'");
    let (loaded, x) = (load(&text, &Memory::default()), [2.0; 40]);
    let powers: Vec<f64> = (30..40).map(|count| (1_u64 << count) as f64).collect();
    assert_eq!(loaded.residuals(&x, &x).values, powers);
    loaded.assert_derivatives(&[1.0; 40], &text);
}

#[test]
fn second_derivatives_that_would_be_huge_are_left_out() {
    let norm = "sqrt(sum(x[k]^2 for k in 0..10000))";
    let text = residual(
        10_000,
        &format!("expr = '{norm}'\n[[constraints]]\nexpr = '{norm} == 0'"),
    );
    let loaded = load(&text, &Memory::default());
    let x = loaded.model.start();
    assert!(loaded.shards.iter().all(|shard| !shard.has_curvature()));
    assert_eq!(loaded.model.constraints().curvature(x, &[1.0]), None);
    assert_eq!(loaded.residuals(x, x).values, [50.0]);
}
