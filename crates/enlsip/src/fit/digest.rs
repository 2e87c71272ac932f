//! The sums of a block's errors, over all its rows and for each value of each loop index.

use enlsip_io::forecast::Layout;
use enlsip_io::result::{Fit, Margin};

use super::histogram::Histogram;
use super::score::Tally;

/// The most stretches of a loop index with labels, and of one without.
const MOST_STRETCHES: [u64; 2] = [1 << 22, 1 << 17];

/// Some rows of a block, summed. Those that lack a value are left out.
#[derive(Clone, Default)]
pub(crate) struct Digest {
    tally: Tally,
    observed: f64,
    margins: Vec<Stretches>,
    /// Observed and predicted, for a few of the rows.
    sample: Vec<[f64; 2]>,
}

/// The sums of a [`Margin`], whose stretches double in length whenever they get too many.
#[derive(Clone, Default)]
struct Stretches {
    /// A stretch has 2 to this power of values.
    shift: u32,
    /// The number of the first, where that of the value 0 is 0.
    first: i64,
    most: u64,
    sums: Vec<[f64; 4]>,
}

impl Stretches {
    fn new(layout: &Layout, axis: usize) -> Self {
        let most = MOST_STRETCHES[usize::from(layout.axes[axis].is_none())];
        let length = layout.shape.as_ref().map_or(1, |shape| shape[axis] as u64);
        Self {
            shift: length.div_ceil(most).next_power_of_two().ilog2(),
            most,
            ..Self::default()
        }
    }

    #[inline]
    fn add(&mut self, index: i64, terms: [f64; 4]) {
        let mut at = ((index >> self.shift) - self.first) as usize;
        if at >= self.sums.len() {
            at = self.make_room(index);
        }
        let sums = &mut self.sums[at];
        *sums = std::array::from_fn(|k| sums[k] + terms[k]);
    }

    /// Makes the stretches reach `index`, and gives the position of its own.
    fn make_room(&mut self, index: i64) -> usize {
        if self.sums.is_empty() {
            self.first = index >> self.shift;
        }
        let last = |own: &Self| own.first + own.sums.len().max(1) as i64 - 1;
        let (number, most) = (index >> self.shift, self.most);
        if number.max(last(self)).abs_diff(number.min(self.first)) > most {
            self.coarsen();
            return self.make_room(index);
        }
        if number < self.first {
            let before = std::iter::repeat_n([0.0; 4], (self.first - number) as usize);
            self.sums.splice(..0, before);
            self.first = number;
        }
        let at = (number - self.first) as usize;
        self.sums.resize(self.sums.len().max(at + 1), [0.0; 4]);
        at
    }

    fn coarsen(&mut self) {
        let fine = std::mem::take(self);
        (self.shift, self.most) = (fine.shift + 1, fine.most);
        self.merge(&fine);
    }

    fn merge(&mut self, other: &Self) {
        while self.shift < other.shift {
            self.coarsen();
        }
        for (number, &sums) in (other.first..).zip(&other.sums) {
            self.add(number << other.shift, sums);
        }
    }
}

impl Digest {
    /// Of no row yet.
    pub fn new(layout: &Layout) -> Self {
        let margins = (0..layout.axes.len()).map(|axis| Stretches::new(layout, axis));
        Self {
            margins: margins.collect(),
            ..Self::default()
        }
    }

    /// Adds a row that has these loop indices.
    #[inline]
    pub fn add(
        &mut self,
        indices: &[i64],
        [observed, predicted]: [f64; 2],
        histogram: &mut Histogram,
    ) {
        let error = observed - predicted;
        if error.is_finite() {
            self.tally = self.tally + Tally::of_row(observed, predicted);
            self.observed += observed;
            histogram.add(error);
            for (margin, &index) in self.margins.iter_mut().zip(indices) {
                margin.add(index, [1.0, observed, predicted, error * error]);
            }
        }
    }

