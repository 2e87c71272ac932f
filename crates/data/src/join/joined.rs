//! The arrays and dimensions that a plan makes of its tables.

use std::sync::Arc;

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::axis::Axis;
use super::combine::combine;
use super::fill::fill;
use super::grid::{Filling, Grid, Layout};
use super::locate::{Located, OUTSIDE, ValueColumn, is_cell};
use super::peers::Peers;
use super::plan::{Fill, Origin, Plan, Recipe};
use super::scan::{Allowance, Scanned};
use super::scatter::scatter;
use crate::dimension::{Dimension, Labels};
use crate::error::DataError;
use crate::source::{Dataset, Source};
use crate::table::{TableSource, Wanted};
use crate::time::Step;
use crate::words::{counted, quoted};

/// Every rank holds an array of up to this many cells whole, from start to end.
const SMALL_ARRAY: usize = 1 << 19;

/// The conditions of a join.
#[derive(Clone, Copy)]
pub struct Conditions<'a> {
    /// The ranks that take part.
    pub peers: &'a dyn Peers,
    /// The bytes that a rank may use.
    pub memory_limit: u64,
    /// Whether an entry's column may be absent. That is then an error only where it is used.
    pub is_lenient: bool,
    /// Hears, from any thread, how many of a table's chunks have been read of how many.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

/// The rows of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableCount {
    /// Its name in the model.
    pub name: String,
    /// The rows that it has.
    pub rows: u64,
    /// Those left out because a key lies outside its dimension.
    pub rows_outside: u64,
}

/// A source that adds the arrays and dimensions of a [`Plan`] to the datasets of another.
///
/// On several ranks, each holds only a part of a large array, and reads NaN elsewhere. Work that
/// reads must therefore be done again for as long as [`fetch`](Self::fetch) says so.
pub struct Joined {
    datasets: Option<Arc<dyn Source>>,
    dimensions: Vec<Arc<Dimension>>,
    entries: Vec<(String, Result<Grid, DataError>)>,
    counts: Vec<TableCount>,
    warnings: Vec<String>,
    peak_bytes: u64,
}

impl Joined {
    /// Reads `tables`, one for each of the plan's. All ranks get the same error, if there is one.
    pub fn new(
        plan: &Plan,
        tables: &[&dyn TableSource],
        datasets: Option<Arc<dyn Source>>,
        conditions: Conditions<'_>,
    ) -> Result<Self, DataError> {
        Self::with_horizon(plan, tables, datasets, conditions, None)
    }

    /// The same, with one dimension lengthened by a horizon before the rows are placed.
    pub fn with_horizon(
        plan: &Plan,
        tables: &[&dyn TableSource],
        datasets: Option<Arc<dyn Source>>,
        conditions: Conditions<'_>,
        horizon: Option<(usize, Step)>,
    ) -> Result<Self, DataError> {
        let peers = conditions.peers;
        let mut joined = Self {
            datasets,
            dimensions: Vec::new(),
            entries: Vec::new(),
            counts: Vec::new(),
            warnings: Vec::new(),
            peak_bytes: 0,
        };
        let mut scanned: Vec<Option<Scanned<'_>>> = Vec::new();
        for (number, &source) in tables.iter().enumerate() {
            let held: u64 = scanned.iter().flatten().map(Scanned::bytes).sum();
            scanned.push(joined.scan(plan, number, source, held, conditions)?);
        }
        let mut axes = Vec::new();
        for dimension in &plan.dimensions {
            axes.push(match &dimension.origin {
                Origin::Column(table, column) => {
                    let table = scanned[*table].as_ref().expect("its column was wanted");
                    Axis::of_column(dimension, table, column, peers)?
                }
                Origin::Dataset(path) => peers.agree(Axis::of_dataset(
                    dimension,
                    joined.datasets.as_deref(),
                    path,
                ))?,
            });
        }
        if let Some((dimension, horizon)) = horizon {
            axes[dimension] = axes[dimension].lengthened(&plan.dimensions[dimension], horizon)?;
        }
        let most_rows = scanned
            .iter()
            .flatten()
            .map(|it| it.rows)
            .max()
            .unwrap_or(0);
        let mut held: u64 = scanned.iter().flatten().map(Scanned::bytes).sum();
        for (number, table) in scanned.into_iter().enumerate() {
            if let Some(table) = table {
                let sizes = Sizes { most_rows, held };
                joined.arrange(plan, number, &table, &axes, sizes, conditions)?;
                held -= table.bytes();
            }
        }
        joined.dimensions = axes.into_iter().map(|axis| axis.dimension).collect();
        joined.add_calendars(plan, peers)?;
        Ok(joined)
    }

