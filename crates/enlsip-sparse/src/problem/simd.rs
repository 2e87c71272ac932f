//! Arithmetic on eight lanes, with the same bits whichever instructions carry it out.
//!
//! A kernel is generic over [`Simd`] and is entered through [`on_simd`]. It and all that it calls
//! must be `#[inline(always)]`: outside the dispatched function an FMA is a library call.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;

use crate::LANES;

/// Calls `kernel(simd, arguments...)` with the widest instructions at hand.
macro_rules! on_simd {
    ($kernel:ident($($argument:expr),* $(,)?)) => {
        match $crate::problem::lanes::instructions() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(simd) => {
                simd.vectorize($crate::problem::simd::once(#[inline(always)] || $kernel(simd, $($argument),*)))
            }
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(simd) => {
                simd.vectorize($crate::problem::simd::once(#[inline(always)] || $kernel(simd, $($argument),*)))
            }
            _ => $kernel(pulp::Scalar, $($argument),*),
        }
    };
}
pub(crate) use on_simd;

/// Makes a closure `FnOnce` and no more. Any other is called through a shim, which need not be inlined.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(closure: F) -> F {
    closure
}

/// [`LANES`] adjacent values in memory.
pub(crate) type Chunk = [f64; LANES];

/// A slice whose length is a multiple of [`LANES`], as chunks.
#[inline(always)]
pub(crate) fn chunks(values: &[f64]) -> &[Chunk] {
    values.as_chunks().0
}

/// The same, mutable.
#[inline(always)]
pub(crate) fn chunks_mut(values: &mut [f64]) -> &mut [Chunk] {
    values.as_chunks_mut().0
}

/// The sum of a chunk, in an order that no processor changes.
#[inline(always)]
pub(crate) fn total(v: &Chunk) -> f64 {
    ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
}

/// A chunk in registers.
#[derive(Clone, Copy)]
pub(crate) struct Vector<S> {
    simd: S,
    pub lanes: Chunk,
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn new(simd: S, lanes: &Chunk) -> Self {
        Self {
            simd,
            lanes: *lanes,
        }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        let mut lanes = [0.0; LANES];
        for register in S::as_mut_simd_f64s(&mut lanes).0 {
            *register = simd.splat_f64s(value);
        }
        Self { simd, lanes }
    }

    /// 0 in the lanes before `first`, and 1 from there on.
    #[inline(always)]
    pub fn ones_from(simd: S, first: usize) -> Self {
        static STEP: [Chunk; 2] = [[0.0; LANES], [1.0; LANES]];
        Self::new(simd, &chunks(&STEP.as_flattened()[LANES - first..])[0])
    }

    /// self·factor + term, rounded once.
    #[inline(always)]
    pub fn mul_add(mut self, factor: Self, term: Self) -> Self {
        let factors = S::as_simd_f64s(&factor.lanes).0;
        let terms = S::as_simd_f64s(&term.lanes).0;
        for (i, register) in S::as_mut_simd_f64s(&mut self.lanes)
            .0
            .iter_mut()
            .enumerate()
        {
            *register = self.simd.mul_add_f64s(*register, factors[i], terms[i]);
        }
        self
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Vector<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                let others = S::as_simd_f64s(&other.lanes).0;
                for (i, register) in S::as_mut_simd_f64s(&mut self.lanes)
                    .0
                    .iter_mut()
                    .enumerate()
                {
                    *register = self.simd.$instruction(*register, others[i]);
                }
                self
            }
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
