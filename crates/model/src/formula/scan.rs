//! Evaluates formulas on lists of rows, a [`Sweep`] at a time.

use super::context::Context;
use super::graph::Id;
use super::nest::{LONG_ROWS, RowList};
use super::sweep::Sweep;
use crate::error::{Error, Result};

impl Context<'_> {
    pub fn sweep(self, roots: &[Id]) -> Result<Sweep> {
        Sweep::new(self.graph, roots)
    }

    /// Evaluates `roots` on `rows`, and shows `visit` one piece after another.
    pub fn scan<E: From<Error>>(
        self,
        roots: &[Id],
        rows: &RowList,
        visit: impl FnMut(&mut Sweep, &[u64]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.scan_part(roots, rows, 0..rows.len(), visit)
    }

    /// The same for the rows at `positions`.
    pub fn scan_part<E: From<Error>>(
        self,
        roots: &[Id],
        rows: &RowList,
        positions: std::ops::Range<usize>,
        mut visit: impl FnMut(&mut Sweep, &[u64]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut sweep, mut scratch) = (self.sweep(roots)?, Vec::new());
        for start in positions.clone().step_by(sweep.capacity()) {
            let end = positions.end.min(start + sweep.capacity());
            let piece = rows.slice(start..end, &mut scratch);
            sweep.run(self, piece)?;
            visit(&mut sweep, piece)?;
        }
        Ok(())
    }

    /// The same as [`scan`](Self::scan) for a long table, whose columns are freed as they pass.
    pub fn pass<E: From<Error>>(
        self,
        roots: &[Id],
        rows: &RowList,
        mut visit: impl FnMut(&mut Sweep, &[u64]) -> Result<(), E>,
    ) -> Result<(), E> {
        for positions in rows.stretches(0..rows.len(), LONG_ROWS) {
            let store = &*self.store.passing(LONG_ROWS);
            Context { store, ..self }.scan_part(roots, rows, positions, &mut visit)?;
        }
        Ok(())
    }

    /// Refuses to look at `count` rows one by one if they are past the limit. A long table has none,
    /// but rows that no data of their size stand behind would only take long to be refused.
    pub fn check_listing(self, count: usize, is_long: bool) -> Result<()> {
        let mut sizes = self
            .names
            .arrays
            .iter()
            .map(|it| it.shape.iter().product::<usize>());
        match is_long && sizes.any(|size| size >= count) {
            true => Ok(()),
            false => RowList::check_listing(count as u64),
        }
    }

    /// The values of formulas without variables. Any fault is an error.
    pub fn constants(self, roots: &[Id]) -> Result<Vec<f64>> {
        if let Some(numbers) = roots.iter().map(|&id| self.graph.number(id)).collect() {
            return Ok(numbers);
        }
        let mut sweep = self.sweep(roots)?;
        sweep.run(self, &[0])?;
        sweep.check(self, &[0], u8::MAX)?;
        Ok((0..roots.len()).map(|root| sweep.values(root)[0]).collect())
    }

    /// The value of `root` in each row, unless one has a fault.
    pub fn sound_values(self, root: Id, rows: &RowList) -> Result<Option<Vec<f64>>> {
        let (mut values, mut sound) = (Vec::with_capacity(rows.len()), true);
        self.scan(&[root], rows, |sweep, _| -> Result<()> {
            sound &= sweep.faults(0).is_none();
            values.extend_from_slice(sweep.values(0));
            Ok(())
        })?;
        Ok(sound.then_some(values))
    }

    /// The rows in which `filter` holds. Any fault is an error.
    pub fn kept_rows(self, filter: Id) -> Result<RowList> {
        if self.graph.number(filter) == Some(1.0) {
            return Ok(self.nest.all());
        }
        RowList::check_listing(self.nest.rows())?;
        let mut kept = Vec::new();
        self.scan(&[filter], &self.nest.all(), |sweep, rows| -> Result<()> {
            sweep.check(self, rows, u8::MAX)?;
            let holding = rows.iter().zip(sweep.values(0)).filter(|row| *row.1 != 0.0);
            kept.extend(holding.map(|(&row, _)| row));
            Ok(())
        })?;
        Ok(RowList::Listed(kept))
    }

    /// The error of a row in which one of `roots` has one of the faults `fatal`.
    pub fn explain(self, roots: &[Id], row: u64, fatal: u8) -> Error {
        let checked = self.sweep(roots).and_then(|mut sweep| {
            sweep.run(self, &[row])?;
            sweep.check(self, &[row], fatal)
        });
        checked.err().unwrap_or_else(|| {
            let row = self.nest.describe(self.block, self.indices, self.axes, row);
            Error::unplaced(format!("the data of {row} changed while they were read"))
        })
    }
}
