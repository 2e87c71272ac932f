//! Looks in a sample of the residuals for what belies the assumptions of the standard errors.
//!
//! A warning needs an effect that is both clear and large enough to matter, so that a large sample
//! does not warn of trifles.

use enlsip_model::{Block, LoadedShard};
use enlsip_sparse::{LANES, NO_ROW, Order, Shard};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::calibration::Calibration;
use super::memory::sample_rows;
use super::ranks::Ranks;
use crate::{Errors, Solution};

/// The sample is smaller than usual if its rows have more derivatives than this.
const SAMPLE_DERIVATIVES: u64 = 1 << 20;
/// It consists of runs of batches, each with enough rows to hold neighbours.
const RUN_ROWS: u64 = 1 << 11;
/// A correlation between neighbours that widens the error of a mean by more than a third.
const LARGE_CORRELATION: f64 = 0.3;
/// The multiples of its standard deviation at which a correlation is clear.
const CLEAR_CORRELATION: f64 = 3.5;
/// The spread in the logarithm of the residuals' size if half of them are twice as large as the rest.
const LARGE_SPREAD: f64 = 0.35;
/// The same multiple for the sum of squares between groups, whose distribution is skewed.
const CLEAR_SPREAD: f64 = 7.0;
/// Rows are grouped by a key's values if those have this many rows on average, and else by quarters.
const GROUP_ROWS: usize = 8;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Sample {
    row: u64,
    residual: f64,
    /// Σ|∂r/∂xⱼ·xⱼ|, which is about the size of the prediction.
    terms: f64,
}

impl Calibration {
    /// A sentence for each finding, with the key or the flag that mends it.
    pub(super) fn diagnose(&self, solution: &Solution, ranks: &Ranks) -> Vec<String> {
        let is_exact = solution.certificate.is_some_and(|it| it.zero_residual);
        let Some(errors) = solution
            .uncertainty
            .as_ref()
            .filter(|_| !is_exact)
            .map(|it| it.errors)
        else {
            return Vec::new();
        };
        let (sample, mut warnings, mut sizes) =
            (self.sample(&solution.x, ranks), Vec::new(), Vec::new());
        let blocks = Vec::from_iter(
            self.compiled
                .residual_blocks()
                .zip(&self.model.document.residuals),
        );
        // Beside blocks of readings, the others only regularise, and their residuals are no noise.
        let has_readings = blocks
            .iter()
            .any(|((_, rows), _)| self.compiled.is_reading(rows.start));
        let has_one_variance = matches!(errors, Errors::Classic | Errors::Absolute);
        for ((block, rows), entry) in blocks {
            let [first, end] =
                [rows.start, rows.end].map(|row| sample.partition_point(|it| it.row < row));
            if first == end || (has_readings && !self.compiled.is_reading(rows.start)) {
                continue;
            }
            let (own, axes) = (&sample[first..end], axes(&block, rows.start));
            if entry.cluster.is_none() {
                warnings.extend(autocorrelation(&block.name, own, &axes));
            }
            if has_one_variance {
                warnings.extend(unequal_sizes(&block.name, own, &axes));
                sizes.extend(
                    own.iter()
                        .map(|it| (rows.start as f64, log_size(it)))
                        .filter(|_| has_readings),
                );
            }
        }
        if sizes.chunk_by(|a, b| a.0 == b.0).count() > 1 && are_unequal(sizes) {
            warnings.push(format!(
                "the blocks' residuals differ in size, {UNEQUAL_ADVICE}"
            ));
        }
        warnings
    }

    /// Rows whose residuals are not 0, in their order. They depend on neither threads nor ranks.
    fn sample(&self, x: &[f64], ranks: &Ranks) -> Vec<Sample> {
        let (rows, shards) = (self.rows[0], self.analysis.shards() as u64);
        let width = self
            .compiled
            .groups()
            .widths
            .iter()
            .fold(1, |most, &it| most.max(it));
        let wanted = sample_rows(rows).min(SAMPLE_DERIVATIVES / u64::from(width));
        let length = if rows <= wanted { rows } else { RUN_ROWS };
        let runs = if rows <= wanted {
            shards
        } else {
            wanted.div_ceil(length.min(rows.div_ceil(shards)))
        };
        let of_shard = |(&number, shard): (&usize, &LoadedShard)| {
            let count =
                ((number as u64 + 1) * runs / shards - number as u64 * runs / shards) as usize;
            sample_shard(shard, x, count, length as usize)
        };
        let numbers = self.analysis.own(&ranks.team());
        let own: Vec<Sample> = numbers
            .par_iter()
            .zip(&self.shards)
            .flat_map_iter(of_shard)
            .collect();
        let mut all = ranks.gather_values(&own).concat();
        all.sort_unstable_by_key(|it| it.row);
        all
    }
}

/// So many `runs` of about `length` rows each, evenly spaced.
fn sample_shard(shard: &LoadedShard, x: &[f64], runs: usize, length: usize) -> Vec<Sample> {
    let (mut evaluator, mut sample) = (shard.evaluator(x, Order::Jacobian), Vec::new());
    let (mut numbers, mut operands) = (Vec::new(), Vec::new());
    for run in 0..runs {
        let mut seen = 0;
        for batch in run * shard.batches() / runs..(run + 1) * shard.batches() / runs {
            if seen >= length {
                break;
            }
            let rows = evaluator.evaluate(batch);
            shard.row_numbers(batch, &mut numbers);
            shard.columns(batch, &mut operands);
            for (slot, &row) in numbers
                .as_flattened()
                .iter()
                .enumerate()
                .filter(|it| *it.1 != NO_ROW)
            {
                let (depth, lane) = (slot / LANES, slot % LANES);
                let columns = rows.jacobian.chunks_exact(numbers.len()).zip(&operands);
                let terms = columns
                    .map(|(column, j)| (column[depth].0[lane] * x[j[lane] as usize]).abs())
                    .sum();
                let residual = rows.residuals[depth].0[lane];
                sample.extend(residual.is_normal().then_some(Sample {
                    row,
                    residual,
                    terms,
                }));
                seen += 1;
            }
        }
    }
    sample
}