    /// Reads the columns that the plan uses of a table, if it uses any.
    fn scan<'a>(
        &mut self,
        plan: &'a Plan,
        number: usize,
        source: &'a dyn TableSource,
        held: u64,
        conditions: Conditions<'_>,
    ) -> Result<Option<Scanned<'a>>, DataError> {
        let own = &plan.tables[number];
        let origins = plan.dimensions.iter().filter_map(|it| match &it.origin {
            Origin::Column(table, column) if *table == number => Some(column.as_str()),
            _ => None,
        });
        // Each column with whether it is a key, and the entry that it is for.
        let mut uses: Vec<_> = origins.map(|column| (column, true, None)).collect();
        uses.extend(
            columns_of(plan, number).map(|it| (it.column, it.into.is_some(), Some(it.entry))),
        );
        if uses.is_empty() {
            return Ok(None);
        }
        uses.splice(
            ..0,
            own.keys
                .iter()
                .map(|(column, _)| (column.as_str(), true, None)),
        );

        let names: Vec<&str> = uses.iter().map(|(column, ..)| *column).collect();
        let peers = conditions.peers;
        let (table, mut wanted) = (peers.agree(source.open(&names, &own.format))?, Vec::new());
        for (column, is_key, entry) in uses {
            let name = column.to_owned();
            match (peers.agree(table.check_column(column)), entry) {
                (Ok(()), _)
                    if wanted.contains(&Wanted {
                        name: name.clone(),
                        is_key,
                    }) => {}
                (Ok(()), _) => wanted.push(Wanted { name, is_key }),
                (Err(absence), Some(entry)) if conditions.is_lenient => {
                    self.entries.push((entry.to_owned(), Err(absence)));
                }
                (Err(absence), _) => return Err(absence),
            }
        }
        let allowance = Allowance {
            limit: conditions.memory_limit,
            held,
            progress: conditions.progress,
        };
        (!wanted.is_empty())
            .then(|| Scanned::new(own, table, wanted, allowance, peers))
            .transpose()
    }

    /// Makes the arrays of one table.
    fn arrange(
        &mut self,
        plan: &Plan,
        number: usize,
        table: &Scanned<'_>,
        axes: &[Axis],
        Sizes { most_rows, held }: Sizes,
        conditions: Conditions<'_>,
    ) -> Result<(), DataError> {
        let peers = conditions.peers;
        let uses = columns_of(plan, number).filter(|it| self.entry(it.entry).is_none());
        let uses: Vec<Use<'_>> = uses.collect();
        let columns: Vec<_> = uses.iter().map(|it| (it.column, it.into)).collect();
        let mut rows = Located::new(table, axes, &columns, most_rows, peers)?;
        self.counts.push(count(&rows, peers)?);
        self.warnings.append(&mut rows.warnings);

        if !conditions.is_lenient {
            self.warnings.extend(rows.empty_columns(peers));
        }

        let layout = Layout::new(&rows.shape, peers);
        let is_single = |values: &ValueColumn<'_>| {
            let is_exact = match &values.into {
                Some((axis, _)) => axis.dimension.size() <= 1 << f32::MANTISSA_DIGITS,
                None => table.batches.iter().all(|it| it.is_single(values.column)),
            };
            peers.sum((!is_exact).into()) == 0 && table.plan.combine.is_none()
        };
        let singles: Vec<bool> = rows.columns.iter().map(is_single).collect();
        let cell_bytes: usize = singles
            .iter()
            .map(|&is_single| if is_single { 4 } else { 8 })
            .sum();
        let needed = self.bytes() + held + (cell_bytes * layout.cells / peers.count()) as u64;
        let needed = peers.pool(&[needed]).into_iter().fold(0, u64::max);
        if needed > conditions.memory_limit {
            return Err(table.refuse_memory(needed, conditions.memory_limit));
        }
        self.peak_bytes = self.peak_bytes.max(needed);
        let arrays: Vec<Filling> = singles
            .iter()
            .map(|&it| Filling::new(&layout, it))
            .collect();
        match table.plan.combine {
            _ if arrays.is_empty() => {}
            None => self
                .warnings
                .extend(scatter(&rows, &layout, &arrays, peers)?),
            Some(rule) => self
                .warnings
                .extend(combine(rule, &rows, &layout, &arrays, peers)),
        }
        for (used, array) in uses.iter().zip(arrays) {
            let grid = self.finish(used, array.finish(), &rows, peers)?;
            self.entries.push((used.entry.to_owned(), Ok(grid)));
        }
        Ok(())
    }

    /// Fills an array's gaps, gives every rank a small one, and warns of keys that lack a label.
    fn finish(
        &mut self,
        used: &Use<'_>,
        mut grid: Grid,
        rows: &Located<'_>,
        peers: &dyn Peers,
    ) -> Result<Grid, DataError> {
        let (file, column) = (rows.table.table.name(), quoted(used.column));
        if let Some(how) = used.fill {
            let no_time = || {
                rows.table
                    .refuse(&format!("`fill` of {column} needs a time key"))
            };
            let ((axis, stride), mut values) =
                (rows.time_axis().ok_or_else(no_time)?, grid.whole(peers));
            fill(&mut values, axis.dimension.size(), stride as usize, how);
            grid = Grid::of(grid.layout().clone(), &values);
        }
        if grid.layout().cells <= SMALL_ARRAY {
            let values = grid.whole(peers);
            let mut gaps = (0..values.len()).filter(|&cell| values[cell].is_nan());
            if let Some(first) = gaps.next().filter(|_| used.into.is_some()) {
                let cells = counted(1 + gaps.count() as u64, "cell");
                let first = rows.describe(first as u64);
                (self.warnings).push(format!(
                    "{file}: {column} has no label in {cells}, first in {first}"
                ));
            }
        }
        Ok(grid)
    }

    fn add_calendars(&mut self, plan: &Plan, peers: &dyn Peers) -> Result<(), DataError> {
        for (name, recipe) in &plan.entries {
            let &Recipe::Calendar(calendar, dimension) = recipe else {
                continue;
            };
            let dimension = &self.dimensions[dimension];
            let Labels::Times(times, zone) = &dimension.labels else {
                return Err(DataError::new(format!(
                    "`{name}` needs the calendar of `{}`, whose labels are not times",
                    dimension.name
                )));
            };
            let values: Vec<f64> = times.iter().map(|&time| calendar.at(time, zone)).collect();
            let grid = Grid::of(Layout::new(&[values.len()], peers), &values);
            self.entries.push((name.clone(), Ok(grid)));
        }
        Ok(())
    }

    /// The dimensions, in the plan's order.
    pub fn dimensions(&self) -> &[Arc<Dimension>] {
        &self.dimensions
    }

    /// The rows of each table that was read.
    pub fn counts(&self) -> &[TableCount] {
        &self.counts
    }

    /// What was left out or is probably a mistake, a sentence for each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The bytes that this rank holds.
    pub fn bytes(&self) -> u64 {
        self.grids().map(Grid::bytes).sum()
    }

    /// The most bytes that a rank has held while the tables were joined.
    pub fn peak_bytes(&self) -> u64 {
        self.peak_bytes
    }

    fn grids(&self) -> impl Iterator<Item = &Grid> {
        self.entries
            .iter()
            .filter_map(|(_, grid)| grid.as_ref().ok())
    }

    fn large_grids(&self) -> impl Iterator<Item = &Grid> {
        self.grids()
            .filter(|grid| grid.layout().cells > SMALL_ARRAY)
    }

    /// Gives each rank the parts that it has read in vain, or `all` parts. Returns whether any rank
    /// got one: what was computed from the arrays is then void on all.
    pub fn fetch(&self, all: bool, peers: &dyn Peers) -> bool {
        peers.count() > 1 && self.large_grids().filter(|it| it.fetch(all, peers)).count() > 0
    }
}

