//! What a result file holds.

use std::sync::Arc;

use enlsip_core::{Certificate, Errors, Evaluations, ParameterState};
use enlsip_data::{Axes, Dimension, element_name};

/// The newest format. A file without labels or derived data is written in format 1, which earlier
/// releases read.
pub const FORMAT_VERSION: i64 = 2;

/// All that a result file holds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// The release that wrote the file. Writing puts its own, whatever stands here.
    pub program_version: String,
    /// The model's title, or nothing.
    pub title: String,
    /// The model file's text.
    pub model: String,
    /// The sizes and constants that were overridden, each as `NAME=VALUE`.
    pub overrides: Vec<String>,
    /// How the solve ended: the [name](enlsip_core::Status::name) of its status.
    pub status: String,
    /// `sparse` or `dense`.
    pub solver: String,
    /// `modern` or `classic`.
    pub method: String,
    /// ‖r‖², without the ½.
    pub sum_of_squares: f64,
    /// The minimised sum, where a robust loss makes it another.
    pub objective: Option<f64>,
    /// The largest violation of a constraint or a bound.
    pub max_violation: f64,
    /// Steps taken.
    pub iterations: usize,
    /// Evaluations made.
    pub evaluations: Evaluations,
    /// Residuals fitted.
    pub rows: usize,
    /// Rows left out for a missing reading.
    pub rows_skipped: usize,
    /// The degrees of freedom behind the standard errors.
    pub degrees_of_freedom: Option<usize>,
    /// Their kind. A file of an earlier release has none, and its errors are classic.
    pub errors: Option<Errors>,
    /// The number of clusters, if they are clustered.
    pub clusters: Option<usize>,
    /// The covariances that were asked for.
    pub covariance: Option<Covariance>,
    /// ENLSIP's own exit code (classic method).
    pub exit_code: Option<i32>,
    /// The check of optimality at the end point.
    pub certificate: Option<Certificate>,
    /// The parameters, in the model's order.
    pub parameters: Vec<Parameter>,
    /// The constraint blocks, in the model's order.
    pub constraints: Vec<ConstraintBlock>,
    /// The columns of the iteration table.
    pub history: Vec<Column>,
    /// A summary of each residual block.
    pub fits: Vec<Fit>,
    /// The model's dimensions.
    pub dimensions: Vec<Arc<Dimension>>,
    /// The entries of `[data]` that are formulas, with only their names, shapes, axes and values.
    pub derived: Vec<Parameter>,
    /// Dimensions by name, with the positions of those labels that had no readings.
    pub unread: Vec<(String, Vec<usize>)>,
    /// The independent parts that were solved each on its own; 0 if the problem was solved as one.
    pub parts: usize,
    /// For each that did not converge, the name of its first parameter and that of its status.
    pub unconverged_parts: Vec<(String, String)>,
    /// What may be a mistake in the model, its data or its start, a sentence for each.
    pub warnings: Vec<String>,
    /// The outputs that are small enough to be stored, in the model's order.
    pub outputs: Vec<OutputBlock>,
}

/// The covariance matrix of some parameters.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Covariance {
    /// Their names. Their elements are the rows, in this order and each row-major.
    pub parameters: Vec<String>,
    /// The number of rows, and of columns.
    pub size: usize,
    /// The entries, NaN in the row and the column of an element without a standard error.
    pub values: Vec<f64>,
}

/// A block of `[[outputs]]` at the end point. Each list after `predicted` is as long as that, or
/// empty if unknown.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct OutputBlock {
    /// Its name.
    pub name: String,
    /// The lengths of its ranges, or the number of its rows if they are [`Indices::Listed`].
    pub shape: Vec<usize>,
    /// The names of its loop indices.
    pub index_names: Vec<String>,
    /// Their dimensions.
    pub axes: Axes,
    /// Their values in each row.
    pub indices: Indices,
    /// The values of `predicted`, NaN where an input is missing.
    pub predicted: Vec<f64>,
    /// Those of `observed`.
    pub observed: Vec<f64>,
    /// The standard errors of `predicted`, by the delta method.
    pub standard_errors: Vec<f64>,
}

/// A parameter at the end point. Each list after `values` is as long as that, or empty if unknown.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: String,
    /// The length of each axis; none for a scalar.
    pub shape: Vec<usize>,
    /// The dimensions of its axes.
    pub axes: Axes,
    /// The model's `index`: a name for each axis, or none.
    pub index_names: Vec<String>,
    /// Its elements.
    pub values: Vec<f64>,
    /// Their lower bounds, −∞ for none.
    pub lower: Vec<f64>,
    /// Their upper bounds, ∞ for none.
    pub upper: Vec<f64>,
    /// Positive at a lower bound, negative at an upper one, else 0.
    pub bound_multipliers: Vec<f64>,
    /// NaN unless the state is [`ParameterState::Free`].
    pub standard_errors: Vec<f64>,
    /// What decides each element's value.
    pub states: Vec<ParameterState>,
}

