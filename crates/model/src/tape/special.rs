//! Functions of single numbers that the `libm` crate lacks, or gives another meaning.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

/// From here on erfcx comes from its continued fraction, whose derivatives do not cancel.
const FRACTION_FROM: f64 = 3.0;
/// Its error falls as exp(−2x·√(2n)), and is then far below one ulp.
const FRACTION_TERMS: u32 = 40;

/// From here on the asymptotic series of ψ and ψ′ are right to the last digit.
const SERIES_FROM: f64 = 12.0;
/// The Bernoulli numbers B₂ to B₁₄.
const BERNOULLI: [f64; 7] = [
    1.0 / 6.0,
    -1.0 / 30.0,
    1.0 / 42.0,
    -1.0 / 30.0,
    5.0 / 66.0,
    -691.0 / 2730.0,
    7.0 / 6.0,
];

/// exp(x²)·erfc(x), with its first and second derivatives.
pub(super) fn erfcx(x: f64) -> [f64; 3] {
    if x >= FRACTION_FROM {
        // Laplace's fraction: √π·erfcx(x) = 1/(x + r₁), where rₖ = (k/2)/(x + rₖ₊₁).
        let deeper = |tail: f64, k: u32| 0.5 * f64::from(k) / (x + tail);
        let second = (2..=FRACTION_TERMS).rev().fold(0.0, deeper);
        let first = deeper(second, 1);
        let value = 0.5 * FRAC_2_SQRT_PI / (x + first);
        return [value, -2.0 * first * value, 4.0 * first * second * value];
    }
    // The exponential would magnify the rounding error of x², which is therefore put back.
    let square = x * x;
    let lost = if square.is_finite() {
        libm::fma(x, x, -square)
    } else {
        0.0
    };
    let value = libm::exp(square) * (1.0 + lost.max(-0.5)) * libm::erfc(x);
    let slope = 2.0 * x * value - FRAC_2_SQRT_PI;
    [value, slope, 2.0 * (value + x * slope)]
}

/// ψ(x), the derivative of log |Γ(x)|.
pub(super) fn digamma(mut x: f64) -> f64 {
    if x <= 0.0 {
        return digamma(1.0 - x) - PI / libm::tan(reduced_angle(x));
    }
    let mut skipped = 0.0;
    while x < SERIES_FROM {
        skipped += 1.0 / x;
        x += 1.0;
    }
    let terms = BERNOULLI.iter().enumerate().rev();
    let series = terms.fold(0.0, |sum, (k, b)| (sum + b / (2 * k + 2) as f64) / (x * x));
    libm::log(x) - 0.5 / x - series - skipped
}

/// ψ′(x).
pub(super) fn trigamma(mut x: f64) -> f64 {
    if x <= 0.0 {
        let ratio = PI / libm::sin(reduced_angle(x));
        return ratio * ratio - trigamma(1.0 - x);
    }
    let mut skipped = 0.0;
    while x < SERIES_FROM {
        skipped += 1.0 / (x * x);
        x += 1.0;
    }
    let series = (BERNOULLI.iter().rev()).fold(0.0, |sum, b| (sum + b) / (x * x));
    (1.0 + 0.5 / x + series) / x + skipped
}

/// π·x less the nearest multiple of π.
fn reduced_angle(x: f64) -> f64 {
    PI * (x - libm::round(x))
}

/// Unlike C's, it passes a NaN on beside an infinity too, so that it hides no failure.
pub(super) fn hypot(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() {
        f64::NAN
    } else {
        libm::hypot(a, b)
    }
}

/// NaN for every number below 1, where the crate's function gives numbers for some.
pub(super) fn acosh(x: f64) -> f64 {
    if x >= 1.0 { libm::acosh(x) } else { f64::NAN }
}
