//! What the formulas that read a state know of it. [`crate::states`] explains the terms.

use enlsip_data::Axes;
use enlsip_sparse::Order;

use crate::error::Result;

/// An entry of `[states]`.
#[derive(Debug)]
pub(crate) struct State {
    pub name: String,
    pub shape: Vec<usize>,
    pub indices: Vec<String>,
    pub axes: Axes,
    /// `None` until its system is known. The error is that of data which are absent.
    pub home: Option<Result<Home>>,
}

/// Where the elements of a state lie in its system.
#[derive(Clone, Debug)]
pub(crate) struct Home {
    pub system: u32,
    /// The step of each axis through the series, and through the elements of one. One of the two is 0.
    pub series_strides: Vec<usize>,
    pub element_strides: Vec<usize>,
    /// The first of its equations.
    pub equation: usize,
}

/// A system as its readers see it.
#[derive(Debug, Default)]
pub(crate) struct Outline {
    pub number: u32,
    pub series: usize,
    /// The elements of one series.
    pub elements: usize,
    /// A slot is the parameter at a base, which the series decides, plus an addition.
    pub slots: Vec<(usize, u32)>,
    /// The value of each base in each series. One that is 0 in all of them is empty.
    pub bases: Vec<Vec<u32>>,
    /// The pairs of slots whose second derivative is not identically zero, unless those would cost
    /// too much. The entry u of (i, j) stands for u·(eᵢeⱼᵀ + eⱼeᵢᵀ): on the diagonal it is a half.
    pub pairs: Option<Vec<(usize, usize)>>,
    /// The bytes of the data that one series does not share with the others.
    pub own_bytes: usize,
}

impl Outline {
    pub fn base(&self, base: usize, series: usize) -> u32 {
        self.bases[base].get(series).copied().unwrap_or(0)
    }

    /// The numbers that an element has: its value, its derivative by each slot, and an entry for
    /// each of the pairs, as far as `order` goes.
    pub fn entries(&self, order: Order) -> usize {
        match order {
            Order::Values => 1,
            Order::Jacobian => 1 + self.slots.len(),
            Order::Curvature => 1 + self.slots.len() + self.pairs.as_ref().map_or(0, Vec::len),
        }
    }

    /// About how many bytes are taken where this `share` of the series is read, by `threads` threads.
    pub fn bytes(&self, share: f64, threads: usize) -> u64 {
        let series = (share * self.series as f64).ceil() as u64;
        let trajectory = (self.elements * self.entries(Order::Curvature) * size_of::<f64>()) as u64;
        // A thread holds two trajectories: the one that it reads, and the one before.
        series * self.own_bytes as u64 + 2 * series.min(threads as u64) * trajectory
    }

    /// The series at an address, and all addresses of that series. They count through all series
    /// from 1, so that 0 can stand for a read that is not made.
    #[inline]
    pub fn locate(&self, address: f64) -> Option<(usize, std::ops::Range<f64>)> {
        let series = (address as usize).checked_sub(1)? / self.elements;
        let first = 1 + series * self.elements;
        Some((series, first as f64..(first + self.elements) as f64))
    }
}
