//! Elementary functions on SIMD registers: range reduction, then a Taylor series that is exact to
//! rounding on the reduced range. A lane's result never depends on the other lanes.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E, SQRT_2};

use pulp::Simd;

use super::vector::{Mask, ROUNDER, Vector};

/// ln 2 less its nearest `f64`.
const LN_2_TAIL: f64 = 2.319_046_813_846_299_6e-17;
/// ln 2 cut to 32 bits, so that its product with any binary exponent is exact, and the rest.
const LN_2_SHORT: f64 = f64::from_bits(LN_2.to_bits() & !((1 << 21) - 1));
const LN_2_REST: f64 = (LN_2 - LN_2_SHORT) + LN_2_TAIL;
/// The second and the third 53 bits of π/2.
const HALF_PI_TAILS: [f64; 2] = [6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];

/// Below the first eˣ rounds to zero, and above the second it overflows.
const EXP_RANGE: [f64; 2] = [-746.0, 710.0];
/// tanh rounds to 1 from here on.
const TANH_SATURATES: f64 = 20.0;
/// Up to here three terms of π/2 reduce an angle to full precision.
const LARGEST_ANGLE: f64 = (1_u64 << 30) as f64;
/// Up to this exponent, the error of the two-term logarithm stays under half an ulp of a power.
const LARGEST_EXPONENT: f64 = 64.0;

const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: f64 = 1023.0;
/// A scaling that takes every subnormal number into the normal range, and its binary exponent.
const LIFT: f64 = (1_u128 << 64) as f64;
const LIFT_EXPONENT: f64 = 64.0;

/// The coefficients signᵏ / (first + k·step)!.
const fn inverse_factorials<const PAIRS: usize>(
    first: usize,
    step: usize,
    sign: f64,
) -> [[f64; 2]; PAIRS] {
    let mut table = [[0.0; 2]; PAIRS];
    let (mut factorial, mut reached, mut numerator, mut term) = (1.0, 1, 1.0, 0);
    while term < 2 * PAIRS {
        while reached < first + term * step {
            reached += 1;
            factorial *= reached as f64;
        }
        table[term / 2][term % 2] = numerator / factorial;
        numerator *= sign;
        term += 1;
    }
    table
}

/// (eʳ − 1 − r) / r² in r.
const EXP_SERIES: [[f64; 2]; 6] = inverse_factorials(2, 1, 1.0);
/// (r − sin r) / r³ in r².
const SINE_SERIES: [[f64; 2]; 4] = inverse_factorials(3, 2, -1.0);
/// (cos r − 1 + r²/2) / r⁴ in r².
const COSINE_SERIES: [[f64; 2]; 4] = inverse_factorials(4, 2, -1.0);

/// (2 atanh s − 2s) / s³ in s²: the coefficients 2 / (2k + 3).
const fn atanh_series<const PAIRS: usize>() -> [[f64; 2]; PAIRS] {
    let mut table = [[0.0; 2]; PAIRS];
    let mut term = 0;
    while term < 2 * PAIRS {
        table[term / 2][term % 2] = 2.0 / (2 * term + 3) as f64;
        term += 1;
    }
    table
}

const LOG_SERIES: [[f64; 2]; 5] = atanh_series();
const LONG_LOG_SERIES: [[f64; 2]; 6] = atanh_series();

/// 2ⁿ for a whole n in the normal range.
#[inline(always)]
fn power_of_two<S: Simd>(n: Vector<S>) -> Vector<S> {
    (n + (ROUNDER + EXPONENT_BIAS)).map_bits(|bits| bits << MANTISSA_BITS)
}

/// A whole n and a small p with exp(x + tail) = 2ⁿ(1 + p).
#[inline(always)]
fn reduced_exp<S: Simd>(x: Vector<S>, tail: Vector<S>) -> (Vector<S>, Vector<S>) {
    let n = x.mul_add(x.splat(LOG2_E), x.splat(ROUNDER)) - ROUNDER;
    let r = n.mul_add(x.splat(-LN_2), x);
    let r = n.mul_add(x.splat(-LN_2_TAIL), r + tail);
    (n, (r * r).mul_add(r.polynomial(&EXP_SERIES), r))
}

#[inline(always)]
fn exp_of_sum<S: Simd>(x: Vector<S>, tail: Vector<S>) -> Vector<S> {
    let (n, p) = reduced_exp(x.at_least(EXP_RANGE[0]).at_most(EXP_RANGE[1]), tail);
    // In two halves, since 2ⁿ itself may overflow or be subnormal.
    let half = n.mul_add(x.splat(0.5), x.splat(ROUNDER)) - ROUNDER;
    let first = power_of_two(half);
    p.mul_add(first, first) * power_of_two(n - half)
}

#[inline(always)]
pub(super) fn exp<S: Simd>(x: Vector<S>) -> Vector<S> {
    exp_of_sum(x, x.splat(-0.0))
}

