//! Seeded families of everyday fits in random units, each with a planted answer.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use crate::support::{Folder, number};

const SEEDS: u64 = 25;
const PROBES: usize = 200;
/// A point is no minimum if one nearby has a sum of squares that is lower by this share.
const LOWER: f64 = 1e-8;

/// A curve through readings at `t`. Its formula and `curve` say the same, in the parameters `x`.
struct Fit {
    formula: &'static str,
    curve: fn(&[f64], f64) -> f64,
    t: Vec<f64>,
    truth: Vec<f64>,
    start: Vec<f64>,
    /// The noise, relative to the range of the readings.
    noise: f64,
    /// Further lines of the model.
    more: &'static str,
}

/// Makes a fit from the units of t and of the readings.
type Family = fn(&mut SmallRng, f64, f64) -> Fit;

/// Whole degrees, on which a change point often comes to rest.
fn degrees(random: &mut SmallRng, unit: f64) -> Vec<f64> {
    let count = random.random_range(25..60);
    (0..count)
        .map(|_| f64::from(random.random_range(0..30)) * unit)
        .collect()
}

fn evenly(from: f64, to: f64) -> Vec<f64> {
    (0..30)
        .map(|i| from + (to - from) * f64::from(i) / 29.0)
        .collect()
}

const FAMILIES: [(&str, Family); 8] = [
    ("change point", |random, t, y| Fit {
        formula: "x[0] + x[1] * max(x[2] - t[i], 0)",
        curve: |x, t| x[0] + x[1] * (x[2] - t).max(0.0),
        t: degrees(random, t),
        truth: vec![
            2.0 * y,
            random.random_range(0.2..1.0) * y / t,
            random.random_range(10.0..20.0) * t,
        ],
        start: vec![y, 0.1 * y / t, 15.0 * t],
        noise: 0.1,
        more: "",
    }),
    ("two lines", |random, t, y| Fit {
        formula: "max(x[0] + x[1] * t[i], x[2] + x[3] * t[i])",
        curve: |x, t| (x[0] + x[1] * t).max(x[2] + x[3] * t),
        t: degrees(random, t),
        truth: vec![
            10.0 * y,
            -0.5 * y / t,
            random.random_range(-3.0..-1.0) * y,
            0.3 * y / t,
        ],
        start: vec![8.0 * y, -0.3 * y / t, -y, 0.2 * y / t],
        noise: 0.1,
        more: "",
    }),
    ("dose of zero", |random, t, y| Fit {
        formula: "x[0] / (1 + (x[1] / t[i])^x[2])",
        curve: |x, t| x[0] / (1.0 + (x[1] / t).powf(x[2])),
        t: evenly(0.0, t),
        truth: vec![
            y,
            random.random_range(0.1..0.4) * t,
            random.random_range(0.7..3.0),
        ],
        start: vec![0.8 * y, 0.3 * t, 1.0],
        noise: 0.01,
        more: "",
    }),
    ("overflow", |random, t, y| Fit {
        formula: "x[0] / (1 + exp(x[1] * (x[2] - t[i])))",
        curve: |x, t| x[0] / (1.0 + (x[1] * (x[2] - t)).exp()),
        t: [vec![0.0], evenly(990.0 * t, 1010.0 * t)].concat(),
        truth: vec![
            y,
            random.random_range(0.8..1.5) / t,
            random.random_range(998.0..1002.0) * t,
        ],
        start: vec![0.8 * y, 0.5 / t, 1000.0 * t],
        noise: 0.01,
        more: "",
    }),
    ("derived", |random, t, y| Fit {
        formula: "x[0] / (1 + ((t[i] - x[1]) / x[2])^2)",
        curve: |x, t| x[0] / (1.0 + ((t - x[1]) / x[2]).powi(2)),
        t: evenly(0.0, t),
        truth: vec![7.0 * y, random.random_range(0.5..0.6) * t, 0.1 * t],
        start: vec![6.0 * y, 0.53 * t, 0.13 * t],
        noise: 0.01,
        more: r#"
            parameters.width = { start = 1, lower = 0 }
            parameters.time = { start = 1 }
            constraints = [{ expr = "width == 2 * x[2]" }, { expr = "1 / time == width / x[0]" }]
        "#,
    }),
    ("calendar years", |random, _, y| {
        let rate: f64 = random.random_range(-0.12..0.12);
        Fit {
            formula: "x[0] * exp(x[1] * t[i])",
            curve: |x, t| x[0] * (x[1] * t).exp(),
            t: evenly(1990.0, 2019.0),
            truth: vec![y * (-2000.0 * rate).exp(), rate],
            start: vec![1.0, 0.0],
            noise: 0.01,
            more: "",
        }
    }),
    ("offset from zeros", |random, t, y| Fit {
        formula: "x[0] * exp(-x[1] * t[i]) + x[2]",
        curve: |x, t| x[0] * (-x[1] * t).exp() + x[2],
        t: evenly(0.01 * t, t),
        truth: vec![
            if random.random() { y } else { -y },
            random.random_range(2.0..8.0) / t,
            random.random_range(-5.0..20.0) * y,
        ],
        start: vec![0.0; 3],
        noise: 0.003,
        more: "",
    }),
    ("exact readings", |random, t, y| Fit {
        formula: "x[0] * (exp(x[1] * t[i]) - 1) + x[2]",
        curve: |x, t| x[0] * ((x[1] * t).exp() - 1.0) + x[2],
        t: evenly(0.0, t),
        truth: vec![y, random.random_range(0.5..3.0) / t, 0.0],
        start: vec![2.0 * y, 1.0 / t, y],
        noise: 0.0,
        more: "",
    }),
];

