//! Sorts rows by the parameter offsets that they give.

use std::hash::BuildHasher;
use std::ops::Range;

use rayon::iter::{IntoParallelIterator, ParallelIterator};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::specialise::{Stop, Tolerance};
use super::template::Budget;
use crate::checksum;
use crate::error::Error;
use crate::formula::{Context, Id, LONG_ROWS, RowList, ZERO};

/// The rows that one thread sorts at a time.
const SEGMENT: usize = 1 << 19;
/// The class of a row that is skipped.
const SKIPPED: u32 = u32::MAX;

/// Rows in classes, in the order in which each first appears.
#[derive(Debug)]
pub(crate) struct Classes {
    members: Members,
    /// Where each class begins among the rows, which lie class by class, ascending within each.
    starts: Vec<usize>,
    /// For each class, the value of each distinct offset.
    values: Vec<u32>,
    distinct: usize,
    /// Which of those each operand has.
    slots: Vec<usize>,
}

#[derive(Debug)]
enum Members {
    Listed(RowList),
    /// A rank finds its own rows when it loads, by classifying all rows again.
    Counted {
        all: RowList,
        roots: Vec<Id>,
        tolerance: Tolerance,
        checksum: u64,
    },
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

    /// Shows `visit` the class of each row, some rows at a time, and gives the offsets of each class.
    fn classify(self, copies: usize, mut visit: impl FnMut(&[u32])) -> Result<Numbering, Stop> {
        let count = self.rows.len();
        let segment = |number: usize| {
            let (mut classes, mut numbering) = (Vec::new(), Numbering::default());
            let positions = number * SEGMENT..count.min((number + 1) * SEGMENT);
            for stretch in self.rows.stretches(positions, SEGMENT) {
                let store = &*self.context.store.passing(SEGMENT);
                let context = Context {
                    store,
                    ..self.context
                };
                Offsets { context, ..self }.each(stretch, |_, values| {
                    classes.push(values.map_or(SKIPPED, |values| numbering.number(values)));
                })?;
            }
            Ok((classes, numbering.values))
        };
        let mut numbering = Numbering::default();
        // A few at a time, so that the limit on the pattern is met before its memory is spent.
        let segments = count.div_ceil(SEGMENT);
        for first in (0..segments).step_by(rayon::current_num_threads()) {
            let round = first..segments.min(first + rayon::current_num_threads());
            let results: Vec<Result<_, Stop>> = round.into_par_iter().map(segment).collect();
            for result in results {
                let (mut classes, values) = result?;
                let lists = values.chunks(self.roots.len());
                let numbers: Vec<u32> = lists.map(|list| numbering.number(list)).collect();
                for class in &mut classes {
                    *class = numbers.get(*class as usize).copied().unwrap_or(SKIPPED);
                }
                visit(&classes);
                Budget::check_pattern(
                    numbering.values.len().max(numbering.numbers.len() * copies) as u64,
                )?;
            }
        }
        Ok(numbering)
    }
}

impl Classes {
    /// Sorts the rows by the offsets, one for each operand. Each class will take `copies` entries
    /// of the pattern or more. `is_flat` says that the rows are the whole block, in one unit.
    pub(super) fn new(offsets: Offsets<'_>, copies: usize, is_flat: bool) -> Result<Self, Stop> {
        let mut distinct = [offsets.roots, &[ZERO]].concat();
        distinct.sort_unstable();
        distinct.dedup();
        let slot = |root: &Id| distinct.partition_point(|other| other < root);
        let slots = offsets.roots.iter().map(slot).collect();
        let rows = offsets.rows;
        if distinct == [ZERO] && !matches!(rows, RowList::Marked(_)) {
            return Ok(Self {
                members: Members::Listed(rows.clone()),
                starts: vec![0, rows.len()],
                values: vec![0],
                distinct: 1,
                slots,
            });
        }
        let is_long = is_flat && rows.len() > LONG_ROWS;
        offsets.context.check_listing(rows.len(), is_long)?;
        Budget::check_pattern((rows.len().min(SEGMENT) * distinct.len()) as u64)?;

        let (mut starts, mut listed, mut hash) = (vec![0], Vec::new(), 0);
        let roots = &distinct;
        let numbering = Offsets { roots, ..offsets }.classify(copies, |classes| {
            for &class in classes.iter().filter(|&&class| class != SKIPPED) {
                starts.resize(starts.len().max(class as usize + 2), 0);
                starts[class as usize + 1] += 1;
            }
            match is_long {
                true => hash = checksum::combine(hash, checksum::of_words(classes)),
                false => listed.extend_from_slice(classes),
            }
        })?;
        for class in 1..starts.len() {
            starts[class] += starts[class - 1];
        }
        let members = match is_long {
            true => Members::Counted {
                all: rows.clone(),
                roots: distinct.clone(),
                tolerance: offsets.tolerance,
                checksum: hash,
            },
            false => Members::Listed(sorted(rows, &listed, &starts)),
        };
        Ok(Self {
            members,
            starts,
            values: numbering.values,
            distinct: distinct.len(),
            slots,
        })
    }

