//! SIMD storage, and the choice of instructions.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};

/// Values that are worked on side by side. It is the same on every processor, so that results are.
pub const LANES: usize = 8;

/// One value for each lane, aligned to a cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Zero in every lane.
    pub const ZERO: Self = Self([0.0; LANES]);
}

/// The widest instructions that this processor has, or narrower ones if the environment variable
/// `ENLSIP_SIMD` is `avx2` or `portable`. All give the same bits.
#[inline]
pub fn instructions() -> pulp::Arch {
    static CHOICE: LazyLock<pulp::Arch> =
        LazyLock::new(|| match std::env::var("ENLSIP_SIMD").as_deref() {
            Ok("portable") => pulp::Arch::Scalar,
            #[cfg(target_arch = "x86_64")]
            Ok("avx2") => pulp::x86::V3::try_new().map_or(pulp::Arch::Scalar, pulp::Arch::V3),
            _ => pulp::Arch::new(),
        });
    *CHOICE
}

/// Numbers that start on a cache line.
#[derive(Clone, Debug, Default)]
pub(crate) struct Aligned {
    lines: Vec<Lanes>,
    length: usize,
}

impl Aligned {
    pub fn zeros(length: usize) -> Self {
        Self {
            lines: vec![Lanes::ZERO; length.div_ceil(LANES)],
            length,
        }
    }

    /// Empty, with room for `length` numbers.
    pub fn with_capacity(length: usize) -> Self {
        Self {
            lines: Vec::with_capacity(length.div_ceil(LANES)),
            length: 0,
        }
    }

    pub fn from_slice(values: &[f64]) -> Self {
        let mut copy = Self::default();
        copy.assign(values);
        copy
    }

    pub fn lines(&self) -> &[Lanes] {
        &self.lines
    }

    /// Becomes a copy of `values`, in the memory at hand if that suffices.
    pub fn assign(&mut self, values: &[f64]) {
        let (whole, rest) = values.as_chunks();
        self.lines.clear();
        self.lines.reserve_exact(values.len().div_ceil(LANES));
        self.lines.extend(whole.iter().map(|&chunk| Lanes(chunk)));
        if !rest.is_empty() {
            let mut last = Lanes::ZERO;
            last.0[..rest.len()].copy_from_slice(rest);
            self.lines.push(last);
        }
        self.length = values.len();
    }

    /// Appends `count` zeros to a whole number of lines, and returns them.
    #[inline]
    pub fn push_zeros(&mut self, count: usize) -> &mut [f64] {
        let start = self.length;
        debug_assert!(start.is_multiple_of(LANES));
        self.length += count;
        match count {
            // The commonest row is not worth a library call.
            LANES => self.lines.push(Lanes::ZERO),
            _ => self.lines.resize(self.length.div_ceil(LANES), Lanes::ZERO),
        }
        &mut self[start..]
    }

    /// Becomes `length` zeros, in the memory at hand if that suffices.
    pub fn reset(&mut self, length: usize) {
        self.lines.clear();
        self.length = 0;
        self.push_zeros(length);
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.lines)[..self.length]
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.length]
    }
}
