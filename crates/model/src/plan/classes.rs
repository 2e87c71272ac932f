//! Sorts rows by the parameter offsets that they give.

use std::hash::BuildHasher;
use std::ops::Range;

use rayon::iter::{IntoParallelIterator, ParallelIterator};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::specialise::{Stop, Tolerance};
use super::template::Budget;
use crate::checksum;
use crate::formula::{Context, Id, RowList, ZERO};

/// The rows that one thread sorts at a time.
const SEGMENT: usize = 1 << 19;
/// The class of a row that is skipped.
const SKIPPED: u32 = u32::MAX;

/// Rows in classes, in the order in which each first appears.
#[derive(Debug)]
pub(crate) struct Classes {
    /// The rows, class by class, ascending within each.
    pub rows: RowList,
    starts: Vec<usize>,
    /// For each class, the value of each distinct offset.
    values: Vec<u32>,
    distinct: usize,
    /// Which of those each operand has.
    slots: Vec<usize>,
}

/// Numbers lists of values as they come.
#[derive(Default)]
struct Numbering {
    values: Vec<u32>,
    /// By a hash of the list. One whose hash is taken by another has the next that is free.
    numbers: FxHashMap<u64, u32>,
}

impl Numbering {
    fn number(&mut self, values: &[u32]) -> u32 {
        let (fresh, mut hash) = (self.numbers.len() as u32, FxBuildHasher.hash_one(values));
        loop {
            let number = *self.numbers.entry(hash).or_insert(fresh);
            if number == fresh {
                self.values.extend_from_slice(values);
                return number;
            }
            let known = &self.values[number as usize * values.len()..];
            if known
                .iter()
                .zip(values)
                .all(|(known, value)| known == value)
            {
                return number;
            }
            hash = hash.wrapping_add(1);
        }
    }
}

/// Evaluates offsets on the rows of one side of a domain.
#[derive(Clone, Copy)]
pub(super) struct Offsets<'a> {
    pub context: Context<'a>,
    pub roots: &'a [Id],
    pub rows: &'a RowList,
    /// A row of the other side, to name a whole row in messages.
    pub other: u64,
    pub tolerance: Tolerance,
}

impl Offsets<'_> {
    /// Shows `visit` each row at `positions` with its offsets, which a skipped row lacks.
    pub fn each(
        self,
        positions: Range<usize>,
        mut visit: impl FnMut(u64, Option<&[u32]>),
    ) -> Result<(), Stop> {
        let width = self.roots.len();
        let (mut table, mut faults) = (Vec::new(), Vec::new());
        self.context
            .scan_part(self.roots, self.rows, positions, |sweep, rows| {
                table.resize(rows.len() * width, 0);
                faults.clear();
                faults.resize(rows.len(), 0);
                for root in 0..width {
                    for (entry, &value) in table[root..]
                        .iter_mut()
                        .step_by(width)
                        .zip(sweep.values(root))
                    {
                        *entry = value as u32;
                    }
                    sweep.add_faults(root, &mut faults);
                }
                for (at, (&row, &fault)) in rows.iter().zip(&faults).enumerate() {
                    if fault != 0 {
                        self.tolerance
                            .excuse(self.context, self.roots, row + self.other, fault)?;
                    }
                    visit(row, (fault == 0).then(|| &table[at * width..][..width]));
                }
                Ok(())
            })
    }

    /// The class of each row, and the offsets of each class.
    fn classify(self, copies: usize) -> Result<(Vec<u32>, Numbering), Stop> {
        let count = self.rows.len();
        let segment = |number: usize| {
            let (mut classes, mut numbering) = (Vec::new(), Numbering::default());
            self.each(
                number * SEGMENT..count.min((number + 1) * SEGMENT),
                |_, values| {
                    classes.push(values.map_or(SKIPPED, |values| numbering.number(values)));
                },
            )?;
            Ok((classes, numbering.values))
        };
        let (mut all, mut numbering) = (Vec::with_capacity(count), Numbering::default());
        // A few at a time, so that the limit on the pattern is met before its memory is spent.
        let segments = count.div_ceil(SEGMENT);
        for first in (0..segments).step_by(rayon::current_num_threads()) {
            let round = first..segments.min(first + rayon::current_num_threads());
            let results: Vec<Result<_, Stop>> = round.into_par_iter().map(segment).collect();
            for result in results {
                let (classes, values) = result?;
                let lists = values.chunks(self.roots.len());
                let numbers: Vec<u32> = lists.map(|list| numbering.number(list)).collect();
                let renumbered = |&class: &u32| numbers.get(class as usize).copied();
                all.extend(
                    classes
                        .iter()
                        .map(|class| renumbered(class).unwrap_or(SKIPPED)),
                );
                Budget::check_pattern(
                    numbering.values.len().max(numbering.numbers.len() * copies) as u64,
                )?;
            }
        }
        Ok((all, numbering))
    }
}

impl Classes {
    /// Sorts the rows by the offsets, one for each operand. Each class will take `copies` entries
    /// of the pattern or more.
    pub(super) fn new(offsets: Offsets<'_>, copies: usize) -> Result<Self, Stop> {
        let mut distinct = [offsets.roots, &[ZERO]].concat();
        distinct.sort_unstable();
        distinct.dedup();
        let slot = |root: &Id| distinct.partition_point(|other| other < root);
        let slots = offsets.roots.iter().map(slot).collect();
        let rows = offsets.rows;
        if distinct == [ZERO] {
            return Ok(Self {
                rows: rows.clone(),
                starts: vec![0, rows.len()],
                values: vec![0],
                distinct: 1,
                slots,
            });
        }
        RowList::check_listing(rows.len() as u64)?;
        Budget::check_pattern((rows.len().min(SEGMENT) * distinct.len()) as u64)?;
        let roots = &distinct;
        let (classes, numbering) = Offsets { roots, ..offsets }.classify(copies)?;

        let kept = || {
            classes
                .iter()
                .enumerate()
                .filter(|(_, class)| **class != SKIPPED)
        };
        let mut starts = vec![0; numbering.numbers.len() + 1];
        kept().for_each(|(_, &class)| starts[class as usize + 1] += 1);
        for class in 1..starts.len() {
            starts[class] += starts[class - 1];
        }
        let (mut sorted, mut next) = (vec![0; starts[starts.len() - 1]], starts.clone());
        for (position, &class) in kept() {
            sorted[next[class as usize]] = rows.get(position);
            next[class as usize] += 1;
        }
        Ok(Self {
            rows: RowList::Listed(sorted),
            starts,
            values: numbering.values,
            distinct: distinct.len(),
            slots,
        })
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// A hash of which row is in which class.
    pub fn checksum(&self) -> u64 {
        let sizes = self.starts.iter().map(|&start| start as u64);
        let rows = match &self.rows {
            RowList::First(_) => 0,
            RowList::Listed(rows) => checksum::of_words(bytemuck::cast_slice(rows)),
        };
        let offsets = checksum::combine(rows, checksum::of_words(&self.values));
        sizes.fold(offsets, checksum::combine)
    }

    /// Where the rows of a class are in [`rows`](Self::rows).
    pub fn range(&self, class: usize) -> Range<usize> {
        self.starts[class]..self.starts[class + 1]
    }

    /// What a class adds to the offset of an operand.
    pub fn offset(&self, class: usize, operand: usize) -> u32 {
        self.values[class * self.distinct + self.slots[operand]]
    }
}
