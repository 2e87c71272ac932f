//! A compiled model.

mod clusters;
mod key;
mod slopes;
mod weights;

use std::ops::Range;
use std::sync::Arc;

use enlsip_core::Bounds;
use enlsip_data::{Dimension, Source};
use enlsip_sparse::{Constraints, Groups};

pub use self::clusters::ClusterTable;
pub use self::slopes::{Slope, Slopes};
use crate::block::Block;
use crate::checksum;
use crate::constraints::{ConstraintBlock, ConstraintSet};
use crate::document::{DataValue, Document};
use crate::error::{Error, Result};
use crate::formula::{Inputs, Names, Nest, Origin, Parameter, Store};
use crate::load::{Footprint, LoadedShard, Residuals};
use crate::plan::{self, Budget, Recall, ResidualBlock};

/// A model whose structure is known, and whose readings are yet to be loaded.
///
/// Compiling reads only the data that decide structure, and those of the constraints. The solver
/// then cuts [`groups`](Self::groups) into shards, and each rank [`load`](Self::load)s its own.
#[derive(Debug)]
pub struct Model {
    names: Names,
    start: Vec<f64>,
    bounds: Bounds,
    warnings: Vec<String>,
    groups: Groups,
    residuals: Residuals,
    constraints: ConstraintSet,
    has_loss: bool,
    /// The positions of the derived entries among the arrays.
    derived: Vec<usize>,
}

impl Model {
    /// Checks a model against its data and compiles it.
    ///
    /// # Errors
    /// A fault in a formula or in the data that are read, or a limit that is passed.
    pub fn compile(document: &Document, source: Option<&dyn Source>) -> Result<Self> {
        Self::build(document, source, None).map_err(|error| error.in_file(&document.text))
    }

    fn build(
        document: &Document,
        source: Option<&dyn Source>,
        recall: Option<Recall<'_>>,
    ) -> Result<Self> {
        let mut names = Names::new(document, source)?;
        let is_derived = |&at: &usize| matches!(document.data[at].value, DataValue::Derived(..));
        let (derived, given): (Vec<usize>, Vec<usize>) =
            (0..names.arrays.len()).partition(is_derived);
        for array in given {
            names.arrays[array].present()?;
        }
        let store = &mut Store::new(&names.arrays, source, 0);
        plan::declare(document, &mut names, store, recall)?;
        let inputs = Inputs {
            names: &names,
            store,
        };
        let (start, bounds) = plan::start_and_bounds(document, inputs)?;
        let (mut residuals, groups) = residuals(document, inputs)?;
        let constraints = ConstraintSet::new(document, inputs)?;

        let numbers = [&start, bounds.lower(), bounds.upper()].map(checksum::of_numbers);
        let structure = [
            checksum::of_words(groups.pattern.columns()),
            constraints.checksum(),
        ];
        let hashes = numbers.into_iter().chain(structure);
        residuals.checksum = hashes.fold(residuals.checksum, checksum::combine);
        let patterns = [groups.pattern.columns(), constraints.pattern().columns()];
        Ok(Self {
            warnings: plan::unused(&names, patterns),
            has_loss: document.residuals.iter().any(|block| block.loss.is_some()),
            derived,
            names,
            start,
            bounds,
            groups,
            residuals,
            constraints,
        })
    }

    /// The name and the value of each entry of `[sizes]`.
    pub fn sizes(&self) -> &[(String, i64)] {
        &self.names.sizes
    }

    /// The entries of `[dimensions]`.
    pub fn dimensions(&self) -> &[Arc<Dimension>] {
        &self.names.dimensions
    }

    /// The entries of `[data]` that are formulas, each described like a parameter, with its values.
    pub fn derived(&self) -> impl Iterator<Item = (Parameter, &[f64])> {
        self.derived.iter().filter_map(|&at| {
            let array = &self.names.arrays[at];
            let Origin::Inline(values) = &array.origin else {
                return None;
            };
            let described = Parameter {
                name: array.name.clone(),
                shape: array.shape.clone(),
                axes: array.axes.clone(),
                indices: Vec::new(),
                offset: 0,
            };
            Some((described, &values[..]))
        })
    }

    /// Whether the row that a shard gives this number is of a block with `observed`.
    pub fn is_reading(&self, number: u64) -> bool {
        let mut begun = self
            .residuals
            .blocks
            .iter()
            .filter(|block| block.first_row <= number);
        begun.next_back().is_some_and(|block| block.tolerance.skips)
    }

    /// Each residual block, with the numbers that shards give its rows. Its shape is that of its
    /// ranges, whatever its `if` leaves out.
    pub fn residual_blocks(&self) -> impl Iterator<Item = (Block, Range<u64>)> {
        self.residuals.blocks.iter().map(|it| {
            (
                Block::new(&it.scope, false),
                it.first_row..it.first_row + it.scope.nest.rows(),
            )
        })
    }

    /// The parameters, in the order of x.
    pub fn parameters(&self) -> &[Parameter] {
        &self.names.parameters
    }

    /// The start as the file gives it, which may lie outside the bounds.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The bounds on x.
    pub fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    /// What is legal but probably a mistake, a sentence for each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Whether a block has a robust loss. The shards' residuals are then those whose squares sum to
    /// the objective; see [`LoadedShard::plain_sum_of_squares`].
    pub fn has_loss(&self) -> bool {
        self.has_loss
    }