/// What arranging one table must know of all.
struct Sizes {
    /// The rows of the longest.
    most_rows: u64,
    /// The bytes of the rows that this rank still holds.
    held: u64,
}

/// An entry that is made of a column.
struct Use<'a> {
    entry: &'a str,
    column: &'a str,
    into: Option<usize>,
    fill: Option<Fill>,
}

fn columns_of(plan: &Plan, number: usize) -> impl Iterator<Item = Use<'_>> {
    plan.entries
        .iter()
        .filter_map(move |(entry, recipe)| match recipe {
            Recipe::Column {
                table,
                column,
                into,
                fill,
            } if *table == number => Some(Use {
                entry,
                column,
                into: *into,
                fill: *fill,
            }),
            _ => None,
        })
}

/// Counts the rows outside the dimensions, and refuses a table that has no other.
fn count(rows: &Located<'_>, peers: &dyn Peers) -> Result<TableCount, DataError> {
    let table = rows.table;
    let are_all_placed = rows.are_all_placed();
    let in_batch = |batch: usize| {
        if are_all_placed {
            return (0, table.batches[batch].rows as u64);
        }
        let cells = rows.cells(batch);
        let outside = cells.iter().filter(|&&cell| cell == OUTSIDE).count();
        (
            outside as u64,
            cells.into_iter().filter(|&cell| is_cell(cell)).count() as u64,
        )
    };
    let counts = (0..table.batches.len()).into_par_iter().map(in_batch);
    let (outside, inside) = counts.reduce(|| (0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
    if peers.sum(inside) == 0 {
        return Err(table.refuse(&format!(
            "no rows are left: the keys of all {} lie outside their dimensions, which begin at {}",
            table.rows,
            rows.describe(0)
        )));
    }
    Ok(TableCount {
        name: table.plan.name.clone(),
        rows: table.rows,
        rows_outside: peers.sum(outside),
    })
}

impl Source for Joined {
    fn name(&self) -> &str {
        self.datasets
            .as_deref()
            .map_or("the set of tables", Source::name)
    }

    fn open(&self, path: &str) -> Result<Option<Box<dyn Dataset + '_>>, DataError> {
        self.datasets
            .as_deref()
            .map_or(Ok(None), |datasets| datasets.open(path))
    }

    fn paths(&self) -> Vec<String> {
        self.datasets
            .as_deref()
            .map(Source::paths)
            .unwrap_or_default()
    }

    fn memory(&self) -> u64 {
        self.datasets.as_deref().map_or(0, Source::memory)
    }

    fn entry(&self, name: &str) -> Option<Result<Box<dyn Dataset + '_>, DataError>> {
        let (_, grid) = self.entries.iter().find(|(entry, _)| entry == name)?;
        Some(
            grid.as_ref()
                .map(|grid| Box::new(grid) as _)
                .map_err(DataError::clone),
        )
    }

    fn dimension(&self, name: &str) -> Option<Arc<Dimension>> {
        self.dimensions.iter().find(|it| it.name == name).cloned()
    }
}
