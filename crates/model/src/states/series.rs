//! A series with its data, and its elements at some parameters.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock};

use bytemuck::cast_slice;
use enlsip_sparse::Lanes;

use super::system::System;
use crate::checksum;

#[derive(Debug)]
pub(super) struct Series {
    pub system: Arc<System>,
    pub number: usize,
    /// The position in x of each slot.
    pub parameters: Vec<u32>,
    /// The system's columns and then the equations' modes, with a step in each lane.
    pub columns: Vec<Arc<Vec<Lanes>>>,
    pub uniforms: Vec<f64>,
    pub missing: Vec<bool>,
    /// The elements, if they depend on no parameter.
    pub values: Vec<f64>,
    /// The series of other systems that it reads.
    pub sources: Sources,
    pub checksum: u64,
    /// The last trajectories of a shared series, or `None` if there is no room for them.
    pub kept: OnceLock<Option<Mutex<Vec<Arc<Trajectory>>>>>,
    /// What all series of the model have reserved for that.
    pub kept_bytes: Arc<AtomicUsize>,
}

impl Series {
    pub fn column(&self, number: usize) -> &[f64] {
        cast_slice(&self.columns[number])
    }
}

/// The elements of a series with their derivatives.
#[derive(Debug)]
pub(super) struct Trajectory {
    /// The parameter in each slot.
    pub slots: Vec<f64>,
    /// Whether one of them is NaN.
    pub lacks_parameter: bool,
    /// For each element in turn, its `stride` entries.
    pub numbers: Vec<f64>,
    pub stride: usize,
}

/// The series that some rows read, by system and number.
#[derive(Debug, Default)]
pub(crate) struct Sources(pub(super) Vec<Arc<Series>>);

impl Sources {
    /// A hash of their data, which is 0 if there are none.
    pub fn checksum(&self) -> u64 {
        self.0
            .iter()
            .map(|series| series.checksum)
            .fold(0, checksum::combine)
    }

    pub(super) fn get(&self, key: (u32, usize)) -> &Arc<Series> {
        &self.0[self
            .0
            .partition_point(|it| (it.system.outline.number, it.number) < key)]
    }
}
