//! Reads this rank's chunks of a table.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use rayon::iter::{IntoParallelRefIterator, ParallelBridge, ParallelIterator};

use super::peers::Peers;
use super::plan::TablePlan;
use crate::error::DataError;
use crate::table::{Batch, Dictionary, Ending, Key, Sink, Table, Wanted};
use crate::time::{Moment, Zone, read_times};
use crate::words::{self, quoted};

/// A spreadsheet's serial numbers from 1954 to 2119. Others probably count something else.
const SERIAL_DAYS: Range<f64> = 20_000.0..80_000.0;

/// This rank's rows of a table. Lower ranks have the earlier rows.
pub(super) struct Scanned<'a> {
    pub plan: &'a TablePlan,
    pub table: Box<dyn Table + 'a>,
    wanted: Vec<Wanted>,
    pub batches: Vec<Batch>,
    /// For each wanted column, this rank's distinct keys by their codes.
    pub keys: Vec<Vec<Key>>,
    /// The number of each batch's first row in the whole table.
    pub first_rows: Vec<u64>,
    /// Those of all ranks.
    pub rows: u64,
}

/// What reading may spend, and whom it tells of its progress.
#[derive(Clone, Copy)]
pub(super) struct Allowance<'a> {
    pub limit: u64,
    /// The bytes that other tables take.
    pub held: u64,
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

impl<'a> Scanned<'a> {
    pub fn new(
        plan: &'a TablePlan,
        table: Box<dyn Table + 'a>,
        wanted: Vec<Wanted>,
        allowance: Allowance<'_>,
        peers: &dyn Peers,
    ) -> Result<Self, DataError> {
        let mut scanned = Self {
            plan,
            table,
            wanted,
            batches: Vec::new(),
            keys: Vec::new(),
            first_rows: Vec::new(),
            rows: 0,
        };
        if scanned.read(allowance, peers)? == Ending::WithinRow {
            peers.agree(scanned.table.find_boundaries())?;
            if scanned.read(allowance, peers)? == Ending::WithinRow {
                return Err(scanned.refuse("it has changed while it was read"));
            }
        }
        let counts = peers.pool(&[scanned.batches.iter().map(|it| it.rows as u64).sum()]);
        let mut next: u64 = counts[..peers.rank()].iter().sum();
        for batch in &scanned.batches {
            scanned.first_rows.push(next);
            next += batch.rows as u64;
        }
        scanned.rows = counts.iter().sum();
        match scanned.rows {
            0 => Err(scanned.refuse("the table has no rows")),
            _ => Ok(scanned),
        }
    }

    /// Reads this rank's chunks. The first chunk of any rank that fails or is cut decides the
    /// outcome: those after a cut begin within a row, so that their faults mean nothing.
    fn read(&mut self, allowance: Allowance<'_>, peers: &dyn Peers) -> Result<Ending, DataError> {
        let (table, wanted) = (&*self.table, &self.wanted);
        let dictionaries = Vec::from_iter(wanted.iter().map(|_| Dictionary::default()));
        let missing = self.plan.format.missing.iter();
        let sentinels: Vec<f64> = missing.filter_map(|word| word.parse().ok()).collect();
        let own = peers.share(table.chunks());
        let (done, bytes) = (AtomicU64::new(0), AtomicU64::new(0));
        let (total, first_fault) = (own.len() as u64, AtomicUsize::new(usize::MAX));
        let read = |chunk: usize| {
            let mut sink = Sink::new(wanted, &dictionaries, &sentinels, chunk);
            let mut outcome = table.read(chunk, &mut sink);
            let added = sink.batches.iter().map(Batch::bytes).sum();
            let so_far = bytes.fetch_add(added, Ordering::Relaxed) + added;
            let chunks = done.fetch_add(1, Ordering::Relaxed) + 1;
            if allowance.held + so_far > allowance.limit {
                let needed = allowance.held + so_far.max(so_far / chunks * total);
                outcome = Err(self.refuse_memory(needed, allowance.limit));
            }
            if outcome != Ok(Ending::AfterRow) {
                first_fault.fetch_min(chunk, Ordering::Relaxed);
            }
            (allowance.progress)(chunks, total);
            (chunk, outcome, sink.batches)
        };
        let needed = own.take_while(|&chunk| chunk < first_fault.load(Ordering::Relaxed));
        let mut chunks: Vec<_> = needed.par_bridge().map(read).collect();
        chunks.sort_by_key(|(chunk, ..)| *chunk);

        let mut outcomes = chunks.iter().map(|(_, outcome, _)| outcome.clone());
        let fault = outcomes.find(|outcome| *outcome != Ok(Ending::AfterRow));
        let codes = peers.pool(&[fault.as_ref().map_or(0, |it| 1 + u64::from(it.is_err()))]);
        if codes.into_iter().find(|&code| code != 0) == Some(1) {
            return Ok(Ending::WithinRow);
        }
        peers.agree(fault.transpose())?;
        self.batches = chunks
            .into_iter()
            .flat_map(|(.., batches)| batches)
            .collect();
        self.keys = dictionaries
            .into_iter()
            .map(Dictionary::into_keys)
            .collect();
        Ok(Ending::AfterRow)
    }