    /// The residual rows in groups, for the solver's analysis.
    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    /// The constraints other than bounds.
    pub fn constraints(&self) -> &dyn Constraints {
        &self.constraints
    }

    /// The blocks of `[[constraints]]`, in file order.
    pub fn constraint_blocks(&self) -> &[ConstraintBlock] {
        &self.constraints.blocks
    }

    /// The name of an element of x, such as `base[17]`.
    pub fn describe_parameter(&self, position: usize) -> Option<String> {
        let parameters = self.parameters();
        let owner = parameters.partition_point(|parameter| parameter.range().end <= position);
        Some(parameters.get(owner)?.element(position))
    }

    /// The name of the constraint at a position among [`constraints`](Self::constraints), from 0,
    /// such as `feeder_capacity[f=3]`.
    pub fn describe_constraint(&self, position: usize) -> Option<String> {
        let mut blocks = self.constraints.blocks.iter();
        blocks.find_map(|block| block.describe(position))
    }

    /// The name of the residual row that a shard gives this number, such as `fit[m=3, t=17]`.
    pub fn describe_row(&self, number: u64) -> Option<String> {
        self.residuals.blocks.iter().find_map(|block| {
            let row = number.checked_sub(block.first_row)?;
            (row < block.scope.nest.rows()).then(|| block.scope.describe(row))
        })
    }

    /// About how many bytes the model takes with these shards [`load`](Self::load)ed.
    ///
    /// # Errors
    /// A number that is not one of a group.
    pub fn memory(&self, shards: &[impl AsRef<[u32]>]) -> Result<Footprint> {
        let (groups, shards) = (&self.groups, self.checked(shards)?);
        let mut footprint = self.residuals.memory(&shards, &self.names.arrays);
        let per_group = size_of::<usize>() + size_of::<u64>() + size_of::<u32>();
        let pattern = size_of_val(groups.pattern.columns());
        footprint.kept += (pattern + groups.rows.len() * per_group) as u64;
        let own = shards.iter().map(|shard| shard.len()).sum::<usize>();
        let (share, threads) = (
            own as f64 / groups.rows.len() as f64,
            rayon::current_num_threads(),
        );
        let systems = self.names.systems.iter();
        footprint.kept += systems
            .map(|it| it.outline().bytes(share, threads))
            .sum::<u64>();
        Ok(footprint)
    }

    /// Reads and packs the data of some shards, each a list of group numbers, on rayon's threads.
    ///
    /// A shard's results depend only on which groups it has. `source` is the one that the model was
    /// compiled with. `progress` hears, from any thread, how many rows are done of how many.
    ///
    /// # Errors
    /// The data cannot be read, or a row has a fault: the first in file order among these shards.
    pub fn load(
        &self,
        source: Option<&dyn Source>,
        shards: &[impl AsRef<[u32]>],
        progress: impl Fn(u64, u64) + Sync,
    ) -> Result<Vec<LoadedShard>> {
        let store = &Store::new(&self.names.arrays, source, self.groups.rows.iter().sum());
        let names = &self.names;
        let loaded =
            self.residuals
                .load(Inputs { names, store }, &self.checked(shards)?, &progress);
        loaded.map_err(|error| error.in_file(&names.text))
    }

    fn checked<'a>(&self, shards: &'a [impl AsRef<[u32]>]) -> Result<Vec<&'a [u32]>> {
        let shards: Vec<&[u32]> = shards.iter().map(AsRef::as_ref).collect();
        let count = self.groups.rows.len();
        match shards
            .iter()
            .copied()
            .flatten()
            .find(|&&group| group as usize >= count)
        {
            Some(group) => Err(Error::unplaced(format!(
                "there is no group {group} among {count}"
            ))),
            None => Ok(shards),
        }
    }
}

fn residuals(document: &Document, inputs: Inputs<'_>) -> Result<(Residuals, Groups)> {
    let mut residuals = Residuals {
        blocks: Vec::new(),
        parts: Vec::new(),
        first_groups: Vec::new(),
        checksum: 0,
    };
    let (mut groups, mut budget, mut rows) = (Groups::default(), Budget::FRESH, 0);
    for (number, entry) in document.residuals.iter().enumerate() {
        let placed = |error: Error| error.or_at(entry.rows.name.span);
        let planned = ResidualBlock::new(document, inputs, number, rows, &mut budget);
        let (block, parts) = planned.map_err(placed)?;
        rows += block.scope.nest.rows();
        Nest::check_rows(rows as f64).map_err(placed)?;
        residuals.checksum = checksum::combine(residuals.checksum, block.scope.graph.checksum());
        residuals.blocks.push(block);
        for part in parts {
            residuals.checksum = checksum::combine(residuals.checksum, part.classes.checksum());
            residuals.first_groups.push(groups.rows.len());
            part.add_groups(&mut groups);
            residuals.parts.push(Arc::new(part));
        }
    }
    if groups.rows.is_empty() {
        let span = document.residuals.first().map(|first| first.rows.name.span);
        let message = "there is nothing to fit: no block of residuals has a row";
        return Err(Error::new(span.unwrap_or_default(), message));
    }
    Ok((residuals, groups))
}
