//! The unit of SIMD storage.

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