/// A block of constraints at the end point.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ConstraintBlock {
    /// Its name.
    pub name: String,
    /// What it demands.
    pub kind: ConstraintKind,
    /// The lengths of its ranges, or the number of its rows if they are [`Indices::Listed`]; then 2
    /// if it is [`ConstraintKind::TwoSided`].
    pub shape: Vec<usize>,
    /// The names of its loop indices.
    pub index_names: Vec<String>,
    /// Their dimensions.
    pub axes: Axes,
    /// Their values in each row.
    pub indices: Indices,
    /// The constraints' values: 0 for an equality that holds, at least 0 for an inequality.
    pub values: Vec<f64>,
    /// Their multipliers.
    pub multipliers: Vec<f64>,
    /// Whether each is held active.
    pub active: Vec<bool>,
}

/// The forms of a constraint.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConstraintKind {
    /// `F == G`.
    #[default]
    Equality,
    /// `F >= G` or `F <= G`.
    Inequality,
    /// `LO <= F <= HI`: two inequalities for each row, the lower first.
    TwoSided,
}

impl ConstraintKind {
    #[cfg(feature = "hdf5")]
    pub(super) const ALL: [Self; 3] = [Self::Equality, Self::Inequality, Self::TwoSided];

    /// Its name in the file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Equality => "equality",
            Self::Inequality => "inequality",
            Self::TwoSided => "two_sided",
        }
    }
}

/// The loop indices of a block's rows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Indices {
    /// Each axis is one range: these are their first values.
    Ranges(Vec<i64>),
    /// The block is stored flat: these are all the indices of its first row, then of the next.
    Listed(Vec<i64>),
}

impl Default for Indices {
    fn default() -> Self {
        Self::Ranges(Vec::new())
    }
}

impl Parameter {
    /// The name of `values[element]`, as in `profile[2, 17]` or `heat[Meter=004711]`.
    pub fn name_of(&self, element: usize) -> String {
        element_name(&self.name, &self.shape, &self.axes, element)
    }
}

impl Indices {
    /// The `count` loop indices of a `row` of a block whose ranges have the lengths `shape`.
    fn of_row(&self, mut row: usize, shape: &[usize], count: usize) -> Vec<i64> {
        match self {
            Self::Listed(all) => all.iter().skip(row * count).take(count).copied().collect(),
            Self::Ranges(starts) => {
                let mut indices = starts.clone();
                for (index, &length) in indices.iter_mut().zip(shape).rev() {
                    *index = index.saturating_add((row % length.max(1)) as i64);
                    row /= length.max(1);
                }
                indices
            }
        }
    }

    /// Whether they are those of a block of this `shape` with `count` loop indices.
    #[cfg(feature = "hdf5")]
    fn fit(&self, shape: &[usize], count: usize) -> bool {
        match self {
            Self::Ranges(starts) => starts.len() == count && shape.len() == count,
            Self::Listed(all) => shape.len() == 1 && all.len() == shape[0].saturating_mul(count),
        }
    }
}

/// The name of a block's row whose loop indices have these `names`, `axes` and `values`.
fn row_name(block: &str, names: &[String], axes: &Axes, values: Vec<i64>) -> String {
    let index = |(axis, (name, at)): (usize, (&String, i64))| {
        let label = axes.get(axis).and_then(|it| it.as_ref()?.describe(at));
        label.unwrap_or_else(|| format!("{name}={at}"))
    };
    let indices: Vec<_> = names.iter().zip(values).enumerate().map(index).collect();
    match indices[..] {
        [] => block.to_owned(),
        _ => format!("{block}[{}]", indices.join(", ")),
    }
}

impl OutputBlock {
    /// The name of `predicted[row]`, as in `slope[Feeder=north]`.
    pub fn name_of(&self, row: usize) -> String {
        let values = self
            .indices
            .of_row(row, &self.shape, self.index_names.len());
        row_name(&self.name, &self.index_names, &self.axes, values)
    }
}

impl ConstraintBlock {
    /// The name of the constraint `values[element]`, as in `limit[m=3]` or `band[i=0] (lower)`.
    pub fn name_of(&self, element: usize) -> String {
        let side = match self.kind {
            ConstraintKind::TwoSided => [" (lower)", " (upper)"][element % 2],
            _ => "",
        };
        row_name(
            &self.name,
            &self.index_names,
            &self.axes,
            self.indices_of(element),
        ) + side
    }

