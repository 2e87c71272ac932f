//! The cell and the values of each row of a table.

use rayon::iter::{IntoParallelIterator, ParallelIterator};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::axis::{Axis, Slot};
use super::peers::Peers;
use super::repeated::{self, Doubtful};
use super::scan::{Scanned, label};
use crate::dimension::{Axes, element_name};
use crate::error::DataError;
use crate::words::{counted, did_you_mean, quoted};

/// In place of a cell: a key of the row lies outside its dimension.
pub(super) const OUTSIDE: u64 = u64::MAX;
/// In place of a cell: the row's time is in the hour that repeats, and cannot be placed.
const UNPLACED: u64 = u64::MAX - 1;

/// An array of more cells is refused if it has [`MOST_CELLS_PER_ROW`] for each row of the longest table.
const SMALL_ARRAY: u64 = 1 << 22;
const MOST_CELLS_PER_ROW: u64 = 20;

/// Whether a row has this cell, rather than none.
pub(super) fn is_cell(cell: u64) -> bool {
    cell < UNPLACED
}

/// A key column.
struct KeyColumn<'a> {
    column: usize,
    axis: &'a Axis,
    stride: u64,
    slots: Vec<Slot>,
    /// What each code adds to a row's cell.
    offsets: Vec<u64>,
}

/// A column that becomes an array.
pub(super) struct ValueColumn<'a> {
    pub name: &'a str,
    pub column: usize,
    /// For labels, their dimension and the position there of each code.
    pub into: Option<(&'a Axis, Vec<f64>)>,
}

/// A table's rows with their cells in its arrays, which are counted row-major.
pub(super) struct Located<'a> {
    pub table: &'a Scanned<'a>,
    pub shape: Vec<usize>,
    pub columns: Vec<ValueColumn<'a>>,
    pub warnings: Vec<String>,
    keys: Vec<KeyColumn<'a>>,
    /// By batch, the rows in the hour that repeats, with their cells and instants.
    decided: FxHashMap<usize, Vec<(usize, u64, i64)>>,
}