    /// The position among the wanted columns of one that was wanted.
    pub fn column(&self, name: &str, is_key: bool) -> usize {
        let is_it = |it: &Wanted| it.name == name && it.is_key == is_key;
        (self.wanted.iter().position(is_it)).expect("every column of the plan is wanted")
    }

    pub fn bytes(&self) -> u64 {
        self.batches.iter().map(Batch::bytes).sum()
    }

    /// An error about the whole table.
    pub fn refuse(&self, cause: &str) -> DataError {
        DataError::new(format!("{}: {cause}", self.table.name()))
    }

    /// The refusal of a table whose join needs more than the `limit`.
    pub fn refuse_memory(&self, needed: u64, limit: u64) -> DataError {
        self.refuse(&format!(
            "the problem needs at least {} on a rank for this table, past the memory limit of {}",
            words::bytes(needed),
            words::bytes(limit)
        ))
    }

    /// Where a row of a batch is.
    pub fn place(&self, batch: usize, row: usize) -> String {
        let batch = &self.batches[batch];
        self.table.place(batch.chunk, batch.first + row)
    }

    /// The distinct keys of a column on all ranks, sorted.
    pub fn all_keys(&self, column: usize, peers: &dyn Peers) -> Vec<Key> {
        let mut bytes = Vec::new();
        self.keys[column]
            .iter()
            .for_each(|key| key.encode(&mut bytes));
        let bytes = peers.gather(&bytes).concat();
        let mut rest = bytes.as_slice();
        let mut all: Vec<Key> = std::iter::from_fn(|| Key::decode(&mut rest)).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The moments of a column's keys: this rank's by their codes, and then those of all ranks.
    pub fn moments(
        &self,
        column: usize,
        zone: &Zone,
        peers: &dyn Peers,
    ) -> Result<(Vec<Option<Moment>>, Vec<Moment>), DataError> {
        let all = self.all_keys(column, peers);
        let is_serial = |key: &Key| match key {
            Key::Text(text) => text.parse().is_ok_and(|days| SERIAL_DAYS.contains(&days)),
            _ => true,
        };
        let serial =
            (self.table.has_serial_dates() && all.iter().all(is_serial)).then_some("excel");
        let read = read_times(
            &all,
            self.plan.format.time_format.as_deref().or(serial),
            zone,
        );
        let own = self.keys[column].iter();
        let own = own.map(|key| read[all.partition_point(|other| other < key)].clone());
        let own = self.checked(column, own.collect(), peers)?;
        Ok((own, read.into_iter().flatten().flatten().collect()))
    }

    /// What each code of a column stands for, unless one is refused on some rank. The error is of
    /// the first row that has such a code, and the cause continues a sentence about its value.
    pub fn checked<T: Sync>(
        &self,
        column: usize,
        meanings: Vec<Result<T, String>>,
        peers: &dyn Peers,
    ) -> Result<Vec<T>, DataError> {
        let is_refused = |code: &u32| meanings[*code as usize].is_err();
        let first_in = |batch: &Batch| batch.codes(column).iter().position(is_refused);
        let mut fault = None;
        if meanings.iter().any(Result::is_err) {
            let rows: Vec<_> = self.batches.par_iter().map(first_in).collect();
            fault = rows.into_iter().enumerate().find_map(|(batch, row)| {
                let code = self.batches[batch].codes(column)[row?];
                let cause = meanings[code as usize].as_ref().err()?;
                Some(self.refuse_cell(column, batch, row?, cause))
            });
        }
        peers.agree(fault.map_or(Ok(()), Err))?;
        meanings
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|cause| self.refuse(&cause))
    }

    /// An error about a key, whose `cause` continues a sentence about its value.
    pub fn refuse_cell(&self, column: usize, batch: usize, row: usize, cause: &str) -> DataError {
        let code = self.batches[batch].codes(column)[row];
        let value = label(&self.keys[column][code as usize]);
        let value = value.map_or_else(|| "the cell".to_owned(), |it| quoted(&it));
        let (place, name) = (self.place(batch, row), quoted(&self.wanted[column].name));
        DataError::new(format!("{place}: in the column {name}, {value} {cause}"))
    }
}

/// A key as text, unless it is empty.
pub(super) fn label(key: &Key) -> Option<String> {
    match key {
        Key::Empty => None,
        Key::Text(text) => Some(text.clone()),
        Key::Instant(instant) => Some(Zone::utc().format(*instant)),
        Key::Local(local) => Some(Zone::utc().format(*local).replace("+00:00", "")),
    }
}