/// Whether the fit reaches its planted answer. It must not converge at a point that is no minimum.
fn reaches(name: &str, family: Family, seed: u64) -> bool {
    let random = &mut SmallRng::seed_from_u64(seed);
    let [t, y] = [-4.0..6.0, -5.0..5.0].map(|range| 10f64.powf(random.random_range(range)));
    let fit = family(random, t, y);
    let exact: Vec<f64> = fit.t.iter().map(|&t| (fit.curve)(&fit.truth, t)).collect();
    let [least, most] =
        [f64::min, f64::max].map(|pick| exact.iter().copied().reduce(pick).unwrap());
    let noisy = |value: &f64| value + fit.noise * (most - least) * random.random_range(-1.0..1.0);
    let readings: Vec<f64> = exact.iter().map(noisy).collect();
    let squares = |x: &[f64]| -> f64 {
        let rows = fit.t.iter().zip(&readings);
        rows.map(|(&t, y)| ((fit.curve)(x, t) - y).powi(2)).sum()
    };
    let Fit {
        t,
        start,
        more,
        formula,
        ..
    } = &fit;
    let (count, rows) = (start.len(), t.len());
    let text = format!(
        r#"
        data = {{ t = {t:?}, y = {readings:?} }}
        parameters.x = {{ shape = [{count}], start = {start:?} }}
        residuals = [{{ for = "i in 0..{rows}", observed = "y[i]", predicted = "{formula}" }}]
        {more}
        "#
    );
    let summary = Folder::with_model(&text)
        .run("solve model.toml --json --threads 1")
        .json();
    if summary["converged"] != true {
        return false;
    }
    let x: Vec<f64> = summary["parameters"]["x"]
        .as_array()
        .unwrap()
        .iter()
        .map(number)
        .collect();
    let (found, rounding) = (squares(&x), (1e-12 * (most - least)).powi(2));
    for _ in 0..PROBES {
        let size = 10f64.powf(random.random_range(-7.0..-4.0));
        let near: Vec<f64> = x
            .iter()
            .map(|x| x * (1.0 + size * f64::from(random.random_range(-2..=2))))
            .collect();
        assert!(
            squares(&near) >= (1.0 - LOWER) * found - rounding,
            "{name} {seed}: {summary}"
        );
    }
    found <= squares(&fit.truth) + rounding
}

#[test]
fn nearly_all_fits_reach_their_planted_answer_and_none_converges_falsely() {
    let cases: Vec<_> = FAMILIES
        .iter()
        .flat_map(|it| (0..SEEDS).map(move |seed| (it, seed)))
        .collect();
    let missed: Vec<_> = (cases.par_iter())
        .filter(|&&(&(name, family), seed)| !reaches(name, family, seed))
        .map(|(family, seed)| (family.0, seed))
        .collect();
    assert!(50 * missed.len() <= cases.len(), "{missed:?}");
}
