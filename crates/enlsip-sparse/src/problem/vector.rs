//! Operations on vectors as long as x or c. Threads share those that work element by element, which
//! changes no bit.

use rayon::prelude::*;

/// Fewer elements than this are dealt with before another thread would wake.
const PIECE: usize = 1 << 14;

/// Σ aᵢbᵢ, in eight partial sums so that it vectorises with the same bits everywhere.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((whole, rest), (b_whole, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in whole.iter().zip(b_whole) {
        for k in 0..8 {
            sums[k] += a[k] * b[k];
        }
    }
    rest.iter()
        .zip(b_rest)
        .fold(crate::problem::simd::total(&sums), |sum, (a, b)| {
            sum + a * b
        })
}

pub(crate) fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// The norm of some numbers that are not stored.
pub(crate) fn norm_of(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |sum, value| sum + value * value).sqrt()
}

/// The largest of some numbers, and at least 0.
pub(crate) fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, value| if value > most { value } else { most })
}

/// y += multiple·x.
pub(crate) fn add_multiple(y: &mut [f64], multiple: f64, x: &[f64]) {
    if y.len() < 2 * PIECE {
        return y.iter_mut().zip(x).for_each(|(y, x)| *y += multiple * x);
    }
    let pairs = y.par_iter_mut().zip(x).with_min_len(PIECE);
    pairs.for_each(|(y, x)| *y += multiple * x);
}

/// Copies to the whole of `to`. Adding zero keeps it from becoming a library call, which for a few
/// values costs more than a small panel does.
#[inline(always)]
pub(crate) fn copy(to: &mut [f64], from: &[f64]) {
    to.iter_mut()
        .zip(from)
        .for_each(|(to, from)| *to = from + 0.0);
}

/// `f` of each pair of elements.
pub(crate) fn combine(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64 + Sync) -> Vec<f64> {
    if a.len() < 2 * PIECE {
        return a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect();
    }
    let pairs = a.par_iter().zip(b).with_min_len(PIECE);
    pairs.map(|(&a, &b)| f(a, b)).collect()
}

/// `f` of each index below `length`.
pub(crate) fn tabulate(length: usize, f: impl Fn(usize) -> f64 + Sync + Send) -> Vec<f64> {
    if length < 2 * PIECE {
        return (0..length).map(f).collect();
    }
    (0..length)
        .into_par_iter()
        .with_min_len(PIECE)
        .map(f)
        .collect()
}

/// Gives `work` the pieces of `values` side by side, each with the index of its first element.
pub(crate) fn in_pieces(values: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
    if values.len() < 2 * PIECE {
        return work(0, values);
    }
    let pieces = values.par_chunks_mut(PIECE).enumerate();
    pieces.for_each(|(number, piece)| work(number * PIECE, piece));
}

pub(crate) fn all_finite(values: &[f64]) -> bool {
    values
        .iter()
        .fold(true, |finite, value| finite & value.is_finite())
}

/// The items of a sorted list whose key lies in `range`.
pub(crate) fn within<'s, T>(
    items: &'s [T],
    range: &std::ops::Range<usize>,
    key: impl Fn(&T) -> usize,
) -> &'s [T] {
    let before = |end: usize| items.partition_point(|item| key(item) < end);
    &items[before(range.start)..before(range.end)]
}

/// Numbers between 1 and 2 that no pattern in a problem is likely to cancel.
pub(crate) fn arbitrary(length: usize) -> Vec<f64> {
    (0..length)
        .map(|j| 1.0 + (j as f64 * 1009.0 + 0.3).sqrt().fract())
        .collect()
}

/// A pseudo-random number with mean 0 and variance 1, from the hash of the generator SplitMix64.
pub(crate) fn noise(key: usize) -> f64 {
    let mut hash = (key as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (hash as f64 / u64::MAX as f64 - 0.5) * 12f64.sqrt()
}

/// y += M·x, for a symmetric M given by one entry for each pair.
pub(crate) fn add_symmetric(y: &mut [f64], matrix: &crate::Curvature, x: &[f64]) {
    for &(i, j, value) in matrix {
        y[i as usize] += value * x[j as usize];
        if i != j {
            y[j as usize] += value * x[i as usize];
        }
    }
}
