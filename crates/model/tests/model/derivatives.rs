//! Each function's derivatives, those at awkward points, and the robust losses.

use enlsip_sparse::Shard;

use crate::memory::Memory;
use crate::support::{Along, assert_close, load, residual};

#[test]
fn every_function_has_the_derivatives_of_its_differences() {
    let unary = "exp log log1p expm1 sqrt sin cos tan asin acos atan sinh cosh tanh erf abs softplus sigmoid \
        erfc erfcx log10 log2 sign floor ceil round gamma lgamma asinh atanh";
    let others = [
        "atan2(#, @)",
        "hypot(#, @)",
        "acosh(1 + #)",
        "erfcx(9 * #)",
        "erfcx(-#)",
        "gamma(# - 3)",
        "lgamma(# - 3)",
        "lgamma(40 * #)",
        "std(#^i * @ for i in 0..4)",
        "min(#, @)",
        "max(#, @, 0.1)",
        "#^@",
        "@^#",
        "(-#)^5",
        "#^-2",
        "# / @",
        "# % @",
        "@ // # * #",
    ];
    let calls = unary.split(' ').map(|name| format!("{name}(#)"));
    for form in calls.chain(others.map(str::to_owned)) {
        // One operand is differentiated forwards, and several in reverse.
        for [first, second] in [
            ["(x[0]^2)", "(0.95 - x[0])"],
            ["(x[0] * x[1])", "(x[2] * x[0])"],
        ] {
            let formula = form.replace('#', first).replace('@', second);
            let text = residual(
                3,
                &format!("expr = '1 + {formula}'\n[[constraints]]\nexpr = '{formula} == 0'"),
            );
            load(&text, &Memory::default()).assert_derivatives(&[0.7, 0.9, 0.4], &formula);
        }
    }
}

#[test]
fn operands_that_are_one_parameter_add_up() {
    let rows = "for = 'i in 0..3, j in 0..3'";
    let block = format!(
        "{rows}\nexpr = 'x[i] * sin(x[j])'\n[[constraints]]\n{rows}\nexpr = 'x[i] * sin(x[j]) == 1'"
    );
    load(&residual(3, &block), &Memory::default()).assert_derivatives(&[0.7, 0.9, 0.4], &block);
}

fn at(formula: &str, x: [f64; 2]) -> Along {
    let text = residual(2, &format!("for = 't in 0..1'\nexpr = '{formula}'"));
    load(&text, &Memory::default()).residuals(&x, &[1.0, 1.0])
}

#[test]
fn what_has_no_effect_leaves_no_nan() {
    for (formula, x, [value, slope, bend]) in [
        (
            "where(x[0] > 0, sqrt(x[0]) * log(x[1] - 9), 3 * x[1])",
            [-1.0, 2.0],
            [6.0, 3.0, 0.0],
        ),
        (
            "where(x[0] > 0, 1 / x[0], x[0]^2 + 1)",
            [0.0, 2.0],
            [1.0, 0.0, 2.0],
        ),
        (
            "where(x[0] > 0, x[t + 2], x[1])",
            [-1.0, 2.0],
            [2.0, 1.0, 0.0],
        ),
        ("where(t > 0, x[t - 1], x[1])", [-1.0, 2.0], [2.0, 1.0, 0.0]),
        ("1 + sqrt(max(x[0], 0))", [-1.0, 2.0], [1.0, 0.0, 0.0]),
        ("1 + x[0] * t^x[1]", [3.0, 0.5], [1.0, 0.0, 0.0]),
        ("1 + (t / x[0])^x[1]", [3.0, 0.5], [1.0, 0.0, 0.0]),
        ("1 + sqrt(1 - exp(-x[0] * t))", [3.0, 0.5], [1.0, 0.0, 0.0]),
        ("x[0]^t + x[0]^(t + 1)", [0.0, 0.5], [1.0, 1.0, 0.0]),
        ("x[0]^(t + 3)", [-2.0, 0.5], [-8.0, 12.0, 96.0]),
        (
            "softplus(x[0]) + softplus(x[1])",
            [1e3, -1e3],
            [1e3, 1.0, 0.0],
        ),
    ] {
        let found = at(formula, x);
        assert_close(
            &[found.values[0], found.slopes[0], found.bend],
            &[value, slope, bend],
            1e-15,
            formula,
        );
    }
    assert!(at("where(x[0] > 0, x[t + 2], x[1])", [1.0, 2.0]).values[0].is_nan());
    assert!(at("max(log(x[0]), 1) + min(1, log(x[0]))", [-1.0, 2.0]).values[0].is_nan());
}