/// One loop index of a block.
struct Axis<'a> {
    name: &'a str,
    first_row: u64,
    /// The distance between rows that are neighbours along it.
    stride: u64,
    length: u64,
}

impl Axis<'_> {
    fn index(&self, row: u64) -> u64 {
        (row - self.first_row) / self.stride % self.length
    }
}

/// The axes of a block, from the last. If its ranges depend on each other, only that one.
fn axes(block: &Block, first_row: u64) -> Vec<Axis<'_>> {
    let mut stride = 1;
    let lengths = block.shape.as_deref().unwrap_or(&[usize::MAX]);
    let axis = |(name, &length)| {
        let axis = Axis {
            name: String::as_str(name),
            first_row,
            stride,
            length: length as u64,
        };
        stride = stride.saturating_mul(axis.length);
        axis
    };
    block
        .indices
        .iter()
        .rev()
        .zip(lengths.iter().rev())
        .map(axis)
        .collect()
}

fn autocorrelation(name: &str, sample: &[Sample], axes: &[Axis<'_>]) -> Option<String> {
    let along = |axis: &Axis<'_>| {
        let (mut later, mut sums) = (sample.iter().peekable(), [0.0; 3]);
        for first in sample
            .iter()
            .filter(|it| axis.index(it.row) + 1 < axis.length)
        {
            while later
                .next_if(|it| it.row < first.row + axis.stride)
                .is_some()
            {}
            if let Some(second) = later.peek().filter(|it| it.row == first.row + axis.stride) {
                let (a, b) = (first.residual, second.residual);
                sums = [
                    sums[0] + a * b,
                    sums[1] + 0.5 * (a * a + b * b),
                    sums[2] + (a * b) * (a * b),
                ];
            }
        }
        // The products' own scatter judges their sum, so that unequal sizes raise no false alarm.
        let correlation = sums[0] / sums[1];
        (correlation > LARGE_CORRELATION && sums[0] > CLEAR_CORRELATION * sums[2].sqrt())
            .then_some(correlation)
    };
    let found = axes
        .iter()
        .filter_map(|axis| Some((along(axis)?, axis.name)));
    let (correlation, index) = found.max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(format!(
        "the residuals of `{name}` are autocorrelated along `{index}` ({correlation:.2} between neighbours), so the \
         standard errors are too small; add `cluster = \"{index} // N\"` to the block, with N well beyond the \
         number of steps that an error lasts"
    ))
}

const UNEQUAL_ADVICE: &str = "but the standard errors assume one size; use `--errors robust`, or even them out with `weight`";

fn unequal_sizes(name: &str, sample: &[Sample], axes: &[Axis<'_>]) -> Option<String> {
    let differ_by = |key: &dyn Fn(&Sample) -> f64| {
        are_unequal(sample.iter().map(|it| (key(it), log_size(it))).collect())
    };
    let axis = axes
        .iter()
        .rev()
        .find(|axis| differ_by(&|it| axis.index(it.row) as f64));
    let how = match axis {
        Some(axis) => format!("along `{}`", axis.name),
        None => differ_by(&|it| it.terms).then(|| "with the prediction".to_owned())?,
    };
    Some(format!(
        "the residuals of `{name}` are unequal in size, which varies {how}, {UNEQUAL_ADVICE}"
    ))
}

/// The logarithm of a residual's size. Its exponent and a straight line are near enough, and give
/// the same bits everywhere.
fn log_size(sample: &Sample) -> f64 {
    const PER_BIT: f64 = std::f64::consts::LN_2 / (1u64 << 52) as f64;
    sample.residual.abs().to_bits() as f64 * PER_BIT
}

/// Whether the logarithm of the size differs between groups of like keys, by an analysis of variance.
/// `rows` has the key and that logarithm of each.
fn are_unequal(mut rows: Vec<(f64, f64)>) -> bool {
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut groups = Vec::from_iter(rows.chunk_by(|a, b| a.0 == b.0));
    if groups.len() * GROUP_ROWS > rows.len() {
        groups = rows.chunks(rows.len().div_ceil(4)).collect();
    }
    let mean = |rows: &[(f64, f64)]| rows.iter().map(|it| it.1).sum::<f64>() / rows.len() as f64;
    let squares = |rows: &[(f64, f64)]| {
        let mean = mean(rows);
        rows.iter()
            .map(|it| (it.1 - mean) * (it.1 - mean))
            .sum::<f64>()
    };
    let (count, freedom) = (rows.len() as f64, groups.len() as f64 - 1.0);
    let within: f64 = groups.iter().map(|it| squares(it)).sum();
    let noise = within / (count - freedom - 1.0);
    let excess = squares(&rows) - within - freedom * noise;
    rows.len() >= 4 * GROUP_ROWS
        && excess > LARGE_SPREAD * LARGE_SPREAD * count
        && excess > CLEAR_SPREAD * noise * (2.0 * freedom).sqrt()
}
