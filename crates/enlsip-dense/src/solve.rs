//! The front door: a [`Problem`] in, a [`Solution`] out.

use enlsip_core::classic::{BoundRows, Options, Refusal, Sizes};
use enlsip_core::{Bounds, Observer, Snapshot, SnapshotError, Solution};

use crate::problem::{Bounded, sizes};
use crate::{Problem, callbacks, certify};

/// Matrices of order n that a Newton direction holds at once, beside the constraints' factors.
const NEWTON_MATRICES: u128 = 4;
/// An upper bound on the vectors of length m, l or n that are alive at once, a snapshot's included.
const VECTORS: u128 = 32;

/// Why a dense solve has no solution to return.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The method does not start: exit code −1 or −8.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The dense matrices would exceed the memory limit.
    #[error(
        "the dense solver would need {} for {} residuals, {} constraints and bounds and {} \
         parameters, but the limit is {}; use the sparse solver",
        in_units(*needed), sizes.residuals, sizes.constraints, sizes.parameters, in_units(*limit)
    )]
    TooLarge {
        /// The problem's sizes.
        sizes: Sizes,
        /// Bytes needed.
        needed: u64,
        /// Bytes allowed.
        limit: u64,
    },
    /// The start and the bounds differ in length.
    #[error("the start has {start} parameters but the bounds have {bounds}")]
    Lengths {
        /// The length of the start.
        start: usize,
        /// The length of the bounds.
        bounds: usize,
    },
    /// An element of the start is infinite or NaN.
    #[error("the start of parameter {index} is not finite")]
    Start {
        /// Its position in x.
        index: usize,
    },
    /// The state to resume from does not fit.
    #[error(transparent)]
    Snapshot(#[from] SnapshotError),
}

/// Solves a problem by the classic method, taking the original's steps to the last bit.
///
/// Finite bounds become inequalities, numbered after the problem's own: the lower ones, then the
/// upper ones. The start need not satisfy them. If [`memory_needed`] exceeds `memory_limit` bytes,
/// nothing is evaluated or allocated. `resume` is a state that an observer saved, on the same
/// problem and with the same options but for the iteration limit; it then replaces `start`.
///
/// The solution's values, multipliers and certificate come from a fresh evaluation at the end
/// point. Its `evaluations` are ENLSIP's own counts, which leave that one out.
pub fn solve(
    problem: &mut dyn Problem,
    bounds: &Bounds,
    start: &[f64],
    options: &Options,
    memory_limit: u64,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    if start.len() != bounds.lower().len() {
        return Err(Error::Lengths {
            start: start.len(),
            bounds: bounds.lower().len(),
        });
    }
    if let Some(index) = start.iter().position(|x| !x.is_finite()) {
        return Err(Error::Start { index });
    }
    let bounds = &BoundRows::new(bounds);
    let sizes = sizes(problem, start.len(), bounds);
    options.validate(sizes)?;
    let needed = bytes(sizes);
    if needed > memory_limit {
        return Err(Error::TooLarge {
            sizes,
            needed,
            limit: memory_limit,
        });
    }

    let mut bounded = Bounded { problem, bounds };
    let mut ending = callbacks::run(&mut bounded, sizes, start, options, observer, resume)?;
    // A refusal needs no check of its point.
    ending.status(None)?;
    let verdict = certify::verdict(&mut bounded, &mut ending, options);
    Ok(ending.into_solution(bounds, verdict)?)
}

/// An upper bound on the bytes that [`solve`] allocates, the problem's own data aside.
///
/// It is 8n(m + 3l + 3t + 4n) for t = min(l, n), and a few vectors.
pub fn memory_needed(problem: &dyn Problem, bounds: &Bounds) -> u64 {
    bytes(sizes(
        problem,
        bounds.lower().len(),
        &BoundRows::new(bounds),
    ))
}

fn bytes(sizes: Sizes) -> u64 {
    let [n, m, l] = [sizes.parameters, sizes.residuals, sizes.constraints].map(|it| it as u128);
    // J; the constraints' gradients, with two working copies in the final check; Q with L, and R
    // or G; and what Newton's direction needs.
    let rows = m + 3 * l + 3 * l.min(n) + NEWTON_MATRICES * n;
    let numbers = rows.saturating_mul(n).saturating_add(VECTORS * (m + l + n));
    u64::try_from(numbers.saturating_mul(size_of::<f64>() as u128)).unwrap_or(u64::MAX)
}

fn in_units(bytes: u64) -> String {
    let units = [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)];
    match units.into_iter().find(|&(_, size)| bytes as f64 >= size) {
        Some((unit, size)) => format!("{:.1} {unit}", bytes as f64 / size),
        None => format!("{bytes} bytes"),
    }
}
