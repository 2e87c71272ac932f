//! What a model wants of its tables. Tables and dimensions are named by their positions.

use crate::table::Format;
use crate::time::{Calendar, Step, Zone};

/// The tables, the dimensions and the arrays of a model.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// `[tables]`.
    pub tables: Vec<TablePlan>,
    /// `[dimensions]`.
    pub dimensions: Vec<DimensionPlan>,
    /// The entries of `[data]` that come from those, with their names.
    pub entries: Vec<(String, Recipe)>,
}

/// How a table's rows are arranged.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TablePlan {
    /// Its name in the model.
    pub name: String,
    /// For each axis of its arrays, a column and its dimension. Without any, the axis is the row.
    pub keys: Vec<(String, usize)>,
    /// What becomes of several rows in one cell. Without it, they must agree.
    pub combine: Option<Combine>,
    /// Its spelling.
    pub format: Format,
}

/// What becomes of several rows in one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combine {
    /// The last in the file that has a value.
    Last,
    /// The mean of those that have a value.
    Mean,
    /// The sum, if each interval of the step has a value.
    Sum,
}

/// Where a dimension gets its labels.
#[derive(Clone, Debug, PartialEq)]
pub struct DimensionPlan {
    /// Its name in the model.
    pub name: String,
    /// `from`.
    pub origin: Origin,
    /// With a step, the labels are even steps in time.
    pub step: Option<Step>,
    /// The zone of its local clock. The default is UTC.
    pub zone: Option<Zone>,
}

/// The `from` of a dimension.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A table and its column.
    Column(usize, String),
    /// The path of a dataset.
    Dataset(String),
}

/// How an array is made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Recipe {
    /// From a column.
    Column {
        /// Its table.
        table: usize,
        /// Its name.
        column: String,
        /// The dimension whose positions its labels become. Without one it holds numbers.
        into: Option<usize>,
        /// How gaps are filled along the table's time axis.
        fill: Option<Fill>,
    },
    /// From the times of a dimension.
    Calendar(Calendar, usize),
}

/// How gaps are filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fill {
    /// With what.
    pub method: FillMethod,
    /// A gap of more steps stays wholly missing.
    pub limit: usize,
}

/// What fills a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FillMethod {
    /// The straight line between the values on its two sides.
    Linear,
    /// The value before it.
    Previous,
}

impl Plan {
    /// The dimensions of the axes of the entry `name`. A column of a table without keys has none.
    pub fn dimensions_of(&self, name: &str) -> Vec<usize> {
        match self.entries.iter().find(|(entry, _)| entry == name) {
            Some((_, Recipe::Column { table, .. })) => {
                self.tables[*table].keys.iter().map(|key| key.1).collect()
            }
            Some((_, Recipe::Calendar(_, dimension))) => vec![*dimension],
            None => Vec::new(),
        }
    }
}
