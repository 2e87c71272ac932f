//! The scalar and vector arithmetic of `arithmetic.md` §1–§3.

/// ε, the spacing of doubles at 1.
pub const EPSILON: f64 = f64::EPSILON;
/// √ε = 2⁻²⁶.
pub const SQRT_EPSILON: f64 = 1.0 / (1 << 26) as f64;

/// LINPACK's `CUTLO`: the square of a smaller entry may lose digits to underflow.
const NORM_LOW: f64 = 8.232e-11;
/// LINPACK's `CUTHI`: divided by the length, it bounds the entries whose squares are summed as they are.
const NORM_HIGH: f64 = 1.304e19;

/// Negates a comparison. Unlike the opposite comparison, the result is true on a NaN.
pub fn unless(condition: bool) -> bool {
    !condition
}

/// The original's minimum: a NaN in first place yields `b`.
pub fn min(a: f64, b: f64) -> f64 {
    if a <= b { a } else { b }
}

/// The original's maximum: a NaN in first place yields `b`.
pub fn max(a: f64, b: f64) -> f64 {
    if a >= b { a } else { b }
}

/// a², formed before any product that it stands in.
pub fn square(a: f64) -> f64 {
    a * a
}

/// Σ, from 0 and one term at a time.
pub fn sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    terms.into_iter().fold(0.0, |total, term| total + term)
}

/// Σ aᵢ·bᵢ over the shorter of the two.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum(a.iter().zip(b).map(|(a, b)| a * b))
}

/// The largest magnitude, 0 if there is none.
pub fn largest_magnitude(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .fold(0.0, |largest, value| max(largest, value.abs()))
}

/// Whether no entry is infinite or NaN.
pub fn all_finite(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

/// ‖v‖ by Lawson's algorithm (LINPACK's `DNRM2`).
pub fn norm(vector: &[f64]) -> f64 {
    joined_norm(vector, &[])
}

/// ‖v[1..count]‖, where entries beyond the end count as 0.
pub fn head_norm(vector: &[f64], count: usize) -> f64 {
    norm(&vector[..count.min(vector.len())])
}

/// The [`norm`] of two vectors laid end to end.
pub fn joined_norm(first: &[f64], second: &[f64]) -> f64 {
    let high = NORM_HIGH / (first.len() + second.len()) as f64;
    let mut entries = first.iter().chain(second).copied().peekable();

    let mut small = ScaledSum::default();
    while let Some(entry) = entries.next_if(|entry| unless(entry.abs() > NORM_LOW)) {
        small.absorb(entry);
    }
    if entries.peek().is_none() {
        return small.root();
    }

    let mut total = small.sum * small.scale * small.scale;
    while let Some(entry) = entries.next() {
        if entry.abs() >= high {
            let mut large = ScaledSum {
                scale: entry.abs(),
                sum: total / entry / entry + 1.0,
            };
            entries.for_each(|entry| large.absorb(entry));
            return large.root();
        }
        total += square(entry);
    }
    total.sqrt()
}

/// Stands for scale·√sum.
#[derive(Default)]
struct ScaledSum {
    scale: f64,
    sum: f64,
}

impl ScaledSum {
    fn absorb(&mut self, entry: f64) {
        if entry == 0.0 {
            return;
        }
        if entry.abs() <= self.scale {
            self.sum += square(entry / self.scale);
        } else {
            self.sum = 1.0 + self.sum * square(self.scale / entry);
            self.scale = entry.abs();
        }
    }

    fn root(&self) -> f64 {
        if self.scale.is_finite() {
            self.scale * self.sum.sqrt()
        } else {
            f64::NAN
        }
    }
}

/// Divides by `scale`, unless that is 0.
pub fn normalise(vector: &mut [f64], scale: f64) {
    if scale != 0.0 {
        vector.iter_mut().for_each(|entry| *entry /= scale);
    }
}

/// Undoes [`normalise`] up to rounding errors, which steer the iterates and must stay.
pub fn restore(vector: &mut [f64], scale: f64) {
    if scale != 0.0 {
        let reciprocal = 1.0 / scale;
        vector.iter_mut().for_each(|entry| *entry /= reciprocal);
    }
}

#[cfg(test)]
mod tests {
    use super::{joined_norm, norm};

    #[test]
    fn the_norm_neither_overflows_nor_underflows() {
        for exponent in [-1000, -40, 0, 70, 1000] {
            let scale = 2f64.powi(exponent);
            assert_eq!(norm(&[0.0, 3.0 * scale, -4.0 * scale]), 5.0 * scale);
            assert_eq!(joined_norm(&[4.0 * scale], &[3.0 * scale]), 5.0 * scale);
        }
        assert_eq!(norm(&[]), 0.0);
    }

    #[test]
    fn the_norm_of_what_is_not_finite_is_nan() {
        for bad in [f64::NAN, f64::INFINITY] {
            for other in [0.0, 1e-20, 1.0, 1e30] {
                assert!(norm(&[bad, other]).is_nan() && norm(&[other, bad]).is_nan());
            }
        }
    }
}
