//! Fills short gaps along the time axis.

use super::plan::{Fill, FillMethod};

/// Fills the row-major `values` along the axis that has this `length` and `stride`.
pub(super) fn fill(values: &mut [f64], length: usize, stride: usize, fill: Fill) {
    for slab in values.chunks_mut(length * stride) {
        for first in 0..stride {
            let mut series: Vec<f64> = slab[first..].iter().step_by(stride).copied().collect();
            fill_series(&mut series, fill);
            let places = slab[first..].iter_mut().step_by(stride);
            places.zip(series).for_each(|(place, value)| *place = value);
        }
    }
}

fn fill_series(series: &mut [f64], Fill { method, limit }: Fill) {
    for before in 0..series.len() {
        let (known, later) = series.split_at_mut(before + 1);
        let left = known[before];
        if left.is_nan() {
            continue;
        }
        let gap = later.iter().take_while(|value| value.is_nan()).count();
        match (method, later.get(gap).copied()) {
            _ if gap > limit => {}
            (FillMethod::Previous, _) => later[..gap].fill(left),
            (FillMethod::Linear, None) => {}
            (FillMethod::Linear, Some(right)) => {
                let slope = (right - left) / (gap + 1) as f64;
                (1..=gap).for_each(|steps| later[steps - 1] = left + slope * steps as f64);
            }
        }
    }
}