    /// Keeps `count` of some rows' values as a sample, evenly spread.
    pub fn sample(&mut self, observed: &[f64], predicted: &[f64], count: usize) {
        let pairs = observed.iter().zip(predicted).map(|(&a, &b)| [a, b]);
        let mut pairs = pairs.filter(|[observed, predicted]| (observed - predicted).is_finite());
        let (all, mut passed) = (pairs.clone().count(), 0);
        for position in (0..count.min(all)).map(|k| k * all / count.min(all)) {
            self.sample.extend(pairs.nth(position - passed));
            passed = position + 1;
        }
    }

    /// Adds the rows of `other`, which come later.
    pub fn merge(&mut self, other: &Self) {
        (self.tally, self.observed) = (self.tally + other.tally, self.observed + other.observed);
        let margins = self.margins.iter_mut().zip(&other.margins);
        margins.for_each(|(own, other)| own.merge(other));
        self.sample.extend(&other.sample);
    }

    /// Appends it to a message for other ranks.
    pub fn pack(&self, words: &mut Vec<u64>) {
        let mut put = |part: &[u64]| {
            words.push(part.len() as u64);
            words.extend(part);
        };
        put(bytemuck::cast_slice(&[self.tally]));
        put(&[self.observed.to_bits()]);
        put(bytemuck::cast_slice(&self.sample));
        for margin in &self.margins {
            put(&[margin.shift.into(), margin.first as u64]);
            put(bytemuck::cast_slice(&margin.sums));
        }
    }

    /// Takes what [`pack`](Self::pack) wrote off the front of `words`.
    pub fn unpack(layout: &Layout, words: &mut &[u64]) -> Self {
        let mut take = || {
            let (part, rest) = words[1..].split_at(words[0] as usize);
            *words = rest;
            part
        };
        let mut digest = Self::new(layout);
        digest.tally = bytemuck::cast_slice(take())[0];
        digest.observed = f64::from_bits(take()[0]);
        digest.sample = bytemuck::cast_slice(take()).to_vec();
        for margin in &mut digest.margins {
            let head = take();
            (margin.shift, margin.first) = (head[0] as u32, head[1] as i64);
            margin.sums = bytemuck::cast_slice(take()).to_vec();
        }
        digest
    }

    /// The summary of the block, whose errors `histogram` has counted.
    pub fn finish(self, layout: &Layout, histogram: &Histogram) -> Fit {
        let (score, mut fit) = (self.tally.score(&layout.name), Fit::default());
        (fit.name, fit.unit) = (score.name, layout.unit.clone());
        (fit.rows, fit.mean) = (score.rows as usize, Some(self.observed / score.rows as f64));
        (fit.rmse, fit.mae, fit.bias) = (score.rmse, score.mae, score.bias);
        (fit.observed, fit.predicted) = self.sample.into_iter().map(<(f64, f64)>::from).unzip();
        (fit.histogram_edges, fit.histogram_counts) = histogram.bins().unwrap_or_default();
        for (axis, own) in self.margins.into_iter().enumerate() {
            let mut margin = Margin::default();
            margin.index_name.clone_from(&layout.index_names[axis]);
            (margin.dimension, margin.is_time) =
                (layout.axes[axis].clone(), layout.time == Some(axis));
            (margin.start, margin.stride) = (own.first << own.shift, 1 << own.shift);
            margin.sums = own.sums;
            fit.margins.push(margin);
        }
        fit
    }
}

#[cfg(test)]
mod tests {
    use super::Stretches;

    #[test]
    fn stretches_grow_in_both_directions_and_lose_no_row() {
        let mut stretches = Stretches {
            most: 8,
            ..Stretches::default()
        };
        let indices = [3, 5, -2, 40, 41, -17, 3];
        indices
            .into_iter()
            .for_each(|it| stretches.add(it, [1.0; 4]));
        assert_eq!((stretches.shift, stretches.first), (3, -3));
        let counts = Vec::from_iter(stretches.sums.iter().map(|it| it[0]));
        assert_eq!(counts, [1.0, 0.0, 1.0, 3.0, 0.0, 0.0, 0.0, 0.0, 2.0]);
    }
}
