//! The sparsity pattern of a matrix, in compressed rows.

/// Lists of parameter indices, stored end to end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    starts: Vec<usize>,
    columns: Vec<u32>,
}

impl Default for Pattern {
    fn default() -> Self {
        Self::new()
    }
}

impl Pattern {
    /// No list yet.
    pub fn new() -> Self {
        Self {
            starts: vec![0],
            columns: Vec::new(),
        }
    }

    pub(crate) fn from_parts(starts: Vec<usize>, columns: Vec<u32>) -> Self {
        Self { starts, columns }
    }

    /// Appends a list.
    pub fn push(&mut self, columns: impl IntoIterator<Item = u32>) {
        self.columns.extend(columns);
        self.starts.push(self.columns.len());
    }

    /// The number of lists.
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Whether there is no list.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One list.
    pub fn row(&self, index: usize) -> &[u32] {
        &self.columns[self.range(index)]
    }

    /// Where one list lies in [`columns`](Self::columns).
    #[inline(always)]
    pub fn range(&self, index: usize) -> std::ops::Range<usize> {
        self.starts[index]..self.starts[index + 1]
    }

    /// Every list, in order.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[u32]> + Clone {
        self.starts
            .windows(2)
            .map(|ends| &self.columns[ends[0]..ends[1]])
    }

    /// Where each list starts in [`columns`](Self::columns), and then where the last one ends.
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// The rows that have some of these `entries`, each with the ones that it has.
    pub(crate) fn rows_within(
        &self,
        entries: std::ops::Range<usize>,
    ) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        let first = self.starts.partition_point(|&start| start <= entries.start) - 1;
        let rows = (first..self.len()).take_while(move |&row| self.starts[row] < entries.end);
        rows.map(move |row| {
            (
                row,
                self.starts[row].max(entries.start)..self.starts[row + 1].min(entries.end),
            )
        })
    }

    /// All lists, end to end.
    pub fn columns(&self) -> &[u32] {
        &self.columns
    }
}

/// For each of `count` keys, the numbers of the lists that hold it, ascending.
pub(crate) fn transpose<'a>(
    count: usize,
    lists: impl Iterator<Item = &'a [u32]> + Clone,
) -> Pattern {
    let mut starts = vec![0; count + 1];
    for &key in lists.clone().flatten() {
        starts[key as usize + 1] += 1;
    }
    for key in 0..count {
        starts[key + 1] += starts[key];
    }
    let (mut next, mut numbers) = (starts.clone(), vec![0; starts[count]]);
    for (number, list) in lists.enumerate() {
        for &key in list {
            numbers[next[key as usize]] = number as u32;
            next[key as usize] += 1;
        }
    }
    Pattern::from_parts(starts, numbers)
}