impl<'a> Located<'a> {
    /// Looks up the keys of `table`, and the labels of those `columns` that have a dimension.
    pub fn new(
        table: &'a Scanned<'a>,
        axes: &'a [Axis],
        columns: &[(&'a str, Option<usize>)],
        most_rows: u64,
        peers: &dyn Peers,
    ) -> Result<Self, DataError> {
        let mut located = Self {
            table,
            shape: shape(table, axes, most_rows)?,
            columns: Vec::new(),
            warnings: Vec::new(),
            keys: Vec::new(),
            decided: FxHashMap::default(),
        };
        for (number, (name, dimension)) in table.plan.keys.iter().enumerate() {
            let stride = located.shape[number + 1..].iter().product::<usize>() as u64;
            located.add_key(name, &axes[*dimension], stride, peers)?;
        }
        for &(name, into) in columns {
            located.add_values(name, into.map(|dimension| &axes[dimension]), peers)?;
        }
        located.decide_repeated_hour(peers);
        Ok(located)
    }

    fn add_key(
        &mut self,
        name: &str,
        axis: &'a Axis,
        stride: u64,
        peers: &dyn Peers,
    ) -> Result<(), DataError> {
        let (table, column) = (self.table, self.table.column(name, true));
        let has_time = self.time_key().is_some();
        let slots = axis.slots(table, column, table.plan.combine.is_some(), peers)?;
        let offset = |slot: &Slot| match *slot {
            Slot::Empty => Err(
                "is empty, but each row needs its keys; a row of units or totals must go"
                    .to_owned(),
            ),
            Slot::Outside => Ok(OUTSIDE),
            Slot::At(position, _) => Ok(position as u64 * stride),
            Slot::Either(_) if has_time => {
                Err("is in the hour that repeats; a second time key needs its offset".to_owned())
            }
            Slot::Either(_) => Ok(0),
        };
        self.keys.push(KeyColumn {
            offsets: table.checked(column, slots.iter().map(offset).collect(), peers)?,
            column,
            axis,
            stride,
            slots,
        });
        Ok(())
    }

    fn add_values(
        &mut self,
        name: &'a str,
        axis: Option<&'a Axis>,
        peers: &dyn Peers,
    ) -> Result<(), DataError> {
        let (table, mut into) = (self.table, None);
        let column = table.column(name, axis.is_some());
        if let Some(axis) = axis {
            let slots = axis.slots(table, column, false, peers)?;
            peers.agree(self.check_labels(column, axis, &slots))?;
            if peers.sum(slots.iter().any(|it| matches!(it, Slot::Either(_))).into()) > 0 {
                self.warnings.push(format!(
                    "{}: the times of {} in the hour that repeats have no offset, and are missing",
                    table.table.name(),
                    quoted(name)
                ));
            }
            let position = |slot: Slot| match slot {
                Slot::At(position, _) => position as f64,
                _ => f64::NAN,
            };
            into = Some((axis, slots.into_iter().map(position).collect()));
        }
        self.columns.push(ValueColumn { name, column, into });
        Ok(())
    }

    /// Refuses the first row that has a cell, and a label that `axis` lacks.
    fn check_labels(&self, column: usize, axis: &Axis, slots: &[Slot]) -> Result<(), DataError> {
        let table = self.table;
        for batch in (0..table.batches.len()).filter(|_| slots.contains(&Slot::Outside)) {
            let (codes, cells) = (table.batches[batch].codes(column), self.cells(batch));
            let is_unknown =
                |&row: &usize| is_cell(cells[row]) && slots[codes[row] as usize] == Slot::Outside;
            if let Some(row) = (0..codes.len()).find(is_unknown) {
                let dimension = &axis.dimension;
                let known = Vec::from_iter((0..dimension.size()).map(|at| dimension.label(at)));
                let unknown = label(&table.keys[column][codes[row] as usize]).unwrap_or_default();
                let mut advice = did_you_mean(&unknown, known.iter().map(String::as_str));
                if advice.is_empty() || dimension.is_time() {
                    let [first, last] = [0, known.len() - 1].map(|at| quoted(&known[at]));
                    advice = format!(", whose labels run from {first} to {last}");
                }
                let cause = format!("is not a label of `{}`{advice}", dimension.name);
                return Err(table.refuse_cell(column, batch, row, &cause));
            }
        }
        Ok(())
    }

    fn decide_repeated_hour(&mut self, peers: &dyn Peers) {
        let (table, Some(key)) = (self.table, self.time_key()) else {
            return;
        };
        let has_any = key.slots.iter().any(|slot| matches!(slot, Slot::Either(_)));
        let in_batch = |batch: usize| {
            let codes = table.batches[batch]
                .codes(key.column)
                .into_iter()
                .enumerate();
            let either = |(row, code): (usize, u32)| match key.slots[code as usize] {
                Slot::Either(both) => Some((row, both)),
                _ => None,
            };
            let mut found = Vec::new();
            let mut rows = codes.filter_map(either).peekable();
            if rows.peek().is_some() {
                let (cells, values) = (self.cells(batch), self.values(batch));
                for (row, both) in rows.filter(|&(row, _)| is_cell(cells[row])) {
                    let values = Vec::from_iter(values.iter().map(|column| column[row]));
                    let doubtful = Doubtful {
                        series: cells[row],
                        instant: both[0].1,
                        row: table.first_rows[batch] + row as u64,
                        values: xxh3_64(bytemuck::cast_slice(&values)),
                    };
                    found.push((doubtful, (batch, row, both)));
                }
            }
            found
        };
        let batches = 0..if has_any { table.batches.len() } else { 0 };
        let (doubtful, rows): (Vec<_>, Vec<_>) =
            batches.into_par_iter().flat_map_iter(in_batch).unzip();
        let choices = repeated::choose(&doubtful, table, key.column, &key.slots, peers);

        let (mut decided, mut unplaced) = (FxHashMap::<_, Vec<_>>::default(), Vec::new());
        for ((doubtful, (batch, row, both)), choice) in doubtful.iter().zip(rows).zip(choices) {
            let (cell, instant) = match choice.map(|choice| both[choice]) {
                Some((Some(position), at)) => (doubtful.series + position as u64 * key.stride, at),
                Some((None, at)) => (OUTSIDE, at),
                None => (UNPLACED, 0),
            };
            unplaced.extend(choice.is_none().then_some((batch, row)));
            decided.entry(batch).or_default().push((row, cell, instant));
        }
        self.decided = decided;
        let count = peers.sum(unplaced.len() as u64);
        let first = peers.first(
            unplaced
                .first()
                .map(|&(batch, row)| table.place(batch, row)),
        );
        self.warnings.extend(first.map(|place| {
            format!(
                "{place}: this row is in the hour that repeats, and only two rows in the order of \
                 time show which is which; {} left out. Times with an offset avoid this",
                counted(count, "such row") + if count == 1 { " is" } else { " are" }
            )
        }));
    }

    fn time_key(&self) -> Option<&KeyColumn<'a>> {
        self.keys.iter().find(|key| key.axis.dimension.is_time())
    }

    /// The axis of the first time key, and its stride.
    pub fn time_axis(&self) -> Option<(&'a Axis, u64)> {
        self.time_key().map(|key| (key.axis, key.stride))
    }

    /// The positions and the instants of this rank's distinct times.
    pub fn times(&self) -> impl Iterator<Item = (usize, i64)> {
        let slots = self.time_key().into_iter().flat_map(|key| &key.slots);
        slots.filter_map(|slot| match *slot {
            Slot::At(position, instant) => Some((position, instant)),
            _ => None,
        })
    }

    /// Whether every row of this rank is known to have a cell, from its keys alone.
    pub fn are_all_placed(&self) -> bool {
        let mut decided = self.decided.values().flatten().map(|&(_, cell, _)| cell);
        decided.all(is_cell) && self.keys.iter().all(|key| !key.offsets.contains(&OUTSIDE))
    }

    /// The cell of each row of a batch, if it [`is_cell`].
    pub fn cells(&self, number: usize) -> Vec<u64> {
        let batch = &self.table.batches[number];
        if self.keys.is_empty() {
            return (self.table.first_rows[number]..).take(batch.rows).collect();
        }
        let mut cells = vec![0_u64; batch.rows];
        for key in &self.keys {
            for (cell, code) in cells.iter_mut().zip(batch.codes(key.column)) {
                *cell = cell.saturating_add(key.offsets[code as usize]);
            }
        }
        for &(row, cell, _) in self.decided.get(&number).into_iter().flatten() {
            cells[row] = cell;
        }
        cells
    }

    /// The instant of each row of a batch, or 0 if no key is a time.
    pub fn instants(&self, number: usize) -> Vec<i64> {
        let batch = &self.table.batches[number];
        let Some(key) = self.time_key() else {
            return vec![0; batch.rows];
        };
        let instant = |code: u32| match key.slots[code as usize] {
            Slot::At(_, instant) => instant,
            _ => 0,
        };
        let mut instants: Vec<i64> = batch.codes(key.column).into_iter().map(instant).collect();
        for &(row, _, instant) in self.decided.get(&number).into_iter().flatten() {
            instants[row] = instant;
        }
        instants
    }

    /// For each of the `columns`, its value in each row of a batch.
    pub fn values(&self, number: usize) -> Vec<Vec<f64>> {
        let batch = &self.table.batches[number];
        let values = |it: &ValueColumn<'_>| match &it.into {
            None => batch.numbers(it.column),
            Some((_, positions)) => {
                let codes = batch.codes(it.column).into_iter();
                codes.map(|code| positions[code as usize]).collect()
            }
        };
        self.columns.iter().map(values).collect()
    }