/// exp(−|x|), which cannot overflow.
#[inline(always)]
pub(super) fn decay<S: Simd>(x: Vector<S>) -> Vector<S> {
    let (n, p) = reduced_exp(x.abs().negated().at_least(EXP_RANGE[0]), x.splat(-0.0));
    let lifted = power_of_two(n + LIFT_EXPONENT);
    p.mul_add(lifted, lifted) * (1.0 / LIFT)
}

/// A whole k and an f with x = 2ᵏ(1 + f) and 1 + f in [√½, √2), for a positive, finite x.
#[inline(always)]
fn reduced_log<S: Simd>(x: Vector<S>) -> (Vector<S>, Vector<S>) {
    const LOW: u64 = FRAC_1_SQRT_2.to_bits();
    let subnormal = x.less(x.splat(f64::MIN_POSITIVE));
    let x = subnormal.select(x * LIFT, x);
    let shifted = x.map_bits(|bits| bits.wrapping_add(1.0_f64.to_bits() - LOW));
    let biased = shifted.map_bits(|bits| (bits >> MANTISSA_BITS) | ROUNDER.to_bits());
    let mantissa = shifted.map_bits(|bits| (bits & ((1 << MANTISSA_BITS) - 1)) + LOW);
    let k = biased - (ROUNDER + EXPONENT_BIAS) - subnormal.keep(x.splat(LIFT_EXPONENT));
    (k, mantissa - 1.0)
}

/// f − log(1 + f) for 1 + f in [√½, √2], from log(1 + f) = 2 atanh s and f − 2s = s·f.
#[inline(always)]
fn log_deficit<S: Simd>(f: Vector<S>) -> Vector<S> {
    let s = f / (f + 2.0);
    let square = s * s;
    s * square.negated().mul_add(square.polynomial(&LOG_SERIES), f)
}

/// log x + `correction`.
#[inline(always)]
fn corrected_log<S: Simd>(x: Vector<S>, correction: Vector<S>) -> Vector<S> {
    let (k, f) = reduced_log(x);
    let small = k.mul_add(x.splat(LN_2_REST), correction) - log_deficit(f);
    let regular = k.mul_add(x.splat(LN_2_SHORT), f + small);
    let (zero, infinity) = (x.splat(0.0), x.splat(f64::INFINITY));
    let edge = x.equal(zero).select(infinity.negated(), x.splat(f64::NAN));
    let positive = x.less(infinity).select(regular, x);
    zero.less(x).select(positive, edge)
}

#[inline(always)]
pub(super) fn log<S: Simd>(x: Vector<S>) -> Vector<S> {
    corrected_log(x, x.splat(0.0))
}

#[inline(always)]
pub(super) fn log1p<S: Simd>(x: Vector<S>) -> Vector<S> {
    let sum = x + 1.0;
    let lost = (x - (sum - 1.0)) / sum;
    sum.equal(x.splat(1.0)).select(x, corrected_log(sum, lost))
}

#[inline(always)]
pub(super) fn softplus_from<S: Simd>(x: Vector<S>, decay: Vector<S>) -> Vector<S> {
    let halved = x.splat(SQRT_2 - 1.0).less(decay);
    let f = halved.select(decay.mul_add(x.splat(0.5), x.splat(-0.5)), decay);
    (f - log_deficit(f)) + (x.at_least(0.0) + halved.keep(x.splat(LN_2)))
}

#[inline(always)]
pub(super) fn sigmoid_from<S: Simd>(x: Vector<S>, decay: Vector<S>) -> Vector<S> {
    x.less(x.splat(0.0)).select(decay, x.splat(1.0)) / (decay + 1.0)
}

#[inline(always)]
pub(super) fn softplus<S: Simd>(x: Vector<S>) -> Vector<S> {
    softplus_from(x, decay(x))
}

#[inline(always)]
pub(super) fn sigmoid<S: Simd>(x: Vector<S>) -> Vector<S> {
    sigmoid_from(x, decay(x))
}

#[inline(always)]
pub(super) fn tanh<S: Simd>(x: Vector<S>) -> Vector<S> {
    let (n, p) = reduced_exp(x.abs().at_most(TANH_SATURATES) * 2.0, x.splat(-0.0));
    let scale = power_of_two(n);
    let growth = p.mul_add(scale, scale - 1.0);
    (growth / (growth + 2.0)).times_sign_of(x)
}

/// `fast` where `regular` holds, and `slow` of the two arguments in the other lanes.
#[inline(always)]
fn mended<S: Simd>(
    regular: Mask<S>,
    mut fast: Vector<S>,
    arguments: [Vector<S>; 2],
    slow: impl Fn(f64, f64) -> f64,
) -> Vector<S> {
    let irregular = regular.select(fast.splat(0.0), fast.splat(1.0));
    if fast.simd.reduce_sum_f64s(irregular.raw) != 0.0 {
        for (lane, value) in fast.lanes_mut().iter_mut().enumerate() {
            if irregular.lanes()[lane] != 0.0 {
                *value = slow(arguments[0].lanes()[lane], arguments[1].lanes()[lane]);
            }
        }
    }
    fast
}

