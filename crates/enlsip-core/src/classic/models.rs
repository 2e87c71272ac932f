//! The quartic and the parabolic model of the merit function (`step.md` §5).
//!
//! No case is guarded: infinities and NaNs run their course, and [`Interval::clamp`] ends them.

use std::f64::consts::PI;

use super::arithmetic::{max, min, square, unless};
use super::backend::Moments;

/// Newton's iteration on the quartic's derivative takes at most so many steps.
const NEWTON_STEPS: usize = 3;
/// It stops once the estimated error of α is no larger.
const NEWTON_ACCURACY: f64 = 1e-4;
/// Below this ratio of its sides, Cardano's angle is taken as a right angle.
const RIGHT_ANGLE_RATIO: f64 = 2e-8;

/// A step length with the merit there, evaluated or predicted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub length: f64,
    pub merit: f64,
}

/// [α_min, α_max].
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub shortest: f64,
    pub longest: f64,
}

impl Interval {
    /// Sends a NaN to α_max.
    pub fn clamp(self, length: f64) -> f64 {
        max(min(length, self.longest), self.shortest)
    }
}

/// Where the quartic has its minima, unclamped.
pub(super) enum Minima {
    One(f64),
    Two { near: f64, far: f64 },
}

/// The minima of the quartic, as seen from `anchor` (`MINRM`).
pub(super) fn quartic_minima(moments: Moments, anchor: f64) -> Minima {
    let Moments {
        m01,
        m02,
        m11,
        m12,
        m22,
    } = moments;
    let linear = m02 * 2.0 + m11;
    let slope = |at: f64| m01 + at * (linear + at * (m12 * 3.0 + m22 * 2.0 * at));
    let curvature = linear + m12 * 6.0 * anchor + m22 * 6.0 * square(anchor);
    let distance = (slope(anchor) / curvature).abs();
    let third_derivative = (m12 * 6.0 + m22 * 12.0 * anchor).abs() + distance * 24.0 * m22;
    let nearly_quadratic = curvature > max(distance, 1.0) * 20.0 * third_derivative;
    if !nearly_quadratic {
        return cubic_roots(m12 * 1.5 / m22, linear * 0.5 / m22, m01 * 0.5 / m22, anchor);
    }
    let mut length = anchor;
    for _ in 0..NEWTON_STEPS {
        // Associated differently from the curvature at the anchor, as in the original.
        let curvature = linear + m12 * 6.0 * length + m22 * 6.0 * length * length;
        let change = -slope(length) / curvature;
        length += change;
        if unless(third_derivative * 2.0 * change * change / curvature.abs() > NEWTON_ACCURACY) {
            break;
        }
    }
    Minima::One(length)
}

/// The outer real roots of α³ + a₁α² + a₂α + a₃, by Cardano's formulas.
fn cubic_roots(a1: f64, a2: f64, a3: f64, anchor: f64) -> Minima {
    let u = a2 - a1 * a1 / 3.0;
    let v = a3 - a1 * a2 / 3.0 + a1 * 2.0 * a1 * a1 / 27.0;
    let discriminant = square(v / 2.0) + (u / 3.0) * square(u / 3.0);
    if unless(discriminant < 0.0) {
        // `cbrt` rounds differently.
        let root = |z: f64| z.abs().powf(1.0 / 3.0).copysign(z);
        let spread = discriminant.sqrt();
        return Minima::One(root(-v / 2.0 + spread) + root(-v / 2.0 - spread) - a1 / 3.0);
    }
    let side = (-discriminant).sqrt();
    let angle = if v.abs() > RIGHT_ANGLE_RATIO * side {
        (side * 2.0 / v).abs().atan()
    } else {
        PI / 2.0
    };
    let radius = (-u / 3.0).sqrt() * if v > 0.0 { -2.0 } else { 2.0 };
    let mut roots =
        [0.0, PI * 2.0, PI * 4.0].map(|turn| radius * ((angle + turn) / 3.0).cos() - a1 / 3.0);
    roots.sort_by(f64::total_cmp);
    let [least, middle, greatest] = roots;
    let (near, far) = if anchor <= middle {
        (least, greatest)
    } else {
        (greatest, least)
    };
    Minima::Two { near, far }
}

/// The vertex of the parabola through three samples, newest first, be it convex or not (`MINRN`).
/// If two lie closer than `resolution`, it is the newest.
pub(super) fn parabola(samples: [Sample; 3], resolution: f64, interval: Interval) -> Sample {
    let [a, b, c] = samples.map(|sample| sample.length);
    let [at_a, at_b, at_c] = samples.map(|sample| sample.merit);
    if [c - a, b - a, b - c]
        .iter()
        .any(|gap| gap.abs() < resolution)
    {
        return samples[0];
    }
    let (rise_b, rise_c) = (at_b - at_a, at_c - at_a);
    let z = interval.clamp(
        a - (square(b - a) * rise_c - square(c - a) * rise_b)
            / (((c - a) * rise_b - (b - a) * rise_c) * 2.0),
    );
    Sample {
        length: z,
        merit: (z - a) * (z - c) * at_b / (b - a) / (b - c)
            + (z - b) * (z - c) * at_a / (a - b) / (a - c)
            + (z - b) * (z - a) * at_c / (c - a) / (c - b),
    }
}