#[test]
fn a_finite_value_has_usable_derivatives() {
    // Each formula adds a term with known derivatives, which a NaN or a careless 0 would spoil.
    for (formula, x, [value, slope, bend]) in [
        (
            "1 / (1 + (x[0] / t)^x[1]) + x[0] * x[1]",
            [3.0, 2.0],
            [6.0, 5.0, 12.0],
        ),
        (
            "1 / (1 + exp(x[1] * log(t / x[0]))) * x[0]^2",
            [3.0, 2.0],
            [9.0, 6.0, 18.0],
        ),
        (
            "sigmoid(x[1] * (log(t) - x[0])) + x[1]^2",
            [3.0, 2.0],
            [4.0, 4.0, 8.0],
        ),
        (
            "x[1] / (1 + exp(x[0] * x[1])) + x[0]",
            [900.0, 2.0],
            [900.0, 1.0, 0.0],
        ),
        (
            "1 / (1 + exp(x[0]^2)) + x[0]",
            [20.0, 2.0],
            [20.0, 1.0, 0.0],
        ),
        ("tanh(x[0] / t) * x[1]^2", [3.0, 2.0], [4.0, 4.0, 8.0]),
    ] {
        let found = at(formula, x);
        let found = [found.values[0], found.slopes[0], found.bend];
        assert_close(&found, &[value, slope, bend], 1e-14, formula);
    }
    // On a pole of the parameters, 0·∞ is not 0.
    for (formula, slope) in [
        ("1 / (1 + 1 / x[0])", 1.0),
        ("sqrt(x[0]) * sqrt(4 * x[0])", 2.0),
        ("exp(log(-x[0]))", -1.0),
        ("hypot(x[0], t)^2", 0.0),
    ] {
        assert_close(&at(formula, [0.0, 2.0]).slopes, &[slope], 1e-12, formula);
    }
    assert!(at("hypot(x[0], x[1])", [0.0, 0.0]).slopes[0].is_nan());
}

#[test]
fn a_singular_row_leaves_the_bits_of_the_others() {
    let slopes = |first: usize| {
        let block = format!("for = 't in {first}..40'\nexpr = 'x[0] / (1 + (x[1] / t)^x[2])'");
        let loaded = load(&residual(3, &block), &Memory::default());
        loaded.residuals(&[0.7, 9.0, 1.3], &[1.0, 0.3, 0.1]).slopes
    };
    assert_eq!(slopes(0), [vec![0.0], slopes(1)].concat());
}

#[test]
fn a_kink_does_not_look_stationary() {
    for formula in ["abs(x[0]) - 1", "max(0, x[0]) - 1", "min(x[0], 0) - 1"] {
        assert_eq!(at(formula, [0.0, 0.0]).slopes, [1.0], "{formula}");
    }
}

#[test]
fn a_constraint_of_weight_zero_adds_no_curvature() {
    let text = residual(
        2,
        "expr = 'x[0]'\n[[constraints]]\nfor = 'i in 0..2'\nexpr = 'sqrt(x[i]) >= 0'",
    );
    let loaded = load(&text, &Memory::default());
    let curvature = loaded
        .model
        .constraints()
        .curvature(&[-1.0, 1.0], &[0.0, 4.0]);
    assert_eq!(curvature, Some(vec![(1, 1, -1.0)]));
}

#[test]
fn losses_follow_their_definitions() {
    type Rho = fn(f64) -> f64;
    let losses: [(&str, Rho); 3] = [
        ("huber", |z| if z <= 1.0 { z } else { 2.0 * z.sqrt() - 1.0 }),
        ("soft_l1", |z| 2.0 * z / ((1.0 + z).sqrt() + 1.0)),
        ("cauchy", f64::ln_1p),
    ];
    let sizes = [0.0, 1e-9, -1e-3, 0.149, 0.151, -1.4, 1.6, -40.0, 1e4];
    let data = Memory::default().with("y", &[sizes.len()], |at| sizes[at]);
    for (name, rho) in losses {
        let block = format!(
            "for = 'i in 0..9'\nexpr = 'y[i] + x[0] * x[1] - 0.25'\nloss = '{name}'\nloss_scale = 1.5"
        );
        let loaded = load(&format!("[data]\ny = '/y'\n{}", residual(2, &block)), &data);
        let x = loaded.model.start();
        let changed = sizes.map(|r: f64| (2.25 * rho(r * r / 2.25)).sqrt().copysign(r));
        assert_close(&loaded.residuals(x, x).values, &changed, 1e-15, name);
        loaded.assert_derivatives(x, name);
        let plain: f64 = loaded
            .shards
            .iter()
            .map(|shard| shard.plain_sum_of_squares(x))
            .sum();
        assert_close(&[plain], &[sizes.iter().map(|r| r * r).sum()], 1e-15, name);
        assert!(loaded.model.has_loss() && loaded.shards[0].has_curvature());
    }
}
