//! A histogram of errors whose range is not known beforehand.
//!
//! Errors are counted in buckets by the leading bits of their value. The bins are a power of two
//! wide, so that each bucket lies within one bin and the counts are exact.

/// The bits of an `f32` below the six that a bucket keeps of its mantissa.
const DROPPED_BITS: u32 = 17;
/// The buckets for each sign.
const SIDE: usize = 1 << (31 - DROPPED_BITS);
/// The buckets between two powers of two.
const PER_OCTAVE: f64 = 64.0;
/// Larger errors are counted with this one.
const LARGEST: f64 = 1e38;
const MOST_BINS: u64 = 60;
/// The bins are even but for the outer two, which stretch to take this share of the errors each.
const TAIL: f64 = 0.001;

#[derive(Clone)]
pub(crate) struct Histogram {
    /// From the most negative error to the most positive.
    pub(super) buckets: Vec<u64>,
    pub(super) extremes: [f64; 2],
}

impl Default for Histogram {
    fn default() -> Self {
        Self {
            buckets: vec![0; 2 * SIDE],
            extremes: [f64::INFINITY, f64::NEG_INFINITY],
        }
    }
}

impl Histogram {
    #[inline]
    pub fn add(&mut self, error: f64) {
        let size = ((error.abs().min(LARGEST) as f32).to_bits() >> DROPPED_BITS) as usize;
        // Flipping the bits reverses the order of the negative side, without a branch.
        self.buckets[(SIDE + size) ^ (usize::from(error < 0.0) * (2 * SIDE - 1))] += 1;
        self.extremes = [self.extremes[0].min(error), self.extremes[1].max(error)];
    }

    pub fn merge(&mut self, other: &Self) {
        let buckets = self.buckets.iter_mut().zip(&other.buckets);
        buckets.for_each(|(own, other)| *own += other);
        let ([least, most], [low, high]) = (self.extremes, other.extremes);
        self.extremes = [least.min(low), most.max(high)];
    }

    /// The edges and the counts of its bins; none if the errors are all alike.
    pub fn bins(&self) -> Option<(Vec<f64>, Vec<u64>)> {
        let ([least, most], count) = (self.extremes, self.buckets.iter().sum::<u64>());
        let tail = (TAIL * count as f64) as u64;
        let low = edge(self.bucket_of_rank(tail)?);
        let high = edge(self.bucket_of_rank(count - 1 - tail)? + 1);
        let even = (high - low) / count.isqrt().clamp(2, MOST_BINS) as f64;
        let narrowest = even.max(low.abs().max(high.abs()) / PER_OCTAVE);
        let width = 2_f64.powi(narrowest.log2().ceil() as i32);
        let first = (low / width).floor();
        let bins = ((high / width).ceil() - first) as usize;
        let mut edges = Vec::from_iter((0..=bins).map(|bin| (first + bin as f64) * width));
        (edges[0], edges[bins]) = (edges[0].min(least), edges[bins].max(most));
        let mut counts = vec![0; bins];
        for (bucket, &count) in self.buckets.iter().enumerate().filter(|it| *it.1 > 0) {
            counts[(((edge(bucket) / width).floor() - first) as usize).min(bins - 1)] += count;
        }
        (least < most).then_some((edges, counts))
    }

    fn bucket_of_rank(&self, rank: u64) -> Option<usize> {
        let mut counted = 0;
        self.buckets.iter().position(|count| {
            counted += count;
            counted > rank
        })
    }
}

/// The lower edge of a bucket.
fn edge(bucket: usize) -> f64 {
    let size = f64::from(f32::from_bits(
        (bucket.abs_diff(SIDE) as u32) << DROPPED_BITS,
    ));
    if bucket < SIDE { -size } else { size }
}

#[cfg(test)]
mod tests {
    use super::Histogram;

    fn bins(errors: &[f64]) -> Option<(Vec<f64>, Vec<u64>)> {
        let mut histogram = Histogram::default();
        errors.iter().for_each(|&error| histogram.add(error));
        histogram.bins()
    }

    #[test]
    fn the_counts_are_exact_and_an_outlier_does_not_flatten_them() {
        for (shift, scale) in [(-2000.3, 1.0), (0.7, 1e-9), (5e4, 3e5), (-9000.1, 0.37)] {
            let even = (0..6000).map(|it| (f64::from(it) + shift) * scale);
            let errors = Vec::from_iter(even.chain([1e30]));
            let (edges, counts) = bins(&errors).unwrap();
            assert!(edges[0] <= errors[0] && edges[counts.len()] == 1e30);
            assert!((5..=61).contains(&counts.len()), "{counts:?}");
            let below = |edge: f64| errors.iter().filter(|&&it| it < edge).count() as u64;
            for (bin, &edge) in edges[..counts.len()].iter().enumerate() {
                assert_eq!(counts[..bin].iter().sum::<u64>(), below(edge));
            }
        }
        assert_eq!((bins(&[2.0; 9]), bins(&[])), (None, None));
    }
}
