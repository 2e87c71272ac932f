//! Takes the rows of a chunk as a table reads them.

use super::batch::{Batch, Packed};
use super::dictionary::{Coder, Dictionary};

/// A column to be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wanted {
    /// Its name as the model spells it.
    pub name: String,
    /// Whether its cells are read as [`Key`]s. Otherwise they are numbers.
    pub is_key: bool,
}

/// Some cells of a wanted column.
#[derive(Clone, Debug)]
pub enum Values {
    /// NaN is a missing value.
    Numbers(Vec<f64>),
    /// What a [`Coder`] gives their keys.
    Codes(Vec<u32>),
}

/// Takes the rows of one chunk, some thousands at a time.
#[derive(Debug)]
pub struct Sink<'a> {
    wanted: &'a [Wanted],
    dictionaries: &'a [Dictionary],
    /// Numbers that stand for a missing value.
    sentinels: &'a [f64],
    chunk: usize,
    pub(crate) batches: Vec<Batch>,
}

impl<'a> Sink<'a> {
    /// How many rows a table should [`push`](Self::push) at once, so that they stay in cache.
    pub const BATCH_ROWS: usize = 1 << 14;

    pub(crate) fn new(
        wanted: &'a [Wanted],
        dictionaries: &'a [Dictionary],
        sentinels: &'a [f64],
        chunk: usize,
    ) -> Self {
        Self {
            wanted,
            dictionaries,
            sentinels,
            chunk,
            batches: Vec::new(),
        }
    }

    /// The columns to read.
    pub fn wanted(&self) -> &'a [Wanted] {
        self.wanted
    }

    /// An empty list of the right kind for each wanted column.
    pub fn buffers(&self) -> Vec<Values> {
        let buffer = |wanted: &Wanted| match wanted.is_key {
            true => Values::Codes(Vec::new()),
            false => Values::Numbers(Vec::new()),
        };
        self.wanted.iter().map(buffer).collect()
    }

    /// What gives codes to the keys of the wanted column at this position.
    pub fn coder(&self, column: usize) -> Coder<'a> {
        self.dictionaries[column].coder()
    }

    /// Takes the rows in the [`buffers`](Self::buffers), and empties those.
    ///
    /// # Panics
    /// If they differ in length.
    pub fn push(&mut self, buffers: &mut [Values]) {
        let length = |values: &Values| match values {
            Values::Numbers(all) => all.len(),
            Values::Codes(all) => all.len(),
        };
        let rows = buffers.first().map_or(0, length);
        assert!(
            buffers.iter().all(|it| length(it) == rows),
            "columns of one length"
        );
        if rows == 0 {
            return;
        }
        let pack = |values: &mut Values| match values {
            Values::Numbers(all) => {
                for &sentinel in self.sentinels {
                    // A column of 32-bit floats holds a sentinel such as -999.9 rounded.
                    let forms = [sentinel, f64::from(sentinel as f32)];
                    (all.iter_mut().filter(|it| forms.contains(it))).for_each(|it| *it = f64::NAN);
                }
                Packed::numbers(all.drain(..).as_slice())
            }
            Values::Codes(all) => Packed::codes(all.drain(..).as_slice()),
        };
        self.batches.push(Batch {
            chunk: self.chunk,
            first: self.batches.last().map_or(0, |last| last.first + last.rows),
            rows,
            columns: buffers.iter_mut().map(pack).collect(),
        });
    }
}