    /// A warning for each of the `columns` in which every value is missing.
    pub fn empty_columns(&self, peers: &dyn Peers) -> Vec<String> {
        let is_empty = |&(number, _): &(usize, &ValueColumn<'_>)| {
            let has_value = |batch| self.values(batch)[number].iter().any(|it| !it.is_nan());
            peers.sum((0..self.table.batches.len()).any(has_value).into()) == 0
        };
        let file = self.table.table.name();
        let empty = self.columns.iter().enumerate().filter(is_empty);
        empty
            .map(|(_, it)| format!("{file}: the column {} has no values", quoted(it.name)))
            .collect()
    }

    /// The labels of a cell, such as `[Meter=004711, Time=2025-10-14T15:00:00+02:00]`.
    pub fn describe(&self, cell: u64) -> String {
        let axes: Axes = self
            .keys
            .iter()
            .map(|key| Some(key.axis.dimension.clone()))
            .collect();
        element_name("", &self.shape, &axes, cell as usize)
    }
}

/// The shape of a table's arrays, unless they would be mostly empty.
fn shape(table: &Scanned<'_>, axes: &[Axis], most_rows: u64) -> Result<Vec<usize>, DataError> {
    if table.plan.keys.is_empty() {
        return Ok(vec![table.rows as usize]);
    }
    let dimensions = || table.plan.keys.iter().map(|(_, at)| &axes[*at].dimension);
    let cells = dimensions()
        .map(|it| it.size() as u64)
        .fold(1, u64::saturating_mul);
    if cells <= SMALL_ARRAY.max(MOST_CELLS_PER_ROW * most_rows) {
        return Ok(dimensions().map(|it| it.size()).collect());
    }
    let extents = dimensions().map(|it| {
        let [first, last] = [0, it.size() - 1].map(|at| quoted(&it.label(at)));
        format!(
            "`{}` has {} labels, from {first} to {last}",
            it.name,
            it.size()
        )
    });
    Err(table.refuse(&format!(
        "its `keys` would make a mostly empty array of {} in {cells} cells: {}. Look for a stray \
         label. For sparse data leave `keys` out, and read the key columns with `into`",
        counted(table.rows, "row"),
        Vec::from_iter(extents).join("; ")
    )))
}
