//! Rows that have been read, in little memory, until the dimensions are known.

/// Codes are kept as runs if these are this long on average: a run takes the room of three codes.
const SHORTEST_MEAN_RUN: usize = 4;

/// Some consecutive rows of one chunk.
#[derive(Debug)]
pub(crate) struct Batch {
    pub chunk: usize,
    /// The number of its first row in the chunk.
    pub first: usize,
    pub rows: usize,
    pub columns: Vec<Packed>,
}

#[derive(Debug)]
pub(crate) enum Packed {
    Single(Vec<f32>),
    Double(Vec<f64>),
    Codes(Vec<u32>),
    /// In a sorted table a key either stays or counts up.
    Runs(Vec<Run>),
}

/// The codes `first`, `first + step` and so on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    first: u32,
    step: u32,
    length: u32,
}

impl Packed {
    pub fn numbers(numbers: &[f64]) -> Self {
        let is_single = |&number: &f64| f64::from(number as f32) == number || number.is_nan();
        match numbers.iter().all(is_single) {
            true => Self::Single(numbers.iter().map(|&number| number as f32).collect()),
            false => Self::Double(numbers.to_vec()),
        }
    }

    pub fn codes(codes: &[u32]) -> Self {
        let (mut runs, mut rest) = (Vec::new(), codes);
        while let Some(&first) = rest.first() {
            if runs.len() * SHORTEST_MEAN_RUN > codes.len() {
                return Self::Codes(codes.to_vec());
            }
            let step = rest.get(1).map_or(0, |next| next.wrapping_sub(first));
            let goes_on = |pair: &&[u32]| pair[1].wrapping_sub(pair[0]) == step;
            let length = 1 + rest.windows(2).take_while(goes_on).count();
            rest = &rest[length..];
            let length = length as u32;
            runs.push(Run {
                first,
                step,
                length,
            });
        }
        runs.shrink_to_fit();
        Self::Runs(runs)
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Single(all) => size_of_val(&all[..]),
            Self::Double(all) => size_of_val(&all[..]),
            Self::Codes(all) => size_of_val(&all[..]),
            Self::Runs(all) => size_of_val(&all[..]),
        }
    }
}

impl Batch {
    pub fn bytes(&self) -> u64 {
        self.columns.iter().map(Packed::bytes).sum::<usize>() as u64
    }

    /// Whether every number of a column is exactly an `f32`.
    pub fn is_single(&self, column: usize) -> bool {
        matches!(self.columns[column], Packed::Single(_))
    }

    /// A column of numbers.
    pub fn numbers(&self, column: usize) -> Vec<f64> {
        match &self.columns[column] {
            Packed::Single(all) => all.iter().map(|&number| number.into()).collect(),
            Packed::Double(all) => all.clone(),
            _ => unreachable!("the column was read as numbers"),
        }
    }

    /// A column of keys, as their codes.
    pub fn codes(&self, column: usize) -> Vec<u32> {
        match &self.columns[column] {
            Packed::Codes(all) => all.clone(),
            Packed::Runs(runs) => {
                let mut all = Vec::with_capacity(self.rows);
                for run in runs {
                    let code = |at: u32| run.first.wrapping_add(at.wrapping_mul(run.step));
                    all.extend((0..run.length).map(code));
                }
                all
            }
            _ => unreachable!("the column was read as keys"),
        }
    }
}