    /// The number of rows in all classes.
    pub fn rows(&self) -> usize {
        self.starts[self.len()]
    }

    /// The rows by their positions, unless they have only been counted.
    pub fn listed(&self) -> Option<&RowList> {
        match &self.members {
            Members::Listed(rows) => Some(rows),
            Members::Counted { .. } => None,
        }
    }

    /// The rows at the `wanted` positions, one range after another. The ranges ascend, and each
    /// lies within a class.
    pub fn select(&self, context: Context<'_>, wanted: &[Range<usize>]) -> Result<RowList, Error> {
        let (all, roots, tolerance) = match &self.members {
            Members::Counted {
                all,
                roots,
                tolerance,
                ..
            } => (all, roots, *tolerance),
            Members::Listed(rows) => {
                let positions = wanted.iter().cloned().flatten();
                return Ok(RowList::Listed(positions.map(|at| rows.get(at)).collect()));
            }
        };
        let mut firsts = vec![0];
        wanted
            .iter()
            .for_each(|range| firsts.push(firsts[firsts.len() - 1] + range.len()));
        // For each class, the position of its next row, and the first range that ends after that.
        let cursor = |&start: &usize| (start, wanted.partition_point(|range| range.end <= start));
        let mut cursors: Vec<_> = self.starts[..self.len()].iter().map(cursor).collect();
        let (mut selected, mut done, mut scratch) = (vec![0; firsts[wanted.len()]], 0, Vec::new());
        let offsets = Offsets {
            context,
            roots,
            rows: all,
            other: 0,
            tolerance,
        };
        let numbering = offsets.classify(1, |classes| {
            let rows = all.slice(done..done + classes.len(), &mut scratch);
            done += classes.len();
            for (&class, &row) in classes.iter().zip(rows) {
                if let Some((position, next)) = cursors.get_mut(class as usize) {
                    if let Some(range) = wanted.get(*next).filter(|range| range.contains(position))
                    {
                        selected[firsts[*next] + *position - range.start] = row;
                        *next += usize::from(*position + 1 == range.end);
                    }
                    *position += 1;
                }
            }
        });
        let ends = cursors.iter().map(|cursor| &cursor.0);
        match numbering {
            Ok(found) if found.values == self.values && ends.eq(&self.starts[1..]) => {
                Ok(RowList::Listed(selected))
            }
            Err(Stop::Error(error)) => Err(error),
            _ => Err(Error::unplaced(
                "the data have changed since the model was compiled",
            )),
        }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The bytes that it holds.
    pub fn bytes(&self) -> usize {
        let (Members::Listed(rows) | Members::Counted { all: rows, .. }) = &self.members;
        let rows = match rows {
            RowList::First(_) => 0,
            RowList::Listed(rows) => size_of_val(&rows[..]),
            RowList::Marked(rows) => size_of_val(rows.words()),
        };
        rows + size_of_val(&self.starts[..]) + size_of_val(&self.values[..])
    }

    /// A hash of which row is in which class.
    pub fn checksum(&self) -> u64 {
        let sizes = self.starts.iter().map(|&start| start as u64);
        let of_rows = |rows: &RowList| match rows {
            RowList::First(_) => 0,
            RowList::Listed(rows) => checksum::of_words(bytemuck::cast_slice(rows)),
            RowList::Marked(rows) => checksum::of_words(bytemuck::cast_slice(rows.words())),
        };
        let rows = match &self.members {
            Members::Listed(rows) => of_rows(rows),
            Members::Counted { all, checksum, .. } => checksum ^ of_rows(all),
        };
        let offsets = checksum::combine(rows, checksum::of_words(&self.values));
        sizes.fold(offsets, checksum::combine)
    }

    /// The positions of the rows of a class.
    pub fn range(&self, class: usize) -> Range<usize> {
        self.starts[class]..self.starts[class + 1]
    }

    /// What a class adds to the offset of an operand.
    pub fn offset(&self, class: usize, operand: usize) -> u32 {
        self.values[class * self.distinct + self.slots[operand]]
    }
}

/// The `rows` class by class, given the class of each and where each class `starts`.
fn sorted(rows: &RowList, classes: &[u32], starts: &[usize]) -> RowList {
    let (mut sorted, mut next) = (vec![0; starts[starts.len() - 1]], starts.to_vec());
    for (position, &class) in classes
        .iter()
        .enumerate()
        .filter(|(_, class)| **class != SKIPPED)
    {
        sorted[next[class as usize]] = rows.get(position);
        next[class as usize] += 1;
    }
    RowList::Listed(sorted)
}
