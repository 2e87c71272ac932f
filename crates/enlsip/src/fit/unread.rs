//! Finds the labels, such as meters, that had no readings and so have no fitted parameters.

use std::sync::atomic::{AtomicBool, Ordering};

use enlsip_sparse::{LANES, NO_ROW, Shard};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use super::calibration::Calibration;
use super::ranks::Ranks;

impl Calibration {
    /// Dimensions by name, each with the labels whose parameters no reading depends on, though
    /// readings depend on those of other labels. Times are left out: a gap in time is bridged.
    pub(super) fn unread(&self, ranks: &Ranks) -> Vec<(String, Vec<usize>)> {
        let dimensions = Vec::from_iter(self.dimensions().iter().filter(|it| !it.is_time()));
        if dimensions.is_empty() {
            return Vec::new();
        }
        let (is_read, mut unread) = (self.read_parameters(ranks), Vec::new());
        for dimension in dimensions {
            let mut has_reading = vec![false; dimension.size()];
            for parameter in self.compiled.parameters() {
                let axes = parameter.axes.iter().enumerate();
                for (axis, _) in axes.filter(|(_, it)| it.as_ref() == Some(dimension)) {
                    let stride: usize = parameter.shape[axis + 1..].iter().product();
                    for (element, &is_read) in is_read[parameter.range()].iter().enumerate() {
                        has_reading[element / stride % dimension.size()] |= is_read;
                    }
                }
            }
            let without = Vec::from_iter((0..dimension.size()).filter(|&at| !has_reading[at]));
            if (1..dimension.size()).contains(&without.len()) {
                unread.push((dimension.name.clone(), without));
            }
        }
        unread
    }

    /// For each element of x, whether a fitted row with an `observed` value depends on it.
    fn read_parameters(&self, ranks: &Ranks) -> Vec<bool> {
        let own: Vec<AtomicBool> = self.start().iter().map(|_| false.into()).collect();
        self.shards.par_iter().for_each(|shard| {
            let (mut numbers, mut columns) = (Vec::new(), Vec::new());
            for batch in 0..shard.batches() {
                shard.row_numbers(batch, &mut numbers);
                shard.columns(batch, &mut columns);
                for lane in 0..LANES {
                    let row = numbers.iter().map(|it| it[lane]).find(|&row| row != NO_ROW);
                    if row.is_some_and(|row| self.compiled.is_reading(row)) {
                        let operands = columns.iter().map(|operand| &own[operand[lane] as usize]);
                        operands.for_each(|is_read| is_read.store(true, Ordering::Relaxed));
                    }
                }
            }
        });
        let own: Vec<u8> = own.into_iter().map(|it| it.into_inner().into()).collect();
        let all = ranks.gather(&own);
        (0..own.len())
            .map(|at| all.iter().any(|flags| flags[at] != 0))
            .collect()
    }
}
