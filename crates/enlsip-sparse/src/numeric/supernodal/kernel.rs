//! What the dense kernels share.

use pulp::Simd;

use crate::LANES;
use crate::problem::simd::{Chunk, Vector};

/// The rows of a register tile.
pub(super) const TILE_ROWS: usize = 6;
/// The most chunks in a row of a register tile.
pub(super) const TILE_CHUNKS: usize = 4;

/// The chunks in a row of a register tile, such that its sums fit the registers of `S`.
#[inline(always)]
pub(super) fn tile_chunks<S: Simd>() -> usize {
    if S::F64_LANES == LANES {
        TILE_CHUNKS
    } else {
        1
    }
}

/// The rows of the identity matrix.
pub(super) static UNITS: [Chunk; LANES] = {
    let (mut units, mut lane) = ([[0.0; LANES]; LANES], 0);
    while lane < LANES {
        units[lane][lane] = 1.0;
        lane += 1;
    }
    units
};

/// Evaluates `body` with the width of a narrow panel as the constant `name`, so that loops unroll.
macro_rules! with_width {
    ($width:expr, $name:ident => $body:expr) => {
        with_width!($width, $name => $body, 1 2 3 4 5 6 7 8)
    };
    ($width:expr, $name:ident => $body:expr, $($value:literal)*) => {
        match $width {
            $($value => {
                const $name: usize = $value;
                $body
            })*
            _ => unreachable!("the panel is not narrow"),
        }
    };
}
pub(super) use with_width;

/// Asks the processor to fetch the cache line that lies `distance` values from the start of
/// `values`. It may lie outside them.
#[inline(always)]
pub(in crate::numeric) fn prefetch(values: &[f64], distance: isize) {
    let address = values.as_ptr().wrapping_offset(distance);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction, and no address makes it fault.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The product of `R` rows with a matrix of `C` chunks in each row, in registers. Meanwhile `R`
/// rows' worth of `upcoming` are fetched.
#[inline(always)]
pub(super) fn product<S: Simd, const R: usize, const C: usize>(
    simd: S,
    mut left: [&[f64]; R],
    right: &[[Chunk; C]],
    upcoming: Option<&[f64]>,
) -> [[Vector<S>; C]; R] {
    for row in &mut left {
        *row = &row[..right.len()];
    }
    let mut sums = [[Vector::splat(simd, 0.0); C]; R];
    for k in 0..right.len() {
        if let Some(upcoming) = upcoming {
            prefetch(upcoming, (k * R) as isize);
        }
        for r in 0..R {
            let entry = Vector::splat(simd, left[r][k]);
            for c in 0..C {
                sums[r][c] = entry.mul_add(Vector::new(simd, &right[k][c]), sums[r][c]);
            }
        }
    }
    sums
}
