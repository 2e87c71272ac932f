//! A large set of rows as one bit for each, where a list would take 64 for each member.

use std::ops::Range;

const BITS: u64 = u64::BITS as u64;
/// The words between two counts of the members so far.
const BLOCK: usize = 16;

/// Rows in ascending order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Marks {
    words: Vec<u64>,
    /// The number of members before each block of words.
    before: Vec<usize>,
    len: usize,
}

impl Marks {
    /// Adds a row that is above all so far.
    pub fn push(&mut self, row: u64) {
        let word = (row / BITS) as usize;
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
            self.before.resize(word / BLOCK + 1, self.len);
        }
        self.words[word] |= 1 << (row % BITS);
        self.len += 1;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// The number of members below `row`.
    pub fn position(&self, row: u64) -> usize {
        let word = (row / BITS) as usize;
        let Some(last) = self.words.get(word) else {
            return self.len;
        };
        let (block, last) = (word / BLOCK, last & ((1 << (row % BITS)) - 1));
        let words = self.words[block * BLOCK..word].iter().chain([&last]);
        self.before[block] + words.map(|it| it.count_ones() as usize).sum::<usize>()
    }

    /// The members at `positions`.
    pub fn at(&self, positions: Range<usize>) -> impl Iterator<Item = u64> {
        let blocks = self.before.partition_point(|&it| it <= positions.start);
        let block = blocks.saturating_sub(1);
        let members = |(number, &word): (u64, &u64)| {
            let rest = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            let rest = rest.take_while(|&rest| rest != 0);
            rest.map(move |rest| number * BITS + u64::from(rest.trailing_zeros()))
        };
        let words = ((block * BLOCK) as u64..).zip(&self.words[block * BLOCK..]);
        let skipped = positions.start - self.before.get(block).unwrap_or(&0);
        words.flat_map(members).skip(skipped).take(positions.len())
    }
}

#[cfg(test)]
mod tests {
    use super::Marks;

    #[test]
    fn marks_answer_as_a_list_does() {
        let is_kept = |row: &u64| row * row % 7 < 2 && !(3000..9000).contains(row);
        let list: Vec<u64> = (2100..12_000).filter(is_kept).collect();
        let mut marks = Marks::default();
        list.iter().for_each(|&row| marks.push(row));
        assert_eq!(marks.len(), list.len());
        for start in 0..list.len() {
            let range = start..list.len().min(start + 70);
            assert_eq!(Vec::from_iter(marks.at(range.clone())), list[range]);
        }
        for row in 0..13_000 {
            assert_eq!(marks.position(row), list.partition_point(|&it| it < row));
        }
    }
}