    /// The loop indices of the row that holds `values[element]`, one for each of `index_names`.
    pub fn indices_of(&self, element: usize) -> Vec<i64> {
        let sides = 1 + usize::from(self.kind == ConstraintKind::TwoSided);
        (self.indices).of_row(element / sides, &self.shape, self.index_names.len())
    }
}

/// A column of the iteration table, with an entry for each iterate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its entries.
    pub entries: Entries,
}

impl Column {
    /// The column `name` of `entries`.
    pub fn new(name: &str, entries: Entries) -> Self {
        let name = name.to_owned();
        Self { name, entries }
    }
}

/// The entries of a [`Column`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Entries {
    /// Real numbers.
    Numbers(Vec<f64>),
    /// Whole numbers.
    Counts(Vec<i64>),
    /// Words.
    Labels(Vec<String>),
}

/// How well one residual block fits, in the rows that have both values. An error is observed less
/// predicted, unweighted.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The block's name.
    pub name: String,
    /// Its rows.
    pub rows: usize,
    /// The root of the mean squared error.
    pub rmse: f64,
    /// The mean absolute error.
    pub mae: f64,
    /// The mean error.
    pub bias: f64,
    /// The observed values of a sample of the rows; empty for a block given by `expr`.
    pub observed: Vec<f64>,
    /// The predictions for the same rows.
    pub predicted: Vec<f64>,
    /// The rising edges of a histogram of the errors: one more than its bins, or none.
    pub histogram_edges: Vec<f64>,
    /// The rows in each bin.
    pub histogram_counts: Vec<u64>,
    /// The unit of its values, or nothing.
    pub unit: String,
    /// The mean observed value. The first release wrote none, and summarised a sample of a large block.
    pub mean: Option<f64>,
    /// Its sums for the values of each loop index.
    pub margins: Vec<Margin>,
}

/// A block's rows, summed for each value of one loop index. A very long range is summed in stretches.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Margin {
    /// The name of the loop index.
    pub index_name: String,
    /// The dimension whose positions it takes.
    pub dimension: Option<Arc<Dimension>>,
    /// Whether it runs over the model's time dimension.
    pub is_time: bool,
    /// The first value of the first stretch.
    pub start: i64,
    /// The values in each stretch.
    pub stride: usize,
    /// For each stretch: its rows, and their sums of observed values, predictions and squared errors.
    pub sums: Vec<[f64; 4]>,
}

#[cfg(feature = "hdf5")]
impl Record {
    /// The first part whose lists do not fit each other. What passes can be indexed without care.
    pub(super) fn check(&self) -> Result<(), String> {
        let size = |shape: &[usize]| shape.iter().copied().fold(1, usize::saturating_mul);
        let parameter = self.parameters.iter().find(|p| {
            let optional = [&p.lower, &p.upper, &p.bound_multipliers, &p.standard_errors];
            let mut lengths = optional
                .iter()
                .map(|list| list.len())
                .chain([p.states.len()]);
            p.values.len() != size(&p.shape)
                || lengths.any(|length| length != 0 && length != p.values.len())
        });
        let block = self.constraints.iter().find(|block| {
            let sides = usize::from(block.kind == ConstraintKind::TwoSided);
            let shape = &block.shape;
            let ranges = &shape[..shape.len().saturating_sub(sides)];
            let indexed = block.indices.fit(ranges, block.index_names.len());
            let lengths = [
                block.values.len(),
                block.multipliers.len(),
                block.active.len(),
            ];
            !indexed || lengths != [size(shape); 3] || (sides == 1 && shape.last() != Some(&2))
        });
        let fit = self.fits.iter().find(|fit| {
            fit.observed.len() != fit.predicted.len()
                || fit.histogram_edges.len().saturating_sub(1) != fit.histogram_counts.len()
        });
        let output = self.outputs.iter().find(|it| {
            let rows = size(&it.shape);
            let optional = [it.observed.len(), it.standard_errors.len()];
            !it.indices.fit(&it.shape, it.index_names.len())
                || it.predicted.len() != rows
                || optional.iter().any(|&length| length != 0 && length != rows)
        });
        if self
            .covariance
            .as_ref()
            .is_some_and(|it| it.values.len() != size(&[it.size; 2]))
        {
            return Err("the covariance matrix is not square".to_owned());
        }
        let unfit = (parameter.map(|parameter| ("parameter", &parameter.name)))
            .or(block.map(|block| ("constraint block", &block.name)))
            .or(output.map(|output| ("output", &output.name)))
            .or(fit.map(|fit| ("fit", &fit.name)));
        unfit.map_or(Ok(()), |(what, name)| {
            Err(format!(
                "the arrays of the {what} `{name}` do not fit each other"
            ))
        })
    }
}