/// sin(x + quarters·π/2) for |x| below [`LARGEST_ANGLE`].
#[inline(always)]
fn shifted_sine<S: Simd>(x: Vector<S>, quarters: f64) -> Vector<S> {
    let rounded = x.mul_add(x.splat(FRAC_2_PI), x.splat(ROUNDER));
    let n = rounded - ROUNDER;
    let rough = n.mul_add(x.splat(-FRAC_PI_2), x);
    let r = n.mul_add(x.splat(-HALF_PI_TAILS[0]), rough);
    let tail = n.mul_add(x.splat(-HALF_PI_TAILS[0]), rough - r);
    let tail = n.mul_add(x.splat(-HALF_PI_TAILS[1]), tail);

    let square = r * r;
    let sine = r - (r * square).mul_add(square.polynomial(&SINE_SERIES), tail.negated());
    let rest = (square * square).mul_add(square.polynomial(&COSINE_SERIES), (r * tail).negated());
    let cosine = square.mul_add(x.splat(-0.5), rest) + 1.0;

    let quadrant = rounded + quarters;
    let odd = quadrant.map_bits(|bits| (bits & 1) << 62);
    let value = odd.equal(x.splat(0.0)).select(sine, cosine);
    value.times_sign_of(quadrant.map_bits(|bits| bits << 62))
}

#[inline(always)]
pub(super) fn sin<S: Simd>(x: Vector<S>) -> Vector<S> {
    let regular = x.abs().less(x.splat(LARGEST_ANGLE));
    let fast = shifted_sine(x.abs(), 0.0).times_sign_of(x);
    mended(regular, fast, [x, x], |x, _| libm::sin(x))
}

#[inline(always)]
pub(super) fn cos<S: Simd>(x: Vector<S>) -> Vector<S> {
    let regular = x.abs().less(x.splat(LARGEST_ANGLE));
    mended(regular, shifted_sine(x, 1.0), [x, x], |x, _| libm::cos(x))
}

/// log x as a sum of two terms, for a positive, finite x.
#[inline(always)]
fn long_log<S: Simd>(x: Vector<S>) -> (Vector<S>, Vector<S>) {
    let (k, f) = reduced_log(x);
    let inverse = x.splat(1.0) / (f + 2.0);
    let s = f * inverse;
    let s_tail = s.negated().mul_add(f, f - s * 2.0) * inverse;
    let square = s * s;
    let linear_tail = s_tail * square.mul_add(x.splat(2.0), x.splat(2.0));
    let series = (s * square).mul_add(square.polynomial(&LONG_LOG_SERIES), linear_tail);

    let whole = k * LN_2_SHORT;
    let head = whole + s * 2.0;
    let tail = (s * 2.0 - (head - whole)) + k.mul_add(x.splat(LN_2_REST), series);
    let sum = head + tail;
    (sum, tail - (sum - head))
}

#[inline(always)]
pub(super) fn pow<S: Simd>(base: Vector<S>, exponent: Vector<S>) -> Vector<S> {
    let (zero, size) = (base.splat(0.0), base.abs());
    let (head, tail) = long_log(size);
    let product = exponent * head;
    let lost = exponent.mul_add(tail, exponent.mul_add(head, product.negated()));
    let magnitude = exp_of_sum(product, lost);

    let whole = exponent.floor().equal(exponent);
    let parity = (exponent + ROUNDER).map_bits(|bits| bits << 63);
    let signed = whole.select(magnitude.times_sign_of(parity), base.splat(f64::NAN));
    let fast = base.less(zero).select(signed, magnitude);

    // Whole powers of whole numbers serve as sizes and indices: libm's are exact. Zero and
    // infinity count as whole here.
    let fraction = size - size.floor();
    let regular = zero
        .less(whole.select(fraction, size))
        .and(size.less(base.splat(f64::INFINITY)))
        .and(exponent.abs().less(base.splat(LARGEST_EXPONENT)));
    mended(regular, fast, [base, exponent], libm::pow)
}

/// The floor of a / b, and the remainder, which has the sign of b.
#[inline(always)]
pub(super) fn floor_division<S: Simd>(a: Vector<S>, b: Vector<S>) -> (Vector<S>, Vector<S>) {
    let quotient = (a / b).floor();
    let remainder = quotient.negated().mul_add(b, a);
    // The division may have rounded up to a whole number.
    let overshot = remainder.times_sign_of(b).less(a.splat(0.0));
    (
        overshot.select(quotient - 1.0, quotient),
        overshot.select(remainder + b, remainder),
    )
}
