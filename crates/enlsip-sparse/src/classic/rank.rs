//! Whether the reference, with its pivoting, would find the ranks full.
//!
//! Its pivots lie between the least singular value and a known multiple of it. So an estimate of
//! that value settles the question, except in a band where only the dense algebra can.

use enlsip_core::classic::Options;

use super::constrained::{Constrained, Context};
use crate::problem::vector::{arbitrary, combine, norm};

/// Steps of the power method. From an arbitrary start they fall short of the largest eigenvalue by
/// a factor of about size^(1/6) at worst.
const POWER_STEPS: usize = 3;
/// The factor by which the power method's estimate may be too low, with room to spare.
const MARGIN: f64 = 30.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rank {
    Full,
    Doubtful,
    Deficient,
}

/// Judges a least squared singular value against the `threshold` for a squared pivot, which is at
/// most `spread` times that value.
fn judge(least: f64, threshold: f64, spread: f64) -> Rank {
    match least {
        least if least > MARGIN * threshold => Rank::Full,
        least if least * spread > threshold => Rank::Doubtful,
        _ => Rank::Deficient,
    }
}

fn largest_eigenvalue(size: usize, mut times: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let mut vector: Vec<f64> = arbitrary(size).iter().map(|value| value - 1.4).collect();
    for _ in 0..POWER_STEPS {
        let length = norm(&vector);
        if length == 0.0 {
            break;
        }
        vector.iter_mut().for_each(|value| *value /= length);
        vector = times(&vector);
    }
    norm(&vector)
}

/// κ_A = t (`working-set.md` §8), for the rows divided by `divisors`.
pub(super) fn of_constraints(
    context: Context<'_>,
    projection: &mut Constrained,
    divisors: &[f64],
    options: &Options,
) -> Rank {
    if divisors.is_empty() {
        return Rank::Full;
    }
    let inverse = largest_eigenvalue(divisors.len(), |vector| {
        let targets = combine(vector, divisors, |value, divisor| value * divisor);
        let multipliers = projection
            .solve(context, <[f64]>::to_vec, &targets)
            .multipliers;
        combine(&multipliers, divisors, |value, divisor| value * divisor)
    });
    let count = divisors.len() as f64;
    judge(1.0 / inverse, count.sqrt() * options.rank_tolerance, count)
}

/// κ_J = n − t (`direction.md` §6).
pub(super) fn of_residuals(
    context: Context<'_>,
    least_squares: &mut Constrained,
    options: &Options,
) -> Rank {
    let parameters = context.point.x.len();
    let (free, none) = (
        parameters - context.members.len(),
        vec![0.0; context.members.len()],
    );
    if free == 0 {
        return Rank::Full;
    }
    let inverse = largest_eigenvalue(parameters, |vector| {
        let gradient = |step: &[f64]| {
            combine(&context.normal_times(step), vector, |image, right_side| {
                image - right_side
            })
        };
        least_squares.solve(context, gradient, &none).step
    });
    let largest = largest_eigenvalue(parameters, |vector| context.normal_times(vector));
    if largest == 0.0 {
        return Rank::Deficient;
    }
    // The largest pivot is at most ‖J‖, but may be much less where the constraints hide most of J.
    let threshold = free as f64 * options.rank_tolerance.max(1e-10).powi(2) * largest;
    judge(1.0 / inverse, threshold, (free * parameters) as f64)
}
