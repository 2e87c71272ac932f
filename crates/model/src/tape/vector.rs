//! A SIMD register with operators, limited to what rounds alike on every instruction set.

use std::ops::{Add, Div, Mul, Sub};
use std::slice;

use pulp::Simd;

/// Adding this leaves a number below 2⁵¹ rounded to a whole one, held in the low bits.
pub(super) const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;

/// From here on every `f64` is a whole number.
const ALL_WHOLE: f64 = (1_u64 << 52) as f64;

/// One register of `f64`.
#[derive(Clone, Copy)]
pub(super) struct Vector<S: Simd> {
    pub simd: S,
    pub raw: S::f64s,
}

/// The outcome of a comparison in each lane.
#[derive(Clone, Copy)]
pub(super) struct Mask<S: Simd>(S, S::m64s);

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: Vector<S>, no: Vector<S>) -> Vector<S> {
        yes.with(self.0.select_f64s(self.1, yes.raw, no.raw))
    }

    /// `value` where the mask holds, and zero elsewhere.
    #[inline(always)]
    pub fn keep(self, value: Vector<S>) -> Vector<S> {
        self.select(value, value.splat(0.0))
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self(self.0, self.0.and_m64s(self.1, other.1))
    }
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn new(simd: S, value: f64) -> Self {
        let raw = simd.splat_f64s(value);
        Self { simd, raw }
    }

    #[inline(always)]
    fn with(self, raw: S::f64s) -> Self {
        Self { raw, ..self }
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Self {
        Self::new(self.simd, value)
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(slice::from_ref(&self.raw))
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(slice::from_mut(&mut self.raw))
    }

    /// `self · factor + term`, rounded once.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(self.simd.mul_add_f64s(self.raw, factor.raw, term.raw))
    }

    #[inline(always)]
    pub fn negated(self) -> Self {
        self.with(self.simd.neg_f64s(self.raw))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(self.simd.abs_f64s(self.raw))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with(self.simd.sqrt_f64s(self.raw))
    }

    /// The number with its sign flipped where `other` has the sign bit set.
    #[inline(always)]
    pub fn times_sign_of(self, other: Self) -> Self {
        let sign = self.simd.and_f64s(other.raw, self.splat(-0.0).raw);
        self.with(self.simd.xor_f64s(self.raw, sign))
    }

    #[inline(always)]
    pub fn floor(self) -> Self {
        let size = self.abs();
        let nearest = (size + ALL_WHOLE - ALL_WHOLE).times_sign_of(self);
        let below = self.less(nearest).select(nearest - 1.0, nearest);
        size.less(self.splat(ALL_WHOLE)).select(below, self)
    }

    /// The number, but no less than `limit`. NaN stays NaN.
    #[inline(always)]
    pub fn at_least(self, limit: f64) -> Self {
        let limit = self.splat(limit);
        self.less(limit).select(limit, self)
    }

    /// The number, but no more than `limit`. NaN stays NaN.
    #[inline(always)]
    pub fn at_most(self, limit: f64) -> Self {
        let limit = self.splat(limit);
        limit.less(self).select(limit, self)
    }

    #[inline(always)]
    pub fn less(self, other: Self) -> Mask<S> {
        Mask(self.simd, self.simd.less_than_f64s(self.raw, other.raw))
    }

    #[inline(always)]
    pub fn less_or_equal(self, other: Self) -> Mask<S> {
        let mask = self.simd.less_than_or_equal_f64s(self.raw, other.raw);
        Mask(self.simd, mask)
    }

    #[inline(always)]
    pub fn equal(self, other: Self) -> Mask<S> {
        Mask(self.simd, self.simd.equal_f64s(self.raw, other.raw))
    }

    #[inline(always)]
    pub fn is_number(self) -> Mask<S> {
        self.equal(self)
    }

    /// Changes the bits of each lane. pulp has no 64-bit shift; the compiler finds it in this loop.
    #[inline(always)]
    pub fn map_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for lane in self.lanes_mut() {
            *lane = f64::from_bits(change(lane.to_bits()));
        }
        self
    }

    /// Σ coefficientₖ·xᵏ, as two chains of even and odd terms that run side by side.
    #[inline(always)]
    pub fn polynomial<const PAIRS: usize>(self, coefficients: &[[f64; 2]; PAIRS]) -> Self {
        let square = self * self;
        let mut even = self.splat(coefficients[PAIRS - 1][0]);
        let mut odd = self.splat(coefficients[PAIRS - 1][1]);
        for pair in coefficients[..PAIRS - 1].iter().rev() {
            even = even.mul_add(square, self.splat(pair[0]));
            odd = odd.mul_add(square, self.splat(pair[1]));
        }
        odd.mul_add(self, even)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $simd_method:ident) => {
        impl<S: Simd> $name for Vector<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$simd_method(self.raw, other.raw))
            }
        }

        impl<S: Simd> $name<f64> for Vector<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                $name::$method(self, self.splat(other))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);
